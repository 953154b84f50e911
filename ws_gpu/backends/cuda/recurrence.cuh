// One point's worth of the banded solver. backends/recurrence.py explains it, under the same names.

constexpr int LAST = ORDER - 1, SLOTS = 4 * ORDER;
constexpr double TINY = 1e-300;

struct Head {
    double lower[D][D], mass[D], target[D];
};

__device__ inline void factorise(Head& head, const double* step, double weight, double lam,
                                 double* factor) {
    auto& lower = head.lower;
    auto& mass = head.mass;
    double pull = step[LAST] * mass[LAST];
    double inverse = 1.0 / fma(pull, step[LAST], lam);
    UNROLL for (int j = 0; j < LAST; ++j) factor[j] = lower[LAST][j];
    factor[LAST] = pull * inverse;
    factor[D] = inverse;
    mass[LAST] = mass[LAST] * (lam * inverse);

    UNROLL for (int k = LAST - 1; k >= 0; --k) {
        double corner = fma(step[k], lower[k + 1][k], 1.0);
        double below = mass[k + 1] * corner, above = mass[k] * step[k];
        double total = fma(below, corner, above * step[k]);
        inverse = 1.0 / (total + TINY);
        below *= inverse;
        above *= inverse;
        mass[k] = mass[k] * (mass[k + 1] * inverse);
        mass[k + 1] = total;
        UNROLL for (int j = k + 2; j < D; ++j)
            lower[j][k + 1] = fma(step[k], lower[j][k], lower[j][k + 1]);
        lower[k + 1][k] = fma(below, lower[k + 1][k], above);
        UNROLL for (int j = 0; j < k; ++j) {
            double upper_row = lower[k][j], lower_row = lower[k + 1][j];
            lower[k][j] = fma(corner, upper_row, -step[k] * lower_row);
            lower[k + 1][j] = fma(below, lower_row, above * upper_row);
        }
        factor[D + 3 + 3 * k] = corner;
        factor[D + 4 + 3 * k] = below;
        factor[D + 5 + 3 * k] = above;
    }

    double total = mass[0] + weight;
    inverse = 1.0 / (total + TINY);
    factor[D + 1] = mass[0] * inverse;
    factor[D + 2] = weight * inverse;
    mass[0] = total;
}

__device__ inline void carry(const double* factor, const double* step, double value,
                             double* target) {
    UNROLL for (int k = D - 2; k >= 0; --k) {
        double upper_row = target[k], lower_row = target[k + 1];
        target[k] = fma(factor[D + 3 + 3 * k], upper_row, -step[k] * lower_row);
        target[k + 1] = fma(factor[D + 5 + 3 * k], upper_row, factor[D + 4 + 3 * k] * lower_row);
    }
    target[0] = fma(factor[D + 1], target[0], factor[D + 2] * value);
}

__device__ inline void start(const Head& head, double* state) {
    UNROLL for (int k = 0; k < D; ++k)
        UNROLL for (int j = 0; j < k; ++j) state[k] = fma(-head.lower[k][j], state[j], state[k]);
}

__device__ inline double advance(const double* factor, const double* step, double aim,
                                 double* state) {
    double misfit = aim - state[LAST];
    UNROLL for (int k = 0; k < LAST; ++k) {
        state[k] = fma(step[k], state[k + 1], state[k]);
        misfit = fma(-factor[k], state[k], misfit);
    }
    double u = factor[LAST] * misfit;
    state[LAST] = fma(step[LAST], u, state[LAST]);
    return u;
}

// `spread` starts as zeros.
__device__ inline void start_spread(const Head& head, double (&spread)[D][D]) {
    UNROLL for (int source = 0; source < D; ++source) {
        double column[D] = {};
        column[source] = 1.0;
        start(head, column);
        UNROLL for (int k = 0; k < D; ++k)
            UNROLL for (int j = 0; j < D; ++j)
                spread[k][j] += column[k] * column[j] / head.mass[source];
    }
}

__device__ inline double freedom(const double* factor, const double* step, double lam,
                                 const double (&spread)[D][D]) {
    double column[D], variance = 0.0;
    UNROLL for (int k = 0; k < D; ++k) column[k] = k < LAST ? factor[k] : 1.0;
    UNROLL for (int k = 1; k < D; ++k) column[k] = fma(factor[k - 1], step[k - 1], column[k]);
    UNROLL for (int k = 0; k < D; ++k) {
        double row = column[k] * spread[k][k] * 0.5;
        UNROLL for (int j = 0; j < k; ++j) row = fma(column[j], spread[k][j], row);
        variance = fma(column[k], row, variance);
    }
    return factor[LAST] * (step[LAST] - 2.0 * lam * factor[LAST] * variance);
}

__device__ inline void advance_spread(const double* factor, const double* step,
                                      double (&spread)[D][D]) {
    UNROLL for (int j = 0; j < D; ++j) {
        double column[D];
        UNROLL for (int k = 0; k < D; ++k) column[k] = spread[k][j];
        advance(factor, step, 0.0, column);
        UNROLL for (int k = 0; k < D; ++k) spread[k][j] = column[k];
    }
    UNROLL for (int j = 0; j < D; ++j) advance(factor, step, 0.0, spread[j]);
    spread[LAST][LAST] = fma(step[LAST] * step[LAST], factor[D], spread[LAST][LAST]);
}
