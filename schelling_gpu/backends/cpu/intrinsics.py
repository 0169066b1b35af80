"""Machine operations that numba lacks, in portable LLVM IR. No instruction set is assumed."""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# Cells in one operation. Wider vectors would lower the clock of many Intel processors by a fifth.
LANES = 8

I1, I16, I32, I64, I128 = (ir.IntType(bits) for bits in (1, 16, 32, 64, 128))
ROW = ir.VectorType(I32, LANES)
ZEROS = ir.Constant(ROW, [0] * LANES)


@intrinsic
def call(_: Any, address: Any, struct: Any) -> Any:
    """Call an EntryPoint by its address, which keeps its code out of the caller's compilation."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        function = ir.FunctionType(arguments[1].type, [arguments[1].type])
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), [arguments[1]])

    return types.none(types.int64, struct), generate


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of the lowest set bit of a word that has one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], I1(1))

    return types.int64(types.int64), generate


@intrinsic
def either(_: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """A choice that stays free of branches, for conditions that no processor can predict."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.int64(types.boolean, types.int64, types.int64), generate


@intrinsic
def below(_: Any, bits: Any, limit: Any) -> Any:
    """Scale 64 random bits to 0..limit-1."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.mul(*(builder.zext(argument, I128) for argument in arguments))
        return builder.trunc(builder.lshr(product, I128(64)), I64)

    return types.int64(types.uint64, types.int64), generate


def broadcast(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ZEROS, builder.trunc(value, I32), I32(0))
    return builder.shuffle_vector(first, first, ZEROS)


def vector_at(builder: Any, base: Any, start: Any) -> Any:
    return builder.bitcast(builder.gep(builder.bitcast(base, I32.as_pointer()), [start]), ROW.as_pointer())


def lane_bits(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), I64)


@intrinsic
def scan_range(_: Any, values: Any, start: Any, low: Any, count: Any) -> Any:
    """A bit for each of LANES values from `start` on that lies in low..low+count-1."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, start, low, count = arguments
        above_low = builder.sub(builder.load(vector_at(builder, values, start), align=4), broadcast(builder, low))
        return lane_bits(builder, builder.icmp_unsigned("<", above_low, broadcast(builder, count)))

    return types.int64(values, *[types.int64] * 3), generate


def shifted_margins(
    builder: Any, counts: Any, alarms: Any, start: Any, lanes: Any, change: Any, vacancy_alarm: Any
) -> Any:
    """Add `change` to the counts of the cells from `start` on that have a bit in `lanes`, and return all margins.

    Counts and alarms are pairs of 16-bit numbers, and a cell's margin is their dot product. Its alarm goes
    off when that is not positive. An alarm of zero marks a vacancy and stands for `vacancy_alarm`.
    """
    counts, alarms = (vector_at(builder, base, start) for base in (counts, alarms))
    lanes, change, vacancy_alarm = (broadcast(builder, value) for value in (lanes, change, vacancy_alarm))

    def halves(row: Any) -> Any:
        return builder.sext(builder.bitcast(row, ir.VectorType(I16, 2 * LANES)), ir.VectorType(I32, 2 * LANES))

    def every_other(values: Any, first: int) -> Any:
        return builder.shuffle_vector(values, values, ir.Constant(ROW, list(range(first, 2 * LANES, 2))))

    chosen = builder.and_(lanes, ir.Constant(ROW, [1 << lane for lane in range(LANES)]))
    changes = builder.select(builder.icmp_signed("!=", chosen, ZEROS), change, ZEROS)
    new_counts = builder.add(builder.load(counts, align=4), changes)
    builder.store(new_counts, counts, align=4)

    weights = builder.load(alarms, align=4)
    weights = builder.select(builder.icmp_signed("==", weights, ZEROS), vacancy_alarm, weights)
    products = builder.mul(halves(new_counts), halves(weights))
    return builder.add(every_other(products, 0), every_other(products, 1))


def ringing_bits(builder: Any, margins: Any, lanes: Any) -> Any:
    return builder.and_(lane_bits(builder, builder.icmp_signed("<=", margins, ZEROS)), lanes)


@intrinsic
def shift_row(_: Any, counts: Any, alarms: Any, start: Any, lanes: Any, change: Any, vacancy_alarm: Any) -> Any:
    """Shift up to LANES cells as in `shifted_margins`, and return a bit for each whose alarm goes off."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ringing_bits(builder, shifted_margins(builder, *arguments), arguments[3])

    return types.int64(counts, alarms, *[types.int64] * 4), generate


@intrinsic
def shift_five_rows(
    _: Any, counts: Any, alarms: Any, starts: Any, lanes: Any, middle: Any, change: Any, vacancy_alarm: Any
) -> Any:
    """The same for the rows at five `starts`, with LANES bits for each. The third has `middle` as its lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counts, alarms, starts, lanes, middle, change, vacancy_alarm = arguments
        starts = builder.bitcast(starts, I32.as_pointer())
        rows = []
        for row, own_lanes in enumerate([lanes, lanes, middle, lanes, lanes]):
            start = builder.sext(builder.load(builder.gep(starts, [I64(row)])), I64)
            rows.append((shifted_margins(builder, counts, alarms, start, own_lanes, change, vacancy_alarm), own_lanes))

        # Alarms are rare, so one test of the lowest margins comes before the five that tell which they are.
        lowest = reduce(lambda a, b: builder.select(builder.icmp_signed("<", a, b), a, b), [row[0] for row in rows])
        bits = cgutils.alloca_once_value(builder, I64(0))
        with builder.if_then(builder.icmp_signed("!=", ringing_bits(builder, lowest, lanes), I64(0)), likely=False):
            each = [builder.shl(ringing_bits(builder, *row), I64(LANES * number)) for number, row in enumerate(rows)]
            builder.store(reduce(builder.or_, each), bits)
        return builder.load(bits)

    return types.int64(counts, alarms, starts, *[types.int64] * 4), generate
