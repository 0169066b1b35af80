// Device memory. The kernels are built with -fsanitize=thread, which reports each access to the hooks
// at the end of this file. They check bounds and alignment, and find races whatever the lanes' order.
#include <cstdlib>
#include <cstring>
#include <map>
#include <vector>

#include "emulator.h"

namespace {
constexpr int GARBAGE = 0xa5, SEVERAL_LANES = 32;
constexpr size_t GUARD_BYTES = 4096;  // between regions, so that an overrun lands in none
enum Access { READ, WRITE, ATOMIC, ACCESS_KINDS };

// Time advances at each __syncwarp and with each new warp.
uint32_t now, warp_start, launch_start;

struct History {  // of one byte
    uint32_t time[ACCESS_KINDS];
    uint8_t lane[ACCESS_KINDS];

    bool by_another_warp(int kind) const { return time[kind] >= launch_start && time[kind] < warp_start; }
    bool unordered(int kind) const {
        return by_another_warp(kind) || (time[kind] == now && lane[kind] != current_lane);
    }
};

struct Region {
    char* start = nullptr;
    size_t bytes = 0;
    int device = 0;
    void* stream = nullptr;  // the only one that may write it
    std::vector<History> history;
    bool is_settled = false;  // the host has waited for that stream since the last write, so others may read

    bool holds(const char* address, size_t length) const {
        return address >= start && address + length <= start + bytes;
    }
    bool claim(int by_device, void* by_stream, Access kind) {
        if (!stream) stream = by_stream;
        if (kind != READ) is_settled = false;
        return device == by_device && (stream == by_stream || is_settled);
    }
};

std::map<const char*, Region> regions;
alignas(16) char shared_bytes_of_block[48 * 1024];
Region shared, *latest;
int launch_device;
void* launch_stream;

Region* region_of(const char* address, size_t bytes) {
    if (shared.holds(address, bytes)) return &shared;
    if (latest && latest->holds(address, bytes)) return latest;
    auto after = regions.upper_bound(address);
    return after != regions.begin() && (--after)->second.holds(address, bytes) ? latest = &after->second : nullptr;
}

Region* checked_region(const char* address, size_t bytes, Access kind, size_t alignment) {
    Region* region = region_of(address, bytes);
    if (!region) fault("access out of bounds, bytes:", bytes);
    if (uintptr_t(address) % alignment) fault("misaligned access, bytes:", bytes);
    if (region != &shared && !region->claim(launch_device, launch_stream, kind))
        fault("memory of another stream or device");
    return region;
}

void check(const void* pointer, size_t bytes, Access kind, size_t alignment) {
    if (is_on_lane_stack(pointer)) return;
    auto address = (const char*)pointer;
    Region* region = checked_region(address, bytes, kind, alignment);
    for (size_t offset = address - region->start, end = offset + bytes; offset < end; offset++) {
        History& history = region->history[offset];
        for (int earlier = 0; earlier < ACCESS_KINDS; earlier++)
            if ((earlier != kind || kind == WRITE) && history.unordered(earlier))
                fault(region == &shared ? "race in shared memory at byte" : "race in global memory at byte", offset);
        if (history.by_another_warp(kind)) continue;
        history.lane[kind] = history.unordered(kind) ? SEVERAL_LANES : current_lane;
        history.time[kind] = now;
    }
}
}  // namespace

void* allocate(size_t bytes, int device) {
    char* start = (char*)aligned_alloc(256, (bytes + GUARD_BYTES) / 256 * 256);
    memset(start, GARBAGE, bytes);
    regions[start] = {start, bytes, device, nullptr, std::vector<History>(bytes)};
    return start;
}

void release(void* address) {
    latest = nullptr;
    regions.erase((char*)address);
    free(address);
}

bool may_copy(const void* address, size_t bytes, int device, void* stream) {
    Region* region = region_of((const char*)address, bytes);
    return region && region->claim(device, stream, WRITE);
}

void settle(void* stream) {
    for (auto& entry : regions) entry.second.is_settled |= entry.second.stream == stream;
}

void check_bounds(const void* address, size_t bytes, size_t alignment) {
    checked_region((const char*)address, bytes, READ, alignment);
}

size_t allocated_bytes() {
    size_t total = 0;
    for (auto& entry : regions) total += entry.second.bytes;
    return total;
}

void begin_launch(int device, void* stream) { launch_device = device, launch_stream = stream, launch_start = ++now; }

void begin_block(unsigned bytes) {
    shared.start = shared_bytes_of_block, shared.bytes = bytes;
    shared.history.assign(bytes, {});
    memset(shared.start, GARBAGE, bytes);
}

void begin_warp() { warp_start = ++now; }

void pass_syncwarp() { now++; }

#define HOOKS(bytes)                                                                  \
    void __tsan_read##bytes(void* address) { check(address, bytes, READ, bytes); }    \
    void __tsan_write##bytes(void* address) { check(address, bytes, WRITE, bytes); }

extern "C" {
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)
void __tsan_read_range(void* address, size_t bytes) { check(address, bytes, READ, 1); }
void __tsan_write_range(void* address, size_t bytes) { check(address, bytes, WRITE, 1); }
void __tsan_init() {}
void __tsan_func_entry(void*) {}
void __tsan_func_exit() {}
void emulator_atomic(const void* address, size_t bytes) { check(address, bytes, ATOMIC, bytes); }
void* emulator_shared_memory() { return shared.start; }
}
