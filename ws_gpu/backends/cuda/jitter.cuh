// The kernel for stages/jitter.py, which states what it computes and supplies the constants.
// The differences are taken in y's own type, and all else in float.

struct Stencils {
    const VALUE* y;
    const double* weights;  // may be null
    Index weight_stride;
    const VALUE* table;  // null for even x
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

// One series' stencils at one lag.
struct Bends {
    const VALUE *y, *table;
    const double* weights;
    double per_unit;
    int n, lag;
    VALUE shift, gain;  // their product is 1 / scale

    __device__ Bends(const Stencils& batch, Index row, int far)
        : y(batch.y + row * batch.n), table(batch.table ? batch.table + 4 * far * batch.n : nullptr),
          weights(batch.weights ? batch.weights + row * batch.weight_stride : nullptr),
          per_unit(weights ? 1.0 / batch.unit[row] : 1.0), n(batch.n), lag(far ? batch.far_lag : 1) {
        if (sizeof(VALUE) == sizeof(float)) {  // a power of two keeps the differences in range, exactly
            const float scale = fmaxf((float)batch.scale[row], 1e-37f);
            shift = inverse_of(__int_as_float(__float_as_int(0.25f * scale) & 0x7f800000));
            gain = 1.0f / (scale * (float)shift);
        } else {
            shift = 1, gain = 1.0 / batch.scale[row];
        }
    }

    // Returns s for the stencil that starts at `point`, or -1 if it lacks a point.
    __device__ float square(int point) const {
        VALUE v[4], c[4] = {-1, 3, -3, 1}, bend;
        UNROLL for (int k = 0; k < 4; ++k) {
            v[k] = y[point + k * lag];
            if (sizeof(VALUE) == sizeof(float)) v[k] *= shift;
        }
        if (table) {
            UNROLL for (int k = 0; k < 4; ++k) c[k] = table[k * n + point];
            bend = fma(c[1], v[1] - v[0], fma(c[2], v[2] - v[0], c[3] * (v[3] - v[0])));
        } else {
            bend = fma(c[1], v[1] - v[2], v[3] - v[0]);
        }
        const float scaled = bend * gain;
        float square = scaled * scaled;
        if (weights) {
            float mass = 0.0f;
            UNROLL for (int k = 0; k < 4; ++k) {
                const double weight = weights[point + k * lag];
                if (!is_positive(weight)) return -1.0f;
                mass = fmaf((float)c[k] * (float)c[k], (float)(weight * per_unit), mass);
            }
            square *= mass / 20;  // the sum of a stencil's squared coefficients
        }
        return is_finite(square) ? square : -1.0f;
    }
};

// sums: the number of stencils; and of those over `least` the number, the sum of log2 s, and -min s.
__device__ inline float level_of(const float* sums, float least, float most_zeros) {
    if (sums[1] == 0.0f) return log2f(least);
    const float zeros = fminf(sums[0] - sums[1], most_zeros);
    return (sums[2] + zeros * log2f(-sums[3])) / (sums[1] + zeros);
}

// A team of threads takes each segment; SEGMENTS is MOST_SEGMENTS of stages/jitter.py.
constexpr int SEGMENTS = 16, TEAM = THREADS / SEGMENTS;

// out: (4, count), the fields of a Jitter. Two blocks to a row, one for each lag.
extern "C" __global__ void jitter(Stencils batch, double* out, Index count) {
    __shared__ float levels[SEGMENTS];
    const Index row = blockIdx.x / 2;
    const int far = blockIdx.x % 2, segment = threadIdx.x / TEAM, width = batch.width;
    const Bends bends(batch, row, far);
    const int end = bends.n > 3 * bends.lag ? bends.n - 3 * bends.lag : 0;
    const int middle = end < width ? 0 : (end / width - 1) / 2, last = 2 * middle;
    const int left_over = end - (last + 1) * width;  // which the middle segment takes
    const int start = segment * width + (segment > middle) * left_over + threadIdx.x % TEAM;
    const int stop = segment > last ? 0 : (segment + 1) * width + (segment >= middle) * left_over;

    float all[1] = {0.0f};
    for (int point = threadIdx.x; point < end; point += THREADS) all[0] += fmaxf(bends.square(point), 0.0f);
    reduce(all);
    const float offset = fabsf((float)(batch.centre[row] * (bends.shift * bends.gain)));
    const float blur = (float)batch.rounding * (offset + 1.0f), mean = all[0] / fmaxf(end, 1.0f);
    // From here on s is in units of its mean, as logarithms near 0 keep the most digits.
    const float unit = fmaxf(mean, fminf(blur * blur, 1e30f)), per_unit = 1.0f / unit;
    const float least = fmaxf(blur * blur, (float)batch.speck * mean) * per_unit;

    float sums[4] = {0.0f, 0.0f, 0.0f, -HUGE_FLOAT};
    for (int point = start; point < stop; point += TEAM) {
        const float square = bends.square(point) * per_unit;
        sums[0] += square >= 0.0f;
        if (square <= least) continue;
        sums[1] += 1.0f;
        sums[2] += __log2f(square);
        sums[3] = fmaxf(sums[3], -square);
    }
    const float most_zeros = batch.most_zeros;
    float own[4] = {sums[0], sums[1], sums[2], sums[3]};
    reduce_lanes<TEAM, 3>(own);
    if (threadIdx.x % TEAM == 0) levels[segment] = level_of(own, least, most_zeros);
    __syncthreads();
    reduce<3>(sums);

    float local = levels[segment];
    if (segment > 0) local = fminf(local, levels[segment - 1]);
    if (segment < last) local = fminf(local, levels[segment + 1]);
    const float cut = (float)batch.reach * exp2f(fmaxf(local, level_of(sums, least, most_zeros)));
    const float per_cut = 1.0f / cut;
    float kept[2] = {0.0f, 0.0f};
    for (int point = start; point < stop; point += TEAM) {
        const float square = bends.square(point) * per_unit, share = 1.0f - square * per_cut;
        if (square < 0.0f || square >= cut) continue;
        kept[0] += share;
        kept[1] = fmaf(share, square, kept[1]);
    }
    reduce(kept);
    if (threadIdx.x > 0) return;
    out[2 * far * count + row] = sums[0] > 0.0f ? (double)(kept[1] / kept[0]) * unit : 0.0;
    out[(2 * far + 1) * count + row] = sums[0];
}
