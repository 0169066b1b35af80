"""Whole figures for `schelling-gpu plot`, which picks the kind that fits the data."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from schelling_gpu.analysis.dataset import applies, at_step, column_of, load, parse_where, spell_stored
from schelling_gpu.plots import style
from schelling_gpu.plots.indices import curves, heat_map, time_series
from schelling_gpu.plots.parameters import is_product, single_point, snapshot_time, stopped_note, title, varied
from schelling_gpu.plots.snapshots import one_snapshot, patterns
from schelling_gpu.quantities import INDICES
from schelling_gpu.spec.options import choose
from schelling_gpu.store.files import check_new
from schelling_gpu.store.reading import reading

# How many parameters each kind of picture can vary.
FREE_PARAMETERS = {"curves": 1, "heat_map": 2, "time": 0, "patterns": 0}
KIND_ALIASES = {"heatmap": "heat_map", "time_series": "time", "pattern": "patterns"}


def plot_file(
    path: Path,
    output: Path,
    kind: str,
    where: list[str] | None,
    step: int | None,
    replica: int | None,
    overwrite: bool,
    say: Callable[[str], None],
) -> None:
    style.check_format(output)
    check_new(output, overwrite, source=path)
    conditions = parse_where(where)
    with load(path, **conditions) as data, reading(path):
        figure = draw(data, kind, step, replica, tuple(conditions), say)
    style.save(figure, output)


def fitting_kind(data: xr.Dataset) -> str:
    return ("time", "curves", "heat_map")[min(2, len(varied(data)))] if is_product(data) else "curves"


def hold_surplus(data: xr.Dataset, free: int, say: Callable[[str], None]) -> tuple[xr.Dataset, list[str]]:
    """Hold the last varied parameters at their first value until only `free` vary."""
    held = []
    while len(names := varied(data)) > free:
        column = column_of(data, names[-1])
        same = np.unique(column, return_inverse=True)[1]
        data = data.isel(point=np.flatnonzero(same == same[0]))
        held.append(names[-1])
        if applies(column)[0]:
            name = names[-1]
            say(f"Showing {name} = {spell_stored(name, column[0])}. Choose another with --where {name}=VALUE.")
    if held and not applies(column_of(data, held[0]))[0]:
        say(f"Showing the points without {held[0]}. Choose others with --where, like --where point=1.")
    return data, held


def draw(
    data: xr.Dataset,
    kind: str,
    step: int | None,
    replica: int | None,
    chosen: tuple[str, ...],
    say: Callable[[str], None],
) -> Figure:
    """`chosen` names the parameters that the user selected by, for the title."""
    kind = choose(kind, ("auto", *FREE_PARAMETERS), "kind", KIND_ALIASES)
    kind = fitting_kind(data) if kind == "auto" else kind
    held: list[str] = []
    if kind != "curves" or is_product(data):
        data, held = hold_surplus(data, FREE_PARAMETERS[kind], say)
    heading = [title(data, (*chosen, *held))]

    figure = style.new_figure(*{"heat_map": (12, 3.6), "patterns": (9, 3.9)}.get(kind, (5.6, 3.9)))
    if kind == "patterns":
        snapshot = one_snapshot(data, replica, step)
        patterns(snapshot, axes=figure.subplots(1, 3))
        heading += [f"replica {int(snapshot['replica'])}", snapshot_time(snapshot)]
    elif kind == "time":
        time_series(single_point(data), ax=figure.subplots())
    else:
        if kind == "curves":
            curves(data, step=step, ax=figure.subplots())
        else:
            for ax, index in zip(figure.subplots(1, 3), INDICES, strict=True):
                heat_map(data, index, step=step, ax=ax)
        shown = int(at_step(data, step)["step"])
        heading.append(f"t = {shown:,}" + " or where stopped" * bool(stopped_note(data, shown)))
    if not data["finished"].all():
        heading.append(f"only {int(data['finished'].sum()):,} of {data['finished'].size:,} replicas")
    figure.suptitle(", ".join(filter(None, heading)), fontsize="medium")
    return figure
