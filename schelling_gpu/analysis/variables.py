"""A Dataset's variables by name: the recorded ones, the user's own, and measures of its snapshots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from schelling_gpu.analysis.selection import at_step
from schelling_gpu.analysis.stacking import as_points
from schelling_gpu.errors import UserError
from schelling_gpu.quantities import INDICES, ON_SNAPSHOTS, QUANTITY_ALIASES
from schelling_gpu.runner.progress import Reporter
from schelling_gpu.spec.options import choose

Names = str | Sequence[str]
DIMENSIONS = {"point", "replica", "step", "snapshot_step"}


def as_dataset(data: Any) -> xr.Dataset:
    """By point, from a Dataset, a DataArray or a live model."""
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "value")
    elif hasattr(data, "to_dataset"):
        data = data.to_dataset()
    if not isinstance(data, xr.Dataset):
        raise UserError(f"a {type(data).__name__} is no sweep", "Give what `load` returned, or a part of it.")
    return as_points(data)


def by_replica(variable: xr.DataArray, along: str, *further: str) -> np.ndarray:
    """Its values as floats: by position along that dimension, then by replica, then by any further dimensions."""
    dimensions = (along, "replica", *further)
    variable = variable.squeeze([name for name in variable.dims if name not in dimensions])
    return variable.variable.load().set_dims(dimensions).values.astype(float)


def scalar_variables(data: xr.Dataset) -> list[str]:
    """Those with one number for a replica at a time, which can be drawn and compared."""
    return [str(name) for name in data if set(data[name].dims) <= DIMENSIONS]


def default_variables(data: xr.Dataset) -> list[str]:
    """The indices, or else whatever the data hold."""
    if not (names := [name for name in INDICES if name in data] or scalar_variables(data)):
        raise UserError("the data hold no variable with one number per replica", "Give what `load` returned.")
    return names


def variable_names(data: xr.Dataset, names: Names) -> list[str]:
    """Each item may list several, parted by commas."""
    known = scalar_variables(data)
    known += [name for name in ON_SNAPSHOTS if "color" in data and name not in known]
    found = []
    for item in [names] if isinstance(names, str) else names:
        for name in [item] if item in data else [part.strip() for part in item.split(",")]:
            if name in data.data_vars and name not in known:
                extra = ", ".join(map(str, set(data[name].dims) - DIMENSIONS))
                raise UserError(f"{name} has a value for each {extra}", "Select one, or sum over them.")
            found.append(name if name in known else choose(name, known, "index", QUANTITY_ALIASES))
    return list(dict.fromkeys(found))


def with_measures(
    data: xr.Dataset, names: Sequence[str], tract: Any = None, reporter: Reporter | None = None
) -> xr.Dataset:
    """With those of the named variables that have to be worked out from the snapshots."""
    if not (lacking := [name for name in names if name not in data]):
        return data
    from schelling_gpu.analysis.measuring import measure  # loads numba

    measured = measure(data, tract=tract, quiet=not reporter or reporter.quiet)
    return data.assign({name: measured[name].variable for name in lacking})


def variables_at(data: xr.Dataset, names: Sequence[str], step: int | None) -> xr.Dataset:
    """The data at a step, the last by default, with these variables in it. Only that snapshot is measured."""
    held = {dimension for name in names for dimension in (data[name].dims if name in data else ["snapshot_step"])}
    for dimension in ("step", "snapshot_step"):
        data = at_step(data, step if dimension in held else None, dimension)
    return with_measures(data, names)
