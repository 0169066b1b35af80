"""A sweep as a forecast of a later census, beside two forecasts that need no model."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from schelling_gpu.analysis.datasets.columns import applies, column_of, label_at, varied, with_parameters_apart_from
from schelling_gpu.analysis.datasets.stacking import parameter_dimensions, spread
from schelling_gpu.analysis.measuring.comparison import observed_pattern, survey_of
from schelling_gpu.analysis.measuring.snapshot_stacks import have_run, snapshot_shape
from schelling_gpu.analysis.measuring.variables import as_dataset
from schelling_gpu.analysis.studies.area_counts import counts_by_replica
from schelling_gpu.analysis.studies.tipping import labelled
from schelling_gpu.errors import UserError
from schelling_gpu.measures.over_areas import misplaced_share
from schelling_gpu.measures.survey import Survey
from schelling_gpu.measures.targets import MAKE_ONE
from schelling_gpu.text import aligned

ENOUGH_REPLICAS = 64
MOST_FITTINGS, FITTED = 10_000, 1e-12
MOST_ROWS = 40
FORECASTS = {
    "misplaced": "the model's forecast",
    "unchanged": "the earlier census, unchanged",
    "rescaled": "the earlier census, rescaled to the forecast's shares of the groups",
}


def score(data: Any, target: Any, *, step: int | None = None, merge: Any = None) -> xr.Dataset:
    """Judge each point of a sweep as a forecast of a later census.

    The forecast is the city's own people plus the replicas' mean change from step 0, and at least 0. Their noise counts
    as error, so it warns below 64 replicas.

    Parameters
    ----------
    data
        What `load` returned for a sweep in a city that was made from areas, or a part of it.
    target
        The later census: a `City` of the same areas and groups, or its file.
    step
        The snapshot that stands for its time. It is the last by default.
    merge
        As in `measure`.

    Returns
    -------
    xarray.Dataset
        By point, three shares of people who are misplaced against the target. `misplaced` is that of the forecast, and
        `unchanged` that of the city's own census. `rescaled` is that of this census after iterative proportional
        fitting to its own areas' totals and the forecast's shares of the groups. The attribute `summary` says which is
        the nearest.

    Examples
    --------
    >>> def town(new):
    ...     counts = {"id": ["a", "b"], "old": [60, 20], "new": new}
    ...     return sg.City.from_areas(counts, ["old", "new"], id="id", neighbors="area")
    >>> options = {"initial": "observed", "tolerance": 0, "steps": 0, "replicas": 64, "quiet": True}
    >>> found = sg.score(sg.load(sg.sweep(city=town([0, 20]), output="then.h5", **options)), town([20, 0]))
    >>> round(float(found["unchanged"][0]), 2)
    0.2
    """
    points = as_dataset(data)
    points = points if "point" in points.dims else points.expand_dims("point")
    if target is None:
        raise UserError("no target is given", MAKE_ONE)
    snapshot_shape(points)  # or says why there are none
    survey = survey_of(points, {"target": target, "merge": merge})
    observed_pattern(points)
    replicas = have_run(points).sum(axis=1)
    if not replicas.any():
        raise UserError("no replica has run yet", "Let the sweep run on.")
    shares = np.full((len(FORECASTS), len(replicas)), np.nan)
    for place in np.flatnonzero(replicas):
        shares[:, place] = misplaced_share(forecasts(points.isel(point=place), survey, step), survey.reference.people)
    variables = {
        name: ("point", own, {"long_name": f"share of people misplaced by {meaning}"})
        for (name, meaning), own in zip(FORECASTS.items(), shares, strict=True)
    }
    points = with_parameters_apart_from(points, FORECASTS)
    coordinates = {name: column.variable for name, column in points.coords.items() if set(column.dims) <= {"point"}}
    result = xr.Dataset(variables, coordinates)
    doubts = doubts_about(points, int(replicas[replicas > 0].min()))
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    result.attrs["summary"] = " ".join([verdict_on(result), *doubts])
    return spread(result, dimensions) if (dimensions := parameter_dimensions(data)) else result


def forecasts(point: xr.Dataset, survey: Survey, step: int | None) -> np.ndarray:
    """Return the people by FORECASTS, area and group."""
    first, last = (counts_by_replica(point, survey, when).mean(axis=0) for when in (0, step))
    forecast = (survey.census + (last - first) * survey.people_per_agent).clip(0)
    with np.errstate(invalid="ignore"):  # of a city that all have left
        shares = forecast.sum(axis=0) / forecast.sum()
    return np.array([forecast, survey.census, rescaled(survey.census, shares)])


def rescaled(census: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Scale the groups to these shares and the areas to their own totals, in turn, until both hold."""
    people = census.astype(float)
    in_area, in_group = people.sum(axis=1), shares * people.sum()
    for _ in range(MOST_FITTINGS):
        before = people.copy()
        people *= factors(in_group, people.sum(axis=0))
        people *= factors(in_area, people.sum(axis=1))[:, None]
        if not abs(people - before).max() > FITTED * in_area.max():
            break
    return people


def factors(wanted: np.ndarray, present: np.ndarray) -> np.ndarray:
    return wanted / np.where(present > 0, present, 1)


def doubts_about(points: xr.Dataset, fewest_replicas: int) -> list[str]:
    doubts = []
    if fewest_replicas < ENOUGH_REPLICAS:
        doubts.append(
            f"With only {fewest_replicas:,} replicas, their noise counts as error of the forecast. "
            f"Run {ENOUGH_REPLICAS} or more, as with --extend --replicas {ENOUGH_REPLICAS}."
        )
    if np.isin(column_of(points, "initial"), ["random", "segregated"]).any():
        doubts.append(
            "These runs did not start from the census, so their change is no forecast. Add --initial observed."
        )
    return doubts


def verdict_on(result: xr.Dataset) -> str:
    best = int(np.nan_to_num(result["misplaced"].values, nan=np.inf).argmin())
    shares = {name: float(result[name][best]) for name in FORECASTS}
    nearest, *others = sorted(shares, key=lambda name: (round(shares[name], 4), name == "misplaced"))
    listed = " and ".join(f"{shares[name]:.4f} for {FORECASTS[name]}," for name in others).rstrip(",")
    verdict = (
        f"The nearest is {FORECASTS[nearest]}. It misplaces {shares[nearest]:.4f} of the people, against {listed}."
    )
    if not (parameters := varied(result)):
        return verdict
    chosen = labelled(result, parameters, np.arange(result.sizes["point"]) == best)
    return f"The model does best at {chosen}. {verdict} A point that is chosen by this score looks better than it is."


def describe_score(result: xr.Dataset) -> str:
    parameters = varied(result)
    rows = [["point", *parameters, *FORECASTS]]
    for place in np.argsort(result["misplaced"].values, kind="stable")[:MOST_ROWS].tolist():
        labels = [
            label_at(result, name, place) if applies(column_of(result, name))[place] else "" for name in parameters
        ]
        rows.append(
            [str(int(result["point"][place])), *labels, *(f"{float(result[name][place]):.4f}" for name in FORECASTS)]
        )
    return "\n".join(["The share of people misplaced against the target:", aligned(rows), result.attrs["summary"]])
