"""The counts and alarms of a city that has strips (see space/strips.py). Each *row* has 16 bits for every seat.

Each group has two rows: the neighbors of that group, and the weight that the resident's alarm gives to one of them.
Two more rows hold all neighbors, and the alarm's margin less the bar. So a change adds to three rows, and multiplies
no counts. A margin that is too large for 16 bits is cut off, and its alarm then only goes off too soon.
"""

import numpy as np

from schelling_gpu.backends.cpu.compiler.jit import inlined
from schelling_gpu.backends.cpu.compiler.structs import (
    Constant,
    Int16s,
    Int32s,
    Pointer,
    Struct,
    Uint16s,
    Uint32s,
    aligned,
    offset,
)
from schelling_gpu.backends.cpu.variant import Variant
from schelling_gpu.space.strips import HOMES_PER_BLOCK, LANE_BITS, Strips

LAST_LANE = HOMES_PER_BLOCK - 1
ALL_LANES = 2**HOMES_PER_BLOCK - 1
HIGHEST_MARGIN = 2**15 - 1


class Blocks(Struct):
    groups: Constant
    seats: int
    seat_of_home: Int32s
    home_at_seat: Int32s
    first_strip: Int32s
    strips: Uint32s
    counts: Uint16s  # by group and seat, as is the next
    weights: Int16s
    totals: Uint16s  # by seat, as is the next
    margins: Int16s
    vacant_lanes: Uint16s  # by block: a bit for each home that has the alarm of a vacancy
    vacant_strips: Uint32s  # room for the strips of one home


def make_blocks(variant: Variant, replicas: int, strips: Strips) -> Blocks:
    seats = strips.blocks * HOMES_PER_BLOCK

    def empty_rows(count: int, kind: type) -> np.ndarray:
        return aligned(np.zeros(count * seats, kind))

    return Blocks(
        variant,
        replicas,
        seats=seats,
        seat_of_home=strips.seat_of_home,
        home_at_seat=strips.home_at_seat,
        first_strip=strips.first,
        strips=strips.strips,
        counts=empty_rows(variant.groups, np.uint16),
        weights=empty_rows(variant.groups, np.int16),
        totals=empty_rows(1, np.uint16),
        margins=empty_rows(1, np.int16),
        vacant_lanes=np.zeros(strips.blocks, np.uint16),
        vacant_strips=np.empty(strips.most_per_home + 1, np.uint32),
    )


@inlined
def block_of(strip: int) -> int:
    return strip >> HOMES_PER_BLOCK


@inlined
def first_seat_of(strip: int) -> int:
    return block_of(strip) * HOMES_PER_BLOCK


@inlined
def counts_of(blocks: Blocks, group: int) -> Pointer:
    return offset(blocks.counts, group * blocks.seats)


@inlined
def weights_for(blocks: Blocks, group: int) -> Pointer:
    return offset(blocks.weights, group * blocks.seats)


@inlined
def put_margin(blocks: Blocks, home: int, margin: int, group: int, weights: tuple[int, int]) -> None:
    """Give a home an alarm. The first weight is for neighbors of this group, and the second for all others."""
    seat = blocks.seat_of_home[home]
    for other in range(blocks.groups):
        weights_for(blocks, other)[seat] = weights[1]
    weights_for(blocks, group)[seat] = weights[0]
    blocks.margins[seat] = max(-HIGHEST_MARGIN, min(margin, HIGHEST_MARGIN))


@inlined
def mark_vacant(blocks: Blocks, home: int, is_vacant: bool) -> None:
    seat = blocks.seat_of_home[home]
    lane = seat & LAST_LANE
    other_lanes = blocks.vacant_lanes[seat >> LANE_BITS] & ~(1 << lane)
    blocks.vacant_lanes[seat >> LANE_BITS] = other_lanes | (int(is_vacant) << lane)


@inlined
def clear_counts(blocks: Blocks) -> None:
    for index in range(blocks.groups * blocks.seats):
        blocks.counts[index] = 0
    for seat in range(blocks.seats):
        blocks.totals[seat] = 0
