// Streams and events. Work runs as late as CUDA's rules allow, so that a missing wait shows.
#include <deque>

#include "machine.hpp"

extern "C" bool emulator_idle;  // see memory.cpp

struct Operation {
    std::function<void()> work;
    std::vector<Mark> after;
    bool crosses_devices;
};

struct CUstream_st {
    int device;
    unsigned flags;  // cudaStreamNonBlocking, or 0
    long issued = 0, done = 0;
    std::deque<Operation> queue;
};

struct CUevent_st {
    int device;
    Mark mark;
};

// The first two are the devices' default streams.
static auto& streams = *new std::vector{new CUstream_st{0, 0}, new CUstream_st{1, 0}};

static cudaStream_t resolve(cudaStream_t stream) {
    return (size_t)stream <= (size_t)cudaStreamPerThread ? streams[current_device] : stream;
}

int device_of(cudaStream_t stream) { return resolve(stream)->device; }

Mark enqueue(cudaStream_t stream, std::function<void()> work, std::vector<Mark> after,
             bool crosses_devices) {
    stream = resolve(stream);
    const cudaStream_t legacy = streams[stream->device];
    for (cudaStream_t other : streams) {
        // The default stream and the blocking streams wait for each other.
        const bool ordered = stream == legacy ? !other->flags : other == legacy && !stream->flags;
        if (ordered && other != stream && other->device == stream->device &&
            other->done < other->issued)
            after.push_back({other, other->issued});
    }
    stream->queue.push_back({std::move(work), std::move(after), crosses_devices});
    const Mark mark{stream, ++stream->issued};
    if (emulator_settings.eager) run_until(mark);
    return mark;
}

void run_until(Mark mark) {
    for (cudaStream_t stream = mark.stream; stream && stream->done < mark.position; stream->done++) {
        const Operation operation = std::move(stream->queue.front());
        stream->queue.pop_front();
        for (Mark earlier : operation.after) run_until(earlier);
        const Access access(stream->device, operation.crosses_devices);
        if (operation.work && !emulator_idle) operation.work();
    }
}

void run_all(int device) {
    for (cudaStream_t stream : streams)
        if (stream->device == device) run_until({stream, stream->issued});
}

extern "C" {

cudaError_t cudaDeviceSynchronize() {
    EXCLUSIVE;
    ledger["waits"]++;
    run_all(current_device);
    return cudaSuccess;
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned flags) {
    EXCLUSIVE;
    streams.push_back(*stream = new CUstream_st{current_device, flags});
    return cudaSuccess;
}
cudaError_t cudaStreamCreate(cudaStream_t* stream) { return cudaStreamCreateWithFlags(stream, 0); }
cudaError_t cudaStreamCreateWithPriority(cudaStream_t* stream, unsigned flags, int) {
    return cudaStreamCreateWithFlags(stream, flags);
}

cudaError_t cudaStreamGetFlags(cudaStream_t stream, unsigned* flags) {
    EXCLUSIVE;
    *flags = resolve(stream)->flags;
    return cudaSuccess;
}

cudaError_t cudaStreamIsCapturing(cudaStream_t, cudaStreamCaptureStatus* status) {
    *status = cudaStreamCaptureStatusNone;
    return cudaSuccess;
}

cudaError_t cudaStreamQuery(cudaStream_t stream) {
    EXCLUSIVE;
    run_until(enqueue(stream, {}));
    return cudaSuccess;
}
cudaError_t cudaStreamDestroy(cudaStream_t stream) { return cudaStreamQuery(stream); }

cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
    EXCLUSIVE;
    ledger["waits"]++;
    return cudaStreamQuery(stream);
}

cudaError_t cudaStreamWaitEvent(cudaStream_t stream, cudaEvent_t event, unsigned) {
    EXCLUSIVE;
    enqueue(stream, {}, {event->mark});
    return cudaSuccess;
}

cudaError_t cudaEventCreateWithFlags(cudaEvent_t* event, unsigned) {
    *event = new CUevent_st{current_device};
    return cudaSuccess;
}
cudaError_t cudaEventCreate(cudaEvent_t* event) { return cudaEventCreateWithFlags(event, 0); }

cudaError_t cudaEventDestroy(cudaEvent_t event) {
    delete event;
    return cudaSuccess;
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
    EXCLUSIVE;
    if (device_of(stream) != event->device)
        return refuse(cudaErrorInvalidResourceHandle, "an event on another device's stream");
    event->mark = enqueue(stream, {});
    return cudaSuccess;
}

cudaError_t cudaEventQuery(cudaEvent_t event) {
    EXCLUSIVE;
    const Mark mark = event->mark;
    return !mark.stream || mark.stream->done >= mark.position ? cudaSuccess : cudaErrorNotReady;
}

cudaError_t cudaEventSynchronize(cudaEvent_t event) {
    EXCLUSIVE;
    ledger["waits"]++;
    run_until(event->mark);
    return cudaSuccess;
}
}
