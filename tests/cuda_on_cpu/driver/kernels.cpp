// Modules and launches. A module is a shared library, and a block's threads are fibres.
#include <dlfcn.h>
#include <xmmintrin.h>

#include <algorithm>
#include <cstring>
#include <set>

#include "counts.hpp"
#include "entry.hpp"
#include "machine.hpp"

struct CUmod_st {
    void* library;
    int device;
    std::string path;
};

struct CUfunc_st {
    Entry entry;
    std::string name;
    int device;
    std::string path;
    Entry counted{};  // built when it is first wanted
};

extern "C" {
Dimensions threadIdx, blockIdx, blockDim, gridDim;
void switch_stack(void** save, void* resume);
}

// Saves the registers that a call must preserve. swapcontext would add a system call to each switch.
asm(R"(
    .text
    .globl switch_stack
switch_stack:
    push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15
    mov %rsp, (%rdi)
    mov %rsi, %rsp
    pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp
    ret
)");

namespace {

constexpr int WARP = 32, MOST_THREADS = 1024, SAVED_REGISTERS = 6;
constexpr unsigned FLUSH_SUBNORMALS = 0x8040;
enum State { RUNNABLE, AT_BARRIER, FINISHED };

struct Fibre {
    alignas(64) char stack[(1 << 16) + 256];  // no power of two, or all tops share a cache set
    void* resume;
    State state;
} fibres[MOST_THREADS], *running;

void *scheduler, **parameters;
void (*kernel)(void**);

void fibre_main() {
    kernel(parameters);
    running->state = FINISHED;
    switch_stack(&running->resume, scheduler);
}

// Runs a warp until each of its threads is at a barrier or finished. Returns how many wait.
int run_warp(int first, int end) {
    while (std::any_of(fibres + first, fibres + end, [](Fibre& f) { return f.state == RUNNABLE; })) {
        for (unsigned thread = end; thread-- > (unsigned)first;) {
            if ((running = fibres + thread)->state != RUNNABLE) continue;
            const unsigned row = thread / blockDim.x;
            threadIdx = {thread % blockDim.x, row % blockDim.y, row / blockDim.y};
            count_thread(thread);
            switch_stack(&scheduler, running->resume);
        }
        count_warp(first / WARP);
    }
    return std::count_if(fibres + first, fibres + end, [](Fibre& f) { return f.state == AT_BARRIER; });
}

// Blocks, warps and threads all go last first, which shows any reliance on their order.
void run_block(int threads) {
    for (Fibre* fibre = fibres; fibre < fibres + threads; ++fibre) {
        void** top = (void**)std::end(fibre->stack) - 2;
        *top = (void*)fibre_main;
        fibre->resume = top - SAVED_REGISTERS;
        fibre->state = AT_BARRIER;
    }
    for (int waiting = threads; waiting;) {
        for (Fibre* fibre = fibres; fibre < fibres + threads; ++fibre)
            if (fibre->state == AT_BARRIER) fibre->state = RUNNABLE;
        waiting = 0;
        for (int first = (threads - 1) / WARP * WARP; first >= 0; first -= WARP)
            waiting += run_warp(first, std::min(threads, first + WARP));
    }
}

void run_grid(const Entry& entry, Dimensions grid, Dimensions block, std::vector<std::string> values,
              Launch* counted) {
    std::vector<void*> addresses;
    for (std::string& value : values) addresses.push_back(value.data());
    kernel = entry.call, parameters = addresses.data(), gridDim = grid, blockDim = block;
    const unsigned mode = _mm_getcsr();
    if (emulator_settings.flush) _mm_setcsr(mode | FLUSH_SUBNORMALS);
    for (unsigned z = grid.z; z--;)
        for (unsigned y = grid.y; y--;)
            for (unsigned x = grid.x; x--;) {
                blockIdx = {x, y, z};
                count_block(counted, block.x * block.y * block.z);
                run_block(block.x * block.y * block.z);
            }
    _mm_setcsr(mode);
}

auto describer(void* library, const std::string& name) {
    return (Entry(*)())dlsym(library, ("entry_" + name).c_str());
}

// This calls Python, so the machine must not be locked: another thread may hold Python's lock.
bool load_counted(CUfunction function) {
    if (!emulator_counted_build || function->counted.call) return true;
    const char* path = emulator_counted_build(function->path.c_str());
    EXCLUSIVE;
    void* library = path ? dlopen(path, RTLD_NOW) : nullptr;
    if (library) function->counted = describer(library, function->name)();
    return library;
}

// What a dry run skips. Their results steer no launch.
const std::set<std::string> HEAVY{"residuals", "entropies", "leverages", "solve", "prepare", "sweep",
                                  "jitter", "levels", "even", "decide"};

}  // namespace

extern "C" {

// A kernel's way to wait for its block, or only for its warp.
void emulator_wait(bool whole_block) {
    running->state = whole_block ? AT_BARRIER : RUNNABLE;
    switch_stack(&running->resume, scheduler);
}

// In place of a cubin, CuPy holds the path of the shared library.
CUresult cuModuleLoadData(CUmodule* module, const void* path) {
    void* library = dlopen((const char*)path, RTLD_NOW);
    if (!library) return (CUresult)refuse(CUDA_ERROR_INVALID_IMAGE, dlerror());
    *module = new CUmod_st{library, current_device, (const char*)path};
    return CUDA_SUCCESS;
}
CUresult cuModuleUnload(CUmodule) { return CUDA_SUCCESS; }

CUresult cuModuleGetFunction(CUfunction* function, CUmodule module, const char* name) {
    const auto describe = describer(module->library, name);
    if (!describe) return CUDA_ERROR_NOT_FOUND;
    *function = new CUfunc_st{describe(), name, module->device, module->path};
    return CUDA_SUCCESS;
}

CUresult cuFuncGetAttribute(int* value, CUfunction_attribute attribute, CUfunction) {
    *value = attribute == CU_FUNC_ATTRIBUTE_MAX_THREADS_PER_BLOCK ? MOST_THREADS : 0;
    return CUDA_SUCCESS;
}

CUresult cuLaunchKernel(CUfunction function, unsigned grid_x, unsigned grid_y, unsigned grid_z,
                        unsigned block_x, unsigned block_y, unsigned block_z, unsigned,
                        CUstream stream, void** given, void**) {
    if (!load_counted(function))
        return (CUresult)refuse(CUDA_ERROR_INVALID_IMAGE, function->name + " cannot be counted");
    EXCLUSIVE;
    const auto& [entry, name, device, path, counted] = *function;
    const Dimensions grid{grid_x, grid_y, grid_z}, block{block_x, block_y, block_z};
    const long long width = block_x * block_y * block_z, threads = width * grid_x * grid_y * grid_z;
    if (!threads || width > MOST_THREADS || grid_x > 0x7fffffff || std::max(grid_y, grid_z) > 65535)
        return (CUresult)refuse(CUDA_ERROR_INVALID_VALUE, name + " has an impossible shape");
    if (device != current_device || device_of(stream) != device)
        return (CUresult)refuse(CUDA_ERROR_INVALID_HANDLE, name + " belongs to another device");
    std::vector<std::string> values;
    for (int k = 0; k < entry.count; ++k) {
        const void* pointer = entry.is_pointer[k] ? *(void**)given[k] : nullptr;
        if (pointer && owner(pointer) != device)
            return (CUresult)refuse(CUDA_ERROR_ILLEGAL_ADDRESS, name + " is given foreign memory");
        values.emplace_back((const char*)given[k], entry.sizes[k]);
    }
    ledger["launches"]++;
    ledger["launches:" + name]++;
    ledger["threads:" + name] += threads;
    ledger["device:" + std::to_string(device)]++;
    ledger["stream:" + std::to_string((size_t)stream)]++;
    if (emulator_settings.dry && HEAVY.count(name)) return CUDA_SUCCESS;
    Launch* record = counted.call ? record_launch(name, threads) : nullptr;
    enqueue(stream, [=] { run_grid(record ? function->counted : function->entry, grid, block, values, record); });
    return CUDA_SUCCESS;
}
}
