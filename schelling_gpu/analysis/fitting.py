"""Compare a sweep with its city's observed segregation."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from schelling_gpu.analysis.columns import applies, column_of, group_names, label_at, varied, with_parameters_apart_from
from schelling_gpu.analysis.drift import CANNOT_TELL, DRIFTING, verdicts_of
from schelling_gpu.analysis.settings import Settings, city_of
from schelling_gpu.analysis.snapshot_stacks import have_run
from schelling_gpu.analysis.statistics import mean_and_error
from schelling_gpu.analysis.tipping import labelled
from schelling_gpu.analysis.variables import as_dataset, by_replica, observed_pattern, variable_names, variables_at
from schelling_gpu.declarations.measures import split_group
from schelling_gpu.declarations.options import SHARE
from schelling_gpu.errors import UserError
from schelling_gpu.space.areas import tract_measures
from schelling_gpu.text import aligned
from schelling_gpu.values.options import parse_single

USUAL_INDICES = ("dissimilarity", "theil")
NOISE_WIDTH = 2  # standard errors, within which two distances cannot be told apart
MOST_ROWS = 10
CAUTION = "A fit shows that a rule can produce this much segregation, not that people hold these preferences."


def fit(
    data: Any, indices: str | Sequence[str] | None = None, within: float | str = 0.03, *, tract: int | str | None = None
) -> xr.Dataset:
    """Rank the points of a sweep by how near their last step comes to the city's observed segregation.

    It warns if no point fits, if several fit alike, and if the best still drift. A fit shows that a rule can produce
    this much segregation. It does not show that people hold these preferences.

    Parameters
    ----------
    data
        What `load` returned for a sweep whose `city` was made from areas or is a grid file, or a part of it.
    indices
        The measures over areas to compare, such as "group_dissimilarity". By default dissimilarity and theil.
    within
        A point fits if the mean of each of them lies this near the observed value.
    tract
        On a grid, the side of the tracts that stand for areas. It is 5 cells by default.

    Returns
    -------
    xarray.Dataset
        By point, the best first: `distance`, the root mean square of the differences, and its `distance_error`; `fits`;
        `as_good`, for those that fit or that noise does not tell from the best; and the `verdict` of `drifting`. By
        point and `index`: the replicas' `mean` and `sd`, beside `observed`. Its attribute `summary` says it in words.

    Examples
    --------
    >>> town = sg.City.from_areas({"a": [40, 0, 40, 0], "b": [0, 40, 0, 40]}, ["a", "b"], vacancy=0.2, neighbors="area")
    >>> path = sg.sweep(city=town, tolerance="0, 0.5", steps=500, replicas=5, seed=1, output="town.h5", quiet=True)
    >>> float(sg.fit(sg.load(path))["common_tolerance"][0])
    0.5
    """
    points, limit = as_dataset(data), float(parse_single("within", within, SHARE))
    points = points if "point" in points.dims else points.expand_dims("point")
    observed = observed_indices(points, indices or USUAL_INDICES, tract)
    names, target = list(observed), np.array(list(observed.values()))
    final = variables_at(points, names, None, {"tract": tract})
    values = np.stack([by_replica(final[name], "point") for name in names], axis=1)  # by point, index and replica
    mean, error = mean_and_error(values)
    distance = np.sqrt(np.mean((mean - target) ** 2, axis=1))
    if not have_run(points).any():
        raise UserError("no replica has run yet", "Let the sweep run on.")
    if np.isnan(distance).all():
        cause = f"{' or '.join(names)} is undefined in every run, as where one group has taken over the city"
        raise UserError(cause, "Run fewer steps, or compare a measure that stays defined, such as isolation.")
    # The indices of one replica rise and fall together, so their errors are averaged, and do not cancel.
    distance_error, best = np.sqrt(np.mean(error**2, axis=1)), np.nanargmin(distance)
    fits = (abs(mean - target) <= limit).all(axis=1)
    noise = NOISE_WIDTH * np.nan_to_num(np.hypot(distance_error, distance_error[best]))
    by_index = ("point", "index")
    found = {
        "distance": ("point", distance),
        "distance_error": ("point", distance_error),
        "fits": ("point", fits),
        "as_good": ("point", fits | (distance <= distance[best] + noise)),
        "verdict": ("point", verdicts_of(points, ["moran_color"])["moran_color"]),
        "mean": (by_index, mean),
        "sd": (by_index, error * np.sqrt((~np.isnan(values)).sum(axis=2))),
        "observed": ("index", target),
    }
    points = with_parameters_apart_from(points, [*found, "index"])
    coordinates = {name: column.variable for name, column in points.coords.items() if set(column.dims) <= {"point"}}
    result = xr.Dataset(found, {"index": names} | coordinates).isel(point=np.argsort(distance, kind="stable"))
    findings = findings_in(result, varied(points), limit)
    for finding in findings[1:]:
        warnings.warn(finding, stacklevel=2)
    return result.assign_attrs(summary=" ".join([*findings, CAUTION]))


def observed_indices(points: xr.Dataset, indices: str | Sequence[str], tract: int | str | None) -> dict[str, float]:
    """Those of the city's agents, so that rounding people to agents bears on both sides alike."""
    pattern, groups = observed_pattern(points), group_names(points)
    settings = Settings.parse(pattern.shape, tract=tract, groups=len(groups), city=city_of(points))
    measured, observed = tract_measures(settings.counts_by_tract(pattern[None])), {}
    for name in variable_names(points, indices):
        quantity, group = split_group(name)
        if quantity not in measured:
            raise UserError(f"{name} is no measure over areas or tracts", f"Use {', '.join(measured)}.")
        observed[name] = float(measured[quantity][0, groups.index(group)] if group else measured[quantity][0])
        if np.isnan(observed[name]):
            raise UserError(f"{name} is undefined for the observed population", "Leave it out.")
    return observed


def findings_in(result: xr.Dataset, parameters: list[str], limit: float) -> list[str]:
    """Sentences: which point is nearest, and then all that speaks against taking it as the answer."""

    def named(is_chosen: Any) -> str:
        return labelled(result, parameters, np.asarray(is_chosen)) if parameters else "the one point"

    as_good, verdict = result["as_good"].values, result["verdict"].values
    findings = [f"The nearest is {named([True])}, at a distance of {float(result['distance'][0]):.3f}."]
    if not result["fits"].any():
        findings.append(f"No point fits: none has every index within {limit:g} of the observed.")
    if as_good.sum() > 1:
        verb = "fit or come about as near" if result["fits"].any() else "come about as near"
        findings.append(f"Several points {verb}, so the data do not choose among them: {named(as_good)}.")
    if (drifts := as_good & (verdict == DRIFTING)).any():
        findings.append(f"The runs are still drifting at {named(drifts)}, so the fit holds for this step only.")
    elif (is_unknown := as_good & (verdict == CANNOT_TELL)).any():
        findings.append(f"Cannot tell whether the runs have settled at {named(is_unknown)}.")
    return findings


def describe_fit(result: xr.Dataset) -> str:
    parameters, indices = varied(result), result["index"].values.tolist()
    rows = [["point", *parameters, *indices, "distance", "fits", "runs"]]
    rows.append(
        ["observed", *[""] * len(parameters), *(f"{value:.3f}" for value in result["observed"].values), "", "", ""]
    )
    for row in range(min(MOST_ROWS, result.sizes["point"])):
        point = result.isel(point=row)
        labels = [label_at(result, name, row) if applies(column_of(result, name))[row] else "" for name in parameters]
        spreads = [f"{mean:.3f} ± {sd:.3f}" for mean, sd in zip(point["mean"].values, point["sd"].values, strict=True)]
        outcome = f"{float(point['distance']):.3f}", "yes" if point["fits"] else "no", point["verdict"].item()
        rows.append([str(int(point["point"])), *labels, *spreads, *outcome])
    return "\n".join(
        ["Mean ± standard deviation at the last step, the nearest first:", aligned(rows), result.attrs["summary"]]
    )
