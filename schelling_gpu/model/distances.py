"""Candidates that are drawn by their distance, without replacement. All weights are integers, so engines agree.

The sure way is to weigh the whole *pool*, and draw from its sums. The pool is the list of vacancies, or on a grid the
cells within reach if those are fewer. That takes long, so *attempts* come first, for at most about as long. Each gives
every vacancy its right chance, and most give none.

- On a grid an attempt draws a cell around the home by its weight. That costs the same on a grid of any size.
- A city is cut into square *tiles*. The vacancies in the nine around the home are weighed. All others are *far*, and
  an attempt draws one evenly and keeps it by its weight. A *round* of attempts ends when one has given a candidate.

A *span* is a distance as an integer. In a city it is the square of the distance.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

import numpy as np

from schelling_gpu.model import logit
from schelling_gpu.space.space import Space

POOL_LANES = 32  # a pool is summed in so many lanes, and drawn from lane by lane
SPAN_BITS = 8  # after its highest, that tell a city's spans apart in the table of weights
PLACE_BITS = 26  # of a city's coordinates, so that a float holds a span exactly
DECAY_BITS = 20
SUM_BITS = 62
RING_BITS = 12  # of an entry in the alias table. Its cutoff stands above them.
CITY_ROUNDS = 3  # whoever needs more candidates mostly needs all
NEAREST_METERS = 100  # all that is nearer weighs the same

DISTANCES = np.dtype(
    [
        ("weight_start", "i8"),  # these five are set by `joined_rules`
        ("ring_start", "i8"),
        ("place_start", "i8"),
        ("tile_start", "i8"),
        ("tiled_homes_start", "i8"),
        ("far_weight", "i8"),  # no far home has more
        ("longest_span", "i8"),  # within reach
        ("shortest_span", "i8"),  # that has a weight of its own
        ("window", "i4"),  # the radius of the pool, or 0 if that is the list of vacancies
        ("pool_size", "i4"),
        ("attempts", "i4"),  # in a city, of each round
        ("tile_side", "i4"),
        ("tile_columns", "i4"),
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Distances:
    space: Space
    shortest_span: int
    longest_span: int
    weights: np.ndarray  # 0 for out of reach, and then on a grid by span, and in a city by its `class_of`
    rings: np.ndarray  # Walker's alias table, for the distances from 1 on

    def weight(self, home: int, cell: int) -> int:
        """0 out of reach."""
        return self.weight_at(span_between(self.space, home, cell))

    def weight_at(self, span: int) -> int:
        if span > self.longest_span:
            return 0
        if not self.space.is_network:
            return int(self.weights[1 + span])
        return int(self.weights[1 + class_of(max(span, self.shortest_span)) - class_of(self.shortest_span)])

    def offset(self, bits: int) -> tuple[int, int]:
        """The dx and dy of an attempt. The upper half of its bits picks the ring, and the lower a cell on that."""
        column, rest = divmod((bits >> 32) * len(self.rings), 2**32)
        cutoff, alias = divmod(int(self.rings[column]), 2**RING_BITS)
        ring = 1 + (column if rest < cutoff else alias)
        along = ((bits % 2**32 >> 2) * 2 * ring >> 30) - ring
        return [(along, -ring), (ring, along), (-along, ring), (-ring, -along)][bits & 3]

    def window(self, vacancies: int) -> int:
        has_fewer_cells = not self.space.is_network and (2 * self.longest_span + 1) ** 2 < vacancies
        return self.longest_span if has_fewer_cells else 0

    def pool_size(self, vacancies: int) -> int:
        return (2 * window + 1) ** 2 if (window := self.window(vacancies)) else vacancies

    def attempts(self, vacancies: int) -> int:
        """An attempt costs as much as weighing four of a city's vacancies, or one of a grid's."""
        return POOL_LANES * -(-self.pool_size(vacancies) // (4 * POOL_LANES if self.space.is_network else POOL_LANES))

    @property
    def far_weight(self) -> int:
        return self.weight_at(tiles_of(self.space).side ** 2)

    def fill_in(self, record: np.void, vacancies: int) -> None:
        record["shortest_span"], record["longest_span"] = self.shortest_span, self.longest_span
        record["window"], record["pool_size"] = self.window(vacancies), self.pool_size(vacancies)
        record["attempts"] = self.attempts(vacancies)
        if self.space.is_network:
            tiles = tiles_of(self.space)
            record["tile_side"], record["tile_columns"] = tiles.side, tiles.columns
            record["far_weight"] = self.far_weight


@dataclass(frozen=True, eq=False)
class Tiles:
    """They are numbered row by row, and have an empty border."""

    side: int
    columns: int
    of_home: np.ndarray
    first: np.ndarray  # by tile: where its homes begin
    homes: np.ndarray

    def around(self, home: int) -> list[int]:
        """The homes in the nine tiles."""
        middles = (self.of_home[home] + rows * self.columns for rows in (-1, 0, 1))
        return [int(one) for tile in middles for one in self.homes[self.first[tile - 1] : self.first[tile + 2]]]


@lru_cache(maxsize=4)
def tiles_of(city: Any) -> Tiles:
    """Larger tiles have more homes to look at, and spare attempts. The two cost alike at about this size."""
    places = whole_places(city)[0].astype(np.int64)
    side, wanted = int(places.max()) // (2 * math.isqrt(len(city))) + 1, math.isqrt(len(city)) // 5
    while True:
        columns, rows = (places.max(axis=0) // side + 3).tolist()
        of_home = (places // side + 1) @ (1, columns)
        counts = np.bincount(of_home, minlength=rows * columns)
        if counts @ counts >= wanted * len(city):  # the homes that a home shares its tile with, on average
            first, homes = np.r_[0, counts.cumsum()], np.argsort(of_home, kind="stable")
            return Tiles(side, columns, of_home, first.astype(np.int32), homes.astype(np.int32))
        side += side // 5 + 1


@lru_cache(maxsize=4)
def whole_places(city: Any) -> tuple[np.ndarray, int]:
    """Each home's x and y, and how many of their units make NEAREST_METERS."""
    ground = city.ground_places
    places = (ground - ground.min(axis=0)) / NEAREST_METERS
    units = 2 ** (PLACE_BITS - int(places.max() + 1).bit_length())
    return np.round(places * units).astype(np.int32, order="C"), units


def span_between(space: Space, home: int, cell: int) -> int:
    if space.is_network:
        places = whole_places(space)[0]
        return sum((int(here) - int(there)) ** 2 for here, there in zip(places[home], places[cell], strict=True))
    dy, dx = abs(home // space.width - cell // space.width), abs(home % space.width - cell % space.width)
    return max(min(dy, space.height - dy), min(dx, space.width - dx)) if space.torus else max(dy, dx)


def class_of(span: int) -> int:
    """Its highest bit and the next few, as a float has them."""
    highest = span.bit_length() - 1
    return (highest << SPAN_BITS) + (span >> highest - SPAN_BITS) - 2**SPAN_BITS


def spans_of(space: Space, reach: Fraction | None) -> tuple[int, int]:
    """The shortest that has a weight of its own, and the longest that can occur within reach."""
    if not space.is_network:
        farthest = max(space.shape) // 2 if space.torus else max(space.shape) - 1
        return 1, min(farthest, math.floor(reach or farthest))
    places, units = whole_places(space)
    farthest = sum(int(side) ** 2 for side in places.max(axis=0))
    return units**2, min(farthest, math.floor((reach * units / NEAREST_METERS) ** 2)) if reach else farthest


@cache
def logarithms(is_network: bool, shortest: int, longest: int) -> np.ndarray:
    """Of the distance, for each entry in the table of weights. A city's class of spans is taken at its middle."""
    if not is_network:
        return np.array([0, *map(logit.log2, range(1, longest + 1))], np.int64)
    classes = range(class_of(max(longest, shortest)) - class_of(shortest) + 1)
    middles = (logit.log2(2 * (2**SPAN_BITS + number % 2**SPAN_BITS) + 1) for number in classes)
    octaves = (np.array(classes) >> SPAN_BITS) - SPAN_BITS - 1
    return (np.fromiter(middles, np.int64) + (octaves << logit.LOG_BITS)) // 2


def room_for_weights(space: Space, decay: Fraction) -> int:
    """The bits of the highest weight, with which any sum fits. From a decay of 2.5 on, a grid has under 32 times it."""
    if space.is_network:
        return SUM_BITS - space.cells.bit_length()
    return SUM_BITS - (5 if decay >= 2.5 else space.cells.bit_length())


def steepest_decay(space: Space, reach: Fraction | None) -> float:
    """With more, the farthest homes would weigh too little to be right within 1%."""
    octaves = logarithms(space.is_network, *spans_of(space, reach))[-1] / 2**logit.LOG_BITS
    return (room_for_weights(space, Fraction(3)) - logit.TABLE_BITS - 1) / max(octaves, 1)


@lru_cache(maxsize=256)
def distances_of(space: Space, reach: Fraction | None, decay: Fraction) -> Distances:
    """Powers come from the table of logarithms, which is the same on every machine."""
    shortest, longest = spans_of(space, reach)
    halvings = logarithms(space.is_network, shortest, longest) * round(decay * 2**DECAY_BITS) >> DECAY_BITS
    whole, rest = np.divmod(-halvings, 2**logit.LOG_BITS)
    mantissas = 2**logit.TABLE_BITS + np.searchsorted(logit.log_table(), rest)
    weights = mantissas << room_for_weights(space, decay) + whole - logit.TABLE_BITS
    by_ring = [] if space.is_network else [ring * int(weights[ring]) for ring in range(1, longest + 1)]
    return Distances(space, shortest, longest, np.r_[0, weights], alias_table(by_ring))


def alias_table(weights: list[int]) -> np.ndarray:
    """By Vose's method: each light column is filled up from a heavy one."""
    total, left = sum(weights), [len(weights) * weight for weight in weights]
    table = np.arange(len(weights), dtype=np.int64)  # a full column is its own alias
    light = [column for column, weight in enumerate(left) if weight < total]
    heavy = [column for column, weight in enumerate(left) if weight >= total]
    while light:
        column, alias = light.pop(), heavy[-1]
        table[column] = (left[column] << 32) // total << RING_BITS | alias
        left[alias] -= total - left[column]
        if left[alias] < total:
            light.append(heavy.pop())
    return table
