"""Variables against a parameter, and over time."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from schelling_gpu.analysis.datasets.columns import (
    applies,
    change_steps,
    column_of,
    group_names,
    is_product,
    is_text,
    notation_of,
    point_rows,
)
from schelling_gpu.analysis.datasets.selection import time_dimension
from schelling_gpu.analysis.measuring.variables import (
    Names,
    as_dataset,
    default_variables,
    in_meters,
    variable_names,
    variables_at,
    with_measures,
)
from schelling_gpu.analysis.studies.effects import is_an_effect
from schelling_gpu.declarations.measures import ALONG, split_part
from schelling_gpu.errors import UserError
from schelling_gpu.plots import panels, style
from schelling_gpu.plots.finishing import picture
from schelling_gpu.plots.palettes import group_colors
from schelling_gpu.plots.parameters import (
    effect_note,
    step_note,
    stop_steps,
    stopped_note,
)
from schelling_gpu.plots.spreads import (
    CAPTIONS,
    Categories,
    Look,
    draw_course,
    draw_curve,
    has_few_snapshots,
    spread_for,
)

MOST_IN_LEGEND = 30
NARROW_INCHES = 5  # there a legend goes below


@picture
def curves(
    data: Any,
    indices: Names | None = None,
    *,
    step: int | None = None,
    x: str | None = None,
    hue: str | None = None,
    col: str | None = None,
    spread: str | None = None,
    legend: bool = True,
    palette: Any = None,
    ax: panels.Target = None,
    figsize: tuple[float, float] | None = None,
    **keywords: Any,
) -> Axes:
    """Draw variables against a parameter.

    Points that lie on no grid of parameters are shown one by one.

    Parameters
    ----------
    data
        What `load` returned, or a part of it, unstacked or not.
    indices
        The variables to draw, yours too. By default they are the paper's three indices.
    step
        The step to show. It is the last by default.
    x, hue, col
        The parameters of the x axis, of the curves and of the panels. By default these go to the varied ones by falling
        number of values.
    spread
        How to show the spread of the replicas: "se", the default, "ci" for the 95% interval, "sd", "range",
        "replicas" or "none". A calibration's draws are pooled, by default with "ci": the middle 95% of their means.
    legend
        Whether to draw the legend or the color bar.
    palette
        The groups' colors: a list, a dict by name, or the name of a colormap.
    ax
        The axes to draw on, one for each panel. By default a figure is made.
    figsize
        The size of that figure, in inches.
    **keywords
        For matplotlib's `plot`.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel.

    Examples
    --------
    >>> len(plots.curves(data, "c_index", x="f2", hue="f1").lines)
    2
    """
    data = as_dataset(data)
    names = default_variables(data) if indices is None else variable_names(data, indices)
    data = panels.pooled_if_unnamed(variables_at(data, names, step), names, x, hue, col)
    roles, rest = panels.chosen_roles(data, x=x, hue=hue, col=col)
    is_listed = not x and not is_product(data)
    if x:
        along = [roles["x"]]
    else:
        along = rest if is_listed else rest[:1]
    rest = panels.telling_apart(data, [*along, *roles.values()], rest)
    column = column_of(data, along[0]) if along and not is_listed else None
    is_axis = column is not None and not is_text(column) and applies(column).all()
    draw = partial(draw_curve, along[0]) if is_axis else Categories(data, along).draw
    lines = Lines(data, names, roles, rest, spread_for(data, spread), keywords, legend, palette)
    axes = lines.draw(draw, ax, figsize, step_note(data, names), has_outer_legend=not is_axis)
    if is_axis:
        values, notation = np.unique(column_of(data, along[0])), notation_of(data, along[0])
        for panel in axes.flat:
            style.format_parameter_axis(panel, along[0], values, notation)
    return axes.flat[0]


@picture
def time_series(
    data: Any,
    indices: Names | None = None,
    *,
    hue: str | None = None,
    col: str | None = None,
    spread: str | None = None,
    legend: bool = True,
    palette: Any = None,
    ax: panels.Target = None,
    figsize: tuple[float, float] | None = None,
    **keywords: Any,
) -> Axes:
    """Draw variables over time, with a curve for each point.

    A stopped replica counts with its last state, and a curve ends when all of its replicas have stopped. A dotted
    line marks each change in mid-run.

    Parameters
    ----------
    data
        What `load` returned, or a part of it, unstacked or not.
    indices
        The variables to draw, yours too. By default they are the paper's three indices.
    hue, col
        The parameters of the curves and of the panels.
    spread
        How to show the spread of the replicas: "se", the default, "ci" for the 95% interval, "sd", "range",
        "replicas" or "none". A calibration's draws are pooled, by default with "ci": the middle 95% of their means.
    legend
        Whether to draw the legend or the color bar.
    palette
        The groups' colors: a list, a dict by name, or the name of a colormap.
    ax
        The axes to draw on, one for each panel. By default a figure is made.
    figsize
        The size of that figure, in inches.
    **keywords
        For matplotlib's `plot`.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel.

    Examples
    --------
    >>> plots.time_series(sg.select(data, f1=0), "moran_color").get_xlabel()
    'Time step'
    """
    data = as_dataset(data)
    names = default_variables(data) if indices is None else variable_names(data, indices)
    data = with_measures(data, names)
    for name in names:
        if not time_dimension(data[name]):
            raise UserError(f"{name} has no steps here", "Give data with all of its steps.")
    if sparse := [name for name in names if has_few_snapshots(data[name])]:
        cause = f"{', '.join(sparse)}: there are only {data.sizes['snapshot_step']} snapshots, drawn as points"
        fix = "For the path between them, sweep with --snapshot-every or --snapshot-steps, or `replay` one replica."
        warnings.warn(f"{cause}. {fix}", stacklevel=2)
    data = panels.pooled_if_unnamed(data, names, hue, col)
    roles, rest = panels.chosen_roles(data, hue=hue, col=col)
    rest = panels.down_to_single_points(data, [*roles.values()], rest)
    lines = Lines(data, names, roles, rest, spread_for(data, spread), keywords, legend, palette)
    steps = data[time_dimension(data[names[0]])]
    note, is_one_point = stopped_note(data, int(steps[-1])), data.sizes.get("point", 1) == 1
    notes = filter(None, [effect_note(data, names), "" if is_one_point else note])
    axes = lines.draw(draw_course, ax, figsize, ", ".join(notes))
    changes = [step for step in change_steps(data) if steps[0] <= step <= steps[-1]]
    for one in axes.flat:
        style.format_step_axis(one, steps.values[steps.values <= one.dataLim.x1], changes)
    if note and is_one_point:
        stops = stop_steps(data)
        axes.flat[0].axvspan(stops.min(), stops.max(), color=style.GRAY, alpha=0.6, label=note.replace(" at", "\nat"))
        if legend:
            axes.flat[0].legend(frameon=False)
    return axes.flat[0]


@dataclass
class Lines:
    data: xr.Dataset
    names: list[str]  # of the variables
    roles: dict[str, str]
    rest: list[str]  # the varied parameters that have no role yet
    spread: str
    keywords: Look
    has_legend: bool
    palette: Any
    hues: Sequence[str] = ()  # the curves' labels

    def draw(
        self, draw_one: Callable[..., None], ax: panels.Target, figsize: Any, when: str, has_outer_legend: bool = False
    ) -> np.ndarray:
        """On a single given Axes, everything is told apart by color and dashes."""
        data, col, by_hue = self.data, self.roles.get("col"), [*filter(None, [self.roles.get("hue")]), *self.rest]
        if not col and len(by_hue) > 1 and is_product(data) and not isinstance(ax, Axes):
            col = by_hue.pop() if point_rows(data, by_hue[-1:]).max() < panels.MOST_PANELS else None
        self.hues = [label for label, _ in panels.groups(data, by_hue)]
        if self.palette is not None and (by_hue or not self.colors):
            warnings.warn("palette is left out, since no curve here has a group's color.", stacklevel=2)
        defined = panels.defined(data, self.names)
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
        if self.has_legend:
            add_legend(axes, has_outer_legend or len(self.hues) > 1, ax is None)
        return axes

    @cached_property
    def colors(self) -> dict[str, str]:
        """Of the variables that are of one group."""
        parts = {name: split_part(name) for name in self.names}
        groups = {name: part for name, (quantity, part) in parts.items() if part and ALONG[quantity] == "group"}
        names = group_names(self.data)
        if not set(groups.values()) <= set(names):  # they are merged ones
            merged = self.data["group"].values.tolist() if "group" in self.data.dims else []
            names = merged if set(groups.values()) <= set(merged) else list(dict.fromkeys(groups.values()))
        colors = dict(zip(names, group_colors(names, self.palette), strict=True))
        return {name: colors[group] for name, group in groups.items()}

    def look(self, name: str, beside: list[str], hue: str) -> Look:
        look = style.line_of(name, self.names, in_meters(self.data))
        if name in self.colors:
            look["color"] = self.colors[name]
        elif self.colors:  # so that no other curve looks like a group's
            look["color"] = "0.3"
        if hue:
            label = hue if len(beside) == 1 else f"{look['label']}, {hue}"
            look |= {"label": label, **style.hue_of(self.hues.index(hue), len(self.hues), is_alone=len(beside) == 1)}
        return look | normalize_kwargs(self.keywords, Line2D)

    def finish(self, ax: Axes, names: list[str]) -> None:
        has_data = ax.has_data()
        subject = style.quantity_title(names[0], in_meters(self.data)) + "\n" if len(names) == 1 else "Index "
        if is_an_effect(self.data[names[0]]):
            style.mark_no_effect(ax)
            subject = f"Effect: {subject}" if len(names) == 1 else "Effect "
        has_spread = self.data.sizes.get("replica", 1) > 1
        ax.set_ylabel(f"{subject}({CAPTIONS[self.spread]})" if has_spread else subject.strip())
        style.tidy(ax)
        if not has_data:
            panels.say_undefined(ax, names)


def add_legend(axes: np.ndarray, outside: bool, is_own_figure: bool) -> None:
    entries = {label: line for ax in axes.flat for line, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    entries = dict(list(entries.items())[:: 1 + len(entries) // (MOST_IN_LEGEND + 1)])
    settings: dict[str, Any] = {"handles": list(entries.values()), "labels": list(entries), "frameon": False}
    if len(entries) > 12:
        settings |= {"fontsize": "x-small", "ncols": -(-len(entries) // 15)}
    figure = axes.flat[0].figure
    if entries and is_own_figure and (outside or axes.size > 1) and figure.get_figwidth() < NARROW_INCHES:
        columns = int(figure.get_figwidth() * 15 // (6 + len(max(entries, key=len).replace("$", "")))) or 1
        figure.legend(**settings | {"ncols": columns, "fontsize": "small"}, columnspacing=1, loc="outside lower center")
    elif entries and is_own_figure and axes.size > 1:
        figure.legend(**settings, loc="outside right center")
    elif entries:
        axes.flat[-1].legend(**settings, **({"loc": "center left", "bbox_to_anchor": (1, 0.5)} if outside else {}))
