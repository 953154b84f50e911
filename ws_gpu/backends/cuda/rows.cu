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

// One thread to an entry of `out` (4, count, width): the statistics (count, nodes) times `matrix`
// (nodes, width). The two sums go by their logarithms.
extern "C" __global__ void spread(const double* rss, const double* roughness, const double* residual_entropy,
                                  const double* roughness_entropy, const double* matrix, Index count,
                                  Index nodes, Index width, double* out) {
    if (thread_index() >= count * width) return;
    const Index row = thread_index() / width, column = thread_index() % width;
    const double* known[SPECTRAL_COUNT] = {rss, roughness, residual_entropy, roughness_entropy};
    UNROLL for (int k = 0; k < SPECTRAL_COUNT; ++k) {
        double sum = 0.0;
        for (Index node = 0; node < nodes; ++node) {
            const double share = matrix[node * width + column], value = known[k][row * nodes + node];
            if (share != 0.0) sum += share * (k <= ROUGHNESS ? log(fmax(value, 1e-300)) : value);
        }
        out[k * count * width + thread_index()] = k <= ROUGHNESS ? exp(sum) : sum;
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

// A batch for `jitter`; backends/jitter.py states what that computes, and supplies the constants.
struct Stencils {
    const VALUE* y;
    const double* weights;  // may be null
    Index weight_stride;
    const double* table;  // null for even x
    const double* centre;
    const double* scale;
    const double* unit;
    Index n;
    Index width;  // of a segment
    Index far_lag;
    double speck;
    double rounding;
    double reach;
    double most_zeros;
};

// Returns s for the stencil that starts at `point`, or -1 if it lacks a point.
__device__ inline double squared_bend(const Stencils& batch, Index row, int far, Index point) {
    const Index n = batch.n, lag = far ? batch.far_lag : 1;
    const double even[4] = {-1.0, 3.0, -3.0, 1.0}, centre = batch.centre[row];
    const double gain = 1.0 / batch.scale[row], per_unit = 1.0 / batch.unit[row];
    const double first = batch.y[row * n + point] - centre;
    double bend = 0.0, mass = 0.0, sum = 0.0;
    UNROLL for (int k = 0; k < 4; ++k) {
        const Index at = point + k * lag;
        const double c = batch.table ? batch.table[(4 * far + k) * n + point] : even[k];
        const double weight = batch.weights ? batch.weights[row * batch.weight_stride + at] * per_unit : 1.0;
        if (!(weight > 0.0)) return -1.0;
        bend += c * ((batch.y[row * n + at] - centre - first) * gain);
        mass += c * c * weight;
        sum += c * c;
    }
    const double square = bend * bend * (mass / sum);
    return is_finite(square) ? square : -1.0;
}

// sums: the number of stencils; and of those over `least` the number, the sum of log2 s, and -min s.
__device__ inline double level_of(const double* sums, double least, double most_zeros) {
    if (sums[1] == 0.0) return log2(least);
    const double zeros = fmin(sums[0] - sums[1], most_zeros);
    return (sums[2] + zeros * log2(-sums[3])) / (sums[1] + zeros);
}

// A team of threads takes each segment; SEGMENTS is MOST_SEGMENTS of backends/jitter.py.
constexpr int SEGMENTS = 16, TEAM = THREADS / SEGMENTS;

// out: (4, count), the fields of a Jitter. Two blocks to a row, one for each lag.
extern "C" __global__ void jitter(Stencils batch, double* out, Index count) {
    __shared__ double parts[THREADS][4], levels[SEGMENTS];
    const Index row = blockIdx.x / 2;
    const int far = blockIdx.x % 2, segment = threadIdx.x / TEAM;
    const Index reach = 3 * (far ? batch.far_lag : 1), end = batch.n > reach ? batch.n - reach : 0;
    const int middle = end < batch.width ? 0 : (end / batch.width - 1) / 2, last = 2 * middle;
    const Index left_over = end - (last + 1) * batch.width;  // which the middle segment takes
    const Index start = segment * batch.width + (segment > middle) * left_over + threadIdx.x % TEAM;
    const Index stop = segment > last ? 0 : (segment + 1) * batch.width + (segment >= middle) * left_over;

    double all[1] = {0.0};
    for (Index point = start; point < stop; point += TEAM)
        all[0] += fmax(squared_bend(batch, row, far, point), 0.0);
    reduce<1>(all);
    const double blur = batch.rounding * (fabs(batch.centre[row]) / batch.scale[row] + 1.0);
    const double least = fmax(blur * blur, end > 0 ? batch.speck / end * all[0] : 0.0);

    double sums[4] = {0.0, 0.0, 0.0, -1.7976931348623157e308};
    for (Index point = start; point < stop; point += TEAM) {
        const double square = squared_bend(batch, row, far, point);
        sums[0] += square >= 0.0;
        if (square <= least) continue;
        sums[1] += 1.0;
        sums[2] += log2(square);
        sums[3] = fmax(sums[3], -square);
    }
    for (int k = 0; k < 4; ++k) parts[threadIdx.x][k] = sums[k];
    __syncthreads();
    if (threadIdx.x % TEAM == 0) {
        double* own = parts[threadIdx.x];
        for (int mate = 1; mate < TEAM; ++mate) {
            const double* other = parts[threadIdx.x + mate];
            for (int k = 0; k < 3; ++k) own[k] += other[k];
            own[3] = fmax(own[3], other[3]);
        }
        levels[segment] = level_of(own, least, batch.most_zeros);
    }
    reduce<4, 3>(sums);  // its barriers also publish the levels

    double local = levels[segment];
    if (segment > 0) local = fmin(local, levels[segment - 1]);
    if (segment < last) local = fmin(local, levels[segment + 1]);
    const double cut = batch.reach * exp2(fmax(local, level_of(sums, least, batch.most_zeros)));
    double kept[2] = {0.0, 0.0};
    for (Index point = start; point < stop; point += TEAM) {
        const double square = squared_bend(batch, row, far, point);
        if (square < 0.0 || square >= cut) continue;
        kept[0] += 1.0 - square / cut;
        kept[1] += (1.0 - square / cut) * square;
    }
    reduce<2>(kept);
    if (threadIdx.x > 0) return;
    out[2 * far * count + row] = sums[0] > 0.0 ? kept[1] / kept[0] : 0.0;
    out[(2 * far + 1) * count + row] = sums[0];
}
