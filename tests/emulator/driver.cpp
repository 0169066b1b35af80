// The CUDA runtime and driver calls that CuPy makes, under their own names with "fake_" in front.
#include <cstring>
#include <mutex>

#include "emulator.h"

extern "C" {
// What tests may set.
int device_count = 2, compute_capability = 86;
long reported_free_bytes = 1L << 30, really_free_bytes = 1L << 30;
long launches_until_failure = -1;
long old_device = -1, busy_device = -1;
// Set while a module loads. The first finds its kernels by name, and the second says what they are.
const void* (*find_kernel)(const char* name);
long interpreting;
// What tests may read.
long launches[8], context_uses[8], refused_allocations, bytes_to_host;
}

namespace {
enum Status { SUCCESS, INVALID_VALUE, OUT_OF_MEMORY, DEVICE_UNAVAILABLE = 46, INVALID_DEVICE = 101,
              NOT_FOUND = 500, LAUNCH_FAILED = 719 };
enum Direction { HOST_TO_DEVICE = 1, DEVICE_TO_HOST = 2 };
thread_local int current_device;
thread_local bool has_context;
std::mutex one_at_a_time;
#define LOCK std::lock_guard<std::mutex> lock(one_at_a_time)

struct Function {
    const void* kernel;
    bool is_ptx;
    int device;
};
struct Module {
    decltype(find_kernel) find;
    bool is_ptx;
    int device;
};
struct Stream {
    int device;
    bool is_busy = false;  // with a kernel that the host has not slept for
};
struct Event {
    bool lets_sleep;
    Stream* stream = nullptr;
};
constexpr unsigned BLOCKING_SYNC = 1;
}  // namespace

extern "C" {
int fake_cudaGetDeviceCount(int* count) { return *count = device_count, SUCCESS; }
int fake_cudaGetDevice(int* device) { return *device = current_device, SUCCESS; }
int fake_cudaSetDevice(int device) {
    if (device >= device_count) return INVALID_DEVICE;
    if (device == busy_device) return strcpy(fault_message, "busy"), DEVICE_UNAVAILABLE;
    context_uses[device]++;  // since CUDA 12 this call opens one
    return current_device = device, has_context = true, SUCCESS;
}
int fake_cudaDriverGetVersion(int* version) { return *version = 12090, SUCCESS; }
int fake_cudaGetLastError() { return SUCCESS; }
const char* fake_cudaGetErrorName(int) { return "cudaErrorEmulated"; }
const char* fake_cudaGetErrorString(int) { return fault_message; }
int fake_cuGetErrorName(int, const char** name) { return *name = "CUDA_ERROR_EMULATED", SUCCESS; }
int fake_cuGetErrorString(int, const char** text) { return *text = fault_message, SUCCESS; }
int fake_cuCtxGetCurrent(void** context) { return *context = has_context ? &one_at_a_time : nullptr, SUCCESS; }
int fake_cuCtxGetDevice(int* device) { return *device = current_device, SUCCESS; }

int fake_cudaGetDeviceProperties(char* properties, int) { return strcpy(properties, "Emulated GPU"), SUCCESS; }

int fake_cudaDeviceGetAttribute(int* value, int attribute, int device) {
    switch (attribute) {
        case 13: *value = 2500000; break;  // kilohertz
        case 16: *value = 4; break;        // multiprocessors
        case 75: *value = device == old_device ? 6 : compute_capability / 10; break;
        case 76: *value = compute_capability % 10; break;
        case 81: *value = 100 * 1024; break;  // shared memory per multiprocessor
        case 106: *value = 16; break;         // blocks per multiprocessor
        case 111: *value = 1024; break;       // shared memory reserved per block
        default: *value = 0;
    }
    return SUCCESS;
}

size_t bytes_in_use() {
    LOCK;
    return allocated_bytes();
}

int fake_cudaMemGetInfo(size_t* free, size_t* total) { return *free = *total = reported_free_bytes, SUCCESS; }

int fake_cudaMalloc(void** address, size_t bytes) {
    LOCK;
    if (long(allocated_bytes() + bytes) > really_free_bytes) return refused_allocations++, OUT_OF_MEMORY;
    return *address = allocate(bytes, current_device), SUCCESS;
}

int fake_cudaFree(void* address) {
    LOCK;
    return release(address), SUCCESS;
}

int fake_cudaStreamCreateWithPriority(Stream** stream, unsigned, int) {
    return *stream = new Stream{current_device}, SUCCESS;
}
int fake_cudaStreamDestroy(Stream*) { return SUCCESS; }
int fake_cudaStreamSynchronize(Stream*) { return SUCCESS; }
int fake_cudaStreamIsCapturing(Stream*, int* status) { return *status = 0, SUCCESS; }

int fake_cudaEventCreateWithFlags(Event** event, unsigned flags) {
    return *event = new Event{(flags & BLOCKING_SYNC) != 0}, SUCCESS;
}
int fake_cudaEventDestroy(Event* event) { return delete event, SUCCESS; }
int fake_cudaEventRecord(Event* event, Stream* stream) { return event->stream = stream, SUCCESS; }
int fake_cudaEventSynchronize(Event* event) {
    LOCK;
    if (event->stream) settle(event->stream);
    if (event->stream && event->lets_sleep) event->stream->is_busy = false;
    return SUCCESS;
}

// The default stream is refused: nothing would order it with the product's own.
int fake_cudaMemcpyAsync(void* target, const void* source, size_t bytes, int direction, Stream* stream) {
    LOCK;
    const void* on_device = direction == HOST_TO_DEVICE ? target : source;
    if (!stream || !may_copy(on_device, bytes, stream->device, stream)) return INVALID_VALUE;
    // The product has no pinned memory, so on a GPU this copy would spin, and hold up other threads' launches.
    if (direction == DEVICE_TO_HOST && stream->is_busy)
        return strcpy(fault_message, "a copy to pageable memory waits for a kernel"), INVALID_VALUE;
    if (direction == DEVICE_TO_HOST) bytes_to_host += bytes;
    return memcpy(target, source, bytes), SUCCESS;
}

// The image is the real cubin. What runs is the PTX behind it, or the same source built for the host.
int fake_cuModuleLoadData(Module** module, const char* image) {
    if (strncmp(image, "\177ELF", 4)) return INVALID_VALUE;
    return *module = new Module{find_kernel, interpreting != 0, current_device}, SUCCESS;
}
int fake_cuModuleUnload(Module*) { return SUCCESS; }
int fake_cuFuncSetAttribute(Function*, int, int) { return SUCCESS; }

int fake_cuModuleGetFunction(Function** function, Module* module, const char* name) {
    const void* kernel = module->find(name);
    return kernel ? (*function = new Function{kernel, module->is_ptx, module->device}, SUCCESS) : NOT_FOUND;
}

int fake_cuLaunchKernel(Function* function, unsigned grid_x, unsigned grid_y, unsigned grid_z, unsigned block_x,
                        unsigned block_y, unsigned block_z, unsigned shared_bytes, Stream* stream, void** arguments,
                        void**) {
    LOCK;
    bool shape_fits = grid_y <= 65535 && grid_z == 1 && block_x % 32 == 0 && block_x <= 1024 && block_y * block_z == 1;
    if (!shape_fits || shared_bytes > 48 * 1024) return INVALID_VALUE;
    if (!stream || stream->device != current_device || function->device != current_device) return INVALID_DEVICE;
    if (launches_until_failure == 0) return strcpy(fault_message, "planned failure"), LAUNCH_FAILED;
    launches_until_failure--;
    launches[current_device]++;
    stream->is_busy = true;
    begin_launch(current_device, stream);
    WarpRunner run_warp = (function->is_ptx ? interpreted : on_fibers)(function->kernel, arguments);
    return run_grid(run_warp, {grid_x, grid_y}, block_x, shared_bytes) ? SUCCESS : LAUNCH_FAILED;
}
}
