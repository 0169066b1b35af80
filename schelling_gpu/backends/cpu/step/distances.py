"""Candidates that are drawn by their distance: see model/distances.py. Reads beside kernels/distances.cuh."""

from typing import Annotated, Any

import numba
import numpy as np
from numpy import float64, int64, uint64

from schelling_gpu.backends.cpu.compiler.intrinsics import below, either
from schelling_gpu.backends.cpu.compiler.jit import called, inlined, one_of
from schelling_gpu.backends.cpu.compiler.structs import Constant, Float64s, Int32s, Int64s, Struct, offset, rows_of
from schelling_gpu.backends.cpu.step.candidates import Candidates, begin_search, is_new
from schelling_gpu.backends.cpu.step.grid import cell_beside, offset_to, place_of
from schelling_gpu.backends.cpu.step.offers import Offers
from schelling_gpu.backends.cpu.step.views import Space
from schelling_gpu.backends.cpu.streams import splitmix
from schelling_gpu.backends.cpu.variant import Variant
from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.model.distances import DISTANCES, POOL_LANES, RING_BITS, SPAN_BITS
from schelling_gpu.model.rules import Joined
from schelling_gpu.model.schedule import NONE

CLASS_SHIFT = 52 - SPAN_BITS  # leaves of a float its exponent and the first bits of its mantissa
LOW_HALF = 2**32 - 1


class Distances(Struct):
    by_distance: Constant
    is_network: Constant
    terms: Annotated[Any, numba.from_dtype(DISTANCES)]
    weights: Int64s
    maps: Int32s
    vacancy_x: Float64s  # by slot, in a city. A pass over them vectorizes.
    vacancy_y: Float64s

    # Of the present search.
    attempt: int = 0
    pool: Int64s  # the weights of those that have not been drawn
    lane_sums: Int64s
    total: int = 0


def make_distances(variant: Variant, joined: Joined, index: np.ndarray) -> Distances:
    terms = joined.rules["distances"]
    room = int(terms["pool_size"].max()) + POOL_LANES
    return Distances(
        variant,
        len(index),
        terms=rows_of(terms, index),
        weights=joined.weights,
        maps=joined.maps,
        vacancy_x=np.empty(room),
        vacancy_y=np.empty(room),
        pool=np.empty(room, np.int64),
        lane_sums=np.empty(POOL_LANES, np.int64),
    )


@inlined
def place_vacancy(distances: Distances, slot: int, home: int) -> None:
    if distances.by_distance and distances.is_network:
        place = offset(distances.maps, distances.terms.place_start + 2 * home)
        distances.vacancy_x[slot], distances.vacancy_y[slot] = place[0], place[1]


@inlined
def weight_on_grid(distances: Distances, dx: int, dy: int) -> int:
    span, terms = max(abs(dx), abs(dy)), distances.terms
    return distances.weights[terms.weight_start + either(span <= terms.longest_span, span, NONE)]


@inlined
def slot_in_pool(distances: Distances, space: Space, offers: Offers, home: int, index: int) -> int:
    """NONE where a window holds no vacancy."""
    window = distances.terms.window
    if not window:
        return index
    row = index // (2 * window + 1)
    cell = cell_beside(space, place_of(space, home), index - row * (2 * window + 1) - window, row - window)
    return offers.slots[cell] if cell != NONE and space.color[cell] == VACANT else NONE


def weigh_on_grid(distances: Distances, space: Space, offers: Offers, candidates: Candidates, home: int) -> None:
    pool, place, window = distances.pool, place_of(space, home), distances.terms.window
    if not window:
        for slot in range(offers.count):
            dx, dy = offset_to(space, place, offers.vacancies[slot])
            pool[slot] = either(candidates.last_seen[slot] == candidates.search, 0, weight_on_grid(distances, dx, dy))
        return
    index = 0
    for dy in range(-window, window + 1):
        for dx in range(-window, window + 1):
            cell, pool[index] = cell_beside(space, place, dx, dy), 0
            is_vacant = cell != NONE and space.color[cell] == VACANT
            if is_vacant and candidates.last_seen[offers.slots[cell]] != candidates.search:
                pool[index] = weight_on_grid(distances, dx, dy)
            index += 1


def weigh_in_city(distances: Distances, space: Space, offers: Offers, candidates: Candidates, home: int) -> None:
    terms, pool, all_x, all_y = distances.terms, distances.pool, distances.vacancy_x, distances.vacancy_y
    place = offset(distances.maps, terms.place_start + 2 * home)
    x, y, shortest, longest = (
        float64(place[0]),
        float64(place[1]),
        float64(terms.shortest_span),
        float64(terms.longest_span),
    )
    first_class, count = shortest.view(int64) >> CLASS_SHIFT, offers.count
    for slot in range(count):
        span = (all_x[slot] - x) ** 2 + (all_y[slot] - y) ** 2
        pool[slot] = (
            (float64(max(span, shortest)).view(int64) >> CLASS_SHIFT) - first_class if span <= longest else NONE
        )
    weights = offset(distances.weights, terms.weight_start)
    for slot in range(count):  # the table has a 0 in front
        pool[slot] = weights[pool[slot]]


weigh = one_of("is_network", {False: weigh_on_grid, True: weigh_in_city})


@called
def weigh_pool(distances: Distances, space: Space, offers: Offers, candidates: Candidates, home: int) -> None:
    pool, sums, size, total = distances.pool, distances.lane_sums, distances.terms.pool_size, 0
    weigh(distances, space, offers, candidates, home)
    for lane in range(POOL_LANES):
        pool[size + lane] = sums[lane] = 0
    for first in range(0, size, POOL_LANES):
        row = offset(pool, first)
        for lane in range(POOL_LANES):
            sums[lane] += row[lane]
    for lane in range(POOL_LANES):
        total += sums[lane]
    distances.total = total


@inlined
def begin_draws(distances: Distances, candidates: Candidates) -> None:
    begin_search(candidates)
    distances.attempt = 0


@inlined
def attempted_cell(distances: Distances, space: Space, place: tuple[int, int], bits: Any) -> int:
    upper, lower = int64(bits >> uint64(32)) * distances.terms.longest_span, int64(bits) & LOW_HALF
    entry = distances.weights[distances.terms.ring_start + (upper >> 32)]
    ring = 1 + either(upper & LOW_HALF < entry >> RING_BITS, upper >> 32, entry & (1 << RING_BITS) - 1)
    along = ((lower >> 2) * 2 * ring >> 30) - ring
    dx, dy, sign = either(lower & 1 != 0, ring, along), either(lower & 1 != 0, along, -ring), 1 - (lower & 2)
    return cell_beside(space, place, sign * dx, sign * dy)


@called
def next_by_distance(
    distances: Distances, space: Space, offers: Offers, candidates: Candidates, stream: Any, home: int
) -> int:
    """The next candidate's slot, or NONE if no other is within reach."""
    attempts, place = distances.terms.attempts, place_of(space, home)
    for attempt in range(distances.attempt, attempts):
        cell = attempted_cell(distances, space, place, splitmix(stream, attempt * space.cells + home))
        if cell != NONE and space.color[cell] == VACANT and is_new(candidates, candidates.search, offers.slots[cell]):
            distances.attempt = attempt + 1
            return offers.slots[cell]
    attempt = max(distances.attempt, attempts)
    if attempt == attempts:
        weigh_pool(distances, space, offers, candidates, home)
    distances.attempt = attempt + 1
    if not distances.total:
        return NONE
    pool, sums = distances.pool, distances.lane_sums
    mark, lane = below(splitmix(stream, attempt * space.cells + home), distances.total), 0
    while mark >= sums[lane]:
        mark, lane = mark - sums[lane], lane + 1
    index = lane
    while mark >= pool[index]:
        mark, index = mark - pool[index], index + POOL_LANES
    distances.total -= pool[index]
    sums[lane] -= pool[index]
    pool[index] = 0
    return slot_in_pool(distances, space, offers, home, index)


@inlined
def is_within_reach(distances: Distances, space: Space, home: int, cell: int) -> bool:
    """On a grid."""
    if not distances.by_distance:
        return True
    dx, dy = offset_to(space, place_of(space, home), cell)
    return max(dx, dy) <= distances.terms.longest_span
