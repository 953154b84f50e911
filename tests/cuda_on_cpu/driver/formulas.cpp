// NVIDIA's libraries have no source to count, so their calls are charged by formula.
// build.py has renamed the emulations that these wrap.
#include <cmath>

#include "counts.hpp"

#undef cufftExecR2C
#undef cufftExecD2Z
#undef cublasGemmEx

// The split-radix count of 2 n log2 n for real data, with a third saved by fused multiply-adds.
// The rows are read once and their spectra written once.
static void charge_transform(cufftHandle handle, long long Work::*operations, int size) {
    EXCLUSIVE;
    if (Launch* launch = record_launch("cuFFT", 0)) {
        const size_t n = plans.at(handle).length, rows = plans.at(handle).batch;
        launch->total.*operations = rows * n * std::log2(n) * 4 / 3;
        launch->total.bytes = rows * (n + 2 * (n / 2 + 1)) * size;
    }
}

extern "C" {

cufftResult cufftExecR2C(cufftHandle handle, cufftReal* in, cufftComplex* out) {
    const cufftResult error = uncounted_cufftExecR2C(handle, in, out);
    if (!error) charge_transform(handle, &Work::float32, sizeof *in);
    return error;
}

cufftResult cufftExecD2Z(cufftHandle handle, cufftDoubleReal* in, cufftDoubleComplex* out) {
    const cufftResult error = uncounted_cufftExecD2Z(handle, in, out);
    if (!error) charge_transform(handle, &Work::float64, sizeof *in);
    return error;
}

int cublasGemmEx(Blas* handle, int turn_a, int turn_b, int rows, int columns, int inner,
                 const double* alpha, const double* a, int a_type, int a_step, const double* b,
                 int b_type, int b_step, const double* beta, double* c, int c_type, int c_step,
                 int precision, int algorithm) {
    EXCLUSIVE;
    if (Launch* launch = record_launch("cuBLAS", 0)) {
        const long long entries = (long long)rows * columns;
        launch->total.float64 = entries * inner;
        launch->total.bytes = (entries + (long long)inner * (rows + columns)) * sizeof *c;
    }
    return uncounted_cublasGemmEx(handle, turn_a, turn_b, rows, columns, inner, alpha, a, a_type,
                                  a_step, b, b_type, b_step, beta, c, c_type, c_step, precision,
                                  algorithm);
}
}
