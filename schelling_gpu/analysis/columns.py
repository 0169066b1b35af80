"""The parameters of a Dataset's points, and which of them vary."""

import math
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from schelling_gpu.model.space import size_of
from schelling_gpu.options import ALIASES, DATASETS, MODEL_OPTIONS, NUMBERS
from schelling_gpu.spec.numbers import simple_fraction
from schelling_gpu.spec.options import choose, label_values, spell_value
from schelling_gpu.spec.points import FROM_GRID
from schelling_gpu.store.layout import SIDES

Data = TypeVar("Data", xr.Dataset, xr.DataArray)


def column_of(data: xr.Dataset | xr.DataArray, name: str) -> np.ndarray:
    """A parameter at each point of the data, by its option's name. It is text unless all its values are numbers."""
    count = data.sizes.get("point", 1)
    stored = DATASETS.get(name, name)
    if stored not in data.coords and stored not in getattr(data, "data_vars", ()):  # the user has averaged it away
        return np.full(count, np.nan)
    column = np.broadcast_to(data[stored].values, count)
    if is_text(column):
        return column
    if name == "size" and np.isnan(column).any():
        sides = (np.broadcast_to(data[side].values, count).tolist() for side in SIDES)
        return np.array([str(size_of(*shape)) for shape in zip(*sides, strict=True)])
    if name in NUMBERS and NUMBERS[name].highest_word and column.max() == NUMBERS[name].high:
        return np.array([spell_value(name, int(value)) for value in column])
    return column


def is_text(column: np.ndarray | xr.Variable) -> bool:
    return column.dtype.kind in "OUT"


def applies(column: np.ndarray) -> np.ndarray:
    return column != "" if is_text(column) else ~np.isnan(column)


def distinct_values(column: np.ndarray) -> np.ndarray:
    """Without those of points to which the parameter does not apply. Numbers rise, and words keep their order."""
    values, first = np.unique(column[applies(column)], return_index=True)
    return values[np.argsort(first)] if is_text(column) else values


def spell_stored(name: str, value: Any) -> str:
    """A value from a file, as users write it."""
    return str(value) if isinstance(value, str) else label_values(name, [simple_fraction(float(value))])


def parameter_name(key: str) -> str:
    return choose(key, ("point", *MODEL_OPTIONS), "parameter", ALIASES)


def point_rows(data: xr.Dataset | xr.DataArray, names: list[str]) -> np.ndarray:
    """Numbers from 0 on, in the order of appearance, that are equal where the points agree in these parameters."""
    codes = [np.unique(column_of(data, name), return_inverse=True)[1] for name in names]
    rows = np.transpose([np.zeros(data.sizes.get("point", 1), int), *codes])
    _, first, numbers = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[numbers.ravel()]


def varied(data: xr.Dataset | xr.DataArray) -> list[str]:
    """Without those that only follow from a grid or from the metric radius."""
    names = [name for name in MODEL_OPTIONS if len(np.unique(column_of(data, name))) > 1]
    following = ["boundary_reach"] * bool(
        (column_of(data, "boundary_reach") == 2 * column_of(data, "metric_radius")).all()
    )
    if any(
        str(one).startswith("grid") for name in ("initial", "mask") for one in distinct_values(column_of(data, name))
    ):
        following += FROM_GRID
    return without_needless(data, names, following)


def without_needless(data: xr.Dataset | xr.DataArray, names: list[str], candidates: list[str]) -> list[str]:
    """Leave out each of the candidates that the other parameters tell the points apart without."""
    for name in candidates:
        others = [other for other in names if other != name]
        if name in names and point_rows(data, others).max() == point_rows(data, names).max():
            names = others
    return names


def is_product(data: xr.Dataset | xr.DataArray) -> bool:
    """Whether the points fill over half of a grid of the varied parameters, as a triangle does."""
    columns = [column_of(data, name) for name in varied(data)]
    cells = math.prod(len(distinct_values(column)) for column in columns)
    return all(applies(column).all() for column in columns) and (len(columns) < 2 or 2 * len(columns[0]) > cells)
