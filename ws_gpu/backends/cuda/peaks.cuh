// The kernel for stages/peaks.py, which states what it computes. One block to a row.
// Differences are taken in y's own type, and all else in float.

// The record of this name in stages/peaks.py.
struct Tuning {
    double threshold;
    double strong;
    double rank;
    double rank_share;
    double trough;
    double loud;
    double fine_trough;
    double tilt;
    double doubt;
    double usual_level;
    double width;
    double geometric;
    double rounding;
    double octaves;
    double faint;
    Index halvings;
    Index fine_scales;
    Index broad_levels;
};

constexpr int MOST_LEVELS = 16;  // for LONGEST points

// One level of a row. A missing point has an infinite variance.
struct Level {
    VALUE* values;
    float* spread;
    int length;
    VALUE gain;  // turns a difference into units of the rounding

    __device__ float step(int from, int to) const { return (values[to] - values[from]) * gain; }

    __device__ float bend(float geometric) const {
        float sums[3] = {};  // the whole stencils, those that move, and their logarithms
        for (int at = threadIdx.x; at < length - 3; at += THREADS) {
            const float variance = (spread[at] + spread[at + 3]) + 9 * (spread[at + 1] + spread[at + 2]);
            if (!is_finite(variance)) continue;
            const float third = ((values[at + 3] - values[at]) - 3 * (values[at + 2] - values[at + 1])) * gain;
            const float square = third * third / variance;
            sums[0] += 1.0f;
            if (square > 1.0f) sums[1] += 1.0f, sums[2] += __log2f(square);
        }
        reduce(sums);
        return sums[0] < 4 ? -1.0f : sqrtf(exp2f(sums[2] / fmaxf(sums[1], 1.0f)) * (sums[1] / sums[0])) / geometric;
    }

    // For the last level, which is so short that each thread reads all of it.
    __device__ float relief() const {
        float most = 0.0f;
        for (int at = 0; at < length - 2; ++at)
            if (is_finite(spread[at] + spread[at + 1] + spread[at + 2]))
                most = fmaxf(most, fabsf(step(at + 1, at) + step(at + 1, at + 2)));
        return most;
    }

    // Stores p over the root of its variance, and returns how many there are.
    __device__ int respond(int lag, float* out) const {
        for (int at = threadIdx.x; at < length - 4 * lag; at += THREADS) {
            float most = 0.0f;
            UNROLL for (int tap = 0; tap < 5; ++tap) most = fmaxf(most, spread[at + tap * lag]);
            const float up = step(at + lag, at + 2 * lag), down = step(at + 3 * lag, at + 2 * lag);
            const float left = up + step(at + lag, at), right = down + step(at + 3 * lag, at + 4 * lag);
            const float middle = (up + down) / 2;
            const float p = fmaxf(fminf(fminf(left, right), middle), 0.0f) + fminf(fmaxf(fmaxf(left, right), middle), 0.0f);
            out[at] = is_finite(most) ? p * rsqrt(most) : 0.0f;
        }
        return length > 4 * lag ? length - 4 * lag : 0;
    }

    // The next level lies behind this one.
    __device__ void halve() {
        for (int at = threadIdx.x; at < length / 2; at += THREADS) {
            const float u = spread[2 * at], v = spread[2 * at + 1];
            const int kept = 2 * at + (4 * v < u || (values[2 * at + 1] < values[2 * at] && v <= 4 * u));
            values[length + at] = values[kept], spread[length + at] = spread[kept];
        }
        values += length, spread += length, length /= 2;
        __syncthreads();
    }
};

__device__ inline float count_above(const float* responses, const int* edges, int scales, float limit) {
    float count[1] = {};
    for (int at = threadIdx.x; at < edges[scales]; at += THREADS)
        if (responses[at] > limit) count[0] += at < edges[1] ? 1.0f : 0.5f;
    reduce(count);
    return count[0];
}

// Takes the rows from `first` on. For each, `values` has 2 n numbers of scratch, and `floats` 5 n.
// out: (4, series), the fields of Peaks.
extern "C" __global__ void measure_peaks(Weighted rows, const double* scale, Tuning rule, Index levels, Index first,
                                         VALUE* values, float* floats, double* out) {
    __shared__ int edges[MOST_LEVELS + 2];
    __shared__ float bends[MOST_LEVELS];
    const Index row = first + blockIdx.x;
    const int n = rows.n, scales = levels + 1;
    const double per_unit = 1.0 / rows.unit[row];
    // With the rounding in it, the gain could overflow.
    const VALUE per_scale = 1.0 / fmax(scale[row], sizeof(VALUE) == sizeof(float) ? 1e-37 : 1e-300);
    int exponent;
    frexp((double)per_scale, &exponent);
    const VALUE power = ldexp(1.0, exponent - 1);  // scaling by this loses no digit
    Level level{values + blockIdx.x * 2 * rows.n, floats + blockIdx.x * 5 * rows.n, n,
                (VALUE)(per_scale / power / rule.rounding)};
    float* responses = level.spread + 2 * n;
    for (int at = threadIdx.x; at < n; at += THREADS) {
        const float weight = weight_at(rows, row, at, per_unit);
        level.values[at] = rows.y[row * rows.n + at] * power;
        level.spread[at] = weight > 0.0f ? 1.0f / weight : __int_as_float(0x7f800000);
    }
    __syncthreads();
    float noise = -1.0f, ripple = 0.0f, relief = 0.0f;
    int end = level.respond(1, responses);
    if (threadIdx.x == 0) edges[0] = 0, edges[1] = end;
    for (int k = 0; k < levels; ++k) {
        const float bend = level.bend(rule.geometric);
        if (noise < 0.0f) noise = bend;
        if (k < levels - rule.broad_levels) ripple = fmaxf(ripple, bend);
        if (k == levels - 1) relief = level.relief();
        end += level.respond(2, responses + end);
        if (threadIdx.x == 0) bends[k] = bend, edges[k + 2] = end;
        level.halve();
    }
    noise = fmaxf(fmaxf(noise, fminf(ripple, (float)rule.faint * relief)), 1.0f);
    const float threshold = rule.threshold, strong = rule.strong, per_noise = 1.0f / noise;
    for (int at = threadIdx.x; at < end; at += THREADS) {
        const float p = responses[at] * per_noise;
        responses[at] = fmaxf(p - threshold, 0.0f) + fminf(p + threshold, 0.0f);
    }
    const float rank = (float)rule.rank + (float)rule.rank_share * count_above(responses, edges, scales, strong);
    float height = strong, span = rule.octaves;
    for (int k = 0; k < rule.halvings; ++k) {
        const float limit = height * exp2f(span /= 2);
        if (count_above(responses, edges, scales, limit) > rank) height = limit;
    }
    float mass = rule.doubt, moment = rule.doubt * rule.usual_level, favour = 1.0f;
    const float per_height = 1.0f / height, tilt = rule.tilt;
    for (int index = 0; index < scales; ++index, favour *= tilt) {
        const bool is_fine = index < rule.fine_scales;
        const float deep = is_fine ? rule.loud : rule.strong, trough = is_fine ? rule.fine_trough : rule.trough;
        float evidence[1] = {};
        for (int at = edges[index] + threadIdx.x; at < edges[index + 1]; at += THREADS) {
            const float p = responses[at], share = fminf(fabsf(p) * per_height, 1.0f);
            evidence[0] += (p < -deep ? -trough : p < 0.0f ? -1.0f : 1.0f) * share * share;
        }
        reduce(evidence);
        const float net = fmaxf(evidence[0], 0.0f) * favour * (index ? 0.5f : 1.0f), vote = net * net * net * net;
        mass += vote, moment += index * vote;
    }
    if (threadIdx.x > 0) return;
    const float width = (float)rule.width * exp2f(moment / mass), middle = fminf(fmaxf(__log2f(2 * width), 0.0f), levels - 1);
    float crowding = 0.0f;
    for (int k = 0; k < levels; ++k) crowding += fmaxf(1 - fabsf(middle - k), 0.0f) * fmaxf(bends[k], 0.0f);
    out[row] = noise * rule.rounding;
    out[rows.series + row] = crowding * rule.rounding;
    out[2 * rows.series + row] = width;
    out[3 * rows.series + row] = height * (noise * rule.rounding);
}
