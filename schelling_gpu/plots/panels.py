"""Share the varied parameters out among axes, colors and panels.

The facets of xarray and seaborn make their own pyplot figure. Every plot here also draws on the caller's axes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from schelling_gpu.analysis.datasets.columns import (
    column_of,
    distinct_values,
    is_text,
    parameter_name,
    point_rows,
    varied,
    without_needless,
)
from schelling_gpu.analysis.datasets.draws import has_draws, pooled
from schelling_gpu.declarations.keys import SCENARIO
from schelling_gpu.errors import UserError
from schelling_gpu.plots import style
from schelling_gpu.plots.parameters import names_a_point, point_label, title

MOST_PANELS = 12
MOST_IN_A_ROW = 4
LEAST_SHARE = 0.55  # of its usual width, to which a panel may shrink before its row is wrapped
Target = Axes | Sequence[Axes] | np.ndarray | None


def chosen_roles(data: xr.Dataset, **roles: str | None) -> tuple[dict[str, str], list[str]]:
    """The parameter of each role that the user named, and the other varied ones, those with most values first."""
    named, names = {role: parameter_name(data, name) for role, name in roles.items() if name}, varied(data)
    for role, name in named.items():
        if name not in names or list(named.values()).count(name) > 1:
            cause = "has two roles" if name in names else "has one value here"
            raise UserError(f"{role}: {name} {cause}", f"These vary: {', '.join(names) or 'none'}.")
    columns = {name: column_of(data, name) for name in names if name not in named.values()}
    return named, sorted(columns, key=lambda name: (is_text(columns[name]), -len(distinct_values(columns[name]))))


def are_pooled(data: xr.Dataset, *roles: str | None) -> bool:
    """A calibration's draws are, unless one of their columns has been given a role."""
    return has_draws(data) and all(parameter_name(data, name) == SCENARIO for name in roles if name)


def pooled_if_unnamed(data: xr.Dataset, names: list[str], *roles: str | None) -> xr.Dataset:
    return pooled(data, names) if are_pooled(data, *roles) else data


def telling_apart(data: xr.Dataset, used: list[str], names: list[str]) -> list[str]:
    """Those of the names that it takes beside the used ones. Thresholds always stay, since they name a point."""
    names = [name for name in names if name not in used]
    if point_rows(data, used).max() == data.sizes.get("point", 1) - 1:
        return []
    needed = without_needless(data, [*used, *names], [name for name in names[::-1] if not names_a_point(name)])
    return [name for name in names if name in needed]


def down_to_single_points(data: xr.Dataset, used: list[str], names: list[str]) -> list[str]:
    """As `telling_apart`. Equal rows of a design are told apart by their number."""
    names = telling_apart(data, used, names)
    has_equal_points = point_rows(data, [*used, *names]).max() < data.sizes.get("point", 1) - 1
    return [*names, "point"] if has_equal_points else names


def groups(data: xr.Dataset, names: list[str]) -> list[tuple[str, xr.Dataset]]:
    """The points of each combination of these parameters, and its label. Numbers rise."""
    if not names:
        return [("", data)]
    rows = point_rows(data, names)
    firsts = np.unique(rows, return_index=True)[1]
    columns = [column_of(data, name)[firsts] for name in names]
    order = np.lexsort([firsts, *(column for column in columns[::-1] if not is_text(column))])
    return [(point_label(data, names, first), data.isel(point=rows == rows[first])) for first in firsts[order]]


def panel_groups(data: xr.Dataset, col: str | None) -> list[tuple[str, xr.Dataset]]:
    if len(found := groups(data, [col] if col else [])) > MOST_PANELS:
        raise UserError(f"{col} has {len(found)} values, too many for a panel each", f"Select at most {MOST_PANELS}.")
    return found


def panel_axes(ax: Target, rows: int, columns: int, figsize: Any, width: float = 3.6, height: float = 3) -> np.ndarray:
    """By row and column. A figure of its own may wrap one long row, or turn one column into a row."""
    if ax is not None:
        if np.size(np.array(ax, object)) != rows * columns:
            raise UserError(f"this picture has {rows * columns} panels", "Give as many axes, or leave ax out.")
        return np.array(ax, object).reshape(rows, columns)
    count, shape = rows * columns, (rows, columns)
    if min(shape) == 1:
        shape = wrapped(count, figsize, width)
    figure = style.open_figure(figsize or (2 + width * shape[1], 0.9 + height * shape[0]))
    axes = figure.subplots(*shape, squeeze=False).ravel()
    for spare in axes[count:]:
        spare.remove()
    return axes[:count].reshape(rows, columns)


def wrapped(count: int, figsize: Any, width: float) -> tuple[int, int]:
    """The rows and columns that so many panels take, whose usual width is given in inches."""
    most_in_a_row = min(MOST_IN_A_ROW, int(figsize[0] / (LEAST_SHARE * width)) or 1) if figsize else MOST_IN_A_ROW
    rows = -(-count // most_in_a_row)
    return rows, -(-count // rows)


def name_panels(axes: np.ndarray, headings: Sequence[str], data: xr.Dataset, when: str, is_own_figure: bool) -> None:
    """Each panel's own heading, and above all of them what the points have in common."""
    for ax, heading in zip(axes.flat, headings, strict=True):
        ax.set_title(heading, fontsize="medium")
    first = axes.flat[0]
    if is_own_figure and axes.size > 1:
        first.figure.suptitle(title(data, when, first.figure.get_figwidth()), fontsize="medium")
    elif axes.size == 1:
        inches = first.get_position().width * first.figure.bbox.width / first.figure.dpi
        first.set_title("\n".join(filter(None, [headings[0], title(data, when, inches)])), fontsize="medium")


def defined(data: xr.Dataset, names: list[str]) -> list[str]:
    """Those of the variables that have a value somewhere, or all if none has."""
    return [name for name in names if data[name].notnull().any()] or names


def say_undefined(ax: Axes, names: Sequence[str]) -> None:
    text = f"{', '.join(map(style.quantity_symbol, names))}: undefined at these points"
    ax.text(0.5, 0.5, text, ha="center", va="center", wrap=True, transform=ax.transAxes)
