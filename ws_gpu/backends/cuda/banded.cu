// Solves (W + lambda D'D) z = W y, one thread to a system. Systems are the (series, grid) pairs,
// grid fastest. Every array has the point as its slowest index, so that a warp's accesses coalesce.
//
//   y         (n, series)
//   weights   (n, weight_rows), where weight_rows is 1 or the number of series
//   steps     (n, ORDER), or one row if step_stride is 0
//   settings  (4, series): centre, scale, unit of weight, and 1 if no weighted point is missing
//   lams      (series, grid); a negative one skips its system
//   common    (1 + n SLOTS + ORDER^2, grid) from `tabulate`; read only if `sharing`
//   table     (n, ORDER + 2, systems), scratch

#include "common.cuh"
#include "recurrence.cuh"

#define STACK_PARAMETERS                                                                     \
    const VALUE *y, const double *weights, Index weight_rows, const double *steps,           \
        Index step_stride, const double *settings, const double *lams, const double *common, \
        Index sharing, double *table, Index n, Index count, Index grid

#define OPEN_SYSTEM                                                                          \
    const Index index = thread_index(), systems = count * grid;                              \
    if (index >= systems || lams[index] < 0.0) return;                                       \
    System system(y, weights, weight_rows, steps, step_stride, settings, lams, common, sharing, \
                  table, n, count, grid, index)

// Rows of numbers that lie `stride` apart, `width` to a point.
struct Column {
    double* first;
    Index stride;
    int width;
    __device__ double& operator()(Index point, int slot) const {
        return first[(point * width + slot) * stride];
    }
};

struct System {
    const VALUE* values;
    const double *masses, *steps;
    Index n, count, weight_rows, step_stride;
    double centre, gain, per_unit, lam;
    bool shared;
    Column own, factors;
    Head head = {};
    double step[D], factor[SLOTS], value, weight;

    __device__ System(STACK_PARAMETERS, Index index)
        : steps(steps), n(n), count(count), weight_rows(weight_rows), step_stride(step_stride) {
        const Index series = index / grid, column = index % grid;
        values = y + series;
        masses = weights + (weight_rows > 1 ? series : 0);
        centre = settings[series];
        gain = 1.0 / settings[count + series];
        per_unit = 1.0 / settings[2 * count + series];
        lam = lams[index];
        shared = sharing && settings[3 * count + series] > 0.0 && common[column] == lam;
        own = Column{table + index, count * grid, D + 2};
        factors = shared ? Column{const_cast<double*>(common) + grid + column, grid, SLOTS} : own;
    }

    __device__ void load_step(Index point) {
        UNROLL for (int k = 0; k < D; ++k) step[k] = steps[point * step_stride + k];
    }

    __device__ void observe(Index point) {
        value = (values[point * count] - centre) * gain;
        weight = is_finite(value) ? masses[point * weight_rows] * per_unit : 0.0;
        value = is_finite(value) ? value : 0.0;
    }

    // Goes backward, keeping `kept` slots of each factor, and leaves the first state in the head.
    template <int kept>
    __device__ void descend() {
        for (Index point = n - 1; point >= 0; --point) {
            observe(point);
            load_step(point);
            if (shared) {
                UNROLL for (int slot = D + 1; slot < SLOTS; ++slot)
                    factor[slot] = factors(point, slot);
            } else {
                factorise(head, step, weight, lam, factor);
                UNROLL for (int slot = 0; slot < kept; ++slot) own(point, slot) = factor[slot];
            }
            own(point, D + 1) = head.target[LAST];
            carry(factor, step, value, head.target);
        }
        if (shared) {
            UNROLL for (int k = 0; k < D; ++k)
                UNROLL for (int j = 0; j < k; ++j) head.lower[k][j] = factors(n, k * D + j);
        }
        start(head, head.target);
    }

    __device__ double smooth() const { return head.target[0]; }

    // Moves on from `point` and returns Dz there.
    template <int kept>
    __device__ double ascend(Index point) {
        load_step(point);
        UNROLL for (int slot = 0; slot < kept; ++slot) factor[slot] = factors(point, slot);
        return advance(factor, step, own(point, D + 1), head.target);
    }
};

// Factorises the one row of weights, whose mean is unit[0], for each lambda of lams[0].
extern "C" __global__ void tabulate(const double* weights, const double* steps, Index step_stride,
                                    const double* unit, const double* lams, double* common,
                                    Index n, Index grid) {
    const Index column = thread_index();
    if (column >= grid) return;
    const Column factors{common + grid + column, grid, SLOTS};
    const double lam = common[column] = lams[column], per_unit = 1.0 / unit[0];
    Head head = {};
    double factor[SLOTS];
    for (Index point = n - 1; point >= 0; --point) {
        factorise(head, steps + point * step_stride, weights[point] * per_unit, lam, factor);
        UNROLL for (int slot = 0; slot < SLOTS; ++slot) factors(point, slot) = factor[slot];
    }
    UNROLL for (int k = 0; k < D; ++k)
        UNROLL for (int j = 0; j < k; ++j) factors(n, k * D + j) = head.lower[k][j];
}

// out: (n, systems)
extern "C" __global__ void solve(STACK_PARAMETERS, VALUE* out) {
    OPEN_SYSTEM;
    system.descend<D>();
    const double scale = 1.0 / system.gain;
    for (Index point = 0; point < n; ++point) {
        out[point * systems + index] = (VALUE)fma(system.smooth(), scale, system.centre);
        system.ascend<D>(point);
    }
}

// series: (n, 2, systems), w (y - z) and a multiple of Dz. sums: (2, systems), rss and roughness.
extern "C" __global__ void residuals(STACK_PARAMETERS, REAL* series, double* sums) {
    OPEN_SYSTEM;
    system.descend<D>();
    const double boost = sqrt(1.0 + system.lam);  // keeps Dz in the range of float
    double rss = 0.0, roughness = 0.0;
    for (Index point = 0; point < n; ++point) {
        system.observe(point);
        const double residual = system.value - system.smooth(), weighted = system.weight * residual;
        const double u = system.ascend<D>(point);
        series[2 * point * systems + index] = (REAL)weighted;
        series[(2 * point + 1) * systems + index] = (REAL)(u * boost);
        rss = fma(weighted, residual, rss);
        roughness = fma(u, u, roughness);
    }
    sums[index] = rss;
    sums[systems + index] = roughness;
}

// sums: (5, systems), rss, roughness, edof, press and log_det. The diagonal of the inverse is left
// in slot 0 of the table. `sharing` must be 0.
extern "C" __global__ void leverages(STACK_PARAMETERS, double* sums) {
    OPEN_SYSTEM;
    system.descend<D + 1>();
    double spread[D][D] = {}, totals[5] = {}, product = 1.0;
    start_spread(system.head, spread);
    for (Index point = 0; point < n; ++point) {
        system.observe(point);
        const double weight = system.weight, residual = system.value - system.smooth();
        const double leverage = weight * spread[0][0];
        const double left_out = residual / (leverage < 1.0 ? 1.0 - leverage : 1.0);
        const double u = system.ascend<D + 1>(point);
        system.own(point, 0) = spread[0][0];
        advance_spread(system.factor, system.step, spread);
        totals[0] = fma(weight * residual, residual, totals[0]);
        totals[1] = fma(u, u, totals[1]);
        totals[2] += leverage;
        totals[3] = fma(weight * left_out, left_out, totals[3]);
        product *= system.factor[D] * system.lam;
        if (product < 1e-100 || point == n - 1) {  // a logarithm at every point would cost the most
            totals[4] -= log(product);
            product = 1.0;
        }
    }
    UNROLL for (int k = 0; k < D; ++k) totals[4] += log(system.head.mass[k]);
    UNROLL for (int k = 0; k < 5; ++k) sums[k * systems + index] = totals[k];
}
