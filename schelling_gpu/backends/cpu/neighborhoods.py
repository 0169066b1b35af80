"""Each cell's blue and green neighbors, kept current. Reads beside kernels/neighborhoods.cuh."""

from schelling_gpu.backends.cpu.engine import Engine
from schelling_gpu.backends.cpu.indices import one_neighbor
from schelling_gpu.backends.cpu.intrinsics import LANES, either, lowest_bit, shift_five_rows, shift_row
from schelling_gpu.backends.cpu.jit import called, inlined
from schelling_gpu.backends.cpu.structs import offset
from schelling_gpu.model.grid import BLUE
from schelling_gpu.model.levels import NO_FRIENDS

PAPER_RADIUS = 2
PAPER_ROW, PAPER_MIDDLE_ROW = 0b11111, 0b11011


@inlined
def level_at(engine: Engine, cell: int, color: int) -> int:
    counts = engine.counts[cell]
    return engine.levels[2 * ((counts & 0xFFFF) * engine.count_limit + (counts >> 16)) + color - BLUE]


@inlined
def need_at(engine: Engine, cell: int) -> int:
    return engine.need[engine.tolerance_class[cell]]


@inlined
def wanted_level(level: int, need: int) -> int:
    """The lowest level that an agent would move to. No friends is no better than no neighbors."""
    return min(need, max(level, NO_FRIENDS) + 1)


@inlined
def shift_window(engine: Engine, center: int, change: int, favored: int, ringing: int) -> int:
    """Add `change` to the counts around `center`, which makes vacancies there better for the `favored` color.

    Cells whose alarm goes off join the `ringing` ones already in memory. Returns their new number.
    """
    size = engine.size
    vacancy_alarm = engine.vacancy_alarms[2 * engine.best[favored] + favored - BLUE]
    y = center * engine.row_divider >> 40
    x = center - y * size
    if engine.radius != PAPER_RADIUS:
        return shift_any_window(engine, x, y, change, vacancy_alarm, ringing)
    if PAPER_RADIUS <= x < size - PAPER_RADIUS:
        return shift_strip(engine, x - PAPER_RADIUS, y, PAPER_ROW, PAPER_MIDDLE_ROW, change, vacancy_alarm, ringing)
    return shift_across_seam(engine, x, y, change, vacancy_alarm, ringing)


@inlined
def shift_strip(
    engine: Engine, column: int, y: int, lanes: int, middle: int, change: int, vacancy_alarm: int, ringing: int
) -> int:
    """The same for some columns of the paper's window, which has a vector operation of its own."""
    counts, alarms, starts = offset(engine.counts, column), offset(engine.alarms, column), offset(engine.row_starts, y)
    bits = shift_five_rows(counts, alarms, starts, lanes, middle, change, vacancy_alarm)
    while bits:
        bit = lowest_bit(bits)
        engine.ringing[ringing] = starts[bit // LANES] + column + bit % LANES
        ringing += 1
        bits &= bits - 1
    return ringing


@called
def shift_across_seam(engine: Engine, x: int, y: int, change: int, vacancy_alarm: int, ringing: int) -> int:
    column = either(x < PAPER_RADIUS, x + engine.size, x) - PAPER_RADIUS
    width = engine.size - column
    before = (1 << width) - 1
    ringing = shift_strip(engine, column, y, before, PAPER_MIDDLE_ROW & before, change, vacancy_alarm, ringing)
    return shift_strip(engine, 0, y, PAPER_ROW >> width, PAPER_MIDDLE_ROW >> width, change, vacancy_alarm, ringing)


@called
def shift_any_window(engine: Engine, x: int, y: int, change: int, vacancy_alarm: int, ringing: int) -> int:
    """The same for any radius, in strips of columns that end at the seam."""
    size, radius = engine.size, engine.radius
    left = -radius
    column = x - radius + (size if x < radius else 0)
    while left <= radius:
        width = min(LANES, radius + 1 - left, size - column)
        strip = (1 << width) - 1
        middle = strip & ~(1 << -left) if left <= 0 else strip
        for row in range(2 * radius + 1):
            start = engine.row_starts[y + row] + column
            lanes = middle if row == radius else strip
            bits = shift_row(engine.counts, engine.alarms, start, lanes, change, vacancy_alarm)
            while bits:
                engine.ringing[ringing] = start + lowest_bit(bits)
                ringing += 1
                bits &= bits - 1
        left += width
        column = column + width if column + width < size else 0
    return ringing


@inlined
def count_all_neighbors(engine: Engine) -> None:
    for cell in range(engine.cells):
        shift_window(engine, cell, one_neighbor(engine.color[cell]), BLUE, 0)
