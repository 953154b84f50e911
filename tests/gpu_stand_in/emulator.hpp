// Runs CUDA kernels on the CPU. A block's threads are fibers, or with REAL_THREADS true threads, so
// that ThreadSanitizer can see a missing barrier.
#include <math.h>
#include <ucontext.h>

#include <barrier>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __shared__ static
#define __log2f log2f

struct Dim {
    unsigned x;
};
static thread_local Dim threadIdx;
static Dim blockIdx;
static std::function<void()> body;

#ifdef REAL_THREADS
static std::barrier<>* meeting;
static void __syncthreads() { meeting->arrive_and_wait(); }

static void run_block() {
    std::barrier<> barrier(THREADS);
    meeting = &barrier;
    std::vector<std::jthread> threads;
    for (unsigned t = 0; t < THREADS; ++t)
        threads.emplace_back([t] {
            threadIdx.x = t;
            body();
            meeting->arrive_and_drop();
        });
}
#else
static ucontext_t scheduler, fibers[THREADS];
static char stacks[THREADS][1 << 16];
static bool finished[THREADS], in_fiber;

static void __syncthreads() {
    if (!in_fiber) abort();  // thread 0 left without meeting this barrier
    swapcontext(&fibers[threadIdx.x], &scheduler);
}

static void fiber() {
    body();
    finished[threadIdx.x] = true;
}

static void run_block() {
    for (int round = 0, running = THREADS; running; ++round)
        for (unsigned t = 0; t < THREADS; ++t) {
            threadIdx.x = t;
            in_fiber = t == 0 || round > 0 || !finished[0];
            if (!in_fiber) {
                body();
                --running;
                continue;
            }
            if (round == 0) {
                finished[t] = false;
                getcontext(&fibers[t]);
                fibers[t].uc_stack = {stacks[t], 0, sizeof stacks[t]};
                fibers[t].uc_link = &scheduler;
                makecontext(&fibers[t], fiber, 0);
            }
            if (finished[t]) continue;
            swapcontext(&scheduler, &fibers[t]);
            running -= finished[t];
        }
}
#endif

template <class T> constexpr const char* type_name = nullptr;
template <> constexpr const char* type_name<long long> = "int64";
template <> constexpr const char* type_name<double> = "float64";
template <> constexpr const char* type_name<float*> = "float32*";
template <> constexpr const char* type_name<double*> = "float64*";
template <class T> constexpr const char* type_name<const T*> = type_name<T*>;

template <class... Types>
const char* signature(void (*)(Types...)) {
    static const std::string text = ((std::string(type_name<Types>) + " ") + ...);
    return text.c_str();
}

// Each argument is one 64-bit word: an address or an integer.
template <class... Types>
void launch(void (*kernel)(Types...), long long blocks, const long long* words) {
    body = [=] {
        [=]<size_t... position>(std::index_sequence<position...>) {
            kernel((Types)words[position]...);
        }(std::index_sequence_for<Types...>());
    };
    for (blockIdx.x = 0; blockIdx.x < blocks; ++blockIdx.x) run_block();
}

#define EXPORT(name)                                                        \
    extern "C" const char* signature_##name() { return signature(name); }  \
    extern "C" void launch_##name(long long blocks, const long long* words) { launch(name, blocks, words); }

// Reads one recorded launch. Each array gets an allocation of its exact size, for AddressSanitizer.
template <class Kernel>
void replay(Kernel kernel, const char* path) {
    FILE* file = fopen(path, "rb");
    auto word = [file] {
        long long value;
        if (fread(&value, 8, 1, file) != 1) abort();
        return value;
    };
    const long long blocks = word();
    std::vector<long long> words(word());
    for (long long& argument : words) {
        const long long bytes = word();
        argument = bytes < 0 ? word() : (long long)malloc(bytes);
        if (bytes > 0 && fread((void*)argument, bytes, 1, file) != 1) abort();
    }
    launch(kernel, blocks, words.data());
    fclose(file);
}
