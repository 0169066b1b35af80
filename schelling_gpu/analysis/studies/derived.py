"""What --against and a span of steps make of a sweep's variables, for plots and exports alike."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from schelling_gpu.analysis.datasets.selection import time_dimension
from schelling_gpu.analysis.measuring.variables import with_measures
from schelling_gpu.analysis.studies.averages import Span, average
from schelling_gpu.analysis.studies.effects import effect
from schelling_gpu.declarations.measures import ON_SNAPSHOTS, split_part
from schelling_gpu.progress import Reporter


def derived(
    data: xr.Dataset,
    names: Sequence[str],
    settings: Mapping[str, Any],
    span: Span | None,
    against: Any,
    reporter: Reporter,
) -> xr.Dataset:
    """Return the data with these variables. Only the snapshots within a span are measured."""
    if span:
        span = span.cut_to(data)
        for time in filter(None, dict.fromkeys(time_of(data, name) for name in names)):
            span.within(data[time])  # or says why it cannot
        data = span.within(data)
    data = with_measures(data, names, settings, reporter)
    if span or against:
        data = data[list(dict.fromkeys([*names, "finished"] if "finished" in data else names))]
    if against:
        data = effect(data, against)
    return average(data, span.start) if span else data


def time_of(data: xr.Dataset, name: str) -> str | None:
    if name in data:
        return time_dimension(data[name])
    return "snapshot_step" if split_part(name)[0] in ON_SNAPSHOTS else "step"
