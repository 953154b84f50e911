// The calls behind CuPy's matrix products. Matrices are stored by columns.
#include <library_types.h>

#include "machine.hpp"

constexpr int CUBLAS_INVALID_VALUE = 7, CUBLAS_NOT_SUPPORTED = 15;

struct Blas {
    cudaStream_t stream{};
    int pointer_mode = 0;  // 1 if single numbers are in the device's memory
};

extern "C" {

int cublasCreate_v2(Blas** handle) { return *handle = new Blas, 0; }
int cublasDestroy_v2(Blas* handle) { return delete handle, 0; }
int cublasSetStream_v2(Blas* handle, cudaStream_t stream) { return handle->stream = stream, 0; }
int cublasGetPointerMode_v2(Blas* handle, int* mode) { return *mode = handle->pointer_mode, 0; }
int cublasSetPointerMode_v2(Blas* handle, int mode) { return handle->pointer_mode = mode, 0; }

int cublasDgemm_v2(Blas* handle, int turn_a, int turn_b, int rows, int columns, int inner,
                   const double* alpha, const double* a, int a_step, const double* b, int b_step,
                   const double* beta, double* c, int c_step) {
    EXCLUSIVE;
    if (handle->pointer_mode) return CUBLAS_NOT_SUPPORTED;
    if (a_step < (turn_a ? inner : rows) || b_step < (turn_b ? columns : inner) || c_step < rows)
        return CUBLAS_INVALID_VALUE;
    enqueue(handle->stream, [=, gain = *alpha, kept = *beta] {
        for (long column = 0; column < columns; ++column)
            for (long row = 0; row < rows; ++row) {
                double sum = 0, &entry = c[row + column * c_step];
                for (long k = 0; k < inner; ++k)
                    sum += a[turn_a ? k + row * a_step : row + k * a_step] *
                           b[turn_b ? column + k * b_step : k + column * b_step];
                entry = gain * sum + (kept ? kept * entry : 0);
            }
    });
    return 0;
}

// CuPy takes this one for float64 on any card that ws-gpu supports.
int cublasGemmEx(Blas* handle, int turn_a, int turn_b, int rows, int columns, int inner,
                 const double* alpha, const double* a, int a_type, int a_step, const double* b,
                 int b_type, int b_step, const double* beta, double* c, int c_type, int c_step, int,
                 int) {
    if (a_type != CUDA_R_64F || b_type != CUDA_R_64F || c_type != CUDA_R_64F)
        return CUBLAS_NOT_SUPPORTED;
    return cublasDgemm_v2(handle, turn_a, turn_b, rows, columns, inner, alpha, a, a_step, b, b_step,
                          beta, c, c_step);
}
}
