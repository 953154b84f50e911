// Iterates a baseline, one thread to a series. backends/reweighting.py has the equations.

#include "systems.cuh"

enum Method { ARPLS, ASLS, AIRPLS };
enum Outcome { GOING, CONVERGED, FAILED };

// The record of this name in backends/reweighting.py.
struct Scheme {
    Index method;
    Index rounds;
    double tolerance;
    double asymmetry;
    double exact;
};

// A point's row of the table holds the first D slots of its factor, and then these.
enum Slot { AIM = D, VALUE_AT, GAIN, SHARE, BASELINE, ROW };

struct Residuals {
    double below, total, squares, largest;
};

__device__ inline Residuals solve_round(const Batch& batch, const Column& table, double lam) {
    Head head = {};
    double step[D], factor[SLOTS];
    for (Index point = batch.n - 1; point >= 0; --point) {
        const double gain = table(point, GAIN);
        load_step(batch.steps, point, step);
        factorise(head, step, gain * gain * table(point, SHARE), lam, factor);
        UNROLL for (int slot = 0; slot < D; ++slot) table(point, slot) = factor[slot];
        table(point, AIM) = head.target[LAST];
        carry(factor, step, table(point, VALUE_AT), head.target);
    }
    start(head, head.target);
    Residuals sums = {};
    for (Index point = 0; point < batch.n; ++point) {
        table(point, BASELINE) = head.target[0];
        const double residual = table(point, GAIN) * (table(point, VALUE_AT) - head.target[0]);
        const double low = fmin(residual, 0.0);
        sums.below += low < 0.0;
        sums.total += low;
        sums.squares = fma(low, low, sums.squares);
        sums.largest = fmax(sums.largest, fabs(residual));
        load_step(batch.steps, point, step);
        UNROLL for (int slot = 0; slot < D; ++slot) factor[slot] = table(point, slot);
        advance(factor, step, table(point, AIM), head.target);
    }
    return sums;
}

// Sets the shares, and returns their relative change.
__device__ inline double reweight(const Scheme& scheme, const Column& table, Index n,
                                  const Residuals& sums, Index turn) {
    const double mean = sums.total / fmax(sums.below, 1.0);
    const double spread = sqrt(fmax((sums.squares - mean * sums.total) / fmax(sums.below - 1.0, 1.0), TINY));
    const bool airpls = scheme.method == AIRPLS;
    const double slope = airpls ? fmin((double)turn, scheme.rounds - 1.0) / (sums.total - TINY) : 2.0 / spread;
    const double shift = airpls ? 0.0 : 2.0 * mean / spread - 4.0;
    double moved = 0.0, before = 0.0;
    for (Index point = 0; point < n; ++point) {
        const double gain = table(point, GAIN), old = table(point, SHARE);
        const double residual = gain * (table(point, VALUE_AT) - table(point, BASELINE));
        double share = residual > 0.0 ? scheme.asymmetry : 1.0 - scheme.asymmetry;
        if (scheme.method != ASLS) {
            const double power = exp(fmin(fmax(slope * residual + shift, -50.0), 50.0));
            share = !airpls ? 1.0 / (1.0 + power) : residual < 0.0 ? power : 0.0;
        }
        table(point, SHARE) = share = gain > 0.0 ? share : 0.0;
        moved = fma(share - old, share - old, moved);
        before = fma(old, old, before);
    }
    return sqrt(moved / before);
}

// For a grid of one. out: (n, series); outcomes: (series)
extern "C" __global__ void iterate(Batch batch, Run run, Scheme scheme, VALUE* out, double* outcomes) {
    if (thread_index() >= run.size) return;
    System<0> system(batch, run, thread_index());
    const Column table{run.table + thread_index(), run.size, ROW};
    double size = 0.0;
    for (Index point = 0; point < batch.n; ++point) {
        system.observe(point);
        table(point, VALUE_AT) = system.weight > 0.0 ? system.value : 0.0;
        table(point, GAIN) = sqrt(system.weight);
        table(point, SHARE) = system.weight > 0.0;
        size += table(point, GAIN) * fabs(table(point, VALUE_AT) + system.centre * system.gain);
    }
    Outcome state = GOING;
    for (Index turn = 1; state == GOING; ++turn) {
        const Residuals sums = solve_round(batch, table, system.lam);
        const double change = reweight(scheme, table, batch.n, sums, turn);
        const double progress = scheme.method == AIRPLS ? -sums.total / size : change;
        state = progress < scheme.tolerance ? CONVERGED : turn < scheme.rounds ? GOING : FAILED;
        if (scheme.method != ASLS && sums.below < 2.0) state = FAILED;
        if (sums.largest < scheme.exact) state = CONVERGED;
    }
    outcomes[system.series] = state;
    const double scale = 1.0 / system.gain;
    for (Index point = 0; point < batch.n; ++point)
        out[point * batch.series + system.series] = (VALUE)fma(table(point, BASELINE), scale, system.centre);
}
