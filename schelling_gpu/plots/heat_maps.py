"""Variables over two parameters."""

from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PatchCollection
from matplotlib.patches import Patch, Rectangle
from matplotlib.transforms import offset_copy

from schelling_gpu.analysis.datasets.columns import has_c_index, is_text, notation_of, varied
from schelling_gpu.analysis.datasets.stacking import NO_POINT, point_grid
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
from schelling_gpu.declarations.measures import INDICES
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.axes import denominator_of
from schelling_gpu.plots import panels, style
from schelling_gpu.plots.finishing import picture
from schelling_gpu.plots.parameters import step_note, value_label

MOST_TICKS = 7
MARGIN = 0.01  # around an observed value, so that its line does not lie on the scale's end
UNDEFINED, NOT_RUN = "undefined", "not in the sweep"
GAP_LOOKS: dict[Any, dict[str, Any]] = {
    UNDEFINED: {"facecolor": "white", "edgecolor": "0.5", "hatch": "////", "linewidth": 0},
    NOT_RUN: {"facecolor": "white", "linewidth": 0},
}
WHY_UNDEFINED = {"moran_tolerance": ": all have\none threshold", "moran_color": ": one group,\nor no neighbors"}
LEAST_RANGE = 0.05  # of an index, so that noise does not look like a pattern


@picture
def heat_map(
    data: Any,
    index: Names | None = None,
    *,
    step: int | None = None,
    x: str | None = None,
    y: str | None = None,
    col: str | None = None,
    legend: bool = True,
    ax: panels.Target = None,
    figsize: tuple[float, float] | None = None,
    **keywords: Any,
) -> Axes:
    """Draw the mean of a variable over two parameters.

    A triangle of (F1, F2) is mirrored. The panels of one variable share their scale. For a measure over a city's
    areas, a line marks the value of the census rounded to agents.

    Parameters
    ----------
    data
        What `load` returned, or a part of it, unstacked or not.
    index
        The variable to draw: by default C, or I_C where there is none. Several get panels of their own.
    step
        The step to show. It is the last by default.
    x, y, col
        The parameters of the two axes and of the panels.
    legend
        Whether to draw the legend or the color bar.
    ax
        The axes to draw on, one for each panel. By default a figure is made.
    figsize
        The size of that figure, in inches.
    **keywords
        For matplotlib's `imshow`.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel.

    Examples
    --------
    >>> plots.heat_map(data, "moran_color", x="f2", y="f1").images[0].get_array().shape
    (2, 3)
    """
    data = as_dataset(data)
    names = variable_names(data, index or usual_index(data))
    data, changing = variables_at(data, names, step), varied(data)
    roles, rest = panels.chosen_roles(data, x=x, y=y, col=col)
    if len(changing) == 3 and not col:
        roles["col"] = rest.pop()
    if len(changing) - ("col" in roles) != 2:
        raise UserError(
            f"a heat map needs two varied parameters or three, not {len(changing)} ({', '.join(changing)})",
            "Select such points.",
        )
    rest = [name for name in changing if name in rest]
    upward, across = (roles.get(role) or rest.pop(0) for role in "yx")
    columns = panels.panel_groups(data, roles.get("col"))
    if ax is None:
        names = panels.defined(data, names)
    axes = panels.panel_axes(ax, len(names), len(columns), figsize, width=3.3)
    for name, row in zip(names, axes, strict=True):
        means = mean_and_error(by_replica(data[name], "point"))[0]
        if np.isnan(means).all():
            for one in row:
                one.set_axis_off()
                panels.say_undefined(one, [name])
            continue
        observed = np.ravel(data[name].attrs.get("rounded", []))
        colors, limits = style.INDEX_COLORS, usual_limits(name, np.r_[means, observed - MARGIN, observed + MARGIN])
        if is_an_effect(data[name]):
            colors, limits = style.DIFFERENCE_COLORS, (-np.nanmax(abs(means)), np.nanmax(abs(means)))
        look: dict[str, Any] = {
            "cmap": colors,
            "origin": "lower",
            "aspect": "auto",
            "interpolation": "none",
        }
        look |= {key: value for key, value in keywords.items() if key not in style.SCALE_KEYWORDS}
        look["norm"] = style.shared_scale(means, keywords, limits)
        images = [
            draw_cells(one, points, name, upward, across, look) for one, (_, points) in zip(row, columns, strict=True)
        ]
        for one, image in zip(row, images, strict=True):
            mark_observed(one, image.get_array(), observed)
        if legend:
            explain_gaps(row, name)
            beyond = style.ends_beyond(images[0].norm, means)
            bar = row[0].figure.colorbar(images[0], ax=list(row) if len(row) > 1 else row[0], extend=beyond)
            for value in observed:
                bar.ax.axhline(value, color=style.ORANGE, linewidth=2)
                bar.set_label(f"The line marks the observed {value:.2f}", fontsize="small")
    headings = [
        "\n".join(filter(None, [style.quantity_title(name, in_meters(data)), label]))
        for name in names
        for label, _ in columns
    ]
    panels.name_panels(axes, headings, data, step_note(data, names), ax is None)
    return axes.flat[0]


def usual_index(data: xr.Dataset) -> Names:
    if "c_index" not in data:
        return default_variables(data)
    return "c_index" if has_c_index(data) else "moran_color"


def usual_limits(name: str, means: np.ndarray) -> tuple[float, float]:
    """The paper's indices are shown from 0 on, unless they are plainly negative."""
    low, high = np.nanmin(means), np.nanmax(means)
    return (low if low < -LEAST_RANGE else 0, max(LEAST_RANGE, high)) if name in INDICES else (low, high)


def draw_cells(ax: Axes, points: xr.Dataset, name: str, upward: str, across: str, look: dict[str, Any]) -> Any:
    values, positions = point_grid(points, [upward, across], mirrored=True)
    means = mean_and_error(by_replica(points[name], "point"))[0]
    ax.set_facecolor(style.WHITE)
    image = ax.imshow(np.where(positions == NO_POINT, np.nan, means[positions]), **look)
    for gap, is_one in (
        (UNDEFINED, (positions != NO_POINT) & np.isnan(means[positions])),
        (NOT_RUN, positions == NO_POINT),
    ):
        if is_one.any():
            cells = [Rectangle((column - 0.5, row - 0.5), 1, 1) for row, column in np.argwhere(is_one)]
            ax.add_collection(PatchCollection(cells, label=gap, **GAP_LOOKS[gap]), autolim=False)
    label_cells(ax.xaxis, across, values[across], points)
    label_cells(ax.yaxis, upward, values[upward], points)
    return image


def explain_gaps(row: np.ndarray, name: str) -> None:
    gaps = dict.fromkeys(cells.get_label() for ax in row for cells in ax.collections if cells.get_label() in GAP_LOOKS)
    if gaps:
        words = {UNDEFINED: f"{UNDEFINED}{WHY_UNDEFINED.get(name, '')}", NOT_RUN: NOT_RUN}
        patches = [
            Patch(label=words[gap], hatch=GAP_LOOKS[gap].get("hatch"), facecolor="white", edgecolor="0.5")
            for gap in gaps
        ]
        below = offset_copy(row[0].transAxes, row[0].figure, y=-3.4 * mpl.rcParams["font.size"], units="points")
        # If it reached past the panel's right side, it would push the color bar away.
        place = {"loc": "upper right", "bbox_to_anchor": (1, 0), "bbox_transform": below, "borderaxespad": 0}
        row[0].legend(handles=patches, frameon=False, fontsize="small", **place)


def mark_observed(ax: Axes, means: np.ndarray, observed: np.ndarray) -> None:
    """A line where the means pass the value of the city's own agents."""
    if len(observed) and min(means.shape) > 1 and means.min() < observed[0] < means.max():
        ax.contour(means, observed, colors=style.ORANGE, linewidths=1.5)


def label_cells(axis: Axis, name: str, values: np.ndarray, points: xr.Dataset) -> None:
    notation = notation_of(points, name)
    is_across = axis.axis_name == "x"  # type: ignore[attr-defined]
    positions = np.arange(0, len(values), -(-len(values) // (MOST_TICKS if is_across else 2 * MOST_TICKS)))
    if denominator := denominator_of(notation):
        labels = [style.in_parts(value, denominator) for value in values[positions]]
    else:
        labels = [value_label(points, name, value)[:20] for value in values[positions]]
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if is_across and is_text(values) else {}
    axis.set_ticks(positions, labels, fontsize="small", parse_math=False, **slant)
    axis.set_label_text(style.axis_label(name))
