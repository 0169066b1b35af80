"""The paper's figures, drawn with the public plotting functions."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from schelling_gpu import plots
from schelling_gpu.analysis.datasets.columns import varied
from schelling_gpu.analysis.datasets.selection import select
from schelling_gpu.analysis.measuring.variables import by_replica
from schelling_gpu.declarations.measures import INDICES
from schelling_gpu.declarations.options import MODEL_OPTIONS
from schelling_gpu.inputs.axes import IN_24THS
from schelling_gpu.paper.experiments import SHARED_SPECS
from schelling_gpu.plots import style
from schelling_gpu.plots.heat_maps import label_cells
from schelling_gpu.plots.parameters import names_a_point, point_label
from schelling_gpu.plots.spreads import draw_band

STARTS = ("random", "segregated")


def split(figure: Figure, rows: int, columns: int, **ratios: Any) -> Any:
    return figure.subfigures(rows, columns, **ratios)


def each_point(data: xr.Dataset) -> list[xr.Dataset]:
    return [data.isel(point=index) for index in range(data.sizes["point"])]


def pattern_grid(figure: Any, snapshots: Sequence[xr.Dataset], titles: Sequence[str], kinds: Sequence[str]) -> None:
    """A column per snapshot, and a row per kind of pattern."""
    for row, kind in zip(figure.subplots(len(kinds), len(snapshots), squeeze=False), kinds, strict=True):
        for column, (ax, snapshot, title) in enumerate(zip(row, snapshots, titles, strict=True)):
            plots.pattern(snapshot, kind, legend=kind == "tolerance" and column == 0, ax=ax)
            ax.set_title(title if kind == kinds[0] else "", fontsize="small")
        row[0].set_ylabel(kind.capitalize())


def first_replica_indices(point: xr.Dataset) -> str:
    values = {name: float(point[name][0, -1]) for name in ("moran_color", "c_index")}
    return ", ".join(f"{style.quantity_symbol(name)} = {value:z.2f}" for name, value in values.items())


def three_kinds(data: xr.Dataset) -> Figure:
    figure, points = style.new_figure(8, 3.2), each_point(data)
    titles = [
        f"{point_label(point, [*filter(names_a_point, MODEL_OPTIONS)])}\n{first_replica_indices(point)}"
        for point in points
    ]
    pattern_grid(figure, points, titles, ["color"])
    return figure


def partition_of_mixed(data: xr.Dataset) -> Figure:
    figure, mixed = style.new_figure(9, 3.9), each_point(data)[-1]
    plots.patterns(mixed, axes=figure.subplots(1, 3))
    figure.suptitle(first_replica_indices(mixed), fontsize="medium")
    return figure


def tipping_domains(data: xr.Dataset) -> Figure:
    figure = style.new_figure(7, 3.2)
    ax, thresholds, rates = figure.subplots(), np.unique(data["common_tolerance"]), np.unique(data["move_rate"])
    segregated = data["stop_step"].notnull().mean("replica").values.reshape(len(thresholds), len(rates)) > 0.5
    ax.imshow(segregated, ListedColormap([style.BLUE, style.GRAY]), vmin=0, vmax=1, origin="lower", aspect="auto")
    label_cells(ax.yaxis, "tolerance", thresholds, data)
    ax.set_xticks(range(len(rates)), [f"{rate:g}" for rate in rates], fontsize="small")
    ax.set_xlabel(style.axis_label("move_rate"))
    handles = [
        Patch(color=style.BLUE, label="most runs stay integrated"),
        Patch(color=style.GRAY, label="most segregate"),
    ]
    figure.legend(handles=handles, loc="outside upper center", ncols=2, frameon=False)
    return figure


def event_steps(ax: Any, data: xr.Dataset, event: str, label: str) -> None:
    thresholds = data["common_tolerance"].values
    draw_band(ax, thresholds, by_replica(data[event], "point"), "se", {"marker": "o", "color": style.BLUE})
    style.format_parameter_axis(ax, "tolerance", thresholds, IN_24THS)
    ax.set(ylabel=label, yscale="log" if data[event].max() > 100 else "linear", xlim=(thresholds[0] - 0.02, 1.02))
    style.tidy(ax)


def time_to_segregate(data: xr.Dataset) -> Figure:
    figure = style.new_figure(5.6, 3.6)
    event_steps(figure.subplots(), data, "stop_step", "Steps to $I_C$ = 0.8")
    return figure


def stalls(data: xr.Dataset) -> Figure:
    figure = style.new_figure(9, 3.4)
    left, right = figure.subplots(1, 2)
    left.plot(data["common_tolerance"], data["stall_step"].notnull().mean("replica"), "o-", color=style.BLUE)
    style.format_parameter_axis(left, "tolerance", data["common_tolerance"].values, IN_24THS)
    left.set_ylabel("Share of runs that stall")
    style.tidy(left)
    event_steps(right, data, "stall_step", "Step of the stall")
    return figure


def history(figure: Any, point: xr.Dataset, kinds: Sequence[str]) -> None:
    steps = point["snapshot_step"].values
    pattern_grid(figure, [point.sel(snapshot_step=step) for step in steps], [f"t = {step:,}" for step in steps], kinds)


def growth_of_segregation(data: xr.Dataset) -> Figure:
    figure = style.new_figure(13, 5.4)
    for row, point in zip(split(figure, 2, 1), each_point(data), strict=True):
        left, right = row.subfigures(1, 2, width_ratios=(1, 2.4))
        plots.time_series(point, ("moran_color", "c_index"), ax=left.subplots()).set(ylabel="Index")
        history(right, point, ["color"])
    return figure


def curves_and_patterns(data: xr.Dataset, **examples: str) -> Figure:
    figure, points = style.new_figure(12, 4.2), each_point(select(data, **examples))
    left, right = split(figure, 1, 2, width_ratios=(1, 1.5))
    plots.curves(data, ax=left.subplots())
    pattern_grid(right, points, [point_label(point, varied(data)) for point in points], ["color", "tolerance"])
    return figure


def heat_maps(data: xr.Dataset) -> Figure:
    figure = style.new_figure(12, 3.5)
    plots.heat_map(data, INDICES, ax=figure.subplots(1, 3))
    return figure


def formation_of_mixed(data: xr.Dataset) -> Figure:
    figure = style.new_figure(14, 7.4)
    for row, point in zip(split(figure, 2, 1), each_point(data), strict=True):
        left, right = row.subfigures(1, 2, width_ratios=(1, 1.35))
        indices, rates = left.subplots(1, 2)
        plots.time_series(point, ax=indices).set_title("")
        indices.set_xscale("symlog", linthresh=1, linscale=0.3)
        for number, name, line in ((0, "$F_1$ agents", "-"), (1, "$F_2$ agents", "--")):
            agents = float((point["tolerance_class"][0, 0] == number).sum())
            rate = point["moves_by_class"].isel({"class": number}).diff("step") / agents
            draw_band(rates, rate["step"].values, by_replica(rate, "step"), "se", {"label": name, "linestyle": line})
        rates.set(xscale="log", yscale="log", ylim=(0.002, 1), xlabel="Time step", ylabel="Share that moves")
        rates.legend(frameon=False)
        style.tidy(rates)
        left.suptitle(f"{str(point['initial'].item()).capitalize()} start", fontsize="medium")
        history(right, point, ["color", "tolerance"])
    return figure


def window_sizes(data: xr.Dataset) -> Figure:
    figure, points = style.new_figure(10, 5.6), each_point(data)
    sides = [2 * int(point["radius"]) + 1 for point in points]
    titles = [f"{side}×{side}\n{first_replica_indices(point)}" for side, point in zip(sides, points, strict=True)]
    pattern_grid(figure, points, titles, ["color", "tolerance"])
    return figure


def beta_binomials(data: xr.Dataset) -> Figure:
    figure, points = style.new_figure(11, 6.8), each_point(data)
    top, bottom = split(figure, 2, 1, height_ratios=(2.8, 1))
    titles = [f"{point_label(point, ['bb_a', 'bb_b'])}\n{first_replica_indices(point)}" for point in points]
    pattern_grid(top, points, titles, ["color", "tolerance"])
    axes = bottom.subplots(1, len(points), sharey=True)
    for ax, point in zip(axes, points, strict=True):
        classes = point["tolerance_class"].values[0, 0]
        counts = np.bincount(classes[classes >= 0], minlength=point.sizes["class"])
        ax.bar(point["thresholds"], counts / counts.sum(), 1 / 30, color=style.BLUE)
        ax.set_xticks([0, 0.5, 1], ["0/24", "12/24", "24/24"], fontsize="small")
        style.tidy(ax)
    axes[0].set_ylabel("Share of agents")
    return figure


def by_start(data: xr.Dataset) -> Figure:
    figure = style.new_figure(10, 3.6)
    for ax, start in zip(figure.subplots(1, 2, sharey=True), STARTS, strict=True):
        plots.curves(select(data, initial=start), ax=ax).set_title(f"{start.capitalize()} start", fontsize="medium")
    return figure


ALONG_F2 = partial(curves_and_patterns, f2="4/24, 8/24, 12/24, 20/24")
PICTURES: dict[str, Callable[[xr.Dataset], Figure]] = {
    "figure1": three_kinds,
    "figure3": partition_of_mixed,
    "figure4": tipping_domains,
    "figure5": time_to_segregate,
    "figure6": growth_of_segregation,
    "figure7": ALONG_F2,
    "figure8": ALONG_F2,
    "figure9": ALONG_F2,
    "figure10": ALONG_F2,
    "figure11": heat_maps,
    "figure12": formation_of_mixed,
    "figure13": partial(curves_and_patterns, alpha="0.05, 0.25, 0.5, 0.75"),
    "figure14": partial(curves_and_patterns, blue_fraction="0.05, 0.2, 0.35, 0.5"),
    "figure15": heat_maps,
    "figure16": window_sizes,
    "figure18": beta_binomials,
    "m0": by_start,
    "stall": stalls,
    "start": by_start,
}


def pictures(experiment: str, data: xr.Dataset) -> Iterator[tuple[str, Figure]]:
    return ((name, draw(data)) for name, draw in PICTURES.items() if SHARED_SPECS.get(name, name) == experiment)
