"""A result file as an xarray Dataset, and selection by parameter."""

import warnings
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import h5netcdf
import numpy as np
import xarray as xr
from xarray.backends import CachingFileManager, H5NetCDFStore

from schelling_gpu.errors import UserError
from schelling_gpu.model.space import Shape, size_of
from schelling_gpu.options import ALIASES, DATASETS, MODEL_OPTIONS, NUMBERS, Form
from schelling_gpu.spec.numbers import is_long, parse_numbers, shown, simple_fraction
from schelling_gpu.spec.options import choose, label_values, parse_values, spell_value
from schelling_gpu.store.layout import SIDES
from schelling_gpu.store.reading import opened, reading, step_index
from schelling_gpu.store.views import locate, open_located

Data = TypeVar("Data", xr.Dataset, xr.DataArray)


def load(path: str | PathLike[str], **parameters: Any) -> xr.Dataset:
    """Open a sweep's file. Values are read only when used. `parameters` are passed to `select`.

    An unfinished or running sweep gives what it has saved so far, with NaN for the rest and a warning.
    """
    path = Path(path).expanduser()
    source = locate(path)
    with reading(path):
        with open_located(source, whole=False) as file:
            finished = file["finished"][...] if "finished" in file else np.ones(0)
        # Given a path, xarray would share an open file that --extend or --overwrite may have replaced since.
        own_handle = CachingFileManager(
            opened,
            h5netcdf.File,
            source.resolve() if isinstance(source, Path) else source,
            mode="r",
            kwargs={"decode_vlen_strings": True},
        )
        data = xr.open_dataset(H5NetCDFStore(own_handle, mode="r"), cache=False, decode_timedelta=False)
        data.encoding["source"] = str(path)
        close, data = data.close, with_later_additions(data)
        coordinates = [name for name in (*DATASETS.values(), *SIDES, "thresholds") if name in data.variables]
        for name in coordinates:
            data.variables[name].load()
    if not finished.all() and "replay_of" not in data.attrs:
        kind = f"shard {data.attrs['shard']}" if "shard" in data.attrs else "an unfinished sweep"
        warnings.warn(
            f"{path} is {kind}: {finished.sum():,} of {finished.size:,} replicas are there. The others are NaN.",
            stacklevel=2,
        )
    chosen = select(data.set_coords(coordinates), **parameters)
    chosen.set_close(close)
    return chosen


def with_later_additions(data: xr.Dataset) -> xr.Dataset:
    """Format 1 knows only the paper's rule on a square, and lacks the like share."""
    if "edges" in data.variables or "size" not in data.variables:
        return data
    size, added = data["size"].variable, {}
    for name, option in MODEL_OPTIONS.items():
        if DATASETS[name] not in data.variables:
            added[name] = (
                size.dims,
                np.full(size.shape, float(option.default) if name in NUMBERS else option.default or ""),
            )
    if "moran_color" in data:
        added["like_share"] = data["moran_color"].dims, np.broadcast_to(np.nan, data["moran_color"].shape)
    return data.assign({**added, **dict.fromkeys(SIDES, size)})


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
        column = column_of(data, name)
        wanted = [unrounded(name, one, column[kept]) for one in wanted_values(name, value, is_text(column))]
        for one in wanted:
            if one not in column[kept].tolist():
                raise UserError(f"no point has {name} = {spell_stored(name, one)}", f"{offer(name, column[kept])}")
        kept &= np.isin(column, wanted)
        all_single &= len(wanted) == 1 and not isinstance(value, list | tuple)
    points = np.flatnonzero(kept)
    return without_padding(data.isel(point=points[0] if all_single and len(points) == 1 else points))


def without_padding(data: Data) -> Data:
    """As far as the points have any in common."""
    sides = {axis: side for axis, side in zip("yx", SIDES, strict=True) if axis in data.dims and side in data.coords}
    return data.isel({axis: slice(int(data[side].max())) for axis, side in sides.items()})


def parameter_name(key: str) -> str:
    return choose(key, ("point", *MODEL_OPTIONS), "parameter", ALIASES)


def column_of(data: xr.Dataset | xr.DataArray, name: str) -> np.ndarray:
    """A parameter at each point of the data, by its option's name. It is text unless all its values are numbers."""
    count = data.sizes.get("point", 1)
    column = np.broadcast_to(data[DATASETS.get(name, name)].values, count)
    if name == "size" and np.isnan(column).any():
        sides = (np.broadcast_to(data[side].values, count).tolist() for side in SIDES)
        return np.array([str(size_of(*shape)) for shape in zip(*sides, strict=True)])
    if name in NUMBERS and NUMBERS[name].highest_word and column.max() == NUMBERS[name].high:
        return np.array([spell_value(name, int(value)) for value in column])
    return column


def is_text(column: np.ndarray) -> bool:
    return column.dtype.kind in "OUT"


def wanted_values(name: str, value: Any, as_text: bool) -> list[Any]:
    if name == "point":
        return [float(number) for number in parse_numbers(value)]
    if MODEL_OPTIONS[name].kind in (Form.START, Form.MASK, Form.UTILITY):
        return [str(item).strip().lower() for item in (value.split(",") if isinstance(value, str) else value)]
    values = parse_values(name, value)
    return [spell_value(name, one) if as_text or isinstance(one, Shape) else float(one) for one in values]


def unrounded(name: str, wanted: Any, column: np.ndarray) -> Any:
    """A long stored number is printed rounded, so it can be asked for by any three or more of its digits."""
    if isinstance(wanted, str) or wanted in column:
        return wanted
    digits = max(3, len(Decimal(repr(wanted)).normalize().as_tuple().digits))
    near = distinct_values(column[np.isclose(column, wanted, rtol=0.01, atol=0)]).tolist()
    matches = [one for one in near if float(f"{one:.{digits}g}") == wanted and is_long(simple_fraction(one))]
    if len(matches) > 1:
        raise UserError(f"several values of {name} round to {wanted:g}", f"Choose from {str(matches[:30])[1:-1]}.")
    return matches[0] if matches else wanted


def spell_stored(name: str, value: Any) -> str:
    """A value from a file, as users write it."""
    return str(value) if isinstance(value, str) else label_values(name, [simple_fraction(float(value))])


def distinct_values(column: np.ndarray) -> np.ndarray:
    """Without those of points to which the parameter does not apply. Numbers rise, and words keep their order."""
    values, first = np.unique(column[applies(column)], return_index=True)
    return values[np.argsort(first)] if is_text(column) else values


def applies(column: np.ndarray) -> np.ndarray:
    return column != "" if is_text(column) else ~np.isnan(column)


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
            raise UserError(f"--where {shown(condition)} has no value", "Write it like --where f1=3/24.")
        name = parameter_name(key)
        wanted[name] = f"{wanted[name]}, {value}" if name in wanted else value
    return wanted


def at_step(data: Data, step: int | None, dimension: str = "step") -> Data:
    """The last step by default."""
    return data.isel({dimension: step_index(data[dimension].values, step)}) if dimension in data.dims else data
