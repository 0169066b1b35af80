"""Moran's I and the C index. Reads beside kernels/indices.cu, and gives the same bits."""

import math
from typing import Annotated, Any, NamedTuple

import numba
import numpy as np

from schelling_gpu.backends.cpu.jit import EntryPoint, called, inlined
from schelling_gpu.backends.cpu.structs import Float64s, Int8s, Int32s, Pointer, Struct, Uint8s, offset, rows_of
from schelling_gpu.model.grid import BLUE, OUTSIDE, VACANT
from schelling_gpu.model.homes import NO_LINKS
from schelling_gpu.model.point import Kind
from schelling_gpu.model.rules import CENSUS
from schelling_gpu.model.space import window_rows
from schelling_gpu.quantities import INDICES

INDEX_COUNT = len(INDICES)
COLOR, TOLERANCE, MIXING = (1 << index for index in range(INDEX_COUNT))
CELLS_PER_SUM = 2**16  # so that 32 bits hold it, which vectorizes twice as wide
NEIGHBORS = 0  # in the agents' own window, and no index


class Meter(Struct):
    """A pattern to measure, room to work in, and the results."""

    groups: int
    height: int
    width: int
    color: Int8s
    tolerance_class: Uint8s
    census: Annotated[Any, numba.from_dtype(CENSUS)]
    score: Int32s  # by class
    ones: Int32s
    scores: Int32s
    neighbors: Int32s  # those of `counted` + (all others << 16), the cell itself included
    neighbor_scores: Int32s
    pure: Int32s
    integrated: Int32s
    padded: Int32s
    row_sums: Int32s
    totals: Int32s
    indices: Float64s
    torus: int
    radius: int  # of the agents' window
    reaches: Int32s  # of its rows to either side, from the middle one on
    is_city: int  # then a home's list of neighbors is its window, whatever the radius
    first_seen: Int32s
    seen: Int32s
    counted: int = BLUE  # for NEIGHBORS: the color that has the lower half of the counts
    wanted: int = COLOR | TOLERANCE | MIXING
    has_neighbors: int = 0  # whether the caller has filled in `ones` and `neighbors` for the next call


class PairCounts(NamedTuple):
    """One color's agents, and the ordered pairs of neighbors by which of the two have that color."""

    agents: int
    both: int
    one: int
    neither: int


def make_meters(color: np.ndarray, classes: np.ndarray, censuses: np.ndarray, index: np.ndarray, kind: Kind) -> Meter:
    """One for each of a stack of grids, all with the same room. `index` tells each grid's census."""
    (count, height, width), radius = color.shape, kind.radius
    seen = kind.city.seen if kind.city else NO_LINKS
    margin = 0 if kind.city else 2 * int(max(censuses["metric_radius"].max(), censuses["boundary_reach"].max(), radius))
    planes = ("ones", "scores", "neighbors", "neighbor_scores", "pure", "integrated")
    return Meter(
        None,
        count,
        groups=kind.groups,
        is_city=kind.city is not None,
        first_seen=seen.first,
        seen=seen.homes,
        height=height,
        width=width,
        torus=kind.torus,
        radius=radius,
        reaches=np.array([row.bit_count() // 2 for row in window_rows(kind.window, radius)[radius:]], np.int32),
        color=rows_of(color),
        tolerance_class=rows_of(classes),
        census=rows_of(censuses, index),
        score=rows_of(censuses["score"], index),
        **{name: np.zeros((height, width), np.int32) for name in planes},
        **{name: np.empty((height + margin, width + margin), np.int32) for name in ("padded", "row_sums", "totals")},
        indices=np.empty(INDEX_COUNT),
    )


@inlined
def one_neighbor(color: int, counted: int) -> int:
    """What a cell of this color adds to the counts around it."""
    return (color == counted) | ((color > VACANT) & (color != counted)) << 16


@inlined
def copy(target: Pointer, source: Pointer, length: int) -> None:
    for index in range(length):
        target[index] = source[index]


@called
def add_both(target: Pointer, first: Pointer, second: Pointer, length: int) -> None:
    """Inlined in a loop whose pointers run backward, this would not be vectorized."""
    for index in range(length):
        target[index] += first[index] + second[index]


@inlined
def pad(meter: Meter, values: Pointer, radius: int) -> None:
    """Give the grid a margin, in which a torus repeats."""
    height, width = meter.height, meter.width
    for y in range(-radius, height + radius):
        row = offset(meter.padded, (y + radius) * (width + 2 * radius) + radius)
        source, kept = offset(values, y % height * width), -(meter.torus or 0 <= y < height)
        for x in range(width):
            row[x] = source[x] & kept
        for x in range(radius):
            row[width + x], row[-1 - x] = row[x] * meter.torus, row[width - 1 - x] * meter.torus


@inlined
def list_sums(meter: Meter, sums: Pointer, values: Pointer) -> None:
    for home in range(meter.width):
        total = values[home]
        for link in range(meter.first_seen[home], meter.first_seen[home + 1]):
            total += values[meter.seen[link]]
        sums[home] = total


@called
def window_sums(meter: Meter, sums: Pointer, values: Pointer, radius: int, is_square: bool) -> None:
    """Sum `values` over each cell's window, its center included, in long loops that vectorize.

    The rows' sums grow a column to either side at a time, and count once they have the reach of a window's row.
    """
    if meter.is_city:
        list_sums(meter, sums, values)
        return
    stride, padded, row_sums, totals = meter.width + 2 * radius, meter.padded, meter.row_sums, meter.totals
    all_rows, inner_rows = (meter.height + 2 * radius) * stride - 2 * radius, meter.height * stride - 2 * radius
    pad(meter, values, radius)
    copy(row_sums, offset(padded, radius), all_rows)
    for index in range(inner_rows):
        totals[index] = 0
    for reach in range(radius + 1):
        if reach:
            add_both(row_sums, offset(padded, radius - reach), offset(padded, radius + reach), all_rows)
        for dy in range(1, radius + 1):
            if reach == (radius if is_square else meter.reaches[dy]):
                above, below = offset(row_sums, (radius - dy) * stride), offset(row_sums, (radius + dy) * stride)
                add_both(totals, above, below, inner_rows)
    for y in range(meter.height):
        row, others = offset(sums, y * meter.width), offset(totals, y * stride)
        own = offset(row_sums, (y + radius) * stride)
        for x in range(meter.width):
            row[x] = others[x] + own[x]


@called
def count_neighbors(meter: Meter, radius: int, counted: int) -> None:
    ones, color = meter.ones, meter.color
    for cell in range(meter.height * meter.width):
        ones[cell] = one_neighbor(color[cell], counted)
    window_sums(meter, meter.neighbors, ones, radius, meter.wanted != NEIGHBORS)


@inlined
def covariation(pairs: int, products: int, ends: int, mean: float) -> float:
    """From sums over ordered pairs (i, j) of neighbors: of 1, of x_i × x_j and of x_i + x_j."""
    return float(products) - mean * float(ends) + mean * mean * float(pairs)


@inlined
def moran(pairs: int, its_covariation: float, agents: float, spread: float) -> float:
    return math.nan if pairs == 0 or spread == 0 else agents * its_covariation / (float(pairs) * spread)


@inlined
def color_terms(counts: PairCounts, agents: float) -> tuple[int, float, float]:
    """The pairs, and what one color's indicator adds to the covariation and to the spread."""
    pairs, mean = counts.both + counts.one + counts.neither, counts.agents / agents
    spread = counts.agents * (agents - counts.agents) / agents
    return pairs, covariation(pairs, counts.both, 2 * counts.both + counts.one, mean), spread


@inlined
def colors_to_count(groups: int) -> int:
    """Of two groups, the second would only double both terms."""
    return 1 if groups == 2 else groups


@inlined
def count_pairs(meter: Meter) -> PairCounts:
    agents = both = one = neither = 0
    for first in range(0, meter.height * meter.width, CELLS_PER_SUM):
        ones, neighbors = offset(meter.ones, first), offset(meter.neighbors, first)
        some_agents = some_both = some_one = some_neither = np.int32(0)
        for cell in range(min(CELLS_PER_SUM, meter.height * meter.width - first)):
            is_counted, is_other, around = ones[cell] == 1, ones[cell] > 1, neighbors[cell] - ones[cell]
            counted, others = around & 0xFFFF, around >> 16
            some_agents = np.int32(some_agents + is_counted)
            some_both = np.int32(some_both + (counted if is_counted else 0))
            some_one = np.int32(some_one + (others if is_counted else 0) + (counted if is_other else 0))
            some_neither = np.int32(some_neither + (others if is_other else 0))
        agents, both = agents + int(some_agents), both + int(some_both)
        one, neither = one + int(some_one), neither + int(some_neither)
    return PairCounts(agents, both, one, neither)


@inlined
def moran_of_color(meter: Meter) -> None:
    census, pairs, total, spread = meter.census, 0, 0.0, 0.0
    for color in range(BLUE, BLUE + colors_to_count(meter.groups)):
        if color != BLUE:  # blue's neighbors are there already
            count_neighbors(meter, census.metric_radius, color)
        pairs, its_covariation, its_spread = color_terms(count_pairs(meter), census.agents)
        total, spread = total + its_covariation, spread + its_spread
    meter.indices[0] = moran(pairs, total, census.agents, spread)


@inlined
def moran_of_tolerance(meter: Meter) -> None:
    census, pairs, products, ends = meter.census, 0, 0, 0
    if census.tolerance_spread > 0:
        for cell in range(meter.height * meter.width):
            meter.scores[cell] = meter.score[meter.tolerance_class[cell]] * (meter.color[cell] > VACANT)
        window_sums(meter, meter.neighbor_scores, meter.scores, census.metric_radius, True)
        for cell in range(meter.height * meter.width):
            is_agent, score = meter.ones[cell] != 0, meter.scores[cell]
            others = np.int32((meter.neighbors[cell] & 0xFFFF) + (meter.neighbors[cell] >> 16) - 1 if is_agent else 0)
            their_scores = np.int32(meter.neighbor_scores[cell] - score if is_agent else 0)
            pairs += int(others)
            products += score * their_scores
            ends += score * others + their_scores
    total = covariation(pairs, products, ends, census.tolerance_mean)
    meter.indices[1] = moran(pairs, total, census.agents, census.tolerance_spread)


@inlined
def has_both_colors(counts: int) -> bool:
    return (counts & 0xFFFF != 0) & (counts >= 1 << 16)


@inlined
def find_integrated(meter: Meter) -> int:
    """Mark the cells that have an agent in their window, and within reach both colors and no pure agent."""
    cells, census, marks, count, doubtful = meter.height * meter.width, meter.census, meter.integrated, 0, False
    window_sums(meter, marks, meter.pure, census.boundary_reach, True)
    for cell in range(cells):
        marks[cell] = is_marked = (marks[cell] == 0) & (meter.color[cell] != OUTSIDE) & (meter.neighbors[cell] != 0)
        count += is_marked
        doubtful |= is_marked & (not has_both_colors(meter.neighbors[cell]))
    if doubtful:  # mostly the window itself has both colors, and the wider sum is spared
        within_reach, count = meter.neighbor_scores, 0
        window_sums(meter, within_reach, meter.ones, max(census.boundary_reach, census.metric_radius), True)
        for cell in range(cells):
            marks[cell] &= has_both_colors(within_reach[cell])
            count += marks[cell]
    return count


@inlined
def c_index(meter: Meter) -> None:
    if meter.groups > 2 or meter.is_city:
        meter.indices[2] = math.nan
        return
    cells, pure_blue, pure_green, integrated = meter.height * meter.width, np.int32(0), np.int32(0), 0
    for cell in range(cells):
        own, around = np.int32(meter.ones[cell]), np.int32(meter.neighbors[cell])
        is_pure_blue = (own == 1) & (around > own) & (around < 1 << 16)
        is_pure_green = (own > 1) & (around > own) & (around & 0xFFFF == 0)
        meter.pure[cell] = is_pure_blue | is_pure_green
        pure_blue, pure_green = np.int32(pure_blue + is_pure_blue), np.int32(pure_green + is_pure_green)
    if min(pure_blue, pure_green) or meter.wanted == MIXING:
        integrated = find_integrated(meter)
    smallest_pure = int(min(pure_blue, pure_green))
    meter.indices[2] = min(smallest_pure, integrated) / meter.census.inside


@EntryPoint
def measure(meter: Meter) -> None:
    """Fill in the wanted `indices`. MIXING alone leaves the partition in the planes `pure` and `integrated`."""
    if meter.wanted == NEIGHBORS:
        count_neighbors(meter, meter.radius, meter.counted)
    elif not meter.has_neighbors:
        count_neighbors(meter, meter.census.metric_radius, BLUE)
    meter.has_neighbors = 0
    if meter.wanted & COLOR:
        moran_of_color(meter)
    if meter.wanted & TOLERANCE:
        moran_of_tolerance(meter)
    if meter.wanted & MIXING:
        c_index(meter)
