"""Variables against each column of a design."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from schelling_gpu.analysis.datasets.columns import applies, column_of, distinct_values, is_text, notation_of, varied
from schelling_gpu.analysis.measuring.variables import (
    Names,
    as_dataset,
    by_replica,
    default_variables,
    in_meters,
    variable_names,
    variables_at,
)
from schelling_gpu.analysis.studies.effects import is_an_effect
from schelling_gpu.analysis.studies.statistics import mean_and_error
from schelling_gpu.errors import UserError
from schelling_gpu.plots import panels, style
from schelling_gpu.plots.finishing import picture
from schelling_gpu.plots.parameters import step_note, value_label

MOST_BINS = 12
POINTS_PER_BIN = 8  # at the least


@picture
def scatter(
    data: Any,
    indices: Names | None = None,
    *,
    step: int | None = None,
    x: str | None = None,
    legend: bool = True,
    ax: panels.Target = None,
    figsize: tuple[float, float] | None = None,
    **keywords: Any,
) -> Axes:
    """Draw each variable against each varied parameter, as for a design.

    A dot is the mean of a point's replicas. The trend joins the means of up to 12 bins with equally many points.

    Parameters
    ----------
    data
        What `load` returned, or a part of it, unstacked or not.
    indices
        The variables to draw, yours too. By default they are the paper's three indices.
    step
        The step to show. It is the last by default.
    x
        The one parameter to show, in place of all.
    legend
        Whether to draw the legend or the color bar.
    ax
        The axes to draw on, one for each panel. By default a figure is made.
    figsize
        The size of that figure, in inches.
    **keywords
        For matplotlib's `scatter`.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel.

    Examples
    --------
    >>> len(plots.scatter(data, "like_share").figure.axes)
    2
    """
    data = as_dataset(data)
    names = default_variables(data) if indices is None else variable_names(data, indices)
    data = variables_at(data, names, step)
    if not (columns := [panels.chosen_roles(data, x=x)[0]["x"]] if x else varied(data)):
        raise UserError("no parameter varies here", "Give data with several points.")
    if ax is None:
        names = panels.defined(data, names)
    axes = panels.panel_axes(ax, len(names), len(columns), figsize, width=2.6, height=2.3)
    count = data.sizes["point"]
    look = {"s": np.clip(3000 / count, 2, 14), "alpha": 0.5, "color": style.LINE_COLORS[0], "linewidths": 0}
    look |= {"rasterized": count > 5000}
    for (row, column), panel in np.ndenumerate(axes):
        means = mean_and_error(by_replica(data[names[row]], "point"))[0]
        draw_panel(panel, data, columns[column], means, look | keywords)
        if is_an_effect(data[names[row]]):
            style.mark_no_effect(panel)
        if column:
            panel.sharey(axes[row, 0])
        if panel.get_subplotspec().is_first_col() or len(columns) == 1 or ax is not None:
            label_of = style.quantity_symbol if len(names) > 1 else style.quantity_title
            panel.set_ylabel(label_of(names[row], in_meters(data)))
    panels.name_panels(axes, [""] * axes.size, data, step_note(data, names), ax is None)
    if legend:
        handles, labels = axes.flat[0].get_legend_handles_labels()
        holder, place = (axes.flat[0].figure, "outside lower center") if ax is None else (axes.flat[0], "best")
        holder.legend(handles, labels, loc=place, ncols=2, frameon=False, fontsize="small", markerscale=2)
    return axes.flat[0]


def draw_panel(ax: Axes, data: Any, parameter: str, means: np.ndarray, look: dict[str, Any]) -> None:
    column = column_of(data, parameter)
    values, is_known = distinct_values(column), applies(column) & ~np.isnan(means)
    x, y = column[is_known], means[is_known]
    if is_text(column):
        x = np.array([values.tolist().index(word) for word in x], float)
        ax.set_xticks(range(len(values)), [value_label(data, parameter, one) for one in values], parse_math=False)
        ax.set(xlabel=style.axis_label(parameter), xlim=(-0.5, len(values) - 0.5))
    else:
        style.format_parameter_axis(ax, parameter, values, notation_of(data, parameter))
    ax.scatter(x, y, **{"label": "a point's mean", **look})
    if len(x):
        line = "none" if is_text(column) else "-"
        ax.plot(
            *trend(x, y), color=style.ORANGE, linestyle=line, marker="o", markersize=3.5, label="mean of similar points"
        )
    style.tidy(ax)


def trend(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means at each value of x, or if those are many, in bins that hold about equally many points."""
    values, bins = np.unique(x, return_inverse=True)
    if len(values) > MOST_BINS:
        bin_count = np.clip(len(x) // POINTS_PER_BIN, 2, MOST_BINS)
        bins = np.unique(np.searchsorted(np.sort(x), x) * bin_count // len(x), return_inverse=True)[1]
    counts = np.bincount(bins)
    return np.bincount(bins, x) / counts, np.bincount(bins, y) / counts
