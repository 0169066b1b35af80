"""Each replica's mean over a span of steps."""

import math
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from schelling_gpu.analysis.datasets.columns import Data
from schelling_gpu.analysis.measuring.variables import without_grids
from schelling_gpu.analysis.studies.drift import MATTERS
from schelling_gpu.analysis.studies.statistics import margin_of, mean_and_error
from schelling_gpu.declarations.options import STEP
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.options import parse_single

TIMES = ("step", "snapshot_step")
AVERAGED = "averaged_over"  # the attribute of a variable that holds means: the span, like 2000..8000
VALUES_AT_ONCE = 2**21
ALWAYS_RISING = ("moves", "moves_by_class")
FALSE_ALARMS = 0.01  # the chance that settled runs get a warning, over all their points and measures
PLAIN_RISE = 2  # in standard deviations within the span. A straight line rises by 3.5 of them.


class Span(NamedTuple):
    start: int
    end: int | None

    @classmethod
    def of(cls, start: Any, end: Any) -> "Span":
        span = cls(parse_single("start", start, STEP), None if end is None else parse_single("end", end, STEP))
        if span.end is not None and span.end <= span.start:
            raise UserError(f"the span from step {span.start:,} to {span.end:,} is empty", "Let it rise.")
        return span

    @classmethod
    def in_text(cls, text: Any) -> "Span | None":
        """Return None unless it is written like 2000..8000, or like 2000.. up to the last step."""
        start, dots, end = str(text).partition("..")
        return cls.of(start.strip() or 0, end.strip() or None) if dots else None

    def within(self, data: Data) -> Data:
        """Return the kept steps in it. A time dimension that has fewer than two goes, with its variables."""
        times = [time for time in TIMES if time in data.dims]
        if not times:
            raise UserError("these data have no steps to average over", "Give them with all of their steps.")
        kept = {time: self.places_in(data[time].values) for time in times}
        too_few = [time for time in times if kept[time].stop - kept[time].start < 2]
        if too_few == times:
            raise self.too_few(data[times[0]].values, times[0])
        data = data.isel(kept)
        return data.drop_dims(too_few) if isinstance(data, xr.Dataset) else data

    def cut_to(self, data: Data) -> "Span":
        """Return it as far as the data reach."""
        last = max((int(data[time][-1]) for time in TIMES if time in data.dims), default=math.inf)
        if self.end and self.start < last < self.end:
            warnings.warn(f"the span ends at step {last:,}, since the runs do.", stacklevel=3)
            return self._replace(end=None)
        return self

    def places_in(self, steps: np.ndarray) -> slice:
        return slice(np.searchsorted(steps, self.start), np.searchsorted(steps, self.end or math.inf, "right"))

    def too_few(self, steps: np.ndarray, time: str) -> UserError:
        kept = "record" if time == "step" else "snapshot"
        end = "on" if self.end is None else f"to {self.end:,}"
        cause = f"fewer than two {kept}s were kept from step {self.start:,} {end}"
        nearest = sorted(sorted(steps.tolist(), key=lambda step: abs(step - self.start))[:5])
        fix = f"Widen the span, or sweep with --{kept}-every. The nearest are at {', '.join(map(str, nearest))}."
        return UserError(cause, fix)


class Moments(NamedTuple):
    """Of each replica's course over the span."""

    mean: np.ndarray
    rise: np.ndarray  # of the straight line that fits it best
    variance: np.ndarray


def average(data: Data, start: int, end: int | None = None) -> Data:
    """Give each replica's mean over a span of steps, by the trapezoid rule.

    Replicas stay independent, so the spread of their means gives an honest error, however slowly a run varies. It
    warns if the runs still drift within the span.

    Parameters
    ----------
    data
        Any Dataset or DataArray along `step` or `snapshot_step`, such as `data["moran_color"] ** 2`.
    start, end
        The span, by default up to the last step. It runs from the first kept step within it to the last.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The same without those dimensions. Grids are dropped, and so is all along a dimension with fewer than two kept
        steps in the span.

    Examples
    --------
    >>> sg.average(sg.select(data, f1=0, f2=0)["moran_color"] ** 2, 100).dims
    ('replica',)
    """
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise UserError(f"a {type(data).__name__} is no sweep", "Give what `load` returned, or a part of it.")
    whole = without_grids(data if isinstance(data, xr.Dataset) else data.to_dataset(name=data.name or "value"))
    if not whole.data_vars:
        raise UserError("grids have no average", "Give what `measure` returns.")
    span = Span.of(start, end).cut_to(whole)
    unused = [time for time in TIMES if time in whole.dims and not any(time in one.dims for one in whole.values())]
    within = span.within(whole.drop_dims(unused))
    means, moments = {}, {}
    for name, time in product(within.data_vars, TIMES):
        if time in (variable := within[name].variable).dims:
            steps = within[time].values
            moments[name] = moments_of(variable.transpose(..., time), steps)
            dimensions = [dimension for dimension in variable.dims if dimension != time]
            means[name] = xr.Variable(
                dimensions, moments[name].mean, variable.attrs | {AVERAGED: f"{steps[0]}..{steps[-1]}"}
            )
    warn_of_drift(moments, means)
    result = within.assign(means).drop_dims(TIMES, errors="ignore")
    return result if isinstance(data, xr.Dataset) else result[data.name or "value"].rename(data.name)


def moments_of(variable: xr.Variable, steps: np.ndarray) -> Moments:
    """Its last dimension is the time."""
    time = (steps - steps[0]) / (steps[-1] - steps[0])
    weights = np.convolve(np.diff(time), [0.5, 0.5])
    slope_weights = weights * (time - 0.5) / (weights @ (time - 0.5) ** 2)
    moments = Moments(*(np.empty(variable.shape[:-1]) for _ in Moments._fields))
    for block in blocks_of(variable.shape):
        values = variable[block].values.astype(float)
        mean = values @ weights
        moments.mean[block] = mean
        values -= np.expand_dims(mean, -1)
        moments.rise[block] = values @ slope_weights
        moments.variance[block] = values**2 @ weights
    return moments


def blocks_of(shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    """Yield parts of all dimensions but the last, small enough to read at once."""
    room, along_each = max(1, VALUES_AT_ONCE // shape[-1]), []
    for length in reversed(shape[:-1]):
        stride = max(1, min(length, room))
        along_each.append([slice(first, first + stride) for first in range(0, length, stride)])
        room = max(1, room // stride)
    return product(*reversed(along_each))


def warn_of_drift(moments: dict[Any, Moments], means: dict[Any, xr.Variable]) -> None:
    """Runs drift if their rise is beyond chance, or if it is large and makes up most of how each varies."""
    judged = [name for name in moments if name not in ALWAYS_RISING]
    tests = sum(means[name].size // max(1, means[name].sizes.get("replica", 1)) for name in judged)
    found = []
    for name in judged:
        mean, rise, variance = (
            xr.Variable(means[name].dims, own).set_dims({"replica": 1} | dict(means[name].sizes)).values
            for own in moments[name]
        )
        level, noise = mean_and_error(mean, 0)[0], np.sqrt(mean_and_error(variance, 0)[0])
        mean_rise, error = mean_and_error(rise, 0)
        scale = np.fmax(1, abs(level))
        margin = margin_of(error, (~np.isnan(rise)).sum(axis=0), 1 - FALSE_ALARMS / tests)
        is_beyond_chance = abs(mean_rise) > np.maximum(margin, 1e-9 * scale)
        is_plain = abs(mean_rise) > np.maximum(MATTERS * scale, PLAIN_RISE * noise)
        if (drifts := is_beyond_chance | is_plain).any():
            where = f" at {drifts.sum():,} of {drifts.size:,} points" if drifts.size > 1 else ""
            found.append(f"{name} by up to {abs(mean_rise[drifts]).max():.3g}{where}")
    if found:
        span = means[judged[0]].attrs[AVERAGED]
        fix = "Their average then depends on the span. Start later, or go on with --extend --steps."
        warnings.warn(f"the runs still drift within steps {span}: {'; '.join(found)}. {fix}", stacklevel=3)
