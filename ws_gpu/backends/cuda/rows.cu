// Kernels that go along contiguous rows, one block to a row, and the way to and from that layout.
// Their series have at most LONGEST points (see backend.py), so a float counts them exactly.
// The files at the end are part of this module, so that a call compiles only once for all.

#include "common.cuh"

constexpr int TILE = 32;

// out (width, height) = matrix (height, width) transposed, one block to a tile. Both sides coalesce.
extern "C" __global__ void transpose(const VALUE* matrix, VALUE* out, Index height, Index width) {
    __shared__ VALUE tile[TILE][TILE + 1];
    const Index across = (width + TILE - 1) / TILE;
    const Index top = blockIdx.x / across * TILE, left = blockIdx.x % across * TILE;
    const int lane = threadIdx.x % TILE;
    for (int line = threadIdx.x / TILE; line < TILE; line += THREADS / TILE)
        if (top + line < height && left + lane < width)
            tile[line][lane] = matrix[(top + line) * width + left + lane];
    __syncthreads();
    for (int line = threadIdx.x / TILE; line < TILE; line += THREADS / TILE)
        if (left + line < width && top + lane < height)
            out[(left + line) * height + top + lane] = tile[lane][line];
}

// out = (y - centre) / scale. Where y is missing `filling` stands in, or 0 if that is null. Any rows
// from `count` on are 0 too.
extern "C" __global__ void standardise(const VALUE* y, const VALUE* filling, const double* centre,
                                       const double* scale, double* out, Index n, Index count) {
    const Index row = blockIdx.x;
    const double middle = row < count ? centre[row] : 0.0, gain = row < count ? 1.0 / scale[row] : 0.0;
    for (int point = threadIdx.x; point < (int)n; point += THREADS) {
        VALUE value = row < count ? y[row * n + point] : 0;
        if (filling && !is_finite(value)) value = filling[row * n + point];
        out[row * n + point] = is_finite(value) ? (value - middle) * gain : 0.0;
    }
}

// A single block: out[0] gets the number of true marks, and the rest their positions, in order.
extern "C" __global__ void positions(const bool* marks, Index count, Index* out) {
    __shared__ Index found[THREADS];
    const Index share = (count + THREADS - 1) / THREADS, begin = threadIdx.x * share;
    const Index end = begin + share < count ? begin + share : count;
    Index own = 0, before = 0;
    for (Index k = begin; k < end; ++k) own += marks[k];
    found[threadIdx.x] = own;
    __syncthreads();
    for (unsigned t = 0; t < threadIdx.x; ++t) before += found[t];
    if (threadIdx.x == THREADS - 1) out[0] = before + own;
    for (Index k = begin; k < end; ++k)
        if (marks[k]) out[++before] = k;
}

#include "survey.cuh"
#include "jitter.cuh"
#include "weighted.cuh"
#include "evening.cuh"
#include "residuals.cuh"
#include "deciding.cuh"
