"""Patterns: color, tolerance and the partition behind the C index."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from schelling_gpu.analysis.dataset import at_step
from schelling_gpu.errors import UserError
from schelling_gpu.model.grid import VACANT
from schelling_gpu.plots import style
from schelling_gpu.plots.parameters import single_point
from schelling_gpu.spec.options import choose

KINDS = ("color", "tolerance", "partition")
LEGENDS = {
    "color": {"vacant": style.WHITE, "blue": style.BLUE, "green": style.GREEN},
    "partition": {
        "boundary": style.GRAY,
        "pure blue": style.BLUE,
        "pure green": style.GREEN,
        "integrated": style.ORANGE,
    },
}


def one_snapshot(data: xr.Dataset, replica: int | None, step: int | None) -> xr.Dataset:
    """Without padding. The replica is the first finished one by default."""
    data = single_point(data)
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
    inside = slice(int(data["size"]))
    return at_step(data, step, "snapshot_step").isel(y=inside, x=inside)


def cell_colors(snapshot: xr.Dataset, kind: str) -> tuple[np.ndarray, Any]:
    """Values by cell, and the color map under which they run from 0 to 1."""
    color = snapshot["color"].values.astype(np.int8)
    if kind == "tolerance":
        classes = np.where(color == VACANT, 0, snapshot["tolerance_class"].values).astype(int)
        thresholds = np.where(color == VACANT, np.nan, snapshot["thresholds"].values[classes])
        return thresholds, mpl.colormaps[style.THRESHOLD_COLORS].with_extremes(bad=style.WHITE)
    if kind == "partition":
        from schelling_gpu.analysis.measuring import partition  # loads numba

        color = partition(
            color, metric_radius=int(snapshot["metric_radius"]), boundary_reach=int(snapshot["boundary_reach"])
        )
    return (color + 0.5) / len(LEGENDS[kind]), ListedColormap(list(LEGENDS[kind].values()))


def pattern(
    data: xr.Dataset,
    kind: str = "color",
    *,
    replica: int | None = None,
    step: int | None = None,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """One snapshot of one point, by "color", "tolerance" or "partition". `step` is the last by default."""
    kind = choose(kind, KINDS, "kind of pattern")
    values, colors = cell_colors(one_snapshot(data, replica, step), kind)
    ax = ax or style.new_axes()
    image = ax.imshow(values, colors, vmin=0, vmax=1, interpolation="none")
    ax.set(xticks=[], yticks=[])
    if legend and kind == "tolerance":
        bar = ax.figure.colorbar(image, cax=ax.inset_axes((0.06, -0.08, 0.88, 0.04)), orientation="horizontal")
        bar.set_ticks([0, 0.5, 1], labels=["0/24", "12/24", "24/24"], fontsize="small")
    elif legend:
        handles = [Patch(facecolor=color, edgecolor="gray", label=name) for name, color in LEGENDS[kind].items()]
        ax.legend(
            handles=handles,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=2 if kind == "partition" else 3,
            frameon=False,
            fontsize="small",
            handlelength=1,
            columnspacing=1,
        )
    return ax


def patterns(
    data: xr.Dataset, *, replica: int | None = None, step: int | None = None, axes: Sequence[Axes] | None = None
) -> Sequence[Axes]:
    """Color, tolerance and partition side by side, on three axes."""
    snapshot = one_snapshot(data, replica, step)
    axes = style.new_axes(len(KINDS)) if axes is None else axes
    for ax, kind, title in zip(axes, KINDS, ("Color", "Tolerance threshold", "Partition for $C$"), strict=True):
        pattern(snapshot, kind, ax=ax).set_title(title, fontsize="medium")
    return axes
