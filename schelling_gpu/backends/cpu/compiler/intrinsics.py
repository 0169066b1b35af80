"""Machine operations that numba lacks, in portable LLVM IR. No instruction set is needed."""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# Cells in one operation. Wider vectors would lower the clock of many Intel processors by a fifth.
LANES = 8
PLANES_PER_RECORD = LANES // 2  # in a city one operation takes a home's views in so many planes, and their alarms

I1, I32, I64, I128 = (ir.IntType(bits) for bits in (1, 32, 64, 128))
ROW = ir.VectorType(I32, LANES)
ZEROS = ir.Constant(ROW, [0] * LANES)


@intrinsic
def call(_: Any, address: Any, struct: Any) -> Any:
    """Call an EntryPoint by its address, which keeps its code out of the caller's compilation.

    `struct` may be a plain address too.
    """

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
def highest_bit(_: Any, word: Any) -> Any:
    """The same for the highest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.sub(I64(63), builder.ctlz(arguments[0], I1(1)))

    return types.int64(types.int64), generate


@intrinsic
def set_bits(_: Any, word: Any) -> Any:
    """How many bits of a word are set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), generate


@intrinsic
def prefetch(_: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [arguments[0].type, I32, I32, I32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [arguments[0].type], kind)
        builder.call(function, [arguments[0], I32(0), I32(3), I32(1)])  # for reading, into every cache, data

    return types.none(pointer), generate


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


@intrinsic
def highest_in(_: Any, values: Any, count: Any) -> Any:
    """Return the highest of so many values, of which none is negative. The loop vectorizes at their own width."""
    lane = ir.IntType(values.element.bitwidth)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.bitcast(arguments[0], lane.as_pointer())
        highest = cgutils.alloca_once_value(builder, lane(0))
        with cgutils.for_range(builder, arguments[1]) as loop:
            value = builder.load(builder.gep(first, [loop.index]))
            so_far = builder.load(highest)
            builder.store(builder.select(builder.icmp_unsigned(">", value, so_far), value, so_far), highest)
        return builder.zext(builder.load(highest), I64)

    return types.int64(values, types.int64), generate


def broadcast(builder: Any, value: Any, lane: Any = I32) -> Any:
    first = builder.insert_element(ir.VectorType(lane, LANES)(None), builder.trunc(value, lane), I32(0))
    return builder.shuffle_vector(first, first, ZEROS)


def vector_at(builder: Any, base: Any, start: Any, lane: Any = I32) -> Any:
    first = builder.gep(builder.bitcast(base, lane.as_pointer()), [start])
    return builder.bitcast(first, ir.VectorType(lane, LANES).as_pointer())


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


def shift_row(builder: Any, counts: Any, pair: Any, start: Any, lanes: Any, change: Any) -> Any:
    """Add `change` to the counts of the cells from `start` on that have a bit in `lanes`, and return all counts."""
    row = ir.VectorType(pair, LANES)
    address = vector_at(builder, counts, start, pair)
    chosen = builder.and_(broadcast(builder, lanes, pair), ir.Constant(row, [1 << lane for lane in range(LANES)]))
    zeros = ir.Constant(row, [0] * LANES)
    changes = builder.select(builder.icmp_signed("!=", chosen, zeros), broadcast(builder, change, pair), zeros)
    new_counts = builder.add(builder.load(address, align=1), changes)
    builder.store(new_counts, address, align=1)
    return new_counts


@intrinsic
def add_in_lanes(_: Any, values: Any, start: Any, lanes: Any, change: Any) -> Any:
    """Add `change` to those of LANES values from `start` on that have a bit in `lanes`. The values take 32 bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values, start, lanes, change = arguments
        shift_row(builder, values, I32, start, lanes, change)

    return types.none(values, *[types.int64] * 3), generate


def with_stand_in(builder: Any, alarms: Any, stand_in: Any) -> Any:
    """In the place of those that are zero."""
    return builder.select(builder.icmp_signed("==", alarms, ir.Constant(alarms.type, None)), stand_in, alarms)


def margins(context: Any, builder: Any, counts: Any, weights: Any) -> Any:
    """Counts and alarms are pairs of numbers, and a cell's margin is their dot product."""
    row = counts.type
    halves = ir.VectorType(ir.IntType(row.element.width // 2), 2 * LANES)
    counts, weights = builder.bitcast(counts, halves), builder.bitcast(weights, halves)
    if row != ROW and "+ssse3" in context.codegen().magic_tuple()[2]:  # LLVM does not find this one by itself
        kind = ir.FunctionType(row, [halves, halves])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.ssse3.pmadd.ub.sw.128")
        return builder.call(function, [counts, weights])
    products = builder.mul(*(builder.sext(one, ir.VectorType(row.element, 2 * LANES)) for one in (counts, weights)))
    return builder.add(*(builder.shuffle_vector(products, products, ROW(list(range(i, 2 * LANES, 2)))) for i in (0, 1)))


def ringing_bits(builder: Any, margins: Any, lanes: Any, bar: Any) -> Any:
    return builder.and_(lane_bits(builder, builder.icmp_signed("<=", margins, bar)), lanes)


@intrinsic
def narrowed(_: Any, rows: Any, skipped: Any, kept: Any) -> Any:
    """A tuple of bit masks, each without its lowest `skipped` bits, and then with only those in `kept`."""
    masks = types.UniTuple(types.int64, len(rows))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows, skipped, kept = arguments
        each = [builder.and_(builder.lshr(row, skipped), kept) for row in cgutils.unpack_tuple(builder, rows)]
        return context.make_tuple(builder, masks, each)

    return masks(masks, types.int64, types.int64), generate


@intrinsic
def shift_rows(_: Any, counts: Any, alarms: Any, starts: Any, lanes: Any, change: Any, listening: Any) -> Any:
    """Shift a row at each of `starts`, one for each of the tuple `lanes`.

    Returns LANES bits for each row, set where an alarm goes off: where the margin is not above the bar.
    `listening` is None for no alarms at all, or the bar and the alarm that stands in for those that are zero.
    """
    pair, has_alarms, row_count = ir.IntType(counts.element.bitwidth), listening != types.none, len(lanes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counts, alarms, starts, lanes, change, listening = arguments
        starts, lanes, rows = builder.bitcast(starts, I32.as_pointer()), cgutils.unpack_tuple(builder, lanes), []
        starts = [builder.sext(builder.load(builder.gep(starts, [I64(row)])), I64) for row in range(row_count)]
        if has_alarms:
            bar, stand_in = (broadcast(builder, value, pair) for value in cgutils.unpack_tuple(builder, listening))
        for start, row_lanes in zip(starts, lanes, strict=True):
            shifted = shift_row(builder, counts, pair, start, row_lanes, change)
            if has_alarms:
                weights = builder.load(vector_at(builder, alarms, start, pair), align=1)
                rows.append(margins(context, builder, shifted, with_stand_in(builder, weights, stand_in)))
        if not has_alarms:
            return I64(0)

        # Alarms are rare, so one test of the lowest margins comes before those that tell which they are.
        lowest = reduce(lambda a, b: builder.select(builder.icmp_signed("<", a, b), a, b), rows)
        bits = cgutils.alloca_once_value(builder, I64(0))
        any_ringing = ringing_bits(builder, lowest, reduce(builder.or_, lanes), bar)
        with builder.if_then(builder.icmp_signed("!=", any_ringing, I64(0)), likely=False):
            each = [
                builder.shl(ringing_bits(builder, rows[row], lanes[row], bar), I64(LANES * row))
                for row in range(row_count)
            ]
            builder.store(reduce(builder.or_, each), bits)
        return builder.load(bits)

    masks = types.UniTuple(types.int64, row_count)
    listening_type = types.UniTuple(types.int64, 2) if has_alarms else types.none
    return types.int64(counts, alarms, starts, masks, types.int64, listening_type), generate


def as_vector(builder: Any, values: Any, lane: Any) -> Any:
    """A tuple in the first lanes, and zeros in the others."""
    vector = ir.Constant(ir.VectorType(lane, LANES), None)
    for index, value in enumerate(cgutils.unpack_tuple(builder, values)):
        vector = builder.insert_element(vector, builder.trunc(value, lane), I32(index))
    return vector


@intrinsic
def shift_record(_: Any, record: Any, changes: Any, bar: Any, stand_ins: Any) -> Any:
    """Add a tuple of changes to a record's views, and tell whether one of the alarms behind them goes off.

    Without a `bar` none does. The tuple `stand_ins` has, by plane, the alarm for those that are zero.
    """
    pair, by_plane = ir.IntType(record.element.bitwidth), types.UniTuple(types.int64, PLANES_PER_RECORD)
    has_alarms = bar != types.none

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        record, changes, bar, stand_ins = arguments
        address = vector_at(builder, record, I64(0), pair)
        shifted = builder.add(builder.load(address, align=1), as_vector(builder, changes, pair))
        builder.store(shifted, address, align=1)
        if not has_alarms:
            return I1(0)
        halves_swapped = ROW([lane ^ PLANES_PER_RECORD for lane in range(LANES)])
        alarms = builder.shuffle_vector(shifted, shifted, halves_swapped)
        found = margins(context, builder, shifted, with_stand_in(builder, alarms, as_vector(builder, stand_ins, pair)))
        ringing = ringing_bits(builder, found, I64(2**PLANES_PER_RECORD - 1), broadcast(builder, bar, pair))
        return builder.icmp_signed("!=", ringing, I64(0))

    return types.boolean(record, by_plane, types.int64 if has_alarms else bar, by_plane), generate


@intrinsic
def add_counts(_: Any, totals: Any, record: Any) -> Any:
    """Add the two counts of each of a record's views to LANES totals of 32 bits."""
    count = ir.IntType(record.element.bitwidth // 2)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        totals, counts = vector_at(builder, arguments[0], I64(0)), vector_at(builder, arguments[1], I64(0), count)
        widened = builder.zext(builder.load(counts, align=1), ROW)
        builder.store(builder.add(builder.load(totals, align=4), widened), totals, align=4)

    return types.none(totals, record), generate
