// The sorts, reductions and scans that CuPy's wheel ships compiled for the device.
#include <algorithm>
#include <cstdint>
#include <numeric>

#include "machine.hpp"

namespace {

enum Reduction { SUM, MIN, MAX, ARGMIN, ARGMAX, CUMSUM, CUMPROD, PROD };  // CuPy's codes

// Queues `work`, which takes a zero of the type that has this code in CuPy.
template <class Work>
void enqueue_typed(cudaStream_t stream, int code, Work work) {
    EXCLUSIVE;
    ledger["launches"]++;
    enqueue(stream, [=] {
        switch (code) {
            case 0: return work(int8_t());
            case 1: case 13: return work(uint8_t());  // 13 is bool
            case 2: return work(int16_t());
            case 3: return work(uint16_t());
            case 4: return work(int32_t());
            case 5: return work(uint32_t());
            case 6: return work(int64_t());
            case 7: return work(uint64_t());
            case 9: return work(float());
            case 10: return work(double());
            default: refuse(1, "Thrust and CUB are not emulated for type " + std::to_string(code));
        }
    });
}

constexpr auto nan_last = [](auto a, auto b) { return a < b || (b != b && a == a); };

}  // namespace

void thrust_argsort(int type, size_t* order, void* data, void*, const std::vector<ptrdiff_t>& shape,
                    intptr_t stream, void*) {
    const size_t n = shape.back();
    const size_t size = std::accumulate(shape.begin(), shape.end(), 1l, std::multiplies<long>());
    enqueue_typed((cudaStream_t)stream, type, [=](auto zero) {
        for (size_t first = 0; first < size; first += n) {
            auto* row = (decltype(zero)*)data + first;
            if (order) {
                std::iota(order + first, order + first + n, 0);
                std::stable_sort(order + first, order + first + n,
                                 [=](size_t a, size_t b) { return nan_last(row[a], row[b]); });
            }
            std::stable_sort(row, row + n, nan_last);
        }
    });
}

void thrust_sort(int type, void* data, size_t*, const std::vector<ptrdiff_t>& shape, intptr_t stream,
                 void*) {
    thrust_argsort(type, nullptr, data, nullptr, shape, stream, nullptr);
}

void cub_device_segmented_reduce(void*, size_t&, void* in, void* out, int rows, int n,
                                 cudaStream_t stream, int reduction, int type) {
    enqueue_typed(stream, type, [=](auto zero) {
        using T = decltype(zero);
        const bool least = reduction == MIN || reduction == ARGMIN;
        for (size_t index = 0; index < (size_t)rows; ++index) {
            const T *row = (T*)in + index * n, *end = row + n;
            const T* best = std::find_if(row, end, [](T value) { return value != value; });
            if (best == end) best = least ? std::min_element(row, end) : std::max_element(row, end);
            if (reduction == ARGMIN || reduction == ARGMAX) *(int*)out = best - row;
            else if (reduction == SUM) ((T*)out)[index] = std::accumulate(row, end, zero);
            else if (reduction == PROD) ((T*)out)[index] = std::accumulate(row, end, T(1), std::multiplies<T>());
            else ((T*)out)[index] = *best;
        }
    });
}

void cub_device_reduce(void* work, size_t& size, void* in, void* out, int n, cudaStream_t stream,
                       int reduction, int type) {
    cub_device_segmented_reduce(work, size, in, out, 1, n, stream, reduction, type);
}

void cub_device_scan(void*, size_t&, void* in, void* out, int n, cudaStream_t stream, int reduction,
                     int type) {
    enqueue_typed(stream, type, [=](auto zero) {
        using T = decltype(zero);
        std::partial_sum((T*)in, (T*)in + n, (T*)out,
                         [=](T a, T b) -> T { return reduction == CUMPROD ? a * b : a + b; });
    });
}

size_t cub_device_reduce_get_workspace_size(void*, void*, int, cudaStream_t, int, int) { return 1024; }
size_t cub_device_scan_get_workspace_size(void*, void*, int, cudaStream_t, int, int) { return 1024; }
size_t cub_device_segmented_reduce_get_workspace_size(void*, void*, int, int, cudaStream_t, int, int) {
    return 1;
}
