// The calls behind CuPy's `spsolve`. The matrix must be banded as it is given.
#include <algorithm>
#include <cmath>

#include "machine.hpp"

// Solves by Givens rotations. Returns a row whose pivot is within `tolerance` of 0, or else -1.
static int solve_banded(int size, const double* values, const int* starts, const int* columns,
                        const double* given, double tolerance, double* solution) {
    int reach = 0, singular = -1;
    for (int row = 0; row < size; ++row)
        for (int k = starts[row]; k < starts[row + 1]; ++k)
            reach = std::max(reach, std::abs(columns[k] - row));
    const size_t width = 3 * reach + 1;  // rotations double the upper band
    std::vector<double> band(size * width), right(given, given + size);
    const auto entry = [&](int row, int column) -> double& {
        return band[row * width + column + reach - row];
    };
    for (int row = 0; row < size; ++row)
        for (int k = starts[row]; k < starts[row + 1]; ++k) entry(row, columns[k]) = values[k];

    for (int pivot = 0; pivot < size; ++pivot)
        for (int row = pivot + 1; row < std::min(size, pivot + reach + 1); ++row) {
            if (entry(row, pivot) == 0) continue;
            const double norm = std::hypot(entry(pivot, pivot), entry(row, pivot));
            const double cosine = entry(pivot, pivot) / norm, sine = entry(row, pivot) / norm;
            const auto rotate = [=](double& upper, double& lower) {
                const double turned = cosine * upper + sine * lower;
                lower = cosine * lower - sine * upper;
                upper = turned;
            };
            for (int column = pivot; column < std::min(size, pivot + 2 * reach + 1); ++column)
                rotate(entry(pivot, column), entry(row, column));
            rotate(right[pivot], right[row]);
        }
    for (int row = size; row--;) {
        for (int column = row + 1; column < std::min(size, row + 2 * reach + 1); ++column)
            right[row] -= entry(row, column) * solution[column];
        solution[row] = right[row] / entry(row, row);
        if (std::abs(entry(row, row)) <= tolerance) singular = row;
    }
    return singular;
}

extern "C" {

int cusparseCreate(int** handle) { return *handle = new int, 0; }
int cusparseDestroy(int* handle) { return delete handle, 0; }
int cusparseGetVersion(void*, int* version) { return *version = 12603, 0; }
int cusparseCreateMatDescr(int** description) { return cusparseCreate(description); }
int cusparseDestroyMatDescr(int* description) { return cusparseDestroy(description); }

// A solver's handle is just its stream.
int cusolverSpCreate(cudaStream_t** handle) { return *handle = new cudaStream_t{}, 0; }
int cusolverSpDestroy(cudaStream_t* handle) { return delete handle, 0; }
int cusolverSpSetStream(cudaStream_t* handle, cudaStream_t stream) { return *handle = stream, 0; }

int cusolverSpDcsrlsvqr(cudaStream_t* handle, int size, int entries, void*, double* values,
                        int* starts, int* columns, double* right, double tolerance, int,
                        double* solution, int* singular) {
    EXCLUSIVE;
    ledger["waits"]++;
    run_until(enqueue(*handle, [=] {
        if (starts[size] != entries) refuse(1, "a sparse matrix with the wrong count of entries");
        *singular = solve_banded(size, values, starts, columns, right, tolerance, solution);
    }));
    return 0;
}
}
