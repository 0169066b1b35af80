"""What a neighborhood is worth to an agent, from 0 to 1. It is satisfied at 1."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

Setting = tuple[Fraction, ...]  # a value for each of a utility's parameters


@dataclass(frozen=True)
class Function:
    """A user's utility, until the sweep's cases are known."""

    name: str
    call: Callable[..., Any]


@dataclass(frozen=True)
class Renamed:
    """A built-in utility under a user's label."""

    name: str
    built_in: str

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False)
class OwnUtility:
    """A user's utility, as a table of every case that a sweep can meet. A *sheet* is for one threshold and setting."""

    name: str
    thresholds: tuple[Fraction, ...]  # by sheet; none if it does not depend on them
    table: np.ndarray = field(repr=False)  # by sheet, neighbors and parts of friends; NaN where there is no such case
    parameters: tuple[str, ...] = ()
    settings: tuple[Setting, ...] = ()  # by sheet; none without parameters

    @property
    def parts(self) -> int:
        """Of a friend, that its table tells apart. Attitudes need more than one."""
        return max(1, self.table.shape[2] - 1) // max(1, self.table.shape[1] - 1)

    def resized(self, side: int, parts: int) -> "OwnUtility":
        """With room for fewer neighbors than `side`, in a multiple of its own parts."""
        kept, step = min(side, self.table.shape[1]), parts // self.parts
        table = np.full((len(self.table), side, (side - 1) * parts + 1), np.nan)
        table[:, :kept, : (kept - 1) * parts + 1 : step] = self.table[:, :kept, : (kept - 1) * self.parts + 1]
        return replace(self, table=table)

    @cached_property
    def sheets(self) -> dict[Setting, dict[Fraction | None, int]]:
        """Their numbers, by setting and threshold."""
        sheets: dict[Setting, dict[Fraction | None, int]] = {}
        for number in range(len(self.table)):
            setting = self.settings[number] if self.settings else ()
            sheets.setdefault(setting, {})[self.thresholds[number] if self.thresholds else None] = number
        return sheets

    def sheet(self, setting: Setting, threshold: Fraction | None) -> np.ndarray | None:
        number = self.sheets.get(setting, {}).get(threshold if self.thresholds else None)
        return None if number is None else self.table[number]

    def at(self, values: Mapping[str, Any]) -> "OwnUtility":
        """The part for these values of its parameters, which is what a point has."""
        if not self.parameters:
            return self
        setting = tuple(values[name] for name in self.parameters)
        sheets = self.sheets[setting]
        thresholds = tuple(threshold for threshold in sheets if threshold is not None)
        return replace(
            self, thresholds=thresholds, table=self.table[[*sheets.values()]], settings=(setting,) * len(sheets)
        )

    def shared_cases(self, other: "OwnUtility") -> list[tuple[np.ndarray | None, np.ndarray]]:
        """Each sheet of the other, after this one's that is for the same, if there is one."""
        order = [other.parameters.index(name) for name in self.parameters]
        size = other.table.shape[1], math.lcm(self.parts, other.parts)
        ours, theirs = self.resized(*size), other.resized(*size)
        return [
            (ours.sheet(tuple(setting[place] for place in order), threshold), theirs.table[number])
            for setting, sheets in other.sheets.items()
            for threshold, number in sheets.items()
        ]

    def covers(self, other: object) -> bool:
        """Whether this is the other, with perhaps more cases."""
        if not isinstance(other, OwnUtility) or self.name != other.name or other.table.shape[1] > self.table.shape[1]:
            return False
        return set(self.parameters) == set(other.parameters) and all(
            ours is not None and (np.isnan(theirs) | (ours == theirs)).all()
            for ours, theirs in self.shared_cases(other)
        )

    def agrees_with(self, other: "OwnUtility") -> bool:
        """Whether no case that both have differs."""
        if set(self.parameters) != set(other.parameters):
            return False
        pairs = self.shared_cases(other) if other.thresholds else other.shared_cases(self)
        return not any(first is not None and (abs(first - second) > 0).any() for first, second in pairs)

    @cached_property
    def digest(self) -> str:
        heading = f"{self.name} {self.thresholds} {self.parameters} {self.settings}"
        return hashlib.sha256(heading.encode() + np.nan_to_num(self.table, nan=-1).tobytes()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OwnUtility) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Preference:
    utility: str | OwnUtility  # the latter with one setting
    alone: str
    whole_window: int  # its cells, away from any edge
    parts: int = 1  # of a friend, that attitudes give

    def worth(self, friends: Fraction | int, neighbors: int, threshold: Fraction) -> Fraction:
        (ratio,) = self.ratios([(int(friends * self.parts), neighbors)], threshold)
        return Fraction(*ratio)

    def ratios(self, cases: Iterable[tuple[int, int]], threshold: Fraction) -> Iterator[tuple[int, int]]:
        """Each case's utility as a numerator and a denominator, since a table has too many cases for fractions.

        A case is the friends, counted in parts, and the neighbors.
        """
        own: Any = self.utility if isinstance(self.utility, OwnUtility) else None
        sheet = own and own.sheet(next(iter(own.sheets)), threshold)
        top, bottom = threshold.as_integer_ratio()
        for friends, neighbors in cases:
            # The share of friends, the threshold and 1, all over one denominator.
            parts = self.parts * (self.whole_window if self.utility == "count" else neighbors or 1)
            share, wanted, whole = friends * bottom, parts * top, parts * bottom
            if not neighbors and self.alone != "friendless":
                yield int(self.alone == "satisfied"), 1
            elif own:
                yield sheet[neighbors, friends * own.parts // self.parts].as_integer_ratio()
            elif share < wanted:
                yield (0, 1) if self.utility in ("step", "count") else (share, wanted)
            elif share > wanted and self.utility == "peaked":
                yield whole - share, whole - wanted
            else:
                yield 1, 1


@lru_cache(maxsize=1024)
def can_satisfy(preference: Preference, threshold: Fraction) -> bool:
    """Whether any neighborhood is worth 1. The friendliest come first, since most utilities reach it there."""
    sizes = range(preference.whole_window, -1, -1)
    cases = ((friends, neighbors) for neighbors in sizes for friends in range(neighbors * preference.parts, -1, -1))
    return any(numerator == denominator for numerator, denominator in preference.ratios(cases, threshold))
