"""Patterns: color, tolerance, the partition behind the C index, and local entropy."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgb
from matplotlib.patches import Patch

from schelling_gpu.analysis.columns import in_24ths
from schelling_gpu.analysis.selection import at_step, without_padding
from schelling_gpu.analysis.variables import as_dataset
from schelling_gpu.errors import UserError
from schelling_gpu.model.grid import OUTSIDE, VACANT
from schelling_gpu.plots import panels, style
from schelling_gpu.plots.parameters import single_point, snapshot_time, title
from schelling_gpu.spec.options import choose

LAYERS = {
    "color": "Color",
    "tolerance": "Tolerance threshold",
    "partition": "Partition for $C$",
    "entropy": "Local entropy",
}
USUAL_LAYERS = ("color", "tolerance", "partition")
COLOR_KEYWORDS = ("cmap", *style.SCALE_KEYWORDS)
OUTSIDE_COLOR = "#8c8577"
LEGENDS = {
    "color": {"vacant": style.WHITE, "blue": style.BLUE, "green": style.GREEN},
    "partition": {
        "boundary": style.GRAY,
        "pure blue": style.BLUE,
        "pure green": style.GREEN,
        "integrated": style.ORANGE,
    },
}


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


def cell_values(snapshot: xr.Dataset, kind: str) -> np.ndarray:
    """NaN where there is nothing to show, and outside. A kind with a legend has the numbers of its entries."""
    color = snapshot["color"].values.astype(np.int8)
    if kind == "tolerance":
        classes = np.where(color > VACANT, snapshot["tolerance_class"].values, 0).astype(int)
        values = np.where(color > VACANT, snapshot["thresholds"].values[classes], np.nan)
    elif kind == "color":
        values = color
    else:
        from schelling_gpu.analysis.measures import Settings, local_entropy, regions  # loads numba

        settings = {name: snapshot[name].values.item() for name in ("metric_radius", "boundary_reach", "edges")}
        values = (regions if kind == "partition" else local_entropy)(color, Settings.parse(**settings))
    return np.where(color == OUTSIDE, np.nan, values)


def coloring(kind: str, values: np.ndarray, keywords: Mapping[str, Any]) -> ScalarMappable:
    """What turns the values into colors, both in the picture and in its legend."""
    usual: Any = style.THRESHOLD_COLORS if kind == "tolerance" else style.INDEX_COLORS
    if kind in LEGENDS:
        usual, norm = ListedColormap(list(LEGENDS[kind].values())), Normalize(-0.5, len(LEGENDS[kind]) - 0.5)
    else:
        norm = style.shared_scale(values, keywords, (0, 1))
    colors = mpl.colormaps.get_cmap(keywords.get("cmap") or usual)
    return ScalarMappable(norm, colors.with_extremes(bad=style.WHITE))


def cell_colors(snapshot: xr.Dataset, kind: str) -> np.ndarray:
    """Red, green and blue bytes by cell."""
    values = cell_values(snapshot, kind)
    rgb = coloring(kind, values, {}).to_rgba(values, bytes=True)[..., :3]
    rgb[snapshot["color"].values == OUTSIDE] = np.round(255 * np.array(to_rgb(OUTSIDE_COLOR)))
    return np.ascontiguousarray(rgb)


def pattern(
    data: Any,
    kind: str = "color",
    *,
    replica: int | None = None,
    step: int | None = None,
    legend: bool = True,
    ax: Axes | None = None,
    figsize: tuple[float, float] | None = None,
    **keywords: Any,
) -> Axes:
    """Draw one snapshot. The legend follows any keyword that changes the colors.

    Parameters
    ----------
    data
        One point of a sweep, or a live model.
    kind
        "color", "tolerance", "partition" or "entropy".
    replica
        The replica to show. It is the first finished one by default.
    step
        The step to show. It is the last by default.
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
        The panel.

    Examples
    --------
    >>> plots.pattern(sg.select(data, f1=0, f2=1), "tolerance", replica=1).images[0].get_array().shape
    (20, 20)
    """
    kind, snapshot = choose(kind, LAYERS, "kind of pattern"), one_snapshot(data, replica, step)
    if kind in LEGENDS and (meaningless := [name for name in style.SCALE_KEYWORDS if name in keywords]):
        warnings.warn(f"{meaningless[0]} is left out, since the kind {kind} has no scale.", stacklevel=2)
    values, is_outside = cell_values(snapshot, kind), snapshot["color"].values == OUTSIDE
    colors: Any = coloring(kind, values, keywords)
    if ax is None:
        ax = style.open_figure(figsize or (4.4, 4.4)).subplots()
        ax.set_title(snapshot_title(snapshot, 4), fontsize="medium")
    look: Any = {"interpolation": "none"} | {
        name: value for name, value in keywords.items() if name not in COLOR_KEYWORDS
    }
    image: Any = ax.imshow(values, colors.cmap, colors.norm, **look)
    if is_outside.any():
        ax.imshow(np.where(is_outside, 0, np.nan), ListedColormap([OUTSIDE_COLOR]), **look)
    ax.set(xticks=[], yticks=[])
    if legend and kind in LEGENDS:
        named = {name: image.to_rgba(number) for number, name in enumerate(LEGENDS[kind])}
        add_patches(ax, named | ({"outside": OUTSIDE_COLOR} if is_outside.any() else {}), keywords.get("alpha"))
    elif legend:
        add_scale(ax, image, kind, values)
    return ax


def add_patches(ax: Axes, colors: Mapping[str, Any], alpha: float | None) -> None:
    ax.legend(
        handles=[Patch(facecolor=color, edgecolor="gray", label=name, alpha=alpha) for name, color in colors.items()],
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=2 if len(colors) > 3 else 3,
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
    if kind == "entropy":
        bar.set_ticks(ticks.tolist(), labels=[f"{ticks[0]:.3g}", f"{ticks[1]:.3g}", f"{ticks[2]:.3g} bit"])
    elif in_24ths(np.r_[ticks, values.ravel()]):
        bar.set_ticks(ticks.tolist(), labels=[f"{round(24 * tick)}/24" for tick in ticks])


def patterns(
    data: Any,
    kinds: Sequence[str] = USUAL_LAYERS,
    *,
    replica: int | None = None,
    step: int | None = None,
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
        Those of `pattern`. By default they are color, tolerance and partition.
    replica
        The replica to show. It is the first finished one by default.
    step
        The step to show. It is the last by default.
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
    snapshot = one_snapshot(data, replica, step)
    kinds = [choose(kind, LAYERS, "kind of pattern") for kind in ([kinds] if isinstance(kinds, str) else kinds)]
    if ax is not None and axes is not None:
        raise UserError("ax and axes are two names for one thing", "Give one.")
    if ax is None and axes is None:
        tallness = np.clip(snapshot.sizes["y"] / snapshot.sizes["x"], 0.3, 2)
        figure = style.open_figure(figsize or (0.6 + 2.8 * len(kinds), 1.3 + 2.8 * tallness))
        figure.suptitle(snapshot_title(snapshot, figure.get_figwidth()), fontsize="medium")
        axes = figure.subplots(1, len(kinds))
    row = panels.panel_axes(axes if ax is None else ax, 1, len(kinds), figsize)[0]
    without_colors = {name: value for name, value in keywords.items() if name not in COLOR_KEYWORDS}
    for panel, kind in zip(row, kinds, strict=True):
        look = without_colors if kind in LEGENDS and not set(kinds) <= set(LEGENDS) else keywords
        pattern(snapshot, kind, ax=panel, **look).set_title(LAYERS[kind], fontsize="medium")
    return row


def snapshot_title(snapshot: xr.Dataset, inches: float) -> str:
    return title(snapshot, f"replica {int(snapshot['replica'])}, {snapshot_time(snapshot)}", inches)
