"""How a change reaches the homes that see it, in a city that has strips. See blocks.py."""

from typing import Any

from schelling_gpu.backends.cpu.compiler.block_intrinsics import ringing_lanes, shift_block
from schelling_gpu.backends.cpu.compiler.intrinsics import lowest_bit, prefetch
from schelling_gpu.backends.cpu.compiler.jit import called, inlined
from schelling_gpu.backends.cpu.compiler.structs import LINE_BYTES, offset
from schelling_gpu.backends.cpu.step.alarms import ALWAYS
from schelling_gpu.backends.cpu.step.blocks import ALL_LANES, Blocks, block_of, counts_of, first_seat_of, weights_for
from schelling_gpu.backends.cpu.step.margins import never, weights_of
from schelling_gpu.backends.cpu.step.views import Space
from schelling_gpu.model.schedule import NONE

STRIPS_PER_LINE = LINE_BYTES // 4


def shift_strips(space: Space, home: int, gained: int, lost: int, bar: Any, ringing: int) -> int:
    """Change the views of the homes that see this one: see space.py."""
    if gained != NONE and lost != NONE:
        add_neighbor(space, home, lost, -1, None, 0)
    # A mover that was hidden has left the views already. Then nothing is added, and only the alarms are tested.
    group = max(lost, 0) if gained == NONE else gained
    sign = -int(lost != NONE) if gained == NONE else 1
    ringing = add_neighbor(space, home, group, sign, bar, ringing)
    if bar is not None:
        ringing = ring_vacancies(space, home, gained, lost, bar, ringing)
    return ringing


@called
def add_neighbor(space: Space, home: int, group: int, sign: int, bar: Any, ringing: int) -> int:
    """With a sign of -1, take one away. Given a bar, list the residents whose alarm goes off."""
    blocks = space.blocks
    rows = counts_of(blocks, group), blocks.totals, weights_for(blocks, group), blocks.margins
    for index in range(blocks.first_strip[home], blocks.first_strip[home + 1]):
        strip = blocks.strips[index]
        lanes = shift_block(rows, first_seat_of(strip), strip, sign)
        if bar is not None:
            ringing = list_ringing(space, first_seat_of(strip), lanes, ringing)
    return ringing


@inlined
def list_ringing(space: Space, first_seat: int, lanes: int, ringing: int) -> int:
    while lanes:
        space.ringing[ringing] = space.blocks.home_at_seat[first_seat + lowest_bit(lanes)]
        ringing += 1
        lanes &= lanes - 1
    return ringing


@inlined
def ring_vacancies(space: Space, home: int, gained: int, lost: int, bar: int, ringing: int) -> int:
    """List the vacancies that see this home, and whose alarm goes off in some plane."""
    blocks = space.blocks
    strip_count = NONE  # They are gathered only if some plane listens.
    for plane in range(space.planes):
        if not may_ring(space, plane, gained, lost):
            continue
        if strip_count == NONE:
            strip_count = gather_vacant_strips(blocks, home)
        weights = weights_of(space, space.vacancy_alarms[plane])
        rows = counts_of(blocks, plane), blocks.totals
        for index in range(strip_count):
            strip = blocks.vacant_strips[index]
            lanes = ringing_lanes(rows, first_seat_of(strip), weights, bar)
            ringing = list_ringing(space, first_seat_of(strip), lanes & strip, ringing)
    return ringing


@inlined
def may_ring(space: Space, plane: int, gained: int, lost: int) -> bool:
    """Unless a vacancy listens for any change, it listens for a rise in the share of the plane's group."""
    alarm = space.vacancy_alarms[plane]
    if alarm == never(space):
        return False
    if alarm == ALWAYS or not space.has_own_planes:
        return True
    return plane != lost if gained == NONE else plane == gained


@inlined
def gather_vacant_strips(blocks: Blocks, home: int) -> int:
    """Fill `vacant_strips` with the home's strips, less the lanes of residents. Return how many are left."""
    count = 0
    for index in range(blocks.first_strip[home], blocks.first_strip[home + 1]):
        strip = blocks.strips[index]
        vacant_lanes = blocks.vacant_lanes[block_of(strip)] & strip
        blocks.vacant_strips[count] = (strip & ~ALL_LANES) | vacant_lanes
        count += vacant_lanes != 0  # A branch here would be a coin toss.
    return count


def fetch_strips(space: Space, home: int) -> None:
    blocks = space.blocks
    for index in range(blocks.first_strip[home], blocks.first_strip[home + 1] + STRIPS_PER_LINE - 1, STRIPS_PER_LINE):
        prefetch(offset(blocks.strips, index))
