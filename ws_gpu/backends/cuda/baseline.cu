// Iterates a baseline, in REAL, one thread to a series. stages/baseline.py has the equations.

#include "systems.cuh"

enum Method { ARPLS, ASLS, AIRPLS };
enum Outcome { GOING, CONVERGED, FAILED };

// The record of this name in stages/baseline.py.
struct Scheme {
    Index method;
    Index rounds;
    double tolerance;
    double asymmetry;
    double exact;
};

// A point's row of the table holds the first D slots of its factor, and then these.
enum Slot { AIM = D, VALUE_AT, GAIN, SHARE, BASELINE, ROW };

constexpr REAL ZERO = 0, ONE = 1;

struct Residuals {
    REAL below, total, squares, largest, motion;
};

struct State {
    Head<REAL> head;
    Residuals sums;
    REAL size, moved, before;
    Index last_turn;  // 0 while the outcome is GOING
    Outcome outcome;
};

// Two passes.
__device__ inline void solve_round(const Batch& batch, const Column<REAL>& table, REAL lam, Clock& clock,
                                   Head<REAL>& head, Residuals& sums) {
    const Pass down = clock.next(), up = clock.next();
    REAL step[D], factor[SLOTS];
    if (down.opens) head = {}, sums = {};
    BACKWARD(point, down, batch.n) {
        const REAL gain = table(point, GAIN);
        load_step(batch.steps, point, step);
        factorise(head, step, gain * gain * table(point, SHARE), lam, factor);
        UNROLL for (int slot = 0; slot < D; ++slot) table(point, slot) = factor[slot];
        table(point, AIM) = head.target[LAST];
        carry(factor, step, table(point, VALUE_AT), head.target);
    }
    if (down.closes) start(head, head.target);
    FORWARD(point, up) {
        sums.motion = fmax(sums.motion, fabs(head.target[0] - table(point, BASELINE)));
        table(point, BASELINE) = head.target[0];
        const REAL residual = table(point, GAIN) * (table(point, VALUE_AT) - head.target[0]);
        const REAL low = fmin(residual, ZERO);
        sums.below += low < ZERO;
        sums.total += low;
        sums.squares = fma(low, low, sums.squares);
        sums.largest = fmax(sums.largest, fabs(residual));
        load_step(batch.steps, point, step);
        UNROLL for (int slot = 0; slot < D; ++slot) factor[slot] = table(point, slot);
        advance(factor, step, table(point, AIM), head.target);
    }
}

// Sets the shares, and adds up the squares of their changes and of the old ones.
__device__ inline void reweight(const Scheme& scheme, const Column<REAL>& table, const Pass& pass,
                                const Residuals& sums, Index turn, REAL& moved, REAL& before) {
    const REAL mean = sums.total / fmax(sums.below, ONE);
    const REAL spread = sqrt(fmax((sums.squares - mean * sums.total) / fmax(sums.below - ONE, ONE), TINY<REAL>));
    const bool airpls = scheme.method == AIRPLS;
    const REAL slope = airpls ? fmin((REAL)turn, (REAL)(scheme.rounds - 1)) / (sums.total - TINY<REAL>) : REAL(2) / spread;
    const REAL shift = airpls ? ZERO : REAL(2) * mean / spread - REAL(4);
    const REAL asymmetry = scheme.asymmetry;
    if (pass.opens) moved = before = ZERO;
    FORWARD(point, pass) {
        const REAL gain = table(point, GAIN), old = table(point, SHARE);
        const REAL residual = gain * (table(point, VALUE_AT) - table(point, BASELINE));
        REAL share = residual > ZERO ? asymmetry : ONE - asymmetry;
        if (scheme.method != ASLS) {
            const REAL power = exp(fmin(fmax(slope * residual + shift, -REAL(50)), REAL(50)));
            share = !airpls ? inverse_of(ONE + power) : residual < ZERO ? power : ZERO;
        }
        table(point, SHARE) = share = gain > ZERO ? share : ZERO;
        moved = fma(share - old, share - old, moved);
        before = fma(old, old, before);
    }
}

// For a grid of one, in two passes and three for each round. out: (n, series); ends: (2, series),
// the outcome and the motion.
extern "C" __global__ void iterate(Batch batch, Run run, Scheme scheme, VALUE* out, double* ends) {
    if (thread_index() >= run.size) return;
    System<0> system(batch, run, thread_index());
    const Column<REAL> table{(REAL*)run.table + thread_index(), run.size, ROW};
    State state = resumed<State>(run);
    auto& [head, sums, size, moved, before, last_turn, outcome] = state;
    Clock clock{run.begin, run.end, batch.n};
    const Pass loading = clock.next();
    FORWARD(point, loading) {
        system.observe(point);
        table(point, VALUE_AT) = system.weight > 0.0 ? system.value : 0.0;
        table(point, GAIN) = sqrt((REAL)system.weight);
        table(point, BASELINE) = ZERO;
        table(point, SHARE) = system.weight > 0.0;
        size += table(point, GAIN) * fabs(table(point, VALUE_AT) + (REAL)(system.centre * system.gain));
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
    ends[system.series] = outcome, ends[batch.series + system.series] = sums.motion;
    const double scale = 1.0 / system.gain;
    const Pass storing = clock.next();
    FORWARD(point, storing)
        out[point * batch.series + system.series] = (VALUE)fma((double)table(point, BASELINE), scale, system.centre);
    park(run, state);
}
