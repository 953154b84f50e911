// The kernels that solve and sweep stacked systems.

#include "systems.cuh"

// Factorises the one row of weights for each lambda of the first series. `observed` and `unit` are
// those of a series that misses no weighted point, and only such series may use the factors. One pass.
extern "C" __global__ void tabulate(Batch batch, Run run, const double* observed, const double* unit,
                                    double* common) {
    const Index column = thread_index();
    if (column >= batch.grid) return;
    const Column<double> factors{common + 3 * batch.grid + column, batch.grid, SLOTS};
    const double lam = common[column] = batch.lams[column], per_unit = 1.0 / unit[0];
    common[batch.grid + column] = observed[0];
    common[2 * batch.grid + column] = unit[0];
    auto head = resumed<Head<double>>(run);
    const Pass pass = Clock{run.begin, run.end, batch.n}.next();
    double step[D], factor[SLOTS];
    BACKWARD(point, pass, batch.n) {
        load_step(batch.steps, point, step);
        factorise(head, step, (batch.weights ? batch.weights[point] : 1.0) * per_unit, lam, factor);
        UNROLL for (int slot = 0; slot < SLOTS; ++slot) factors(point, slot) = factor[slot];
    }
    UNROLL for (int k = 0; k < D; ++k)
        UNROLL for (int j = 0; j < k; ++j) factors(batch.n, k * D + j) = head.lower[k][j];
    park(run, head);
}

// For a grid of one, in two passes. out: (n, series)
extern "C" __global__ void solve(Batch batch, Run run, VALUE* out) {
    if (thread_index() >= run.size) return;
    System<D> system(batch, run, thread_index());
    auto head = resumed<Head<double>>(run);
    Clock clock{run.begin, run.end, batch.n};
    system.descend(clock.next(), head);
    const double scale = 1.0 / system.gain;
    const Pass pass = clock.next();
    FORWARD(point, pass) {
        out[point * batch.series + system.series] = (VALUE)fma(head.target[0], scale, system.centre);
        system.ascend(point, head);
    }
    park(run, head);
}

// The columns of a series that earlier runs have completed.
__device__ inline Index columns_done(const Batch& batch, const Run& run, Index series) {
    return (run.first - series + batch.series - 1) / batch.series;
}

// Fills the rss and the roughness in `found`. `series` (size, 2, n) gets w (y - z) and a multiple
// of Dz, or zeros once a series has stopped. Two passes.
extern "C" __global__ void residuals(Batch batch, Run run, double max_loss, REAL* series,
                                     double* found) {
    // The FFT wants a row for each system, so a block gathers a few points and writes them together.
    constexpr int POINTS = 16;
    __shared__ REAL tile[2 * THREADS][POINTS + 1];
    const Index n = batch.n, pairs = batch.series * batch.grid, top = (Index)blockIdx.x * 2 * THREADS;
    bool live = thread_index() < run.size;
    System<D> system(batch, run, live ? thread_index() : 0);
    found += system.series * batch.grid;
    live = live && !has_stopped(found, pairs, columns_done(batch, run, system.series), max_loss);
    struct State {
        Head<double> head;
        double rss, roughness;
    } state = live ? resumed<State>(run) : State{};
    Clock clock{run.begin, run.end, n};
    const Pass down = clock.next(), up = clock.next();
    if (live) system.descend(down, state.head);
    const double boost = sqrt(1.0 + system.lam);  // keeps Dz in the range of float
    double &rss = state.rss, &roughness = state.roughness;
    for (Index left = up.first; left < up.stop; left += POINTS) {
        for (int k = 0; k < POINTS && left + k < up.stop; ++k) {
            double weighted = 0.0, u = 0.0;
            if (live) {
                system.observe(left + k);
                const double residual = system.value - state.head.target[0];
                weighted = system.weight * residual;
                u = system.ascend(left + k, state.head);
                rss = fma(weighted, residual, rss);
                roughness = fma(u, u, roughness);
            }
            tile[2 * threadIdx.x][k] = (REAL)weighted;
            tile[2 * threadIdx.x + 1][k] = (REAL)(u * boost);
        }
        __syncthreads();
        const int k = threadIdx.x % POINTS;
        for (int row = threadIdx.x / POINTS; row < 2 * THREADS; row += THREADS / POINTS)
            if (top + row < 2 * run.size && left + k < up.stop) series[(top + row) * n + left + k] = tile[row][k];
        __syncthreads();
    }
    if (!live) return;
    park(run, state);
    found[RSS * pairs + system.column] = rss;
    found[ROUGHNESS * pairs + system.column] = roughness;
}

// One block to a system: reduces its two spectra, which are complex and seen as real, into `found`.
extern "C" __global__ void entropies(Batch batch, Run run, double max_loss, const REAL* spectra,
                                     double* found) {
    const Index series = (run.first + blockIdx.x) % batch.series, bins = batch.n / 2 + 1;
    const Index column = (run.first + blockIdx.x) / batch.series, pairs = batch.series * batch.grid;
    const Index done = columns_done(batch, run, series);
    found += series * batch.grid;
    if (has_stopped(found, pairs, done, max_loss)) {
        if (threadIdx.x == 0) repeat_last(found, pairs, done, column);
        return;
    }
    spectra += (Index)blockIdx.x * 4 * bins;
    REAL peaks[2] = {1e-35, 1e-35}, sums[4] = {};
    UNROLL for (int which = 0; which < 2; ++which)
        for (int k = threadIdx.x; k < 2 * bins; k += THREADS)
            peaks[which] = fmax(peaks[which], fabs(spectra[2 * which * bins + k]));
    reduce<0>(peaks);
    UNROLL for (int which = 0; which < 2; ++which) {
        const REAL *row = spectra + 2 * which * bins, gain = 1 / peaks[which];
        for (int k = threadIdx.x; k < bins; k += THREADS) {
            const REAL real = row[2 * k] * gain, imag = row[2 * k + 1] * gain;
            const REAL power = real * real + imag * imag;
            sums[2 * which] += power;
            sums[2 * which + 1] += power * safe_log2(power);
        }
    }
    reduce(sums);
    if (threadIdx.x > 1) return;
    const bool is_residual = threadIdx.x == 0;  // two lanes of a warp cost no more than one
    found[(is_residual ? RESIDUAL_ENTROPY : ROUGHNESS_ENTROPY) * pairs + column] =
        entropy_of(is_residual ? sums[0] : sums[2], is_residual ? sums[1] : sums[3]);
}

// found: (5, series, grid), rss, roughness, edof, press and log_det. `variance` (n, series), unless it
// is null, gets the diagonal of the inverse. The batch must have no common factors. Two passes.
extern "C" __global__ void leverages(Batch batch, Run run, double* found, double* variance) {
    if (thread_index() >= run.size) return;
    System<D + 1> system(batch, run, thread_index());
    struct State {
        Head<double> head;
        double spread[D][D], totals[5], product;
    } state = resumed<State>(run);
    auto& [head, spread, totals, product] = state;
    Clock clock{run.begin, run.end, batch.n};
    system.descend(clock.next(), head);
    const Pass pass = clock.next();
    if (pass.opens) start_spread(head, spread), product = 1.0;
    FORWARD(point, pass) {
        system.observe(point);
        const double weight = system.weight, residual = system.value - head.target[0];
        const double leverage = weight * spread[0][0];
        const double left_out = residual / (leverage < 1.0 ? 1.0 - leverage : 1.0);
        const double u = system.ascend(point, head);
        if (variance) variance[point * batch.series + system.series] = spread[0][0];
        advance_spread(system.factor, system.step, spread);
        totals[0] = fma(weight * residual, residual, totals[0]);
        totals[1] = fma(u, u, totals[1]);
        totals[2] += leverage;
        totals[3] = fma(weight * left_out, left_out, totals[3]);
        product *= system.factor[D] * system.lam;
        if (product < 1e-100 || point == batch.n - 1) {  // a logarithm at each point would cost most
            totals[4] -= log(product);
            product = 1.0;
        }
    }
    park(run, state);
    if (!pass.closes) return;
    UNROLL for (int k = 0; k < D; ++k) totals[4] += log(head.mass[k]);
    UNROLL for (int k = 0; k < 5; ++k)
        found[(k * batch.series + system.series) * batch.grid + system.column] = totals[k];
}
