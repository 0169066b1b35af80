"""Patterns: color, tolerance, the partition behind the C index, and local entropy."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from schelling_gpu.analysis.selection import at_step, without_padding
from schelling_gpu.analysis.variables import as_dataset
from schelling_gpu.errors import UserError
from schelling_gpu.model.grid import OUTSIDE, VACANT
from schelling_gpu.plots import style
from schelling_gpu.plots.parameters import single_point, snapshot_time, title
from schelling_gpu.spec.options import choose

LAYERS = {
    "color": "Color",
    "tolerance": "Tolerance threshold",
    "partition": "Partition for $C$",
    "entropy": "Local entropy",
}
USUAL_LAYERS = ("color", "tolerance", "partition")
SCALES = {"tolerance": ["0/24", "12/24", "24/24"], "entropy": ["0", "0.5", "1 bit"]}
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


def cell_colors(snapshot: xr.Dataset, kind: str) -> tuple[np.ndarray, Any]:
    """Values by cell, and the color map under which they run from 0 to 1. Outside cells lie below 0."""
    color = snapshot["color"].values.astype(np.int8)
    if kind == "tolerance":
        classes = np.where(color > VACANT, snapshot["tolerance_class"].values, 0).astype(int)
        values = np.where(color > VACANT, snapshot["thresholds"].values[classes], np.nan)
    elif kind == "color":
        values = color
    else:
        from schelling_gpu.analysis.measures import Settings, local_entropy, regions  # loads numba

        settings = Settings.parse(
            **{name: snapshot[name].item() for name in ("metric_radius", "boundary_reach", "edges")}
        )
        values = (regions if kind == "partition" else local_entropy)(color, settings)
    if kind in LEGENDS:
        values, colors = (values + 0.5) / len(LEGENDS[kind]), ListedColormap(list(LEGENDS[kind].values()))
    else:
        colors = mpl.colormaps[style.THRESHOLD_COLORS if kind == "tolerance" else style.INDEX_COLORS]  # type: ignore[assignment]
    return np.where(color == OUTSIDE, -1, values), colors.with_extremes(bad=style.WHITE, under=OUTSIDE_COLOR)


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
    """One snapshot of one point, or a live model, by "color", "tolerance", "partition" or "entropy".

    `step` is the last by default. Other keywords go to matplotlib's `imshow`.
    """
    kind, snapshot = choose(kind, LAYERS, "kind of pattern"), one_snapshot(data, replica, step)
    values, colors = cell_colors(snapshot, kind)
    if ax is None:
        ax = style.open_figure(figsize or (4.4, 4.4)).subplots()
        ax.set_title(snapshot_title(snapshot, 4), fontsize="medium")
    image = ax.imshow(values, **{"cmap": colors, "vmin": 0, "vmax": 1, "interpolation": "none"} | keywords)
    ax.set(xticks=[], yticks=[])
    if legend and kind in SCALES:
        bar = ax.figure.colorbar(image, cax=ax.inset_axes((0.06, -0.08, 0.88, 0.04)), orientation="horizontal")
        bar.set_ticks([0, 0.5, 1], labels=SCALES[kind], fontsize="small")
    elif legend:
        named = LEGENDS[kind] | ({"outside": OUTSIDE_COLOR} if kind == "color" and (values < 0).any() else {})
        ax.legend(
            handles=[Patch(facecolor=color, edgecolor="gray", label=name) for name, color in named.items()],
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=2 if len(named) > 3 else 3,
            frameon=False,
            fontsize="small",
            handlelength=1,
            columnspacing=1,
        )
    return ax


def patterns(
    data: Any,
    kinds: Sequence[str] = USUAL_LAYERS,
    *,
    replica: int | None = None,
    step: int | None = None,
    axes: Sequence[Axes] | None = None,
    figsize: tuple[float, float] | None = None,
    **keywords: Any,
) -> Sequence[Axes]:
    """Several kinds of one pattern side by side: by default color, tolerance and partition."""
    snapshot = one_snapshot(data, replica, step)
    kinds = [choose(kind, LAYERS, "kind of pattern") for kind in ([kinds] if isinstance(kinds, str) else kinds)]
    if axes is None:
        tallness = np.clip(snapshot.sizes["y"] / snapshot.sizes["x"], 0.3, 2)
        figure = style.open_figure(figsize or (0.6 + 2.8 * len(kinds), 1.3 + 2.8 * tallness))
        figure.suptitle(snapshot_title(snapshot, figure.get_figwidth()), fontsize="medium")
        axes = figure.subplots(1, len(kinds), squeeze=False)[0]
    for ax, kind in zip(axes, kinds, strict=True):
        pattern(snapshot, kind, ax=ax, **keywords).set_title(LAYERS[kind], fontsize="medium")
    return axes


def snapshot_title(snapshot: xr.Dataset, inches: float) -> str:
    return title(snapshot, f"replica {int(snapshot['replica'])}, {snapshot_time(snapshot)}", inches)
