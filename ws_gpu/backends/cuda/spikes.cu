// Finds spikes, one thread to a series. stages/spikes.py states the rule, and backends/cpu/spikes.py
// has the same steps under the same names.

#include "common.cuh"

constexpr int WIDEST = 5, NEAR = 10, PAD = NEAR + 2 + WIDEST;

// The record of this name in backends/cuda/spikes.py.
struct Rule {
    const double* misfits;  // (WIDEST, 2, 5)
    double jump;
    double second_jump;
    double over_bend;
    double over_misfit;
    double flat;
    double mad;
    double geometric;
    double counts;
    double common;
    Index fewest;
};

// One series' numbers in an array that has the point as its slowest index.
struct Lane {
    double* first;
    Index stride;
    __device__ double& operator[](Index point) const { return first[point * stride]; }
};

// Returns the lower median of the first `count`, and reorders them.
__device__ inline double median(const Lane& values, Index count) {
    const Index rank = (count - 1) / 2;
    Index low = 0, high = count - 1;
    while (low < high) {
        const double pivot = values[rank];
        Index left = low, right = high;
        while (left <= right) {
            while (values[left] < pivot) ++left;
            while (pivot < values[right]) --right;
            if (left > right) break;
            const double value = values[left];
            values[left++] = values[right];
            values[right--] = value;
        }
        if (right < rank) low = left;
        if (rank < left) high = right;
    }
    return values[rank];
}

struct Search {
    const Rule rule;
    const Lane v, weights, positions, source, work;  // the first three hold the observed points from PAD on
    Index count;
    double typical, quantum, darkest, usual_weight;

    __device__ double bend(Index at) const { return fabs((v[at + 2] - v[at + 1]) - (v[at + 1] - v[at])); }

    __device__ void mirror(Index place) const {
        const Index folded = count - 1 - (place < 0 ? -place : place);
        const Index inside = count - 1 - (folded < 0 ? -folded : folded), from = PAD + (inside < 0 ? 0 : inside);
        v[PAD + place] = v[from];
        weights[PAD + place] = weights[from];
        positions[PAD + place] = positions[from];
    }

    __device__ double slope_at(Index at) const {
        const double step = v[at + 1] - v[at], distance = fabs(positions[at + 1] - positions[at]);
        return distance > 1.0 ? step / distance : step;
    }

    __device__ void measure_noise(bool weighted) {
        double summed = 0.0;
        Index moved = 0, lone = 0;
        for (Index k = 0; k < count - 2; ++k) summed += work[k] = bend(PAD + k);
        typical = fmax(median(work, count - 2), summed / count / 4);
        darkest = v[PAD];
        for (Index k = PAD + 1; k < PAD + count; ++k) {
            if (v[k] != v[k - 1]) work[moved++] = fabs(v[k] - v[k - 1]);
            darkest = fmin(darkest, v[k]);
        }
        quantum = moved ? 0.0 : 1.0;
        if (moved && moved < count - 1) quantum = median(work, moved) * (1.0 - moved / (count - 1.0));
        if (moved <= 4) quantum = fmin(quantum, 1.0);
        for (Index k = PAD + 1; k < PAD + count - 1; ++k) {
            const double height = fmin(v[k] - v[k - 1], v[k] - v[k + 1]);
            if (height > rule.jump / rule.mad * typical) work[lone++] = height;
        }
        if (lone > fmax(rule.common * count, 8.0)) quantum = fmax(quantum, median(work, lone));
        for (Index k = 0; weighted && k < count; ++k) work[k] = weights[PAD + k];
        usual_weight = weighted ? median(work, count) : 0.0;
    }

    __device__ double explained(Index at, int width, double jump, double factor) const {
        const double whole = typical / rule.mad, floor = 0.05 * typical + 1e-300;
        double around = 0.0;
        for (int k = 0; k < NEAR; ++k)
            around += log(fmax(bend(at - 2 - NEAR + k), floor)) + log(fmax(bend(at + width + k), floor));
        double size = exp(around / (2 * NEAR)) / rule.geometric;
        for (int k = 0; k < width; ++k) size = fmax(size, whole * sqrt(usual_weight / weights[at + k]));
        const double flank = fmax(v[at - 1], v[at + width]) - darkest;
        const double counts = rule.counts * sqrt(quantum) * (sqrt(flank + jump) + sqrt(flank));
        return hypot(fmax(factor * whole, rule.jump * size), counts);
    }

    // Returns the jump of a run that is shaped like a spike and jumps over `least`, or else 0.
    __device__ double abrupt_jump(Index at, int width, double least) const {
        const Index end = at + width;
        const double rise = (v[at] - v[at - 1]) - (v[end] - v[end - 1]);
        if (!(fabs(rise) / 2 > least)) return 0.0;
        const double before = slope_at(at - 2), enter = slope_at(at - 1), leave = slope_at(end - 1), after = slope_at(end);
        const double sign = enter > leave ? 1.0 : -1.0, slope = fabs(before) < fabs(after) ? before : after;
        const double jump = fmin(fmin(sign * (enter - slope), sign * (slope - leave)), sign * rise / 2);
        if (!(jump > least)) return 0.0;
        for (Index inside = at + 1; inside < end - 1; ++inside) {
            const double height = sign * (v[inside] - (v[at - 1] + v[end]) / 2);
            if (!(jump > rule.flat * height && height > rule.flat * jump)) return 0.0;
        }
        const double bent = fabs(sign * (before - slope) + sign * (slope - after));
        const bool beside_spike = fmin(sign * before, -sign * after) < -rule.flat * jump;
        const bool calm = rule.over_bend * fmax(sign * before, -sign * after) < jump;
        double misfit = 0.0;
        for (int side = 0; side < 2; ++side) {
            const double* shares = rule.misfits + ((width - 1) * 2 + side) * 5;
            double error = 0.0;
            for (int k = side; k < side + 5; ++k) error += shares[k - side] * v[(k < 3 ? at : end) - 3 + k];
            misfit = fmax(misfit, fabs(error));
        }
        const bool abrupt = sign * (enter - leave) > rule.over_bend * bent || (beside_spike && calm);
        return abrupt || jump > rule.over_misfit * misfit ? jump : 0.0;
    }
};

// Takes `size` series from `first` on. y and `marks`, which comes all false, are (n, series). `weights`
// is (n, weight_rows), or null. `table` is scratch, (5, n + 2 PAD, size).
extern "C" __global__ void search(const VALUE* y, const double* weights, Index weight_rows, Index n,
                                  Index series, Index first, Index size, Rule rule, double* table,
                                  bool* marks) {
    if (thread_index() >= size) return;
    const Index row = first + thread_index(), part = (n + 2 * PAD) * size;
    double* own = table + thread_index();
    Search s{rule, {own, size}, {own + part, size}, {own + 2 * part, size}, {own + 3 * part, size},
             {own + 4 * part, size}};
    bool found = true;
    for (int pass = 0; pass < 2 && found; ++pass) {
        s.count = 0;
        for (Index point = 0, position = 0; point < n; ++point) {
            if (marks[point * series + row]) continue;
            ++position;
            const double value = y[point * series + row];
            const double weight = weights ? weights[point * weight_rows + (weight_rows > 1 ? row : 0)] : 1.0;
            if (!is_finite(value) || weight <= 0.0) continue;
            s.v[PAD + s.count] = value;
            s.weights[PAD + s.count] = weight;
            s.positions[PAD + s.count] = position;
            s.source[s.count++] = point;
        }
        if (s.count < rule.fewest) return;
        for (int k = 1; k <= PAD; ++k) s.mirror(-k), s.mirror(s.count - 1 + k);
        s.measure_noise(weights != nullptr);
        const double factor = pass ? rule.second_jump : rule.jump, least = factor * (s.typical / rule.mad);
        found = false;
        for (Index at = PAD - WIDEST + 1; at < PAD + s.count; ++at)
            for (int width = 1; width <= WIDEST; ++width) {
                const double jump = s.abrupt_jump(at, width, least);
                if (jump == 0.0 || !(jump > s.explained(at, width, jump, factor))) continue;
                for (Index inside = at - PAD; inside < at - PAD + width; ++inside)
                    if (inside >= 0 && inside < s.count) marks[(Index)s.source[inside] * series + row] = found = true;
            }
    }
}
