"""Coming and going, on a grid or in a city. Reads beside kernels/space.cuh.

The step changes the space through these functions alone. Each keeps the views current. Given the replica's `bar`, and
not None, it also lists the cells whose alarm goes off in `space.ringing`, after the `ringing` that are there already.
It returns how many are listed then.
"""

from typing import Any

from schelling_gpu.backends.cpu.compiler.jit import inlined, one_of
from schelling_gpu.backends.cpu.step.city import are_linked, shift_viewers
from schelling_gpu.backends.cpu.step.grid import are_in_one_window, shift_window
from schelling_gpu.backends.cpu.step.views import Space, group_at, one_neighbor, plane_count
from schelling_gpu.declarations.fields import BLUE, VACANT

shift_views = one_of("is_network", {False: shift_window, True: shift_viewers})
are_neighbors = one_of("is_network", {False: are_in_one_window, True: are_linked})  # whether either sees the other


@inlined
def shift_plane(space: Space, plane: int, cell: int, change: int, bar: Any, ringing: int) -> int:
    if bar is None:
        return shift_views(space, plane, cell, change, None, 0)
    return shift_views(space, plane, cell, change, (bar, space.vacancy_alarms[plane]), ringing)


@inlined
def count_in(space: Space, cell: int, group: int, times: int, bar: Any, ringing: int) -> int:
    """Add so many of a group to the views that hold this cell."""
    for plane in range(plane_count(space)):
        ringing = shift_plane(space, plane, cell, times * one_neighbor(space, plane, group), bar, ringing)
    return ringing


@inlined
def leave(space: Space, cell: int, group: int, is_hidden: bool, bar: Any) -> int:
    space.color[cell], space.tolerance_class[cell] = VACANT, 0
    if is_hidden and bar is None:
        return 0
    return count_in(space, cell, group, 0 if is_hidden else -1, bar, 0)


@inlined
def arrive(space: Space, cell: int, group: int, tolerance_class: int, bar: Any, ringing: int) -> int:
    space.color[cell], space.tolerance_class[cell] = BLUE + group, tolerance_class
    return count_in(space, cell, group, 1, bar, ringing)


@inlined
def take_over(space: Space, cell: int, group: int, tolerance_class: int, bar: Any, ringing: int) -> int:
    """An agent takes the place of one of another group. Only the planes of those two change."""
    gone = group_at(space, cell)
    space.color[cell], space.tolerance_class[cell] = BLUE + group, tolerance_class
    for number in range(2 if space.has_many_groups else 1):
        plane = (group, gone)[number] if space.has_many_groups else 0
        change = one_neighbor(space, plane, group) - one_neighbor(space, plane, gone)
        ringing = shift_plane(space, plane, cell, change, bar, ringing)
    return ringing


@inlined
def hide(space: Space, cell: int, sign: int) -> None:
    """With a sign of 1, take this cell's agent out of all views. With -1, put it back."""
    count_in(space, cell, group_at(space, cell), -sign, None, 0)
