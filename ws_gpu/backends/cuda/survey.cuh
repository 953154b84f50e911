// Takes each series' count, weights and range. One block to a row.

// out: (5, count), the fields of a Survey. Rows of `weights`, which may be null, lie `weight_stride`
// apart.
extern "C" __global__ void survey(const VALUE* y, const double* weights, Index weight_stride,
                                  double* out, Index n, Index count) {
    const Index row = blockIdx.x;
    const VALUE lowest = -(VALUE)__int_as_float(0x7f800000);
    VALUE range[2] = {lowest, lowest};              // of y and of -y
    double masses[3] = {0.0, 0.0, (double)lowest};  // their sum, and the largest of w and of -w
    float seen[1] = {0.0f};
    for (int point = threadIdx.x; point < (int)n; point += THREADS) {
        const VALUE value = y[row * n + point];
        if (!is_finite(value)) continue;
        if (weights) {
            const double weight = weights[row * weight_stride + point];
            if (!is_positive(weight)) continue;
            masses[0] += weight;
            masses[1] = fmax(masses[1], weight);
            masses[2] = fmax(masses[2], -weight);
        }
        seen[0] += 1.0f;
        range[0] = fmax(range[0], value);
        range[1] = fmax(range[1], -value);
    }
    reduce(seen);
    reduce<0>(range);
    if (weights) reduce<1>(masses);
    if (threadIdx.x > 0) return;
    const double observed = seen[0], high = 0.5 * range[0], low = -0.5 * range[1];
    const bool uniform = observed == n && (!weights || masses[1] == -masses[2]);
    out[row] = observed;
    out[count + row] = observed == 0.0 || !weights ? 1.0 : uniform ? masses[1] : masses[0] / observed;
    out[2 * count + row] = uniform;
    out[3 * count + row] = observed > 0.0 ? low + high : 0.0;
    out[4 * count + row] = high > low ? fmax(high - low, 1e-300) : 1.0;
}
