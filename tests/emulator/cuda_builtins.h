// Gives g++ the CUDA built-ins that kernels/ uses. fibers.cpp and memory.cpp do the work.
#pragma once
#include <climits>
#include <cstddef>
#include <utility>

enum Collective { SYNCWARP, BALLOT, SHUFFLE, MATCH, REDUCE };
struct Dim {
    unsigned x, y;
};

extern "C" {
// Waits for all lanes, which must come from the same line, and returns the value that each brought.
const unsigned long long* emulator_meet(Collective kind, int line, unsigned mask, unsigned long long value);
void emulator_atomic(const void* address, size_t bytes);
void* emulator_shared_memory();
Dim emulator_thread(), emulator_block(), emulator_block_size(), emulator_grid_size();
}

#ifdef KERNEL_SOURCE
#define __device__
#define __global__
#define __shared__
#define __grid_constant__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define threadIdx emulator_thread()
#define blockIdx emulator_block()
#define blockDim emulator_block_size()
#define gridDim emulator_grid_size()
// Turns `extern __shared__ u64 shared_workspace[]` into a function declaration, and its uses into calls.
#define __align__(bytes)
#define shared_workspace (*shared_array())
inline unsigned long long (*shared_array())[] { return (unsigned long long(*)[])emulator_shared_memory(); }

struct alignas(8) int2 {
    int x, y;
};

#define UNCHECKED __attribute__((no_sanitize("thread"), noinline)) static
#define LINE int line = __builtin_LINE()

UNCHECKED void __syncwarp(LINE) { emulator_meet(SYNCWARP, line, ~0u, 0); }

UNCHECKED unsigned __ballot_sync(unsigned mask, bool vote, LINE) {
    auto votes = emulator_meet(BALLOT, line, mask, vote);
    unsigned lanes = 0;
    for (int lane = 0; lane < 32; lane++) lanes |= unsigned(votes[lane]) << lane;
    return lanes;
}

UNCHECKED unsigned __match_any_sync(unsigned mask, unsigned value, LINE) {
    auto values = emulator_meet(MATCH, line, mask, value);
    unsigned lanes = 0;
    for (int lane = 0; lane < 32; lane++) lanes |= unsigned(values[lane] == value) << lane;
    return lanes;
}

#if __CUDA_ARCH__ >= 800
UNCHECKED unsigned __reduce_min_sync(unsigned mask, unsigned value, LINE) {
    auto values = emulator_meet(REDUCE, line, mask, value);
    for (int lane = 0; lane < 32; lane++) value = values[lane] < value ? values[lane] : value;
    return value;
}
#define __reduce_max_sync(mask, value) int(INT_MAX - __reduce_min_sync(mask, INT_MAX - unsigned(value)))
#endif

template <class T>
UNCHECKED T __shfl_sync(unsigned mask, T value, int source, LINE) {
    return T(emulator_meet(SHUFFLE, line, mask, value)[source & 31]);
}

template <class T>
static T __shfl_xor_sync(unsigned mask, T value, int span, LINE) {
    return __shfl_sync(mask, value, threadIdx.x % 32 ^ span, line);
}

template <class T>
static T __shfl_up_sync(unsigned mask, T value, int span, LINE) {
    int lane = threadIdx.x % 32;
    return __shfl_sync(mask, value, lane >= span ? lane - span : lane, line);
}

// One type for both arguments: CUDA would compare mixed ones as unsigned, which is never meant.
template <class T>
static T min(T a, T b) { return a < b ? a : b; }
template <class T>
static T max(T a, T b) { return a < b ? b : a; }

#define ATOMIC(name, T, result)                \
    UNCHECKED T name(T* address, T value) {    \
        emulator_atomic(address, sizeof(T));   \
        T old = *address;                      \
        *address = result;                     \
        return old;                            \
    }
ATOMIC(atomicOr, unsigned, old | value)
ATOMIC(atomicAnd, unsigned, old & value)
ATOMIC(atomicXor, unsigned, old ^ value)
ATOMIC(atomicMin, unsigned, value < old ? value : old)
ATOMIC(atomicAdd, unsigned long long, old + value)

template <class T>
static T __ldg(const T* address) { return *address; }
static int __popc(unsigned word) { return __builtin_popcount(word); }
static int __clz(int word) { return word ? __builtin_clz(word) : 32; }
static int __ffs(int word) { return __builtin_ffs(word); }
static unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
static unsigned long long __umul64hi(unsigned long long a, unsigned long long b) {
    return (unsigned __int128)a * b >> 64;
}
static unsigned __funnelshift_r(unsigned low, unsigned high, unsigned shift) {
    return ((unsigned long long)high << 32 | low) >> (shift & 31);
}
static unsigned __funnelshift_l(unsigned low, unsigned high, unsigned shift) {
    return ((unsigned long long)high << 32 | low) << (shift & 31) >> 32;
}
static double __longlong_as_double(long long bits) {
    double value;
    __builtin_memcpy(&value, &bits, sizeof value);
    return value;
}

// Reads the arguments as the driver does: by the kernel's own parameter types.
template <class... Parameter, size_t... index>
UNCHECKED void unpack(void (*kernel)(Parameter...), void** arguments, std::index_sequence<index...>) {
    kernel(*(Parameter*)arguments[index]...);
}
template <class... Parameter>
static void call_kernel(void (*kernel)(Parameter...), void** arguments) {
    unpack(kernel, arguments, std::index_sequence_for<Parameter...>());
}
#define EXPORT_KERNEL(name) \
    extern "C" void emulated_##name(void** arguments) { call_kernel(name, arguments); }
#endif
