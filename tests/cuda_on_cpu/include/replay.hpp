// Replays recorded launches for a sanitizer. A block's threads are true threads, so that a missing
// barrier is a data race, and each array gets an allocation of its exact size.
#define PER_THREAD thread_local
#include <barrier>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <thread>
#include <vector>

#include "device_code.hpp"

thread_local Dimensions threadIdx;
Dimensions blockIdx, blockDim, gridDim;
static std::barrier<>* meeting;

void emulator_wait(bool) { meeting->arrive_and_wait(); }

// The file holds 8-byte numbers: the blocks, the words of all parameters, and then for each word
// either -1 and its value, or an array's size and bytes.
static void replay(const Entry& entry, const char* path) {
    FILE* file = fopen(path, "rb");
    const auto next = [file] {
        long long value;
        if (fread(&value, 8, 1, file) != 1) abort();
        return value;
    };
    const long long blocks = next();
    std::vector<long long> words(next());
    for (long long& word : words) {
        const long long bytes = next();
        word = bytes < 0 ? next() : (long long)malloc(bytes);
        if (bytes > 0 && fread((void*)word, bytes, 1, file) != 1) abort();
    }
    fclose(file);
    std::vector<void*> parameters;
    for (int k = 0, at = 0; k < entry.count; at += entry.sizes[k++] / 8) parameters.push_back(&words[at]);

    for (blockIdx.x = 0; blockIdx.x < blocks; ++blockIdx.x) {
        std::barrier<> barrier(THREADS);
        meeting = &barrier;
        std::vector<std::jthread> threads;
        for (unsigned thread = 0; thread < THREADS; ++thread)
            threads.emplace_back([&, thread] {
                threadIdx.x = thread;
                entry.call(parameters.data());
                barrier.arrive_and_drop();
            });
    }
}
