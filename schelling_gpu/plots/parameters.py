"""Which parameters vary among some points, and how to name a point."""

import math

import numpy as np
import xarray as xr

from schelling_gpu.analysis.dataset import applies, column_of, distinct_values, spell_stored
from schelling_gpu.errors import UserError
from schelling_gpu.options import MODEL_OPTIONS, THRESHOLD_OPTIONS
from schelling_gpu.plots.style import symbol
from schelling_gpu.spec.points import FROM_GRID

NAMING_OPTIONS = (*THRESHOLD_OPTIONS, "bb_a", "bb_b")


def varied(data: xr.Dataset) -> list[str]:
    """Without those that only follow from another."""
    following = []
    if (column_of(data, "boundary_reach") == 2 * column_of(data, "metric_radius")).all():
        following.append("boundary_reach")
    if any(start.startswith("grid") for start in distinct_values(column_of(data, "initial"))):
        following += FROM_GRID
    return [name for name in MODEL_OPTIONS if name not in following and len(np.unique(column_of(data, name))) > 1]


def is_product(data: xr.Dataset) -> bool:
    """Whether the points fill at least half of a grid of the varied parameters, as a triangle does."""
    columns = [column_of(data, name) for name in varied(data)]
    cells = math.prod(len(distinct_values(column)) for column in columns)
    return all(applies(column).all() for column in columns) and (len(columns) < 2 or 2 * len(columns[0]) > cells)


def point_label(data: xr.Dataset, names: list[str], index: int = 0) -> str:
    columns = {name: column_of(data, name) for name in names}
    texts = {name: spell_stored(name, column[index]) for name, column in columns.items() if applies(column)[index]}
    return ", ".join(f"{symbol(name)} = {text[:30].replace('$', '')}" for name, text in texts.items())


def title(data: xr.Dataset, also: tuple[str, ...] = ()) -> str:
    """The thresholds that all the points share, and the parameters in `also`."""
    changing = varied(data)
    return point_label(data, [n for n in MODEL_OPTIONS if n in (*NAMING_OPTIONS, *also) and n not in changing])


def single_point(data: xr.Dataset) -> xr.Dataset:
    if data.sizes.get("point", 1) > 1:
        raise UserError(
            f"this picture shows one point, and these are {data.sizes['point']}",
            f"Select a value of {' and '.join(varied(data))}.",
        )
    return data.squeeze("point") if "point" in data.dims else data


def stop_steps(data: xr.Dataset) -> np.ndarray:
    """Of the replicas that met the stop condition. Their later records and snapshots only repeat that state."""
    steps = np.ravel(data["stop_step"]) if "stop_step" in data else np.zeros(0)
    return steps[steps >= 0]


def stopped_note(data: xr.Dataset, before: int) -> str:
    """Empty if no replica stopped before that step."""
    steps = stop_steps(data)
    if not len(early := steps[steps < before].astype(int)):
        return ""
    when = f"{early.min():,}" + f" to {early.max():,}" * int(early.max() > early.min())
    return f"{len(early):,} of {int(data['finished'].sum()):,} replicas stopped at t = {when}"


def snapshot_time(snapshot: xr.Dataset) -> str:
    step, stops = int(snapshot["snapshot_step"]), stop_steps(snapshot)
    return f"stopped at t = {int(stops[0]):,}" if len(stops) and stops[0] <= step else f"t = {step:,}"
