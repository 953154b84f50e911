// Memory and copies. A device's pages carry its protection key, so the host or the other device
// crashes on touching them. New memory is filled with NaN, and ends at an unmapped page.
#include <sys/mman.h>

#include <algorithm>
#include <cstring>
#include <memory>

#include "machine.hpp"

struct Region {
    size_t size;
    int device;
};

constexpr size_t GUARD = 8192;
static auto& regions = *new std::map<const char*, Region>;
static long long used[DEVICES];

extern "C" {
long long emulator_pinned_bytes = 0, emulator_pinned_capacity = 1ll << 60;
// No kernel or copy runs, and what the host waits for reads as zero. What is left is the host's work.
bool emulator_idle = false;
}

// Negative on a processor without protection keys.
static const int keys[DEVICES] = {pkey_alloc(0, PKEY_DISABLE_ACCESS),
                                  pkey_alloc(0, PKEY_DISABLE_ACCESS)};

Access::Access(int device, bool both) {
    for (int k = 0; k < DEVICES; ++k)
        if (keys[k] >= 0 && (both || k == device)) pkey_set(keys[k], 0);
}

Access::~Access() {
    for (int key : keys)
        if (key >= 0) pkey_set(key, PKEY_DISABLE_ACCESS);
}

int owner(const void* start, size_t size) {
    const char* first = (const char*)start;
    auto found = regions.upper_bound(first);
    if (found == regions.begin()) return PAGEABLE;
    const char* end = (--found)->first;
    end += found->second.size;
    return first >= end ? PAGEABLE : first + size > end ? OVERRUN : found->second.device;
}

static cudaError_t allocate(void** result, size_t size, int device) {
    EXCLUSIVE;
    *result = nullptr;
    if (!size) return cudaSuccess;
    if (device != PINNED && used[device] + (long long)size > emulator_settings.capacity) {
        ledger["refused_allocations"]++;
        return cudaErrorMemoryAllocation;
    }
    if (device == PINNED && emulator_pinned_bytes + (long long)size > emulator_pinned_capacity) {
        ledger["refused_pinned"]++;
        return cudaErrorMemoryAllocation;
    }
    void* start = mmap(0, size + GUARD, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (start == MAP_FAILED) return cudaErrorMemoryAllocation;
    mprotect(start, size, PROT_READ | PROT_WRITE);
    // A dry run leaves its large scratch untouched, so that it needs no real memory.
    if (!emulator_idle)
        memset(start, 0xff, emulator_settings.dry ? std::min<size_t>(size, 1 << 25) : size);
    else if (device == PINNED)
        memset(start, 0, size);  // pinning makes the pages real, and that is the host's work
    regions[(char*)start] = {size, device};
    *result = start;
    ledger[device == PINNED ? "pinned_allocations" : "allocations"]++;
    if (device == PINNED) return emulator_pinned_bytes += size, cudaSuccess;
    if (keys[device] >= 0) pkey_mprotect(start, size, PROT_READ | PROT_WRITE, keys[device]);
    used[device] += size;
    ledger["peak_bytes"] = std::max(ledger["peak_bytes"], used[device]);
    return cudaSuccess;
}

static cudaError_t release(void* start) {
    EXCLUSIVE;
    if (!start) return cudaSuccess;
    const auto found = regions.find((char*)start);
    if (found == regions.end()) return refuse(cudaErrorInvalidValue, "a free of unknown memory");
    const auto [size, device] = found->second;
    for (int k = 0; k < DEVICES; ++k)
        if (device == PINNED || k == device) run_all(k);
    (device == PINNED ? emulator_pinned_bytes : used[device]) -= size;
    munmap(start, size + GUARD);
    regions.erase(found);
    return cudaSuccess;
}

static cudaError_t copy(void* to, const void* from, size_t size, cudaMemcpyKind kind,
                        cudaStream_t stream, bool blocking) {
    EXCLUSIVE;
    if (!size) return cudaSuccess;
    const int source = owner(from, size), target = owner(to, size);
    const auto actual = (cudaMemcpyKind)(2 * (source >= 0) + (target >= 0));
    if (source == OVERRUN || target == OVERRUN || (kind != cudaMemcpyDefault && kind != actual))
        return refuse(cudaErrorInvalidValue, "a copy out of bounds, or in the wrong direction");
    if (actual == cudaMemcpyHostToDevice) ledger["bytes_to_device"] += size;
    if (actual == cudaMemcpyDeviceToHost) ledger["bytes_to_host"] += size;
    if (source == PAGEABLE || target == PAGEABLE) ledger["unpinned_bytes"] += size;
    if (emulator_idle && target == PAGEABLE) memset(to, 0, size);
    if (source == PAGEABLE) {  // CUDA stages it before the call returns
        const auto staged = std::make_shared<std::string>((const char*)from, size);
        enqueue(stream, [=] { memcpy(to, staged->data(), size); }, {}, true);
        ledger["waits"] += blocking;
        return cudaSuccess;
    }
    const Mark mark = enqueue(stream, [=] { memmove(to, from, size); }, {}, true);
    if (target == PAGEABLE || (blocking && actual != cudaMemcpyDeviceToDevice)) {
        ledger["waits"] += blocking;  // CuPy follows the other kind with a wait of its own
        run_until(mark);
    }
    return cudaSuccess;
}

extern "C" {

bool emulator_protects_memory() { return keys[DEVICES - 1] >= 0; }

cudaError_t cudaMalloc(void** result, size_t size) { return allocate(result, size, current_device); }
cudaError_t cudaHostAlloc(void** result, size_t size, unsigned) { return allocate(result, size, PINNED); }
cudaError_t cudaFree(void* start) { return release(start); }
cudaError_t cudaFreeHost(void* start) { return release(start); }

cudaError_t cudaMemGetInfo(size_t* free, size_t* total) {
    EXCLUSIVE;
    *total = emulator_settings.capacity;
    *free = std::max(0ll, emulator_settings.capacity - used[current_device]);
    return cudaSuccess;
}

cudaError_t cudaMemcpy(void* to, const void* from, size_t size, cudaMemcpyKind kind) {
    return copy(to, from, size, kind, nullptr, true);
}

cudaError_t cudaMemcpyAsync(void* to, const void* from, size_t size, cudaMemcpyKind kind,
                            cudaStream_t stream) {
    return copy(to, from, size, kind, stream, false);
}

cudaError_t cudaMemcpyPeerAsync(void* to, int, const void* from, int, size_t size,
                                cudaStream_t stream) {
    return copy(to, from, size, cudaMemcpyDeviceToDevice, stream, false);
}

cudaError_t cudaMemcpyPeer(void* to, int, const void* from, int, size_t size) {
    EXCLUSIVE;
    for (int device = 0; device < DEVICES; ++device) run_all(device);
    const cudaError_t error = cudaMemcpy(to, from, size, cudaMemcpyDeviceToDevice);
    run_all(current_device);
    return error;
}

cudaError_t cudaMemsetAsync(void* start, int value, size_t size, cudaStream_t stream) {
    EXCLUSIVE;
    if (size && owner(start, size) < 0) return refuse(cudaErrorInvalidValue, "a memset out of bounds");
    ledger["launches"]++;
    enqueue(stream, [=] { memset(start, value, size); });
    return cudaSuccess;
}
cudaError_t cudaMemset(void* start, int value, size_t size) {
    return cudaMemsetAsync(start, value, size, nullptr);
}

cudaError_t cudaPointerGetAttributes(cudaPointerAttributes* found, const void* pointer) {
    EXCLUSIVE;
    const int device = owner(pointer);
    *found = {};
    found->type = device >= 0        ? cudaMemoryTypeDevice
                  : device == PINNED ? cudaMemoryTypeHost
                                     : cudaMemoryTypeUnregistered;
    found->device = device == PINNED ? 0 : device;
    found->devicePointer = device == PAGEABLE ? nullptr : (void*)pointer;
    found->hostPointer = device < 0 ? (void*)pointer : nullptr;
    return cudaSuccess;
}
}
