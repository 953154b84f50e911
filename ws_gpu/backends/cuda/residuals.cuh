// The kernel for stages/residuals.py, which states what it computes. One block to a row.
// The residual is taken in y's own type, and all else in float.

// out: (7, series), the fields of Residuals.
extern "C" __global__ void residual_sums(Weighted rows, const VALUE* z, const double* scale, double gain,
                                         double* out) {
    constexpr int STRETCH = 8 * THREADS;
    __shared__ float near[STRETCH + 2];
    const Index row = blockIdx.x, first = row * rows.n;
    const int runs = rows.n - 2;
    const double per_unit = 1.0 / rows.unit[row];
    const VALUE per_scale = 1.0 / fmax(scale[row], sizeof(VALUE) == sizeof(float) ? 1e-37 : 1e-300);
    const float lift = gain;
    float found[7] = {};
    for (int left = 0; left < runs; left += STRETCH) {
        const int size = runs - left < STRETCH ? runs - left : STRETCH;
        for (int k = threadIdx.x; k < size + 2; k += THREADS) {
            const Index at = first + left + k;
            const float residual = (rows.y[at] - z[at]) * per_scale;
            // The root of a missing point's weight is NaN.
            near[k] = (rows.weights ? sqrtf(weight_at(rows, row, left + k, per_unit)) : 1.0f) * residual * lift;
        }
        __syncthreads();
        for (int k = threadIdx.x; k < size; k += THREADS) {
            const float a = near[k], b = near[k + 1], c = near[k + 2], bend = fabsf((a - b) + (c - b));
            if (!is_finite(bend)) continue;
            found[0] += 1.0f;
            found[1] = fmaf(b, b, found[1]);
            found[2] += a * b;
            found[3] = fmaf(a * b, a * b, found[3]);
            found[4] += fabsf(a - b);
            found[5] += bend;
            found[6] = fmaxf(found[6], fmaxf(fabsf(a), fabsf(c)));
        }
        __syncthreads();
    }
    reduce<6>(found);
    if (threadIdx.x == 0)
        UNROLL for (int k = 0; k < 7; ++k) out[k * rows.series + row] = found[k];
}
