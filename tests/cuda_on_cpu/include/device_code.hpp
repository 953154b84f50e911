// What CUDA C++ needs in order to compile for the host.
#include <assert.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <limits>
#include <type_traits>
#include <utility>

#include "entry.hpp"

#define __global__
#define __device__
#define __host__
#define __constant__
#define __shared__ static __attribute__((aligned(16)))
#define __forceinline__ inline
#define __align__(n) __attribute__((aligned(n)))
#define __launch_bounds__(...)
#define __log2f log2f

#ifndef PER_THREAD
#define PER_THREAD  // fibres share one index, which the scheduler sets
#endif

extern "C" {
extern PER_THREAD Dimensions threadIdx;
extern Dimensions blockIdx, blockDim, gridDim;
void emulator_wait(bool whole_block);
}

constexpr int warpSize = 32;
alignas(16) static char dynamic_shared_memory[49152];

inline void __syncthreads() { emulator_wait(true); }
inline void __syncwarp(unsigned = ~0u) { emulator_wait(false); }

template <class T>
T from_lane(T value, int lane) {
    static T offered[1024];
    const int thread = threadIdx.x + blockDim.x * (threadIdx.y + blockDim.y * threadIdx.z);
    offered[thread] = value;
    __syncwarp();
    const T taken = offered[thread / warpSize * warpSize + lane];
    __syncwarp();
    return taken;
}

template <class T>
auto __shfl_xor_sync(unsigned, T value, int mask, int = warpSize) {
    return from_lane(+value, threadIdx.x % warpSize ^ mask);
}

template <class T>
auto __shfl_up_sync(unsigned, T value, int distance, int = warpSize) {
    const int lane = threadIdx.x % warpSize;
    return from_lane(+value, lane >= distance ? lane - distance : lane);
}

template <class To, class From>
To same_bits(From from) {
    To to;
    memcpy(&to, &from, sizeof to);
    return to;
}

inline float __int_as_float(int value) { return same_bits<float>(value); }
inline float __uint_as_float(unsigned value) { return same_bits<float>(value); }
inline int __float_as_int(float value) { return same_bits<int>(value); }
inline unsigned __float_as_uint(float value) { return same_bits<unsigned>(value); }
inline double __longlong_as_double(long long value) { return same_bits<double>(value); }
inline long long __double_as_longlong(double value) { return same_bits<long long>(value); }
inline unsigned short __float2half_rn(float value) { return same_bits<unsigned short>((_Float16)value); }
inline float __half2float(unsigned short value) { return same_bits<_Float16>(value); }
template <class Half>
unsigned short __half_as_ushort(Half value) { return same_bits<unsigned short>(value); }
#define __ushort_as_half(value) half(__half_raw{value})

inline int __popc(unsigned value) { return __builtin_popcount(value); }
inline int __popcll(unsigned long long value) { return __builtin_popcountll(value); }
inline int __clz(int value) { return value ? __builtin_clz(value) : 32; }
inline double rsqrt(double value) { return 1 / sqrt(value); }
inline float rsqrt(float value) { return 1 / sqrtf(value); }
inline float __fdividef(float above, float below) { return fabsf(below) > 0x1p126f ? 0 : above / below; }

#define MIN_AND_MAX(T)                                         \
    inline T min(T a, T b) { return a < b || b != b ? a : b; } \
    inline T max(T a, T b) { return a > b || b != b ? a : b; }
MIN_AND_MAX(int) MIN_AND_MAX(unsigned) MIN_AND_MAX(long) MIN_AND_MAX(unsigned long)
MIN_AND_MAX(long long) MIN_AND_MAX(unsigned long long) MIN_AND_MAX(float) MIN_AND_MAX(double)

// Fibres never run at once, so plain reads and writes are atomic. CuPy defines the other types.
#define ATOMICS(T)                                                                     \
    inline T atomicAdd(T* at, T value) { return std::exchange(*at, *at + value); }     \
    inline T atomicMin(T* at, T value) { return std::exchange(*at, min(*at, value)); } \
    inline T atomicMax(T* at, T value) { return std::exchange(*at, max(*at, value)); } \
    inline T atomicCAS(T* at, T old, T value) { return std::exchange(*at, *at == old ? value : *at); }
ATOMICS(unsigned short) ATOMICS(int) ATOMICS(unsigned) ATOMICS(unsigned long long)
inline float atomicAdd(float* at, float value) { return std::exchange(*at, *at + value); }
inline double atomicAdd(double* at, double value) { return std::exchange(*at, *at + value); }

template <auto kernel, class... Types, size_t... position>
void unpack(void** parameters, std::index_sequence<position...>) {
    kernel(*(Types*)parameters[position]...);
}

template <auto kernel, class... Types>
Entry describe(void (*)(Types...)) {
    return {[](void** parameters) { unpack<kernel, Types...>(parameters, std::index_sequence_for<Types...>()); },
            sizeof...(Types), {sizeof(Types)...}, {std::is_pointer_v<Types>...}};
}

#define EXPORT(name) \
    extern "C" __attribute__((visibility("default"))) Entry entry_##name() { return describe<name>(name); }
