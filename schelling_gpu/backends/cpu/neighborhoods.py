"""Each cell's blue and green neighbors, kept current. Reads beside kernels/neighborhoods.cuh."""

from typing import Any

from numpy import int32, uint64

from schelling_gpu.backends.cpu.engine import NARROW_TABLE, Engine
from schelling_gpu.backends.cpu.indices import CELLS_PER_SUM, NEIGHBORS
from schelling_gpu.backends.cpu.intrinsics import LANES, call, either, lowest_bit, shift_rows
from schelling_gpu.backends.cpu.jit import called, inlined
from schelling_gpu.backends.cpu.structs import offset
from schelling_gpu.model.grid import BLUE, GREEN
from schelling_gpu.model.levels import NO_FRIENDS

# The usual windows are shifted in one go. These are the lanes of their rows.
THREE_BY_THREE = (0b111, 0b101, 0b111)
FIVE_BY_FIVE = (0b11111, 0b11111, 0b11011, 0b11111, 0b11111)


@inlined
def one_neighbor(engine: Engine, color: int) -> int:
    """What an agent of this color adds to the counts around it."""
    return 1 + (color - BLUE) * ((1 << engine.count_bits) - 1)


@inlined
def never(engine: Engine) -> int:
    """An alarm that goes off only where no neighbor is left."""
    return ((1 << engine.count_bits - 1) - 1) * ((1 << engine.count_bits) + 1)


@inlined
def level_at(engine: Engine, cell: int, color: int) -> int:
    counts = engine.counts[cell]
    if engine.count_bits == 8:
        return offset(engine.levels, (color - BLUE) * NARROW_TABLE)[counts]
    return engine.levels[
        ((color - BLUE) * engine.count_limit + (counts >> 16)) * engine.count_limit + (counts & 0xFFFF)
    ]


@inlined
def need_at(engine: Engine, cell: int) -> int:
    return engine.need[engine.tolerance_class[cell]]


@inlined
def wanted_level(level: int, need: int) -> int:
    """The lowest level that an agent would move to. No friends is no better than no neighbors."""
    return min(need, max(level, NO_FRIENDS) + 1)


@inlined
def shift_window(engine: Engine, center: int, change: int, vacancy_alarm: Any, ringing: int) -> int:
    """Add `change` to the counts around `center`.

    Cells whose alarm goes off join the `ringing` ones already in memory. Returns their new number.
    `vacancy_alarm` is as in `shift_rows`.
    """
    y = center * engine.row_divider >> 40
    x = center - y * engine.width
    if uint64(x - 2) < uint64(engine.columns_of_five):
        return shift_strip(engine, x - 2, y, FIVE_BY_FIVE, change, vacancy_alarm, ringing)
    if uint64(x - 1) < uint64(engine.columns_of_three):
        return shift_strip(engine, x - 1, y, THREE_BY_THREE, change, vacancy_alarm, ringing)
    if engine.columns_of_five:
        return shift_five_across_seam(engine, x, y, change, vacancy_alarm, ringing)
    if engine.columns_of_three:
        return shift_three_across_seam(engine, x, y, change, vacancy_alarm, ringing)
    return shift_any_window(engine, x, y, change, vacancy_alarm, ringing)


@inlined
def shift_strip(engine: Engine, column: int, y: int, lanes: Any, change: int, vacancy_alarm: Any, ringing: int) -> int:
    """The same for up to LANES columns, and a row for each of `lanes`."""
    counts, alarms, starts = offset(engine.counts, column), offset(engine.alarms, column), offset(engine.row_starts, y)
    bits = shift_rows(counts, alarms, starts, lanes, change, vacancy_alarm)
    while bits:
        bit = lowest_bit(bits)
        engine.ringing[ringing] = starts[bit // LANES] + column + bit % LANES
        ringing += 1
        bits &= bits - 1
    return ringing


@called
def shift_five_across_seam(engine: Engine, x: int, y: int, change: int, vacancy_alarm: Any, ringing: int) -> int:
    column, before, at_right, at_left = sides_of_seam(engine, x, 2)
    edge, middle = FIVE_BY_FIVE[0] & at_right, FIVE_BY_FIVE[2] & at_right
    ringing = shift_strip(engine, column, y, (edge, edge, middle, edge, edge), change, vacancy_alarm, ringing)
    edge, middle = FIVE_BY_FIVE[0] >> before & at_left, FIVE_BY_FIVE[2] >> before & at_left
    return shift_strip(engine, 0, y, (edge, edge, middle, edge, edge), change, vacancy_alarm, ringing)


@called
def shift_three_across_seam(engine: Engine, x: int, y: int, change: int, vacancy_alarm: Any, ringing: int) -> int:
    column, before, at_right, at_left = sides_of_seam(engine, x, 1)
    edge, middle = THREE_BY_THREE[0] & at_right, THREE_BY_THREE[1] & at_right
    ringing = shift_strip(engine, column, y, (edge, middle, edge), change, vacancy_alarm, ringing)
    edge, middle = THREE_BY_THREE[0] >> before & at_left, THREE_BY_THREE[1] >> before & at_left
    return shift_strip(engine, 0, y, (edge, middle, edge), change, vacancy_alarm, ringing)


@inlined
def sides_of_seam(engine: Engine, x: int, radius: int) -> tuple[int, int, int, int]:
    """A window's first column, its columns before the seam, and the lanes that count at the right and left edge."""
    column = either(x < radius, x + engine.width, x) - radius
    before = engine.width - column
    return column, before, ((1 << before) - 1) * (engine.torus | (x >= radius)), -(engine.torus | (x < radius))


@called
def shift_any_window(engine: Engine, x: int, y: int, change: int, vacancy_alarm: Any, ringing: int) -> int:
    """The same for any window, in strips of columns that end at the seam or the edge."""
    radius = engine.radius
    left, right = (-radius, radius) if engine.torus else (max(-radius, -x), min(radius, engine.width - 1 - x))
    column = x + left + (engine.width if x + left < 0 else 0)
    while left <= right:
        width = min(LANES, right + 1 - left, engine.width - column)
        for row in range(2 * radius + 1):
            lanes = (engine.window_rows[row] >> radius + left & (1 << width) - 1,)
            ringing = shift_strip(engine, column, y + row, lanes, change, vacancy_alarm, ringing)
        left += width
        column = column + width if column + width < engine.width else 0
    return ringing


@inlined
def count_all_neighbors(engine: Engine) -> None:
    engine.meter.wanted = NEIGHBORS
    call(engine.measure, engine.meter)
    counts, neighbors, ones = engine.counts, engine.meter.neighbors, engine.meter.ones
    for cell in range(engine.cells):
        around = neighbors[cell] - ones[cell]
        counts[cell] = (around & 0xFFFF) | (around >> 16) << engine.count_bits


@called
def lend_counts(engine: Engine) -> None:
    """To the meter, whose window is the agents' own."""
    counts, color, neighbors, ones = engine.counts, engine.color, engine.meter.neighbors, engine.meter.ones
    for cell in range(engine.cells):
        ones[cell] = own = (color[cell] == BLUE) | (color[cell] == GREEN) << 16
        neighbors[cell] = (
            own + (counts[cell] & (1 << engine.count_bits) - 1) + (counts[cell] >> engine.count_bits << 16)
        )
    engine.meter.has_neighbors = 1


@called
def count_pairs(engine: Engine) -> tuple[int, int, int]:
    """Ordered pairs of neighbors: blue and blue, blue and green, green and green."""
    blue_blue = blue_green = green_green = 0
    for first in range(0, engine.cells, CELLS_PER_SUM):
        color, counts = offset(engine.color, first), offset(engine.counts, first)
        one, two, three = int32(0), int32(0), int32(0)
        for cell in range(min(CELLS_PER_SUM, engine.cells - first)):
            blue, green = counts[cell] & (1 << engine.count_bits) - 1, counts[cell] >> engine.count_bits
            one = int32(one + (blue if color[cell] == BLUE else 0))
            two = int32(two + (green if color[cell] == BLUE else 0))
            three = int32(three + (green if color[cell] == GREEN else 0))
        blue_blue, blue_green, green_green = blue_blue + int(one), blue_green + int(two), green_green + int(three)
    return blue_blue, blue_green, green_green
