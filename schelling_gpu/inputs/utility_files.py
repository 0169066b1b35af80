"""A user's utility from a CSV file, and in the form in which a spec holds it. Nothing in either is evaluated."""

import math
import warnings
from collections.abc import Mapping
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from schelling_gpu import limits
from schelling_gpu.declarations.options import UTILITIES
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.parameters import TAKEN, check_name
from schelling_gpu.model.utility import OwnUtility, Renamed, Setting
from schelling_gpu.numbers import parse_number, real_scalar, spell
from schelling_gpu.readers.archives import stem_of
from schelling_gpu.readers.tables import read_table
from schelling_gpu.readers.text import Row, is_number, parse_cell_number
from schelling_gpu.text import choose, fold, shown, storable

COLUMNS = ("friends", "neighbors", "utility")


def checked(value: Any) -> float:
    """Floats that differ only by rounding become one, so that they tie and 0.1 × 10 satisfies."""
    number = value if type(value) is float else real_scalar(value)
    rounded = nearest_simple(number) if number is not None and math.isfinite(number) else math.nan
    if not 0 <= rounded <= 1:
        raise UserError(f"it gives {shown(value)}", "Give a number from 0 to 1.")
    return rounded


@cache
def nearest_simple(value: float) -> float:
    return 0.0 if abs(value) < 1e-15 else float(parse_number(value))


def check_cases(tables: int, most_neighbors: int, parts: int = 1) -> None:
    if (cases := tables * (most_neighbors + 1) * (most_neighbors * parts + 2) // 2) > limits.UTILITY_CASES:
        raise UserError(
            f"the table of utilities would have {cases:,} cases, and the limit is {limits.UTILITY_CASES:,}",
            "Use fewer thresholds and values of its parameters, or a smaller radius.",
        )


def possible_cases(side: int, parts: int) -> np.ndarray:
    """By neighbors and parts of friends."""
    return np.arange((side - 1) * parts + 1) <= parts * np.arange(side)[:, None]


def read_utility(path: Path) -> OwnUtility:
    def names_of(headings: list[str]) -> list[str]:
        return [fold(heading).replace("ighbours", "ighbors") for heading in headings]

    if not (found := read_table(path, lambda headings: set(COLUMNS) <= set(names_of(headings)))):
        raise UserError("it is no table of utilities", f"Start it with the line {','.join(COLUMNS)}.")
    names, rows = names_of(found.headings), found.rows
    parameters = parameter_columns(names, rows)
    sheets: dict[Setting, dict[tuple[int, Fraction], float]] = {}
    for line, cells in rows:
        with about(f"line {line}"):
            numbers = (parse_cell_number(cells[names.index(name)]) for name in (*COLUMNS, *parameters))
            friends, neighbors, utility, *setting = numbers
            if neighbors.denominator > 1 or not 0 <= friends <= neighbors:
                raise UserError(f"there cannot be {friends} friends among {neighbors} neighbors", "Correct that row.")
            cases, value = sheets.setdefault(tuple(setting), {}), checked(float(utility))
            check_cases(len(sheets), int(neighbors))
            if cases.setdefault((int(neighbors), friends), value) != value:
                raise UserError(f"{friends} friends of {neighbors} have another utility above", "Keep one.")
    side = 1 + max(max(cases)[0] for cases in sheets.values())
    parts = math.lcm(*{friends.denominator for cases in sheets.values() for _, friends in cases})  # for attitudes
    check_cases(len(sheets), side - 1, parts)
    table = np.full((len(sheets), *possible_cases(side, parts).shape), np.nan)
    for sheet, cases in zip(table, sheets.values(), strict=True):
        sheet[tuple(np.transpose([(around, int(friends * parts)) for around, friends in cases]))] = list(cases.values())
    return OwnUtility(fold(storable(stem_of(path))), (), table, parameters, tuple(sheets) if parameters else ())


def parameter_columns(names: list[str], rows: list[Row]) -> tuple[str, ...]:
    """The further columns of numbers. Notes, an index and what follows from the case are passed over."""
    cases = [(cells[names.index("friends")], cells[names.index("neighbors")]) for _, cells in rows]
    found = []
    for column, name in enumerate(names):
        if not name or name in COLUMNS:
            continue
        cells = [cells[column] for _, cells in rows]
        distinct, with_cases = set(cells), set(zip(cases, cells, strict=True))
        if not all(map(is_number, distinct)) or len(distinct) == len(cells):
            continue
        if len(with_cases) > len(set(cases)):  # it tells rows of one case apart
            check_name(name)
            found.append(name)
        elif len(distinct) == 1 and name.isidentifier() and name not in TAKEN:
            found.append(name)
        elif name in TAKEN:
            warnings.warn(
                f"the column {name} of a table of utilities sets no option, and is passed over.", stacklevel=2
            )
    return tuple(found)


def utility_as_table(utility: OwnUtility | Renamed) -> dict[str, Any]:
    """For each sheet and number of neighbors, a line by friends or their parts."""
    if isinstance(utility, Renamed):
        return {"name": utility.name, "built_in": utility.built_in}
    stored: dict[str, Any] = {
        "name": utility.name,
        "thresholds": [spell(threshold, in_24ths=True) for threshold in utility.thresholds],
    }
    if utility.parameters:
        stored["parameters"] = list(utility.parameters)
        stored["settings"] = [" ".join(map(spell, setting)) for setting in utility.settings]
    stored["table"] = [
        [" ".join(map(repr, row[: neighbors * utility.parts + 1])) for neighbors, row in enumerate(sheet)]
        for sheet in utility.table.tolist()
    ]
    return stored


def is_stored_utility(value: Any) -> bool:
    """And not a dict of utilities by name."""
    return isinstance(value, Mapping) and (isinstance(value.get("table"), list) or set(value) == {"name", "built_in"})


def utility_from_table(stored: Mapping[str, Any]) -> OwnUtility | Renamed:
    try:
        if "built_in" in stored:
            return Renamed(storable(stored["name"]), choose(stored["built_in"], UTILITIES, "utility"))
        thresholds: tuple[Fraction, ...] = tuple(map(parse_number, stored["thresholds"]))
        parameters = tuple(map(str, stored.get("parameters", ())))
        settings = tuple(tuple(map(parse_number, line.split())) for line in stored.get("settings", ()))
        sheets, side = len(thresholds or settings) or 1, len(stored["table"][0])
        parts = len(stored["table"][0][1].split()) - 1 if side > 1 else 1
        check_cases(sheets, side - 1, parts)
        table = np.full((sheets, *possible_cases(side, parts).shape), np.nan)
        for sheet, lines in zip(table, stored["table"], strict=True):
            sheet[possible_cases(side, parts)] = [float(word) for line in lines for word in line.split()]
        settings_fit = [len(setting) for setting in settings] == ([len(parameters)] * sheets if parameters else [])
        if settings_fit and not ((table < 0) | (table > 1)).any():
            return OwnUtility(storable(stored["name"]), thresholds, table, parameters, settings)
    except (ValueError, LookupError, TypeError, AttributeError):
        pass
    raise UserError("the table written in the spec is damaged", "Give the function or its CSV file instead.")
