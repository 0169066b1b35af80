"""Variables against a parameter, and over time."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from schelling_gpu.analysis.columns import applies, column_of, is_product, is_text, point_rows, without_needless
from schelling_gpu.analysis.selection import time_dimension
from schelling_gpu.analysis.statistics import mean_and_error
from schelling_gpu.analysis.variables import Names, as_dataset, variable_names, variables_at, with_measures
from schelling_gpu.errors import UserError
from schelling_gpu.plots import panels, style
from schelling_gpu.plots.parameters import (
    NAMING_OPTIONS,
    default_variables,
    point_label,
    step_note,
    stop_steps,
    stopped_note,
)
from schelling_gpu.spec.options import choose

MOST_MARKERS = 40
MOST_CURVES = 30
MOST_IN_A_LINE, MOST_STACKED = 4, 4  # parameters in a point's label, and points whose longer labels fit upright
SPREADS = {
    "se": "mean ± standard error",
    "sd": "mean ± standard deviation",
    "range": "mean and range",
    "replicas": "mean and replicas",
    "none": "mean",
}
Look = dict[str, Any]  # matplotlib's keywords for a line
THIN: Look = {"markersize": 3.5, "linewidth": 1.2}


def curves(
    data: Any,
    indices: Names | None = None,
    *,
    step: int | None = None,
    x: str | None = None,
    hue: str | None = None,
    col: str | None = None,
    spread: str = "se",
    ax: panels.Target = None,
    figsize: tuple[float, float] | None = None,
    **keywords: Any,
) -> Axes:
    """Variables against the parameter `x`, with a curve for each value of `hue` and a panel for each of `col`.

    By default these go to the varied parameters by falling number of values, and the variables are the paper's
    indices at the last step. Points that lie on no such grid are shown one by one.
    `spread` is "se", "sd", "range", "replicas" or "none". Other keywords go to matplotlib's `plot`.
    Of several panels, the first is returned.
    """
    data = as_dataset(data)
    names = default_variables(data) if indices is None else variable_names(data, indices)
    data = variables_at(data, names, step)
    roles, rest = panels.chosen_roles(data, x=x, hue=hue, col=col)
    is_listed = not x and not is_product(data)
    along = [roles["x"]] if x else rest if is_listed else rest[:1]
    rest = telling_apart(data, [*along, *roles.values()], rest)
    is_axis = (
        not is_listed and len(along) == 1 and not is_text(column := column_of(data, along[0])) and applies(column).all()
    )
    draw = partial(draw_curve, along[0]) if is_axis else Categories(data, along).draw
    picture = Lines(data, names, roles, rest, choose(spread, SPREADS, "spread"), keywords)
    axes = picture.draw(draw, ax, figsize, step_note(data, names), has_outer_legend=not is_axis)
    for one in axes.flat if is_axis else ():
        style.format_parameter_axis(one, along[0], np.unique(column_of(data, along[0])))
    return axes.flat[0]


def time_series(
    data: Any,
    indices: Names | None = None,
    *,
    hue: str | None = None,
    col: str | None = None,
    spread: str = "se",
    ax: panels.Target = None,
    figsize: tuple[float, float] | None = None,
    **keywords: Any,
) -> Axes:
    """Variables over time, with a curve for each point. The other arguments are those of `curves`.

    A stopped replica counts with its last state, and a curve ends when all of its replicas have stopped.
    """
    data = as_dataset(data)
    names = default_variables(data) if indices is None else variable_names(data, indices)
    data = with_measures(data, names)
    for name in names:
        if not time_dimension(data[name]):
            raise UserError(f"{name} has no steps here", "Give data with all of its steps.")
    roles, rest = panels.chosen_roles(data, hue=hue, col=col)
    rest = telling_apart(data, [*roles.values()], rest)
    picture, steps = (
        Lines(data, names, roles, rest, choose(spread, SPREADS, "spread"), keywords),
        data[time_dimension(data[names[0]])],
    )
    axes = picture.draw(draw_course, ax, figsize, stopped_note(data, int(steps[-1])) * (len(picture.hues) > 1))
    for one in axes.flat:
        style.format_step_axis(one, steps.values[steps.values <= one.dataLim.x1])
    if data.sizes.get("point", 1) == 1 and (note := stopped_note(data, int(steps[-1]))):
        stops = stop_steps(data)
        axes.flat[0].axvspan(stops.min(), stops.max(), color=style.GRAY, alpha=0.6, label=note.replace(" at", "\nat"))
        axes.flat[0].legend(frameon=False)
    return axes.flat[0]


def telling_apart(data: xr.Dataset, used: list[str], names: list[str]) -> list[str]:
    """Those of the names that it takes beside the used ones. Thresholds always stay, since they name a point."""
    names = [name for name in names if name not in used]
    if point_rows(data, used).max() == data.sizes.get("point", 1) - 1:
        return []
    needed = without_needless(data, [*used, *names], [name for name in names[::-1] if name not in NAMING_OPTIONS])
    return [name for name in names if name in needed]


@dataclass
class Lines:
    data: xr.Dataset
    names: list[str]  # of the variables
    roles: dict[str, str]
    rest: list[str]  # the varied parameters that have no role yet
    spread: str
    keywords: Look
    hues: Sequence[str] = ()  # the curves' labels

    def draw(
        self, draw_one: Callable[..., None], ax: panels.Target, figsize: Any, when: str, has_outer_legend: bool = False
    ) -> np.ndarray:
        """On a single given Axes, everything is told apart by color and dashes."""
        data, col, by_hue = self.data, self.roles.get("col"), [*filter(None, [self.roles.get("hue")]), *self.rest]
        if not col and len(by_hue) > 1 and is_product(data) and not isinstance(ax, Axes):
            col = by_hue.pop()
        self.hues = [label for label, _ in panels.groups(data, by_hue)]
        if len(self.hues) > MOST_CURVES:
            raise UserError(f"{len(self.hues):,} curves are too many", f"Select values of {' or '.join(by_hue)}.")
        defined = [name for name in self.names if data[name].notnull().any()] or self.names
        columns = panels.panel_groups(data, col)
        apart = bool(by_hue) and (ax is None or np.size(np.array(ax, object)) > len(columns))
        rows = [[name] for name in (defined if ax is None else self.names)] if apart else [defined]
        axes = panels.panel_axes(ax, len(rows), len(columns), figsize)
        for (row, column), one in np.ndenumerate(axes):
            for hue, points in panels.groups(columns[column][1], by_hue):
                for name in rows[row]:
                    draw_one(one, points, name, self.spread, self.look(name, rows[row], hue))
            self.finish(one, rows[row])
            if column:
                one.sharey(axes[row, 0])
        panels.name_panels(axes, [label for label, _ in columns] * len(rows), data, when, ax is None)
        add_legend(axes, has_outer_legend or len(self.hues) > 1, ax is None)
        return axes

    def look(self, name: str, beside: list[str], hue: str) -> Look:
        look = style.line_of(name, self.names)
        if hue:
            label = hue if len(beside) == 1 else f"{look['label']}, {hue}"
            look |= {"label": label, **style.hue_of(self.hues.index(hue), len(self.hues), is_alone=len(beside) == 1)}
        return look | normalize_kwargs(self.keywords, Line2D)

    def finish(self, ax: Axes, names: list[str]) -> None:
        subject = style.quantity_title(names[0]) + "\n" if len(names) == 1 else "Index "
        ax.set_ylabel(
            f"{subject}({SPREADS[self.spread]})" if self.data.sizes.get("replica", 1) > 1 else subject.strip()
        )
        style.tidy(ax)
        if not ax.has_data():
            panels.say_undefined(ax, names)


def add_legend(axes: np.ndarray, outside: bool, is_own_figure: bool) -> None:
    entries = {label: line for ax in axes.flat for line, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    settings: dict[str, Any] = {"handles": list(entries.values()), "labels": list(entries), "frameon": False}
    if len(entries) > 12:
        settings |= {"fontsize": "x-small", "ncols": -(-len(entries) // 15)}
    if entries and is_own_figure and axes.size > 1:
        axes.flat[0].figure.legend(**settings, loc="outside right center")
    elif entries:
        axes.flat[-1].legend(**settings, **({"loc": "center left", "bbox_to_anchor": (1, 0.5)} if outside else {}))


def by_replica(variable: xr.DataArray, along: str) -> np.ndarray:
    """A row for each position along that dimension."""
    variable = variable.squeeze([name for name in variable.dims if name not in (along, "replica")])
    return variable.variable.load().set_dims((along, "replica")).values.astype(float)


def mean_and_bounds(values: np.ndarray, spread: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mean, error = mean_and_error(values)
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
    plain: Look = {"marker": None} if len(x) > MOST_MARKERS else {}
    (drawn,) = ax.plot(x, mean, **THIN | look | plain)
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
    draw_band(ax, steps, values[: len(steps)], spread, look, is_time=True)


class Categories:
    """Points side by side, named by some parameters."""

    def __init__(self, data: xr.Dataset, names: list[str]) -> None:
        firsts = np.unique(point_rows(data, names), return_index=True)[1]
        self.is_stacked = len(names) > MOST_IN_A_LINE and len(firsts) <= MOST_STACKED
        self.names = names if self.is_stacked or len(names) <= MOST_IN_A_LINE else telling_apart(data, [], names)
        self.labels = [point_label(data, self.names, first) for first in firsts]

    def draw(self, ax: Axes, points: xr.Dataset, name: str, spread: str, look: Look) -> None:
        values = by_replica(points[name], "point")
        x = [self.labels.index(point_label(points, self.names, row)) for row in range(len(values))]
        mean, low, high = mean_and_bounds(values, spread)
        if not np.isnan(mean).all():
            reach = None if spread in ("none", "replicas") else np.abs([mean - low, high - mean])
            look = look | {"linestyle": "none"}
            dots = ax.errorbar(x, mean, reach, capsize=2, **look)[0]
            if spread == "replicas":
                ax.plot(x, values, ".", color=dots.get_color(), markersize=3, alpha=0.3, zorder=1)
        named = range(0, len(self.labels), -(-len(self.labels) // MOST_MARKERS))
        if self.is_stacked:
            ax.set_xticks(named, [label.replace(", ", "\n") for label in self.labels], fontsize="x-small")
        else:
            ax.set_xticks(named, [self.labels[position] for position in named], rotation=30, ha="right")
        ax.set_xlim(-0.5, len(self.labels) - 0.5)
