"""Runs beside a census: the index against scale, and what a calibration has found."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from schelling_gpu.analysis.datasets.columns import varied
from schelling_gpu.analysis.measuring.comparison import survey_of
from schelling_gpu.analysis.measuring.variables import as_dataset
from schelling_gpu.analysis.studies.area_counts import counts_by_replica, point_and_survey
from schelling_gpu.calibration.findings import is_missed, judged_interval
from schelling_gpu.errors import UserError
from schelling_gpu.measures.survey import Survey
from schelling_gpu.plots import panels, style
from schelling_gpu.plots.finishing import inches_for, picture
from schelling_gpu.readers.text import is_path
from schelling_gpu.store.calibrations import read_calibration, varied_options
from schelling_gpu.store.reading import city_in

MOST_POINTS = 12
PANEL_INCHES = 2.2
NARROW_INCHES = 5  # a narrower panel has its legend below it
CITY_SCALES = (0.0, 500.0, 1000.0, 2000.0, 4000.0, 8000.0)  # meters
CENSUS: dict[str, Any] = {"color": "black", "marker": "o", "label": "census"}
ROUNDED: dict[str, Any] = {
    "color": "black",
    "marker": "o",
    "markerfacecolor": "white",
    "label": "census, rounded to agents",
}


@picture
def scale_profile(
    data: Any,
    scales: Any = None,
    *,
    step: int | None = None,
    merge: Any = None,
    tract: int | None = None,
    legend: bool = True,
    ax: Axes | None = None,
    figsize: tuple[float, float] | None = None,
    **keywords: Any,
) -> Axes:
    """Draw Theil's index against the scale, observed beside simulated. It falls early where districts are small.

    Parameters
    ----------
    data
        Up to 12 points of a sweep, a live model or a `City`. A band spans each point's replicas.
    scales
        By default 0 to 8 km, or on a grid 0 to 4 tracts.
    step
        The step to show. It is the last by default.
    merge, tract
        As in `measure`.
    legend
        Whether to draw the legend.
    ax
        The axes to draw on, one for each panel. By default a figure is made.
    figsize
        The size of that figure, in inches.
    **keywords
        For matplotlib's `plot` of the runs.

    Returns
    -------
    matplotlib.axes.Axes
        The panel.

    Examples
    --------
    >>> plots.scale_profile(sg.select(data, f1=0), "0, 5, 10").lines[0].get_xdata().tolist()
    [0.0, 5.0, 10.0]
    """
    settings = {"scales": scales, "merge": merge, "tract": tract}
    if city := city_in(data):
        if step is not None or tract is not None:
            raise UserError("a city has no steps and no tracts", "Give a sweep's data, or leave them out.")
        survey, points = Survey.parse(city, city.groups, settings), []
    else:
        data = as_dataset(data)
        survey, points = survey_of(data, settings), panels.groups(data, varied(data))
    if len(points) > MOST_POINTS:
        raise UserError(f"{len(points):,} points are too many for a curve each", f"Select at most {MOST_POINTS}.")
    usual = CITY_SCALES if survey.space.is_network else tuple(float(survey.tract * count) for count in range(5))
    survey = survey.at_scales(tuple(sorted(survey.scales)) or usual)
    x = np.array(survey.scales) / (1000 if survey.space.is_network else 1)

    def profiles(counts: np.ndarray) -> np.ndarray:
        return survey.measure(counts, ["spatial_theil"])["spatial_theil"]

    panel = panels.panel_axes(ax, 1, 1, figsize)[0, 0]
    for number, (label, point) in enumerate(points):
        values = profiles(counts_by_replica(point_and_survey(point, {})[0], survey, step))
        look = {"label": label or "runs", "markersize": 4} | style.hue_of(number, len(points), True) | keywords
        (line,) = panel.plot(x, values.mean(axis=0), **look)
        panel.fill_between(x, values.min(axis=0), values.max(axis=0), color=line.get_color(), alpha=0.2, linewidth=0)
    if city or survey.observed is not None:
        panel.plot(x, profiles(survey.census[None])[0], **CENSUS)
        if not np.array_equal(survey.census, survey.rounded):
            panel.plot(x, profiles(survey.rounded[None])[0], linestyle="--", **ROUNDED)
    panel.set(
        xlabel=f"Scale ({'km' if survey.space.is_network else 'cells'})",
        ylabel=style.quantity_title("theil"),
        ylim=(0, None),
    )
    style.tidy(panel)
    if legend:
        panel.legend(frameon=False, fontsize="small")
    return panel


@picture
def posterior(
    found: Any, *, ax: panels.Target = None, figsize: tuple[float, float] | None = None, **keywords: Any
) -> np.ndarray:
    """Draw what a calibration has found: the draws of each option, and last the predicted against the observed.

    Parameters
    ----------
    found
        What `calibrate` returned, or its file.
    ax
        The axes to draw on, one for each panel. By default a figure is made.
    figsize
        The size of that figure, in inches.
    **keywords
        For matplotlib's `hist`.

    Returns
    -------
    numpy.ndarray
        The panels.

    Examples
    --------
    >>> town = sg.Model(tolerance=0.3, size=20, seed=1).step(20).color
    >>> len(plots.posterior(sg.calibrate(city=town, vary={"tolerance": (0, 0.5)}, steps=9, runs=100, quiet=True)))
    2
    """
    found = read_calibration(Path(found).expanduser()) if is_path(found) else found
    if not isinstance(found, xr.Dataset) or "predicted" not in found:
        raise UserError("these data are no calibration", "Give what `calibrate` returned, or its file.")
    names = varied_options(found)
    axes = own_panels(found, len(names), figsize) if ax is None else panels.panel_axes(ax, 1, len(names) + 1, None)[0]
    for panel, name in zip(axes, names, strict=False):
        draw_draws(panel, found[name], keywords)
    axes[0].legend(frameon=False, fontsize="x-small", ncols=2, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    draw_predictions(axes[-1], found)
    return axes


def own_panels(found: xr.Dataset, options: int, figsize: tuple[float, float] | None) -> np.ndarray:
    """The last spans a row of its own."""
    rows, columns = panels.wrapped(options, figsize, PANEL_INCHES)
    heights = [1.7] * rows + [1.1 + 0.25 * found.sizes["index"]]
    figure = style.open_figure(figsize or (max(7, PANEL_INCHES * columns), 0.5 + sum(heights)))
    figure.suptitle(
        "What this rule needs to come near the census, not what people prefer", fontsize="medium", wrap=True
    )
    parts: Any = figure.subfigures(2, 1, height_ratios=[sum(heights[:-1]), heights[-1]])
    above, below = parts
    return np.array([*(above.add_subplot(rows, columns, number + 1) for number in range(options)), below.subplots()])


def draw_draws(ax: Axes, draws: xr.DataArray, keywords: dict[str, Any]) -> None:
    name, ends = str(draws.name), (draws.attrs["low"], draws.attrs["high"])
    look: dict[str, Any] = {"bins": 24, "range": ends, "density": True, "color": style.BLUE, "label": "posterior"}
    ax.hist(draws.values, **look | keywords)
    ax.axhline(1 / (ends[1] - ends[0]), color="0.4", linestyle="--", linewidth=1, label="prior")
    ax.axvspan(*np.quantile(draws, [0.05, 0.95]), color=style.BLUE, alpha=0.12, linewidth=0, label="90%")
    if "best" in draws.attrs:
        ax.axvline(draws.attrs["best"], color="black", linewidth=1, label="best")
    ax.set(xlabel=style.symbol(name), xlim=ends, yticks=[])
    ax.spines[["top", "right", "left"]].set_visible(False)


def draw_predictions(ax: Axes, found: xr.Dataset) -> None:
    rows, in_meters = np.arange(found.sizes["index"]), found.attrs["scale_units"] == "m"
    runs = "the runs at the best values" if "lowest" in found["fits"].attrs else "the runs"
    ax.hlines(
        rows,
        *judged_interval(found),
        color=style.BLUE,
        alpha=0.6,
        linewidth=7,
        label=f"middle 95% of {runs}",
    )
    ax.plot(found["observed"], rows, linestyle="", **CENSUS)
    ax.plot(found["rounded"], rows, linestyle="", **ROUNDED)
    labels = [
        style.quantity_title(name, in_meters) + (" (missed)" if missed else "")
        for name, missed in zip(found["index"].values.tolist(), is_missed(found).tolist(), strict=True)
    ]
    place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    if inches_for(ax)[0] < NARROW_INCHES:
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 3}
    ax.set_yticks(rows, labels, fontsize="small")
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.set_title("The model fits" if found["fits"] else "The model does not fit", fontsize="medium")
    ax.legend(frameon=False, fontsize="x-small", **place)
    style.tidy(ax)
