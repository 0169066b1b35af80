// Runs the PTX that ptx.py has decoded, one warp at a time. Each lane has its own program counter.
#include <cmath>
#include <cstring>
#include <map>
#include <string>
#include <vector>

#include "emulator.h"

extern "C" {
long most_instructions = 200'000'000;  // of one warp in one launch
long warp_instructions, shared_accesses;  // as a GPU would issue them, if the lane order is LOCKSTEP
}

namespace ptx {
typedef unsigned long long u64;
typedef long long i64;

enum Operation {
    MOV, CVT, ADD, SUB, MUL, MULHI, MAD, DIV, REM, NEG, ABS, MIN, MAX, AND, OR, XOR, NOT, SHL, SHR, SHF_L, SHF_R, BFI,
    BFE, PRMT, POPC, CLZ, BREV, BFIND, SETP, SELP, PACK, UNPACK, LD, ST, ATOM, BRA, RET, BAR, VOTE, MATCH, REDUX, SHFL
};
enum class Mode { EQ, NE, LT, LE, GT, GE, ADD, AND, OR, XOR, MIN, MAX, EXCH, IDX, UP, DOWN, BFLY, BALLOT, ANY, ALL, SHIFTAMT };
enum Space { GENERIC, GLOBAL, SHARED, PARAM, LOCAL };

struct Type {
    int bits;
    char kind;  // b, u, s or f
    u64 fit(u64 value) const { return kind == 's' ? i64(value << (64 - bits)) >> (64 - bits) : value & mask(bits); }
    bool less(u64 a, u64 b) const { return kind == 's' ? i64(a) < i64(b) : a < b; }
    static u64 mask(u64 bits) { return bits < 64 ? (1ull << bits) - 1 : ~0ull; }
};

struct Instruction {
    Operation operation;
    Mode mode;
    int space, unordered, elements, line, guard, guard_wanted;
    Type result, source;
    int operands[6];
    long offset;
};

struct Kernel {
    std::vector<Instruction> instructions;
    std::vector<u64> initial;  // by register
    std::vector<int> parameter_bytes;
};

std::vector<u64> registers;  // by register and lane
std::vector<char> parameters;
alignas(16) char local_memory[LANES][256];

u64& operand(const Instruction& in, int index, int lane = current_lane) { return registers[in.operands[index] * LANES + lane]; }
double as_double(u64 bits) { return __builtin_bit_cast(double, bits); }
u64 as_bits(double value) { return __builtin_bit_cast(u64, value); }

template <class T>
bool compare(Mode mode, T a, T b) {
    bool results[] = {a == b, a < b || a > b, a < b, a <= b, a > b, a >= b};
    return results[int(mode)];
}

u64 combine(Mode mode, Type type, u64 a, u64 b) {
    u64 results[] = {a + b, a & b, a | b, a ^ b, type.less(a, b) ? a : b, type.less(a, b) ? b : a, b};
    return results[int(mode) - int(Mode::ADD)];
}

u64 compute_double(const Instruction& in) {
    double a = as_double(operand(in, 1)), b = as_double(operand(in, 2));
    switch (in.operation) {
        case ADD: return as_bits(a + b);
        case SUB: return as_bits(a - b);
        case MUL: return as_bits(a * b);
        case DIV: return as_bits(a / b);
        case MIN: return as_bits(std::fmin(a, b));
        case NEG: return as_bits(-a);
        case SETP: return std::isunordered(a, b) ? in.unordered : compare(in.mode, a, b);
        default: fault("unknown opcode for doubles in line", in.line);
    }
}

u64 compute(const Instruction& in) {
    Type type = in.source;
    if (type.kind == 'f' && in.operation != MOV && in.operation != SELP) return compute_double(in);
    u64 a = type.fit(operand(in, 1)), b = type.fit(operand(in, 2)), c = operand(in, 3), result = 0;
    unsigned shift = operand(in, 2);
    bool is_signed = type.kind == 's';
    switch (in.operation) {
        case MOV: return a;
        case CVT: return in.result.kind != 'f' ? a : as_bits(is_signed ? double(i64(a)) : double(a));
        case ADD: return a + b;
        case SUB: return a - b;
        case MUL: return a * b;
        case MULHI: return is_signed ? u64(__int128(i64(a)) * i64(b) >> type.bits) : (unsigned __int128)a * b >> type.bits;
        case MAD: return a * b + c;
        case DIV: return !b ? ~0ull : is_signed ? u64(i64(a) / i64(b)) : a / b;
        case REM: return !b ? ~0ull : is_signed ? u64(i64(a) % i64(b)) : a % b;
        case NEG: return -a;
        case ABS: return i64(a) < 0 ? -a : a;
        case MIN: return combine(Mode::MIN, type, a, b);
        case MAX: return combine(Mode::MAX, type, a, b);
        case AND: return a & b;
        case OR: return a | b;
        case XOR: return a ^ b;
        case NOT: return ~a;
        case SHL: return shift < 64 ? a << shift : 0;
        case SHR: return is_signed ? i64(a) >> std::min(shift, 63u) : shift < 64 ? a >> shift : 0;
        case SHF_L: return (b << 32 | a) << (c & 31) >> 32;
        case SHF_R: return (b << 32 | a) >> (c & 31);
        case BFI: return result = Type::mask(operand(in, 4) & 255) << (c & 255), (b & ~result) | (a << (c & 255) & result);
        case BFE: return Type{int(c & 255), type.kind}.fit(a >> (b & 255));
        case PRMT:
            for (int byte = 0; byte < 4; byte++) {
                u64 chosen = (b << 32 | a) >> 8 * (c >> 4 * byte & 7) & 255;
                result |= (c >> 4 * byte & 8 ? (chosen >> 7) * 255 : chosen) << 8 * byte;
            }
            return result;
        case POPC: return __builtin_popcountll(a);
        case CLZ: return a ? __builtin_clzll(a) - (64 - type.bits) : type.bits;
        case BREV:
            for (int bit = 0; bit < type.bits; bit++) result = result << 1 | (a >> bit & 1);
            return result;
        case BFIND: return !a ? ~0u : in.mode == Mode::SHIFTAMT ? __builtin_clzll(a) - (64 - type.bits) : 63 - __builtin_clzll(a);
        case SETP: return is_signed ? compare<i64>(in.mode, a, b) : compare(in.mode, a, b);
        case SELP: return c & 1 ? a : b;
        case PACK:
            for (int part = 0, bits = type.bits / in.elements; part < in.elements; part++)
                result |= (operand(in, 1 + part) & Type::mask(bits)) << part * bits;
            return result;
        default: fault("unknown opcode in line", in.line);
    }
}

void access_memory(const Instruction& in) {
    size_t bytes = in.result.bits / 8, whole = bytes * in.elements;
    u64 at = operand(in, 0) + in.offset;
    char* address = in.space == SHARED ? (char*)emulator_shared_memory() + unsigned(at) : (char*)at;
    if (in.space == PARAM || in.space == LOCAL) {
        if (at + whole > (in.space == PARAM ? parameters.size() : sizeof *local_memory)) fault("out of bounds in line", in.line);
        address = (in.space == PARAM ? parameters.data() : local_memory[current_lane]) + at;
    } else {
        check_bounds(address, whole, whole);
    }
    for (int element = 1; element <= in.elements; element++, address += bytes) {
        u64 old = 0, stored = operand(in, element);
        memcpy(&old, address, bytes);
        old = in.result.fit(old);
        if (in.operation == ATOM) stored = combine(in.mode, in.result, old, in.result.fit(operand(in, 2)));
        if (in.operation != LD) memcpy(address, &stored, bytes);
        if (in.operation != ST) operand(in, element) = old;
    }
}

void execute(const Instruction& in) {
    if (in.operation >= LD) return access_memory(in);
    if (in.operation != UNPACK) return void(operand(in, 0) = in.result.fit(compute(in)));
    u64 whole = operand(in, in.elements);
    for (int part = 0, bits = in.result.bits / in.elements; part < in.elements; part++)
        operand(in, part) = whole >> part * bits & Type::mask(bits);
}

// All lanes have arrived. The mask of those that take part is always the last operand.
void execute_collective(const Instruction& in) {
    int mask_index = in.operation == BAR ? 0 : in.operation == SHFL ? 5 : 2;
    u64 brought[LANES];
    for (int lane = 0; lane < LANES; lane++) {
        if (unsigned(operand(in, mask_index, lane)) != ~0u) fault("partial mask in line", in.line);
        brought[lane] = in.result.fit(operand(in, in.operation == SHFL ? 2 : 1, lane));
    }
    for (current_lane = 0; current_lane < LANES && in.operation != BAR; current_lane++) {
        u64 result = in.operation == REDUX ? brought[0] : 0;
        if (in.operation == SHFL) {
            int by = operand(in, 3) & 31, sources[] = {by, current_lane - by, current_lane + by, current_lane ^ by};
            int source = sources[int(in.mode) - int(Mode::IDX)];
            if (unsigned(operand(in, 4)) != (in.mode == Mode::UP ? 0 : 31)) fault("shuffle in segments in line", in.line);
            operand(in, 1) = source >= 0 && source < LANES;
            result = brought[operand(in, 1) ? source : current_lane];
        }
        for (int lane = 0; lane < LANES && in.operation != SHFL; lane++) {
            if (in.operation == VOTE) result |= (brought[lane] & 1) << lane;
            if (in.operation == MATCH) result |= u64(brought[lane] == brought[current_lane]) << lane;
            if (in.operation == REDUX && lane) result = combine(in.mode, in.result, result, brought[lane]);
        }
        if (in.operation == VOTE && in.mode != Mode::BALLOT) result = in.mode == Mode::ANY ? result != 0 : result == ~0u;
        operand(in, 0) = result;
    }
    current_lane = 0;
}

void load_registers(const Kernel& kernel) {
    registers.resize(kernel.initial.size() * LANES);
    for (size_t index = 0; index < registers.size(); index++) registers[index] = kernel.initial[index / LANES];
    for (current_lane = 0; current_lane < LANES; current_lane++) {
        Dim block = emulator_block(), grid = emulator_grid_size();
        u64 specials[] = {emulator_thread().x, emulator_block_size().x, block.x, block.y, grid.x, grid.y, u64(current_lane)};
        for (size_t index = 0; index < std::size(specials); index++) registers[index * LANES + current_lane] = specials[index];
    }
}

// Runs `lanes`, which stand at one instruction, up to a branch or a collective. Returns how many that took.
long run_together(const Kernel& kernel, const std::vector<int>& lanes, int* counters, int joining) {
    for (int start = counters[lanes[0]], at = start;; at++) {
        const Instruction& in = kernel.instructions[at];
        bool stops = in.operation >= BAR || at == joining;
        bool branches = !stops && in.operation >= BRA;
        shared_accesses += !stops && in.space == SHARED;
        for (int lane : lanes) {
            current_lane = lane;
            bool guard_holds = int(registers[in.guard * LANES + lane] & 1) == in.guard_wanted;
            if (stops || branches) counters[lane] = stops ? at : !guard_holds ? at + 1 : in.operation == BRA ? in.offset : FINISHED;
            else if (guard_holds) execute(in);
        }
        if (stops || branches) return at - start + branches;
    }
}

// In lockstep, the lanes that are furthest behind go on together, so that they join again after a branch.
// In any other order, each lane runs alone until the next collective.
void run_warp(const Kernel& kernel) {
    load_registers(kernel);
    int counters[LANES] = {};
    auto may_run = [&](int lane) { return counters[lane] != FINISHED && kernel.instructions[counters[lane]].operation < BAR; };
    std::vector<int> lanes;
    const int* order = next_lane_order();
    for (long issued = 0; issued < most_instructions * (lane_order == LOCKSTEP ? 1 : LANES);) {
        int earliest = INT32_MAX, joining = INT32_MAX;
        lanes.clear();
        for (int index = 0; index < LANES && (lane_order == LOCKSTEP || lanes.empty()); index++) {
            int lane = order[index];
            if (!may_run(lane)) continue;
            if (counters[lane] < earliest) joining = earliest, earliest = counters[lane], lanes.clear();
            if (counters[lane] == earliest) lanes.push_back(lane);
            else joining = std::min(joining, counters[lane]);
        }
        long count = 1;
        if (!lanes.empty()) {
            count = run_together(kernel, lanes, counters, joining);
        } else {
            for (int counter : counters)
                if (counter != counters[0]) fault("divergent collective at instruction", std::max(counter, counters[0]));
            if (counters[0] == FINISHED) return;
            if (kernel.instructions[counters[0]].guard != kernel.instructions[0].guard) fault("guarded collective");
            execute_collective(kernel.instructions[counters[0]]);
            for (int& counter : counters) counter++;
            order = next_lane_order();
        }
        issued += count, warp_instructions += count;
    }
    fault("runaway kernel, instructions:", most_instructions);
}
}  // namespace ptx

WarpRunner interpreted(const void* decoded, void** arguments) {
    auto& kernel = *(const ptx::Kernel*)decoded;
    ptx::parameters.clear();
    for (int bytes : kernel.parameter_bytes) {
        ptx::parameters.insert(ptx::parameters.end(), (char*)*arguments, (char*)*arguments + bytes);
        ptx::parameters.resize((ptx::parameters.size() + 7) / 8 * 8);
        arguments++;
    }
    return [&kernel] { ptx::run_warp(kernel); };
}

extern "C" const void* keep_kernel(const ptx::Instruction* instructions, int count, const ptx::u64* initial,
                                   int registers, const int* parameter_bytes, int parameters) {
    return new ptx::Kernel{{instructions, instructions + count}, {initial, initial + registers},
                           {parameter_bytes, parameter_bytes + parameters}};
}
