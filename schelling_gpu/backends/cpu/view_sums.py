"""Between the space's views and the meter, which sums over windows too. Each saves the other that work."""

import math

from numpy import int32

from schelling_gpu.backends.cpu.indices import CELLS_PER_SUM, Meter, PairCounts, color_terms, moran, one_neighbor
from schelling_gpu.backends.cpu.jit import called, inlined
from schelling_gpu.backends.cpu.structs import offset
from schelling_gpu.backends.cpu.views import Space, entry_of, lower_count, plane_count, upper_count
from schelling_gpu.model.grid import BLUE, VACANT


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
def like_share_and_moran(space: Space, agents: float) -> tuple[float, float]:
    """Both in the agents' own window."""
    pairs, alike, total, spread = 0, 0, 0.0, 0.0
    for plane in range(plane_count(space)):
        counts = count_pairs(space, plane)
        alike += counts.both if space.has_many_groups else counts.both + counts.neither
        pairs, its_covariation, its_spread = color_terms(counts, agents)
        total, spread = total + its_covariation, spread + its_spread
    return alike / pairs if pairs else math.nan, moran(pairs, total, agents, spread)
