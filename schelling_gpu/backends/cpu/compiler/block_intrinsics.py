"""Operations on 16 numbers of 16 bits at once, in portable LLVM IR. Mostly they are a block of step/blocks.py."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from schelling_gpu.space.strips import HOMES_PER_BLOCK

I16, I32, I64 = (ir.IntType(bits) for bits in (16, 32, 64))
ROW = ir.VectorType(I16, HOMES_PER_BLOCK)
HALF = HOMES_PER_BLOCK // 2
COMPARED_AT_ONCE = 2 * HOMES_PER_BLOCK


def indices(values: Any) -> Any:
    values = list(values)
    return ir.Constant(ir.VectorType(I32, len(values)), values)


def repeated(builder: Any, value: Any, count: int) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, count)(None), value, I32(0))
    return builder.shuffle_vector(first, first, indices([0] * count))


def blocks_at(builder: Any, rows: Any, first_seat: Any) -> list[Any]:
    """Return the address of one block in each of a tuple of rows."""
    starts = [builder.bitcast(row, I16.as_pointer()) for row in cgutils.unpack_tuple(builder, rows)]
    return [builder.bitcast(builder.gep(start, [first_seat]), ROW.as_pointer()) for start in starts]


def add_to(builder: Any, block: Any, changes: Any) -> None:
    builder.store(builder.add(builder.load(block, align=2), changes), block, align=2)


def bits_of(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(flags.type.count)), I64)


@intrinsic
def shift_block(_: Any, rows: Any, first_seat: Any, strip: Any, sign: Any) -> Any:
    """Add `sign` neighbors of one group in the lanes of a strip, and their weights to the margins.

    The rows are the counts, the totals, the weights and the margins.
    Returns a bit for each of the strip's lanes whose margin is then used up.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows, first_seat, strip, sign = arguments
        counts, totals, weights, margins = blocks_at(builder, rows, first_seat)
        lanes = builder.trunc(strip, I16)
        bit_of_lane = ir.Constant(ROW, [1 << lane for lane in range(HOMES_PER_BLOCK)])
        own_bit = builder.and_(repeated(builder, lanes, HOMES_PER_BLOCK), bit_of_lane)
        is_in_strip = builder.icmp_signed("==", own_bit, bit_of_lane)
        changes = builder.select(is_in_strip, repeated(builder, builder.trunc(sign, I16), HOMES_PER_BLOCK), ROW(None))
        add_to(builder, counts, changes)
        add_to(builder, totals, changes)

        kind = ir.FunctionType(ROW, [ROW, ROW])
        saturating_add = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sadd.sat.v{HOMES_PER_BLOCK}i16")
        weighted = builder.mul(builder.load(weights, align=2), changes)
        new_margins = builder.call(saturating_add, [builder.load(margins, align=2), weighted])
        builder.store(new_margins, margins, align=2)
        used_up = bits_of(builder, builder.icmp_signed("<=", new_margins, ROW(None)))
        return builder.and_(used_up, strip)

    return types.int64(rows, *[types.int64] * 3), generate


@intrinsic
def ringing_lanes(_: Any, rows: Any, first_seat: Any, weights: Any, bar: Any) -> Any:
    """Return a bit for each lane of a block in which this alarm goes off.

    The rows are a group's counts and the totals. The two weights are for that group, and for all others.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows, first_seat, weights, bar = arguments
        counts, totals = blocks_at(builder, rows, first_seat)
        of_group = builder.load(counts, align=2)
        others = builder.sub(builder.load(totals, align=2), of_group)
        weights = [builder.trunc(weight, I16) for weight in cgutils.unpack_tuple(builder, weights)]
        weights = builder.shuffle_vector(*(repeated(builder, one, 2) for one in weights), indices([0, 2] * HALF))
        bars = repeated(builder, builder.trunc(bar, I32), HALF)

        # Products take 32 bits, so each half of the block is a vector of its own.
        wide = ir.VectorType(I32, HOMES_PER_BLOCK)
        lanes = I64(0)
        for first in (0, HALF):
            by_turns = [lane + row for lane in range(first, first + HALF) for row in (0, HOMES_PER_BLOCK)]
            pairs = builder.shuffle_vector(of_group, others, indices(by_turns))
            products = builder.mul(builder.sext(pairs, wide), builder.sext(weights, wide))
            terms = [builder.shuffle_vector(products, products, indices(range(one, 2 * HALF, 2))) for one in (0, 1)]
            is_ringing = builder.icmp_signed("<=", builder.add(*terms), bars)
            lanes = builder.or_(lanes, builder.shl(bits_of(builder, is_ringing), I64(first)))
        return lanes

    return types.int64(rows, types.int64, types.UniTuple(types.int64, 2), types.int64), generate


def turned(builder: Any, row: Any, lanes: int) -> Any:
    """Rotate each half of a row by so many lanes. Processors do that faster than they rotate the whole."""
    order = [half + (lane + lanes) % HALF for half in (0, HALF) for lane in range(HALF)]
    return builder.shuffle_vector(row, row, indices(order))


def swapped(builder: Any, row: Any) -> Any:
    return builder.shuffle_vector(row, row, indices(lane ^ HALF for lane in range(HOMES_PER_BLOCK)))


@intrinsic
def most_repeats(_: Any, values: Any) -> Any:
    """Return a bound on how many of COMPARED_AT_ONCE values of 32 bits equal an earlier one.

    It counts the pairs whose lower 16 bits are equal, and a few of them twice.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(arguments[0], ROW.as_pointer())
        loaded = [builder.load(builder.gep(address, [I64(number)]), align=4) for number in range(4)]
        lower_halves = indices(lane + row for lane in range(0, HOMES_PER_BLOCK, 2) for row in (0, HOMES_PER_BLOCK))
        first = builder.shuffle_vector(loaded[0], loaded[1], lower_halves)
        second = builder.shuffle_vector(loaded[2], loaded[3], lower_halves)

        compared = []
        for lanes in range(HALF):
            compared.append((first, turned(builder, second, lanes)))
            compared.append((swapped(builder, first), turned(builder, second, lanes)))
        for row in (first, second):  # Within a row, half a turn meets every pair.
            compared += [(row, turned(builder, row, lanes)) for lanes in range(1, HALF // 2 + 1)]
            compared += [(swapped(builder, row), turned(builder, row, lanes)) for lanes in range(HALF // 2 + 1)]
        counts = ROW(None)
        for one, other in compared:
            counts = builder.sub(counts, builder.sext(builder.icmp_signed("==", one, other), ROW))
        name = f"llvm.vector.reduce.add.v{HOMES_PER_BLOCK}i16"
        total = cgutils.get_or_insert_function(builder.module, ir.FunctionType(I16, [ROW]), name)
        return builder.zext(builder.call(total, [counts]), I64)

    return types.int64(values), generate


@intrinsic
def highest_of(_: Any, values: Any) -> Any:
    """Return the highest of COMPARED_AT_ONCE values of 32 bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = ir.VectorType(I32, HALF)
        address = builder.bitcast(arguments[0], row.as_pointer())
        highest = builder.load(address, align=4)
        for number in range(1, COMPARED_AT_ONCE // HALF):
            loaded = builder.load(builder.gep(address, [I64(number)]), align=4)
            highest = builder.select(builder.icmp_signed(">", loaded, highest), loaded, highest)
        name = f"llvm.vector.reduce.smax.v{HALF}i32"
        across_lanes = cgutils.get_or_insert_function(builder.module, ir.FunctionType(I32, [row]), name)
        return builder.sext(builder.call(across_lanes, [highest]), I64)

    return types.int64(values), generate
