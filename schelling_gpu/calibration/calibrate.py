"""Calibrate the model to an observed city."""

import tempfile
import warnings
from contextlib import closing, suppress
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import xarray as xr

from schelling_gpu.analysis.measuring.comparison import Comparison
from schelling_gpu.analysis.measuring.variables import check_are_used
from schelling_gpu.analysis.studies.drift import DRIFTING
from schelling_gpu.calibration.findings import DRAWS, as_dataset, is_missed, summary_of
from schelling_gpu.calibration.measurer import Measurer
from schelling_gpu.calibration.priors import Prior, parse_priors
from schelling_gpu.calibration.rounds import Rounds
from schelling_gpu.calibration.sampler import Sampler
from schelling_gpu.declarations.keywords import SweepKeywords
from schelling_gpu.declarations.kinds import whole
from schelling_gpu.declarations.options import SHARE
from schelling_gpu.errors import UserError, file_error
from schelling_gpu.inputs.options import parse_single
from schelling_gpu.limits import POINTS
from schelling_gpu.measures.settings import Settings
from schelling_gpu.measures.survey import Survey
from schelling_gpu.plan.plan import Plan
from schelling_gpu.progress import Reporter
from schelling_gpu.runner.request import Spec
from schelling_gpu.store.calibrations import read_calibration, save_calibration

RUNS = whole(100, POINTS)
USUAL_RUNS, USUAL_WITHIN = 2000, 0.03
LEAST_IN_A_ROUND, MOST_ROUNDS = 100, 5


def calibrate(
    spec: Spec = None,
    output: str | PathLike[str] | None = None,
    *,
    vary: Any = None,
    match: Any = None,
    runs: int | str | None = None,
    within: float | str | None = None,
    scales: Any = None,
    bounds: Any = None,
    merge: Any = None,
    tract: int | str | None = None,
    scheduler: Any = None,
    overwrite: bool = False,
    quiet: bool = False,
    **options: Unpack[SweepKeywords],
) -> xr.Dataset:
    """Find the values of some options at which runs come near a city's census, with their uncertainty.

    It runs a few rounds of a design, each nearer to the census, and a last one at the draws. The same call resumes it
    after a stop. The draws tell what this rule needs to give the pattern. They do not tell what people prefer.

    Parameters
    ----------
    spec
        As in `sweep`.
    output
        The HDF5 file for the runs and the findings. `load` opens the runs, and `calibrate(output=...)` alone the
        findings. Without it nothing is kept.
    vary
        The range of each option to vary, like {"f_white": (0, 0.8)}. Any numeric option or parameter of your utility
        will do. Its prior is uniform there.
    match
        Measures over areas, or functions that turn the people by area and group into a number. By default they are
        the dissimilarity, Theil's index, and in a city with outlines `spatial_theil`.
    runs
        How many in all: 2,000 by default.
    within
        How far a measure may lie outside the middle 95% of the predicted ones, and still fit: 0.03 by default.
    scales, bounds, merge, tract
        As in `measure`. In a city the scales are 1 and 2 km by default.
    scheduler, overwrite, quiet
        As in `sweep`.
    **options
        Those of `sweep`, each with one value. `city` was made from areas, or is a grid file.

    Returns
    -------
    xarray.Dataset
        By `draw`: each varied option, from the approximate posterior, and the `point` of its run in the file. By
        `index`: `observed`, of the census, and `rounded`, of the census rounded to agents, which is what is matched. By
        both: `predicted`. `fits` tells whether `rounded` lies near those. The attribute `summary` says it in words.

    Examples
    --------
    >>> town = sg.Model(tolerance=0.3, size=20, seed=1).step(20).color
    >>> found = sg.calibrate(city=town, vary={"tolerance": (0, 0.5)}, steps=20, runs=200, seed=2, quiet=True)
    >>> found["predicted"].dims, bool(found["fits"])
    (('draw', 'index'), True)
    """
    settings = {"scales": scales, "bounds": bounds, "merge": merge, "tract": tract}
    given = [spec, vary, match, runs, within, *settings.values(), *options.values()]
    if output is not None and all(value is None for value in given):
        return read_calibration(Path(output).expanduser())
    priors = parse_priors(vary)
    sizes = round_sizes(parse_single("runs", USUAL_RUNS if runs is None else runs, RUNS))
    limit = float(parse_single("within", USUAL_WITHIN if within is None else within, SHARE))
    with tempfile.TemporaryDirectory() as folder:
        rounds = Rounds(spec, Path(folder) / "runs.h5" if output is None else output, options, scheduler, overwrite)
        plan = rounds.get_ready(priors, sizes)
        compared = comparison_for(plan, match, settings)
        found = run_rounds(rounds, priors, sizes, compared, limit, plan.seed or 0, Reporter(quiet))
        keep(found, rounds.output)
    if not found["fits"]:
        warnings.warn(f"the model does not fit {', '.join(found['index'].values[is_missed(found)])}.", stacklevel=2)
    if found.attrs["verdict"] == DRIFTING:
        warnings.warn("the runs still drift, so the calibration holds for their last step only.", stacklevel=2)
    return found


def round_sizes(runs: int) -> list[int]:
    """The last round runs the draws."""
    last = min(DRAWS, runs // 4)
    count = int(np.clip((runs - last) // LEAST_IN_A_ROUND, 2, MOST_ROUNDS))
    return [*np.diff(np.linspace(0, runs - last, count + 1).astype(int)).tolist(), last]


def comparison_for(plan: Plan, match: Any, settings: dict[str, Any]) -> Comparison:
    point = plan.points[0]
    if not point.city and not point.mask:
        raise UserError("there is no city to calibrate to", "Give a --city that was made from areas, or a grid file.")
    observed = point.mask.color if point.mask and point.mask.agents else None
    brought = {"city": point.city, "groups": point.groups, "edges": point.edges, "observed": observed}
    survey: Survey = Settings.over(point.space.shape, brought, settings).survey
    if match is None:
        match = ["dissimilarity", "theil", *(["spatial_theil"] if survey.has_usual_scales else [])]
    compared = Comparison(survey, match)
    check_are_used({name: value for name, value in settings.items() if name in ("scales", "bounds")}, compared.names)
    return compared


def run_rounds(
    rounds: Rounds,
    priors: list[Prior],
    sizes: list[int],
    compared: Comparison,
    within: float,
    seed: int,
    reporter: Reporter,
) -> xr.Dataset:
    sampler, scores = Sampler(len(priors), compared.rounded, seed), np.empty((0, len(priors)))
    with closing(Measurer(compared, rounds.output)) as measurer:
        for number, size in enumerate(sizes, 1):
            is_last = number == len(sizes)
            rows = range(len(scores), len(scores) + size)
            runs = "runs at the draws" if is_last else "runs"
            reporter.say(f"Round {number} of {len(sizes)}: {size:,} {runs}.")
            scores = np.r_[scores, sampler.draws(size) if is_last else sampler.propose(size)]
            rounds.run(priors, scores, is_last, reporter, measurer.begin)
            measures = measurer.measures(rows)
            sampler.add(measures)
        verdict = rounds.verdict(rows, measurer)
    found = as_dataset(priors, scores[rows], rows, measures, compared, within)
    return found.assign_attrs(seed=seed, verdict=verdict, summary=summary_of(found, verdict))


def keep(found: xr.Dataset, output: Path) -> None:
    with suppress(UserError):
        if read_calibration(output).identical(found):
            return
    try:
        save_calibration(found, output)
    except OSError as error:
        raise file_error(error, output) from error
