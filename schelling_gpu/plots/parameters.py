"""Words for what a picture shows: its points, its step and its stopped replicas."""

from contextlib import suppress

import numpy as np
import xarray as xr

from schelling_gpu.analysis.columns import applies, column_of, spell_stored, varied
from schelling_gpu.errors import UserError
from schelling_gpu.options import MODEL_OPTIONS, THRESHOLD_OPTIONS
from schelling_gpu.plots.style import symbol
from schelling_gpu.quantities import ON_SNAPSHOTS
from schelling_gpu.spec.options import label_values
from schelling_gpu.spec.plan import stored_plan
from schelling_gpu.spec.points import FROM_GRID

NAMING_OPTIONS = (*THRESHOLD_OPTIONS, "bb_a", "bb_b")
LETTERS_PER_INCH = 13


def point_label(data: xr.Dataset, names: list[str], index: int = 0) -> str:
    columns = {name: column_of(data, name) for name in names}
    texts = {name: spell_stored(name, column[index]) for name, column in columns.items() if applies(column)[index]}
    return ", ".join(f"{symbol(name)} = {text[:30].replace('$', '')}" for name, text in texts.items())


def held(data: xr.Dataset) -> list[str]:
    """The parameters that these points share, and that the sweep varied or that differ from the paper's."""
    swept: list[str] = []
    with suppress(KeyError, UserError):
        swept = stored_plan(data.attrs["spec"]).points.varied
    columns = {name: column_of(data, name) for name in MODEL_OPTIONS}
    texts = {
        name: spell_stored(name, one[0]) for name, one in columns.items() if (one == one[0]).all() and one[0] != ""
    }
    implied = {"boundary_reach"} if (columns["boundary_reach"] == 2 * columns["metric_radius"]).all() else set()
    implied |= set(FROM_GRID) if texts.get("initial", "").startswith("grid") else {"size"} if "mask" in texts else set()
    usual = {name: label_values(name, [one.default]) for name, one in MODEL_OPTIONS.items() if one.default is not None}
    return [name for name, text in texts.items() if name not in implied and (name in swept or text != usual.get(name))]


def title(data: xr.Dataset, when: str, inches: float) -> str:
    """What was held, in lines of about that width."""
    parts = [*(point_label(data, [name]) for name in held(data)), *filter(None, [when])]
    if "finished" in data.variables and not data["finished"].all():
        parts.append(f"only {int(data['finished'].sum()):,} of {data['finished'].size:,} replicas")
    lines = [""]
    for part in parts:
        if lines[-1] and len((lines[-1] + part).replace("$", "")) > LETTERS_PER_INCH * inches:
            lines.append("")
        lines[-1] += f"{part}, "
    return "\n".join(map(str.rstrip, lines)).rstrip(",")


def step_note(data: xr.Dataset, names: list[str]) -> str:
    """The step that these variables were taken at."""
    recorded = any(name not in ON_SNAPSHOTS for name in names)
    for time in ("step", "snapshot_step")[:: 1 if recorded else -1]:
        if time in data.coords:
            stopped = stopped_note(data, step := int(data[time]))
            return f"t = {step:,}" + f" or where stopped\n{stopped}" * bool(stopped)
    return ""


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
