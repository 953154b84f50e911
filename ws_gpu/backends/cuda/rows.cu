// Kernels that go along contiguous rows, one block to a row, and the way to and from that layout.

#include "common.cuh"

constexpr int TILE = 32;

// out (width, height) = in (height, width) transposed, one block to a tile. Both sides coalesce.
extern "C" __global__ void transpose(const VALUE* in, VALUE* out, Index height, Index width) {
    __shared__ VALUE tile[TILE][TILE + 1];
    const Index across = (width + TILE - 1) / TILE;
    const Index top = blockIdx.x / across * TILE, left = blockIdx.x % across * TILE;
    const int lane = threadIdx.x % TILE;
    for (int line = threadIdx.x / TILE; line < TILE; line += THREADS / TILE)
        if (top + line < height && left + lane < width)
            tile[line][lane] = in[(top + line) * width + left + lane];
    __syncthreads();
    for (int line = threadIdx.x / TILE; line < TILE; line += THREADS / TILE)
        if (left + line < width && top + lane < height)
            out[(left + line) * height + top + lane] = tile[lane][line];
}

// out: (5, count), the fields of a Survey. Weights go by the two strides, which may be 0.
extern "C" __global__ void survey(const VALUE* y, const double* weights, Index row_stride,
                                  Index point_stride, double* out, Index n, Index count) {
    const Index row = blockIdx.x;
    const double least = -1.7976931348623157e308;
    double found[6] = {0.0, 0.0, least, least, least, least};
    for (Index point = threadIdx.x; point < n; point += THREADS) {
        const double value = y[row * n + point];
        const double weight = weights[row * row_stride + point * point_stride];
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

// out = (y - centre) / scale, with zeros where y is missing.
extern "C" __global__ void standardise(const VALUE* y, const double* centre, const double* scale,
                                       double* out, Index n) {
    const Index row = blockIdx.x;
    const double middle = centre[row], gain = 1.0 / scale[row];
    for (Index point = threadIdx.x; point < n; point += THREADS) {
        const double value = (y[row * n + point] - middle) * gain;
        out[row * n + point] = is_finite(value) ? value : 0.0;
    }
}

// spectra: (rows, bins) complex, seen as real.
extern "C" __global__ void entropies(const VALUE* spectra, double* out, Index bins) {
    const VALUE* row = spectra + (Index)blockIdx.x * 2 * bins;
    double peak[1] = {1e-35};
    for (Index k = threadIdx.x; k < 2 * bins; k += THREADS) peak[0] = fmax(peak[0], fabs((double)row[k]));
    reduce<1, 0>(peak);
    const VALUE gain = (VALUE)(1.0 / peak[0]);
    double sums[2] = {};
    for (Index k = threadIdx.x; k < bins; k += THREADS) {
        const VALUE real = row[2 * k] * gain, imag = row[2 * k + 1] * gain;
        const VALUE power = real * real + imag * imag;
        sums[0] += power;
        sums[1] += power * safe_log2(power);
    }
    reduce(sums);
    if (threadIdx.x == 0) out[blockIdx.x] = entropy_of(sums[0], sums[1]);
}
