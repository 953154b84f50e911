// Between values as the host stores them, and the rows that the other kernels take.
//
//     rows[row][point]  <->  stored[starts[row] + point * step]
//
// counted in items of `size` bytes, which are `swapped` if their byte order is not the device's.
// Each block does one tile, and its threads go along whichever way the items are neighbours.
// Every number comes out as NumPy would convert it, to the bit.
#include "common.cuh"

typedef unsigned char uint8;
typedef unsigned long long Bits;

constexpr int SIDE = 32;
enum Kind { BOOLEAN, SIGNED, UNSIGNED, FLOATING };

struct Stored {
    uint8* bytes;
    const Index* starts;
    Index step;
    Index kind;
    Index size;
    Index swapped;
    Index series;
    Index n;
};

struct Cell {
    int line, lane;  // in the tile
    Index row, point;
    bool inside;
};

__device__ inline Cell cell_at(const Stored& stored, int k, bool along_rows) {
    const unsigned across = (stored.n + SIDE - 1) / SIDE;
    const int line = along_rows ? k / SIDE : k % SIDE, lane = along_rows ? k % SIDE : k / SIDE;
    const Index row = (Index)(blockIdx.x / across) * SIDE + line;
    const Index point = (Index)(blockIdx.x % across) * SIDE + lane;
    return {line, lane, row, point, row < stored.series && point < stored.n};
}

__device__ inline Bits reversed(Bits bits, int size) {
    bits = bits >> 32 | bits << 32;
    bits = (bits >> 16 & 0x0000ffff0000ffffull) | (bits & 0x0000ffff0000ffffull) << 16;
    bits = (bits >> 8 & 0x00ff00ff00ff00ffull) | (bits & 0x00ff00ff00ff00ffull) << 8;
    return bits >> (64 - 8 * size);
}

// A float of fewer bits, as a double. The device's own conversion flushes subnormal numbers to zero.
template <int exponent_bits, int fraction_bits>
__device__ inline double widened(Bits bits) {
    constexpr Bits top = (1 << exponent_bits) - 1, rebias = 1023 - top / 2;
    const Bits sign = bits >> (exponent_bits + fraction_bits) << 63;
    const Bits exponent = bits >> fraction_bits & top, fraction = bits & ((1 << fraction_bits) - 1);
    if (exponent) {
        const Bits raised = exponent == top ? 2047 : exponent + rebias;
        return __longlong_as_double(sign | raised << 52 | fraction << (52 - fraction_bits));
    }
    const double least = __longlong_as_double(sign | (rebias + 1 - fraction_bits) << 52);
    return (int)fraction * least;
}

__device__ inline VALUE loaded(const Stored& stored, Index at) {
    const int size = stored.size, spare = 64 - 8 * size;
    Bits bits = size == 1   ? stored.bytes[at]
                : size == 2 ? ((const unsigned short*)stored.bytes)[at]
                : size == 4 ? ((const unsigned*)stored.bytes)[at]
                            : ((const Bits*)stored.bytes)[at];
    if (stored.swapped) bits = reversed(bits, size);
    if (sizeof(VALUE) == 4) return __uint_as_float((unsigned)bits);  // only float32 stays float32
    if (stored.kind == BOOLEAN) return bits ? 1.0 : 0.0;
    if (stored.kind == SIGNED) return (Index)(bits << spare) >> spare;
    if (stored.kind == UNSIGNED) return bits;
    return size == 2 ? widened<5, 10>(bits) : size == 4 ? widened<8, 23>(bits) : __longlong_as_double(bits);
}

__device__ inline Bits bits_of(double value, int) { return __double_as_longlong(value); }
__device__ inline Bits bits_of(float value, int size) {
    const Bits bits = __float_as_uint(value);
    return size == 4 ? bits : __double_as_longlong(widened<8, 23>(bits));
}

// `mask` may be null. It lies as the items do, and marks those that become `missing`.
extern "C" __global__ void to_rows(Stored stored, const uint8* mask, double missing, VALUE* rows) {
    __shared__ VALUE tile[SIDE][SIDE + 1];
    for (int k = threadIdx.x; k < SIDE * SIDE; k += THREADS) {
        const Cell cell = cell_at(stored, k, stored.step <= 1);
        if (!cell.inside) continue;
        const Index at = stored.starts[cell.row] + cell.point * stored.step;
        tile[cell.line][cell.lane] = mask && mask[at] ? (VALUE)missing : loaded(stored, at);
    }
    __syncthreads();
    for (int k = threadIdx.x; k < SIDE * SIDE; k += THREADS) {
        const Cell cell = cell_at(stored, k, true);
        if (cell.inside) rows[cell.row * stored.n + cell.point] = tile[cell.line][cell.lane];
    }
}

// The items are floats, at least as wide as VALUE.
extern "C" __global__ void from_rows(Stored stored, const VALUE* rows) {
    __shared__ VALUE tile[SIDE][SIDE + 1];
    for (int k = threadIdx.x; k < SIDE * SIDE; k += THREADS) {
        const Cell cell = cell_at(stored, k, true);
        if (cell.inside) tile[cell.line][cell.lane] = rows[cell.row * stored.n + cell.point];
    }
    __syncthreads();
    for (int k = threadIdx.x; k < SIDE * SIDE; k += THREADS) {
        const Cell cell = cell_at(stored, k, stored.step <= 1);
        if (!cell.inside) continue;
        const Index at = stored.starts[cell.row] + cell.point * stored.step;
        Bits bits = bits_of(tile[cell.line][cell.lane], stored.size);
        if (stored.swapped) bits = reversed(bits, stored.size);
        if (stored.size == 4) ((unsigned*)stored.bytes)[at] = (unsigned)bits;
        else ((Bits*)stored.bytes)[at] = bits;
    }
}
