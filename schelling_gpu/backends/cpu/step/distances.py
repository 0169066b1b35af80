"""Candidates that are drawn by their distance: see model/distances.py. Reads beside kernels/distances.cuh."""

from typing import Annotated, Any

import numba
import numpy as np
from numpy import float64, int64

from schelling_gpu.backends.cpu.compiler.intrinsics import below, either, lowest_bit
from schelling_gpu.backends.cpu.compiler.jit import called, inlined, one_of
from schelling_gpu.backends.cpu.compiler.structs import (
    Constant,
    Float64s,
    Int32s,
    Int64s,
    Pointer,
    Struct,
    offset,
    rows_of,
)
from schelling_gpu.backends.cpu.step.candidates import Candidates, begin_search, is_new
from schelling_gpu.backends.cpu.step.grid import cell_beside, offset_to, place_of
from schelling_gpu.backends.cpu.step.offers import Offers
from schelling_gpu.backends.cpu.step.views import Space
from schelling_gpu.backends.cpu.streams import splitmix
from schelling_gpu.backends.cpu.variant import Variant
from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.model.distances import CITY_ROUNDS, DISTANCES, POOL_LANES, RING_BITS, SPAN_BITS
from schelling_gpu.model.rules import Joined
from schelling_gpu.model.schedule import NONE

CLASS_SHIFT = 52 - SPAN_BITS  # leaves of a float its exponent and the first bits of its mantissa
LOW_HALF = 2**32 - 1
ATTEMPTS_AT_ONCE = 16  # on a grid, where their number is a multiple of this
CELLS_PER_RARE_VACANCY = 6  # where they are commoner, one of the first few attempts mostly finds one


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
    is_weighed: int = 0  # whether the pool is
    pool: Int64s  # the weights of those that have not been drawn
    near: Int32s  # on a grid: the cells of the last attempts. In a city: the vacancies of the nine tiles.
    hits: int = 0  # on a grid: a bit for each of those cells that is vacant, and has not been looked at
    near_total: int = 0  # in a city: the sum of their weights
    lane_sums: Int64s
    total: int = 0


def make_distances(variant: Variant, joined: Joined, index: np.ndarray, most_vacancies: int) -> Distances:
    terms = joined.rules["distances"]
    room = POOL_LANES + (most_vacancies if variant.by_distance else 0)  # No pool is larger.
    return Distances(
        variant,
        len(index),
        terms=rows_of(terms, index),
        weights=joined.weights,
        maps=joined.maps,
        vacancy_x=np.empty(room),
        vacancy_y=np.empty(room),
        pool=np.empty(room, np.int64),
        near=np.empty(room, np.int32),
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


@inlined
def entry_of_span(span: float, shortest: Any, longest: float) -> int:
    """In a city's table of weights, which has a 0 in front for what is out of reach."""
    entry = (float64(max(span, shortest)).view(int64) >> CLASS_SHIFT) - (float64(shortest).view(int64) >> CLASS_SHIFT)
    return int(entry) if span <= longest else NONE


def weigh_in_city(distances: Distances, space: Space, offers: Offers, candidates: Candidates, home: int) -> None:
    """In two passes, since the first vectorizes."""
    terms, pool, all_x, all_y = distances.terms, distances.pool, distances.vacancy_x, distances.vacancy_y
    place, weights = offset(distances.maps, terms.place_start + 2 * home), offset(distances.weights, terms.weight_start)
    x, y, last_seen, search = float64(place[0]), float64(place[1]), candidates.last_seen, candidates.search
    shortest, longest = float64(terms.shortest_span), float64(terms.longest_span)
    for slot in range(offers.count):
        entry = entry_of_span((all_x[slot] - x) ** 2 + (all_y[slot] - y) ** 2, shortest, longest)
        pool[slot] = NONE if last_seen[slot] == search else entry
    for slot in range(offers.count):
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
    distances.attempt = distances.is_weighed = distances.hits = 0


@inlined
def ring_of(bits: int, alias_table: Pointer, rings: int) -> int:
    """The distance that the upper half of an attempt's bits picks."""
    scaled = (bits >> 32 & LOW_HALF) * rings
    column, entry = scaled >> 32, alias_table[scaled >> 32]
    return 1 + either(scaled & LOW_HALF < entry >> RING_BITS, column, entry & (1 << RING_BITS) - 1)


@inlined
def offset_on_ring(bits: int, ring: int) -> tuple[int, int]:
    """The dx and dy that the lower half picks. Its two lowest bits choose the side of the square."""
    along = (((bits & LOW_HALF) >> 2) * 2 * ring >> 30) - ring
    dx, dy = either(bits & 1 != 0, ring, along), either(bits & 1 != 0, along, -ring)
    return either(bits & 2 != 0, -dx, dx), either(bits & 2 != 0, -dy, dy)


@inlined
def make_attempts(distances: Distances, space: Space, stream: Any, home: int, count: int) -> None:
    """Fill `near` and `hits`. One attempt is a long chain of steps, so each step is taken for several at once."""
    bits, cells, first, place = distances.pool, distances.near, distances.attempt, place_of(space, home)
    alias_table, rings = offset(distances.weights, distances.terms.ring_start), distances.terms.longest_span
    for index in range(count):
        bits[index] = splitmix(stream, (first + index) * space.cells + home)
    for index in range(count):
        cells[index] = ring_of(bits[index], alias_table, rings)
    for index in range(count):
        dx, dy = offset_on_ring(bits[index], cells[index])
        cells[index] = cell_beside(space, place, dx, dy)
    hits = 0
    for index in range(count):
        hits |= (space.color[either(cells[index] == NONE, home, cells[index])] == VACANT) << index
    distances.hits, distances.attempt = hits, first + count


def attempts_on_grid(
    distances: Distances, space: Space, offers: Offers, candidates: Candidates, stream: Any, home: int
) -> int:
    are_vacancies_rare = offers.count * CELLS_PER_RARE_VACANCY <= space.cells
    while distances.hits or distances.attempt < distances.terms.attempts:
        if distances.hits:
            slot = offers.slots[distances.near[lowest_bit(distances.hits)]]
            distances.hits &= distances.hits - 1
            if is_new(candidates, candidates.search, slot):
                return slot
        elif are_vacancies_rare:
            make_attempts(distances, space, stream, home, ATTEMPTS_AT_ONCE)
        else:
            make_attempts(distances, space, stream, home, 1)
    return NONE


@inlined
def weight_in_city(distances: Distances, x: float, y: float, slot: int) -> int:
    span = (distances.vacancy_x[slot] - x) ** 2 + (distances.vacancy_y[slot] - y) ** 2
    entry = entry_of_span(span, float64(distances.terms.shortest_span), float64(distances.terms.longest_span))
    return distances.weights[distances.terms.weight_start + entry]


@inlined
def list_near(distances: Distances, space: Space, column: int, row: int, near: Pointer) -> int:
    """Put the vacant homes of the nine tiles in `near`, and return how many they are."""
    terms, color, count = distances.terms, space.color, 0
    homes = offset(distances.maps, terms.tiled_homes_start)
    for own_row in range(row, row + 3):
        first = offset(distances.maps, terms.tile_start + own_row * terms.tile_columns + column)
        for index in range(first[0], first[3]):
            near[count] = home = homes[index]
            count += color[home] == VACANT
    return count


def attempts_in_city(
    distances: Distances, space: Space, offers: Offers, candidates: Candidates, stream: Any, home: int
) -> int:
    """One round. The first weighs the near vacancies, and each takes out the one that it draws."""
    terms, weights, near, first = distances.terms, distances.pool, distances.near, distances.attempt
    distances.attempt = CITY_ROUNDS * terms.attempts
    if first == distances.attempt:
        return NONE
    place = offset(distances.maps, terms.place_start + 2 * home)
    x, y, column, row = float64(place[0]), float64(place[1]), place[0] // terms.tile_side, place[1] // terms.tile_side
    if first == 0:
        distances.near_total = 0
        for index in range(list_near(distances, space, column, row, near)):
            near[index] = slot = offers.slots[near[index]]
            weights[index] = weight_in_city(distances, x, y, slot)
            distances.near_total += weights[index]
    near_total = distances.near_total
    total = near_total + offers.count * terms.far_weight
    for attempt in range(first, first + terms.attempts if total else first):
        bits = splitmix(stream, attempt * space.cells + home)
        mark, slot = below(bits, total), (int64(bits) & LOW_HALF) * offers.count >> 32
        if mark < near_total:
            index = 0
            while mark >= weights[index]:
                mark, index = mark - weights[index], index + 1
            slot, distances.near_total, weights[index] = near[index], near_total - weights[index], 0
        else:
            is_kept = mark - near_total < offers.count * weight_in_city(distances, x, y, slot)
            if not is_kept or not is_far(distances, column, row, slot):
                continue
        if is_new(candidates, candidates.search, slot):
            distances.attempt = first + terms.attempts
            return slot
    return NONE


@inlined
def is_far(distances: Distances, column: int, row: int, slot: int) -> bool:
    side = distances.terms.tile_side
    return (
        max(abs(int(distances.vacancy_x[slot]) // side - column), abs(int(distances.vacancy_y[slot]) // side - row)) > 1
    )


# Each gives the next candidate's slot, or NONE once the attempts are used up.
next_attempted = one_of("is_network", {False: attempts_on_grid, True: attempts_in_city})


@called
def next_by_distance(
    distances: Distances, space: Space, offers: Offers, candidates: Candidates, stream: Any, home: int
) -> int:
    """The next candidate's slot, or NONE if no other is within reach."""
    if not distances.is_weighed:
        slot = next_attempted(distances, space, offers, candidates, stream, home)
        if slot != NONE:
            return slot
        weigh_pool(distances, space, offers, candidates, home)
        distances.is_weighed = 1
    attempt = distances.attempt
    distances.attempt += 1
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
