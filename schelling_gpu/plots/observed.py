"""A city as observed, above the same city as simulated."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from schelling_gpu.analysis.settings import cell_dimensions
from schelling_gpu.analysis.variables import observed_pattern
from schelling_gpu.errors import UserError
from schelling_gpu.plots import panels, style
from schelling_gpu.plots.layers import Layers
from schelling_gpu.plots.snapshots import draw_row, one_snapshot, snapshot_title, tallness

USUAL_KINDS = ("color", "shares", "entropy")


def maps(
    data: Any,
    kinds: Sequence[str] | None = None,
    *,
    replica: int | None = None,
    step: int | None = None,
    legend: bool = True,
    ax: panels.Target = None,
    figsize: tuple[float, float] | None = None,
    **keywords: Any,
) -> np.ndarray:
    """Draw a city's observed population, and below it one snapshot on the same scales.

    Parameters
    ----------
    data
        One point of a sweep whose `city` was made from areas or is a grid file, or such a live model.
    kinds
        Those of `patterns`. By default they are the homes by color, each group's share, and the entropy.
    replica
        The replica to show. It is the first finished one by default.
    step
        The step to show. It is the last by default.
    legend
        Whether to draw the legends and the color bars.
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
    snapshot = one_snapshot(data, replica, step)
    simulated = Layers.of(snapshot)
    kinds = simulated.kinds(kinds or USUAL_KINDS)
    if "tolerance" in kinds:
        raise UserError("no tolerance was observed", "Use the kind patterns for it.")
    observed = Layers.of(snapshot.assign(color=(cell_dimensions(snapshot), observed_pattern(snapshot))))

    axes = ax
    if ax is None:
        figure = style.open_figure(figsize or (0.6 + 2.3 * len(kinds), 1.5 + 4.6 * tallness(simulated)))
        figure.suptitle(snapshot_title(snapshot, figure.get_figwidth()), fontsize="medium")
        axes = figure.subplots(2, len(kinds))
    rows = panels.panel_axes(axes, 2, len(kinds), figsize)
    draw_row(rows[0], observed, kinds, False, keywords)
    draw_row(rows[1], simulated, kinds, legend, keywords)
    for panel, kind in zip(rows[0], kinds, strict=True):
        panel.set_title(simulated.title(kind), fontsize="medium")
    for row, name in zip(rows, ("Observed", "Simulated"), strict=True):
        row[0].set_ylabel(name)
    return rows
