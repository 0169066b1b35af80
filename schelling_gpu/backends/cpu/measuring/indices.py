"""The sums of declarations/measures.py, and the measures that they give. Reads beside kernels/indices.cu."""

from typing import Annotated, Any, NamedTuple

import numba
import numpy as np

from schelling_gpu.backends.cpu.compiler.intrinsics import LANES, add_in_lanes
from schelling_gpu.backends.cpu.compiler.jit import EntryPoint, callable_when_compiled, called, inlined
from schelling_gpu.backends.cpu.compiler.structs import (
    Float64s,
    Int8s,
    Int32s,
    Pointer,
    Struct,
    Uint8s,
    Uint32s,
    offset,
    rows_of,
)
from schelling_gpu.declarations.fields import BLUE, OUTSIDE, VACANT
from schelling_gpu.declarations.measures import (
    ALL_PASSES,
    COLOR_PAIRS,
    FRIENDS,
    RECORDED,
    REGIONS,
    SUMS,
    TOLERANCE_PAIRS,
    covariation,
)
from schelling_gpu.model.point import Kind
from schelling_gpu.model.rules import CENSUS
from schelling_gpu.space.lattice import window_rows
from schelling_gpu.space.space import NO_LINKS
from schelling_gpu.space.strips import HOMES_PER_BLOCK, NO_STRIPS

CELLS_PER_SUM = 2**16  # so that 32 bits hold it, which vectorizes twice as wide
NEIGHBORS = ALL_PASSES + 1  # in the agents' own window. This pass stands alone, and gives no measure.
Sums = Annotated[Any, numba.from_dtype(SUMS)]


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
    sums: Sums
    values: Float64s  # by RECORDED measure
    torus: int
    radius: int  # of the agents' window
    reaches: Int32s  # of its rows to either side, from the middle one on
    is_network: int  # then a home's list of neighbors is its window, whatever the radius
    first_seen: Int32s
    seen: Int32s
    first_viewer: Int32s
    viewers: Int32s
    has_strips: int  # Then these stand in for the viewers: see space/strips.py.
    seat_of_home: Int32s
    first_strip: Int32s
    strips: Uint32s
    scores_by_seat: Int32s  # the sum over each home's neighbors
    counted: int = BLUE  # for NEIGHBORS: the color that has the lower half of the counts
    wanted: int = ALL_PASSES
    has_neighbors: int = 0  # whether the caller has filled in `ones` and `neighbors` for the next call


class PairCounts(NamedTuple):
    """One color's agents, and the ordered pairs of neighbors by which of the two have that color."""

    agents: int
    both: int
    one: int
    neither: int


def make_meters(
    kind: Kind, color: np.ndarray, classes: np.ndarray, censuses: np.ndarray, index: np.ndarray, values: np.ndarray
) -> Meter:
    """One for each row of `color`, `classes` and `values`, all with the same room. `index` tells each row's census."""
    space, reach = kind.space, max(censuses["metric_radius"].max(), censuses["boundary_reach"].max(), kind.space.radius)
    padded_shape = (0,) if space.is_network else np.add(space.shape, 2 * reach)
    planes = ("ones", "scores", "neighbors", "neighbor_scores", "pure", "integrated")
    lower_rows = window_rows(space.window, space.radius)[space.radius :]
    strips = space.strips
    seen_by = space.seen_by if strips is NO_STRIPS else NO_LINKS
    return Meter(
        None,
        len(color),
        groups=kind.groups,
        **{name: getattr(space, name) for name in ("is_network", "height", "width", "torus", "radius")},
        first_seen=space.seen.first,
        seen=space.seen.homes,
        first_viewer=seen_by.first,
        viewers=seen_by.homes,
        has_strips=strips is not NO_STRIPS,
        seat_of_home=strips.seat_of_home,
        first_strip=strips.first,
        strips=strips.strips,
        scores_by_seat=np.zeros(strips.blocks * HOMES_PER_BLOCK, np.int32),
        reaches=np.array([row.bit_count() // 2 for row in lower_rows], np.int32),
        color=rows_of(color),
        tolerance_class=rows_of(classes),
        census=rows_of(censuses, index),
        score=rows_of(censuses["score"], index),
        **{name: np.zeros(space.shape, np.int32) for name in planes},
        **{name: np.empty(padded_shape, np.int32) for name in ("padded", "row_sums", "totals")},
        sums=np.zeros(1, SUMS),
        values=rows_of(values),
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
    if meter.is_network:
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
def count_neighbors(meter: Meter, radius: int, counted: int, is_square: bool) -> None:
    ones, color = meter.ones, meter.color
    for cell in range(meter.height * meter.width):
        ones[cell] = one_neighbor(color[cell], counted)
    window_sums(meter, meter.neighbors, ones, radius, is_square)


@inlined
def enter_pairs(sums: Any, group: int, counts: PairCounts) -> None:
    sums.pairs, sums.group_agents[group] = counts.both + counts.one + counts.neither, counts.agents
    sums.group_products[group], sums.group_ends[group] = counts.both, 2 * counts.both + counts.one


@inlined
def friends_in(counts: PairCounts, groups: int) -> int:
    """Of two groups only the first is counted, and then the others are friends to each other too."""
    return counts.both + counts.neither if groups == 2 else counts.both


@called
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
def sum_friends(meter: Meter) -> None:
    friends = 0
    for group in range(meter.census.counted_groups):
        count_neighbors(meter, meter.radius, BLUE + group, False)
        counts = count_pairs(meter)
        friends += friends_in(counts, meter.groups)
        meter.sums.neighbors = counts.both + counts.one + counts.neither
    meter.sums.friends = friends


@inlined
def sum_color_pairs(meter: Meter) -> None:
    for group in range(meter.census.counted_groups):
        if group:  # blue's neighbors are there already
            count_neighbors(meter, meter.census.metric_radius, BLUE + group, True)
        enter_pairs(meter.sums, group, count_pairs(meter))


@inlined
def score_at(meter: Meter, cell: int) -> int:
    return meter.score[meter.tolerance_class[cell]] * (meter.color[cell] > VACANT)


@inlined
def sum_scores(meter: Meter) -> None:
    """Fill `scores` and `neighbor_scores`. In a city they are brought up to date, since few homes have changed."""
    scores, sums = meter.scores, meter.neighbor_scores
    if not meter.is_network:
        for cell in range(meter.height * meter.width):
            scores[cell] = score_at(meter, cell)
        window_sums(meter, sums, scores, meter.census.metric_radius, True)
        return
    for home in range(meter.width):
        change = score_at(meter, home) - scores[home]
        if not change:
            continue
        scores[home] += change
        if meter.has_strips:
            add_along_strips(meter, home, change)
        else:
            sums[home] += change
            for link in range(meter.first_viewer[home], meter.first_viewer[home + 1]):
                sums[meter.viewers[link]] += change
    if meter.has_strips:
        for home in range(meter.width):
            sums[home] = scores[home] + meter.scores_by_seat[meter.seat_of_home[home]]


@inlined
def add_along_strips(meter: Meter, home: int, change: int) -> None:
    for index in range(meter.first_strip[home], meter.first_strip[home + 1]):
        strip = meter.strips[index]
        first_seat = (strip >> HOMES_PER_BLOCK) * HOMES_PER_BLOCK
        add_in_lanes(meter.scores_by_seat, first_seat, strip & (2**LANES - 1), change)
        add_in_lanes(meter.scores_by_seat, first_seat + LANES, (strip >> LANES) & (2**LANES - 1), change)


@inlined
def sum_tolerance_pairs(meter: Meter) -> None:
    census, sums, pairs, products, ends = meter.census, meter.sums, 0, 0, 0
    if census.tolerance_spread > 0:
        sum_scores(meter)
        for cell in range(meter.height * meter.width):
            is_agent, score = meter.ones[cell] != 0, meter.scores[cell]
            others = np.int32((meter.neighbors[cell] & 0xFFFF) + (meter.neighbors[cell] >> 16) - 1 if is_agent else 0)
            their_scores = np.int32(meter.neighbor_scores[cell] - score if is_agent else 0)
            pairs += int(others)
            products += score * their_scores
            ends += score * others + their_scores
        sums.pairs = pairs
    sums.products, sums.ends = products, ends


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
def sum_regions(meter: Meter) -> None:
    cells, pure_blue, pure_green, integrated = meter.height * meter.width, np.int32(0), np.int32(0), 0
    for cell in range(cells):
        own, around = np.int32(meter.ones[cell]), np.int32(meter.neighbors[cell])
        is_pure_blue = (own == 1) & (around > own) & (around < 1 << 16)
        is_pure_green = (own > 1) & (around > own) & (around & 0xFFFF == 0)
        meter.pure[cell] = is_pure_blue | is_pure_green
        pure_blue, pure_green = np.int32(pure_blue + is_pure_blue), np.int32(pure_green + is_pure_green)
    if min(pure_blue, pure_green) or meter.wanted == REGIONS:
        integrated = find_integrated(meter)
    meter.sums.pure_blue, meter.sums.pure_green, meter.sums.integrated = pure_blue, pure_green, integrated


@inlined
def needs_neighbors(meter: Meter) -> bool:
    """Whether a wanted pass that applies here reads `ones` and `neighbors`."""
    of_tolerance = TOLERANCE_PAIRS if meter.census.tolerance_spread > 0 else 0
    return meter.wanted & (COLOR_PAIRS | of_tolerance | (REGIONS if meter.census.partitioned_cells else 0)) != 0


def evaluator(columns: int) -> Any:
    """A helper that works out the first so many measures of a record. Compiled code cannot loop over functions."""
    formula = inlined([*RECORDED.values()][columns - 1].formula)
    evaluate_earlier = evaluator(columns - 1) if columns > 1 else inlined(lambda meter: None)

    def evaluate(meter: Meter) -> None:
        evaluate_earlier(meter)
        meter.values[columns - 1] = formula(meter.sums, meter.census)

    return inlined(evaluate)


callable_when_compiled(covariation)
evaluate = evaluator(len(RECORDED))


@EntryPoint
def measure(meter: Meter) -> None:
    """Make the wanted passes, and fill in `values`. REGIONS alone leaves the partition in `pure` and `integrated`."""
    wanted = meter.wanted
    if wanted == NEIGHBORS:
        count_neighbors(meter, meter.radius, meter.counted, False)
        return
    if wanted & FRIENDS:
        sum_friends(meter)
    if needs_neighbors(meter) and not meter.has_neighbors:
        count_neighbors(meter, meter.census.metric_radius, BLUE, True)
    meter.has_neighbors = 0
    if wanted & COLOR_PAIRS:
        sum_color_pairs(meter)
    if wanted & TOLERANCE_PAIRS:
        sum_tolerance_pairs(meter)
    if wanted & REGIONS and meter.census.partitioned_cells:
        sum_regions(meter)
    evaluate(meter)
