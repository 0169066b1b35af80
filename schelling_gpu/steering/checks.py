"""Check what an update hands to its state. Each message names the mistake."""

import re
from typing import Any

import numpy as np

from schelling_gpu.declarations.fields import BLUE
from schelling_gpu.declarations.keys import resolve
from schelling_gpu.declarations.measures import QUANTITIES, split_part
from schelling_gpu.declarations.options import MODEL_OPTIONS, RESERVED_NAMES
from schelling_gpu.declarations.own_variables import (
    FIRST_COLOR,
    LAST_HOME,
    REMAINDERS,
    SET,
    START_OF,
    THRESHOLDS,
    Own,
    name_of,
)
from schelling_gpu.errors import UserError
from schelling_gpu.model.groups import group_keys
from schelling_gpu.model.point import Point
from schelling_gpu.numbers import real_scalar
from schelling_gpu.space.space import Space
from schelling_gpu.text import fold, shown

OUR_NAMES = {*RESERVED_NAMES, *QUANTITIES, *map(name_of, (THRESHOLDS, LAST_HOME, REMAINDERS))}
OUR_NAMES |= {"origin", FIRST_COLOR, "calibration", "scenario", "row", "scale", "other_group"}


def check_new_name(name: Any, present: Own, point: Point) -> None:
    """It becomes that of a dataset."""
    if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
        raise UserError(f"{shown(name)} is no name for a variable", "Use a letter, and then letters, digits and _.")
    if is_ours(name, point):
        raise UserError(f"{name} is the name of an option or a dataset already", f"Call it my_{name}, say.")
    if name in dict(point.parameters):
        raise UserError(f"{name} names both a parameter of yours and a variable", "Call one of them otherwise.")
    if taken := [key for key in present if name_of(key) == name]:
        cause = f"{name} is in use with {taken[0].partition('.')[0]} already"
        raise UserError(cause, "Give each record and each array a name of its own.")


def is_ours(name: str, point: Point) -> bool:
    if split_part(name)[0] in OUR_NAMES or name.startswith((SET, START_OF)) or re.search(r"_dim_\d+$", name):
        return True
    key = resolve(name, dict(point.parameters), may_change=True)
    if not key or key.is_parameter:
        return bool(key and key.is_change)
    return not key.groups or key.at(None) in (*group_keys(key.option, point.groups), *MODEL_OPTIONS)


def as_floats(what: str, given: Any) -> np.ndarray:
    """Return a copy."""
    try:
        array = np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else np.asarray(given)
        if array.dtype.kind in "biuf" or (array.dtype == object and None not in map(real_scalar, array.flat)):
            return array.astype(float)
    except ValueError:  # of rows that differ in their length
        pass
    raise UserError(f"{what} is {shown(given)}", "Give a number, or an array of numbers.")


def by_cell(what: str, given: Any, space: Space) -> np.ndarray:
    """Return one number, or a flat array of floats."""
    array = as_floats(what, given)
    if array.shape not in ((), space.shape, (space.cells,)):
        cause = f"{what} has the shape {array.shape}, and the state's arrays have {space.shape}"
        raise UserError(cause, "Give one number, or one for each home.")
    return array.ravel() if array.ndim else array


def homes_in(where: Any, space: Space) -> tuple[np.ndarray, bool]:
    """Return the homes' numbers, and whether they were given as a mask."""
    if isinstance(where, tuple) and len(where) == len(space.shape) and all(np.ndim(part) == 1 for part in where):
        where = np.ravel_multi_index(where, space.shape)  # as np.nonzero gives them
    array = np.asarray(where)
    if array.dtype == bool:
        if array.shape not in (space.shape, (space.cells,)):
            cause = f"the mask has the shape {array.shape}, and the state's arrays have {space.shape}"
            raise UserError(cause, "Give True or False for each home, or the homes' numbers.")
        return array.ravel().nonzero()[0], True
    if array.ndim > 1 or (array.size and array.dtype.kind not in "iu"):
        cause = f"where has the shape {array.shape} and the type {array.dtype}"
        raise UserError(cause, "Give a mask of True and False, or a list of the homes' numbers.")
    homes = np.atleast_1d(array).astype(np.int64)
    if (beyond := homes[(homes < 0) | (homes >= space.cells)]).size:
        raise UserError(f"there is no home {beyond[0]}", f"Homes are numbered from 0 to {space.cells - 1:,}.")
    ordered = np.sort(homes)
    if (twice := ordered[1:][ordered[1:] == ordered[:-1]]).size:
        raise UserError(f"where names the home {twice[0]} twice", "Name each once. A mask must be of True and False.")
    return homes, False


def group_in(given: Any, names: tuple[str, ...]) -> int:
    """Read a name or a color."""
    if isinstance(given, str) and fold(given) in map(fold, names):
        return list(map(fold, names)).index(fold(given))
    if isinstance(given, int | np.integer) and not isinstance(given, bool) and 0 <= given - BLUE < len(names):
        return int(given) - BLUE
    fix = f"Give one of {', '.join(names)}, or a color from 1 to {len(names)}."
    raise UserError(f"there is no group {shown(given)}", fix)


def count_in(given: Any, vacancies: int) -> int:
    count = None if isinstance(given, str) else real_scalar(given)
    if count is None or not count >= 0 or not count.is_integer():
        raise UserError(f"{shown(given)} is no count of newcomers", "Give a whole number from 0 on.")
    if count > vacancies:
        cause = f"{count:,.0f} newcomers are more than the {vacancies:,} vacancies"
        raise UserError(cause, "Remove some agents first, or add at most (state.color == 0).sum().")
    return int(count)


def name_home(home: int, space: Space) -> str:
    return space.name_of(int(home)).lower()
