"""The indices against one parameter, against two, and over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from schelling_gpu.analysis.dataset import at_step, column_of, distinct_values, spell_stored
from schelling_gpu.analysis.statistics import mean_and_error
from schelling_gpu.errors import UserError
from schelling_gpu.options import NUMBERS, THRESHOLD_OPTIONS
from schelling_gpu.plots import style
from schelling_gpu.plots.parameters import is_product, point_label, single_point, stop_steps, stopped_note, varied
from schelling_gpu.quantities import INDICES, QUANTITY_ALIASES, RECORDED
from schelling_gpu.spec.options import choose

MOST_MARKERS = 40
MOST_TICKS = 7


def over_replicas(variable: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    variable = variable.load() if "replica" in variable.dims else variable.expand_dims("replica")
    mean, error = mean_and_error(variable.values.astype(float), variable.dims.index("replica"))
    return np.atleast_1d(mean), np.atleast_1d(error)


def index_names(indices: str | Sequence[str]) -> list[str]:
    return [
        choose(name, INDICES, "index", QUANTITY_ALIASES)
        for name in ([indices] if isinstance(indices, str) else indices)
    ]


def draw_band(ax: Axes, x: np.ndarray, mean: np.ndarray, error: np.ndarray, **line: Any) -> None:
    if np.isnan(mean).all():
        return
    if len(x) > MOST_MARKERS:
        line["marker"] = None
    (drawn,) = ax.plot(x, mean, markersize=3.5, linewidth=1.2, **line)
    ax.fill_between(x, mean - error, mean + error, color=drawn.get_color(), alpha=0.25, linewidth=0)


def finish(ax: Axes, **legend: Any) -> Axes:
    ax.set_ylabel("Index (mean ± standard error)")
    style.tidy(ax)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, **legend)
    return ax


def note_stops(ax: Axes, data: xr.Dataset) -> None:
    if note := stopped_note(data, int(data["step"])):
        ax.annotate(note, (1, 0), (0, -42), "axes fraction", "offset points", ha="right", fontsize="small")


def curves(
    data: xr.Dataset, indices: str | Sequence[str] = INDICES, *, step: int | None = None, ax: Axes | None = None
) -> Axes:
    """The indices against the one varied parameter, with bands of one standard error.

    Points that lie on no such line are shown one by one. `step` is the last by default.
    """
    names, data = varied(data), at_step(data, step)
    ax = ax or style.new_axes()
    note_stops(ax, data)
    if len(names) == 1 and names[0] in NUMBERS and is_product(data):
        x = column_of(data, names[0])
        order = np.argsort(x)
        for index in index_names(indices):
            mean, error = over_replicas(data[index])
            draw_band(ax, x[order], mean[order], error[order], **style.INDEX_STYLES[index])
        style.format_parameter_axis(ax, names[0], x[order])
        return finish(ax)

    positions = np.arange(data.sizes.get("point", 1))
    for index in index_names(indices):
        mean, error = over_replicas(data[index])
        if not np.isnan(mean).all():
            ax.errorbar(positions, mean, error, capsize=2, **style.INDEX_STYLES[index])[0].set_linestyle("none")
    named = positions[:: -(-len(positions) // MOST_MARKERS)]
    ax.set_xticks(named, [point_label(data, names, position) for position in named], rotation=30, ha="right")
    return finish(ax, loc="center left", bbox_to_anchor=(1, 0.5))  # inside, its markers would pass for data


def heat_map(data: xr.Dataset, index: str = "c_index", *, step: int | None = None, ax: Axes | None = None) -> Axes:
    """The mean of one index over the two varied parameters. A triangle of (F1, F2) is mirrored."""
    names, (index,) = varied(data), index_names(index)
    if len(names) != 2:
        raise UserError(
            f"a heat map needs two varied parameters, not {len(names)} ({', '.join(names)})", "Select such points."
        )
    columns = [column_of(data, name) for name in names]
    ys, xs = map(distinct_values, columns)
    mean = over_replicas(at_step(data, step)[index])[0]
    cells = np.full((len(ys), len(xs)), np.nan)
    mirrored = names == ["f1", "f2"] and (column_of(data, "alpha") == 0.5).all()
    for y, x in [columns[::-1]] * bool(mirrored) + [columns]:
        inside = np.isin(y, ys) & np.isin(x, xs)
        cells[np.searchsorted(ys, y[inside]), np.searchsorted(xs, x[inside])] = mean[inside]

    ax = ax or style.new_axes()
    ax.set_facecolor(style.WHITE)
    highest = float(np.nanmax(cells, initial=0.05))
    image = ax.imshow(
        cells, style.INDEX_COLORS, vmin=0, vmax=highest, origin="lower", aspect="auto", interpolation="none"
    )
    ax.figure.colorbar(image, ax=ax)
    ax.set_title(RECORDED[index].title, fontsize="medium")
    note_stops(ax, at_step(data, step))
    label_cells(ax.xaxis, names[1], xs)
    label_cells(ax.yaxis, names[0], ys)
    return ax


def label_cells(axis: Axis, name: str, values: np.ndarray) -> None:
    most = MOST_TICKS if axis.axis_name == "x" else 2 * MOST_TICKS  # type: ignore[attr-defined]
    positions = np.arange(0, len(values), -(-len(values) // most))
    if name in THRESHOLD_OPTIONS and style.in_24ths(values):
        labels = [f"{round(value * 24)}/24" for value in values[positions]]
    else:
        labels = [spell_stored(name, value)[:20] for value in values[positions]]
    axis.set_ticks(positions, labels, fontsize="small", parse_math=False)
    axis.set_label_text(style.axis_label(name))


def time_series(data: xr.Dataset, indices: str | Sequence[str] = INDICES, *, ax: Axes | None = None) -> Axes:
    """The indices of one point over the recorded steps, with bands of one standard error.

    A stopped replica counts with its last state. The steps at which some stop are shaded, and the curves end
    when all have.
    """
    data = single_point(data)
    ax, stops, steps = ax or style.new_axes(), stop_steps(data), data["step"].values
    if note := stopped_note(data, steps[-1]):
        all_stopped = len(stops) == data["finished"].sum()
        if all_stopped:
            kept = np.append(steps[steps < stops.max()], int(stops.max()))
            data = data.isel(step=slice(len(kept))).assign_coords(step=kept)
        ax.axvspan(stops.min(), stops.max(), color=style.GRAY, alpha=0.6, label=note.replace(" at", "\nat"))
    for index in index_names(indices):
        draw_band(ax, data["step"].values, *over_replicas(data[index]), **style.INDEX_STYLES[index])
    style.format_step_axis(ax, data["step"].values)
    return finish(ax)
