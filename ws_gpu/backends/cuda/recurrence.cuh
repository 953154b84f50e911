// One point's worth of the banded solver. stages/recurrence.py explains it, under the same names.

constexpr int LAST = ORDER - 1, SLOTS = 4 * ORDER;
template <class T>
constexpr T TINY = sizeof(T) == sizeof(float) ? 1e-30 : 1e-300;

template <class T>
struct Head {
    T lower[D][D], mass[D], target[D];
};

template <class T>
__device__ inline void factorise(Head<T>& head, const T* step, T weight, T lam, T* factor) {
    auto& lower = head.lower;
    auto& mass = head.mass;
    T pull = step[LAST] * mass[LAST];
    T inverse = inverse_of(fma(pull, step[LAST], lam));
    UNROLL for (int j = 0; j < LAST; ++j) factor[j] = lower[LAST][j];
    factor[LAST] = pull * inverse;
    factor[D] = inverse;
    mass[LAST] = mass[LAST] * (lam * inverse);

    UNROLL for (int k = LAST - 1; k >= 0; --k) {
        T corner = fma(step[k], lower[k + 1][k], T(1));
        T below = mass[k + 1] * corner, above = mass[k] * step[k];
        T total = fma(below, corner, above * step[k]);
        inverse = inverse_of(total + TINY<T>);
        below *= inverse;
        above *= inverse;
        mass[k] = mass[k] * (mass[k + 1] * inverse);
        mass[k + 1] = total;
        UNROLL for (int j = k + 2; j < D; ++j)
            lower[j][k + 1] = fma(step[k], lower[j][k], lower[j][k + 1]);
        lower[k + 1][k] = fma(below, lower[k + 1][k], above);
        UNROLL for (int j = 0; j < k; ++j) {
            T upper_row = lower[k][j], lower_row = lower[k + 1][j];
            lower[k][j] = fma(corner, upper_row, -step[k] * lower_row);
            lower[k + 1][j] = fma(below, lower_row, above * upper_row);
        }
        factor[D + 3 + 3 * k] = corner;
        factor[D + 4 + 3 * k] = below;
        factor[D + 5 + 3 * k] = above;
    }

    T total = mass[0] + weight;
    inverse = inverse_of(total + TINY<T>);
    factor[D + 1] = mass[0] * inverse;
    factor[D + 2] = weight * inverse;
    mass[0] = total;
}

template <class T>
__device__ inline void carry(const T* factor, const T* step, T value, T* target) {
    UNROLL for (int k = D - 2; k >= 0; --k) {
        T upper_row = target[k], lower_row = target[k + 1];
        target[k] = fma(factor[D + 3 + 3 * k], upper_row, -step[k] * lower_row);
        target[k + 1] = fma(factor[D + 5 + 3 * k], upper_row, factor[D + 4 + 3 * k] * lower_row);
    }
    target[0] = fma(factor[D + 1], target[0], factor[D + 2] * value);
}

template <class T>
__device__ inline void start(const Head<T>& head, T* state) {
    UNROLL for (int k = 0; k < D; ++k)
        UNROLL for (int j = 0; j < k; ++j) state[k] = fma(-head.lower[k][j], state[j], state[k]);
}

template <class T>
__device__ inline T advance(const T* factor, const T* step, T aim, T* state) {
    T misfit = aim - state[LAST];
    UNROLL for (int k = 0; k < LAST; ++k) {
        state[k] = fma(step[k], state[k + 1], state[k]);
        misfit = fma(-factor[k], state[k], misfit);
    }
    T u = factor[LAST] * misfit;
    state[LAST] = fma(step[LAST], u, state[LAST]);
    return u;
}

// `spread` starts as zeros.
template <class T>
__device__ inline void start_spread(const Head<T>& head, T (&spread)[D][D]) {
    UNROLL for (int source = 0; source < D; ++source) {
        T column[D] = {};
        column[source] = 1.0;
        start(head, column);
        UNROLL for (int k = 0; k < D; ++k)
            UNROLL for (int j = 0; j < D; ++j)
                spread[k][j] += column[k] * column[j] / head.mass[source];
    }
}

template <class T>
__device__ inline T freedom(const T* factor, const T* step, T lam, const T (&spread)[D][D]) {
    T column[D], variance = 0.0;
    UNROLL for (int k = 0; k < D; ++k) column[k] = k < LAST ? factor[k] : T(1);
    UNROLL for (int k = 1; k < D; ++k) column[k] = fma(factor[k - 1], step[k - 1], column[k]);
    UNROLL for (int k = 0; k < D; ++k) {
        T row = column[k] * spread[k][k] * T(0.5);
        UNROLL for (int j = 0; j < k; ++j) row = fma(column[j], spread[k][j], row);
        variance = fma(column[k], row, variance);
    }
    return factor[LAST] * (step[LAST] - 2 * lam * factor[LAST] * variance);
}

template <class T>
__device__ inline void advance_spread(const T* factor, const T* step, T (&spread)[D][D]) {
    UNROLL for (int j = 0; j < D; ++j) {
        T column[D];
        UNROLL for (int k = 0; k < D; ++k) column[k] = spread[k][j];
        advance(factor, step, T(0), column);
        UNROLL for (int k = 0; k < D; ++k) spread[k][j] = column[k];
    }
    UNROLL for (int j = 0; j < D; ++j) advance(factor, step, T(0), spread[j]);
    spread[LAST][LAST] = fma(step[LAST] * step[LAST], factor[D], spread[LAST][LAST]);
}
