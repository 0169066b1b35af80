"""Calibrate the model to an observed city."""

import tempfile
import warnings
from contextlib import closing, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import xarray as xr

from schelling_gpu.analysis.measuring.comparison import Comparison
from schelling_gpu.analysis.measuring.variables import check_are_used
from schelling_gpu.analysis.studies.drift import DRIFTING
from schelling_gpu.calibration.earlier import EarlierSampler, earlier_round_sizes
from schelling_gpu.calibration.findings import DRAWS, Outcome, as_dataset, drift_verdict, is_missed, summary_of
from schelling_gpu.calibration.measurer import Measurer
from schelling_gpu.calibration.priors import parse_priors, values_of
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
from schelling_gpu.space.ground import warn_of_old_distances, wrong_scale
from schelling_gpu.store.calibrations import read_calibration, save_calibration, with_header_of_runs

RUNS = whole(100, POINTS)
USUAL_RUNS, USUAL_WITHIN = 2000, 0.03
LEAST_IN_A_ROUND, MOST_ROUNDS = 60, 5
LEAST_AT_THE_BEST, MOST_AT_THE_BEST = 20, 40
OWN_STREAM = 5  # with the seed. It differs from the earlier releases', so the first rows tell whose a file is.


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
    target: Any = None,
    scheduler: Any = None,
    overwrite: bool = False,
    quiet: bool = False,
    **options: Unpack[SweepKeywords],
) -> xr.Dataset:
    """Find the values of some options at which runs come near a city's census, with their uncertainty.

    It runs a few rounds of a design, each nearer to the census, and a last one at the draws and at the best values.
    The same call resumes it after a stop. The draws tell what this rule needs to give the pattern. They do not tell
    what people prefer.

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
        How far a measure may lie outside the middle 95% of the runs at the best values: 0.03 by default.
    scales, bounds, merge, tract
        As in `measure`. In a city the scales are 1 and 2 km by default.
    target
        A later census of the same areas, as a `City` or its file, to come near in place of the city's own.
    scheduler, overwrite, quiet
        As in `sweep`.
    **options
        Those of `sweep`, each with one value. `city` was made from areas, or is a grid file.

    Returns
    -------
    xarray.Dataset
        By `draw`: each varied option, from the approximate posterior, and the `point` of its run in the file. By
        `index`: `observed`, of the census, and `rounded`, of the census rounded to agents, which is what is matched. By
        both: `predicted`. `fits` tells whether the runs at one set of values cover `rounded`. Each varied option has
        that value as its attribute `best`. The attribute `summary` says it all in words.

    Examples
    --------
    >>> town = sg.Model(tolerance=0.3, size=20, seed=1).step(20).color
    >>> found = sg.calibrate(city=town, vary={"tolerance": (0, 0.5)}, steps=20, runs=200, seed=2, quiet=True)
    >>> found["predicted"].dims, bool(found["fits"])
    (('draw', 'index'), True)
    """
    settings = {"scales": scales, "bounds": bounds, "merge": merge, "tract": tract, "target": target}
    given = [spec, vary, match, runs, within, *settings.values(), *options.values()]
    if output is not None and all(value is None for value in given):
        return read_calibration(Path(output).expanduser())
    priors = parse_priors(vary)
    count = parse_single("runs", USUAL_RUNS if runs is None else runs, RUNS)
    limit = float(parse_single("within", USUAL_WITHIN if within is None else within, SHARE))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "runs.h5" if output is None else output
        rounds = Rounds(priors, spec, path, options, scheduler, overwrite)
        plan = rounds.get_ready(count, len(round_sizes(count)))
        compared = comparison_for(plan, match, settings)
        with closing(Measurer(compared, rounds.output)) as measurer:
            found = run_rounds(rounds, plan, count, measurer, limit, Reporter(quiet))
        keep(found, rounds.output)
        found = with_header_of_runs(found, rounds.output)
    if not found["fits"]:
        warnings.warn(f"the model does not fit {', '.join(found['index'].values[is_missed(found)])}.", stacklevel=2)
    if found.attrs["verdict"] == DRIFTING:
        warnings.warn("the runs still drift, so the calibration holds for their last step only.", stacklevel=2)
    return found


def last_round(runs: int) -> tuple[int, int]:
    """Return how many of its runs are at the draws, and how many at the best values."""
    return min(DRAWS, runs // 4), int(np.clip(runs // 50, LEAST_AT_THE_BEST, MOST_AT_THE_BEST))


def round_sizes(runs: int) -> list[int]:
    searching = runs - sum(last_round(runs))
    count = int(np.clip(searching // LEAST_IN_A_ROUND, 2, MOST_ROUNDS))
    return [*np.diff(np.linspace(0, searching, count + 1).astype(int)).tolist(), runs - searching]


def comparison_for(plan: Plan, match: Any, settings: dict[str, Any]) -> Comparison:
    point = plan.points[0]
    if not point.city and not point.mask:
        raise UserError("there is no city to calibrate to", "Give a --city that was made from areas, or a grid file.")
    observed = point.mask.color if point.mask and point.mask.agents else None
    # The output's own city keeps its old distances, or else the runs in the file would no longer be the ones chosen.
    has_old_distances = point.city is not None and wrong_scale(point.city)
    city = replace(point.city, is_checked=True) if point.city and has_old_distances else point.city
    brought = {"city": city, "groups": point.groups, "edges": point.edges, "observed": observed}
    survey: Survey = Settings.over(point.space.shape, brought, settings).survey
    if match is None:
        match = ["dissimilarity", "theil", *(["spatial_theil"] if survey.has_usual_scales else [])]
    compared = Comparison(survey, match)
    if compared.survey.scales:
        warn_of_old_distances([point.city] if point.city else [])
    check_are_used({name: value for name, value in settings.items() if name in ("scales", "bounds")}, compared.names)
    return compared


def search(rounds: Rounds, seed: int, runs: int, measurer: Measurer, reporter: Reporter) -> Sampler:
    """Run all rounds but the last."""
    priors, observed = rounds.priors, measurer.compared.rounded
    sampler, sizes = Sampler(len(priors), observed, [seed, OWN_STREAM]), round_sizes(runs)[:-1]
    if rounds.began_earlier(EarlierSampler(len(priors), observed, seed).propose(earlier_round_sizes(runs)[0]), runs):
        reporter.say("An earlier release began this calibration. Its runs stay, and one more round gives the findings.")
        sampler, sizes = EarlierSampler(len(priors), observed, seed), earlier_round_sizes(runs)
    for number, size in enumerate(sizes, 1):
        reporter.say(f"Round {number} of {len(sizes) + 1}: {size:,} runs.")
        rows = rounds.run(values_of(priors, sampler.propose(size)), False, reporter, measurer.begin)
        sampler.add(measurer.measures(rows))
    if rounds.earlier_rows:  # Its last rows were at its own draws.
        rounds.run(rounds.held_or(values_of(priors, sampler.draws(runs - sum(sizes)))), False, reporter, measurer.begin)
    return sampler


def run_rounds(
    rounds: Rounds, plan: Plan, runs: int, measurer: Measurer, within: float, reporter: Reporter
) -> xr.Dataset:
    sampler = search(rounds, plan.seed or 0, runs, measurer, reporter)
    at_draws, at_best = last_round(runs)
    reporter.say(f"Last round: {at_draws:,} runs at the draws, and {at_best} at the best values.")
    scores = np.r_[sampler.draws(at_draws), np.tile(sampler.best(within), (at_best, 1))]
    rows = rounds.run(values_of(rounds.priors, scores), True, reporter, measurer.begin)

    def outcome(own: range, are_replicas: bool) -> Outcome:
        verdicts = rounds.verdicts(own, measurer, are_replicas)
        return Outcome(own, rounds.values[own.start : own.stop], measurer.measures(own), verdicts)

    draws, best = outcome(rows[:at_draws], False), outcome(rows[at_draws:], True)
    found = as_dataset(rounds.priors, draws, best, measurer.compared, within)
    found.attrs |= {"seed": plan.seed, "step": plan.steps, "verdict": drift_verdict(draws, best)}
    return found.assign_attrs(summary=summary_of(found, sampler.measures, draws, best))


def keep(found: xr.Dataset, output: Path) -> None:
    with suppress(UserError), warnings.catch_warnings(action="ignore"):  # of findings that are about to go
        if read_calibration(output).identical(found):
            return
    try:
        save_calibration(found, output)
    except OSError as error:
        raise file_error(error, output) from error
