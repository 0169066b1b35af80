"""Maps of one point by area: where its runs differ from the census or from their partners, and who moved where."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from schelling_gpu.analysis.studies.area_counts import (
    FLOW,
    counts_by_replica,
    numbered_flows,
    places_of,
    point_and_survey,
)
from schelling_gpu.analysis.studies.paired_areas import Paired
from schelling_gpu.analysis.studies.statistics import margin_of, mean_and_error
from schelling_gpu.declarations.keys import ROW
from schelling_gpu.errors import UserError
from schelling_gpu.measures.survey import Survey
from schelling_gpu.plots import panels, style
from schelling_gpu.plots.cities import draw_areas, draw_outlines, frame
from schelling_gpu.plots.finishing import picture
from schelling_gpu.plots.palettes import group_colors
from schelling_gpu.plots.parameters import against_note
from schelling_gpu.space.network import Network

SCALE_ENDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 1)
MOST_ARROWS = 20  # for each group
WIDEST_ARROW = 3  # points
MUTED = "0.8"


@picture
def differences(
    data: Any,
    *,
    step: int | None = None,
    merge: Any = None,
    tract: int | None = None,
    against: Any = None,
    target: Any = None,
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
    merge, tract, target
        As in `measure`.
    against
        As in `schelling_gpu.areas`. It maps the effect: each group's share, less that in the partner. Areas whose 95%
        interval holds 0 are gray.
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

    settings = {"merge": merge, "tract": tract, "target": target}
    if against is None:
        point, survey = point_and_survey(data, settings)
        counts = counts_by_replica(point, survey, step)
        gaps = shown = shares_of(counts.sum(axis=0)) - shares_of(survey.reference.people)
        runs, label = of_runs(len(counts)), f"Share in the runs,\nless the {'target' if survey.target else 'census'}'s"
    elif target is not None:
        raise UserError("this map compares with either a partner or a target", "Leave one out.")
    else:
        paired = Paired.of(data, against, settings)
        point, survey, sample = paired.treated, paired.survey, paired.differences(shares_of, step)
        gaps, error = mean_and_error(sample, axis=0)
        shown = np.where(abs(gaps) <= margin_of(error, (~np.isnan(sample)).sum(axis=0)), np.nan, gaps)
        runs = f"{against_note(paired.control)}, {of_runs(paired.runs)}"
        label = "Effect on the share.\n" + ("Gray: within the noise" if len(sample) > 1 else "Noise is in it")
    when = int(np.max(point["snapshot_step"])) if step is None else int(step)
    axes = group_panels(survey, point, f"t = {when:,}, {runs}", ax, figsize)
    for panel, own, of_all_areas in zip(axes, shown.T, gaps.T, strict=True):
        end = next(end for end in SCALE_ENDS if end >= np.quantile(np.nan_to_num(abs(of_all_areas)), 0.99))
        look: dict[str, Any] = {"cmap": style.DIFFERENCE_COLORS, "norm": style.shared_scale(own, keywords, (-end, end))}
        look |= {name: value for name, value in keywords.items() if name not in style.SCALE_KEYWORDS}
        if against is not None:
            look["cmap"] = mpl.colormaps.get_cmap(look["cmap"]).with_extremes(bad=MUTED)
        if isinstance(survey.space, Network):
            image = draw_areas(panel, survey.space, own, **look)
        else:
            image = panel.imshow(own[survey.space.areas(survey.tract)[0]].reshape(survey.space.shape), **look)
            panel.set(xticks=[], yticks=[])
        if legend:
            place = {"ax": panel, "location": "bottom", "shrink": 0.85, "pad": 0.02, "ticks": MaxNLocator(4)}
            bar = panel.figure.colorbar(
                image,
                extend=style.ends_beyond(image.norm, own),
                format=FuncFormatter(as_percent),
                **place,
            )
            bar.set_label(label, fontsize="small")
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
    against: Any = None,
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
    by, start, end, merge, tract, against
        As in `schelling_gpu.flows`. Of net flows, those taken away are hollow, and those within the noise are left out.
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
    settings = {"merge": merge, "tract": tract}
    if against is None:
        point, survey = point_and_survey(data, settings)
        table = numbered_flows(point, survey, by, start, end)
        count = table["replica"].nunique()
        means, runs = table.groupby(FLOW)["agents"].sum() / count, of_runs(count)
    else:
        paired = Paired.of(data, against, settings)
        point, survey = paired.treated, paired.survey
        means = net_flows_beyond_noise(paired, paired.net_flows(by, start, end))
        runs = f"{against_note(paired.control)}, {of_runs(paired.runs)}"
    table = means.rename("agents").reset_index()
    is_within = table[["origin", "destination"]].max(axis=1) < len(places_of(survey, by)[1])
    moved = table[is_within & (table["origin"] != table["destination"])]
    last = int(np.max(point["snapshot_step"])) if end is None else int(end)
    axes = group_panels(survey, point, f"t = {int(start):,} to {last:,}, {runs}", ax, figsize)
    middles = pd.DataFrame(survey.space.centroids(survey.tract)).groupby(places_of(survey, by)[0]).mean().to_numpy()
    colors = group_colors(survey.names, palette)
    for group, panel in enumerate(axes):
        draw_ground(panel, survey)
        own = moved[moved["group"] == group]
        largest, color = own.loc[own["agents"].abs().nlargest(MOST_ARROWS).index], colors[group]
        for _, origin, destination, agents in largest[::-1].itertuples(index=False):
            width = WIDEST_ARROW * abs(agents) / largest["agents"].abs().max()
            look = {
                "arrowstyle": "simple",
                "mutation_scale": 5 * width,
                "connectionstyle": "arc3,rad=0.15",
                "alpha": 0.8,
            }
            look |= {"facecolor": color, "edgecolor": "0.25", "linewidth": 0.2, "shrinkA": 0, "shrinkB": 0}
            if agents < 0:
                look |= {"facecolor": "white", "linewidth": 0.6}
            panel.add_artist(FancyArrowPatch(middles[origin], middles[destination], **look | keywords))
        if legend:
            note_flows(panel, largest["agents"], None if against else own["agents"].sum(), color)
    return axes


def net_flows_beyond_noise(paired: Paired, net: pd.DataFrame) -> pd.Series:
    """Return their means. The table lacks the runs in which a flow is 0."""
    if paired.draws is None:
        agents, weights, count = net["agents"], 1, paired.runs
    else:
        rows = [int(point[ROW]) for point, _ in paired.points]
        replicas = pd.Series([point.sizes.get("replica", 1) for point, _ in paired.points], rows)
        net = net.groupby([str(ROW), *FLOW], as_index=False)["agents"].sum()
        agents, weights = net["agents"] / net[ROW].map(replicas), net[ROW].map(pd.Series(paired.draws, rows))
        count = int(paired.draws.sum())
    sums = (
        net.assign(mean=weights * agents / count, square=weights * agents**2 / count)
        .groupby(FLOW)[["mean", "square"]]
        .sum()
    )
    if count == 1:
        return sums["mean"]
    error = np.sqrt((sums["square"] - sums["mean"] ** 2).clip(0) / (count - 1))
    return sums["mean"][sums["mean"].abs() > margin_of(error, count)]


def note_flows(ax: Axes, drawn: pd.Series, moved: float | None, color: str) -> None:
    """Net flows have no number of those who moved."""
    if drawn.empty:
        ax.set_xlabel("No net flow beyond the noise" if moved is None else "Nobody changed places", fontsize="small")
        return
    label = f"{drawn.abs().max():,.1f} agents"
    if moved is None:
        label += " more.\nHollow arrows are fewer."
    else:
        label += f". The arrows hold\n{drawn.sum() / moved:.0%} of the {moved:,.0f} who moved."
    widest = Line2D([], [], color=color, linewidth=WIDEST_ARROW)
    ax.legend([widest], [label], loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False, fontsize="x-small")


def draw_ground(ax: Axes, survey: Survey) -> None:
    space = survey.space
    if isinstance(space, Network):
        draw_outlines(ax, space, fill="0.93")
        frame(ax, space)
    else:
        ax.set(xlim=(-0.5, space.width - 0.5), ylim=(0.5 - space.height, 0.5), xticks=[], yticks=[], aspect="equal")


def as_percent(share: float, place: int) -> str:
    return f"{round(100 * share, 6):g}%".replace("-", "−")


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
