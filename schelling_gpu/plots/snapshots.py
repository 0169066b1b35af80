"""Patterns: color, tolerance, the partition behind the C index, and local entropy."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.patches import Patch

from schelling_gpu.analysis.datasets.columns import in_24ths
from schelling_gpu.analysis.datasets.selection import at_step, single_point, without_padding
from schelling_gpu.analysis.measuring.variables import as_dataset
from schelling_gpu.declarations.fields import OUTSIDE, VACANT
from schelling_gpu.errors import UserError
from schelling_gpu.plots import panels, style
from schelling_gpu.plots.cities import draw_areas, draw_homes
from schelling_gpu.plots.finishing import inches_for, picture
from schelling_gpu.plots.layers import OUTSIDE_COLOR, Layers
from schelling_gpu.plots.parameters import snapshot_time, title

NARROW_INCHES = 1.6  # a narrower panel has its legend in one column
COLOR_KEYWORDS = ("cmap", *style.SCALE_KEYWORDS)


def one_snapshot(data: Any, replica: int | None, step: int | None) -> xr.Dataset:
    """Without padding. The replica is the first finished one by default."""
    data = single_point(as_dataset(data))
    if "color" not in data:
        raise UserError("the data have no snapshots", "Give what `load` or `select` returned.")
    if "replica" in data.dims:
        finished = data["replica"].values[data["finished"].values == 1].tolist()
        if not finished or replica not in (None, *finished):
            choices = (
                f"Choose one of the {len(finished)} from {finished[0]} to {finished[-1]}"
                if finished
                else "Let the sweep run on"
            )
            raise UserError(
                f"this point has no finished replica{'' if replica is None else f' {replica}'}", f"{choices}."
            )
        data = data.sel(replica=finished[0] if replica is None else replica)
    return without_padding(at_step(data, step, "snapshot_step"))


@picture
def pattern(
    data: Any,
    kind: str = "color",
    *,
    replica: int | None = None,
    step: int | None = None,
    merge: Any = None,
    legend: bool = True,
    palette: Any = None,
    ax: Axes | None = None,
    figsize: tuple[float, float] | None = None,
    **keywords: Any,
) -> Axes:
    """Draw one snapshot. The legend follows any keyword that changes the colors.

    In a city the homes are dots. Shares and entropy fill its areas, if it has their outlines.

    Parameters
    ----------
    data
        One point of a sweep, or a live model.
    kind
        "color", "tolerance", "partition", "entropy", or a group's local share like "share_blue". Where homes differ
        also "value", "price", and for a group ones like "value_blue" and "closed_blue".
    replica
        The replica to show. It is the first finished one by default.
    step
        The step to show. It is the last by default.
    merge
        Groups to draw as one, as in `measure`.
    legend
        Whether to draw the legend or the color bar.
    palette
        The groups' colors: a list, a dict by name, or the name of a colormap.
    ax
        The axes to draw on, one for each panel. By default a figure is made.
    figsize
        The size of that figure, in inches.
    **keywords
        For matplotlib's `imshow`, or in a city for its collections.

    Returns
    -------
    matplotlib.axes.Axes
        The panel.

    Examples
    --------
    >>> plots.pattern(sg.select(data, f1=0, f2=1), "tolerance", replica=1).images[0].get_array().shape
    (20, 20)
    """
    layers = Layers.of(snapshot := one_snapshot(data, replica, step), merge, palette)
    kind, *others = layers.kinds(kind)
    if others:
        raise UserError("this picture shows one group", f'Name it, like "{kind}", or call `patterns`.')
    if ax is None:
        ax = style.open_figure(figsize or (4.4, 4.4)).subplots()
        ax.set_title(snapshot_title(snapshot, 4), fontsize="medium")
    return draw_layer(ax, layers, kind, legend, keywords)


def draw_layer(ax: Axes, layers: Layers, kind: str, legend: bool, keywords: Mapping[str, Any]) -> Axes:
    named, city, is_outside = layers.legend(kind), layers.city, layers.color == OUTSIDE
    if named and (meaningless := [name for name in style.SCALE_KEYWORDS if name in keywords]):
        warnings.warn(f"{meaningless[0]} is left out, since the kind {kind} has no scale.", stacklevel=2)
    fills_areas = layers.has_outlines and (kind == "entropy" or kind in layers.shares)
    values = layers.by_area(kind) if fills_areas else layers.values(kind)
    colors: Any = layers.coloring(kind, values, keywords)
    look = {name: value for name, value in keywords.items() if name not in COLOR_KEYWORDS}
    if city and fills_areas:
        image = draw_areas(ax, city, values, cmap=colors.cmap, norm=colors.norm, **look)
    elif city:
        is_shown = (layers.color > VACANT) | (kind in layers.of_homes)
        image = draw_homes(ax, city, values, is_shown, cmap=colors.cmap, norm=colors.norm, **look)
    else:
        look = {"interpolation": "none"} | look
        image = ax.imshow(values, colors.cmap, colors.norm, **look)
        if is_outside.any():
            ax.imshow(np.where(is_outside, 0, np.nan), ListedColormap([OUTSIDE_COLOR]), **look)
    ax.set(xticks=[], yticks=[])
    if legend and named:
        patches = {name: image.to_rgba(number) for number, name in enumerate(named) if not city or name != "vacant"}
        add_patches(ax, patches | ({"outside": OUTSIDE_COLOR} if is_outside.any() else {}), keywords.get("alpha"))
    elif legend:
        add_scale(ax, image, kind, values)
    return ax


def add_patches(ax: Axes, colors: Mapping[str, Any], alpha: float | None) -> None:
    columns = 2 if 3 < len(colors) < 7 or max(map(len, colors)) > 10 else 3
    ax.legend(
        handles=[Patch(facecolor=color, edgecolor="gray", alpha=alpha) for color in colors.values()],
        labels=[style.plain(name) for name in colors],
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=1 if inches_for(ax)[0] < NARROW_INCHES else columns,
        frameon=False,
        fontsize="small",
        handlelength=1,
        columnspacing=1,
    )


def add_scale(ax: Axes, image: Any, kind: str, values: np.ndarray) -> None:
    below, beyond = ax.inset_axes((0.06, -0.08, 0.88, 0.04)), style.ends_beyond(image.norm, values)
    bar = ax.figure.colorbar(image, cax=below, orientation="horizontal", extend=beyond)
    below.tick_params(labelsize="small")
    ticks = np.linspace(image.norm.vmin, image.norm.vmax, 3)
    if isinstance(image.norm, PowerNorm):
        stretched = [float(f"{tick:.1g}") for tick in image.norm.inverse(np.linspace(0, 1, 4))]
        bar.set_ticks(stretched, labels=[f"{tick:g}" for tick in stretched])
    elif kind == "entropy":
        bar.set_ticks(ticks.tolist(), labels=[f"{ticks[0]:.3g}", f"{ticks[1]:.3g}", f"{ticks[2]:.3g} bit"])
    elif kind == "tolerance" and in_24ths(np.r_[ticks, values.ravel()]):
        bar.set_ticks(ticks.tolist(), labels=[style.in_parts(tick, 24) for tick in ticks])


@picture
def patterns(
    data: Any,
    kinds: Sequence[str] | None = None,
    *,
    replica: int | None = None,
    step: int | None = None,
    merge: Any = None,
    palette: Any = None,
    ax: panels.Target = None,
    axes: panels.Target = None,
    figsize: tuple[float, float] | None = None,
    **keywords: Any,
) -> Sequence[Axes]:
    """Draw several kinds of one snapshot side by side.

    Parameters
    ----------
    data
        One point of a sweep, or a live model.
    kinds
        Those of `pattern`, or "shares" and "closed" for all groups'. By default they are color, tolerance, and the
        partition or, where there is none, the entropy.
    replica
        The replica to show. It is the first finished one by default.
    step
        The step to show. It is the last by default.
    merge
        Groups to draw as one, as in `measure`.
    palette
        The groups' colors: a list, a dict by name, or the name of a colormap.
    ax, axes
        The axes to draw on, one for each kind, under either name. By default a figure is made.
    figsize
        The size of that figure, in inches.
    **keywords
        As in `pattern`. `cmap`, `norm`, `vmin` and `vmax` go to the kinds with a scale, if any has one.

    Returns
    -------
    sequence of matplotlib.axes.Axes
        The panels.

    Examples
    --------
    >>> len(plots.patterns(sg.Model(f1=0, f2=1).step(10)))
    3
    """
    layers = Layers.of(snapshot := one_snapshot(data, replica, step), merge, palette)
    kinds = layers.kinds(kinds or layers.usual_kinds)
    if ax is not None and axes is not None:
        raise UserError("ax and axes are two names for one thing", "Give one.")
    if ax is None and axes is None:
        figure = style.open_figure(figsize or (0.6 + 2.8 * len(kinds), 1.3 + 2.8 * tallness(layers)))
        figure.suptitle(snapshot_title(snapshot, figure.get_figwidth()), fontsize="medium")
        axes = figure.subplots(1, len(kinds))
    row = panels.panel_axes(axes if ax is None else ax, 1, len(kinds), figsize)[0]
    draw_row(row, layers, kinds, keywords.pop("legend", True), keywords)
    for panel, kind in zip(row, kinds, strict=True):
        panel.set_title(layers.title(kind), fontsize="medium")
    return row


def draw_row(
    row: Sequence[Axes], layers: Layers, kinds: Sequence[str], legend: bool, keywords: Mapping[str, Any]
) -> None:
    without_colors = {name: value for name, value in keywords.items() if name not in COLOR_KEYWORDS}
    any_has_a_scale = not all(map(layers.legend, kinds))
    for panel, kind in zip(row, kinds, strict=True):
        draw_layer(panel, layers, kind, legend, without_colors if layers.legend(kind) and any_has_a_scale else keywords)


def tallness(layers: Layers) -> float:
    width, height = np.ptp(layers.settings.space.positions, axis=0)
    return float(np.clip(height / (width or 1), 0.3, 2))


def snapshot_title(snapshot: xr.Dataset, inches: float) -> str:
    return title(snapshot, f"replica {int(snapshot['replica'])}, {snapshot_time(snapshot)}", inches)
