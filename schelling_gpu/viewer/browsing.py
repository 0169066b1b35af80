"""A result file as the page sees it. It is only ever read, and opened anew when its sweep has got further."""

import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from schelling_gpu.analysis.datasets.columns import (
    applies,
    column_of,
    has_c_index,
    is_a_sample,
    is_text,
    varied,
)
from schelling_gpu.analysis.datasets.loading import load
from schelling_gpu.analysis.datasets.selection import parse_where, select, time_dimension
from schelling_gpu.analysis.measuring.comparison import survey_for_all
from schelling_gpu.analysis.measuring.variables import (
    by_replica,
    in_meters,
    title_of,
    variable_names,
    variables_at,
    with_measures,
)
from schelling_gpu.analysis.studies.statistics import mean_and_error
from schelling_gpu.declarations.measures import OVER_AREAS, QUANTITIES
from schelling_gpu.declarations.options import POSITION, STEP
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.options import parse_single
from schelling_gpu.plots.layers import Layers
from schelling_gpu.plots.parameters import value_label
from schelling_gpu.plots.snapshots import one_snapshot
from schelling_gpu.store.files import stamp_of
from schelling_gpu.store.layout import journal_folder
from schelling_gpu.store.reading import check_not_a_selection, reading
from schelling_gpu.text import storable
from schelling_gpu.viewer.frames import frame_of, map_of, numbers

MOST_POINTS = 20_000
MOST_CURVES, MOST_RECORDS = 30, 500  # of one point's replicas over time
READING_SHARE = 0.2  # of the time, at most, goes into following a running sweep


class Browsed:
    def __init__(self, path: Path, where: list[str] | None) -> None:
        self.path, self.where, self.revision, self.next_look = path, where, 0, 0.0
        check_not_a_selection(path)
        self.open()

    def mark(self) -> Any:
        """Changes when there is more to show."""
        return stamp_of(self.path) or len(list(journal_folder(self.path.resolve()).glob("part-*.npz")))

    def open(self) -> None:
        started, mark = time.monotonic(), self.mark()
        with warnings.catch_warnings(action="ignore"):  # the page says how many replicas are there
            whole = load(self.path)
        chosen = np.atleast_1d(select(whole, **parse_where(whole, self.where))["point"].values)
        if len(chosen) > MOST_POINTS:
            raise UserError(
                f"{len(chosen):,} points are too many to click through", f"Select {MOST_POINTS:,} with --where."
            )
        self.data, self.seen_mark, self.revision = whole.isel(point=chosen), mark, self.revision + 1
        self.summaries: dict[str, dict[str, Any]] = {}
        self.next_look = started + (time.monotonic() - started) / READING_SHARE

    def follow(self) -> dict[str, Any]:
        if time.monotonic() > self.next_look and self.mark() != self.seen_mark:
            self.open()
        finished = self.data["finished"].values
        return {
            "revision": self.revision,
            "finished": int(finished.sum()),
            "total": finished.size,
            "running": not self.path.is_file(),
        }

    def indices(self) -> dict[str, str]:
        """Their titles by name."""
        survey, titles = survey_for_all(self.data, {})[0], {}
        left_out = {*OVER_AREAS} - {*survey.possible} | {"group_size"} - {*self.data} | {*self.data.coords}
        if survey.has_usual_scales:
            left_out.remove("spatial_theil")
        for name in variable_names(self.data, [name for name in QUANTITIES if name not in left_out]):
            titles[name] = title_of(name, in_meters(self.data)).replace("$", "")
        return titles

    def outline(self) -> dict[str, Any]:
        data, names = self.data, varied(self.data)
        indices = {name: title for name, title in self.indices().items() if name != "c_index" or has_c_index(data)}
        return {
            "name": storable(self.path.name),
            "points": data["point"].values.tolist(),
            "parameters": [self.parameter(name) for name in names],
            "is_sample": bool(is_a_sample(data)),
            "mirrors": {"f1", "f2"} <= set(names) and bool((column_of(data, "alpha") == 0.5).all()),
            "indices": indices,
            "snapshot_steps": data["snapshot_step"].values.tolist(),
        }

    def parameter(self, name: str) -> dict[str, Any]:
        """Its distinct values with their labels, and which of them each point has, or -1."""
        column = column_of(self.data, name)
        values, codes = np.unique(column, return_inverse=True)
        kept = applies(values)
        return {
            "name": name,
            "values": None if is_text(column) else values[kept].tolist(),
            "labels": [value_label(self.data, name, value) for value in values[kept]],
            "codes": np.where(kept, kept.cumsum() - 1, -1)[codes].tolist(),
        }

    def checked(self, index: str) -> str:
        if index not in self.indices():
            raise UserError("there is no such index", "Choose one from the list.")
        return index

    def summary(self, index: str) -> dict[str, Any]:
        """By point, at the last step."""
        if self.checked(index) not in self.summaries:
            with reading(self.path):
                mean, error = mean_and_error(by_replica(variables_at(self.data, [index], None)[index], "point"))
            self.summaries[index] = {"mean": numbers(mean), "error": numbers(error)}
        return self.summaries[index]

    def point(self, query: Mapping[str, str]) -> xr.Dataset:
        return select(self.data, point=parse_single("point", query.get("point"), POSITION))

    def courses(self, query: Mapping[str, str]) -> dict[str, Any]:
        """The finished replicas of a point, and an index over time for the first of them and the chosen one."""
        point, index = self.point(query), self.checked(query.get("index", ""))
        finished = point["replica"].values[point["finished"].values == 1].tolist()
        chosen = parse_single("replica", query.get("replica", 0), POSITION)
        shown = sorted({*finished[:MOST_CURVES], *{chosen}.intersection(finished)})
        if not shown:
            return {"replicas": [], "count": 0, "steps": [], "values": []}
        few = {
            name: np.linspace(0, point.sizes[name] - 1, min(MOST_RECORDS, point.sizes[name]), dtype=int)
            for name in ("step", "snapshot_step")
        }
        with reading(self.path):
            variable = with_measures(point.isel({"replica": shown, **few}), [index])[index]
            values = numbers(variable.values)
        return {
            "replicas": shown,
            "count": len(finished),
            "steps": variable[time_dimension(variable)].values.tolist(),
            "values": values,
        }

    def layers(self, query: Mapping[str, str], palette: Any = None) -> Layers:
        replica = parse_single("replica", query.get("replica"), POSITION)
        step = parse_single("step", query.get("step"), STEP)
        with reading(self.path):
            return Layers.of(one_snapshot(self.point(query), replica, step), palette=palette)

    def frame(self, query: Mapping[str, str], palette: Any) -> tuple[dict[str, Any], bytes]:
        return frame_of(self.layers(query, palette), query.get("layer", "color"))

    def map(self, query: Mapping[str, str]) -> tuple[dict[str, Any], bytes]:
        if not (city := self.layers(query).city):
            raise UserError("this sweep runs on a grid", "It needs no map.")
        return map_of(city, query)

    def place(self, query: Mapping[str, str]) -> tuple[int, int, int]:
        """The point, the replica and the step that a snapshot shows. A stopped replica shows an earlier step."""
        step = parse_single("step", query.get("step"), STEP)
        snapshot = one_snapshot(self.point(query), parse_single("replica", query.get("replica"), POSITION), step)
        return int(snapshot["point"]), int(snapshot["replica"]), int(np.fmin(step, snapshot["stop_step"]))
