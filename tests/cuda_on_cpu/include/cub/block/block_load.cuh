// The part of CUB's BlockLoad that CuPy's reductions use.
#pragma once

namespace cub {

enum { BLOCK_LOAD_DIRECT };

template <class T, int THREADS, int ITEMS, int algorithm>
struct BlockLoad {
    struct TempStorage {};
    BlockLoad(TempStorage&) {}

    template <class Input>
    void Load(Input in, T (&items)[ITEMS], int valid, T otherwise) {
        for (int k = 0, at = threadIdx.x * ITEMS; k < ITEMS; ++k, ++at)
            items[k] = at < valid ? T(in[at]) : otherwise;
    }
};

}  // namespace cub
