// Runs a warp of a kernel that g++ has built. The lanes are fibers, each running alone from one collective to the next.
#undef _FORTIFY_SOURCE  // it forbids jumps between stacks
#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>

#include "emulator.h"

namespace {
struct Lane {
    jmp_buf resume;
    int kind, line;
    alignas(64) char stack[1 << 16];
} lanes[LANES];
unsigned long long brought[LANES], exchanged[LANES];
jmp_buf scheduler;
void (*running_kernel)(void**);
void** running_arguments;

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
    for (;;) {
        const int* order = next_lane_order();
        for (int index = 0; index < LANES; index++) resume_lane(order[index]);
        for (Lane& lane : lanes)
            if (lane.kind != lanes[0].kind || lane.line != lanes[0].line)
                fault("divergent collective at line", std::max(lane.line, lanes[0].line));
        if (lanes[0].kind == FINISHED) return;
        // Of all collectives, CUDA promises an order of memory accesses for this one only.
        if (lanes[0].kind == SYNCWARP) pass_syncwarp();
        std::copy(brought, brought + LANES, exchanged);
    }
}
}  // namespace

bool is_on_lane_stack(const void* address) { return address >= lanes && address < lanes + LANES; }

WarpRunner on_fibers(const void* kernel, void** arguments) {
    running_kernel = (void (*)(void**))kernel, running_arguments = arguments;
    for (current_lane = 0; current_lane < LANES; current_lane++) start_lane(lanes[current_lane]);
    return run_warp;
}

extern "C" {
const unsigned long long* emulator_meet(Collective kind, int line, unsigned mask, unsigned long long value) {
    if (mask != ~0u) fault("partial mask at line", line);
    brought[current_lane] = value;
    yield(kind, line);
    return exchanged;
}

}
