"""Tables of one point by area: who lives there, and who moved where."""

from typing import Any

import numpy as np
import pandas as pd

from schelling_gpu.analysis.studies.area_counts import (
    counts_by_replica,
    kept_columns,
    numbered_flows,
    places_of,
    point_and_survey,
)
from schelling_gpu.analysis.studies.paired_areas import Paired
from schelling_gpu.analysis.studies.statistics import mean_and_error
from schelling_gpu.declarations.own_variables import LISTED
from schelling_gpu.errors import UserError
from schelling_gpu.measures.survey import Survey
from schelling_gpu.space.network import Network
from schelling_gpu.store.reading import city_in

OUTSIDE_PLACE = "outside"


def areas(
    data: Any, *, step: int | None = None, merge: Any = None, tract: int | None = None, against: Any = None
) -> pd.DataFrame:
    """Count each group in each area, in the census and in the runs.

    Parameters
    ----------
    data
        One point of a sweep, or a live model. A `City` gives the census alone.
    step
        The snapshot to count. It is the last by default.
    merge, tract
        As in `measure`.
    against
        As in `effect`, such as "control". The data then hold one point and its partner, or one scenario and the control
        over a calibration's draws.

    Returns
    -------
    geopandas.GeoDataFrame or pandas.DataFrame
        A row for each area, with its outline if the city has those. The columns are the id, the kept ones, and for
        each group such as `white_observed`, `white_mean` and `white_sd`: in people, over the replicas. Areas without
        an id are numbered in the column `area`. With `against`, the runs' columns are `white_effect` and
        `white_effect_se`: the mean difference from the partner, and its standard error.

    Examples
    --------
    >>> town = sg.City.from_areas({"old": [30, 5], "new": [5, 30]}, ["old", "new"], neighbors="area")
    >>> sg.areas(sg.Model(city=town, tolerance=0.4, initial="observed"))["old_mean"].tolist()
    [30.0, 5.0]
    """
    survey, table = table_by_area(data, step, {"merge": merge, "tract": tract}, against)
    if not isinstance(survey.space, Network) or survey.space.corners is None:
        return table
    from schelling_gpu.cities.geometry import with_outlines  # needs the GIS libraries

    return with_outlines(table, survey.space)


def table_by_area(data: Any, step: int | None, settings: dict[str, Any], against: Any) -> tuple[Survey, pd.DataFrame]:
    if city := city_in(data):
        if step is not None or settings.get("tract") is not None or against is not None:
            raise UserError("a city has no steps, tracts or partner", "Give a sweep's data, or leave them out.")
        survey, by_ending = Survey.parse(city, city.groups, settings), {}
    elif against is not None:
        paired = Paired.of(data, against, settings)
        survey = paired.survey
        mean, error = mean_and_error(paired.differences(np.asarray, step) * survey.people_per_agent, axis=0)
        by_ending = {"effect": mean, "effect_se": error}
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


def flows(
    data: Any,
    by: str | None = None,
    start: int = 0,
    end: int | None = None,
    *,
    merge: Any = None,
    tract: int | None = None,
    against: Any = None,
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
    against
        As in `areas`. It gives the net flows: `agents` is how many more went that way than in the partner, or fewer.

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
    settings = {"merge": merge, "tract": tract}
    if against is None:
        point, survey = point_and_survey(data, settings)
        table = numbered_flows(point, survey, by, start, end)
    else:
        paired = Paired.of(data, against, settings)
        point, survey, table = paired.treated, paired.survey, paired.net_flows(by, start, end)
    names = places_of(survey, by)[1]
    if LISTED in point.attrs:
        names = pd.Index([*names, OUTSIDE_PLACE], object)
    places = {column: names.take(table[column]) for column in ("origin", "destination")}
    return table.assign(group=np.array(survey.names, object)[table["group"]], **places)
