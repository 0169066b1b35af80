"""The grid, which the step reaches through these functions alone. Reads beside kernels/space.cuh.

A space tells who lives in a cell and what is seen from it, lets an agent come or go, and names the cells for which
that may matter. A cell's *view* is its blue and green neighbors as one pair, and is kept current.
"""

from typing import Any

import numpy as np
from numpy import uint64

from schelling_gpu.backends.cpu.alarms import highest_weight
from schelling_gpu.backends.cpu.intrinsics import LANES, either, lowest_bit, narrowed, shift_rows
from schelling_gpu.backends.cpu.jit import called, inlined
from schelling_gpu.backends.cpu.structs import Constant, Int8s, Int32s, Int64s, Struct, Uint8s, offset, rows_of
from schelling_gpu.backends.cpu.variant import Pairs, Variant
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.grid import BLUE, VACANT
from schelling_gpu.model.schedule import NONE
from schelling_gpu.model.space import window_cells, window_rows

# The usual windows are shifted in one go. These are the lanes of their rows.
THREE_BY_THREE = (0b111, 0b101, 0b111)
FIVE_BY_FIVE = (0b11111, 0b11111, 0b11011, 0b11111, 0b11111)
ROW_BITS = 40  # behind the point of 1 / width, which makes the quotient exact on the largest grid


class Space(Struct):
    count_bits: Constant
    height: int
    width: int
    cells: int
    torus: int
    radius: int
    window_rows: Int64s
    per_width: int  # 1 / width, with ROW_BITS behind the point
    row_starts: Int32s  # the first cell of each row, from row -radius on. Beyond an edge lies one spare row.
    columns_of_three: int  # whose window is 3 by 3 and does not cross the seam
    columns_of_five: int

    color: Int8s  # by cell, as are the next four
    tolerance_class: Uint8s
    views: Pairs
    remembered_views: Pairs  # as of the last `remember_views`
    alarms: Pairs  # see alarms.py
    ringing: Int32s  # the cells whose alarm the last move set off


def make_spaces(batch: Batch, variant: Variant) -> Space:
    kind = batch.kind
    height, width, radius, is_square = kind.height, kind.width, kind.radius, kind.window == "square"
    rows, with_spare_row = np.arange(-radius, height + radius, dtype=np.int32), kind.cells + width + LANES
    return Space(
        variant,
        len(batch),
        height=height,
        width=width,
        cells=kind.cells,
        torus=kind.torus,
        radius=radius,
        window_rows=np.array(window_rows(kind.window, radius), np.int64),
        per_width=2**ROW_BITS // width + 1,
        row_starts=width * (rows % height if kind.torus else np.where(rows % height == rows, rows, height)),
        columns_of_three=width - 2 if is_square and radius == 1 else 0,
        columns_of_five=max(0, width - 4) if is_square and radius == 2 else 0,
        color=rows_of(batch.color),
        tolerance_class=rows_of(batch.tolerance_class),
        views=np.zeros(with_spare_row, variant.pair),
        remembered_views=np.empty(kind.cells if kind.rule.order == "listed" else 0, variant.pair),
        alarms=np.full(with_spare_row, highest_weight(variant) * (2**variant.count_bits + 1), variant.pair),
        ringing=np.empty(2 * window_cells(radius) + 1, np.int32),
    )


# What is seen from a cell.


@inlined
def blue_in(space: Space, view: int) -> int:
    return view & (1 << space.count_bits) - 1


@inlined
def green_in(space: Space, view: int) -> int:
    return view >> space.count_bits


@inlined
def one_neighbor(space: Space, color: int) -> int:
    """What an agent of this color adds to the views around it."""
    return 1 + (color - BLUE) * ((1 << space.count_bits) - 1)


@inlined
def without_a_friend(space: Space, view: int, color: int) -> int:
    """The view with one agent of this color less, if it has any."""
    friends = blue_in(space, view) if color == BLUE else green_in(space, view)
    return view - one_neighbor(space, color) if friends else view


@called
def remember_views(space: Space) -> None:
    views, remembered = space.views, space.remembered_views
    for cell in range(space.cells):
        remembered[cell] = views[cell]


# Where cells lie.


@inlined
def place_of(space: Space, cell: int) -> tuple[int, int]:
    """Its column and row."""
    y = cell * space.per_width >> ROW_BITS
    return cell - y * space.width, y


@inlined
def distance(space: Space, place: tuple[int, int], cell: int) -> int:
    x, y = place_of(space, cell)
    dx, dy = abs(x - place[0]), abs(y - place[1])
    return min(dx, space.width - dx) + min(dy, space.height - dy) if space.torus else dx + dy


@inlined
def cell_beside(space: Space, place: tuple[int, int], dx: int, dy: int) -> int:
    """NONE past an edge, and past half-way round a torus, where the other side is the nearer one."""
    x, y, width, height = place[0] + dx, place[1] + dy, space.width, space.height
    if not space.torus:
        return y * width + x if (uint64(x) < uint64(width)) & (uint64(y) < uint64(height)) else NONE
    if (2 * abs(dx) > width) | (2 * abs(dy) > height):
        return NONE
    x = x + width if x < 0 else x - width if x >= width else x
    y = y + height if y < 0 else y - height if y >= height else y
    return y * width + x


# Coming and going.


@inlined
def never(space: Space) -> int:
    """An alarm that goes off only where no neighbor is left."""
    return ((1 << space.count_bits - 1) - 1) * ((1 << space.count_bits) + 1)


@inlined
def leave(space: Space, cell: int, color: int, is_hidden: bool, listening: Any) -> int:
    """An agent leaves this cell. Returns how many cells are then in `ringing`.

    `listening` is None for no alarms, or else the bar and the alarm of the vacancies.
    """
    space.color[cell], space.tolerance_class[cell] = VACANT, 0
    if is_hidden and listening is None:
        return 0
    return shift_window(space, cell, 0 if is_hidden else -one_neighbor(space, color), listening, 0)


@inlined
def arrive(space: Space, cell: int, color: int, tolerance_class: int, listening: Any, ringing: int) -> int:
    """An agent settles in this cell. Cells whose alarm goes off join so many in `ringing`. Returns their number."""
    space.color[cell], space.tolerance_class[cell] = color, tolerance_class
    return shift_window(space, cell, one_neighbor(space, color), listening, ringing)


@inlined
def hide(space: Space, cell: int, sign: int) -> None:
    """With a sign of 1, take this cell's agent out of all views. With -1, put it back."""
    shift_window(space, cell, -sign * one_neighbor(space, space.color[cell]), None, 0)


@inlined
def shift_window(space: Space, center: int, change: int, listening: Any, ringing: int) -> int:
    """Add `change` to the views around `center`."""
    x, y = place_of(space, center)
    if uint64(x - 2) < uint64(space.columns_of_five):
        return shift_strip(space, x - 2, y, FIVE_BY_FIVE, change, listening, ringing)
    if uint64(x - 1) < uint64(space.columns_of_three):
        return shift_strip(space, x - 1, y, THREE_BY_THREE, change, listening, ringing)
    return shift_unusual_window(space, x, y, change, listening, ringing)


@called
def shift_unusual_window(space: Space, x: int, y: int, change: int, listening: Any, ringing: int) -> int:
    if space.columns_of_five:
        return shift_across_seam(space, x, y, FIVE_BY_FIVE, change, listening, ringing)
    if space.columns_of_three:
        return shift_across_seam(space, x, y, THREE_BY_THREE, change, listening, ringing)
    return shift_any_window(space, x, y, change, listening, ringing)


@inlined
def shift_strip(space: Space, column: int, y: int, lanes: Any, change: int, listening: Any, ringing: int) -> int:
    """The same for up to LANES columns, and a row for each of `lanes`."""
    views, alarms, starts = offset(space.views, column), offset(space.alarms, column), offset(space.row_starts, y)
    bits = shift_rows(views, alarms, starts, lanes, change, listening)
    while bits:
        bit = lowest_bit(bits)
        space.ringing[ringing] = cell = starts[bit // LANES] + column + bit % LANES
        ringing += cell < space.cells  # the spare row does not count
        bits &= bits - 1
    return ringing


@inlined
def shift_across_seam(space: Space, x: int, y: int, lanes: Any, change: int, listening: Any, ringing: int) -> int:
    """The same for a square window that has one strip at the right edge, and one at the left."""
    radius = len(lanes) // 2
    first_column = either(x < radius, x + space.width, x) - radius
    at_right = space.width - first_column  # columns
    # Without a torus, only the strip on the center's own side counts.
    right_lanes = either(space.torus | (x >= radius) != 0, (1 << at_right) - 1, 0)
    left_lanes = either(space.torus | (x < radius) != 0, -1, 0)
    ringing = shift_strip(space, first_column, y, narrowed(lanes, 0, right_lanes), change, listening, ringing)
    return shift_strip(space, 0, y, narrowed(lanes, at_right, left_lanes), change, listening, ringing)


@called
def shift_any_window(space: Space, x: int, y: int, change: int, listening: Any, ringing: int) -> int:
    """The same for any window, in strips of columns that end at the seam or the edge."""
    radius = space.radius
    left, right = (-radius, radius) if space.torus else (max(-radius, -x), min(radius, space.width - 1 - x))
    column = x + left + (space.width if x + left < 0 else 0)
    while left <= right:
        width = min(LANES, right + 1 - left, space.width - column)
        for row in range(2 * radius + 1):
            lanes = (space.window_rows[row] >> radius + left & (1 << width) - 1,)
            ringing = shift_strip(space, column, y + row, lanes, change, listening, ringing)
        left += width
        column = column + width if column + width < space.width else 0
    return ringing
