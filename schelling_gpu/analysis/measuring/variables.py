"""A Dataset's variables by name: recorded ones, the user's own, and measures of its snapshots."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from schelling_gpu.analysis.datasets.columns import group_names
from schelling_gpu.analysis.datasets.selection import at_step
from schelling_gpu.analysis.datasets.stacking import as_points
from schelling_gpu.declarations.measures import (
    ALONG,
    INDICES,
    OF_CLUSTERS,
    ON_SNAPSHOTS,
    OVER_AREAS,
    QUANTITIES,
    QUANTITY_ALIASES,
    further_dimensions,
    part_name,
    places_of_parts,
    split_part,
)
from schelling_gpu.declarations.own_variables import RECORD, listed_keys, name_of
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.areas import parse_merge, parse_scales, spell_scale
from schelling_gpu.measures.survey import USUAL_SCALES
from schelling_gpu.progress import Reporter
from schelling_gpu.text import choose

Names = str | Sequence[str]
DIMENSIONS = {"point", "replica", "step", "snapshot_step"}
DEPENDENTS = {  # the measures on which each setting bears
    "join": OF_CLUSTERS,
    "tract": OVER_AREAS,
    "merge": OVER_AREAS,
    "target": OVER_AREAS,
    "scales": ("spatial_theil",),
    "bounds": ("mixed_share", "segregated_share"),
}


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


def own_parts(data: xr.Dataset) -> dict[str, dict[str, tuple[int, ...]]]:
    """Return the places in each array of the user's, by their names in tables and plots, like shares_0."""
    parts = {}
    for name in map(str, data):
        further = [dimension for dimension in data[name].dims if str(dimension).startswith(f"{name}_dim_")]
        if further:
            places = np.ndindex(*(data.sizes[dimension] for dimension in further))
            parts[name] = {"_".join(map(str, [name, *place])): place for place in places}
    return parts


def own_records(data: xr.Dataset) -> list[str]:
    """Return the names of what an update has recorded."""
    return [name for name in map(name_of, listed_keys(data.attrs, RECORD)) if name in data]


def without_grids(data: xr.Dataset) -> xr.Dataset:
    """Nor with anything else that only tells a replica's state."""
    state = set(map(name_of, listed_keys(data.attrs))) - set(own_records(data))
    return data.drop_dims(["y", "x", "home", "slot"], errors="ignore").drop_vars(state, errors="ignore")


def default_variables(data: xr.Dataset) -> list[str]:
    """The indices, or else whatever the data hold."""
    if not (names := [name for name in INDICES if name in data] or scalar_variables(data)):
        raise UserError("the data hold no variable with one number per replica", "Give what `load` returned.")
    return names


def variable_names(data: xr.Dataset, names: Names, settings: Mapping[str, Any] | None = None) -> list[str]:
    """Each item may list several, parted by commas. A quantity by group or scale stands for the variable of each."""
    known = scalar_variables(data)
    known += [name for name in ON_SNAPSHOTS if "color" in data and name not in data.variables]
    parts = {
        name: [part_name(name, part) for part in parts_of(data, name, settings or {})]
        for name in ALONG
        if name in (*data, *known)
    }
    parts = {name: variables for name, variables in parts.items() if variables}
    parts |= {name: list(places) for name, places in own_parts(data).items()}
    known += [name for quantity, variables in parts.items() for name in (quantity, *variables)]
    found = []
    for item in [names] if isinstance(names, str) else names:
        for name in [item] if item in data else [part.strip() for part in item.split(",")]:
            if name in data.data_vars and name not in known:
                extra = ", ".join(map(str, set(data[name].dims) - DIMENSIONS))
                raise UserError(f"{name} has a value for each {extra}", "Select one, or sum over them.")
            quantity, part = split_part(name)
            if ALONG.get(quantity) == "scale" and part and name not in known:  # its name may give any scale
                name = part_name(quantity, parse_scales([part], in_meters(data))[0])
                known += [name] if quantity in known and quantity not in data else []
            needs_snapshots = quantity in ON_SNAPSHOTS and quantity not in data.variables and name not in known
            if needs_snapshots and "color" not in data:
                cause = f"{quantity} is worked out from snapshots, and these data have none"
                raise UserError(cause, "Call `measure` first, and take the effect or the average of that.")
            name = name if name in known else choose(name, known, "index", QUANTITY_ALIASES)
            found += parts.get(name, [name])
    return list(dict.fromkeys(found))


def in_meters(data: xr.Dataset) -> bool:
    """Whether its scales are, and not in cells."""
    return "city" in data.coords and any(np.ravel(data["city"].values))


def title_of(name: str, is_in_meters: bool = True, is_short: bool = False, plain: Callable[[str], str] = str) -> str:
    """Of a variable that is a quantity, or a part of one."""
    quantity, part = split_part(name)
    title = QUANTITIES[quantity].symbol if is_short else QUANTITIES[quantity].title
    if not part:
        return title.rstrip(",")
    if ALONG[quantity] == "group":
        return f"{title} of {plain(part)}"
    if ALONG[quantity] == "pair":
        between = " to " if quantity == "exposure" else " and "
        return f"{title} of {plain(part.replace('_', between) if part.count('_') == 1 else part)}"
    return f"{title} within {spell_scale(float(part), is_in_meters)}"


def parts_of(data: xr.Dataset, quantity: str, settings: Mapping[str, Any]) -> list[Any]:
    """Its groups, pairs or scales. None if one has been selected."""
    dimensions = further_dimensions(quantity)
    if quantity in data:
        has_parts = set(dimensions) <= set(data[quantity].dims)
        return list(places_in(data[quantity])) if has_parts else []
    if "group" in dimensions:
        names = list(dict.fromkeys(parse_merge(settings.get("merge"), group_names(data))))
        return list(places_of_parts(quantity, names))
    if settings.get("scales") is None:
        return list(USUAL_SCALES) if in_meters(data) else []
    return list(parse_scales(settings["scales"], in_meters(data)))


def check_are_used(settings: Mapping[str, Any], names: Sequence[str]) -> None:
    """Warn of a setting of the measures that none of these variables depends on."""
    quantities = {split_part(name)[0] for name in names}
    for setting, dependents in DEPENDENTS.items():
        if settings.get(setting) is not None and quantities.isdisjoint(dependents):
            warnings.warn(f"{setting} is left out, since none of the chosen measures depends on it.", stacklevel=2)


def with_measures(
    data: xr.Dataset, names: Sequence[str], settings: Mapping[str, Any] | None = None, reporter: Reporter | None = None
) -> xr.Dataset:
    """With those of the named variables that are a part of one, or have to be worked out from the snapshots."""
    if any(name not in data for name in names):
        data = with_own_parts(data, names)
    lacking = {name: split_part(name) for name in names if name not in data}
    measured = data
    if unknown := [(quantity, part) for quantity, part in lacking.values() if quantity not in data]:
        from schelling_gpu.analysis.measuring.measure import measure  # loads numba

        scales = [f"{part}m" if in_meters(data) else part for name, part in unknown if part and ALONG[name] == "scale"]
        given = {**(settings or {}), "scales": scales or None}
        measured = measure(data, indices=[name for name, _ in unknown], **given, quiet=not reporter or reporter.quiet)
    added = {}
    for name, (quantity, part) in lacking.items():
        whole = (data if quantity in data else measured)[quantity]
        added[name] = part_of(whole, name) if part else whole.variable
    return data.assign(added) if added else data


def with_own_parts(data: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    added = {}
    for whole, places in own_parts(data).items():
        further = [dimension for dimension in data[whole].dims if str(dimension).startswith(f"{whole}_dim_")]
        for name in places.keys() & set(names) - set(data):
            added[name] = data[whole].variable.isel(dict(zip(further, places[name], strict=True)))
    return data.assign(added) if added else data


def places_in(whole: xr.DataArray) -> dict[Any, tuple[int, ...]]:
    quantity = str(whole.name)
    first, *others = (whole[dimension].values.tolist() for dimension in further_dimensions(quantity))
    if others and others != [first]:
        raise UserError(f"{quantity} has other groups along its two dimensions", "Select one pair, or keep all.")
    return places_of_parts(quantity, first)


def part_of(whole: xr.DataArray, name: str) -> xr.Variable:
    quantity = str(whole.name)
    place = {part_name(quantity, part): own for part, own in places_in(whole).items()}[name]
    dimensions = further_dimensions(quantity)
    variable = whole.isel(dict(zip(dimensions, place, strict=True))).variable.copy(deep=False)
    shape = [whole.sizes[dimension] for dimension in dimensions]
    if np.size(rounded := variable.attrs.pop("rounded", ())) == np.prod(shape):
        variable.attrs["rounded"] = np.reshape(rounded, shape)[place]
    return variable


def variables_at(
    data: xr.Dataset, names: Sequence[str], step: int | None, settings: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """The data at a step, the last by default, with these variables in it. Only that snapshot is measured."""
    data = with_own_parts(data, names)
    quantities = [name if name in data else split_part(name)[0] for name in names]
    held = {dimension for name in quantities for dimension in (data[name].dims if name in data else ["snapshot_step"])}
    for dimension in ("step", "snapshot_step"):
        data = at_step(data, step if dimension in held else None, dimension)
    return with_measures(data, names, settings)
