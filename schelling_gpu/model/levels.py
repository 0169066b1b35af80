"""Friend fractions as small integers, so that the engines compare them exactly without dividing.

A neighborhood's *level* is the rank of its friend fraction among all that a window can hold:
0 for an empty neighborhood, 1 for no friends, and so on up to friends only.
"""

from bisect import bisect_left
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

EMPTY, NO_FRIENDS = 0, 1


@dataclass(frozen=True, eq=False)
class Levels:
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
