// The closed-form sweep that backends/fourier.py derives, fused with its reductions.

#include "common.cuh"

constexpr int RUN = 64;  // terms that float adds up before double takes over

// A FourierPlan.
struct Tables {
    const double* lams;     // (grid)
    const double* turn;     // (2, bins)
    const double* table;    // (3 + 2 ORDER, bins): mu, log2 mu, count, Q, Q count
    const float* table32;   // null where float does not serve
    const double* inverse;  // (grid, ORDER, ORDER)
    Index n;
    Index bins;
    Index grid;
};

// What `prepare` leaves for `sweep`.
struct Prepared {
    double* wide;   // (series, 2, bins): the imaginary and the real part of V, with a power of 1
    float* narrow;  // the same in float
    double* power;  // (series): V's true power
    double* kept;   // (series): the share of it that the first lambda keeps
    Index series;
};

template <class T>
__device__ inline void add_dots(const T* V, const T* table, Index bins, Index k, T lam, T* dots) {
    const T gain = T(1) / fma(lam, table[k], T(1));
    UNROLL for (int j = 0; j < D; ++j)
        dots[j] = fma(gain * V[j % 2 * bins + k], table[(3 + D + j) * bins + k], dots[j]);
}

template <class T>
__device__ inline void coefficients(const double* inverse, const double* dots, T* b) {
    UNROLL for (int j = 0; j < D; ++j) {
        double sum = 0.0;
        UNROLL for (int other = j % 2; other < D; other += 2) sum += inverse[j * D + other] * dots[other];
        b[j] = (T)sum;
    }
}

// Sets `parts` to V + sum b Q at bin k, and returns its squared size.
template <class T>
__device__ inline T pinned(const T* V, const T* table, Index bins, Index k, const T* b, T* parts) {
    parts[0] = V[k];
    parts[1] = V[bins + k];
    UNROLL for (int j = 0; j < D; ++j) parts[j % 2] = fma(b[j], table[(3 + j) * bins + k], parts[j % 2]);
    return fma(parts[0], parts[0], parts[1] * parts[1]);
}

__device__ inline void pin_by_block(const double* V, const double* table, Index bins, double lam,
                                    const double* inverse, double* b) {
    double dots[D] = {};
    for (Index k = threadIdx.x; k < bins; k += THREADS) add_dots(V, table, bins, k, lam, dots);
    reduce(dots);
    coefficients(inverse, dots, b);
}

// One block to a series: turns its spectrum, which is complex and seen as real, into V without its
// trend.
extern "C" __global__ void prepare(Tables plan, Prepared ready, const double* spectra) {
    const double *turn = plan.turn, *table = plan.table, *inverse = plan.inverse, *lams = plan.lams;
    const Index row = blockIdx.x, used = plan.n / 2 + 1, bins = plan.bins, grid = plan.grid;
    double* V = ready.wide + row * 2 * bins;
    for (Index k = threadIdx.x; k < bins; k += THREADS) {
        const double real = k < used ? spectra[2 * (row * used + k)] : 0.0;
        const double imag = k < used ? spectra[2 * (row * used + k) + 1] : 0.0;
        V[k] = real * turn[bins + k] + imag * turn[k];
        V[bins + k] = real * turn[k] - imag * turn[bins + k];
    }
    double top[D], bottom[D], parts[2], powers[2] = {};
    pin_by_block(V, table, bins, lams[grid - 1], inverse + (grid - 1) * D * D, top);
    pin_by_block(V, table, bins, lams[0], inverse, bottom);
    for (Index k = threadIdx.x; k < bins; k += THREADS) {
        const double gain = 1.0 / fma(lams[0], table[k], 1.0);
        powers[0] += pinned(V, table, bins, k, top, parts) * gain * gain;
        powers[1] += pinned(V, table, bins, k, bottom, parts) * gain * gain;
    }
    reduce(powers);
    const double power = powers[0] + 1e-200, gain = 1.0 / sqrt(power);
    for (Index k = threadIdx.x; k < bins; k += THREADS) {
        pinned(V, table, bins, k, top, parts);
        UNROLL for (int part = 0; part < 2; ++part)
            ready.narrow[(2 * row + part) * bins + k] = (float)(V[part * bins + k] = parts[part] * gain);
    }
    if (threadIdx.x > 0) return;
    ready.power[row] = power;
    ready.kept[row] = powers[1] / power;
}

// Adds up P, P log2 P and P count over the bins, for the roughness and then for the residual.
template <class T>
__device__ inline void add_powers(const T* V, const T* table, const double* inverse, double lam,
                                  Index bins, bool entropy, double* totals) {
    double dots[D] = {};
    for (Index left = 0; left < bins; left += RUN) {
        T run[D] = {};
        for (Index k = left; k < left + RUN && k < bins; ++k) add_dots(V, table, bins, k, (T)lam, run);
        UNROLL for (int j = 0; j < D; ++j) dots[j] += run[j];
    }
    T b[D], parts[2];
    coefficients(inverse, dots, b);
    const T narrow_lam = (T)lam, boost = (T)sqrt(1.0 + lam);  // keeps P in float's range
    for (Index left = 0; left < bins; left += RUN) {
        T run[6] = {};
        for (Index k = left; k < left + RUN && k < bins; ++k) {
            const T gain = boost / fma(narrow_lam, table[k], T(1));
            T term = pinned(V, table, bins, k, b, parts) * (gain * gain);
            T log = entropy ? safe_log2(term) : T(0);
            UNROLL for (int first = 0; first < 6; first += 3) {  // the roughness, then the residual
                run[first] += term;
                run[first + 1] = fma(term, log, run[first + 1]);
                run[first + 2] = fma(term, table[2 * bins + k], run[first + 2]);
                term *= table[k];
                log += table[bins + k];
            }
        }
        UNROLL for (int j = 0; j < 6; ++j) totals[j] += run[j];
    }
}

// One thread to a (series, lambda) pair, so that a warp reads each number once and nothing is stored
// per bin. Fills `width` columns of `found` from `first` on, for the series that are `uniform`.
// A series that keeps less than `cancellation` of its power needs double. Without `entropy` the
// logarithms are spared, and the entropies mean nothing.
extern "C" __global__ void sweep(Tables plan, Prepared ready, const double* uniform, double cancellation,
                                 Index first, Index width, double max_loss, Index entropy, double* found) {
    const Index series = thread_index() / width, column = first + thread_index() % width;
    if (series >= ready.series) return;
    const Index pairs = ready.series * plan.grid, start = series * 2 * plan.bins;
    found += series * plan.grid;
    if (has_stopped(found, pairs, first, max_loss)) return repeat_last(found, pairs, first, column);

    const double lam = plan.lams[column], *inverse = plan.inverse + column * D * D;
    double totals[6] = {};
    if (uniform[series] > 0.0) {
        if (plan.table32 && ready.kept[series] >= cancellation)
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
