// Shared by all kernels. The loader defines ORDER, EVEN (whether x is), VALUE (y's type), REAL (that
// of a sweep) and THREADS (the size of a block). Bare NVRTC has no standard headers.
//
// A workstation's card is 64 times slower in double than in float, in comparisons and conversions
// too, and a warp pays in full for what one lane does. So whatever bears only on the choice of
// lambda is done in float where that will do.

typedef long long Index;

#define UNROLL _Pragma("unroll")
constexpr int D = ORDER;

__device__ inline Index thread_index() { return (Index)blockIdx.x * THREADS + threadIdx.x; }

constexpr float HUGE_FLOAT = 3.4028234e38f;

__device__ inline bool is_finite(float value) { return fabsf(value) <= HUGE_FLOAT; }
__device__ inline bool is_finite(double value) { return (__double_as_longlong(value) >> 52 & 0x7ff) != 0x7ff; }

// For a weight, which is never NaN. Its bits order as it does.
__device__ inline bool is_positive(double weight) { return __double_as_longlong(weight) > 0; }

// The quick one is good to two units in the last place, for values up to 2^126.
__device__ inline float inverse_of(float value) { return __fdividef(1.0f, value); }
__device__ inline double inverse_of(double value) { return 1.0 / value; }

template <class T>
__device__ inline T combined(T left, T right, bool is_sum) { return is_sum ? left + right : fmax(left, right); }

// Replaces each value by its sum over `width` neighbouring lanes; from `sums` on, by its maximum.
// Every thread of the block must call this.
template <int width, int sums, class T, int count>
__device__ inline void reduce_lanes(T (&values)[count]) {
    UNROLL for (int distance = width / 2; distance > 0; distance /= 2)
        UNROLL for (int k = 0; k < count; ++k)
            values[k] = combined(values[k], (T)__shfl_xor_sync(~0u, values[k], distance), k < sums);
}

// The same over the block.
template <int sums = 99, class T, int count>
__device__ inline void reduce(T (&values)[count]) {
    constexpr int WARPS = THREADS / 32;
    __shared__ T parts[count][WARPS];
    reduce_lanes<32, sums>(values);
    if (WARPS == 1) return;
    if (threadIdx.x % 32 == 0)
        UNROLL for (int k = 0; k < count; ++k) parts[k][threadIdx.x / 32] = values[k];
    __syncthreads();
    UNROLL for (int k = 0; k < count; ++k) {
        values[k] = parts[k][0];
        UNROLL for (int warp = 1; warp < WARPS; ++warp) values[k] = combined(values[k], parts[k][warp], k < sums);
    }
    __syncthreads();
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
