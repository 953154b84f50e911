// The emulated machine: two devices, their memory and their streams, and a ledger of what is used.
#pragma once

#include <cuda.h>
#include <cuda_runtime_api.h>

#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <vector>

constexpr int DEVICES = 2;
// What `owner` returns for memory that is on no device.
constexpr int PINNED = -1, PAGEABLE = -2, OVERRUN = -3;

struct Settings {  // mirrored in __init__.py
    long long capacity = 8ll << 30;  // bytes on each device
    bool eager = false;              // streams work at once, not as late as they may
    bool flush = false;              // kernels flush subnormal numbers to zero
    bool dry = false;                // the project's solvers and the FFT are counted, not run
};
extern "C" Settings emulator_settings;

extern thread_local int current_device;

// Never destroyed: CuPy still frees memory while the process exits.
extern std::recursive_mutex& machine;
extern std::map<std::string, long long>& ledger;
#define EXCLUSIVE std::lock_guard<std::recursive_mutex> exclusive(machine)

// Reports a call that CUDA would refuse, and returns `code`.
cudaError_t refuse(int code, const std::string& reason);

int owner(const void* start, size_t size = 1);

// While it lives, this thread may touch the memory of one device, or of both.
struct Access {
    explicit Access(int device, bool both);
    ~Access();
};

// A place in a stream's queue.
struct Mark {
    cudaStream_t stream = nullptr;
    long position = 0;
};

int device_of(cudaStream_t stream);
Mark enqueue(cudaStream_t stream, std::function<void()> work, std::vector<Mark> after = {},
             bool crosses_devices = false);
void run_until(Mark mark);
void run_all(int device);
