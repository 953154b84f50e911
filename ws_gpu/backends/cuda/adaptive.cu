// Finds a profile of lambda, one thread to a series. stages/adaptive.py has the equations, and
// backends/cpu/adaptive.py the same loops under the same names.
//
// It works in REAL. In float it gives up on the series that `Limits` describes, and marks them.

#include "systems.cuh"

// The record of this name in stages/adaptive.py.
struct Tuning {
    double first_tolerance;
    double last_tolerance;
    double probe;
    double white;
    Index rounds;
    double window;
    double level_window;
    double level_clip;
    Index level_passes;
    double least_level;
    Index colour_passes;
    double absorbed;
    double wiggle;
    double most_correlation;
    double most_damping;
    double least_power;
    double most_power;
    double roll_off;
    double least_step;
    double most_step;
};

// What float needs of a series; backends/cuda/adaptive.py has the reasons.
struct Limits {
    double rounding;
    double least_weight;
    double least_lam;
    double most_lam;
};

constexpr bool SINGLE = sizeof(REAL) == sizeof(float);
constexpr REAL ZERO = 0, ONE = 1, HALF = 0.5, SPECK = TINY<REAL>;

// A point's row of the table holds its factor, and then these.
enum Slot { VALUE_AT = SLOTS, WEIGHT, GAIN, LAM, FREEDOM, RESIDUAL, AIM, EXCESS, KEPT, ROW };
constexpr int POOLED_FREEDOM = AIM, POOLED_EXCESS = RESIDUAL;
constexpr int SIZE = RESIDUAL, SPARE = FREEDOM, TOTAL = KEPT, LEVEL = EXCESS, LEFT = AIM;

struct Moments {
    REAL square, first, second, edof, first_edof, second_edof;
};

struct Noise {
    REAL power, roll_off;
};

__device__ inline Noise noise_power(const Tuning& rule, const Moments& sums, double count) {
    double power = sums.square / count, colour = 1.0;
    for (Index pass = 0; pass < rule.colour_passes; ++pass) {
        const double absorbed = power * rule.absorbed, total = sums.square + absorbed * sums.edof + TINY<double>;
        double first = fmin(fmax((sums.first + absorbed * sums.first_edof) / total, 0.0), 0.95);
        const double second = (sums.second + absorbed * sums.second_edof) / total;
        const double partial = fmin(fmax((second - first * first) / (1.0 - first * first), -rule.most_damping), 0.0);
        first = fmin(first, rule.most_correlation);
        colour = (1.0 + first) * (1.0 + partial) / ((1.0 - first) * (1.0 - partial));
        power = total / count * colour;
    }
    power = fmin(fmax(power, rule.least_power * rule.white), rule.most_power * rule.white);
    return {(REAL)power, (REAL)(fmax(colour * colour - 1.0, 0.0) * rule.roll_off)};
}

// All that lasts from one step to the next.
struct State {
    Head<REAL> head;
    REAL spread[D][D], recent[D + 1];
    REAL running[4];  // what the pass under way carries along
    Moments sums;
    Noise noise;
    REAL first_power;
    bool given_up;
};

struct Adapter : State {
    const Tuning rule;
    const Limits limits;
    const Column<REAL> table;
    const double* steps;
    const Index n;
    Clock clock;
    REAL step[D], factor[SLOTS];

    // Returns the next pass, whose running sums start from zero.
    __device__ Pass next() {
        const Pass pass = clock.next();
        if (pass.opens)
            UNROLL for (int k = 0; k < 4; ++k) running[k] = ZERO;
        return SINGLE && given_up ? Pass{} : pass;
    }

    __device__ REAL lam_at(Index point) const {
        return (table(within(point + D / 2, n), LAM) + table(within(point + (D + 1) / 2, n), LAM)) * HALF;
    }

    __device__ void load_factor(Index point, int begin, int end) {
        load_step(steps, point, step);
        UNROLL for (int slot = 0; slot < SLOTS; ++slot)
            if (slot >= begin && slot < end) factor[slot] = table(point, slot);
    }

    __device__ void load(System<0>& system) {
        const Pass pass = next();
        FORWARD(point, pass) {
            system.observe(point);
            const VALUE stored = system.batch.y[point * system.batch.series + system.series];
            const bool is_coarse = (VALUE)(float)stored == stored && system.weight >= limits.least_weight;
            if (SINGLE && is_positive(system.weight) && !is_coarse) given_up = true;
            table(point, VALUE_AT) = is_positive(system.weight) ? system.value : 0.0;
            table(point, GAIN) = sqrt(table(point, WEIGHT) = system.weight);
            table(point, LAM) = rule.probe;
        }
    }

    // Two passes.
    __device__ void fit(Index turn, double count) {
        const bool probing = turn < 0;
        const Pass down = next();
        if (down.opens) head = {};
        BACKWARD(point, down, n) {
            load_step(steps, point, step);
            factorise(head, step, table(point, WEIGHT), lam_at(point), factor);
            UNROLL for (int slot = 0; slot < SLOTS; ++slot) table(point, slot) = factor[slot];
            table(point, AIM) = head.target[LAST];
            carry(factor, step, table(point, VALUE_AT), head.target);
        }
        const Pass up = next();
        if (up.opens) {
            UNROLL for (int k = 0; k <= D; ++k) recent[k] = ZERO;
            UNROLL for (int k = 0; k < D * D; ++k) spread[k / D][k % D] = ZERO;
            start(head, head.target);
            start_spread(head, spread);
            sums = {};
        }
        REAL &previous = running[0], &before = running[1];
        const REAL fading = rule.wiggle;
        FORWARD(point, up) {
            const REAL weight = table(point, WEIGHT);
            const REAL residual = weight > ZERO ? table(point, VALUE_AT) - head.target[0] : ZERO;
            const REAL x = residual * table(point, GAIN), aim = table(point, AIM);
            load_factor(point, 0, D + 1);
            UNROLL for (int k = D; k > 0; --k) recent[k] = recent[k - 1];
            recent[0] = fmax(freedom(factor, step, lam_at(point), spread), ZERO);
            const REAL spent = (recent[D / 2] + recent[(D + 1) / 2]) * HALF, wiggle = spent * spent * fading;
            table(point, RESIDUAL) = residual;
            table(point, FREEDOM) = probing ? weight * spread[0][0] : spent;
            sums.square = fma(x, x, sums.square);
            sums.first = fma(x, previous, sums.first);
            sums.second = fma(x, before, sums.second);
            sums.edof += spent;
            sums.first_edof = fma(spent, fmax(ONE - wiggle, ZERO), sums.first_edof);
            sums.second_edof = fma(spent, fmax(ONE - 4 * wiggle, ZERO), sums.second_edof);
            if (weight > ZERO) before = previous, previous = x;
            advance(factor, step, aim, head.target);
            advance_spread(factor, step, spread);
        }
        if (!up.closes) return;
        noise = noise_power(rule, sums, count);
        if (turn <= 0) first_power = noise.power;
        noise.power = fmin(noise.power, first_power);
        if (SINGLE && !is_finite(sums.square + sums.edof + spread[0][0])) given_up = true;
    }

    // Four passes, and two for each of the rule's. It leaves every point with `lam`.
    __device__ void measure_level(REAL lam) {
        const REAL half = 2 * rule.level_window / (1 + 2 * rule.level_window), kept = half * half;
        const REAL clip = rule.level_clip, least = rule.least_level;
        REAL& sum = running[0];
        Pass pass = next();
        FORWARD(point, pass) {
            const REAL gain = table(point, GAIN);
            table(point, SIZE) = fabs(table(point, RESIDUAL)) * gain;
            table(point, SPARE) = gain > ZERO ? fmax(ONE - table(point, FREEDOM), ZERO) : ZERO;
            table(point, LEVEL) = 1 / SPECK;
        }
        for (Index turn = -1; turn < rule.level_passes; ++turn) {
            const int slot = turn >= 0 ? LEVEL : TOTAL;
            pass = next();
            FORWARD(point, pass) {
                REAL value = table(point, SPARE);
                if (turn >= 0) value = fmin(table(point, SIZE), clip * table(point, LEVEL) * value);
                table(point, slot) = value;
                table(point, LEFT) = sum;
                sum = (sum + value) * kept;
            }
            pass = next();
            BACKWARD(point, pass, n) {
                sum += table(point, slot);
                const REAL pooled = sum + table(point, LEFT);
                table(point, slot) = turn >= 0 ? pooled / table(point, TOTAL) : pooled + SPECK;
                sum *= kept;
            }
        }
        pass = next();
        FORWARD(point, pass) {
            table(point, GAIN) /= fmax(table(point, LEVEL), least);
            table(point, LAM) = lam;
        }
    }

    // Two passes.
    __device__ void measure_bias() {
        const Pass down = next();
        if (down.opens)
            UNROLL for (int k = 0; k < D; ++k) head.target[k] = ZERO;
        BACKWARD(point, down, n) {
            const REAL residual = table(point, RESIDUAL);
            load_factor(point, D + 1, SLOTS);
            table(point, AIM) = head.target[LAST];
            carry(factor, step, residual, head.target);
        }
        if (down.closes) start(head, head.target);
        const Pass up = next();
        const REAL window = 2 * rule.window;
        REAL &freedoms = running[0], &excesses = running[1];
        FORWARD(point, up) {
            const REAL spent = table(point, FREEDOM), bias = head.target[0] * table(point, GAIN);
            const REAL found = bias * bias * fma(noise.roll_off, fmin(spent * spent, HALF), ONE);
            const REAL kept = window / (spent + window);
            load_factor(point, 0, D);
            advance(factor, step, table(point, AIM), head.target);
            table(point, EXCESS) = found;
            table(point, KEPT) = kept;
            freedoms = (table(point, POOLED_FREEDOM) = fma(freedoms, kept, spent)) * kept;
            excesses = (table(point, POOLED_EXCESS) = fma(excesses, kept, found)) * kept;
        }
    }

    __device__ void pool_from_right() {
        const Pass pass = next();
        BACKWARD(point, pass, n) {
            const REAL kept = table(point, KEPT), own[2] = {table(point, FREEDOM), table(point, EXCESS)};
            const REAL left[2] = {table(point, POOLED_FREEDOM), table(point, POOLED_EXCESS)};
            UNROLL for (int k = 0; k < 2; ++k) {
                const REAL once = running[k] * kept, twice = running[2 + k] * kept, whole = left[k] + once;
                table(point, k ? EXCESS : FREEDOM) = whole;
                table(point, k ? POOLED_EXCESS : POOLED_FREEDOM) = twice;
                running[k] = (once + own[k]) * kept;
                running[2 + k] = (twice + whole) * kept;
            }
        }
    }

    __device__ void move(REAL tolerated, REAL highest) {
        const Pass pass = next();
        const REAL least = rule.least_step, most = rule.most_step, lowest = limits.least_lam;
        REAL &freedoms = running[0], &excesses = running[1];
        FORWARD(point, pass) {
            const REAL kept = table(point, KEPT);
            freedoms = fma(freedoms, kept, table(point, FREEDOM));
            excesses = fma(excesses, kept, table(point, EXCESS));
            REAL ratio = tolerated * (freedoms + table(point, POOLED_FREEDOM));
            ratio /= excesses + table(point, POOLED_EXCESS) + SPECK;
            ratio = fmin(fmax(ratio, least), most);
            const REAL root = sqrt(ratio), fall = rsqrt(root);  // ratio^(-1/4)
            const REAL lam = fmin(table(point, LAM) * (ratio * fmax(root * fall, fall)), highest);
            if (SINGLE && lam < lowest) given_up = true;
            table(point, LAM) = lam;
            freedoms *= kept;
            excesses *= kept;
        }
    }
};

// For a grid of one; `passes` in adaptive.py counts its passes. out: (n, series); given_up: (series)
extern "C" __global__ void adapt(Batch batch, Run run, Tuning rule, Limits limits, double stiffest, double* out,
                                 bool* given_up) {
    if (thread_index() >= run.size) return;
    System<0> system(batch, run, thread_index());
    const Column<REAL> table{(REAL*)run.table + thread_index(), run.size, ROW};
    Adapter adapter{resumed<State>(run), rule, limits, table, batch.steps, batch.n, {run.begin, run.end, batch.n}};
    const double count = batch.observed[system.series];
    if (SINGLE && !(system.lam >= limits.least_lam && system.lam <= limits.most_lam)) adapter.given_up = true;
    adapter.load(system);
    for (Index turn = -1; turn < rule.rounds; ++turn) {
        adapter.fit(turn, count);
        if (turn < 0) {
            adapter.measure_level(system.lam);
            continue;
        }
        const double rise = (rule.last_tolerance - rule.first_tolerance) * turn / (rule.rounds - 1);
        adapter.measure_bias();
        adapter.pool_from_right();
        adapter.move((rule.first_tolerance + rise) * adapter.noise.power, fmax(system.lam, stiffest));
    }
    const Pass pass = adapter.next();
    const double per_lam = 1.0 / system.lam;
    FORWARD(point, pass) {
        out[point * batch.series + system.series] = table(point, LAM) * per_lam;
        if (!SINGLE) continue;
        const float reach = fmaxf(fminf(3 * exp2f(__log2f(table(point, LAM)) / (2 * D)), batch.n), 64);
        if ((float)limits.rounding * reach * sqrtf(reach) * table(point, GAIN) > 1) adapter.given_up = true;
    }
    given_up[system.series] = adapter.given_up && count >= D;
    park<State>(run, adapter);
}
