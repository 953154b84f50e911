// Shared by all kernels. The loader defines ORDER, VALUE (y's type), REAL (the sweep's type) and
// THREADS (the size of every block). Bare NVRTC has no standard headers, so none is included.

typedef long long Index;

#define UNROLL _Pragma("unroll")
constexpr int D = ORDER;

__device__ inline Index thread_index() { return (Index)blockIdx.x * THREADS + threadIdx.x; }

__device__ inline bool is_finite(double value) { return value - value == 0.0; }

// Replaces each value by its sum over the block; from `sums` on, by its maximum.
// Every thread of the block must call this.
template <int count, int sums = count>
__device__ inline void reduce(double (&values)[count]) {
    __shared__ double parts[count][THREADS + 1];
    for (int k = 0; k < count; ++k) parts[k][threadIdx.x] = values[k];
    __syncthreads();
    if (threadIdx.x < count) {
        double* row = parts[threadIdx.x];
        double total = row[0];
        for (int t = 1; t < THREADS; ++t)
            total = (int)threadIdx.x < sums ? total + row[t] : fmax(total, row[t]);
        row[THREADS] = total;
    }
    __syncthreads();
    for (int k = 0; k < count; ++k) values[k] = parts[k][THREADS];
}

// A sweep's results are (statistic, series, grid), with the statistics in this order.
enum Spectral { RSS, ROUGHNESS, RESIDUAL_ENTROPY, ROUGHNESS_ENTROPY, SPECTRAL_COUNT };

// The early stop. `found` points at a series' first rss, and `done` of its columns are complete.
__device__ inline bool has_stopped(const double* found, Index pairs, Index done, double max_loss) {
    const double* entropy = found + RESIDUAL_ENTROPY * pairs;
    for (Index column = 0; column < done - 1; ++column)
        if (entropy[column] - entropy[done - 1] > max_loss) return true;
    return false;
}

__device__ inline void repeat_last(double* found, Index pairs, Index done, Index column) {
    for (int k = 0; k < SPECTRAL_COUNT; ++k) found[k * pairs + column] = found[k * pairs + done - 1];
}

// The entropy from the sums of P and of P log2 P.
__device__ inline double entropy_of(double power, double power_log2) {
    return power > 0.0 ? fmax(0.0, log(power) - 0.6931471805599453 * power_log2 / power) : 0.0;
}

__device__ inline float safe_log2(float value) { return __log2f(value + 1e-37f); }
__device__ inline double safe_log2(double value) { return log2(value + 1e-300); }
