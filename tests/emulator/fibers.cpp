// Runs a kernel one warp at a time. The lanes are fibers, each running alone from one collective to the next.
#undef _FORTIFY_SOURCE  // it forbids jumps between stacks
#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <cstdio>
#include <numeric>
#include <random>

#include "emulator.h"

enum LaneOrder { FORWARD, REVERSE, SHUFFLED };
extern "C" {
int lane_order = SHUFFLED;
long collectives[COLLECTIVE_KINDS];
}
int current_lane;
char fault_message[256];

namespace {
constexpr int LANES = 32, FINISHED = -1;
struct Lane {
    jmp_buf resume;
    int kind, line;
    alignas(64) char stack[1 << 16];
} lanes[LANES];
unsigned long long brought[LANES], exchanged[LANES];
jmp_buf scheduler, abandon_launch;
void (*running_kernel)(void**);
void** running_arguments;
Dim block, grid_size;
unsigned block_size, first_thread;

void yield(int kind, int line) {
    Lane& lane = lanes[current_lane];
    lane.kind = kind, lane.line = line;
    if (!_setjmp(lane.resume)) _longjmp(scheduler, 1);
}

void lane_main() {
    for (;;) {
        yield(FINISHED, 0);
        running_kernel(running_arguments);
    }
}

__attribute__((noinline)) void start_lane(Lane& lane) {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = lane.stack, context.uc_stack.ss_size = sizeof lane.stack;
    makecontext(&context, lane_main, 0);
    if (!_setjmp(scheduler)) setcontext(&context);
}

__attribute__((noinline)) void resume_lane(int lane) {
    current_lane = lane;
    if (!_setjmp(scheduler)) _longjmp(lanes[lane].resume, 1);
}

void run_warp() {
    static std::minstd_rand random;
    int order[LANES];
    std::iota(order, order + LANES, 0);
    if (lane_order == REVERSE) std::reverse(order, order + LANES);
    begin_warp();
    for (;;) {
        if (lane_order == SHUFFLED) std::shuffle(order, order + LANES, random);
        for (int lane : order) resume_lane(lane);
        for (Lane& lane : lanes)
            if (lane.kind != lanes[0].kind || lane.line != lanes[0].line)
                fault("divergent collective at line", std::max(lane.line, lanes[0].line));
        if (lanes[0].kind == FINISHED) return;
        collectives[lanes[0].kind]++;
        // Of all collectives, CUDA promises an order of memory accesses for this one only.
        if (lanes[0].kind == SYNCWARP) pass_syncwarp();
        std::copy(brought, brought + LANES, exchanged);
    }
}
}  // namespace

bool is_on_lane_stack(const void* address) { return address >= lanes && address < lanes + LANES; }

void fault(const char* what, long number) {
    snprintf(fault_message, sizeof fault_message, "%s %ld (block %u, lane %d after line %d)", what, number, block.x,
             current_lane, lanes[current_lane].line);
    fprintf(stderr, "emulator: %s\n", fault_message);
    _longjmp(abandon_launch, 1);
}

bool run_grid(void (*kernel)(void**), void** arguments, Dim grid, unsigned threads, unsigned shared_bytes) {
    running_kernel = kernel, running_arguments = arguments, grid_size = grid, block_size = threads;
    if (_setjmp(abandon_launch)) return false;
    for (current_lane = 0; current_lane < LANES; current_lane++) start_lane(lanes[current_lane]);
    for (block.y = 0; block.y < grid.y; block.y++)
        for (block.x = 0; block.x < grid.x; block.x++) {
            begin_block(shared_bytes);
            for (first_thread = 0; first_thread < threads; first_thread += LANES) run_warp();
        }
    return true;
}

extern "C" {
const unsigned long long* emulator_meet(Collective kind, int line, unsigned mask, unsigned long long value) {
    if (mask != ~0u) fault("partial mask at line", line);
    brought[current_lane] = value;
    yield(kind, line);
    return exchanged;
}
Dim emulator_thread() { return {first_thread + current_lane, 0}; }
Dim emulator_block() { return block; }
Dim emulator_block_size() { return {block_size, 1}; }
Dim emulator_grid_size() { return grid_size; }
const char* last_fault() { return fault_message; }
}
