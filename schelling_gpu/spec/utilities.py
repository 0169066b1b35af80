"""A user's own utility: a Python function, a CSV file, or the table that a stored spec holds.

A function is called here, once for each case, and never again. Nothing in a file is evaluated.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np

from schelling_gpu import limits
from schelling_gpu.errors import UserError
from schelling_gpu.model.utility import OwnUtility
from schelling_gpu.options import UTILITIES
from schelling_gpu.spec.numbers import parse_number, real_scalar, shown, spell, split_list
from schelling_gpu.spec.options import about, choose, fold
from schelling_gpu.spec.text import decode, exists, header_and_rows, parse_cell_number, read_bytes
from schelling_gpu.text import storable

COLUMNS = ("friends", "neighbors", "utility")


@dataclass(frozen=True)
class Function:
    """Until the sweep's cases are known."""

    name: str
    call: Callable[[int, int, float], Any]


def parse_utilities(value: Any, folder: Path) -> tuple[str | Function | OwnUtility, ...]:
    with about("utility"):
        is_one = (
            isinstance(value, Mapping | Path) or callable(value) or (isinstance(value, str) and exists(folder, value))
        )
        items = [value] if is_one else split_list(value) or [value]
        return tuple(dict.fromkeys(parse_utility(item, folder) for item in items))


class Labels:
    """Gives the different utilities of one sweep different names, wherever in it they stand."""

    def __init__(self, stored: Iterable[Any] = ()) -> None:
        """`stored` are those of a sweep that is being extended."""
        self.holders: dict[str, list[Any]] = {name: [name] for name in UTILITIES}
        for utility in stored:
            self.named(utility)

    def named(self, utility: Any) -> Any:
        if isinstance(utility, str):
            return utility
        names = chain([utility.name], (f"{utility.name}_{number}" for number in count(2)))
        name = next(name for name in names if all(are_alike(utility, other) for other in self.holders.get(name, ())))
        if utility not in self.holders.setdefault(name, []):
            self.holders[name].append(utility)
        return replace(utility, name=name)


def are_alike(utility: Function | OwnUtility, other: str | Function | OwnUtility) -> bool:
    """A table stands for any utility that agrees with it in its cases."""
    if isinstance(other, str):
        return False
    if isinstance(other, Function):
        return utility.call == other.call if isinstance(utility, Function) else are_alike(other, utility)
    if isinstance(utility, OwnUtility):
        return utility.agrees_with(other)
    with_neighbors = range(1 if np.isnan(other.table[0, 0, 0]) else 0, other.table.shape[1])
    try:
        return other.agrees_with(tabulated(utility, other.thresholds or [Fraction(1)], with_neighbors))
    except UserError:
        return False


def parse_utility(item: Any, folder: Path) -> str | Function | OwnUtility:
    if callable(item):
        name = getattr(item, "__name__", "")
        return Function(fold(name) if name.isidentifier() else "own", item)
    if isinstance(item, Mapping):
        return utility_from_table(item)
    name = str(item).strip()
    if fold(name) in UTILITIES or not (exists(folder, name) or set("./\\") & set(name)):
        return choose(name, UTILITIES, "value")
    with about(name):
        return read_utility(folder / Path(name).expanduser())


def checked(value: Any, case: str) -> float:
    """Floats that differ only by rounding become one, so that they tie and 0.1 × 10 satisfies."""
    number = real_scalar(value)
    rounded = nearest_simple(number) if number is not None and math.isfinite(number) else math.nan
    if not 0 <= rounded <= 1:
        raise UserError(f"it gives {shown(value)} for {case}", "Give a number from 0 to 1.")
    return rounded


@cache
def nearest_simple(value: float) -> float:
    return 0.0 if abs(value) < 1e-15 else float(parse_number(value))


def check_cases(tables: int, most_neighbors: int) -> None:
    if (cases := tables * math.comb(most_neighbors + 2, 2)) > limits.UTILITY_CASES:
        raise UserError(
            f"the table of utilities would have {cases:,} cases, and the limit is {limits.UTILITY_CASES:,}",
            "Use fewer thresholds or a smaller radius.",
        )


def read_utility(path: Path) -> OwnUtility:
    text = decode(read_bytes(path)).replace("ours", "ors")  # either spelling of neighbors
    names, rows = header_and_rows(text, lambda names: set(COLUMNS) <= set(names))
    if not names:
        raise UserError("it is no table of utilities", f"Start it with the line {','.join(COLUMNS)}.")
    cases: dict[tuple[int, int], float] = {}
    for line, cells in rows:
        with about(f"line {line}"):
            friends, neighbors, utility = (parse_cell_number(cells[names.index(name)]) for name in COLUMNS)
            if friends.denominator > 1 or neighbors.denominator > 1 or not 0 <= friends <= neighbors:
                raise UserError(f"there cannot be {friends} friends among {neighbors} neighbors", "Correct that row.")
            check_cases(1, int(neighbors))
            value = checked(float(utility), f"{friends} friends of {neighbors}")
            if cases.setdefault((int(neighbors), int(friends)), value) != value:
                raise UserError(f"{friends} friends of {neighbors} have another utility above", "Keep one.")
    table = np.full((1, *[max(cases)[0] + 1] * 2), np.nan)
    table[0][tuple(np.transpose(list(cases)))] = list(cases.values())
    return OwnUtility(fold(storable(path.stem)), (), table)


def tabulated(utility: Any, thresholds: Sequence[Fraction], neighbors: range) -> Any:
    """The utility with a value for each of these cases."""
    if isinstance(utility, str):
        return utility
    cases = [(around, friends) for around in neighbors for friends in range(around + 1)]
    with about(f"utility {utility.name}"):
        if isinstance(utility, OwnUtility):
            check_complete(utility, thresholds, cases)
            return utility
        check_cases(len(thresholds), neighbors[-1])
        table = np.full((len(thresholds), neighbors.stop, neighbors.stop), np.nan)
        for own, threshold in zip(table, thresholds, strict=True):
            of_threshold = f"threshold={spell(threshold)}"
            for around, friends in cases:
                case = f"friends={friends}, neighbors={around}, {of_threshold}"
                try:
                    value = utility.call(friends, around, float(threshold))
                except Exception as error:
                    fix = "Let it take (friends, neighbors, threshold), and give a number for each case."
                    raise UserError(f"it raises {error!r} for {case}", fix) from None
                own[around, friends] = checked(value, case)
        return OwnUtility(utility.name, tuple(thresholds), table)


def check_complete(utility: OwnUtility, thresholds: Sequence[Fraction], cases: list[tuple[int, int]]) -> None:
    fix = "Give the function again, or add that row to its file."
    if lacking := [one for one in thresholds if utility.thresholds and one not in utility.thresholds]:
        raise UserError(f"its table lacks the threshold {spell(lacking[0])}", fix)
    known = ~np.isnan(utility.table).any(axis=0)
    for around, friends in cases:
        if around >= len(known) or not known[around, friends]:
            raise UserError(f"its table lacks {friends} friends of {around} neighbors", fix)


def utility_as_table(utility: OwnUtility) -> dict[str, Any]:
    """The form in which a spec holds it: for each threshold and number of neighbors, a line by friends."""
    lines = [
        [" ".join(map(repr, row[: around + 1])) for around, row in enumerate(own)] for own in utility.table.tolist()
    ]
    return {
        "name": utility.name,
        "thresholds": [spell(one, in_24ths=True) for one in utility.thresholds],
        "table": lines,
    }


def utility_from_table(stored: Mapping[str, Any]) -> OwnUtility:
    try:
        thresholds, side = tuple(map(parse_number, stored["thresholds"])), len(stored["table"][0])
        check_cases(len(thresholds) or 1, side - 1)
        table = np.full((len(thresholds) or 1, side, side), np.nan)
        for own, lines in zip(table, stored["table"], strict=True):
            own[np.tril_indices(side)] = [float(word) for line in lines for word in line.split()]
        if not ((table < 0) | (table > 1)).any():
            return OwnUtility(fold(storable(stored["name"])), thresholds, table)
    except (ValueError, LookupError, TypeError, AttributeError):
        pass
    raise UserError("the table written in the spec is damaged", "Give the function or its CSV file instead.")
