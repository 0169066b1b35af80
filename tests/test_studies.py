"""Drift, longer runs, unstacking and tipping points."""

import re
import shlex
import warnings
from unittest import mock

import numpy as np
import pytest
import xarray as xr

import schelling_gpu as sg
from schelling_gpu import UserError
from schelling_gpu.runner import loop
from tests.helpers import SMALL, assert_same_data, cli, datasets, flags, small_sweep, sweep

STEPS = np.r_[0, np.geomspace(1, 1000, 60).round()[15:]]


def made_up(values, **parameters):
    """`values` are by point, replica and step."""
    coordinates = {name: ("point", column) for name, column in parameters.items()}
    return xr.Dataset({"moran_color": (("point", "replica", "step"), values)}, {"step": STEPS, **coordinates})


def test_drift_must_be_beyond_noise_and_matter():
    quarters, noise = np.log1p(STEPS) / np.log(4), np.random.default_rng(0).normal(size=(20, len(STEPS)))
    apart = np.resize([1, -1], (20, 1)) * quarters
    courses = {
        "rises": (0.05 * quarters + 0.01 * noise, True),
        "falls": (-0.05 * quarters + 0.01 * noise, True),
        "has risen": ((STEPS > 100) + 0.01 * noise, False),
        "too little": (0.01 * quarters + 0.001 * noise, False),
        "each its own way": (0.05 * quarters + apart, False),
        "undefined": (np.nan * noise, False),
    }
    data = made_up(np.array([values for values, _ in courses.values()]))
    assert sg.drifting(data)["moran_color"].values.tolist() == [verdict for _, verdict in courses.values()]
    assert sg.drifting(data.isel(replica=0))["moran_color"].values.tolist()[:4] == [True, True, False, False]
    data["stall_step"] = ("point", "replica"), np.full((6, 20), 900)
    assert not sg.drifting(data)["moran_color"].any()
    with pytest.warns(UserWarning, match="too few late records"):
        sg.drifting(data.drop_vars("stall_step").isel(step=[0, -1]))


def test_longer_runs_on_the_gpu(gpu):
    options = {"f2": "8/24, 20/24, 1", "m": "0, 0.1", "steps": 5, "replicas": 1}
    small_sweep(**options), small_sweep("b.h5", **options)
    gpu(cli, "sweep", "-o", "a.h5", "--extend", "--steps", 12, "--backend", "cuda")
    assert_same_data("a.h5", sweep("b.h5", extend=True, steps=12))


def test_the_closing_table_marks_a_slow_point_and_its_command_goes_on():
    printed = cli(
        "sweep", "--tolerance", "3/24,5/24,1", "--steps", 2000, "--replicas", 10, "--seed", 1, "-o", "my a.h5"
    )
    assert ["I_C" in line for line in printed.splitlines()[-5:-2]] == [False, True, False]
    assert sg.drifting(sg.load("my a.h5"))["moran_color"].values.tolist() == [False, True, False]
    assert "1 of 3 points (1)" in printed and printed.splitlines()[-1] == cli("info", "my a.h5").splitlines()[-1]
    with pytest.warns(UserWarning, match="still drifting at tolerance=5/24"):
        sg.tipping_point(sg.load("my a.h5"), "tolerance")
    assert "30 replicas go on from step 2,000" in cli(*shlex.split(printed.splitlines()[-1])[1:])
    assert sg.load("my a.h5", tolerance="5/24")["moran_color"][:, -1].mean() > 0.6


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"record_every": 7, "snapshot_every": 20, "size": "9x12, 7", "density": "0.6, 1"},
        {"stop_when": "moran_color > 0.3", "snapshot_steps": 4, "m": "0, 0.1"},
        {
            "order": "drawn, listed",
            "choice": "nearest, any",
            "utility": "step",
            "mask": np.tri(9) + np.eye(9, k=1),
            "size": None,
            "edges": "bounded",
        },
    ],
)
def test_longer_runs_equal_fresh_ones(options):
    before = sg.load(small_sweep(**options)).load()
    sweep(extend=True, steps=150)
    after = sg.load(sweep(extend=True, steps=400, replicas=4, f1="3/24, 5/24"))
    fresh = sg.load(small_sweep("fresh.h5", **options | {"steps": 400, "replicas": 4, "f1": "3/24, 5/24"}))
    xr.testing.assert_equal(after.isel(step=-1, snapshot_step=-1), fresh.isel(step=-1, snapshot_step=-1))
    kept = after.sel({name: before[name] for name in ("point", "replica", "step", "snapshot_step")})
    for name in ("color", "moves_by_class", "like_share"):
        np.testing.assert_array_equal(kept[name], before[name])
    assert_same_data(sweep("again.h5", "a.h5"), "a.h5")
    assert "ends on the stored grid" in cli("replay", "a.h5", "--where", "point=1")


def test_longer_runs_go_on_from_the_stored_state_and_resume(monkeypatch):
    small_sweep()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loop.Run, "feed", mock.Mock(side_effect=KeyboardInterrupt))
        sweep(extend=True, steps=60)
    assert datasets("a.h5")["step"][-1] == 30
    monkeypatch.setattr("schelling_gpu.backends.cpu.start.start", None)
    assert "6 replicas go on from step 30" in cli("sweep", "-o", "a.h5")
    assert "Nothing to do" in cli("sweep", *flags(SMALL | {"steps": 60}), "-o", "a.h5", "--extend")
    for options, name in (({"steps": 59}, "steps"), ({"steps": 90, "snapshot_steps": 10}, "snapshot_steps")):
        with pytest.raises(UserError, match=name):
            sweep(extend=True, **options)


@pytest.mark.parametrize("model", [None, "mesa"])
@pytest.mark.parametrize(
    "condition", ["dissatisfied<=0", "dissatisfied<3", "moves>40", "moves>=40", "like_share>0.6", "c_index<0"]
)
def test_a_stop_comes_at_the_first_step_that_meets_any_condition(condition, model):
    options = {"model": model, "f2": "10/24", "m": 0.05, "record_every": 1}
    name, sign, level = re.split("([<>]=?)", condition)
    compare = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}[sign]
    meets = compare(datasets(small_sweep(**options))[name], float(level))
    stops = datasets(small_sweep("b.h5", **options, stop_when=condition))["stop_step"]
    np.testing.assert_array_equal(stops, np.where(meets.any(axis=-1), meets.argmax(axis=-1), -1))


def test_unstack_has_a_dimension_for_each_varied_option(monkeypatch):
    monkeypatch.setattr("schelling_gpu.analysis.stacking.EAGER_BYTES", 0)
    data = sg.load(sweep(tolerance="1/2, 0", size="8x6, 7", choice="best, any", w="3, all", steps=3, replicas=2))
    cube = sg.unstack(data)
    assert cube["moves"].dims == ("tolerance", "size", "candidates", "choice", "replica", "step")
    wanted = {"tolerance": "12/24", "size": "8x6", "w": "all", "choice": "any"}
    for name in ("color", "moves", "thresholds"):
        np.testing.assert_array_equal(sg.select(cube, **wanted)[name], sg.select(data, **wanted)[name])
    assert sg.select(cube, choice="any", m=0.01, tolerance=[0])["moves"].shape == (1, 2, 2, 2, 4)
    xr.testing.assert_equal(sg.unstack(data["moves"]), cube["moves"])
    for derive in (sg.drifting, lambda own: sg.measure(own, quiet=True)):
        np.testing.assert_array_equal(derive(cube)["c_index"], sg.unstack(derive(data))["c_index"])


def test_unstack_leaves_missing_points_empty():
    data = sg.load(small_sweep(f1="0, 1", f2="0, 1", triangle=True))
    cube = sg.unstack(data)
    assert cube["point"].values.tolist() == [[0, 1], [-1, 2]]
    assert (cube["color"][1, 0] == -1).all() and (cube["color"][1, 1] == data["color"][2].values).all()
    with pytest.raises(UserError, match="no point of the sweep"):
        sg.select(cube, f1=1, f2=0)
    with pytest.raises(UserError, match="only some of the points have tolerance"):
        sg.unstack(sg.load(small_sweep("b.h5", points=[{"tolerance": 0}, {}])))


def test_tipping_points_of_made_up_curves():
    means = [[0.1, 0.3, 0.8, 0.2], [0.9, 0.7, 0.6, 0.2], [0.1, 0.2, 0.3, 0.4]]
    offsets = np.resize([0.1, -0.1], 100)[:, None] * np.ones(len(STEPS))
    data = made_up(
        np.ravel(means)[:, None, None] + offsets, density=np.repeat([0.7, 0.8, 0.9], 4), f2=[0, 0.25, 0.5, 1] * 3
    )
    with warnings.catch_warnings(action="error"):
        found = sg.tipping_point(sg.unstack(data), "f2")
    np.testing.assert_allclose(found["value"], [0.35, 0.625, np.nan])
    # Each mean has a standard error of 0.01, and the crossing weighs them by 0.6 and 0.4 on a slope of 2.
    first = found.sel(density=0.7)
    assert (first["high"] - first["low"]) / 2 == pytest.approx(1.96 * 0.01 * np.hypot(0.6, 0.4) / 2, rel=0.15)
    assert sg.tipping_point(sg.select(data, density=0.9), "f2", level="1/4")["value"] == pytest.approx(0.375)
    with pytest.raises(UserError, match="Use f2 or density"):
        sg.tipping_point(data, "m")


def test_python_merges_by_a_pattern():
    for number in (1, 2):
        small_sweep(f"shard-{number}.h5", shard=f"{number}/2")
    assert_same_data(sg.merge("shard-*.h5", "merged.h5"), small_sweep())
