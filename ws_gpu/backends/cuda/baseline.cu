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

struct State {
    Head<double> head;
    Residuals sums;
    double size, moved, before;
    Index last_turn;  // 0 while the outcome is GOING
    Outcome outcome;
};

// Two passes.
__device__ inline void solve_round(const Batch& batch, const Column<double>& table, double lam, Clock& clock,
                                   Head<double>& head, Residuals& sums) {
    const Pass down = clock.next(), up = clock.next();
    double step[D], factor[SLOTS];
    if (down.opens) head = {}, sums = {};
    BACKWARD(point, down, batch.n) {
        const double gain = table(point, GAIN);
        load_step(batch.steps, point, step);
        factorise(head, step, gain * gain * table(point, SHARE), lam, factor);
        UNROLL for (int slot = 0; slot < D; ++slot) table(point, slot) = factor[slot];
        table(point, AIM) = head.target[LAST];
        carry(factor, step, table(point, VALUE_AT), head.target);
    }
    if (down.closes) start(head, head.target);
    FORWARD(point, up) {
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
}

// Sets the shares, and adds up the squares of their changes and of the old ones.
__device__ inline void reweight(const Scheme& scheme, const Column<double>& table, const Pass& pass,
                                const Residuals& sums, Index turn, double& moved, double& before) {
    const double mean = sums.total / fmax(sums.below, 1.0);
    const double spread = sqrt(fmax((sums.squares - mean * sums.total) / fmax(sums.below - 1.0, 1.0), TINY<double>));
    const bool airpls = scheme.method == AIRPLS;
    const double slope = airpls ? fmin((double)turn, scheme.rounds - 1.0) / (sums.total - TINY<double>) : 2.0 / spread;
    const double shift = airpls ? 0.0 : 2.0 * mean / spread - 4.0;
    if (pass.opens) moved = before = 0.0;
    FORWARD(point, pass) {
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
}

// For a grid of one, in two passes and three for each round. out: (n, series); outcomes: (series)
extern "C" __global__ void iterate(Batch batch, Run run, Scheme scheme, VALUE* out, double* outcomes) {
    if (thread_index() >= run.size) return;
    System<0> system(batch, run, thread_index());
    const Column<double> table{run.table + thread_index(), run.size, ROW};
    State state = resumed<State>(run);
    auto& [head, sums, size, moved, before, last_turn, outcome] = state;
    Clock clock{run.begin, run.end, batch.n};
    const Pass loading = clock.next();
    FORWARD(point, loading) {
        system.observe(point);
        table(point, VALUE_AT) = system.weight > 0.0 ? system.value : 0.0;
        table(point, GAIN) = sqrt(system.weight);
        table(point, SHARE) = system.weight > 0.0;
        size += table(point, GAIN) * fabs(table(point, VALUE_AT) + system.centre * system.gain);
    }
    for (Index turn = 1; turn <= (last_turn ? last_turn : scheme.rounds); ++turn) {
        solve_round(batch, table, system.lam, clock, head, sums);
        const Pass pass = clock.next();
        if (pass.first < pass.stop) reweight(scheme, table, pass, sums, turn, moved, before);
        if (!pass.closes) continue;
        const double progress = scheme.method == AIRPLS ? -sums.total / size : sqrt(moved / before);
        outcome = progress < scheme.tolerance ? CONVERGED : turn < scheme.rounds ? GOING : FAILED;
        if (scheme.method != ASLS && sums.below < 2.0) outcome = FAILED;
        if (sums.largest < scheme.exact) outcome = CONVERGED;
        if (outcome != GOING) last_turn = turn;
    }
    outcomes[system.series] = outcome;
    const double scale = 1.0 / system.gain;
    const Pass storing = clock.next();
    FORWARD(point, storing)
        out[point * batch.series + system.series] = (VALUE)fma(table(point, BASELINE), scale, system.centre);
    park(run, state);
}
