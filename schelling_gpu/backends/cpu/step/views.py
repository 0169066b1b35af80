"""Who lives in each cell, and what is seen from it. space.py keeps that current.

A cell's *view* is a pair of counts: its neighbors of one group, and all its others. The views of all cells are a
*plane*. Two groups share blue's plane, and green finds its friends in the upper half. Of more groups each has a plane.
"""

import numpy as np

from schelling_gpu.backends.cpu.compiler.intrinsics import LANES
from schelling_gpu.backends.cpu.compiler.jit import inlined
from schelling_gpu.backends.cpu.compiler.structs import Constant, Int8s, Int32s, Int64s, Struct, Uint8s, rows_of
from schelling_gpu.backends.cpu.step.alarms import VACANCY, highest_weight
from schelling_gpu.backends.cpu.variant import Pairs, Variant
from schelling_gpu.declarations.fields import BLUE
from schelling_gpu.model.batch import Batch
from schelling_gpu.space.lattice import window_rows

ROW_BITS = 40  # behind the point of 1 / width, which makes the quotient exact on the largest grid


class Space(Struct):
    count_bits: Constant
    groups: Constant
    has_many_groups: Constant
    is_network: Constant
    cells: int

    color: Int8s  # by cell, as is the next
    tolerance_class: Uint8s
    plane_size: int
    views: Pairs  # by plane and cell, as are the next two
    remembered_views: Pairs  # under the listed order: see preferences.py
    alarms: Pairs  # see alarms.py
    vacancy_alarms: Int64s  # by plane: what stands in for the alarm of a vacancy
    ringing: Int32s  # the cells whose alarm the last move set off

    # For grid.py.
    height: int
    width: int
    torus: int
    radius: int
    window_rows: Int64s
    per_width: int  # 1 / width, with ROW_BITS behind the point
    row_starts: Int32s  # the first cell of each row, from row -radius on. Beyond an edge lies one spare row.
    columns_of_three: int  # whose window is 3 by 3 and does not cross the seam
    columns_of_five: int

    # For city.py: see space/network.py.
    first_seen: Int32s
    seen: Int32s
    first_viewer: Int32s
    viewers: Int32s


def make_spaces(batch: Batch, variant: Variant) -> Space:
    space, planes = batch.kind.space, variant.groups if variant.has_many_groups else 1
    height, width, radius, is_square = space.height, space.width, space.radius, space.window == "square"
    rows, seen, seen_by = np.arange(-radius, height + radius, dtype=np.int32), space.seen, space.seen_by
    plane_size = space.cells if space.is_network else space.cells + width + LANES  # with the spare row
    silent = highest_weight(variant) * (2**variant.count_bits + 1)
    return Space(
        variant,
        len(batch),
        cells=space.cells,
        color=rows_of(batch.color),
        tolerance_class=rows_of(batch.tolerance_class),
        plane_size=plane_size,
        views=np.zeros(planes * plane_size, variant.pair),
        remembered_views=np.empty(planes * plane_size if variant.decides_at_start else 0, variant.pair),
        alarms=np.full(planes * plane_size, silent, variant.pair),
        vacancy_alarms=np.full(planes, silent, np.int64),
        ringing=np.empty(2 * planes * max(seen_by.longest, space.most_neighbors) + 1, np.int32),
        height=height,
        width=width,
        torus=space.torus,
        radius=radius,
        window_rows=np.array(window_rows(space.window, radius), np.int64),
        per_width=2**ROW_BITS // width + 1,
        row_starts=width * (rows % height if space.torus else np.where(rows % height == rows, rows, height)),
        columns_of_three=width - 2 if is_square and radius == 1 else 0,
        columns_of_five=max(0, width - 4) if is_square and radius == 2 else 0,
        first_seen=seen.first,
        seen=seen.homes,
        first_viewer=seen_by.first,
        viewers=seen_by.homes,
    )


# In these, a *group* is its color less BLUE.


@inlined
def plane_count(space: Space) -> int:
    return space.groups if space.has_many_groups else 1


@inlined
def group_at(space: Space, cell: int) -> int:
    """Where no agent lives it is still some group, so callers need no branch."""
    return max(space.color[cell] - BLUE, 0) if space.has_many_groups else space.color[cell] - BLUE & 1


@inlined
def entry_of(space: Space, group: int, cell: int) -> int:
    """Where this group's view of the cell lies among the views, and its alarm among the alarms."""
    return group * space.plane_size + cell if space.has_many_groups else cell


@inlined
def half_of(space: Space, group: int) -> int:
    """The half of its views that holds a group's friends."""
    return 0 if space.has_many_groups else group


@inlined
def pack(space: Space, lower: int, upper: int) -> int:
    return lower | upper << space.count_bits


@inlined
def lower_count(space: Space, view: int) -> int:
    return view & (1 << space.count_bits) - 1


@inlined
def upper_count(space: Space, view: int) -> int:
    return view >> space.count_bits


@inlined
def one_neighbor(space: Space, plane: int, group: int) -> int:
    """What an agent of this group adds to the views around it, in one plane."""
    is_in_upper_half = int(group != plane) if space.has_many_groups else group
    return 1 + is_in_upper_half * ((1 << space.count_bits) - 1)


@inlined
def without_a_friend(space: Space, view: int, group: int) -> int:
    """A group's view with one of its own less, if it has any."""
    half = half_of(space, group)
    friends = upper_count(space, view) if half else lower_count(space, view)
    return view - one_neighbor(space, 0, half) if friends else view


@inlined
def never(space: Space) -> int:
    """An alarm that goes off only where no neighbor is left."""
    highest_weight = (1 << space.count_bits - 1) - 1
    return pack(space, highest_weight, highest_weight)


@inlined
def reset_alarms(space: Space, cell: int, is_vacant: bool) -> None:
    """In every plane. An agent there then sets the one in its own."""
    for plane in range(plane_count(space)):
        space.alarms[entry_of(space, plane, cell)] = VACANCY if is_vacant else never(space)
