"""A preference as a table of integer levels, so that no engine knows a utility by name.

To an agent, all levels up to its *floor* are worth the same, and so are all from its *need* on, which satisfy it.
Between the two, a higher level is better. Where the utility only rises with the friends, or with their share,
all classes read one table. Otherwise each has its own, whose levels run from its floor to its need. A logit
or a score, which does arithmetic on levels, also needs a table for each class.

Under attitudes a neighbor counts as several *parts*, some of them friends and the others strangers.
"""

import hashlib
import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache

import numpy as np

from schelling_gpu.model.logit import WORTH_BITS
from schelling_gpu.model.schedule import NONE
from schelling_gpu.model.utility import Preference

BY_SHARE, BY_FRIENDS = range(2)  # what the levels of a shared table rise with
EMPTY, NO_FRIENDS = 0, 1


@dataclass(frozen=True, eq=False)
class Levels:
    """Shares of friends by their rank: 0 for no neighbors, 1 for no friends, and so on."""

    table: np.ndarray  # the level of [friends, strangers]
    numerators: np.ndarray  # of the reduced fraction at each level; -1/0 for the empty one
    denominators: np.ndarray

    def needed(self, threshold: Fraction) -> int:
        """The lowest level that satisfies this threshold."""

        def reaches(level: int) -> bool:
            return int(self.numerators[level]) * threshold.denominator >= threshold.numerator * int(
                self.denominators[level]
            )

        return bisect_left(range(len(self.numerators)), True, lo=NO_FRIENDS, key=reaches)


@cache
def levels(most: int) -> Levels:
    """Of neighborhoods with up to so many neighbors."""
    friends, strangers = np.indices((most + 1, most + 1))
    neighbors = friends + strangers
    possible = (neighbors > 0) & (neighbors <= most)
    friends, neighbors = friends[possible], neighbors[possible]
    # Distinct fractions lie at least 1 / most² apart, so this rounding keeps them apart and in order.
    _, lowest_terms, rank = np.unique(friends * most**2 // neighbors, return_index=True, return_inverse=True)
    table = np.full(possible.shape, EMPTY, np.int32)
    table[possible] = NO_FRIENDS + rank
    return Levels(table, np.r_[-1, friends[lowest_terms]], np.r_[0, neighbors[lowest_terms]])


@dataclass(frozen=True, eq=False)
class Table:
    name: str  # equal for equal tables
    levels: np.ndarray  # by blue neighbors, green neighbors and the agent's color. Of more groups, each reads as blue.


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


def both_colors(name: str, by_friends_and_strangers: np.ndarray) -> Table:
    return Table(name, np.stack([by_friends_and_strangers, by_friends_and_strangers.T], axis=-1).astype(np.int32))


@lru_cache(maxsize=16)
def shared_table(rises_with: int, alone: str, most: int) -> Table:
    table = levels(most).table.copy()
    if rises_with == BY_FRIENDS:
        table[:] = NO_FRIENDS + np.arange(len(table))[:, None]
    table[0, 0] = {"dissatisfied": EMPTY, "friendless": NO_FRIENDS, "satisfied": table.max()}[alone]
    return both_colors(f"{rises_with} {alone} {most}", table)


def shared_worth(preference: Preference, threshold: Fraction, most: int) -> Worth:
    """Of a utility that only rises with the friends or with their share."""
    rises_with = BY_FRIENDS if preference.utility == "count" else BY_SHARE
    if rises_with == BY_FRIENDS:
        need = NO_FRIENDS + math.ceil(threshold * preference.whole_window * preference.parts)
    else:
        need = levels(most).needed(threshold)
    floor = min(NO_FRIENDS, need - 1) if preference.utility == "ramp" else need - 1
    return Worth(shared_table(rises_with, preference.alone, most), floor, need, {rises_with: need}, rises_with)


def levels_of(ratios: list[tuple[int, int]], is_scaled: bool) -> list[int]:
    """Utilities rounded down, or else their ranks."""
    if is_scaled:
        return [(numerator << WORTH_BITS) // denominator for numerator, denominator in ratios]
    # So many bits keep distinct fractions apart, as in `levels`.
    bits = 2 * max(denominator for _, denominator in ratios).bit_length()
    rounded = [(numerator << bits) // denominator for numerator, denominator in ratios]
    ranks = {utility: rank for rank, utility in enumerate(sorted(set(rounded)))}
    return [ranks[utility] for utility in rounded]


@lru_cache(maxsize=1024)
def worth_of(preference: Preference, threshold: Fraction, most: int, is_scaled: bool, shares_a_table: bool) -> Worth:
    """The table has room for `most` parts. With `is_scaled`, levels are in proportion to the utility."""
    if shares_a_table:
        return shared_worth(preference, threshold, most)

    parts = preference.parts
    window = range(preference.whole_window + 1)
    cases = [(friends, neighbors) for neighbors in window for friends in range(neighbors * parts + 1)]
    ratios = list(preference.ratios(cases, threshold))
    *by_case, need = levels_of([*ratios, (1, 1)], is_scaled)
    friends, neighbors = np.transpose(cases)
    strangers = neighbors * parts - friends
    table = np.zeros((most + 1,) * 2, np.int32)
    table[friends, strangers] = by_case
    name = hashlib.sha256(table.tobytes()).hexdigest()
    satisfies = table[friends, strangers] >= need
    ample_levels, vouched_for = {}, {}
    for rises_with in (BY_SHARE, BY_FRIENDS):
        shared = shared_table(rises_with, "dissatisfied", most).levels[friends, strangers, 0]
        ample = max(NO_FRIENDS, int(shared[~satisfies].max(initial=EMPTY)) + 1)
        vouched_for[rises_with] = int((shared >= ample).sum())
        ample_levels[rises_with] = ample if vouched_for[rises_with] else NONE
    return Worth(both_colors(name, table), 0, need, ample_levels, max(vouched_for, key=vouched_for.__getitem__))
