import os
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from distributed import Client

import schelling_gpu as sg
from schelling_gpu import UserError, plots
from schelling_gpu.analysis.measuring.comparison import Comparison
from schelling_gpu.analysis.studies.drift import CANNOT_TELL, DRIFTING, SETTLED
from schelling_gpu.calibration.calibrate import round_sizes
from schelling_gpu.calibration.findings import Outcome, drift_verdict, is_like_its_prior
from schelling_gpu.calibration.measurer import Measurer
from schelling_gpu.calibration.sampler import Sampler
from schelling_gpu.measures.survey import Survey
from schelling_gpu.runner import loop, request
from schelling_gpu.store.calibrations import save_calibration
from scripts.benchmarks import calibration_check
from tests.helpers import census_town, cli, scattered_town

pytestmark = pytest.mark.filterwarnings("ignore:the (model does not fit|runs still drift)")
SMALL = {
    "vary": {"f_new": (0, 0.6), "m": (0, 0.5)},
    "tolerance": 0.2,
    "steps": 8,
    "runs": 120,
    "seed": 1,
    "quiet": True,
}


def calibrate(output="runs.h5", **options):
    return sg.calibrate(output=output, **{"city": census_town(people=2), **SMALL, **options})


def test_the_sampler_finds_a_posterior_that_is_known():
    """Scores have a standard normal prior. One is measured as 1 ± 0.2, and the other is idle."""
    draws = []
    for seed in range(10):
        random, sampler = np.random.default_rng(seed), Sampler(2, np.array([1.0]), seed)
        for size in round_sizes(2000)[:-1]:
            sampler.add(sampler.propose(size)[:, :1] + random.normal(0, 0.2, (size, 1)))
        draws.append(sampler.draws(200))
    measured, idle = np.mean(draws, axis=(0, 1))
    assert measured == pytest.approx(1 / 1.04, abs=0.02) and idle == pytest.approx(0, abs=0.08)
    assert np.std(draws, axis=1).mean(axis=0) == pytest.approx([0.2 / np.sqrt(1.04), 1], rel=0.1)


@pytest.mark.statistical
def test_intervals_cover_the_truth_of_simulated_cities():
    """Of 36 true values, 28 or more lie in honest 90% intervals 99 times in 100."""
    case = calibration_check.CASES["three options and an idle one"]
    truths, cities = calibration_check.cities_of(case, 12)
    found = [calibration_check.calibrated(case, city, 300, seed) for seed, city in enumerate(cities)]
    verdicts = calibration_check.judged(case, truths, found)
    assert np.mean([verdicts[name][0] for name in ("f_blue", "f_green", "variation")]) >= 28 / 36
    assert verdicts["f_blue"][1] < 0.8 and verdicts["boundary_reach"][1] > 0.8
    assert sum(bool(one["fits"]) for one in found) >= 9  # as 99 times in 100, if each fits 92 times


def test_a_city_out_of_reach_does_not_fit():
    case = calibration_check.CASES["three options and an idle one"]
    found = calibration_check.calibrated(case, calibration_check.stripes(), 300, 0)
    assert not found["fits"] and "does not fit: the runs miss" in found.summary and "spatial_theil_5" in found.summary
    assert "not what people prefer" in found.summary


@pytest.mark.parametrize("runs", [200, 400])
def test_a_census_in_the_gap_of_a_tipping_point_does_not_fit(runs):
    """Settled runs have a Theil index of at most 0.2 up to F = 1/4, and of over 0.3 beyond. The town is between."""
    model = sg.Model(tolerance=0.255, size=120, seed=1)
    while sg.measure(model, quiet=True)["theil"] < 0.245:
        model.step()
    options = {"edges": "torus", "seed": 1, "quiet": True}
    found = sg.calibrate(city=model.color, vary={"tolerance": (0, 0.5)}, steps=100, runs=runs, **options)
    assert not found["fits"] and "does not fit" in found.summary


def test_a_sharp_posterior_is_found():
    options = {"choice": "satisfying", "edges": "torus"}
    town = sg.Model(tolerance=0.255, size=40, density=0.9, seed=1, **options).step(60).color
    found = sg.calibrate(city=town, vary={"tolerance": (0, 1)}, steps=60, runs=1000, seed=2, quiet=True, **options)
    assert ((found["tolerance"] > 0.21) & (found["tolerance"] < 0.275)).mean() > 0.7 and found["fits"]


def test_the_verdict_is_that_of_replicas_at_the_best_values():
    found = calibrate()
    runs = sg.load("runs.h5").isel(point=found["fits"].attrs["points"], replica=0, snapshot_step=-1)
    assert runs.sizes["point"] >= 20 and len(np.unique(runs["color"], axis=0)) == runs.sizes["point"]
    np.testing.assert_allclose(runs["f_new"], found["f_new"].attrs["best"])
    low, high = np.quantile(sg.measure(runs, quiet=True)["theil"], [0.025, 0.975])
    assert [found["fits"].attrs[end][1] for end in ("lowest", "highest")] == pytest.approx([low, high])
    assert "At step 8." in found.summary


@pytest.mark.parametrize("undefined", [np.nan, np.inf])
def test_runs_with_an_undefined_measure_are_counted(undefined):
    def gap(people):
        value = abs(people[:, 0] / people[:, 0].sum() - people[:, 1] / people[:, 1].sum()).sum() / 2
        return value if value > 0.5 else undefined

    town = sg.Model(tolerance=0.3, size=20, edges="bounded", seed=1).step(15).color
    options = {"steps": 15, "runs": 200, "edges": "bounded", "seed": 1, "quiet": True, "output": "a.h5"}
    found = sg.calibrate(city=town, vary={"tolerance": (0, 0.6)}, match=[gap], **options)
    last = sg.load("a.h5").isel(replica=0, snapshot_step=-1)
    assert f"undefined in {int((sg.measure(last, quiet=True)['dissimilarity'] <= 0.5).sum())} of 200" in found.summary


def test_draws_at_one_end_are_not_like_the_prior():
    for values, is_like in [(np.zeros(200), False), (np.ones(200), False), (np.linspace(0, 1, 200), True)]:
        assert is_like_its_prior(xr.DataArray(values, attrs={"low": 0, "high": 1})) == is_like


def test_runs_have_settled_only_if_that_can_be_told_of_nearly_all():
    def outcome(*verdicts):
        return Outcome(range(len(verdicts)), None, None, np.array(verdicts))

    assert drift_verdict(outcome(*[SETTLED] * 10), outcome(SETTLED)) == SETTLED
    assert drift_verdict(outcome(*[SETTLED, CANNOT_TELL] * 5), outcome(SETTLED)) == CANNOT_TELL
    assert drift_verdict(outcome(*[SETTLED] * 10), outcome(DRIFTING)) == DRIFTING


def test_findings_name_their_step_once_the_runs_go_on():
    calibrate()
    cli("sweep", "-o", "runs.h5", "--extend", "--steps", 12)
    assert "hold for step 8 only" in cli("info", "runs.h5")
    with pytest.warns(UserWarning, match="hold for step 8 only"):
        sg.calibrate(output="runs.h5")


def test_the_file_is_closed_when_it_is_replaced():
    """Windows refuses that otherwise."""

    def replace(source, target, replace=os.replace):
        held = [os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()]
        assert os.path.realpath(target) not in held
        replace(source, target)

    found = calibrate()
    with mock.patch("os.replace", side_effect=replace) as replacing:
        save_calibration(found, Path("runs.h5"))
    assert replacing.called


def test_the_findings_are_those_of_the_runs_in_the_file():
    def newcomers_in_the_east(people):
        return people[-5:, 2].sum()

    found = calibrate(match=["theil", "spatial_theil", newcomers_in_the_east], scales="500m")
    assert found["index"].values.tolist() == ["theil", "spatial_theil_500", "newcomers_in_the_east"]
    assert found.sizes["draw"] >= 200 and 0 <= found["f_new"].min() < found["f_new"].max() <= 0.6
    census = sg.measure(census_town(people=2), scales="500m")
    np.testing.assert_allclose(found["observed"], [census["theil"], census["spatial_theil"][0], 5 * 27])
    assert found["rounded"][0] != found["observed"][0] and abs(found["rounded"][2] - 135) < 6
    runs = sg.load("runs.h5")
    assert runs.sizes["point"] == 120
    at_draws = runs.isel(point=found["point"].values[::7], replica=0, snapshot_step=-1)
    np.testing.assert_allclose(at_draws["move_rate"], found["move_rate"][::7])
    np.testing.assert_allclose(sg.measure(at_draws, quiet=True)["theil"], found["predicted"][::7, 0])
    assert sg.calibrate(output="runs.h5").identical(found)
    assert found.summary in cli("info", "runs.h5") and found.summary in cli("calibrate", "-o", "runs.h5")
    assert plots.posterior(found)[-1].lines[1].get_xdata().tolist() == found["rounded"].values.tolist()
    cli("plot", "runs.h5")


def test_it_resumes_and_gives_the_same_draws_everywhere():
    whole, publish = calibrate("whole.h5"), loop.publish
    stopping = mock.Mock(side_effect=lambda *arguments: publish(*arguments) if stopping.call_count < 2 else 1 / 0)
    with mock.patch.object(loop, "publish", stopping), pytest.raises(ZeroDivisionError):
        calibrate()
    with pytest.raises(UserError, match="no finished calibration"):
        sg.calibrate(output="runs.h5")
    assert calibrate(seed=None, threads=1).identical(whole)
    with mock.patch("schelling_gpu.calibration.rounds.run_sweep", side_effect=AssertionError):
        assert calibrate().identical(whole)
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        assert calibrate(None, scheduler=client).identical(whole)
    for other in ({"match": "isolation"}, {"runs": 100}, {"tolerance": 0.3}, {"seed": 2}):
        with pytest.raises(UserError, match="holds other runs"):
            calibrate(**other)
    assert calibrate(match="isolation", overwrite=True).identical(calibrate("other.h5", match="isolation"))


def calibrate_on_the_gpu(options):
    with warnings.catch_warnings(action="ignore"):
        return sg.calibrate(**options, backend="cuda")


def test_a_gpu_gives_the_same_draws(gpu):
    options = SMALL | {
        "city": sg.Model(tolerance=0.3, size=10, seed=1).color,
        "vary": {"f_blue": (0, 1)},
        "steps": 2,
        "edges": "torus",
    }
    assert gpu(calibrate_on_the_gpu, options).identical(sg.calibrate(**options))


def capped(friends, neighbors, threshold, cap):
    return min(1, friends / cap)


def test_whole_options_a_utilitys_parameter_and_the_command():
    found = calibrate(vary={"w": (1, 3)})
    assert set(found["candidates"].values) == {1, 2, 3} and len(np.unique(found["predicted"][:, 0])) > 20
    found = calibrate("own.h5", vary={"cap": (1, 12)}, utility=capped, tolerance=1)
    assert found["cap"].values.max() < 12 and sg.load("own.h5")["cap"].size == 120
    census_town().save("town.h5")
    words = (
        "--vary variation=0..1 --vary tolerance_at_2=0..1/2 --tolerance 0.2 --runs 100 --steps 8 --merge old=poor+rich"
    )
    assert "tolerance_at_2: " in cli("calibrate", "--city", "town.h5", *words.split(), "-o", "c.h5")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"f_new": (0.5, 0.5)}}, "is empty"),
        ({"vary": {"f_new": (0, 2)}}, "out of range"),
        ({"vary": {"f_new": 0.5}}, "is no range"),
        ({"vary": {"f_nwe": (0, 1)}}, "Did you mean new"),
        ({"vary": {"order": (0, 1)}}, "no numeric option"),
        ({"vary": {"steps": (1, 9)}}, "no numeric option"),
        ({"vary": {"tolerance": (0, 1)}}, "both as a column and beside"),
        ({"vary": {"temperature": (0, 1)}}, "no meaning without the logit"),
        ({"vary": None}, "no option is varied"),
        ({"tolerance": "0.1, 0.2"}, "has 2 values"),
        ({"replicas": 5}, "Give runs"),
        ({"runs": 10}, "out of range"),
        ({"match": "clusters"}, "no measure over areas"),
        ({"match": lambda people: np.nan}, "undefined for the observed"),
        ({"match": lambda people: people}, "one number"),
        ({"city": scattered_town(50, 4), "vary": {"m": (0, 1)}}, "no observed population"),
        ({"city": None, "vary": {"m": (0, 1)}}, "no city"),
        (
            {
                "city": sg.City.from_areas({"old": [9, 1], "new": [1, 9]}, ["old", "new"], neighbors="area"),
                "match": "spatial_theil",
            },
            "need the areas' outlines",
        ),
    ],
)
def test_bad_input_is_refused_before_any_run(options, message):
    with pytest.raises(UserError, match=message):
        calibrate(**options)
    assert not list(Path().iterdir())


def test_a_run_gets_the_same_measures_whichever_are_measured_with_it():
    """Runs are measured as they finish, so otherwise the draws would depend on the machine."""
    city = census_town()
    survey = Survey.parse(city, city.groups, {"scales": "0,500m,1km"})
    compared = Comparison(survey, "dissimilarity,theil,spatial_theil,mixed_share,group_isolation,misplaced")
    patterns = np.random.default_rng(1).permuted(np.tile(city.color, (20, 1)), axis=1)
    together = compared.of_counts(survey.counts(patterns))
    for size in (1, 3):
        apart = [compared.of_counts(survey.counts(patterns[first : first + size])) for first in range(0, 20, size)]
        np.testing.assert_array_equal(np.concatenate(apart), together)


def test_a_calibration_chooses_its_backends_once_and_measures_runs_as_they_finish():
    with (
        mock.patch.object(request, "choose_backends", wraps=request.choose_backends) as choosing,
        mock.patch.object(Measurer, "keep", autospec=True, side_effect=Measurer.keep) as measuring,
    ):
        calibrate()
    assert choosing.call_count == 1
    assert sorted(run for call in measuring.call_args_list for run in call.args[1]) == list(range(SMALL["runs"]))
