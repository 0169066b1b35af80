"""Between one `point` dimension and a dimension for each varied parameter. Large variables stay unread."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from schelling_gpu import limits
from schelling_gpu.analysis.datasets.columns import (
    Data,
    applies,
    column_of,
    distinct_values,
    is_a_sample,
    is_product,
    is_text,
    parameters_in,
    rows_in,
    varied,
    with_options_names,
)
from schelling_gpu.declarations.fields import FIELDS, MISSING
from schelling_gpu.declarations.keys import SCENARIO, dataset_of
from schelling_gpu.errors import UserError
from schelling_gpu.space.storage import CITIES

NO_POINT = -1
EAGER_BYTES = 2**22
# Where no point lies. Grids hold there what they hold as padding, so they stay integers. Other numbers are NaN.
FILLS = {"point": NO_POINT, "finished": 0, **dict.fromkeys((*FIELDS, "partition"), MISSING)}
WHOLE_TYPE = "whole_type"  # in a variable's encoding: its type before gaps made it a float


def unstack(data: Data) -> Data:
    """Give each varied parameter a dimension of its own, in place of `point`.

    Parameters
    ----------
    data
        What `load` returned, or a part of it.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The same values. Combinations that the sweep lacks hold NaN, and −1 in the grids and in the coordinate `point`.
        A scattered design with scenarios gets the dimensions `row` and `scenario`.

    Examples
    --------
    >>> sg.unstack(data)["c_index"].dims
    ('f1', 'f2', 'replica', 'step')
    """
    if parameter_dimensions(data) or "point" not in data.dims:
        return data
    names: list[str] = varied(data)
    if rows_in(data) and (is_a_sample(data) or not is_product(data)):
        names = [*rows_in(data), *(name for name in names if name == SCENARIO)]
    return spread(data, names)


def parameter_dimensions(data: xr.Dataset | xr.DataArray) -> list[str]:
    return [name for name in (*rows_in(data), *parameters_in(data)) if name in data.dims]


def spread(data: Data, names: list[str]) -> Data:
    axes, positions = point_grid(data, names)
    own = data.drop_vars([*names, *map(dataset_of, names)], errors="ignore")
    constant = {name: one[0].variable for name, one in own.coords.items() if is_constant(one) and name != "point"}
    own = own.assign_coords(constant)
    own = gathered(own, {"point": xr.Variable(names, positions)})
    labelled = {name: like(data[dataset_of(name)], name, axes[name]) for name in names}
    return own.assign_coords(labelled | {dataset_of(name): labelled[name] for name in names})


def like(column: xr.DataArray, dimension: str, values: np.ndarray) -> xr.Variable:
    """Other values with the attributes of this column, and with the cities that it may carry."""
    return xr.Variable(dimension, values, column.attrs, carried_by(column))


def carried_by(column: xr.DataArray | xr.Variable) -> dict[str, Any]:
    return {CITIES: column.encoding[CITIES]} if CITIES in column.encoding else {}


def is_constant(coordinate: xr.DataArray) -> bool:
    return coordinate.dims == ("point",) and len(np.unique(coordinate.values)) == 1


def point_grid(
    data: xr.Dataset | xr.DataArray, names: list[str], mirrored: bool = False
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The parameters' values, and the position of the point at each combination.

    With `mirrored`, (F2, F1) stands in for a missing (F1, F2) where the two subgroups are equally large.
    """
    columns = {name: column_of(data, name) for name in names}
    for name, column in columns.items():
        if not applies(column).all():
            raise UserError(f"only some of the points have {name}", "Select points that have the same parameters.")
    axes = {name: distinct_values(column) for name, column in columns.items()}
    if (cells := math.prod(map(len, axes.values()))) > limits.POINTS:
        raise UserError(f"{', '.join(names)} have {cells:,} combinations", "Select points that vary in fewer.")
    positions, count = np.full([len(axis) for axis in axes.values()], NO_POINT), data.sizes.get("point", 1)

    def enter(columns: Mapping[str, np.ndarray], kept: np.ndarray) -> None:
        places = [place_in(axes[name], columns[name][kept]) for name in names]
        positions.flat[np.ravel_multi_index(places, positions.shape) if names else [0]] = np.flatnonzero(kept)

    if mirrored and {"f1", "f2"} <= set(names):
        fits = (
            np.isin(columns["f2"], axes["f1"]) & np.isin(columns["f1"], axes["f2"]) & (column_of(data, "alpha") == 0.5)
        )
        enter(columns | {"f1": columns["f2"], "f2": columns["f1"]}, fits)
    enter(columns, np.ones(count, bool))
    if len(np.unique(positions[positions != NO_POINT])) < count:
        raise UserError("some points have the same parameters, as rows of a design may", "Select them by point.")
    return axes, positions


def place_in(axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    order = np.argsort(axis)
    return order[np.searchsorted(axis[order], values)]


def as_points(data: Data) -> Data:
    """Undo `unstack`."""
    names: list[str] = parameter_dimensions(data)
    if not names:
        return data
    shape = {name: data.sizes[name] for name in names}
    numbers = np.arange(math.prod(shape.values())).reshape(list(shape.values()))
    if "point" in data.coords:
        numbers = data["point"].variable.set_dims(shape).values
    places = {name: xr.Variable("point", own) for name, own in zip(names, np.nonzero(numbers >= 0), strict=True)}
    columns: dict[str, Any] = {
        dataset_of(name): like(data[name], "point", data[name].values[places[name].values]) for name in names
    }
    replaced: list[str] = [*names, *columns, "point"]
    own = gathered(data.drop_vars(replaced, errors="ignore"), places)
    return with_whole_types(with_options_names(own.assign_coords(columns | {"point": numbers[numbers >= 0]})))


def gathered(data: Data, places: Mapping[str, xr.Variable]) -> Data:
    """Like `isel`, which would read everything at once, and cannot leave a place empty."""

    def gather(name: Any, variable: xr.Variable) -> xr.Variable:
        if not (own := {dimension: place for dimension, place in places.items() if dimension in variable.dims}):
            return variable
        array = Gathered(variable.to_base_variable().transpose(*own, ...), list(own.values()), FILLS.get(name))
        lazy = xr.Variable(array.dimensions, indexing.LazilyIndexedArray(array), variable.attrs, carried_by(variable))
        if whole_type := variable.dtype.name if variable.dtype.kind == "i" else variable.encoding.get(WHOLE_TYPE):
            lazy.encoding[WHOLE_TYPE] = whole_type
        return lazy

    return with_each_variable(data, gather)


def with_each_variable(data: Data, change: Callable[[Any, xr.Variable], xr.Variable]) -> Data:
    """Changed by a function of its name and itself. Coordinates and small variables are read at once."""

    def changed(name: Any, variable: xr.Variable) -> xr.Variable:
        result = change(name, variable)
        is_small = result.nbytes < EAGER_BYTES or name in data.coords
        return result.load() if is_small and result is not variable else result

    coordinates = {name: changed(name, column.variable) for name, column in data.coords.items()}
    if isinstance(data, xr.DataArray):
        result = xr.DataArray(changed(data.name, data.variable), coordinates, name=data.name, attrs=data.attrs)
    else:
        result = xr.Dataset(
            {name: changed(name, array.variable) for name, array in data.items()}, coordinates, data.attrs
        )
        result.encoding = data.encoding
    return result


def with_whole_types(data: Data) -> Data:
    """Counts and grids are integers again, once no gap and no replica that has yet to run is among the data."""
    names = data.coords if isinstance(data, xr.DataArray) else data.variables
    if "point" in names and (data["point"] == NO_POINT).any():
        return data
    if "finished" in names and not data["finished"].all():
        return data

    def restore(name: Any, variable: xr.Variable) -> xr.Variable:
        whole_type = variable.encoding.get(WHOLE_TYPE)
        if not whole_type or variable.dtype.kind != "f" or ("finished" not in names and variable.isnull().any()):
            return variable
        return xr.Variable(variable.dims, indexing.LazilyIndexedArray(Whole(variable, whole_type)), variable.attrs)

    return with_each_variable(data, restore)


class Whole(BackendArray):
    """A variable of floats as the integers that it was stored as. NaN stood for −1."""

    def __init__(self, variable: xr.Variable, dtype: str) -> None:
        self.variable, self.shape, self.dtype = variable, variable.shape, np.dtype(dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self.read)

    def read(self, key: tuple[Any, ...]) -> np.ndarray:
        return np.asarray(np.nan_to_num(self.variable[key].values, nan=MISSING), self.dtype)


class Gathered(BackendArray):
    """A variable at some places of its first dimensions."""

    def __init__(self, variable: xr.Variable, places: list[xr.Variable], fill: Any) -> None:
        self.variable, self.places, self.dtype, self.fill = variable, places, variable.dtype, fill
        self.dimensions = places[0].dims + variable.dims[len(places) :]
        self.shape = places[0].shape + variable.shape[len(places) :]
        if fill is None and (places[0] == NO_POINT).any():
            self.fill = "" if is_text(variable) else np.nan
            self.dtype = variable.dtype if is_text(variable) else np.promote_types(variable.dtype, np.float32)

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self.read)

    def read(self, key: tuple[Any, ...]) -> np.ndarray:
        own, rest = key[: self.places[0].ndim], key[self.places[0].ndim :]
        places = [place[own].values for place in self.places]
        needed = [np.unique(place.clip(0)) for place in places]
        block = self.variable[(*needed, *rest)].values
        values = np.array(block[tuple(map(np.searchsorted, needed, places))], self.dtype)
        if (is_empty := places[0] == NO_POINT).any():
            values[is_empty] = self.fill
        return values
