"""One point of a sweep by area: who lives there, and who moved where."""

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
from schelling_gpu.analysis.studies.statistics import mean_and_error
from schelling_gpu.declarations.fields import BLUE, MISSING, NO_ORIGIN, VACANT
from schelling_gpu.declarations.options import STEP
from schelling_gpu.declarations.own_variables import LISTED
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.options import parse_single
from schelling_gpu.measures.survey import Survey
from schelling_gpu.space.columns import columns_as_frame, id_column
from schelling_gpu.space.network import Network
from schelling_gpu.store.reading import city_in
from schelling_gpu.text import choose, fold

OUTSIDE_PLACE = "outside"


def areas(data: Any, *, step: int | None = None, merge: Any = None, tract: int | None = None) -> pd.DataFrame:
    """Count each group in each area, in the census and in the runs.

    Parameters
    ----------
    data
        One point of a sweep, or a live model. A `City` gives the census alone.
    step
        The snapshot to count. It is the last by default.
    merge, tract
        As in `measure`.

    Returns
    -------
    geopandas.GeoDataFrame or pandas.DataFrame
        A row for each area, with its outline if the city has those. The columns are the id, the kept ones, and for
        each group such as `white_observed`, `white_mean` and `white_sd`: in people, over the replicas. Areas without
        an id are numbered in the column `area`.

    Examples
    --------
    >>> town = sg.City.from_areas({"old": [30, 5], "new": [5, 30]}, ["old", "new"], neighbors="area")
    >>> sg.areas(sg.Model(city=town, tolerance=0.4, initial="observed"))["old_mean"].tolist()
    [30.0, 5.0]
    """
    survey, table = table_by_area(data, step, {"merge": merge, "tract": tract})
    if not isinstance(survey.space, Network) or survey.space.corners is None:
        return table
    from schelling_gpu.cities.geometry import with_outlines  # needs the GIS libraries

    return with_outlines(table, survey.space)


def table_by_area(data: Any, step: int | None, settings: dict[str, Any]) -> tuple[Survey, pd.DataFrame]:
    if city := city_in(data):
        if step is not None or settings.get("tract") is not None:
            raise UserError("a city has no steps and no tracts", "Give a sweep's data, or leave them out.")
        survey, by_ending = Survey.parse(city, city.groups, settings), {}
    else:
        point, survey = point_and_survey(data, settings)
        people = counts_by_replica(point, survey, step) * survey.people_per_agent
        mean, error = mean_and_error(people, axis=0)
        by_ending = {"mean": mean, "sd": error * np.sqrt(len(people))}
    if city or survey.observed is not None:
        by_ending = {"observed": survey.census} | by_ending
    table = kept_columns(survey)
    counts = {
        f"{name}_{ending}": values[:, group]
        for group, name in enumerate(survey.names)
        for ending, values in by_ending.items()
    }
    if twice := counts.keys() & set(table):
        raise UserError(f"the city keeps a column {min(twice)} already", "Give that group another name with merge.")
    return survey, table.assign(**counts)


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


def flows(
    data: Any,
    by: str | None = None,
    start: int = 0,
    end: int | None = None,
    *,
    merge: Any = None,
    tract: int | None = None,
) -> pd.DataFrame:
    """Count who moved where between two snapshots of a sweep with `track=True`.

    Parameters
    ----------
    data
        One point of that sweep, or such a live model.
    by
        A kept column of the city, whose values are the places. By default they are the areas, by their id.
    start, end
        The two snapshots, by default the first and the last.
    merge, tract
        As in `measure`.

    Returns
    -------
    pandas.DataFrame
        With the columns `replica`, `group`, `origin`, `destination` and `agents`. Those who stayed in their place are
        in it. With an open city or an update, whoever came after step 0 comes from `outside`, and whoever has left goes
        there. Under flips alone, both are left out.

    Examples
    --------
    >>> int(sg.flows(sg.Model(tolerance=0.3, size=10, density=0.9, track=True).step(5))["agents"].sum())
    90
    """
    point, survey = point_and_survey(data, {"merge": merge, "tract": tract})
    table, (_, names) = numbered_flows(point, survey, by, start, end), places_of(survey, by)
    if LISTED in point.attrs:
        names = pd.Index([*names, OUTSIDE_PLACE], object)
    places = {column: names.take(table[column]) for column in ("origin", "destination")}
    return table.assign(group=np.array(survey.names, object)[table["group"]], **places)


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
    snapshots = (snapshots_of(point, field, step) for step in (start, end) for field in ("origin", "color"))
    for (replica, first_origin), (_, first_color), (_, origin), (_, color) in zip(*snapshots, strict=True):
        homes = np.flatnonzero(color > VACANT if has_an_outside else origin != NO_ORIGIN)
        colors, earlier_homes = color[homes], homes_by_origin(first_origin)[origin[homes]]
        if has_an_outside:
            left = np.flatnonzero((first_origin != NO_ORIGIN) & (homes_by_origin(origin)[first_origin] == NO_ORIGIN))
            colors, earlier_homes = np.r_[colors, first_color[left]], np.r_[earlier_homes, left]
            homes = np.r_[homes, np.full(len(left), NO_ORIGIN)]
        moves = survey.merged_colors(colors) - BLUE, place[earlier_homes], place[homes]
        distinct, agents = np.unique(np.ravel_multi_index(moves, shape), return_counts=True)
        columns = dict(zip(("group", "origin", "destination"), np.unravel_index(distinct, shape), strict=True))
        tables.append(pd.DataFrame({"replica": replica, **columns, "agents": agents}))
    return pd.concat(tables, ignore_index=True)


def homes_by_origin(origin: np.ndarray) -> np.ndarray:
    """Where each agent lives now, by the home that it came from. NO_ORIGIN leads to itself."""
    homes, held = np.full(len(origin) + 1, NO_ORIGIN), np.flatnonzero(origin != NO_ORIGIN)
    homes[origin[held]] = held
    return homes
