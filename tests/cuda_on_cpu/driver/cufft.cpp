// cuFFT's batched real transforms, in the plan's own precision.
#include <cufft.h>

#include <algorithm>
#include <complex>

#include "machine.hpp"

namespace {

struct Plan {
    int device;
    size_t length, batch;
    cufftType type;
    cudaStream_t stream;
};
auto& plans = *new std::map<cufftHandle, Plan>;

// Cooley and Tukey's recursion for any length. `roots` are those of unity for the whole length.
template <class T>
void transform(const T* in, std::complex<T>* out, size_t n, size_t stride,
               const std::vector<std::complex<T>>& roots, std::complex<T>* column) {
    size_t radix = 2;
    while (n % radix && radix < n) ++radix;
    const size_t part = n / radix, whole = roots.size();
    for (size_t r = 0; r < radix; ++r)
        if (part == 1) out[r] = in[r * stride];
        else transform(in + r * stride, out + r * part, part, stride * radix, roots, column);
    for (size_t k = 0; k < part; ++k) {
        for (size_t r = 0; r < radix; ++r) column[r] = out[r * part + k] * roots[r * k * stride];
        for (size_t q = 0; q < radix; ++q) {
            std::complex<T> sum = column[0];
            for (size_t r = 1, turn = 0; r < radix; ++r) {
                turn += q * part * stride;
                turn -= turn >= whole ? whole : 0;
                sum += column[r] * roots[turn];
            }
            out[q * part + k] = sum;
        }
    }
}

template <class T>
void transform_rows(const T* in, std::complex<T>* out, size_t n, size_t batch) {
    std::vector<std::complex<T>> roots(n), full(n), column(n);
    for (size_t k = 0; k < n; ++k) roots[k] = std::polar(1.0, -2 * M_PI * k / n);
    for (; batch--; in += n, out += n / 2 + 1) {
        if (n == 1 || std::all_of(in, in + n, [](T value) { return value == 0; })) full.assign(n, in[0]);
        else transform(in, full.data(), n, 1, roots, column.data());
        std::copy_n(full.begin(), n / 2 + 1, out);
    }
}

template <class T>
cufftResult execute(cufftHandle handle, cufftType type, T* in, void* out) {
    EXCLUSIVE;
    if (!plans.count(handle)) return (cufftResult)refuse(CUFFT_INVALID_PLAN, "an unknown FFT plan");
    const Plan plan = plans[handle];
    const bool fits = owner(in, plan.length * plan.batch * sizeof(T)) == current_device &&
                      owner(out, (plan.length / 2 + 1) * plan.batch * 2 * sizeof(T)) == current_device;
    const bool aligned = ((size_t)in | (size_t)out) % (2 * sizeof(T)) == 0;
    if (!fits || !aligned || plan.type != type || plan.device != current_device)
        return (cufftResult)refuse(CUFFT_INVALID_VALUE, "arrays that do not suit the FFT plan");
    ledger["launches"]++;
    ledger["launches:cufft"]++;
    if (!emulator_settings.dry)
        enqueue(plan.stream, [=] { transform_rows(in, (std::complex<T>*)out, plan.length, plan.batch); });
    return CUFFT_SUCCESS;
}

}  // namespace

extern "C" {

cufftResult cufftCreate(cufftHandle* handle) {
    EXCLUSIVE;
    static cufftHandle last;
    plans[*handle = ++last] = {current_device};
    return CUFFT_SUCCESS;
}

cufftResult cufftDestroy(cufftHandle handle) {
    EXCLUSIVE;
    plans.erase(handle);
    return CUFFT_SUCCESS;
}

// The work area is a guess: a complex number for each point, or 8 with a prime factor over 7.
cufftResult cufftMakePlan1d(cufftHandle handle, int n, cufftType type, int batch, size_t* work) {
    EXCLUSIVE;
    if (n < 1 || batch < 1) return CUFFT_INVALID_SIZE;
    int rest = n;
    for (int prime : {2, 3, 5, 7})
        while (rest % prime == 0) rest /= prime;
    plans[handle] = {current_device, (size_t)n, (size_t)batch, type};
    *work = (size_t)n * batch * (type == CUFFT_R2C ? 8 : 16) * (rest == 1 ? 1 : 8);
    return CUFFT_SUCCESS;
}

cufftResult cufftSetStream(cufftHandle handle, cudaStream_t stream) {
    EXCLUSIVE;
    plans[handle].stream = stream;
    return CUFFT_SUCCESS;
}

cufftResult cufftSetAutoAllocation(cufftHandle, int) { return CUFFT_SUCCESS; }
cufftResult cufftSetWorkArea(cufftHandle, void*) { return CUFFT_SUCCESS; }

cufftResult cufftExecR2C(cufftHandle handle, cufftReal* in, cufftComplex* out) {
    return execute(handle, CUFFT_R2C, in, out);
}
cufftResult cufftExecD2Z(cufftHandle handle, cufftDoubleReal* in, cufftDoubleComplex* out) {
    return execute(handle, CUFFT_D2Z, in, out);
}
}
