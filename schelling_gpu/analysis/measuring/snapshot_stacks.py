"""A Dataset's snapshots in stacks that share their settings, read a few at a time."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from schelling_gpu.analysis.datasets.carried import (
    cell_dimensions,
    city_of,
    observed_grids,
    setting_columns,
    settings_at,
    with_scenario_changes,
)
from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.declarations.keys import changes_among
from schelling_gpu.errors import UserError
from schelling_gpu.measures.settings import Settings
from schelling_gpu.numbers import simple_fraction
from schelling_gpu.store.layout import SIDES

if TYPE_CHECKING:
    import xarray as xr

DIMENSIONS = ("point", "replica", "snapshot_step")
CELLS_AT_ONCE = 2**21  # read from the file
CELLS_PER_STACK = 2**18


@dataclass(frozen=True)
class Stack:
    """Finished snapshots of one point, without padding."""

    places: tuple[Any, ...]  # their positions along DIMENSIONS
    color: np.ndarray
    classes: np.ndarray
    thresholds: list[Fraction]
    settings: Settings


def snapshot_shape(data: "xr.Dataset") -> list[int]:
    """The lengths of DIMENSIONS, with 1 for those that a selection has dropped."""
    if not {"color", "tolerance_class"} <= set(data.variables):
        raise UserError("the data have no snapshots", "Give what `load` or `select` returned.")
    return [data.sizes.get(name, 1) for name in DIMENSIONS]


def pattern_shape(data: "xr.Dataset") -> list[int]:
    """With any padding."""
    return [data.sizes[name] for name in cell_dimensions(data)]


def values_of(data: "xr.Dataset", name: str, dimensions: tuple[str, ...], **ranges: slice) -> np.ndarray:
    """A part of a variable, with exactly these dimensions."""
    variable = data[name].variable.isel(ranges, missing_dims="ignore").load()
    lengths = {dimension: 1 if dimension in ranges else data.sizes.get(dimension, 1) for dimension in dimensions}
    return variable.set_dims(lengths | dict(variable.sizes)).values


def have_run(data: "xr.Dataset") -> np.ndarray:
    """By point and replica. A live model's data do not say so."""
    if "finished" not in data.variables:
        return np.ones(snapshot_shape(data)[:2], bool)
    return values_of(data, "finished", DIMENSIONS[:2]) == 1


def blocks_to_read(data: "xr.Dataset") -> Iterator[dict[str, slice]]:
    shape, snapshots = snapshot_shape(data), max(1, CELLS_AT_ONCE // math.prod(pattern_shape(data)))
    steps = min(shape[2], snapshots)
    replicas = min(shape[1], snapshots // steps)
    strides = max(1, snapshots // steps // replicas), replicas, steps
    along_each = [
        [slice(start, start + stride) for start in range(0, length, stride)]
        for length, stride in zip(shape, strides, strict=True)
    ]
    for ranges in product(*along_each):
        yield dict(zip(DIMENSIONS, ranges, strict=True))


def stacks_of(data: "xr.Dataset", given: Mapping[str, Any]) -> Iterator[Stack]:
    """The settings that are `given` take the place of each point's."""
    data = with_scenario_changes(data)
    columns = {name: values_of(data, name, ("point",)) for name in setting_columns(data.coords)}
    cities, masks, heights, widths = (values_of(data, name, ("point",)) for name in ("city", "mask", *SIDES))
    observed = observed_grids(data)
    all_thresholds, finished = values_of(data, "thresholds", ("point", "class")), have_run(data)
    change_steps = sorted({key.step or 0 for key in changes_among(columns)})
    all_steps, dimensions = values_of(data, "snapshot_step", DIMENSIONS[2:]), (*DIMENSIONS, *cell_dimensions(data))
    for ranges in blocks_to_read(data):
        colors, classes = (values_of(data, name, dimensions, **ranges) for name in ("color", "tolerance_class"))
        first_point, first_replica, first_step = (part.start for part in ranges.values())
        steps = all_steps[ranges["snapshot_step"]]
        phases = np.searchsorted(change_steps, steps)
        for (row, point), phase in product(enumerate(range(first_point, first_point + len(colors))), set(phases)):
            brought = settings_at(steps[phases == phase][0], {name: column[point] for name, column in columns.items()})
            brought |= {"city": city_of(data, cities[point]), "observed": observed.get(masks[point])}
            settings = Settings.over((int(heights[point]), int(widths[point])), brought, given)
            thresholds = [simple_fraction(value) for value in all_thresholds[point].tolist() if not np.isnan(value)]
            places = np.argwhere(finished[point, ranges["replica"], None] & (phases == phase))
            stride = max(1, CELLS_PER_STACK // settings.space.cells)
            for start in range(0, len(places), stride):
                replicas, snapshots = places[start : start + stride].T
                cells = (row, replicas, snapshots, *map(slice, settings.space.shape))
                color = colors[cells].astype(np.int8)
                agents_classes = np.where(color > VACANT, classes[cells], 0).astype(np.uint8)
                where = point, first_replica + replicas, first_step + snapshots
                yield Stack(where, color, agents_classes, thresholds, settings)
