"""Coming and going, on a grid or in a city. Reads beside kernels/space.cuh.

The step changes the space through these functions alone. Each keeps the views current. Given the replica's `bar`, and
not None, it also lists the cells whose alarm goes off in `space.ringing`, after the `ringing` that are there already.
It returns how many are listed then.
"""

from typing import Any

from schelling_gpu.backends.cpu.compiler.jit import inlined, one_of
from schelling_gpu.backends.cpu.step.city import are_linked, fetch_viewers, shift_all_records, shift_one_plane
from schelling_gpu.backends.cpu.step.grid import are_in_one_window, fetch_window, shift_windows
from schelling_gpu.backends.cpu.step.strips import fetch_strips, shift_strips
from schelling_gpu.backends.cpu.step.views import Space, group_at
from schelling_gpu.backends.cpu.variant import LISTS, RECORDS, STRIPS, WINDOWS
from schelling_gpu.declarations.fields import BLUE, VACANT
from schelling_gpu.model.schedule import NONE

# Each takes the space, a cell, the groups that it gains and loses (or NONE), the bar and the cells ringing so far.
shift_views = one_of(
    "layout", {WINDOWS: shift_windows, LISTS: shift_one_plane, RECORDS: shift_all_records, STRIPS: shift_strips}
)
are_neighbors = one_of("is_network", {False: are_in_one_window, True: are_linked})  # whether either sees the other
# Each fetches into the cache what a change at a cell will touch.
fetch_around = one_of(
    "layout", {WINDOWS: fetch_window, LISTS: fetch_viewers, RECORDS: fetch_viewers, STRIPS: fetch_strips}
)


@inlined
def leave(space: Space, cell: int, group: int, is_hidden: bool, bar: Any) -> int:
    space.color[cell], space.tolerance_class[cell] = VACANT, 0
    if is_hidden and bar is None:
        return 0
    return shift_views(space, cell, NONE, NONE if is_hidden else group, bar, 0)


@inlined
def arrive(space: Space, cell: int, group: int, tolerance_class: int, bar: Any, ringing: int) -> int:
    space.color[cell], space.tolerance_class[cell] = BLUE + group, tolerance_class
    return shift_views(space, cell, group, NONE, bar, ringing)


@inlined
def take_over(space: Space, cell: int, group: int, tolerance_class: int, bar: Any, ringing: int) -> int:
    """An agent takes the place of one of another group."""
    gone = group_at(space, cell)
    space.color[cell], space.tolerance_class[cell] = BLUE + group, tolerance_class
    return shift_views(space, cell, group, gone, bar, ringing)


@inlined
def exchange_origins(space: Space, cell: int, other: int) -> None:
    """For a move or a swap."""
    if space.tracks:
        space.origin[cell], space.origin[other] = space.origin[other], space.origin[cell]


@inlined
def hide(space: Space, cell: int, sign: int) -> None:
    """With a sign of 1, take this cell's agent out of all views. With -1, put it back."""
    group = group_at(space, cell)
    shift_views(space, cell, NONE if sign > 0 else group, group if sign > 0 else NONE, None, 0)
