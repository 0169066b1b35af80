"""A preference as a table of integer levels, so that no engine knows a utility by name.

To an agent, all levels up to its *floor* are worth the same, and so are all from its *need* on, which satisfy it.
Between the two, a higher level is better. Where the utility only rises with the friends, or with their share,
all classes read one table. Otherwise each has its own, whose levels run from its floor to its need. A logit
or a score, which does arithmetic on levels, also needs a table for each class.

Under attitudes a neighbor counts as several *parts*, some of them friends and the others strangers. A table has only
the cases that occur, in which all parts together make whole neighbors.
"""

import hashlib
import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from schelling_gpu.caches import bounded_cache
from schelling_gpu.model.logit import WORTH_BITS
from schelling_gpu.model.schedule import NONE
from schelling_gpu.model.utility import Preference

BY_SHARE, BY_FRIENDS = range(2)  # what the levels of a shared table rise with
EMPTY, NO_FRIENDS = 0, 1


class Cases(NamedTuple):
    """All that can be seen in a neighborhood: so many neighbors, and so many of their parts as friends."""

    neighbors: int  # at most
    parts: int = 1  # of a neighbor

    @property
    def side(self) -> int:
        """A case's place in a table is all its parts times this, plus those that are friends."""
        return self.neighbors + 1

    @property
    def size(self) -> int:
        return self.place(self.neighbors * self.parts, self.neighbors) + 1

    def place(self, friends: Any, neighbors: Any) -> Any:
        return neighbors * self.parts * self.side + friends

    def listed(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the friends, in parts, and the neighbors of each."""
        neighbors, friends = np.nonzero(
            np.arange(self.neighbors * self.parts + 1) <= self.parts * np.arange(self.side)[:, None]
        )
        return friends, neighbors


@dataclass(frozen=True, eq=False)
class Levels:
    """Shares of friends by their rank: 0 for no neighbors, 1 for no friends, and so on."""

    table: np.ndarray  # by a case's place
    numerators: np.ndarray  # of the reduced fraction at each level; -1/0 for the empty one
    denominators: np.ndarray

    def needed(self, threshold: Fraction) -> int:
        """The lowest level that satisfies this threshold."""

        def reaches(level: int) -> bool:
            return int(self.numerators[level]) * threshold.denominator >= threshold.numerator * int(
                self.denominators[level]
            )

        return bisect_left(range(len(self.numerators)), True, lo=NO_FRIENDS, key=reaches)


@bounded_cache(lambda known: 5 * known.table.nbytes)
def levels(cases: Cases) -> Levels:
    friends, neighbors = (array[1:] for array in cases.listed())  # The first has no neighbor.
    in_all = neighbors * cases.parts
    # Distinct fractions lie at least 1 / most² apart, so this rounding keeps them apart and in order.
    most = cases.neighbors * cases.parts
    _, lowest_terms, rank = np.unique(friends * most**2 // in_all, return_index=True, return_inverse=True)
    table = np.full(cases.size, EMPTY, np.int32)
    table[cases.place(friends, neighbors)] = NO_FRIENDS + rank
    return Levels(table, np.r_[-1, friends[lowest_terms]], np.r_[0, in_all[lowest_terms]])


@dataclass(frozen=True, eq=False)
class Table:
    name: str  # equal for equal tables
    cases: Cases
    levels: np.ndarray  # by a case's place

    @cached_property
    def by_color(self) -> np.ndarray:
        """Return them by the blue parts, the green ones and the agent's color. Of more groups, each reads as blue."""
        friends, neighbors = self.cases.listed()
        strangers = neighbors * self.cases.parts - friends
        side = self.cases.neighbors * self.cases.parts + 1
        table = np.zeros((side, side, 2), np.int32)
        table[friends, strangers, 0] = table[strangers, friends, 1] = self.levels[self.cases.place(friends, neighbors)]
        return table

    @property
    def most_bytes(self) -> int:
        return 3 * self.levels.nbytes


@dataclass(frozen=True)
class Worth:
    """Of one class."""

    table: Table
    floor: int
    need: int
    # By shared table: a level there from which on every neighborhood satisfies, or NONE. Alarms rest on it.
    ample_levels: dict[int, int]
    rises_with: int  # the shared table that vouches for the most neighborhoods in that way


def has_one_table(utilities: Sequence[object], is_scaled: bool) -> bool:
    """Whether all classes of all groups with these utilities can read the same."""
    return len(set(utilities)) == 1 and utilities[0] in ("ramp", "step", "count") and not is_scaled


@bounded_cache(lambda table: table.most_bytes)
def shared_table(rises_with: int, alone: str, cases: Cases) -> Table:
    table = levels(cases).table.copy()
    if rises_with == BY_FRIENDS:
        friends, neighbors = cases.listed()
        table[cases.place(friends, neighbors)] = NO_FRIENDS + friends
    table[0] = {"dissatisfied": EMPTY, "friendless": NO_FRIENDS, "satisfied": table.max()}[alone]
    return Table(f"{rises_with} {alone} {cases}", cases, table)


@lru_cache(maxsize=1024)
def need_of_a_share(threshold: Fraction, cases: Cases) -> int:
    return levels(cases).needed(threshold)


def shared_worth(preference: Preference, threshold: Fraction, cases: Cases) -> Worth:
    """Of a utility that only rises with the friends or with their share."""
    rises_with = BY_FRIENDS if preference.utility == "count" else BY_SHARE
    if rises_with == BY_FRIENDS:
        need = NO_FRIENDS + math.ceil(threshold * preference.whole_window * preference.parts)
    else:
        need = need_of_a_share(threshold, cases)
    floor = min(NO_FRIENDS, need - 1) if preference.utility == "ramp" else need - 1
    return Worth(shared_table(rises_with, preference.alone, cases), floor, need, {rises_with: need}, rises_with)


def levels_of(ratios: list[tuple[int, int]], is_scaled: bool) -> list[int]:
    """Utilities rounded down, or else their ranks."""
    if is_scaled:
        return [(numerator << WORTH_BITS) // denominator for numerator, denominator in ratios]
    # So many bits keep distinct fractions apart, as in `levels`.
    bits = 2 * max(denominator for _, denominator in ratios).bit_length()
    rounded = [(numerator << bits) // denominator for numerator, denominator in ratios]
    ranks = {utility: rank for rank, utility in enumerate(sorted(set(rounded)))}
    return [ranks[utility] for utility in rounded]


def worth_of(preference: Preference, threshold: Fraction, cases: Cases, is_scaled: bool, shares_a_table: bool) -> Worth:
    """With `is_scaled`, levels are in proportion to the utility."""
    if shares_a_table:
        return shared_worth(preference, threshold, cases)
    return own_worth(preference, threshold, cases, is_scaled)


@bounded_cache(lambda worth: worth.table.most_bytes)
def own_worth(preference: Preference, threshold: Fraction, cases: Cases, is_scaled: bool) -> Worth:
    friends, neighbors = Cases(preference.whole_window, cases.parts).listed()
    ratios = list(preference.ratios(zip(friends.tolist(), neighbors.tolist(), strict=True), threshold))
    *by_case, need = levels_of([*ratios, (1, 1)], is_scaled)
    places = cases.place(friends, neighbors)
    table = np.zeros(cases.size, np.int32)
    table[places] = by_case
    satisfies = table[places] >= need
    ample_levels, vouched_for = {}, {}
    for rises_with in (BY_SHARE, BY_FRIENDS):
        shared = shared_table(rises_with, "dissatisfied", cases).levels[places]
        ample = max(NO_FRIENDS, int(shared[~satisfies].max(initial=EMPTY)) + 1)
        vouched_for[rises_with] = int((shared >= ample).sum())
        ample_levels[rises_with] = ample if vouched_for[rises_with] else NONE
    name = f"{cases} {hashlib.sha256(table.tobytes()).hexdigest()}"
    return Worth(Table(name, cases, table), 0, need, ample_levels, max(vouched_for, key=vouched_for.__getitem__))
