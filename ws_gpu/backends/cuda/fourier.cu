// The closed-form sweep that stages/fourier.py derives, fused with its reductions.

#include "common.cuh"

constexpr int RUN = 128;  // terms that float adds up before double takes over

// A FourierPlan.
struct Tables {
    const double* lams;     // (grid)
    const double* turn;     // (2, bins)
    const double* table;    // (3 + 2 ORDER, bins): mu, log2 mu, count, Q, Q count
    const float* table32;   // null where float does not serve
    const double* inverse;  // (grid, ORDER, ORDER)
    const double* end_gains;  // (2, bins): g at the first lambda and at the last
    Index n;
    Index bins;
    Index grid;
};

// What `prepare` leaves for `sweep`: the imaginary and the real part of V, with a power of 1.
struct Prepared {
    double* wide;   // (series, 2, bins), for the series that are not `single`
    float* narrow;  // the same for those that are
    double* power;  // (series): V's true power
    bool* single;   // (series): whether float serves
    Index series;
};

template <class T>
__device__ inline void coefficients(const double* inverse, const double* dots, T* b) {
    UNROLL for (int j = 0; j < D; ++j) {
        double sum = 0.0;
        UNROLL for (int other = j % 2; other < D; other += 2) sum = fma(inverse[j * D + other], dots[other], sum);
        b[j] = (T)sum;
    }
}

// Sets `parts` to V + sum b Q at bin k, and returns its squared size.
__device__ inline double pinned(const double* V, const double* table, int bins, int k, const double* b,
                                double* parts) {
    parts[0] = V[k];
    parts[1] = V[bins + k];
    UNROLL for (int j = 0; j < D; ++j) parts[j % 2] = fma(b[j], table[(3 + j) * bins + k], parts[j % 2]);
    return fma(parts[0], parts[0], parts[1] * parts[1]);
}

// One block to a series: turns its spectrum, which is complex and seen as real, into V without its
// trend. A series needs double if the first lambda keeps less than `cancellation` of that.
extern "C" __global__ void prepare(Tables plan, Prepared ready, const double* spectra, double cancellation) {
    const double *turn = plan.turn, *table = plan.table, *gains = plan.end_gains;
    const Index row = blockIdx.x;
    const int used = plan.n / 2 + 1, bins = plan.bins;
    double *V = ready.wide + row * 2 * bins, dots[2 * D] = {};
    spectra += 2 * row * used;
    for (int k = threadIdx.x; k < bins; k += THREADS) {
        const double real = k < used ? spectra[2 * k] : 0.0, imag = k < used ? spectra[2 * k + 1] : 0.0;
        const double parts[2] = {fma(real, turn[bins + k], imag * turn[k]), fma(real, turn[k], -imag * turn[bins + k])};
        V[k] = parts[0];
        V[bins + k] = parts[1];
        UNROLL for (int j = 0; j < D; ++j) {
            const double term = parts[j % 2] * table[(3 + D + j) * bins + k];
            dots[j] = fma(term, gains[k], dots[j]);
            dots[D + j] = fma(term, gains[bins + k], dots[D + j]);
        }
    }
    reduce(dots);
    double bottom[D], top[D], parts[2], powers[2] = {};
    coefficients(plan.inverse, dots, bottom);
    coefficients(plan.inverse + (plan.grid - 1) * D * D, dots + D, top);
    for (int k = threadIdx.x; k < bins; k += THREADS) {
        const double square = gains[k] * gains[k];
        powers[0] = fma(pinned(V, table, bins, k, top, parts), square, powers[0]);
        powers[1] = fma(pinned(V, table, bins, k, bottom, parts), square, powers[1]);
    }
    reduce(powers);
    const double power = powers[0] + 1e-200, gain = rsqrt(power);
    const bool single = plan.table32 && powers[1] >= cancellation * power;
    for (int k = threadIdx.x; k < bins; k += THREADS) {
        pinned(V, table, bins, k, top, parts);
        UNROLL for (int part = 0; part < 2; ++part) {
            if (single) ready.narrow[(2 * row + part) * bins + k] = (float)(parts[part] * gain);
            else V[part * bins + k] = parts[part] * gain;
        }
    }
    if (threadIdx.x > 0) return;
    ready.power[row] = power;
    ready.single[row] = single;
}

// Neighbouring bins, which one instruction loads. The tables are padded to a multiple of them.
template <class T>
struct alignas(16) Bins {
    static constexpr int COUNT = 16 / sizeof(T);
    T at[COUNT];
};

// Adds up P, P log2 P and P count over the bins, for the roughness and then for the residual.
template <class T>
__device__ inline void add_powers(const T* values, const T* tables, const double* inverse, double wide_lam,
                                  int bins, bool entropy, double* totals) {
    constexpr int COUNT = Bins<T>::COUNT;
    const Bins<T> *V = (const Bins<T>*)values, *table = (const Bins<T>*)tables;
    const int size = bins / COUNT;
    const T lam = (T)wide_lam, boost = (T)sqrt(1.0 + wide_lam);  // keeps P in float's range
    double dots[D] = {};
    for (int left = 0; left < size; left += RUN / COUNT) {
        T run[D] = {};
        for (int k = left; k < min(left + RUN / COUNT, size); ++k) {
            const Bins<T> mu = table[k], parts[2] = {V[k], V[size + k]};
            T gain[COUNT];
            UNROLL for (int i = 0; i < COUNT; ++i) gain[i] = inverse_of(fma(lam, mu.at[i], T(1)));
            UNROLL for (int j = 0; j < D; ++j) {
                const Bins<T> Q = table[(3 + D + j) * size + k];
                UNROLL for (int i = 0; i < COUNT; ++i) run[j] = fma(gain[i] * parts[j % 2].at[i], Q.at[i], run[j]);
            }
        }
        UNROLL for (int j = 0; j < D; ++j) dots[j] += run[j];
    }
    T b[D];
    coefficients(inverse, dots, b);
    for (int left = 0; left < size; left += RUN / COUNT) {
        T run[6] = {};
        for (int k = left; k < min(left + RUN / COUNT, size); ++k) {
            const Bins<T> mu = table[k], log_mu = table[size + k], count = table[2 * size + k];
            Bins<T> parts[2] = {V[k], V[size + k]};
            UNROLL for (int j = 0; j < D; ++j) {
                const Bins<T> Q = table[(3 + j) * size + k];
                UNROLL for (int i = 0; i < COUNT; ++i) parts[j % 2].at[i] = fma(b[j], Q.at[i], parts[j % 2].at[i]);
            }
            UNROLL for (int i = 0; i < COUNT; ++i) {
                const T gain = boost * inverse_of(fma(lam, mu.at[i], T(1))), imag = parts[0].at[i], real = parts[1].at[i];
                T term = fma(imag, imag, real * real) * (gain * gain);
                T log = entropy || sizeof(T) == sizeof(float) ? safe_log2(term) : T(0);
                UNROLL for (int first = 0; first < 6; first += 3) {  // the roughness, then the residual
                    run[first] += term;
                    run[first + 1] = fma(term, log, run[first + 1]);
                    run[first + 2] = fma(term, count.at[i], run[first + 2]);
                    term *= mu.at[i];
                    log += log_mu.at[i];
                }
            }
        }
        UNROLL for (int j = 0; j < 6; ++j) totals[j] += run[j];
    }
}

// One thread to a (series, lambda) pair, so that a warp reads each number once and nothing is stored
// per bin. Fills `width` columns of `found` from `first` on, for the series that are `uniform`.
// Without `entropy` the logarithms may be spared, and the entropies mean nothing.
extern "C" __global__ void sweep(Tables plan, Prepared ready, const double* uniform, Index first, Index width,
                                 double max_loss, Index entropy, double* found) {
    const Index series = thread_index() / width, column = first + thread_index() % width;
    if (series >= ready.series) return;
    const Index pairs = ready.series * plan.grid, start = series * 2 * plan.bins;
    found += series * plan.grid;
    if (has_stopped(found, pairs, first, max_loss)) return repeat_last(found, pairs, first, column);

    const double lam = plan.lams[column], *inverse = plan.inverse + column * D * D;
    double totals[6] = {};
    if (uniform[series] > 0.0) {
        if (ready.single[series])
            add_powers(ready.narrow + start, plan.table32, inverse, lam, plan.bins, entropy, totals);
        else
            add_powers(ready.wide + start, plan.table, inverse, lam, plan.bins, entropy, totals);
    }
    const double unit = ready.power[series] / (plan.n * (1.0 + lam));
    found[RSS * pairs + column] = totals[5] * unit * lam * lam;
    found[ROUGHNESS * pairs + column] = totals[2] * unit;
    found[RESIDUAL_ENTROPY * pairs + column] = entropy_of(totals[3], totals[4]);
    found[ROUGHNESS_ENTROPY * pairs + column] = entropy_of(totals[0], totals[1]);
}
