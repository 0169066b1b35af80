"""What a neighborhood is worth to an agent, from 0 to 1. It is satisfied at 1."""

import hashlib
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class OwnUtility:
    """A user's utility, as a table of every case that a sweep can meet."""

    name: str
    thresholds: tuple[Fraction, ...]  # none if it does not depend on them
    table: np.ndarray = field(repr=False)  # by threshold, neighbors and friends; NaN where there is no such case

    def cases(self, threshold: Fraction, most_neighbors: int) -> np.ndarray:
        own = self.table[self.thresholds.index(threshold) if self.thresholds else 0]
        return own[: most_neighbors + 1, : most_neighbors + 1]

    def covers(self, other: object) -> bool:
        """Whether this is the other, with perhaps more cases."""
        if not isinstance(other, OwnUtility) or self.name != other.name or other.table.shape[1] > self.table.shape[1]:
            return False
        if self.thresholds and not (other.thresholds and set(other.thresholds) <= set(self.thresholds)):
            return False
        own = np.array([self.cases(one, other.table.shape[1] - 1) for one in other.thresholds or [Fraction(0)]])
        return bool((np.isnan(other.table) | (own == other.table)).all())

    def agrees_with(self, other: "OwnUtility") -> bool:
        """Whether no case that both have differs."""
        most = min(self.table.shape[1], other.table.shape[1]) - 1
        if self.thresholds and other.thresholds:
            shared = set(self.thresholds) & set(other.thresholds)
        else:
            shared = {*self.thresholds, *other.thresholds} or {Fraction(0)}
        return not any((abs(self.cases(at, most) - other.cases(at, most)) > 0).any() for at in shared)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(
            f"{self.name} {self.thresholds}".encode() + np.nan_to_num(self.table, nan=-1).tobytes()
        ).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OwnUtility) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Preference:
    utility: str | OwnUtility
    alone: str
    whole_window: int  # its cells, away from any edge

    def worth(self, friends: int, neighbors: int, threshold: Fraction) -> Fraction:
        if not neighbors and self.alone != "friendless":
            return Fraction(self.alone == "satisfied")
        if isinstance(self.utility, OwnUtility):
            return Fraction(self.utility.cases(threshold, neighbors)[neighbors, friends])
        if self.utility == "count":
            return Fraction(friends >= threshold * self.whole_window)
        share = Fraction(friends, neighbors or 1)
        if share < threshold:
            return Fraction(0) if self.utility == "step" else share / threshold
        return (1 - share) / (1 - threshold) if self.utility == "peaked" and share > threshold else Fraction(1)
