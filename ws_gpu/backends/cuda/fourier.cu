// The closed-form sweep that backends/fourier.py derives, fused with its reductions.
//
//   table    (3 + 2 ORDER, bins): mu, log2 mu, count, Q, Q count
//   inverse  (grid, ORDER, ORDER)
//   V        (series, 2, bins): the imaginary and the real part

#include "common.cuh"

#define UNROLL _Pragma("unroll")
constexpr int D = ORDER;
constexpr int RUN = 64;  // terms that REAL adds up before double takes over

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

// One block to a series: turns its spectrum (`used` complex bins) into V, without its trend and with
// a power of 1, in `wide` and `narrow`. sizes: (2, series), the true power and the share of it that
// the first lambda keeps.
extern "C" __global__ void prepare(const double* spectra, const double* turn, const double* table,
                                   const double* inverse, const double* lams, double* wide,
                                   float* narrow, double* sizes, Index used, Index bins, Index count,
                                   Index grid) {
    const Index row = blockIdx.x;
    double* V = wide + row * 2 * bins;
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
            narrow[(2 * row + part) * bins + k] = (float)(V[part * bins + k] = parts[part] * gain);
    }
    if (threadIdx.x > 0) return;
    sizes[row] = power;
    sizes[count + row] = powers[1] / power;
}

// One thread to a (series, lambda) pair, so that a warp reads each number once and nothing is stored
// per bin. lams: (series, grid); a negative one skips its pair. found: (4, pairs), rss, roughness
// and both entropies.
extern "C" __global__ void sweep(const REAL* spectra, const REAL* table, const double* inverse,
                                 const double* lams, const double* power, double* found, Index n,
                                 Index bins, Index count, Index grid) {
    const Index index = thread_index(), pairs = count * grid;
    if (index >= pairs || lams[index] < 0.0) return;
    const REAL* V = spectra + index / grid * 2 * bins;
    const double lam = lams[index];
    double dots[D] = {}, totals[6] = {};
    for (Index left = 0; left < bins; left += RUN) {
        REAL run[D] = {};
        for (Index k = left; k < left + RUN && k < bins; ++k) add_dots(V, table, bins, k, (REAL)lam, run);
        UNROLL for (int j = 0; j < D; ++j) dots[j] += run[j];
    }
    REAL b[D], parts[2];
    coefficients(inverse + index % grid * D * D, dots, b);
    const REAL narrow_lam = (REAL)lam, boost = (REAL)sqrt(1.0 + lam);  // keeps P in float's range
    for (Index left = 0; left < bins; left += RUN) {
        REAL run[6] = {};
        for (Index k = left; k < left + RUN && k < bins; ++k) {
            const REAL gain = boost / fma(narrow_lam, table[k], REAL(1));
            REAL term = pinned(V, table, bins, k, b, parts) * (gain * gain), log = safe_log2(term);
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
    const double unit = power[index / grid] / (n * (1.0 + lam));
    found[index] = totals[5] * unit * lam * lam;
    found[pairs + index] = totals[2] * unit;
    found[2 * pairs + index] = entropy_of(totals[3], totals[4]);
    found[3 * pairs + index] = entropy_of(totals[0], totals[1]);
}
