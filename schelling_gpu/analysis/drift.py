"""Whether a run has settled.

Each replica's late records get a straight line against the logarithm of the step. A point *drifts* when the mean
rise of those lines is large enough to matter, and too large for chance by Student's t over the replicas.
"""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtrit

from schelling_gpu.analysis.statistics import mean_and_error
from schelling_gpu.quantities import INDICES
from schelling_gpu.store.layout import MISSING

if TYPE_CHECKING:
    import xarray as xr

LATE = 4  # the late part begins at the last step divided by this
MATTERS = 0.03  # on a scale from 0 to 1, and else as a share of the value
CONFIDENCE = 0.975  # one-sided
ENOUGH_REPLICAS = 5
MOST_RECORDS = 32
REPLICAS_AT_ONCE = 100_000


def drifting(data: Any, indices: str | Sequence[str] | None = None) -> "xr.Dataset":
    """For each point and index: whether the last three quarters of the run still move, beyond noise and by over 0.03.

    `indices` may name other variables too. Replicas that have stalled or stopped count as settled.
    """
    import xarray as xr

    from schelling_gpu.analysis.selection import time_dimension
    from schelling_gpu.analysis.stacking import parameter_dimensions, spread
    from schelling_gpu.analysis.variables import (
        as_dataset,
        by_replica,
        default_variables,
        variable_names,
        with_measures,
    )

    points = as_dataset(data)
    names = variable_names(points, indices or default_variables(points))
    points, found = with_measures(points, names), {}
    for name in names:
        variable, time = points[name], time_dimension(points[name])
        steps = variable[time].values if time else np.zeros(1)
        is_frozen = xr.Variable((), False)
        for event in {"stall_step", "stop_step"} & set(points.variables):
            is_frozen = is_frozen | (points[event].variable >= 0) & (points[event].variable <= steps[-1])
        if len(late := late_records(steps)) < 2:
            if not is_frozen.all():
                warnings.warn(
                    f"{name} has too few late records to tell a drift. Keep more, with record_every or snapshot_every.",
                    stacklevel=2,
                )
            verdict = np.zeros(points.sizes.get("point", 1), bool)
        else:
            values = by_replica(variable.isel({time: late}), "point", time)
            verdict = still_moves(values, steps[late], is_frozen.set_dims(("point", "replica")).values)
        found[name] = ("point", verdict) if "point" in points.dims else ((), verdict[0])
    coordinates = {name: one.variable for name, one in points.coords.items() if set(one.dims) <= {"point"}}
    result = xr.Dataset(found, coordinates)
    if dimensions := parameter_dimensions(data):
        return spread(result, dimensions).fillna(False).astype(bool)
    return result


def drift_in_file(file: Any) -> np.ndarray:
    """By index and point."""
    steps, (points, replicas) = file["step"][:], file["finished"].shape
    verdicts, late = np.zeros((len(INDICES), points), bool), late_records(steps)
    stride = max(1, REPLICAS_AT_ONCE // replicas)
    for rows in (slice(start, start + stride) for start in range(0, points if len(late) > 1 else 0, stride)):
        is_frozen = (file["stall_step"][rows] != MISSING) | (file["stop_step"][rows] != MISSING)
        for verdict, name in zip(verdicts, INDICES, strict=True):
            verdict[rows] = still_moves(file[name][rows, :, late], steps[late], is_frozen)
    return verdicts


def late_records(steps: np.ndarray) -> np.ndarray:
    """Their positions. Of many, some are taken that lie evenly in the logarithm."""
    late = np.flatnonzero((LATE * steps >= steps[-1]) & (steps > 0))
    if len(late) > MOST_RECORDS:
        late = np.unique(np.searchsorted(steps, np.geomspace(steps[late[0]], steps[-1], MOST_RECORDS).round()))
    return late


def still_moves(values: np.ndarray, steps: np.ndarray, is_frozen: np.ndarray) -> np.ndarray:
    """By point, from values by point, replica and late record."""
    time = np.log(steps) / np.log(LATE)
    time -= time.mean()
    rises = values @ time / (time @ time)
    rise, error = mean_and_error(np.where(is_frozen, 0 * rises, rises))
    freedom = (~np.isnan(rises)).sum(axis=-1) - 1
    if len(steps) > 2:  # few replicas say little of their spread, so their scatter about the lines stands in
        residuals = values - values.mean(axis=-1, keepdims=True) - rises[..., None] * time
        own_freedom, are_few = (len(steps) - 2) * (freedom + 1).clip(1), freedom + 1 < ENOUGH_REPLICAS
        scatter = np.sqrt(np.nansum(residuals**2, axis=(1, 2)) / own_freedom / (freedom + 1).clip(1) / (time @ time))
        error, freedom = np.where(are_few, scatter, error), np.where(are_few, own_freedom, freedom)
    scale = np.fmax(1, abs(mean_and_error(values[..., -1])[0]))
    return (abs(rise) > MATTERS * scale) & (abs(rise) > stdtrit(freedom, CONFIDENCE) * error)
