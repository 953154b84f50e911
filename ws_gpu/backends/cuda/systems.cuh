// The systems (W + lambda D'D) z = W y of a batch, one thread to a system. They are its (lambda, series)
// pairs, series fastest, and a launch takes any run of them. Every array has the point as its slowest
// index, so that a warp's accesses coalesce.

#include "common.cuh"
#include "recurrence.cuh"

// What all systems of a batch are made from.
struct Batch {
    const VALUE* y;          // (n, series)
    const double* weights;   // (n, weight_rows); null for weights of 1
    Index weight_rows;       // 1 or series
    const double* steps;     // (n, ORDER); null if EVEN
    const double* observed;  // (series) each, from the Survey
    const double* unit;
    const double* centre;
    const double* scale;
    const double* lams;  // each series' grid, `lam_stride` apart
    Index lam_stride;
    const double* profile;  // (n, series), the Stack's; may be null
    const double* common;  // (3 + n SLOTS + ORDER^2, grid) from `tabulate`, or null
    Index n;
    Index series;
    Index grid;
};

// The systems of one launch, and its shift.
//
// A system's work is a number of passes over its points, in order. On a long series that would
// outlast the two seconds that Windows allows a launch. So the steps of all passes are numbered
// through, a launch does those from `begin` to `end`, and a thread parks its state for the next.
struct Run {
    Index first;
    Index size;
    double* table;  // scratch, (n, slots, size)
    Index begin;
    Index end;
    double* parked;  // (size, PARKED); null if one launch does all
};

constexpr int PARKED = 2 * D * D + 3 * D + 24;

template <class State>
__device__ inline State resumed(const Run& run) {
    static_assert(sizeof(State) <= PARKED * sizeof(double));
    return run.begin > 0 ? *(State*)(run.parked + thread_index() * PARKED) : State{};
}

template <class State>
__device__ inline void park(const Run& run, const State& state) {
    if (run.parked) *(State*)(run.parked + thread_index() * PARKED) = state;
}

// This launch's steps of one pass, and whether they include its first and its last.
struct Pass {
    Index first, stop;
    bool opens, closes;
};

// Hands out the passes. Each launch asks for all of them, and most may be empty.
struct Clock {
    Index begin, end, n;

    __device__ Pass next() {
        const Index first = begin < 0 ? 0 : begin < n ? begin : n, stop = end < 0 ? 0 : end < n ? end : n;
        begin -= n, end -= n;
        return {first, stop, first == 0 && stop > 0, first < n && stop == n};
    }
};

#define FORWARD(point, pass) for (Index point = (pass).first; point < (pass).stop; ++point)
#define BACKWARD(point, pass, n) for (Index point = (n) - 1 - (pass).first; point >= (n) - (pass).stop; --point)

// Rows of numbers that lie `stride` apart, `width` to a point.
template <class T>
struct Column {
    T* first;
    Index stride;
    int width;
    __device__ T& operator()(Index point, int slot) const { return first[(point * width + slot) * stride]; }
};

template <class T>
__device__ inline void load_step(const double* steps, Index point, T* step) {
    UNROLL for (int k = 0; k < D; ++k) step[k] = EVEN ? T(1) : (T)steps[point * D + k];
}

__device__ inline Index within(Index point, Index n) { return point < n ? point : n - 1; }

// Between the two passes each point keeps `KEPT` slots of its factor, and then its aim.
template <int KEPT>
struct System {
    const Batch batch;
    const Index series, column;
    double centre, gain, per_unit, lam;
    bool shared;  // its factors are in `common`
    Column<double> own, factors;
    double step[D], factor[SLOTS], value, weight;

    __device__ System(const Batch& batch, const Run& run, Index index)
        : batch(batch), series((run.first + index) % batch.series), column((run.first + index) / batch.series) {
        centre = batch.centre[series];
        gain = 1.0 / batch.scale[series];
        per_unit = 1.0 / batch.unit[series];
        lam = batch.lams[series * batch.lam_stride + column];
        double* common = const_cast<double*>(batch.common);
        shared = common && common[column] == lam && common[batch.grid + column] == batch.observed[series]
                 && common[2 * batch.grid + column] == batch.unit[series];
        own = {run.table + index, run.size, KEPT + 1};
        factors = shared ? Column<double>{common + 3 * batch.grid + column, batch.grid, SLOTS} : own;
    }

    __device__ void observe(Index point) {
        const Index at = batch.weight_rows > 1 ? point * batch.series + series : point;
        value = (batch.y[point * batch.series + series] - centre) * gain;
        weight = !is_finite(value) ? 0.0 : batch.weights ? batch.weights[at] * per_unit : per_unit;
        value = is_finite(value) ? value : 0.0;
    }

    // Returns lambda for the difference that starts at `point`.
    __device__ double lam_at(Index point) const {
        if (!batch.profile) return lam;
        const double* own = batch.profile + series;
        const Index left = within(point + D / 2, batch.n), right = within(point + (D + 1) / 2, batch.n);
        return lam * ((own[left * batch.series] + own[right * batch.series]) * 0.5);
    }

    // Goes backward, and leaves the first state in the head's target. That state starts with z.
    __device__ void descend(const Pass& pass, Head<double>& head) {
        BACKWARD(point, pass, batch.n) {
            observe(point);
            load_step(batch.steps, point, step);
            if (shared) {
                UNROLL for (int slot = D + 1; slot < SLOTS; ++slot)
                    factor[slot] = factors(point, slot);
            } else {
                factorise(head, step, weight, lam_at(point), factor);
                UNROLL for (int slot = 0; slot < KEPT; ++slot) own(point, slot) = factor[slot];
            }
            own(point, KEPT) = head.target[LAST];
            carry(factor, step, value, head.target);
        }
        if (!pass.closes) return;
        if (shared) {
            UNROLL for (int k = 0; k < D; ++k)
                UNROLL for (int j = 0; j < k; ++j) head.lower[k][j] = factors(batch.n, k * D + j);
        }
        start(head, head.target);
    }

    // Moves on from `point` and returns Dz there.
    __device__ double ascend(Index point, Head<double>& head) {
        load_step(batch.steps, point, step);
        UNROLL for (int slot = 0; slot < KEPT; ++slot) factor[slot] = factors(point, slot);
        return advance(factor, step, own(point, KEPT), head.target);
    }
};
