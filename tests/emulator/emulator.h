// What the parts of the emulator know of each other.
#pragma once
#include <cstdint>
#include <functional>

#include "cuda_builtins.h"

constexpr int LANES = 32, FINISHED = -1;
enum LaneOrder { FORWARD, REVERSE, SHUFFLED, LOCKSTEP };
typedef std::function<void()> WarpRunner;

// grid.cpp
extern "C" int lane_order;
extern int current_lane;
extern char fault_message[256];
[[noreturn]] void fault(const char* what, long number = 0);
const int* next_lane_order();
bool run_grid(const WarpRunner& run_warp, Dim grid, unsigned threads, unsigned shared_bytes);

// fibers.cpp
bool is_on_lane_stack(const void* address);
WarpRunner on_fibers(const void* kernel, void** arguments);

// interpreter.cpp
WarpRunner interpreted(const void* kernel, void** arguments);

// memory.cpp
void* allocate(size_t bytes, int device);
void release(void* address);
void settle(void* stream);  // the host has waited for it
bool may_copy(const void* address, size_t bytes, int device, void* stream);
void check_bounds(const void* address, size_t bytes, size_t alignment);
size_t allocated_bytes();
void begin_launch(int device, void* stream);
void begin_block(unsigned shared_bytes);
void begin_warp();
void pass_syncwarp();
