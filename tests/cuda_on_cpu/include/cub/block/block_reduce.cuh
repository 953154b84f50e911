// The part of CUB's BlockReduce that CuPy's reductions use. Thread 0 gets the result.
#pragma once

namespace cub {

template <class T, int THREADS>
struct BlockReduce {
    struct TempStorage {
        alignas(16) char bytes[THREADS * sizeof(T)];
    };
    T* parts;
    BlockReduce(TempStorage& storage) : parts((T*)storage.bytes) {}

    template <int ITEMS, class Join>
    T Reduce(T (&items)[ITEMS], Join join) {
        T total = items[0];
        for (int k = 1; k < ITEMS; ++k) total = join(total, items[k]);
        parts[threadIdx.x] = total;
        __syncthreads();
        for (int t = 1; threadIdx.x == 0 && t < THREADS; ++t) total = join(total, parts[t]);
        return total;
    }
};

}  // namespace cub
