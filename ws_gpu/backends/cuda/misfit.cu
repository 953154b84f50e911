// The kernels for stages/misfit.py, which states what they compute. One block to a row, of at most
// LONGEST points. Differences are taken in y's own type, and all else in float.

#include "common.cuh"
#include "weighted.cuh"
#include "peaks.cuh"

// Returns the root of the weight, or NaN where the point is missing.
__device__ inline float root_at(const Weighted& rows, Index row, int point, double per_unit) {
    return sqrtf(weight_at(rows, row, point, per_unit));
}

// A gain for a row's differences that stays finite in their type.
__device__ inline VALUE narrowed(double gain) { return fmin(gain, sizeof(VALUE) == sizeof(float) ? 1e38 : 1e308); }

// The record of this name in stages/misfit.py.
struct Gauge {
    const double* gain;
    const double* step;
    const double* tall;
};

// out: (4, series), the sums of Misfit. `residual` (series, n) is renewed.
extern "C" __global__ void misfit(Weighted rows, Gauge gauge, const VALUE* nodes, Index width, const Index* node,
                                  const VALUE* share, double knee, float* residual, double* out) {
    const Index row = blockIdx.x, first = row * rows.n;
    const int n = rows.n;
    const double per_unit = 1.0 / rows.unit[row];
    const VALUE factor = narrowed(gauge.gain[row]);
    const float per_knee = 1.0 / knee;
    float sums[4] = {};
    for (int point = threadIdx.x; point < n; point += THREADS) {
        const VALUE* z = nodes + row * width + node[point];
        const float r = (float)(((rows.y[first + point] - z[0]) - share[point] * (z[1] - z[0])) * factor)
                        * root_at(rows, row, point, per_unit);
        const float before = residual[first + point];
        residual[first + point] = r;
        if (!is_finite(r)) continue;
        sums[0] += 0.6931472f * __log2f(fmaf(r * per_knee, r * per_knee, 1.0f));
        sums[1] += r < 0.0f ? r * r : 0.0f;
        sums[2] += fabsf(r - before);
    }
    __syncthreads();
    if (threadIdx.x < 2) {  // one thread walks in from each end
        const float per_tall = 1.0f / (float)gauge.tall[row];
        float least = HUGE_FLOAT;
        int outer = gauge.step[row];
        for (int k = 0; k < n; ++k) {
            const float r = residual[first + (threadIdx.x ? n - 1 - k : k)];
            if (r <= 0.0f) break;
            least = fminf(least, r * per_tall);
            if (r > 0.0f && --outer < 0) sums[3] += 0.6931472f * __log2f(fmaf(least, least, 1.0f));
        }
    }
    reduce(sums);
    if (threadIdx.x == 0)
        UNROLL for (int k = 0; k < 4; ++k) out[k * rows.series + row] = sums[k];
}

// The constants of stages/misfit.py that Straying goes by.
struct Bareness {
    Index steps;
    double bent;
    double half_bent;
    double cliff;
    Index beside;
};

// out: (3, series), the fields of Straying. A thread takes a window.
extern "C" __global__ void straying(Weighted rows, Gauge gauge, const VALUE* z, Bareness rule, double* out) {
    const Index row = blockIdx.x;
    const int n = rows.n, step = gauge.step[row], half = rule.steps / 2 * step, beside = rule.beside;
    const double per_unit = 1.0 / rows.unit[row];
    const VALUE factor = narrowed(gauge.gain[row]), *y = rows.y + row * rows.n;
    const float bent = rule.bent, half_bent = rule.half_bent, cliff = rule.cliff;
    const auto root = [&](int point) { return root_at(rows, row, point, per_unit); };
    const auto rise = [&](int from, int to) { return (float)((y[to] - y[from]) * factor); };
    z += row * rows.n;
    float found[3] = {};
    for (int point = threadIdx.x; point < n; point += THREADS) {
        found[1] = fmaxf(found[1], (float)((z[point] - y[point]) * factor) * root(point));
        if (point < beside || point >= n - 1 - beside) continue;
        const float tall = fabsf(rise(point, point + 1));
        bool is_lone = true;
        for (int other = point - beside; is_lone && other <= point + beside; ++other)
            is_lone = (other == point || tall > cliff * fabsf(rise(other, other + 1))) && is_finite(root(other));
        if (is_lone && is_finite(root(point + beside + 1)))
            found[2] = fmaxf(found[2], tall * fminf(root(point), root(point + 1)));
    }
    for (Index start = (Index)threadIdx.x * half; start < n && n > 2 * step; start += (Index)THREADS * half) {
        float count = 0.0f, summed = 0.0f, bends = 0.0f;
        for (int halves = 1, point = start; halves <= 2; ++halves) {
            for (; point < start + halves * half && point < n; ++point) {
                const int at = point < step ? step : point > n - 1 - step ? n - 1 - step : point;
                const float gain = root(point), r = (float)((y[point] - z[point]) * factor) * gain;
                const float bend = fabsf(rise(at, at - step) + rise(at, at + step)) * gain;
                if (is_finite(r + bend + root(at - step) + root(at) + root(at + step)))
                    count += 1.0f, summed += r, bends += bend;
            }
            if (2 * count > halves * half && bends < (halves == 1 ? half_bent : bent) * summed)
                found[0] = fmaxf(found[0], summed / count);
        }
    }
    reduce<0>(found);
    if (threadIdx.x == 0)
        UNROLL for (int k = 0; k < 3; ++k) out[k * rows.series + row] = found[k];
}

// Fills the fields of Pooled; `blocks` is (series, count).
extern "C" __global__ void pooled(Weighted rows, const double* scale, const VALUE* z, Index size, Index count,
                                  float* blocks, double* jitter) {
    const Index row = blockIdx.x, first = row * rows.n;
    const int n = rows.n;
    const double per_unit = 1.0 / rows.unit[row];
    const VALUE factor = narrowed(1.0 / scale[row]);
    const auto residual = [&](int point) {
        const float weight = weight_at(rows, row, point, per_unit);
        return weight > 0.0f ? weight * (float)((rows.y[first + point] - z[first + point]) * factor) : 0.0f;
    };
    float roots[1] = {};
    for (int point = threadIdx.x; point < n - 1; point += THREADS) roots[0] += sqrtf(fabsf(residual(point + 1) - residual(point)));
    reduce(roots);
    const float mean = roots[0] / (n > 1 ? n - 1 : 1), per_jitter = 1.0f / (size * fmaxf(mean * mean, 1e-30f));
    for (int block = threadIdx.x; block < count; block += THREADS) {
        float summed = 0.0f;
        for (int point = block * size; point < (block + 1) * size && point < n; ++point) summed += residual(point);
        blocks[row * count + block] = summed * per_jitter;
    }
    if (threadIdx.x == 0) jitter[row] = mean * mean * rows.unit[row] / factor;
}
