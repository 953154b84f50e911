// The kernel that stages/deciding.py describes, one thread to a series.

constexpr int NODES = 4;

// The records of these names in stages/deciding.py.
struct Rule {
    const Index* nodes;
    const double* shares;
    const double* half_wave;
    const double* per_lam;
    const double* per_root;
    double least_entropy;
    double least_removed;
    double discount;
    double max_loss;
};

struct Noise {
    const double* per_power;
    const double* spread;
    const double* rough;
    const double* smooth;
};

// A coarse sweep's statistics, each (series, width).
struct Swept {
    const double* rss;
    const double* roughness;
    const double* residual_entropy;
    const double* roughness_entropy;
    Index series;
    Index width;
};

// Interpolates one series' statistics at one column after another, the two sums as logarithms.
struct Curves {
    double window[SPECTRAL_COUNT][NODES] = {}, values[SPECTRAL_COUNT];
    Index newest = -1;

    __device__ void move_to(const Rule& rule, const Swept& swept, Index row, Index column) {
        const double* known[] = {swept.rss, swept.roughness, swept.residual_entropy, swept.roughness_entropy};
        if (newest < rule.nodes[column * NODES + NODES - 1]) {
            ++newest;
            UNROLL for (int k = 0; k < SPECTRAL_COUNT; ++k) {
                const double value = known[k][row * swept.width + newest];
                UNROLL for (int j = 1; j < NODES; ++j) window[k][j - 1] = window[k][j];
                window[k][NODES - 1] = k <= ROUGHNESS ? log(fmax(value, 1e-300)) : value;
            }
        }
        UNROLL for (int k = 0; k < SPECTRAL_COUNT; ++k) {
            values[k] = 0.0;
            UNROLL for (int j = 0; j < NODES; ++j) values[k] = fma(window[k][j], rule.shares[column * NODES + j], values[k]);
        }
    }
};

__device__ inline float log_step(double before, double after, double floor) {
    before = fmax(before, floor);
    return log1pf((float)(fmax(after, floor) - before) / (float)before);
}

// out: (2, series), the fields of a Decision. `risks` (pairs, series) is scratch.
extern "C" __global__ void decide(Rule rule, Swept swept, const double* observed, Noise noise, Index pairs,
                                  float* risks, Index* out) {
    const Index row = thread_index();
    if (row >= swept.series) return;
    const double log_per_power = log(noise.per_power[row]);
    const float spread = noise.spread[row], rough = noise.rough[row], smooth = noise.smooth[row];
    const float per_point = 1.0f / (float)observed[row], per_discount = 1.0f / (float)rule.discount;
    Curves curves;
    curves.move_to(rule, swept, row, 0);
    double highest = curves.values[RESIDUAL_ENTROPY], mass = 0.0, moment = 0.0;
    float bound = 2.0f, peak = -1.0f;
    Index best = 0, tried = 0;
    for (bool running = true; running && tried < pairs; ++tried) {
        const Index column = tried + 1;
        double before[SPECTRAL_COUNT];
        UNROLL for (int k = 0; k < SPECTRAL_COUNT; ++k) before[k] = curves.values[k];
        curves.move_to(rule, swept, row, column);
        const double* after = curves.values;

        const float stopped = 1.0f / (1.0f + rough * (float)rule.per_lam[column] + smooth * (float)rule.per_root[column]);
        const float risk = expf(fma(before[RSS] + after[RSS], 0.5, log_per_power)) + 2.0f * (1.0f - stopped);
        risks[tried * swept.series + row] = risk;
        bound = fminf(bound, risk + spread * sqrtf((1.0f - stopped) * stopped));

        highest = fmax(highest, after[RESIDUAL_ENTROPY]);
        const double loss = highest - after[RESIDUAL_ENTROPY];
        running = loss <= rule.max_loss;
        if (!running && tried > 0) continue;
        const float across = log_step(before[RESIDUAL_ENTROPY], after[RESIDUAL_ENTROPY], rule.least_entropy);
        const float up = log_step(before[ROUGHNESS_ENTROPY], after[ROUGHNESS_ENTROPY], rule.least_entropy);
        const float removed = fmax(before[ROUGHNESS] - after[ROUGHNESS], rule.least_removed);
        const float handicap = (float)rule.half_wave[column] * per_point + (float)loss * per_discount;
        const float score = sqrtf(across * across + up * up) / removed * expf(-handicap);
        if (score > peak) peak = score, best = tried;
        const double square = (double)score * score;
        mass += square;
        moment = fma(square, tried + 0.5, moment);
    }
    Index last = log_per_power > -1e300 ? tried - 1 : pairs - 1;
    while (log_per_power > -1e300 && last >= 0 && risks[last * swept.series + row] > bound) --last;
    out[row] = best > 0 && best < pairs - 1 && mass > 0.0 ? (Index)ceil(moment / mass) - 1 : best;
    out[swept.series + row] = last;
}
