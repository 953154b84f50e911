// Finds a profile of lambda, one thread to a series. backends/adaptation.py has the equations, and
// backends/cpu/adaptive.py the same loops under the same names.

#include "systems.cuh"

// The record of this name in backends/adaptation.py.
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

// A point's row of the table holds its factor, and then these.
enum Slot { VALUE_AT = SLOTS, WEIGHT, GAIN, LAM, FREEDOM, RESIDUAL, AIM, EXCESS, KEPT, ROW };
constexpr int POOLED_FREEDOM = AIM, POOLED_EXCESS = RESIDUAL;
constexpr int SIZE = RESIDUAL, SPARE = FREEDOM, TOTAL = KEPT, LEVEL = EXCESS, LEFT = AIM;

struct Moments {
    double square, first, second, edof, first_edof, second_edof;
};

struct Noise {
    double power, roll_off;
};

__device__ inline Noise noise_power(const Tuning& rule, const Moments& sums, double count) {
    double power = sums.square / count, colour = 1.0;
    for (Index pass = 0; pass < rule.colour_passes; ++pass) {
        const double absorbed = power * rule.absorbed, total = sums.square + absorbed * sums.edof + TINY;
        double first = fmin(fmax((sums.first + absorbed * sums.first_edof) / total, 0.0), 0.95);
        const double second = (sums.second + absorbed * sums.second_edof) / total;
        const double partial = fmin(fmax((second - first * first) / (1.0 - first * first), -rule.most_damping), 0.0);
        first = fmin(first, rule.most_correlation);
        colour = (1.0 + first) * (1.0 + partial) / ((1.0 - first) * (1.0 - partial));
        power = total / count * colour;
    }
    power = fmin(fmax(power, rule.least_power * rule.white), rule.most_power * rule.white);
    return {power, fmax(colour * colour - 1.0, 0.0) * rule.roll_off};
}

struct Adapter {
    const Tuning rule;
    const Column table;
    const double* steps;
    const Index n;
    Head head = {};
    double step[D], factor[SLOTS];

    __device__ double lam_at(Index point) const {
        return (table(within(point + D / 2, n), LAM) + table(within(point + (D + 1) / 2, n), LAM)) * 0.5;
    }

    __device__ void load_factor(Index point, int begin, int end) {
        load_step(steps, point, step);
        UNROLL for (int slot = 0; slot < SLOTS; ++slot)
            if (slot >= begin && slot < end) factor[slot] = table(point, slot);
    }

    __device__ Moments fit(bool probing) {
        head = {};
        for (Index point = n - 1; point >= 0; --point) {
            load_step(steps, point, step);
            factorise(head, step, table(point, WEIGHT), lam_at(point), factor);
            UNROLL for (int slot = 0; slot < SLOTS; ++slot) table(point, slot) = factor[slot];
            table(point, AIM) = head.target[LAST];
            carry(factor, step, table(point, VALUE_AT), head.target);
        }
        start(head, head.target);
        double spread[D][D] = {}, recent[D + 1] = {}, previous = 0.0, before = 0.0;
        start_spread(head, spread);
        Moments sums = {};
        for (Index point = 0; point < n; ++point) {
            const double weight = table(point, WEIGHT);
            const double residual = weight > 0.0 ? table(point, VALUE_AT) - head.target[0] : 0.0;
            const double x = residual * table(point, GAIN);
            load_factor(point, 0, D + 1);
            UNROLL for (int k = D; k > 0; --k) recent[k] = recent[k - 1];
            recent[0] = fmax(freedom(factor, step, lam_at(point), spread), 0.0);
            const double spent = (recent[D / 2] + recent[(D + 1) / 2]) * 0.5, wiggle = spent * spent * rule.wiggle;
            table(point, RESIDUAL) = residual;
            table(point, FREEDOM) = probing ? weight * spread[0][0] : spent;
            sums.square += x * x;
            sums.first += x * previous;
            sums.second += x * before;
            sums.edof += spent;
            sums.first_edof += spent * fmax(1.0 - wiggle, 0.0);
            sums.second_edof += spent * fmax(1.0 - 4.0 * wiggle, 0.0);
            if (weight > 0.0) before = previous, previous = x;
            advance(factor, step, table(point, AIM), head.target);
            advance_spread(factor, step, spread);
        }
        return sums;
    }

    __device__ void measure_level() {
        const double half = 2 * rule.level_window / (1 + 2 * rule.level_window), kept = half * half;
        for (Index point = 0; point < n; ++point) {
            const double gain = table(point, GAIN);
            table(point, SIZE) = fabs(table(point, RESIDUAL)) * gain;
            table(point, SPARE) = gain > 0.0 ? fmax(1.0 - table(point, FREEDOM), 0.0) : 0.0;
            table(point, LEVEL) = 1 / TINY;
        }
        for (Index turn = -1; turn < rule.level_passes; ++turn) {
            const int slot = turn >= 0 ? LEVEL : TOTAL;
            double running = 0.0;
            for (Index point = 0; point < n; ++point) {
                double value = table(point, SPARE);
                if (turn >= 0) value = fmin(table(point, SIZE), rule.level_clip * table(point, LEVEL) * value);
                table(point, slot) = value;
                table(point, LEFT) = running;
                running = (running + value) * kept;
            }
            running = 0.0;
            for (Index point = n - 1; point >= 0; --point) {
                running += table(point, slot);
                const double pooled = running + table(point, LEFT);
                table(point, slot) = turn >= 0 ? pooled / table(point, TOTAL) : pooled + TINY;
                running *= kept;
            }
        }
        for (Index point = 0; point < n; ++point) table(point, GAIN) /= fmax(table(point, LEVEL), rule.least_level);
    }

    __device__ void measure_bias(double roll_off) {
        UNROLL for (int k = 0; k < D; ++k) head.target[k] = 0.0;
        for (Index point = n - 1; point >= 0; --point) {
            load_factor(point, D + 1, SLOTS);
            table(point, AIM) = head.target[LAST];
            carry(factor, step, table(point, RESIDUAL), head.target);
        }
        start(head, head.target);
        double freedoms = 0.0, excesses = 0.0;
        for (Index point = 0; point < n; ++point) {
            const double spent = table(point, FREEDOM), bias = head.target[0] * table(point, GAIN);
            const double found = bias * bias * (1.0 + roll_off * fmin(spent * spent, 0.5));
            const double kept = 2 * rule.window / (spent + 2 * rule.window);
            load_factor(point, 0, D);
            advance(factor, step, table(point, AIM), head.target);
            table(point, EXCESS) = found;
            table(point, KEPT) = kept;
            freedoms = (table(point, POOLED_FREEDOM) = fma(freedoms, kept, spent)) * kept;
            excesses = (table(point, POOLED_EXCESS) = fma(excesses, kept, found)) * kept;
        }
    }

    __device__ void pool_from_right(int slot, int pooled) {
        double once = 0.0, twice = 0.0;
        for (Index point = n - 1; point >= 0; --point) {
            const double kept = table(point, KEPT), whole = table(point, pooled) + once * kept;
            once = (once * kept + table(point, slot)) * kept;
            table(point, slot) = whole;
            table(point, pooled) = twice * kept;
            twice = (twice * kept + whole) * kept;
        }
    }

    __device__ void move(double tolerated, double highest) {
        double freedoms = 0.0, excesses = 0.0;
        for (Index point = 0; point < n; ++point) {
            const double kept = table(point, KEPT);
            freedoms = fma(freedoms, kept, table(point, FREEDOM));
            excesses = fma(excesses, kept, table(point, EXCESS));
            double ratio = tolerated * (freedoms + table(point, POOLED_FREEDOM));
            ratio /= excesses + table(point, POOLED_EXCESS) + TINY;
            ratio = fmin(fmax(ratio, rule.least_step), rule.most_step);
            const double quarter = sqrt(sqrt(ratio));
            table(point, LAM) = fmin(table(point, LAM) * (ratio * fmax(quarter, 1.0 / quarter)), highest);
            freedoms *= kept;
            excesses *= kept;
        }
    }
};

// For a grid of one. out: (n, series)
extern "C" __global__ void adapt(Batch batch, Run run, Tuning rule, double stiffest, double* out) {
    if (thread_index() >= run.size) return;
    System<0> system(batch, run, thread_index());
    Adapter adapter{rule, Column{run.table + thread_index(), run.size, ROW}, batch.steps, batch.n};
    const Column& table = adapter.table;
    for (Index point = 0; point < batch.n; ++point) {
        system.observe(point);
        table(point, VALUE_AT) = system.value;
        table(point, WEIGHT) = system.weight;
        table(point, GAIN) = sqrt(system.weight);
        table(point, LAM) = rule.probe;
    }
    for (Index turn = -1; turn < rule.rounds; ++turn) {
        const Moments sums = adapter.fit(turn < 0);
        if (turn < 0) {
            adapter.measure_level();
            for (Index point = 0; point < batch.n; ++point) table(point, LAM) = system.lam;
            continue;
        }
        const Noise noise = noise_power(rule, sums, batch.observed[system.series]);
        const double rise = rule.last_tolerance - rule.first_tolerance;
        adapter.measure_bias(noise.roll_off);
        adapter.pool_from_right(FREEDOM, POOLED_FREEDOM);
        adapter.pool_from_right(EXCESS, POOLED_EXCESS);
        adapter.move((rule.first_tolerance + rise * turn / (rule.rounds - 1)) * noise.power, fmax(system.lam, stiffest));
    }
    for (Index point = 0; point < batch.n; ++point)
        out[point * batch.series + system.series] = table(point, LAM) / system.lam;
}
