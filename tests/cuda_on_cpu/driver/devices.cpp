// The devices' identity, errors, and the ledger.
#include <cstdio>
#include <cstring>

#include "machine.hpp"

Settings emulator_settings;
thread_local int current_device;
std::recursive_mutex& machine = *new std::recursive_mutex;
std::map<std::string, long long>& ledger = *new std::map<std::string, long long>;

cudaError_t refuse(int code, const std::string& reason) {
    EXCLUSIVE;
    fprintf(stderr, "emulator: %s\n", reason.c_str());
    ledger["errors"]++;
    return (cudaError_t)code;
}

extern "C" {

// Returns a line of "name count" for each entry, and starts a new ledger.
const char* emulator_close_ledger() {
    EXCLUSIVE;
    static std::string text;
    text.clear();
    for (auto& [name, count] : ledger) text += name + " " + std::to_string(count) + "\n";
    ledger.clear();
    return text.c_str();
}

const char* cudaGetErrorName(cudaError_t error) {
    return error == cudaErrorMemoryAllocation ? "cudaErrorMemoryAllocation" : "cudaError";
}
const char* cudaGetErrorString(cudaError_t) { return "from the emulator"; }
cudaError_t cudaGetLastError() { return cudaSuccess; }
CUresult cuGetErrorName(CUresult, const char** name) { return *name = "CUDA_ERROR", CUDA_SUCCESS; }
CUresult cuGetErrorString(CUresult, const char** text) { return *text = "emulated", CUDA_SUCCESS; }

cudaError_t cudaDriverGetVersion(int* version) { return *version = CUDART_VERSION, cudaSuccess; }
cudaError_t cudaRuntimeGetVersion(int* version) { return cudaDriverGetVersion(version); }

cudaError_t cudaGetDeviceCount(int* count) { return *count = DEVICES, cudaSuccess; }
cudaError_t cudaGetDevice(int* device) { return *device = current_device, cudaSuccess; }
CUresult cuCtxGetDevice(CUdevice* device) { return (CUresult)cudaGetDevice(device); }
CUresult cuCtxGetCurrent(CUcontext* context) {
    *context = (CUcontext)(1l + current_device);
    return CUDA_SUCCESS;
}

cudaError_t cudaSetDevice(int device) {
    if (device < 0 || device >= DEVICES) return cudaErrorInvalidDevice;
    current_device = device;
    return cudaSuccess;
}

cudaError_t cudaDeviceCanAccessPeer(int* can, int, int) { return *can = 0, cudaSuccess; }

cudaError_t cudaDeviceGetPCIBusId(char* text, int size, int device) {
    snprintf(text, size, "0000:0%d:00.0", device);
    return cudaSuccess;
}

cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr attribute, int) {
    std::map<cudaDeviceAttr, int> known{
        {cudaDevAttrMaxThreadsPerBlock, 1024},  {cudaDevAttrMaxBlockDimX, 1024},
        {cudaDevAttrMaxBlockDimY, 1024},        {cudaDevAttrMaxBlockDimZ, 64},
        {cudaDevAttrMaxGridDimX, 0x7fffffff},   {cudaDevAttrMaxGridDimY, 65535},
        {cudaDevAttrMaxGridDimZ, 65535},        {cudaDevAttrMaxSharedMemoryPerBlock, 49152},
        {cudaDevAttrWarpSize, 32},              {cudaDevAttrMultiProcessorCount, 68},
        {cudaDevAttrUnifiedAddressing, 1},      {cudaDevAttrComputeCapabilityMajor, 8},
        {cudaDevAttrComputeCapabilityMinor, 6},
    };
    *value = known[attribute];
    return cudaSuccess;
}

cudaError_t cudaGetDeviceProperties(cudaDeviceProp* properties, int) {
    *properties = {};
    strcpy(properties->name, "emulated GPU");
    properties->totalGlobalMem = emulator_settings.capacity;
    properties->warpSize = 32;
    properties->maxThreadsPerBlock = 1024;
    properties->major = 8;
    properties->minor = 6;
    return cudaSuccess;
}
}
