"""Where the cells of a grid lie, and how a change reaches their windows. Reads beside kernels/grid.cuh."""

from typing import Any

from numpy import uint64

from schelling_gpu.backends.cpu.compiler.intrinsics import LANES, either, lowest_bit, narrowed, prefetch, shift_rows
from schelling_gpu.backends.cpu.compiler.jit import called, inlined
from schelling_gpu.backends.cpu.compiler.structs import offset
from schelling_gpu.backends.cpu.step.views import ROW_BITS, Space, change_in, entry_in
from schelling_gpu.model.schedule import NONE

# The usual windows are shifted in one go. These are the lanes of their rows.
THREE_BY_THREE = (0b111, 0b101, 0b111)
FIVE_BY_FIVE = (0b11111, 0b11111, 0b11011, 0b11111, 0b11111)


@inlined
def place_of(space: Space, cell: int) -> tuple[int, int]:
    """Its column and row."""
    y = cell * space.per_width >> ROW_BITS
    return cell - y * space.width, y


@inlined
def offset_to(space: Space, place: tuple[int, int], cell: int) -> tuple[int, int]:
    """How many columns and rows they lie apart."""
    x, y = place_of(space, cell)
    dx, dy = abs(x - place[0]), abs(y - place[1])
    return (min(dx, space.width - dx), min(dy, space.height - dy)) if space.torus else (dx, dy)


@inlined
def cell_beside(space: Space, place: tuple[int, int], dx: int, dy: int) -> int:
    """NONE past an edge, and past half-way round a torus, so that each cell has one offset."""
    x, y, width, height = place[0] + dx, place[1] + dy, space.width, space.height
    if space.torus:
        exists: Any = (2 * dx > -width) & (2 * dx <= width) & (2 * dy > -height) & (2 * dy <= height)
        x, y = wrapped(x, width), wrapped(y, height)
    else:
        exists = (uint64(x) < uint64(width)) & (uint64(y) < uint64(height))
    return either(exists, y * width + x, NONE)


@inlined
def wrapped(coordinate: int, length: int) -> int:
    return coordinate + either(coordinate < 0, length, 0) - either(coordinate >= length, length, 0)


def are_in_one_window(space: Space, cell: int, other: int) -> bool:
    (dx, dy), radius = offset_to(space, place_of(space, cell), other), space.radius
    return max(dx, dy) <= radius and space.window_rows[radius + dy] >> radius + dx & 1 != 0


def fetch_window(space: Space, center: int) -> None:
    x, y = place_of(space, center)
    for plane in range(space.planes):
        for row in range(2 * space.radius + 1):
            entry = entry_in(space, plane, space.row_starts[y + row] + x)
            prefetch(offset(space.views, entry))
            prefetch(offset(space.alarms, entry))


def shift_windows(space: Space, center: int, gained: int, lost: int, bar: Any, ringing: int) -> int:
    """Change the views around `center` in every plane: see space.py."""
    for plane in range(space.planes):
        change = change_in(space, plane, gained, lost)
        if space.planes > 1 and gained != lost and not change:  # one stranger has taken another's place
            continue
        if bar is None:
            shift_window(space, plane, center, change, None, 0)
        else:
            ringing = shift_window(space, plane, center, change, (bar, space.vacancy_alarms[plane]), ringing)
    return ringing


@inlined
def shift_window(space: Space, plane: int, center: int, change: int, listening: Any, ringing: int) -> int:
    x, y = place_of(space, center)
    radius = space.usual_radius
    if not radius or (space.torus and uint64(x - radius) >= uint64(space.width - 2 * radius)):
        return shift_unusual_window(space, plane, x, y, change, listening, ringing)
    inside = -1 if space.torus else space.lanes_inside[x]
    if radius == 2:
        return shift_strip(space, plane, x - 2, y, narrowed(FIVE_BY_FIVE, 0, inside), change, listening, ringing)
    return shift_strip(space, plane, x - 1, y, narrowed(THREE_BY_THREE, 0, inside), change, listening, ringing)


@called
def shift_unusual_window(space: Space, plane: int, x: int, y: int, change: int, listening: Any, ringing: int) -> int:
    rows = space.window_rows
    if space.usual_radius == 2 and space.width >= 5:
        return shift_small_window(space, plane, x, y, FIVE_BY_FIVE, change, listening, ringing)
    if space.radius == 2 and space.width >= 5:
        five_rows = rows[0], rows[1], rows[2], rows[3], rows[4]
        return shift_small_window(space, plane, x, y, five_rows, change, listening, ringing)
    if space.radius == 1:
        return shift_small_window(space, plane, x, y, (rows[0], rows[1], rows[2]), change, listening, ringing)
    return shift_any_window(space, plane, x, y, change, listening, ringing)


@inlined
def shift_strip(
    space: Space, plane: int, column: int, y: int, lanes: Any, change: int, listening: Any, ringing: int
) -> int:
    """The same for up to LANES columns, and a row for each of `lanes`."""
    entry, starts = entry_in(space, plane, column), offset(space.row_starts, y)
    bits = shift_rows(offset(space.views, entry), offset(space.alarms, entry), starts, lanes, change, listening)
    while bits:
        bit = lowest_bit(bits)
        space.ringing[ringing] = cell = starts[bit // LANES] + column + bit % LANES
        ringing += cell < space.cells  # the spare row does not count
        bits &= bits - 1
    return ringing


@inlined
def shift_small_window(
    space: Space, plane: int, x: int, y: int, lanes: Any, change: int, listening: Any, ringing: int
) -> int:
    """The same for a window that fits one strip. Across the seam, it has a part at each edge."""
    radius = len(lanes) // 2
    first_column = either(x < radius, x + space.width, x) - radius
    before_seam = min(space.width - first_column, LANES)  # columns
    # Without a torus, only the part on the center's own side counts.
    lanes_before = narrowed(lanes, 0, either(space.torus | (x >= radius) != 0, (1 << before_seam) - 1, 0))
    ringing = shift_strip(space, plane, first_column, y, lanes_before, change, listening, ringing)
    if before_seam >= len(lanes):
        return ringing
    lanes_after = narrowed(lanes, before_seam, either(space.torus | (x < radius) != 0, -1, 0))
    return shift_strip(space, plane, 0, y, lanes_after, change, listening, ringing)


@called
def shift_any_window(space: Space, plane: int, x: int, y: int, change: int, listening: Any, ringing: int) -> int:
    """The same for any window, in strips of columns that end at the seam or the edge."""
    radius = space.radius
    left, right = (-radius, radius) if space.torus else (max(-radius, -x), min(radius, space.width - 1 - x))
    column = x + left + (space.width if x + left < 0 else 0)
    while left <= right:
        width = min(LANES, right + 1 - left, space.width - column)
        for row in range(2 * radius + 1):
            lanes = (space.window_rows[row] >> radius + left & (1 << width) - 1,)
            ringing = shift_strip(space, plane, column, y + row, lanes, change, listening, ringing)
        left += width
        column = column + width if column + width < space.width else 0
    return ringing
