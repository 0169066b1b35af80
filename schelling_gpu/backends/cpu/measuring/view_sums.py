"""Between the space's views and the meter, which sums over windows too. Each saves the other that work."""

from typing import Any

from numpy import int32

from schelling_gpu.backends.cpu.compiler.intrinsics import LANES, PLANES_PER_RECORD, add_counts, call
from schelling_gpu.backends.cpu.compiler.jit import called, inlined, one_of
from schelling_gpu.backends.cpu.compiler.structs import offset
from schelling_gpu.backends.cpu.measuring.indices import (
    CELLS_PER_SUM,
    NEIGHBORS,
    Meter,
    PairCounts,
    enter_pairs,
    friends_in,
    one_neighbor,
)
from schelling_gpu.backends.cpu.step.blocks import clear_counts
from schelling_gpu.backends.cpu.step.space import shift_views
from schelling_gpu.backends.cpu.step.views import (
    COLORS,
    COPIES,
    TOTALS,
    Space,
    entry_in,
    group_at,
    lower_count,
    upper_count,
    view_in,
)
from schelling_gpu.declarations.fields import BLUE, VACANT
from schelling_gpu.model.schedule import NONE


def take_views(space: Space, meter: Meter, measure: int) -> None:
    """On a grid the meter counts them, in the agents' own window. `measure` is its entry point's address."""
    neighbors, ones = meter.neighbors, meter.ones
    for plane in range(space.group_planes):
        meter.wanted, meter.counted = NEIGHBORS, BLUE + plane
        call(measure, meter)
        views = offset(space.views, entry_in(space, plane, 0))
        for cell in range(space.cells):
            around = neighbors[cell] - ones[cell]
            views[cell] = (around & 0xFFFF) | (around >> 16) << space.count_bits


def add_up_views(space: Space, meter: Meter, measure: int) -> None:
    """Otherwise every agent arrives anew."""
    planes = space.cell_stride // 2 if space.is_network else space.planes  # with those that only fill a record
    for home in range(space.cells):
        for plane in range(planes):
            space.views[entry_in(space, plane, home)] = 0
    clear_counts(space.blocks)
    for home in range(space.cells):
        if space.color[home] > VACANT:
            shift_views(space, home, group_at(space, home), NONE, None, 0)


count_views = one_of("is_countable", {True: take_views, False: add_up_views})


@called
def lend_views(space: Space, meter: Meter) -> None:
    """Blue's, to a meter whose window is the agents' own."""
    color, neighbors, ones = space.color, meter.neighbors, meter.ones
    for cell in range(space.cells):
        ones[cell] = itself = one_neighbor(color[cell], BLUE)
        view = view_in(space, 0, cell)
        neighbors[cell] = itself + lower_count(space, view) + (upper_count(space, view) << 16)
    meter.has_neighbors = 1


def pairs_in_plane(space: Space, plane: int) -> PairCounts:
    agents = both = one = neither = 0
    for first in range(0, space.cells, CELLS_PER_SUM):
        color = offset(space.color, first)
        some_agents = some_both = some_one = some_neither = int32(0)
        for cell in range(min(CELLS_PER_SUM, space.cells - first)):
            is_counted = color[cell] == BLUE + plane
            is_other = (color[cell] > VACANT) & (not is_counted)
            view = view_in(space, plane, first + cell)
            counted, others = lower_count(space, view), upper_count(space, view)
            some_agents = int32(some_agents + is_counted)
            some_both = int32(some_both + (counted if is_counted else 0))
            some_one = int32(some_one + (others if is_counted else 0) + (counted if is_other else 0))
            some_neither = int32(some_neither + (others if is_other else 0))
        agents, both = agents + int(some_agents), both + int(some_both)
        one, neither = one + int(some_one), neither + int(some_neither)
    return PairCounts(agents, both, one, neither)


@inlined
def total_records(space: Space, plane: int) -> None:
    """Sum the records that begin with this plane by their homes' color. A city's links are too few to overflow."""
    totals, records = space.totals, offset(space.views, entry_in(space, plane, 0))
    for index in range(TOTALS):
        totals[index] = 0
    for home in range(space.cells):  # homes in a row go to different copies, so that no sum waits for the last
        row = (home & COPIES - 1) * COLORS + space.color[home]
        add_counts(offset(totals, row * LANES), offset(records, home * space.cell_stride))


def pairs_in_records(space: Space, plane: int) -> PairCounts:
    """Call it for one plane after the other."""
    if plane % PLANES_PER_RECORD == 0:
        total_records(space, plane)
    agents: Any = int32(0)
    both = one = neither = 0
    for home in range(space.cells):
        agents = int32(agents + (space.color[home] == BLUE + plane))
    for row in range(COPIES * COLORS):
        counts = offset(space.totals, row * LANES + 2 * (plane % PLANES_PER_RECORD))
        if row % COLORS == BLUE + plane:
            both, one = both + counts[0], one + counts[1]
        elif row % COLORS > VACANT:
            one, neither = one + counts[0], neither + counts[1]
    return PairCounts(agents + 0, both, one, neither)


count_pairs = one_of("has_records", {False: pairs_in_plane, True: pairs_in_records})


def sum_links(space: Space, sums: Any) -> None:
    """Under attitudes the views tell nothing of the true groups. In a city one pass over the links does."""
    color, totals, friends = space.color, space.totals, 0
    for index in range(TOTALS):
        totals[index] = 0
    for home in range(space.cells):
        row = offset(totals, color[home] * COLORS)
        totals[COLORS * COLORS + color[home]] += 1
        for link in range(space.first_seen[home], space.first_seen[home + 1]):
            row[color[space.seen[link]]] += 1
    for counted in range(BLUE, BLUE + (space.groups if space.has_many_groups else 1)):
        one = neither = 0
        for viewer in range(BLUE, COLORS):
            for seen in range(BLUE, COLORS):
                one += totals[viewer * COLORS + seen] * ((viewer == counted) != (seen == counted))
                neither += totals[viewer * COLORS + seen] * ((viewer != counted) & (seen != counted))
        counts = PairCounts(totals[COLORS * COLORS + counted], totals[counted * COLORS + counted], one, neither)
        friends += friends_in(counts, space.groups)
        enter_pairs(sums, counted - BLUE, counts)
    sums.friends, sums.neighbors = friends, sums.pairs


def sum_planes(space: Space, sums: Any) -> None:
    friends = 0
    for plane in range(space.group_planes):
        counts = count_pairs(space, plane)
        friends += friends_in(counts, space.groups)
        enter_pairs(sums, plane, counts)
    sums.friends, sums.neighbors = friends, sums.pairs


# The friends, and the pairs by color as if the metric window were the agents' own.
sum_views = one_of("has_attitudes", {False: sum_planes, True: sum_links})
