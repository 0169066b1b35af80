"""Whether a run has settled.

Each replica's late records get a straight line against the logarithm of the step. A point *drifts* when the mean
rise of those lines is large enough to matter, and too large for chance by Student's t over the replicas. It has
*settled* when the rise is too small to matter, and known well enough to rule out twice as much.
Steps count from a point's last change.
"""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from schelling_gpu.analysis.studies.statistics import margin_of, mean_and_error
from schelling_gpu.declarations.fields import MISSING
from schelling_gpu.declarations.keys import changes_among
from schelling_gpu.declarations.measures import INDICES, ON_SNAPSHOTS, split_part
from schelling_gpu.declarations.options import MEASURING_OPTIONS
from schelling_gpu.plan.points import ABSENT
from schelling_gpu.store.header import Header
from schelling_gpu.text import choose

if TYPE_CHECKING:
    import xarray as xr

SETTLED, DRIFTING, CANNOT_TELL, UNDEFINED = "settled", "drifting", "cannot tell", "undefined"
LATE = 4  # the late part begins at the last step divided by this
MATTERS = 0.03  # on a scale from 0 to 1, and else as a share of the value
ENOUGH_REPLICAS = 5
LEAST_LATE = 3  # records, for a line and the scatter about it
MOST_RECORDS = 32
REPLICAS_AT_ONCE = 100_000


def drifting(data: Any, indices: str | Sequence[str] | None = None, **settings: Any) -> "xr.Dataset":
    """Tell where the last three quarters of a run still move, beyond noise and by over 0.03.

    Replicas that have stalled or stopped count as settled. After a change in mid-run, only the steps since count.

    Parameters
    ----------
    data
        What `load` returned, or a part of it, unstacked or not.
    indices
        The variables to judge. By default they are the paper's three indices. Measures of the snapshots need
        several late ones.
    **settings
        `tract`, `join`, `scales`, `bounds` and `merge`, as in `measure`.

    Returns
    -------
    xarray.Dataset
        True or False for each point and variable. False does not mean settled: the coordinate `NAME_verdict` says
        "settled", "drifting", "cannot tell" or "undefined". A warning counts the points of which it cannot tell.

    Examples
    --------
    >>> found = sg.drifting(sg.select(data, f1=0, f2=0), "moves")
    >>> bool(found["moves"]), found["moves_verdict"].item()
    (True, 'drifting')
    """
    import xarray as xr

    from schelling_gpu.analysis.datasets.stacking import parameter_dimensions, spread
    from schelling_gpu.analysis.measuring.variables import as_dataset, check_are_used, default_variables, variable_names

    points = as_dataset(data)
    settings = {choose(name, MEASURING_OPTIONS, "option"): value for name, value in settings.items()}
    names = variable_names(points, indices or default_variables(points), settings)
    check_are_used(settings, names)
    verdicts = verdicts_of(points, names, settings)
    for name, verdict in verdicts.items():
        if unknown := int((verdict == CANNOT_TELL).sum()):
            warnings.warn(
                f"cannot tell whether {name} has settled at {unknown:,} of {len(verdict):,} points. "
                f"{how_to_tell_of(points, name)} "
                f'There `drifting` is False, and {name}_verdict is "{CANNOT_TELL}".',
                stacklevel=2,
            )
    coordinates = {name: column.variable for name, column in points.coords.items() if set(column.dims) <= {"point"}}
    by_point = "point" in points.dims
    columns = {f"{name}_verdict": ("point", verdict) if by_point else verdict[0] for name, verdict in verdicts.items()}
    result = xr.Dataset(columns, coordinates)  # as coordinates, verdicts that all agree would shrink to one
    if dimensions := parameter_dimensions(data):
        result = spread(result, dimensions)
        result = result.where(result != "", CANNOT_TELL)  # where the sweep has no point
    result = result.set_coords(list(columns))
    return result.assign({name: result[f"{name}_verdict"] == DRIFTING for name in verdicts})


def verdicts_of(
    points: "xr.Dataset", names: Sequence[str], settings: Mapping[str, Any] | None = None
) -> dict[str, np.ndarray]:
    """For each of these variables, by point."""
    import xarray as xr

    from schelling_gpu.analysis.datasets.columns import change_steps
    from schelling_gpu.analysis.datasets.selection import time_dimension
    from schelling_gpu.analysis.measuring.variables import by_replica, with_measures

    def read_late(variable: xr.DataArray, time: str, late: np.ndarray) -> np.ndarray:
        return by_replica(variable.isel({time: late}, missing_dims="ignore"), "point", time)

    if "snapshot_step" in points.dims:  # the early ones need not be measured
        points = points.isel(snapshot_step=LATE * points["snapshot_step"] >= points["snapshot_step"][-1])
    points, verdicts = with_measures(points, names, settings), {}
    has_run = points["finished"].variable == 1 if "finished" in points.variables else xr.Variable((), True)
    for name in names:
        variable = points[name] if time_dimension(points[name]) else points[name].drop_vars("step", errors="ignore")
        time = time_dimension(variable) or "step"
        steps = variable[time].values if time in variable.dims else np.zeros(1)
        is_frozen = xr.Variable((), False)
        for event in {"stall_step", "stop_step"} & set(points.variables):
            is_frozen = is_frozen | (points[event].variable >= 0) & (points[event].variable <= steps[-1])
        flags = (flag.load().set_dims(("point", "replica")).values for flag in (is_frozen, has_run))
        verdicts[name] = judge_since_changes(partial(read_late, variable, time), steps, change_steps(points), *flags)
    return verdicts


def how_to_tell(have_all_run: bool, steps: np.ndarray, kept: str = "record") -> str:
    """Return why some points get no verdict, and what to do. Their records or snapshots are at these steps."""
    if not have_all_run:
        return "Some of their replicas have not run, so finish the sweep first."
    if len(late_records(steps)) < LEAST_LATE:
        return f"Too few late {kept}s were kept, so sweep with --{kept}-every."
    return "Their replicas scatter too much, so add some with --extend --replicas."


def how_to_tell_of(points: "xr.Dataset", name: str) -> str:
    is_recorded = "step" in points[name].dims if name in points else split_part(name)[0] not in ON_SNAPSHOTS
    time, kept = ("step", "record") if is_recorded else ("snapshot_step", "snapshot")
    have_all_run = "finished" not in points.variables or bool(points["finished"].all())
    return how_to_tell(have_all_run, points[time].values if time in points.dims else np.zeros(1), kept)


def overall(verdicts: Iterable[np.ndarray]) -> np.ndarray:
    """By point, the gravest of several measures' verdicts."""
    by_measure, gravest_first = np.array(list(verdicts)), (DRIFTING, CANNOT_TELL, SETTLED)
    return np.select([(by_measure == verdict).any(axis=0) for verdict in gravest_first], gravest_first, UNDEFINED)


def verdicts_in_file(file: Any) -> np.ndarray:
    """By index and point."""
    steps, (points, replicas) = file["step"][:], file["finished"].shape
    stride, parts, table = max(1, REPLICAS_AT_ONCE // replicas), [], Header.of_file(file).plan.points

    def read_late(name: str, rows: slice, late: np.ndarray) -> np.ndarray:
        return file[name][rows, :, late]

    for start in range(0, points, stride):
        rows = slice(start, start + stride)
        is_frozen = (file["stall_step"][rows] != MISSING) | (file["stop_step"][rows] != MISSING)
        has_run = file["finished"][rows] == 1
        changes: dict[int, Any] = dict.fromkeys(table.change_steps, False)
        for changed in changes_among(table.keys):
            changes[changed.step or 0] |= table.codes[changed][rows] != ABSENT
        readers = (partial(read_late, name, rows) for name in INDICES)
        parts.append([judge_since_changes(read, steps, changes, is_frozen, has_run) for read in readers])
    return np.concatenate(parts, axis=1)


def judge_since_changes(
    read: Callable[[np.ndarray], np.ndarray], steps: np.ndarray, changes: Mapping[int, np.ndarray], *flags: np.ndarray
) -> np.ndarray:
    """`read` gives the values at some records. `changes` tells by rising step which points have one there."""
    verdicts, of_all_points = np.array(CANNOT_TELL), np.array(True)
    for since, has_one in [(0, of_all_points), *(change for change in changes.items() if change[0] < steps[-1])]:
        late = late_records(steps - since)
        verdicts = np.where(has_one, judge(read(late), steps[late] - since, *flags), verdicts)
    return verdicts


def late_records(steps: np.ndarray) -> np.ndarray:
    """Their positions, and at least the last. Of many, some are taken that lie evenly in the logarithm."""
    late = np.flatnonzero(LATE * steps >= steps[-1])
    if len(late) > MOST_RECORDS:
        late = np.unique(np.searchsorted(steps, np.geomspace(steps[late[0]], steps[-1], MOST_RECORDS).round()))
    return late


def judge(values: np.ndarray, steps: np.ndarray, is_frozen: np.ndarray, has_run: np.ndarray) -> np.ndarray:
    """A verdict by point, from values by point, replica and late record. The flags are by point and replica."""
    rise = margin = np.full(len(values), np.nan)
    if len(steps) > 1:
        rise, margin = rise_and_margin(values, steps, is_frozen)
    matters = MATTERS * np.fmax(1, abs(mean_and_error(values[..., -1])[0]))
    cases = [
        (~has_run.any(axis=1), CANNOT_TELL),
        (np.isnan(values).all(axis=(1, 2)), UNDEFINED),
        ((is_frozen | ~has_run).all(axis=1), SETTLED),
        ((abs(rise) > matters) & (abs(rise) > margin), DRIFTING),
        ((abs(rise) <= matters) & (abs(rise) + margin <= 2 * matters), SETTLED),
    ]
    return np.select([holds for holds, _ in cases], [verdict for _, verdict in cases], CANNOT_TELL)


def rise_and_margin(values: np.ndarray, steps: np.ndarray, is_frozen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By point: the mean rise over the late part, and half the width of its confidence interval."""
    time = np.log(steps) / np.log(LATE)
    time -= time.mean()
    rises = values @ time / (time @ time)
    rise, error = mean_and_error(np.where(is_frozen, 0 * rises, rises))
    replicas = (~np.isnan(rises)).sum(axis=-1)
    freedom = replicas - 1
    if len(steps) >= LEAST_LATE:  # few replicas say little of their spread, so their scatter about the lines stands in
        residuals = values - values.mean(axis=-1, keepdims=True) - rises[..., None] * time
        line_freedom, are_few = (len(steps) - 2) * replicas.clip(1), replicas < ENOUGH_REPLICAS
        scatter = np.sqrt(np.nansum(residuals**2, axis=(1, 2)) / line_freedom / replicas.clip(1) / (time @ time))
        error, freedom = np.where(are_few, scatter, error), np.where(are_few, line_freedom, freedom)
    return rise, margin_of(error, freedom + 1)
