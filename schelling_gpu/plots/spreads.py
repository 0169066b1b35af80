"""One curve: the mean over replicas, and their spread."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from schelling_gpu.analysis.datasets.columns import column_of, point_rows
from schelling_gpu.analysis.datasets.draws import POOLED
from schelling_gpu.analysis.datasets.selection import time_dimension
from schelling_gpu.analysis.measuring.variables import by_replica
from schelling_gpu.analysis.studies.statistics import interval_95, mean_and_error
from schelling_gpu.plots import panels
from schelling_gpu.plots.parameters import (
    point_label,
    stop_steps,
)
from schelling_gpu.text import choose

MOST_MARKERS = 40
LEAST_FOR_A_LINE = 10  # snapshots
MOST_IN_A_LINE, MOST_STACKED = 4, 4  # parameters in a point's label, and points whose longer labels fit upright
SPREADS = {
    "se": "mean ± standard error",
    "ci": "mean and 95% interval",
    "sd": "mean ± standard deviation",
    "range": "mean and range",
    "replicas": "mean and replicas",
    "none": "mean",
}
OF_DRAWS = "draws"  # what `ci` becomes over a calibration's draws
CAPTIONS = SPREADS | {OF_DRAWS: "mean and 95% of the draws"}
Look = dict[str, Any]  # matplotlib's keywords for a line
THIN: Look = {"markersize": 3.5, "linewidth": 1.2}


def spread_for(data: xr.Dataset, given: str | None) -> str:
    are_draws = POOLED in data.attrs
    spread = choose(given or ("ci" if are_draws else "se"), SPREADS, "spread")
    return OF_DRAWS if are_draws and spread == "ci" else spread


def mean_and_bounds(values: np.ndarray, spread: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mean, error = mean_and_error(values)
    if spread in ("ci", OF_DRAWS):
        return mean, *interval_95(values, spread == OF_DRAWS)
    if spread == "range":
        with warnings.catch_warnings(action="ignore"):  # of rows without a value
            return mean, np.nanmin(values, axis=1), np.nanmax(values, axis=1)
    reach = error * np.sqrt((~np.isnan(values)).sum(axis=1)) if spread == "sd" else error
    return mean, mean - reach, mean + reach


def draw_band(ax: Axes, x: np.ndarray, values: np.ndarray, spread: str, look: Look, is_time: bool = False) -> None:
    """`values` are by x and replica."""
    mean, low, high = mean_and_bounds(values, spread)
    if np.isnan(mean).all():
        return
    sparse: Look = {"markevery": 0.1} if len(x) > MOST_MARKERS else {}  # a tenth of the panel apart
    (drawn,) = ax.plot(x, mean, **THIN | sparse | look)
    if spread == "replicas":  # over time a replica is one run, but those of two points have nothing in common
        faint = {"linewidth": 0.5} if is_time else {"linestyle": "none", "marker": ".", "markersize": 3}
        ax.plot(x, values, color=drawn.get_color(), alpha=0.3, zorder=1, **faint)
    elif spread != "none":
        ax.fill_between(x, low, high, color=drawn.get_color(), alpha=0.25, linewidth=0)


def draw_curve(along: str, ax: Axes, points: xr.Dataset, name: str, spread: str, look: Look) -> None:
    order = np.argsort(x := column_of(points, along))
    draw_band(ax, x[order], by_replica(points[name], "point")[order], spread, look)


def draw_course(ax: Axes, point: xr.Dataset, name: str, spread: str, look: Look) -> None:
    time, stops = str(time_dimension(point[name])), stop_steps(point)
    steps, values = point[time].values, by_replica(point[name], time)
    if len(stops) and len(stops) == point["finished"].sum() and stops.max() < steps[-1]:
        steps = np.append(steps[steps < stops.max()], int(stops.max()))
    if not has_few_snapshots(point[name]):
        draw_band(ax, steps, values[: len(steps)], spread, look, is_time=True)
    else:
        draw_dots(ax, steps, values[: len(steps)], spread, THIN | look | {"clip_on": False, "zorder": 3})


def has_few_snapshots(variable: xr.DataArray) -> bool:
    """Then a line between them would make up a path."""
    return variable.sizes.get("snapshot_step", LEAST_FOR_A_LINE) < LEAST_FOR_A_LINE


def draw_dots(ax: Axes, x: Any, values: np.ndarray, spread: str, look: Look) -> None:
    """`values` are by x and replica."""
    mean, low, high = mean_and_bounds(values, spread)
    if np.isnan(mean).all():
        return
    reach = None if spread in ("none", "replicas") else np.abs([mean - low, high - mean])
    look = look | {"linestyle": "none", "marker": look.get("marker") or "o"}
    dots = ax.errorbar(x, mean, reach, capsize=2, **look)[0]
    if spread == "replicas":
        ax.plot(x, values, ".", color=dots.get_color(), markersize=3, alpha=0.3, zorder=1)


class Categories:
    """Points side by side, named by some parameters."""

    def __init__(self, data: xr.Dataset, names: list[str]) -> None:
        firsts = np.unique(point_rows(data, names), return_index=True)[1]
        self.is_stacked = len(names) > MOST_IN_A_LINE and len(firsts) <= MOST_STACKED
        self.names = names if self.is_stacked or len(names) <= MOST_IN_A_LINE else panels.telling_apart(data, [], names)
        self.labels = [point_label(data, self.names, first) for first in firsts]

    def draw(self, ax: Axes, points: xr.Dataset, name: str, spread: str, look: Look) -> None:
        values = by_replica(points[name], "point")
        x = [self.labels.index(point_label(points, self.names, row)) for row in range(len(values))]
        draw_dots(ax, x, values, spread, look)
        named = range(0, len(self.labels), -(-len(self.labels) // MOST_MARKERS))
        if self.is_stacked:
            ax.set_xticks(named, [label.replace(", ", "\n") for label in self.labels], fontsize="x-small")
        else:
            ax.set_xticks(named, [self.labels[position] for position in named], rotation=30, ha="right")
        ax.set_xlim(-0.5, len(self.labels) - 0.5)
