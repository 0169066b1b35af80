"""Maps of one point by area: where its runs differ from the census, and who moved where."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from schelling_gpu.analysis.studies.by_area import counts_by_replica, numbered_flows, places_of, point_and_survey
from schelling_gpu.errors import UserError
from schelling_gpu.measures.survey import Survey
from schelling_gpu.plots import panels, style
from schelling_gpu.plots.cities import draw_areas, draw_outlines, frame
from schelling_gpu.plots.finishing import picture
from schelling_gpu.plots.palettes import group_colors
from schelling_gpu.space.network import Network

SCALE_ENDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1)
MOST_ARROWS = 20  # for each group
WIDEST_ARROW = 3  # points


@picture
def differences(
    data: Any,
    *,
    step: int | None = None,
    merge: Any = None,
    tract: int | None = None,
    legend: bool = True,
    ax: panels.Target = None,
    figsize: tuple[float, float] | None = None,
    **keywords: Any,
) -> np.ndarray:
    """Map where the runs differ from the census: each group's share of an area, less the observed one.

    Parameters
    ----------
    data
        One point of a sweep whose `city` has outlines or is a grid file, or such a live model. Its replicas are
        averaged, so select one to see a single run.
    step
        The step to show. It is the last by default.
    merge, tract
        As in `measure`.
    legend
        Whether to draw the color bars.
    ax
        The axes to draw on, one for each panel. By default a figure is made.
    figsize
        The size of that figure, in inches.
    **keywords
        For matplotlib's collections, or on a grid for `imshow`.

    Returns
    -------
    numpy.ndarray
        A panel for each group.

    Examples
    --------
    >>> town = sg.Model(tolerance=0.3, size=20, seed=1).step(20).color
    >>> len(plots.differences(sg.Model(city=town, tolerance=0.3).step(5)))
    2
    """
    from schelling_gpu.measures.patterns import shares_of  # loads numba

    point, survey = point_and_survey(data, {"merge": merge, "tract": tract})
    counts = counts_by_replica(point, survey, step)
    gaps = shares_of(counts.sum(axis=0)) - shares_of(survey.census)
    when = int(np.max(point["snapshot_step"])) if step is None else int(step)
    axes = group_panels(survey, point, f"t = {when:,}, {of_runs(len(counts))}", ax, figsize)
    for panel, own in zip(axes, gaps.T, strict=True):
        end = next(end for end in SCALE_ENDS if end >= np.quantile(np.nan_to_num(abs(own)), 0.99))
        look = {name: value for name, value in keywords.items() if name not in style.SCALE_KEYWORDS}
        look = {"cmap": style.DIFFERENCE_COLORS, "norm": style.shared_scale(own, keywords, (-end, end))} | look
        if isinstance(survey.space, Network):
            image = draw_areas(panel, survey.space, own, **look)
        else:
            image = panel.imshow(own[survey.space.areas(survey.tract)[0]].reshape(survey.space.shape), **look)
            panel.set(xticks=[], yticks=[])
        if legend:
            place = {"ax": panel, "location": "bottom", "shrink": 0.85, "pad": 0.02, "ticks": MaxNLocator(4)}
            bar = panel.figure.colorbar(
                image, extend=style.ends_beyond(image.norm, own), format=PercentFormatter(1, 0), **place
            )
            bar.set_label("Share in the runs,\nless the census's", fontsize="small")
            bar.ax.tick_params(labelsize="small")
    return axes


@picture
def flows(
    data: Any,
    by: str | None = None,
    start: int = 0,
    end: int | None = None,
    *,
    merge: Any = None,
    tract: int | None = None,
    legend: bool = True,
    palette: Any = None,
    ax: panels.Target = None,
    figsize: tuple[float, float] | None = None,
    **keywords: Any,
) -> np.ndarray:
    """Map each group's 20 largest flows between places, as arrows whose width is the mean number of agents.

    Those who have entered or left the city are not drawn.

    Parameters
    ----------
    data
        One point of a sweep with `track=True`, on a grid or in a city with outlines, or such a live model.
    by, start, end, merge, tract
        As in `schelling_gpu.flows`.
    legend
        Whether to draw the legends.
    palette
        The groups' colors: a list, a dict by name, or the name of a colormap.
    ax
        The axes to draw on, one for each panel. By default a figure is made.
    figsize
        The size of that figure, in inches.
    **keywords
        For matplotlib's `FancyArrowPatch`.

    Returns
    -------
    numpy.ndarray
        A panel for each group.

    Examples
    --------
    >>> len(plots.flows(sg.Model(tolerance=0.5, size=20, track=True).step(5)))
    2
    """
    point, survey = point_and_survey(data, {"merge": merge, "tract": tract})
    table = numbered_flows(point, survey, by, start, end)
    is_within = table[["origin", "destination"]].max(axis=1) < len(places_of(survey, by)[1])
    replicas, moved = table["replica"].nunique(), table[is_within & (table["origin"] != table["destination"])]
    means = (moved.groupby(["group", "origin", "destination"])["agents"].sum() / replicas).reset_index()
    last = int(np.max(point["snapshot_step"])) if end is None else int(end)
    axes = group_panels(survey, point, f"t = {int(start):,} to {last:,}, {of_runs(replicas)}", ax, figsize)
    middles = pd.DataFrame(survey.space.centroids(survey.tract)).groupby(places_of(survey, by)[0]).mean().to_numpy()
    colors = group_colors(survey.names, palette)
    for group, panel in enumerate(axes):
        draw_ground(panel, survey)
        own = means[means["group"] == group]
        largest, color = own.nlargest(MOST_ARROWS, "agents"), colors[group]
        for _, origin, destination, agents in largest[::-1].itertuples(index=False):
            width = WIDEST_ARROW * agents / largest["agents"].max()
            look = {
                "arrowstyle": "simple",
                "mutation_scale": 5 * width,
                "connectionstyle": "arc3,rad=0.15",
                "alpha": 0.8,
            }
            look |= {"facecolor": color, "edgecolor": "0.25", "linewidth": 0.2, "shrinkA": 0, "shrinkB": 0}
            panel.add_artist(FancyArrowPatch(middles[origin], middles[destination], **look | keywords))
        if legend:
            note_flows(panel, largest["agents"], own["agents"].sum(), color)
    return axes


def note_flows(ax: Axes, drawn: pd.Series, moved: float, color: str) -> None:
    if drawn.empty:
        ax.set_xlabel("Nobody changed places", fontsize="small")
        return
    label = f"{drawn.max():,.1f} agents. The arrows hold\n{drawn.sum() / moved:.0%} of the {moved:,.0f} who moved."
    widest = Line2D([], [], color=color, linewidth=WIDEST_ARROW)
    ax.legend([widest], [label], loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False, fontsize="x-small")


def draw_ground(ax: Axes, survey: Survey) -> None:
    space = survey.space
    if isinstance(space, Network):
        draw_outlines(ax, space, fill="0.93")
        frame(ax, space)
    else:
        ax.set(xlim=(-0.5, space.width - 0.5), ylim=(0.5 - space.height, 0.5), xticks=[], yticks=[], aspect="equal")


def of_runs(count: int) -> str:
    return f"mean of {count:,} runs" if count > 1 else "one run"


def group_panels(survey: Survey, point: Any, when: str, ax: panels.Target, figsize: Any) -> np.ndarray:
    if survey.space.centroids(survey.tract) is None:
        raise UserError(
            "this map needs the areas' outlines, and the city has none", "Make it with --outlines, or export a table."
        )
    width, height = np.ptp(survey.space.positions, axis=0)
    tall = 0.5 + 2.4 * float(np.clip(height / (width or 1), 0.3, 2))
    axes = panels.panel_axes(ax, 1, len(survey.names), figsize, width=2.2, height=tall)[0]
    panels.name_panels(axes, [style.plain(name) for name in survey.names], point, when, ax is None)
    return axes
