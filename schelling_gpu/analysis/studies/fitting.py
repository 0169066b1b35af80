"""Compare a sweep with its city's observed segregation."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from schelling_gpu.analysis.datasets.columns import applies, column_of, label_at, varied, with_parameters_apart_from
from schelling_gpu.analysis.measuring.comparison import Comparison, observed_pattern, survey_of
from schelling_gpu.analysis.measuring.snapshot_stacks import have_run
from schelling_gpu.analysis.measuring.variables import as_dataset, by_replica, check_are_used, variables_at
from schelling_gpu.analysis.studies.drift import CANNOT_TELL, DRIFTING, overall, verdicts_of
from schelling_gpu.analysis.studies.statistics import mean_and_error
from schelling_gpu.analysis.studies.tipping import labelled
from schelling_gpu.declarations.options import SHARE
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.areas import spell_scale
from schelling_gpu.inputs.options import parse_single
from schelling_gpu.measures.targets import target_city
from schelling_gpu.text import aligned

USUAL_INDICES = ("dissimilarity", "theil")
NOISE_WIDTH = 2  # standard errors, within which two distances cannot be told apart
MOST_ROWS = 10
MORE_SNAPSHOTS = "That takes late snapshots, as from --snapshot-every, and several replicas."
LEGEND = "The row census is of its people. The runs are compared with observed, the census rounded to agents."
CAUTION = "A fit shows that a rule can produce this much segregation, not that people hold these preferences."


def fit(
    data: Any,
    indices: str | Sequence[str] | None = None,
    within: float | str = 0.03,
    *,
    tract: int | str | None = None,
    scales: Any = None,
    bounds: Any = None,
    merge: Any = None,
    target: Any = None,
) -> xr.Dataset:
    """Rank the points of a sweep by how near their last step comes to the city's observed segregation.

    It warns if no point fits, if several fit alike, if the best have the wrong pattern, and if they still drift. A fit
    shows that a rule can produce this much segregation. It does not show that people hold these preferences.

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
    scales
        Those of `spatial_theil`, and of the pattern. In a city with outlines they are 1 and 2 km by default.
    bounds, merge
        As in `measure`.
    target
        A later census of the same areas, as a `City` or its file, to compare with in place of the city's own.

    Returns
    -------
    xarray.Dataset
        By point, the best first: `distance`, the root mean square of the differences, and its `distance_error`; `fits`;
        `as_good`, for those that fit or that noise does not tell from the best; and the `verdict` of `drifting` on
        these measures. Where there are scales, `pattern_fits` tells whether `spatial_theil` comes as near at all of
        them. By point and `index`: the replicas' `mean` and `sd`. By `index`: `observed`, of the census rounded to
        agents, which the runs are compared with, and `census`, of its people. The attribute `summary` says it in words.

    Examples
    --------
    >>> town = sg.City.from_areas({"a": [40, 0, 40, 0], "b": [0, 40, 0, 40]}, ["a", "b"], vacancy=0.2, neighbors="area")
    >>> path = sg.sweep(city=town, tolerance="0, 0.5", steps=500, replicas=5, seed=1, output="town.h5", quiet=True)
    >>> float(sg.fit(sg.load(path))["common_tolerance"][0])
    0.5
    """
    points, limit = as_dataset(data), float(parse_single("within", within, SHARE))
    points = points if "point" in points.dims else points.expand_dims("point")
    observed_pattern(points)  # or says why there is none
    settings = {"tract": tract, "scales": scales, "bounds": bounds, "merge": merge, "target": target_city(target)}
    survey = survey_of(points, settings)
    compared = Comparison(survey, indices or USUAL_INDICES)
    if compared.functions:
        raise UserError("fit compares measures by their names", "Use `calibrate` for functions of your own.")
    pattern = Comparison(survey, "spatial_theil") if survey.has_usual_scales and "color" in points else None
    names, observed = compared.names, compared.rounded
    check_are_used(settings | {"scales": None}, names)
    final = variables_at(points, [*names, *(pattern.names if pattern else ())], None, settings)
    values = by_index(final, names)
    mean, error = mean_and_error(values)
    distance = np.sqrt(np.mean((mean - observed) ** 2, axis=1))
    if not have_run(points).any():
        raise UserError("no replica has run yet", "Let the sweep run on.")
    if np.isnan(distance).all():
        cause = f"{' or '.join(names)} is undefined in every run, as where one group has taken over the city"
        raise UserError(cause, "Run fewer steps, or compare a measure that stays defined, such as isolation.")
    # The indices of one replica rise and fall together, so their errors are averaged, and do not cancel.
    distance_error, best = np.sqrt(np.mean(error**2, axis=1)), np.nanargmin(distance)
    fits = (abs(mean - observed) <= limit).all(axis=1)
    noise = NOISE_WIDTH * np.nan_to_num(np.hypot(distance_error, distance_error[best]))
    found: dict[str, Any] = {
        "distance": ("point", distance),
        "distance_error": ("point", distance_error),
        "fits": ("point", fits),
        "as_good": ("point", fits | (distance <= distance[best] + noise)),
        "verdict": ("point", verdicts(points, names, settings)),
        "mean": (("point", "index"), mean),
        "sd": (("point", "index"), error * np.sqrt((~np.isnan(values)).sum(axis=2))),
        "observed": ("index", observed, {"long_name": "the census, rounded to agents"}),
        "census": ("index", compared.census, {"long_name": "the census's own people"}),
    }
    if pattern:
        at_scales = mean_and_error(by_index(final, pattern.names))[0]
        found["pattern_fits"] = ("point", (abs(at_scales - pattern.rounded) <= limit).all(axis=1))
    points = with_parameters_apart_from(points, [*found, "index"])
    coordinates = {name: column.variable for name, column in points.coords.items() if set(column.dims) <= {"point"}}
    order = np.argsort(distance, kind="stable")
    result = xr.Dataset(found, {"index": names} | coordinates).isel(point=order)
    findings = findings_in(result, varied(points), limit)
    if pattern:
        findings[1:1] = pattern_findings(result, varied(points), pattern, at_scales[order])
    for finding in findings[1:]:
        warnings.warn(finding, stacklevel=2)
    return result.assign_attrs(summary=" ".join([*findings, CAUTION]))


def by_index(final: xr.Dataset, names: Sequence[str]) -> np.ndarray:
    """By point, index and replica."""
    return np.stack([by_replica(final[name], "point") for name in names], axis=1)


def verdicts(points: xr.Dataset, names: Sequence[str], settings: Mapping[str, Any]) -> np.ndarray:
    """Where the snapshots are too few to tell, the records of I_C can still show a drift, but not its absence."""
    own = overall(verdicts_of(points, names, settings).values())
    if "moran_color" not in points:
        return own
    return np.where(
        (own == CANNOT_TELL) & (verdicts_of(points, ["moran_color"])["moran_color"] == DRIFTING), DRIFTING, own
    )


def named(result: xr.Dataset, parameters: list[str], is_chosen: Any) -> str:
    return labelled(result, parameters, np.asarray(is_chosen)) if parameters else "the one point"


def pattern_findings(result: xr.Dataset, parameters: list[str], pattern: Comparison, means: np.ndarray) -> list[str]:
    """A sentence if any of the best points has the wrong pattern. `means` are by point and scale."""
    if not (is_wrong := result["as_good"].values & ~result["pattern_fits"].values).any():
        return []
    simulated = means[is_wrong.argmax()]
    worst = int(np.nan_to_num(abs(simulated - pattern.rounded)).argmax())
    scale = spell_scale(pattern.survey.scales[worst], pattern.survey.space.is_network)
    size = "small" if simulated[worst] < pattern.rounded[worst] else "large"
    where = " at the nearest of these" if is_wrong.sum() > 1 else ""
    return [
        f"The pattern is wrong at {named(result, parameters, is_wrong)}: Theil's index within {scale} is "
        f"{simulated[worst]:.2f}{where}, against "
        f"{pattern.census[worst]:.2f} in the census and {pattern.rounded[worst]:.2f} among its agents. "
        f"The districts are too {size}, so do not take this for a fit."
    ]


def findings_in(result: xr.Dataset, parameters: list[str], limit: float) -> list[str]:
    """Sentences: which point is nearest, and then all that speaks against taking it as the answer."""
    as_good, verdict = result["as_good"].values, result["verdict"].values
    findings = [
        f"The nearest is {named(result, parameters, [True])}, at a distance of {float(result['distance'][0]):.3f}."
    ]
    if not result["fits"].any():
        findings.append(f"No point fits: none has every index within {limit:g} of the observed.")
    if as_good.sum() > 1:
        verb = "fit or come about as near" if result["fits"].any() else "come about as near"
        findings.append(
            f"Several points {verb}, so the data do not choose among them: {named(result, parameters, as_good)}."
        )
    if (drifts := as_good & (verdict == DRIFTING)).any():
        findings.append(
            f"The runs are still drifting at {named(result, parameters, drifts)}, so the fit holds for this step only."
        )
    elif (is_unknown := as_good & (verdict == CANNOT_TELL)).any():
        findings.append(
            f"Cannot tell whether the runs have settled at {named(result, parameters, is_unknown)}. {MORE_SNAPSHOTS}"
        )
    return findings


def verdict_on_the_fit(point: xr.Dataset) -> str:
    if not point["fits"]:
        return "no"
    return "yes" if point.data_vars.get("pattern_fits", True) else "wrong pattern"


def describe_fit(result: xr.Dataset) -> str:
    parameters, indices = varied(result), result["index"].values.tolist()
    rows = [["point", *parameters, *indices, "distance", "fits", "runs"]]
    for name in ("census", "observed"):
        rows.append([name, *[""] * len(parameters), *(f"{value:.3f}" for value in result[name].values), "", "", ""])
    for row in range(min(MOST_ROWS, result.sizes["point"])):
        point = result.isel(point=row)
        labels = [label_at(result, name, row) if applies(column_of(result, name))[row] else "" for name in parameters]
        spreads = [f"{mean:.3f} ± {sd:.3f}" for mean, sd in zip(point["mean"].values, point["sd"].values, strict=True)]
        outcome = f"{float(point['distance']):.3f}", verdict_on_the_fit(point), point["verdict"].item()
        rows.append([str(int(point["point"])), *labels, *spreads, *outcome])
    return "\n".join(
        [
            "Mean ± standard deviation at the last step, the nearest first:",
            aligned(rows),
            LEGEND,
            result.attrs["summary"],
        ]
    )
