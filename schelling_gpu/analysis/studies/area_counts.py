"""Count the snapshots of one point by area, and its agents by where they came from."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from schelling_gpu.analysis.datasets.carried import cell_dimensions
from schelling_gpu.analysis.datasets.selection import at_step, single_point, without_padding
from schelling_gpu.analysis.measuring.comparison import survey_of
from schelling_gpu.analysis.measuring.snapshot_stacks import have_run
from schelling_gpu.analysis.measuring.variables import as_dataset
from schelling_gpu.declarations.fields import BLUE, MISSING, NO_ORIGIN, VACANT
from schelling_gpu.declarations.options import STEP
from schelling_gpu.declarations.own_variables import FIRST_COLOR, LISTED
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.options import parse_single
from schelling_gpu.measures.survey import Survey
from schelling_gpu.space.columns import columns_as_frame, id_column
from schelling_gpu.text import choose, fold

FLOW = ["group", "origin", "destination"]


def point_and_survey(data: Any, settings: dict[str, Any]) -> tuple[xr.Dataset, Survey]:
    point = without_padding(single_point(as_dataset(data), "this takes"))
    if not have_run(point).any():
        raise UserError("this point has no finished replica", "Let the sweep run on.")
    survey = survey_of(point, settings)
    if not survey.space.areas(survey.tract)[1]:
        raise UserError(f"{survey.space} is a network without areas", "Make a city from census areas.")
    return point, survey


def snapshots_of(point: xr.Dataset, field: str, step: int | None) -> Iterator[tuple[int, np.ndarray]]:
    """Each finished replica's number, and its values by cell."""
    step = step if step is None else parse_single("step", step, STEP)
    values = point[field] if "snapshot_step" in point.dims else point[field].expand_dims("snapshot_step")
    values = at_step(values, step, "snapshot_step").transpose(..., *cell_dimensions(point))
    for row in np.flatnonzero(have_run(point)[0]).tolist():
        own = values.isel(replica=row, missing_dims="ignore")
        # Where some replicas have not run, xarray shows every −1 as NaN.
        yield int(own["replica"]), np.nan_to_num(own.values.ravel(), nan=MISSING).astype(np.int32)


def counts_by_replica(point: xr.Dataset, survey: Survey, step: int | None) -> np.ndarray:
    return np.array([survey.counts(color[None])[0] for _, color in snapshots_of(point, "color", step)])


def kept_columns(survey: Survey) -> pd.DataFrame:
    """The first names the areas."""
    stored = getattr(survey.space, "columns", None)
    table = columns_as_frame(stored, survey.space.areas(survey.tract)[1]).rename_axis(None)
    if not id_column(stored):
        table.insert(0, "area_number" if "area" in map(fold, table) else "area", table.index)
    return table


def places_of(survey: Survey, by: str | None) -> tuple[np.ndarray, pd.Index]:
    """Each area's place as a number, and the places' names."""
    table = kept_columns(survey)
    known = {fold(name): name for name in table}
    column = table.columns[0] if by is None else by if by in table else known[choose(by, known, "kept column")]
    return pd.factorize(table[column], use_na_sentinel=False)


def numbered_flows(point: xr.Dataset, survey: Survey, by: str | None, start: int, end: int | None) -> pd.DataFrame:
    """As `flows`, with numbers for groups and places. The outside comes after all places."""
    if "origin" not in point.data_vars or "tolerance_class" not in point or point["origin"].dims != point["color"].dims:
        raise UserError(
            "these runs did not track their agents", "Run them again with --track. The seed gives the same grids."
        )
    start, last = parse_single("start", start, STEP), int(np.max(point["snapshot_step"]))
    if start > (last if end is None else parse_single("end", end, STEP)):
        raise UserError(f"the start, step {start:,}, lies after the end", "Choose an earlier one.")
    place_of_area, names = places_of(survey, by)
    outside, has_an_outside = len(names), LISTED in point.attrs
    place = np.append(place_of_area[survey.space.areas(survey.tract)[0]], outside)  # NO_ORIGIN leads to the last.
    shape, tables = (len(survey.names), outside + 1, outside + 1), []
    earlier, later = agents_at(point, start, has_an_outside), agents_at(point, end, True)
    for (_, first_origin, first_color), (replica, origin, color) in zip(earlier, later, strict=True):
        homes = np.flatnonzero(color > VACANT if has_an_outside else origin != NO_ORIGIN)
        colors, earlier_homes = color[homes], homes_by_origin(first_origin)[origin[homes]]
        if has_an_outside:
            left = np.flatnonzero((first_origin != NO_ORIGIN) & (homes_by_origin(origin)[first_origin] == NO_ORIGIN))
            colors, earlier_homes = np.r_[colors, first_color[left]], np.r_[earlier_homes, left]
            homes = np.r_[homes, np.full(len(left), NO_ORIGIN)]
        moves = survey.merged_colors(colors) - BLUE, place[earlier_homes], place[homes]
        distinct, agents = np.unique(np.ravel_multi_index(moves, shape), return_counts=True)
        columns = dict(zip(FLOW, np.unravel_index(distinct, shape), strict=True))
        tables.append(pd.DataFrame({"replica": replica, **columns, "agents": agents}))
    return pd.concat(tables, ignore_index=True)


def agents_at(point: xr.Dataset, step: int | None, needs_colors: bool) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield each finished replica's number, origins and colors. Step 0 needs no snapshot: all were at home."""
    is_an_unkept_start = step == 0 and 0 not in np.ravel(point["snapshot_step"])
    if is_an_unkept_start and not needs_colors:
        for replica, last_color in snapshots_of(point, "color", None):
            yield replica, np.arange(len(last_color)), last_color
    elif is_an_unkept_start and FIRST_COLOR in point:
        for replica, color in snapshots_of(point, FIRST_COLOR, None):
            yield replica, np.where(color > VACANT, np.arange(len(color)), NO_ORIGIN), color
    else:
        origins, colors = (snapshots_of(point, field, step) for field in ("origin", "color"))
        for (replica, origin), (_, color) in zip(origins, colors, strict=True):
            yield replica, origin, color


def homes_by_origin(origin: np.ndarray) -> np.ndarray:
    """Where each agent lives now, by the home that it came from. NO_ORIGIN leads to itself."""
    homes, held = np.full(len(origin) + 1, NO_ORIGIN), np.flatnonzero(origin != NO_ORIGIN)
    homes[origin[held]] = held
    return homes
