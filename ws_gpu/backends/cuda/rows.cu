// Kernels that go along contiguous rows, one block to a row, and the way to and from that layout.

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

// out: (5, count), the fields of a Survey. Rows of `weights`, which may be null, lie `weight_stride`
// apart.
extern "C" __global__ void survey(const VALUE* y, const double* weights, Index weight_stride,
                                  double* out, Index n, Index count) {
    const Index row = blockIdx.x;
    const double least = -1.7976931348623157e308;
    double found[6] = {0.0, 0.0, least, least, least, least};
    for (Index point = threadIdx.x; point < n; point += THREADS) {
        const double value = y[row * n + point];
        const double weight = weights ? weights[row * weight_stride + point] : 1.0;
        if (!is_finite(value) || weight <= 0.0) continue;
        found[0] += 1.0;
        found[1] += weight;
        found[2] = fmax(found[2], weight);
        found[3] = fmax(found[3], -weight);
        found[4] = fmax(found[4], value);
        found[5] = fmax(found[5], -value);
    }
    reduce<6, 2>(found);
    if (threadIdx.x > 0) return;
    const double observed = found[0], high = found[4] / 2, low = -found[5] / 2;
    const bool uniform = observed == n && found[2] == -found[3];
    out[row] = observed;
    out[count + row] = observed == 0.0 ? 1.0 : uniform ? found[2] : found[1] / observed;
    out[2 * count + row] = uniform;
    out[3 * count + row] = observed > 0.0 ? low + high : 0.0;
    out[4 * count + row] = high > low ? fmax(high - low, 1e-300) : 1.0;
}

// out = (y - centre) / scale, with zeros where y is missing and in any rows from `count` on.
extern "C" __global__ void standardise(const VALUE* y, const double* centre, const double* scale,
                                       double* out, Index n, Index count) {
    const Index row = blockIdx.x;
    const double middle = row < count ? centre[row] : 0.0, gain = row < count ? 1.0 / scale[row] : 0.0;
    for (Index point = threadIdx.x; point < n; point += THREADS) {
        const double value = row < count ? (y[row * n + point] - middle) * gain : 0.0;
        out[row * n + point] = is_finite(value) ? value : 0.0;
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
