// What the three parts of the emulator know of each other.
#pragma once
#include <cstdint>

#include "cuda_builtins.h"

// warp.cpp
extern int current_lane;
extern char fault_message[256];
bool is_on_lane_stack(const void* address);
[[noreturn]] void fault(const char* what, long number = 0);
bool run_grid(void (*kernel)(void**), void** arguments, Dim grid, unsigned threads, unsigned shared_bytes);

// memory.cpp
void* allocate(size_t bytes, int device);
void release(void* address);
bool may_copy(const void* address, size_t bytes, int device, void* stream);
size_t allocated_bytes();
void begin_launch(int device, void* stream);
void begin_block(unsigned shared_bytes);
void begin_warp();
void pass_syncwarp();
