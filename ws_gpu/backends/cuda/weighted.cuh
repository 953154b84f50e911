// How the kernels that take a row to a block read it.

// Rows of y with their weights.
struct Weighted {
    const VALUE* y;
    const double* weights;  // may be null
    Index weight_stride;
    const double* unit;  // (series): what each row's weights are divided by
    Index n;
    Index series;
};

// Returns the weight over its unit, or -1 where the point is missing.
__device__ inline float weight_at(const Weighted& rows, Index row, int point, double per_unit) {
    const double weight = rows.weights ? rows.weights[row * rows.weight_stride + point] : 1.0;
    return is_finite(rows.y[row * rows.n + point]) && is_positive(weight) ? (float)(weight * per_unit) : -1.0f;
}
