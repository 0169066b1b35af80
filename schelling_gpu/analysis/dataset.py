"""A result file as an xarray Dataset, and selection by parameter."""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import h5netcdf
import numpy as np
import xarray as xr
from xarray.backends import CachingFileManager, H5NetCDFStore

from schelling_gpu.errors import UserError
from schelling_gpu.spec.numbers import parse_numbers, shown, simple_fraction
from schelling_gpu.spec.options import (
    ALIASES,
    BOUNDS,
    DISTRIBUTION_OPTIONS,
    MODEL_OPTIONS,
    choose,
    parse_values,
    spell_value,
)
from schelling_gpu.store.layout import PARAMETER_NAMES
from schelling_gpu.store.reading import locate, open_located, reading, step_index

Data = TypeVar("Data", xr.Dataset, xr.DataArray)
COORDINATES = {name: PARAMETER_NAMES.get(name, name) for name in MODEL_OPTIONS}  # by option


def load(path: str | PathLike[str], **parameters: Any) -> xr.Dataset:
    """Open a sweep's file. Values are read only when used. `parameters` are passed to `select`.

    An unfinished or running sweep gives what it has saved so far, with NaN for the rest and a warning.
    """
    path = Path(path).expanduser()
    source = locate(path)
    with reading(path):
        with open_located(source) as file:
            finished = file["finished"][:]
        # Given a path, xarray would share an open file that --extend or --overwrite may have replaced since.
        own_handle = CachingFileManager(
            h5netcdf.File,
            source.resolve() if isinstance(source, Path) else source,
            mode="r",
            kwargs={"decode_vlen_strings": True},
        )
        data = xr.open_dataset(H5NetCDFStore(own_handle, mode="r"), cache=False, decode_timedelta=False)
        data.encoding["source"] = str(path)
        coordinates = [*COORDINATES.values(), "thresholds"]
        for name in coordinates:
            data.variables[name].load()
    if not finished.all():
        kind = f"shard {data.attrs['shard']}" if "shard" in data.attrs else "an unfinished sweep"
        warnings.warn(
            f"{path} is {kind}: {finished.sum():,} of {finished.size:,} replicas are there. The others are NaN.",
            stacklevel=2,
        )
    chosen = select(data.set_coords(coordinates), **parameters)
    chosen.set_close(data.close)
    return chosen


def select(data: Data, **parameters: Any) -> Data:
    """The points with these parameter values: `select(data, f1="3/24", f2="18/24:1:1/24")`.

    Values are written as for a sweep and matched as exact fractions. `point` is a point's number.
    If single values leave a single point, the `point` dimension is dropped.
    """
    if not parameters:
        return data
    if "point" not in data.dims:
        data = data.expand_dims("point")
    kept, all_single = np.ones(data.sizes["point"], bool), True
    for key, value in parameters.items():
        name = parameter_name(key)
        column, wanted = column_of(data, name), wanted_values(name, value)
        for one in wanted:
            if one not in column[kept]:
                raise UserError(f"no point has {name} = {spell_stored(name, one)}. {offer(name, column[kept])}")
        kept &= np.isin(column, wanted)
        all_single &= len(wanted) == 1 and not isinstance(value, list | tuple)
    points = np.flatnonzero(kept)
    return data.isel(point=points[0] if all_single and len(points) == 1 else points)


def parameter_name(key: str) -> str:
    return choose(key, ("point", *MODEL_OPTIONS), "parameter", ALIASES | {"point": "point"})


def column_of(data: xr.Dataset | xr.DataArray, name: str) -> np.ndarray:
    """A parameter at each point of the data, by its option's name."""
    return np.broadcast_to(data[COORDINATES.get(name, name)].values, data.sizes.get("point", 1))


def wanted_values(name: str, value: Any) -> list[Any]:
    if name == "initial":
        return [str(item).strip().lower() for item in (value.split(",") if isinstance(value, str) else value)]
    if name in DISTRIBUTION_OPTIONS:
        return [spell_value(name, one) for one in parse_values(name, value)]
    return [float(number) for number in (parse_values(name, value) if name in BOUNDS else parse_numbers(value))]


def spell_stored(name: str, value: Any) -> str:
    """A value from a file, as users write it."""
    return str(value) if isinstance(value, str) else spell_value(name, simple_fraction(float(value)))


def distinct_values(column: np.ndarray) -> np.ndarray:
    """Rising, without those of points to which the parameter does not apply."""
    return np.unique(column[applies(column)])


def applies(column: np.ndarray) -> np.ndarray:
    return column != "" if column.dtype.kind in "OUT" else ~np.isnan(column)


def offer(name: str, column: np.ndarray) -> str:
    values = distinct_values(column)
    if not len(values):
        return f"Leave it out: these points have no {name}."
    listed = ", ".join(spell_stored(name, value) for value in values[:30])
    return f"Choose from {listed}{', ...' * (len(values) > 30)}."


def parse_where(conditions: list[str] | None) -> dict[str, str]:
    """From the command line's NAME=VALUE, by the parameters' proper names. Values of one name add up."""
    wanted: dict[str, str] = {}
    for condition in conditions or ():
        key, equals, value = condition.partition("=")
        if not equals:
            raise UserError(f"--where {shown(condition)} has no value. Write it like --where f1=3/24.")
        name = parameter_name(key)
        wanted[name] = f"{wanted[name]}, {value}" if name in wanted else value
    return wanted


def at_step(data: Data, step: int | None, dimension: str = "step") -> Data:
    """The last step by default."""
    return data.isel({dimension: step_index(data[dimension].values, step)}) if dimension in data.dims else data
