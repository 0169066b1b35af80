"""A city as observed, above the same city as simulated."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from schelling_gpu.analysis.datasets.carried import cell_dimensions
from schelling_gpu.analysis.measuring.comparison import observed_pattern
from schelling_gpu.errors import UserError
from schelling_gpu.measures.settings import Settings
from schelling_gpu.plots import panels, style
from schelling_gpu.plots.cities import draw_homes
from schelling_gpu.plots.finishing import picture
from schelling_gpu.plots.layers import Layers
from schelling_gpu.plots.snapshots import draw_row, one_snapshot, snapshot_title, tallness
from schelling_gpu.space.network import Network
from schelling_gpu.store.reading import city_in

USUAL_KINDS = ("color", "shares", "entropy")


@picture
def maps(
    data: Any,
    kinds: Sequence[str] | None = None,
    *,
    replica: int | None = None,
    step: int | None = None,
    merge: Any = None,
    legend: bool = True,
    palette: Any = None,
    ax: panels.Target = None,
    figsize: tuple[float, float] | None = None,
    **keywords: Any,
) -> np.ndarray:
    """Draw a city's observed population, and below it one snapshot on the same scales.

    Parameters
    ----------
    data
        One point of a sweep whose `city` was made from areas or is a grid file, or such a live model. A `City`
        gives the observed row alone.
    kinds
        Those of `patterns`. By default they are the homes by color, each group's share, and the entropy.
    replica
        The replica to show. It is the first finished one by default.
    step
        The step to show. It is the last by default.
    merge
        Groups to draw as one, as in `measure`.
    legend
        Whether to draw the legends and the color bars.
    palette
        The groups' colors: a list, a dict by name, or the name of a colormap.
    ax
        The axes to draw on, two rows with one for each kind. By default a figure is made.
    figsize
        The size of that figure, in inches.
    **keywords
        As in `patterns`.

    Returns
    -------
    numpy.ndarray
        The panels, by row and column.

    Examples
    --------
    >>> town = sg.City.from_areas({"old": [30, 5], "new": [5, 30]}, ["old", "new"], neighbors="area")
    >>> plots.maps(sg.Model(city=town, tolerance=0.4).step(5)).shape
    (2, 4)
    """
    if city := city_in(data):
        if replica is not None or step is not None:
            raise UserError("a city has no replicas and no steps", "Give a sweep's data, or leave them out.")
        if city.color is None:
            return network_map(city, kinds, ax, figsize, keywords)
        settings = Settings.parse(city.shape, city=city, groups=city.groups, merge=merge)
        shown = {"Observed": Layers(city.color, lambda: np.full(len(city), np.nan), settings, palette=palette)}
    else:
        snapshot = one_snapshot(data, replica, step)
        observed = snapshot.assign(color=(cell_dimensions(snapshot), observed_pattern(snapshot)))
        shown = {"Observed": Layers.of(observed, merge, palette), "Simulated": Layers.of(snapshot, merge, palette)}
    first = shown["Observed"]
    kinds = first.kinds(kinds or USUAL_KINDS)
    if "tolerance" in kinds:
        raise UserError("no tolerance was observed", "Use the kind patterns for it.")

    axes = ax
    if ax is None:
        figure = style.open_figure(figsize or (0.6 + 2.3 * len(kinds), 1.5 + 2.3 * len(shown) * tallness(first)))
        heading = style.plain(city.name) if city else snapshot_title(snapshot, figure.get_figwidth())
        figure.suptitle(heading, fontsize="medium")
        axes = figure.subplots(len(shown), len(kinds))
    rows = panels.panel_axes(axes, len(shown), len(kinds), figsize)
    for number, (row, (name, layers)) in enumerate(zip(rows, shown.items(), strict=True), 1):
        layers.sizes = first.sizes
        draw_row(row, layers, kinds, legend and number == len(shown), keywords)
        row[0].set_ylabel(name)
    for panel, kind in zip(rows[0], kinds, strict=True):
        panel.set_title(first.title(kind), fontsize="medium")
    return rows


def network_map(city: Network, kinds: Any, ax: panels.Target, figsize: Any, keywords: dict[str, Any]) -> np.ndarray:
    """Nobody lives in it, so each home shows how many it sees."""
    if kinds:
        raise UserError(f"{city.name} is a network without people", "Leave out what to draw, or map a sweep on it.")
    rows = panels.panel_axes(ax, 1, 1, figsize)
    look = {"cmap": style.INDEX_COLORS} | keywords
    dots = draw_homes(rows[0, 0], city, np.diff(city.seen.first), np.ones(len(city), bool), **look)
    rows[0, 0].set(xticks=[], yticks=[], title=style.plain(city.name))
    rows[0, 0].figure.colorbar(dots, label="Neighbors", ticks=MaxNLocator(integer=True))
    return rows
