"""The values of `utility`: built-in ones, Python functions and tables.

A function is called here, once for each case, and never again.
"""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np

from schelling_gpu.declarations.keys import group_key, plain_name
from schelling_gpu.declarations.options import UTILITIES
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.options import parse_values
from schelling_gpu.inputs.utility_files import (
    check_cases,
    checked,
    is_stored_utility,
    possible_cases,
    read_utility,
    utility_from_table,
)
from schelling_gpu.model.groups import names_of
from schelling_gpu.model.utility import Function, OwnUtility, Renamed, Setting
from schelling_gpu.numbers import spell, split_list
from schelling_gpu.readers.text import exists
from schelling_gpu.text import choose, fold, shown

Utility = str | Renamed | Function | OwnUtility
Sheet = tuple[Setting, Fraction]  # the values of the parameters, and a threshold


def parse_utilities(value: Any, folder: Path, groups: Any = None) -> tuple[Utility, ...]:
    """`groups` are as they were given."""
    with about("utility"):
        if isinstance(value, Mapping) and value and not is_stored_utility(value):
            warn_if_labels_name_groups(value, groups)
            return tuple(under_label(name, parse_utility(item, folder)) for name, item in value.items())
        is_one = (
            isinstance(value, Mapping | Path) or callable(value) or (isinstance(value, str) and exists(folder, value))
        )
        items = [value] if is_one else split_list(value) or [value]
        return tuple(dict.fromkeys(parse_utility(item, folder) for item in items))


def warn_if_labels_name_groups(labels: Iterable[Any], groups: Any) -> None:
    with warnings.catch_warnings(action="ignore"):  # The option groups gives them itself.
        known = {
            plain_name(name)
            for one in parse_values("groups", 2 if groups is None else groups)
            for name in names_of(one)
        }
    if named := [label for label in labels if plain_name(str(label)) in known]:
        meant = f"To give {named[0]} a utility of its own, write {group_key('utility', named[0])}=..."
        warnings.warn(f"a dict of utilities labels the points of a sweep, and not groups. {meant}", stacklevel=2)


def parse_utility(item: Any, folder: Path) -> Utility:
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


def under_label(label: Any, utility: Utility) -> Utility:
    if not isinstance(label, str) or not label.isprintable() or not label or label != label.strip():
        raise UserError(f"{shown(label)} is no label", "Use plain text, without spaces at its ends.")
    if fold(label) in UTILITIES and fold(label) != utility:
        raise UserError(f"{label} is the name of a built-in utility", "Give this one another.")
    if isinstance(utility, str):
        return utility if fold(label) == utility else Renamed(label, utility)
    return replace(utility, name=label)


class Labels:
    """Gives the different utilities of one sweep different names, wherever in it they stand."""

    def __init__(self, stored: Iterable[Utility] = ()) -> None:
        """`stored` are those of a sweep that is being extended."""
        self.holders: dict[str, list[Utility]] = {name: [name] for name in UTILITIES}
        for utility in stored:
            self.named(utility)

    def named(self, utility: Utility) -> Utility:
        if isinstance(utility, str):
            return utility
        for name in chain([utility.name], (f"{utility.name}_{number}" for number in count(2))):
            holders = self.holders.setdefault(name.lower(), [])
            if utility in holders:
                break
            if all(are_alike(utility, holder) for holder in holders):
                holders.append(utility)
                break
        return utility if name == utility.name else replace(utility, name=name)


def are_alike(utility: Utility, other: Utility) -> bool:
    """A table stands for any utility that agrees with it in its cases."""
    if isinstance(utility, OwnUtility) and isinstance(other, OwnUtility):
        return utility.agrees_with(other)
    if isinstance(utility, OwnUtility) and isinstance(other, Function):
        return are_alike(other, utility)
    if not isinstance(utility, Function) or not isinstance(other, OwnUtility):
        return utility == other
    neighbors = range(1 if np.isnan(other.table[0, 0, 0]) else 0, other.table.shape[1])
    sheets = [(setting, Fraction(1) if at is None else at) for setting in other.sheets for at in other.sheets[setting]]
    try:
        return other.agrees_with(table_of(utility, other.parameters, sheets, neighbors, other.parts))
    except UserError:
        return False


def tabulated(
    utility: Utility, parameters: Sequence[str], sheets: Sequence[Sheet], neighbors: range, parts: int
) -> Utility:
    """The utility with a value for each of these cases. Friends come in so many parts."""
    if isinstance(utility, str | Renamed):
        return utility
    with about(f"utility {utility.name}"):
        if isinstance(utility, Function):
            return table_of(utility, parameters, sheets, neighbors, parts)
        check_complete(utility, parameters, sheets, neighbors, parts)
        return utility


def spell_setting(parameters: Sequence[str], setting: Setting) -> list[str]:
    return [f"{name}={spell(value)}" for name, value in zip(parameters, setting, strict=True)]


def table_of(
    function: Function, parameters: Sequence[str], sheets: Sequence[Sheet], neighbors: range, parts: int
) -> OwnUtility:
    check_cases(len(sheets), neighbors[-1], parts)
    table = np.full((len(sheets), *possible_cases(neighbors.stop, parts).shape), np.nan)
    cases = [(around, column) for around in neighbors for column in range(around * parts + 1)]
    for values, (setting, threshold) in zip(table, sheets, strict=True):
        plain_numbers = (int(value) if value.denominator == 1 else float(value) for value in setting)
        keywords, as_float = dict(zip(parameters, plain_numbers, strict=True)), float(threshold)
        for around, column in cases:
            friends = column / parts if column % parts else column // parts
            try:
                values[around, column] = checked(function.call(friends, around, as_float, **keywords))
            except Exception as error:
                case = f"friends={friends}", f"neighbors={around}", f"threshold={spell(threshold)}"
                raise failure(error, ", ".join([*case, *spell_setting(parameters, setting)])) from None
    settings, thresholds = zip(*sheets, strict=True)
    return OwnUtility(function.name, thresholds, table, tuple(parameters), settings if parameters else ())


def failure(error: Exception, case: str) -> UserError:
    if isinstance(error, UserError):
        return UserError(f"{error.cause} for {case}", error.fix)
    fix = "Let it take (friends, neighbors, threshold) and its `parameters`, and give a number for each case."
    return UserError(f"it raises {error!r} for {case}", fix)


def check_complete(
    utility: OwnUtility, parameters: Sequence[str], sheets: Sequence[Sheet], neighbors: range, parts: int
) -> None:
    fix, order = "Give the function again, or add that row to its file.", [*map(parameters.index, utility.parameters)]
    finest = math.lcm(parts, utility.parts)
    check_cases(len(utility.table), neighbors[-1], finest)
    utility, is_needed = utility.resized(neighbors.stop, finest), possible_cases(neighbors.stop, parts)
    is_needed[: neighbors.start] = False
    for given_setting, threshold in sheets:
        setting = tuple(given_setting[place] for place in order)
        if setting not in utility.sheets:
            raise UserError(f"its table lacks {', '.join(spell_setting(utility.parameters, setting))}", fix)
        if (sheet := utility.sheet(setting, threshold)) is None:
            raise UserError(f"its table lacks the threshold {spell(threshold)}", fix)
        if (is_lacking := is_needed & np.isnan(sheet[:, :: finest // parts])).any():
            around, column = np.argwhere(is_lacking)[0].tolist()
            raise UserError(f"its table lacks {Fraction(column, parts)} friends of {around} neighbors", fix)
