"""A Dataset's variables by name: recorded ones, the user's own, measures of its snapshots, and what was observed."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from schelling_gpu.analysis.columns import column_of, distinct_values, group_names
from schelling_gpu.analysis.selection import at_step
from schelling_gpu.analysis.settings import city_of, plan_of
from schelling_gpu.analysis.stacking import as_points
from schelling_gpu.declarations.measures import (
    BY_GROUP,
    INDICES,
    OF_CLUSTERS,
    ON_SNAPSHOTS,
    OVER_AREAS,
    QUANTITY_ALIASES,
    split_group,
)
from schelling_gpu.errors import UserError
from schelling_gpu.progress import Reporter
from schelling_gpu.text import choose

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
    """Each item may list several, parted by commas. A quantity by group stands for the variable of each group."""
    known = scalar_variables(data)
    known += [name for name in ON_SNAPSHOTS if "color" in data and name not in data]
    by_group = {
        name: [f"{name}_{group}" for group in groups_of(data, name)] for name in BY_GROUP if name in (*data, *known)
    }
    by_group = {name: variables for name, variables in by_group.items() if variables}
    known += [name for quantity, variables in by_group.items() for name in (quantity, *variables)]
    found = []
    for item in [names] if isinstance(names, str) else names:
        for name in [item] if item in data else [part.strip() for part in item.split(",")]:
            if name in data.data_vars and name not in known:
                extra = ", ".join(map(str, set(data[name].dims) - DIMENSIONS))
                raise UserError(f"{name} has a value for each {extra}", "Select one, or sum over them.")
            name = name if name in known else choose(name, known, "index", QUANTITY_ALIASES)
            found += by_group.get(name, [name])
    return list(dict.fromkeys(found))


def groups_of(data: xr.Dataset, quantity: str) -> list[str]:
    """None if one has been selected."""
    if quantity not in data:
        return group_names(data)
    return [str(name) for name in data["group"].values] if "group" in data[quantity].dims else []


def check_are_used(settings: Mapping[str, Any], names: Sequence[str]) -> None:
    """Warn of a setting of the measures that none of these variables depends on."""
    quantities = {split_group(name)[0] for name in names}
    for setting, dependents in {"join": OF_CLUSTERS, "tract": OVER_AREAS}.items():
        if settings.get(setting) is not None and quantities.isdisjoint(dependents):
            warnings.warn(f"{setting} is left out, since none of the chosen measures depends on it.", stacklevel=2)


def with_measures(
    data: xr.Dataset, names: Sequence[str], settings: Mapping[str, Any] | None = None, reporter: Reporter | None = None
) -> xr.Dataset:
    """With those of the named variables that are of one group, or have to be worked out from the snapshots."""
    lacking = {name: split_group(name) for name in names if name not in data}
    measured = data
    if unknown := [quantity for quantity, _ in lacking.values() if quantity not in data]:
        from schelling_gpu.analysis.measuring import measure  # loads numba

        measured = measure(data, indices=unknown, **(settings or {}), quiet=not reporter or reporter.quiet)
    added = {}
    for name, (quantity, group) in lacking.items():
        variable = (data if quantity in data else measured)[quantity]
        added[name] = (variable.sel(group=group) if group else variable).variable
    return data.assign(added) if added else data


def variables_at(
    data: xr.Dataset, names: Sequence[str], step: int | None, settings: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """The data at a step, the last by default, with these variables in it. Only that snapshot is measured."""
    quantities = [name if name in data else split_group(name)[0] for name in names]
    held = {dimension for name in quantities for dimension in (data[name].dims if name in data else ["snapshot_step"])}
    for dimension in ("step", "snapshot_step"):
        data = at_step(data, step if dimension in held else None, dimension)
    return with_measures(data, names, settings)


def observed_pattern(points: xr.Dataset) -> np.ndarray:
    """Its colors, in the shape of the points' snapshots. It has their groups."""
    if any(len(distinct_values(column_of(points, name))) > 1 for name in ("city", "mask")):
        raise UserError("these points run in several cities", "Select one.")
    names, city = group_names(points), city_of(points)
    color = city.color if city else agents_of_mask(points)
    if color is None:
        raise UserError(
            "these data have no observed population", "Run the sweep with a --city that was made from areas, or a grid."
        )
    if city and list(city.groups) != names:
        raise UserError(f"the observed groups are {', '.join(city.groups)}, and the points have others", "Select such.")
    if color.max() > len(names):
        raise UserError(f"{color.max()} groups were observed, and the points have {len(names)}", "Select others.")
    return color


def agents_of_mask(points: xr.Dataset) -> np.ndarray | None:
    label = column_of(points, "mask")[0]
    with suppress(KeyError):  # data without a spec
        for mask in plan_of(points).points.values["mask"]:
            if str(mask) == label and mask.agents:
                return mask.color
    return None
