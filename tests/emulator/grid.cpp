// Runs a launch one warp at a time, on fibers or in the interpreter.
#undef _FORTIFY_SOURCE  // it forbids jumps between stacks
#include <setjmp.h>

#include <algorithm>
#include <cstdio>
#include <numeric>
#include <random>

#include "emulator.h"

extern "C" {
int lane_order = SHUFFLED;
}
int current_lane;
char fault_message[256];

namespace {
jmp_buf abandon_launch;
Dim block, grid_size;
unsigned block_size, first_thread;
}  // namespace

void fault(const char* what, long number) {
    snprintf(fault_message, sizeof fault_message, "%s %ld (block %u, lane %d)", what, number, block.x, current_lane);
    fprintf(stderr, "emulator: %s\n", fault_message);
    _longjmp(abandon_launch, 1);
}

// In which the lanes run up to their next collective.
const int* next_lane_order() {
    static std::minstd_rand random;
    static int order[LANES];
    std::iota(order, order + LANES, 0);
    if (lane_order == REVERSE) std::reverse(order, order + LANES);
    if (lane_order == SHUFFLED) std::shuffle(order, order + LANES, random);
    return order;
}

bool run_grid(const WarpRunner& run_warp, Dim grid, unsigned threads, unsigned shared_bytes) {
    grid_size = grid, block_size = threads;
    if (_setjmp(abandon_launch)) return false;
    for (block.y = 0; block.y < grid.y; block.y++)
        for (block.x = 0; block.x < grid.x; block.x++) {
            begin_block(shared_bytes);
            for (first_thread = 0; first_thread < threads; first_thread += LANES) begin_warp(), run_warp();
        }
    return true;
}

extern "C" {
Dim emulator_thread() { return {first_thread + current_lane, 0}; }
Dim emulator_block() { return block; }
Dim emulator_block_size() { return {block_size, 1}; }
Dim emulator_grid_size() { return grid_size; }
}
