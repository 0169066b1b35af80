"""Between the space's views and the meter, which sums over windows too. Each saves the other that work."""

from typing import Any

from numpy import int32

from schelling_gpu.backends.cpu.compiler.jit import called, inlined
from schelling_gpu.backends.cpu.compiler.structs import offset
from schelling_gpu.backends.cpu.measuring.indices import (
    CELLS_PER_SUM,
    Meter,
    PairCounts,
    enter_pairs,
    friends_in,
    one_neighbor,
)
from schelling_gpu.backends.cpu.step.views import Space, entry_of, lower_count, plane_count, upper_count
from schelling_gpu.declarations.fields import BLUE, VACANT


@inlined
def take_views(space: Space, meter: Meter, plane: int) -> None:
    """From a meter that has just counted that plane's group in the agents' own window."""
    views, neighbors, ones = offset(space.views, entry_of(space, plane, 0)), meter.neighbors, meter.ones
    for cell in range(space.cells):
        around = neighbors[cell] - ones[cell]
        views[cell] = (around & 0xFFFF) | (around >> 16) << space.count_bits


@called
def lend_views(space: Space, meter: Meter) -> None:
    """Blue's, to a meter whose window is the agents' own."""
    views, color, neighbors, ones = space.views, space.color, meter.neighbors, meter.ones
    for cell in range(space.cells):
        ones[cell] = itself = one_neighbor(color[cell], BLUE)
        neighbors[cell] = itself + lower_count(space, views[cell]) + (upper_count(space, views[cell]) << 16)
    meter.has_neighbors = 1


@inlined
def count_pairs(space: Space, plane: int) -> PairCounts:
    agents = both = one = neither = 0
    for first in range(0, space.cells, CELLS_PER_SUM):
        color, views = offset(space.color, first), offset(space.views, entry_of(space, plane, first))
        some_agents = some_both = some_one = some_neither = int32(0)
        for cell in range(min(CELLS_PER_SUM, space.cells - first)):
            is_counted = color[cell] == BLUE + plane
            is_other = (color[cell] > VACANT) & (not is_counted)
            counted, others = lower_count(space, views[cell]), upper_count(space, views[cell])
            some_agents = int32(some_agents + is_counted)
            some_both = int32(some_both + (counted if is_counted else 0))
            some_one = int32(some_one + (others if is_counted else 0) + (counted if is_other else 0))
            some_neither = int32(some_neither + (others if is_other else 0))
        agents, both = agents + int(some_agents), both + int(some_both)
        one, neither = one + int(some_one), neither + int(some_neither)
    return PairCounts(agents, both, one, neither)


@called
def sum_views(space: Space, sums: Any) -> None:
    """The friends, and the pairs by color as if the metric window were the agents' own."""
    friends = 0
    for plane in range(plane_count(space)):
        counts = count_pairs(space, plane)
        friends += friends_in(counts, space.groups)
        enter_pairs(sums, plane, counts)
    sums.friends, sums.neighbors = friends, sums.pairs
