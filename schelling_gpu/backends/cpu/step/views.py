"""Who lives in each cell, and what is seen from it. space.py keeps that current.

A cell's *view* is a pair of counts: its neighbors of one group, and all its others. The views of all cells are a
*plane*. Two groups share blue's plane, and green finds its friends in the upper half. Of more groups each has a plane.
So it has under attitudes, where a neighbor adds its parts to both counts. If prices follow the neighbors, there is a
*price plane* for each step from one income to the next. Its lower count is of those who are above that step's foot.

On a grid the planes lie one after the other, so that a row of a window is one vector. A city's neighbors lie anywhere,
so there a home's views and alarms lie together, with several planes as *records* of one vector each. Where the
neighborhoods are wide, blocks.py keeps the counts instead, and a view is put together when it is read.
"""

import numpy as np

from schelling_gpu import limits
from schelling_gpu.backends.cpu.compiler.intrinsics import LANES, PLANES_PER_RECORD, prefetch
from schelling_gpu.backends.cpu.compiler.jit import inlined
from schelling_gpu.backends.cpu.compiler.structs import (
    Constant,
    Int8s,
    Int32s,
    Int64s,
    Struct,
    Uint8s,
    aligned,
    offset,
    rows_of,
)
from schelling_gpu.backends.cpu.step.alarms import highest_weight
from schelling_gpu.backends.cpu.step.blocks import Blocks, counts_of, make_blocks
from schelling_gpu.backends.cpu.variant import Pairs, Variant
from schelling_gpu.declarations.fields import BLUE
from schelling_gpu.model.batch import Batch
from schelling_gpu.space.lattice import window_rows
from schelling_gpu.space.space import NO_LINKS
from schelling_gpu.space.strips import HOMES_PER_BLOCK, NO_STRIPS

ROW_BITS = 40  # behind the point of 1 / width, which makes the quotient exact on the largest grid
COPIES, COLORS = 4, limits.GROUPS + 1
TOTALS = COPIES * COLORS * LANES
MOST_PLANES = 2 * limits.GROUPS


class Space(Struct):
    count_bits: Constant
    groups: Constant
    has_many_groups: Constant
    has_own_planes: Constant
    has_attitudes: Constant
    is_weighted: Constant
    is_countable: Constant
    group_planes: Constant
    planes: Constant
    is_network: Constant
    torus: Constant
    usual_radius: Constant
    is_large: Constant
    has_records: Constant
    has_strips: Constant
    layout: Constant
    cell_stride: Constant
    tracks: Constant
    cells: int

    color: Int8s  # by cell, as are the next two
    tolerance_class: Uint8s
    origin: Int32s
    parts: int  # of a neighbor
    additions: Int64s  # by plane and group, if `is_weighted`: what a neighbor adds to a view
    plane_size: int
    entries: int
    views: Pairs  # see `entry_in`, as for the next two
    remembered_views: Pairs  # under the listed order: see preferences.py
    alarms: Pairs  # see alarms.py
    vacancy_alarms: Int64s  # by plane: what stands in for the alarm of a vacancy
    ringing: Int32s  # the cells whose alarm the last move set off

    # For grid.py.
    height: int
    width: int
    radius: int
    window_rows: Int64s
    per_width: int  # 1 / width, with ROW_BITS behind the point
    row_starts: Int32s  # the first cell of each row, from row -radius on. Beyond an edge lies one spare row.
    lanes_inside: Uint8s  # by column: a bit for each column of a usual window that lies on the grid

    # For city.py: see space/network.py.
    first_seen: Int32s
    seen: Int32s
    first_viewer: Int32s
    viewers: Int32s
    totals: Int32s  # room for view_sums.py

    blocks: Blocks  # for strips.py


def make_spaces(batch: Batch, variant: Variant, rules: np.ndarray, index: np.ndarray) -> Space:
    space, planes = batch.kind.space, variant.planes
    height, width, radius = space.height, space.width, space.radius
    rows = np.arange(-radius, height + radius, dtype=np.int32)
    strips = space.strips if variant.has_strips else NO_STRIPS
    seen_by = NO_LINKS if variant.has_strips else space.seen_by
    most_viewers = max(seen_by.longest, HOMES_PER_BLOCK * strips.most_per_home, space.most_neighbors)
    plane_size = space.cells + width + LANES  # with the spare row
    columns = np.arange(0 if space.is_network else width)[:, None] - radius + np.arange(LANES)
    silent = highest_weight(variant) * (2**variant.count_bits + 1)
    if space.is_network:
        views = aligned(np.full(space.cells * variant.cell_stride, silent, variant.pair))
        alarms = views[PLANES_PER_RECORD if variant.has_records else 1 :]
    else:
        # A strip at the left edge begins before its row.
        views = aligned(np.zeros(LANES + planes * plane_size, variant.pair))[LANES:]
        alarms = aligned(np.full(LANES + planes * plane_size, silent, variant.pair))[LANES:]
    return Space(
        variant,
        len(batch),
        cells=space.cells,
        color=rows_of(batch.color),
        tolerance_class=rows_of(batch.tolerance_class),
        origin=rows_of(batch.origin),
        parts=batch.kind.parts,
        additions=rows_of(additions(rules, variant, batch.kind.parts), index) if variant.is_weighted else 0,
        plane_size=plane_size,
        entries=len(views),
        views=views,
        remembered_views=np.empty(max(len(views), space.cells) if variant.decides_at_start else 0, variant.pair),
        alarms=alarms,
        vacancy_alarms=np.full(MOST_PLANES, silent, np.int64),
        ringing=np.empty(2 * planes * most_viewers + 1, np.int32),
        height=height,
        width=width,
        radius=radius,
        window_rows=np.array(window_rows(space.window, radius), np.int64),
        per_width=2**ROW_BITS // width + 1,
        row_starts=width * (rows % height if space.torus else np.where(rows % height == rows, rows, height)),
        lanes_inside=np.packbits((columns >= 0) & (columns < width), axis=1, bitorder="little"),
        first_seen=space.seen.first,
        seen=space.seen.homes,
        first_viewer=seen_by.first,
        viewers=seen_by.homes,
        totals=np.empty(TOTALS, np.int32),
        blocks=make_blocks(variant, len(batch), strips),
    )


def additions(rules: np.ndarray, variant: Variant, parts: int) -> np.ndarray:
    """By rule, plane and group. In the planes that only fill a record, all are strangers."""
    lower = np.zeros((len(rules), MOST_PLANES, limits.GROUPS), np.int64)
    whole, own = np.ones_like(lower), slice(variant.group_planes)
    friend_parts = rules["friend_parts"].reshape(-1, limits.GROUPS, limits.GROUPS)[:, own]
    lower[:, own], whole[:, own] = friend_parts if variant.has_attitudes else np.eye(limits.GROUPS)[own], parts
    for by_plane, housing in zip(lower, rules["housing"], strict=True):
        feet = income_ladder(housing, variant)[:-1]
        by_plane[variant.group_planes : variant.planes] = housing["share"] > feet[:, None]
    return lower + (whole - lower << variant.count_bits)


def income_ladder(housing: np.void, variant: Variant) -> np.ndarray:
    """The groups' distinct shares in a price, rising. The highest repeats, if rounding has made two the same."""
    shares = np.unique(housing["share"][: variant.groups])
    return shares[np.minimum(np.arange(variant.income_steps + 1), len(shares) - 1)]


# In these, a *group* is its color less BLUE.


@inlined
def group_at(space: Space, cell: int) -> int:
    """Where no agent lives it is still some group, so callers need no branch."""
    return max(space.color[cell] - BLUE, 0) if space.has_many_groups else space.color[cell] - BLUE & 1


@inlined
def entry_in(space: Space, plane: int, cell: int) -> int:
    """Where the cell's view in this plane lies among the views, and its alarm among the alarms."""
    if space.is_network:
        return cell * space.cell_stride + plane + (plane & -PLANES_PER_RECORD)
    return plane * space.plane_size + cell


@inlined
def plane_of(space: Space, group: int) -> int:
    return group if space.has_own_planes else 0


@inlined
def view_at_seat(space: Space, plane: int, seat: int) -> int:
    of_group = counts_of(space.blocks, plane)[seat]
    return pack(space, of_group, space.blocks.totals[seat] - of_group)


@inlined
def view_in(space: Space, plane: int, cell: int) -> int:
    if space.has_strips:
        return view_at_seat(space, plane, space.blocks.seat_of_home[cell])
    return space.views[entry_in(space, plane, cell)]


@inlined
def fetch_view(space: Space, cell: int) -> None:
    """Begin to load what `view_in` reads first."""
    if space.has_strips:
        prefetch(offset(space.blocks.seat_of_home, cell))
    else:
        prefetch(offset(space.views, entry_in(space, 0, cell)))


@inlined
def view_of(space: Space, group: int, cell: int) -> int:
    """What an agent of this group sees from the cell."""
    return view_in(space, plane_of(space, group), cell)


@inlined
def half_of(space: Space, group: int) -> int:
    """The half of its views that holds a group's friends."""
    return 0 if space.has_own_planes else group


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
    if space.is_weighted:
        return space.additions[plane * limits.GROUPS + group]
    is_in_upper_half = int(group != plane) if space.has_own_planes else group
    return 1 + is_in_upper_half * ((1 << space.count_bits) - 1)


@inlined
def change_in(space: Space, plane: int, gained: int, lost: int) -> int:
    """Of the views around a cell that gains an agent of one group and loses one of another. Either may be NONE."""
    more = one_neighbor(space, plane, gained) if gained >= 0 else 0
    return more - (one_neighbor(space, plane, lost) if lost >= 0 else 0)


@inlined
def without_a_friend(space: Space, view: int, group: int) -> int:
    """A group's view with one of its own less, if it has any."""
    half = half_of(space, group)
    friends = upper_count(space, view) if half else lower_count(space, view)
    if space.has_attitudes:
        return view - space.parts if friends >= space.parts else view
    return view - (1 << space.count_bits * half) if friends else view
