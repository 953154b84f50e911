// The kernels for stages/evening.py, which states what they compute. One block to a row.

constexpr int REACH = 4, WINDOW = 2 * REACH + 1;

// out: (3, series), the fields of Levels.
extern "C" __global__ void levels(Weighted rows, double* out) {
    constexpr int STRETCH = 8 * THREADS;
    __shared__ float near[STRETCH + 2 * REACH];
    const Index row = blockIdx.x;
    const int n = rows.n;
    const double per_unit = 1.0 / rows.unit[row];
    float sums[4] = {};  // over the observed points, of 1, of v^-2 and of 1 / seen; and the holes
    for (int left = 0; left < n; left += STRETCH) {
        const int size = n - left < STRETCH ? n - left : STRETCH;
        for (int k = threadIdx.x; k < size + 2 * REACH; k += THREADS) {
            const int point = left + k - REACH;
            near[k] = weight_at(rows, row, point < 0 ? -point : point < n ? point : 2 * n - 2 - point, per_unit);
        }
        __syncthreads();
        for (int k = threadIdx.x; k < size; k += THREADS) {
            float mass = 0.0f, seen = 0.0f;
            UNROLL for (int j = 0; j < WINDOW; ++j) mass += fmaxf(near[k + j], 0.0f), seen += near[k + j] >= 0.0f;
            sums[3] += seen == 0.0f;
            if (near[k + REACH] < 0.0f) continue;
            const float inverse = seen * inverse_of(mass);
            sums[0] += 1.0f;
            sums[1] = fmaf(inverse, inverse, sums[1]);
            sums[2] += inverse_of(seen);
        }
        __syncthreads();
    }
    reduce(sums);
    if (threadIdx.x > 0) return;
    out[row] = sqrtf(sums[0] / sums[1]);
    out[rows.series + row] = sums[0] / (WINDOW * sums[2]);
    out[2 * rows.series + row] = sums[3];
}

// `out` (series, n) and `sums` (3, series) get the fields of Evened. The rows' unit is their level.
extern "C" __global__ void even(Weighted rows, const VALUE* z, const double* scale, double odd, VALUE* out,
                                double* sums) {
    const Index row = blockIdx.x, first = row * rows.n;
    const double per_unit = 1.0 / rows.unit[row], gain = 1.0 / scale[row];
    const float light = 1.0 / odd, heavy = odd;
    float found[3] = {};
    for (int point = threadIdx.x; point < (int)rows.n; point += THREADS) {
        const float weight = weight_at(rows, row, point, per_unit);
        const VALUE smooth = z[first + point], residual = sqrtf(weight) * (rows.y[first + point] - smooth);
        out[first + point] = smooth + residual;  // the root of a missing point's weight is NaN
        if (weight < 0.0f) continue;
        const float scaled = residual * gain, square = scaled * scaled;
        found[0] += square;
        if (weight < light || weight > heavy) found[1] += square, found[2] += 1.0f;
    }
    reduce(found);
    if (threadIdx.x == 0)
        UNROLL for (int k = 0; k < 3; ++k) sums[k * rows.series + row] = found[k];
}
