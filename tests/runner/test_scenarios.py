"""Named sets of changes, crossed with all else."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from distributed import Client

import schelling_gpu as sg
from schelling_gpu import UserError
from tests.helpers import assert_same_data, census_town, cli, datasets, flags, interrupted_sweep, saved, sweep

BASE = {"size": 12, "density": 0.8, "tolerance": "0.3,0.5", "steps": 12, "replicas": 2, "seed": 3}
SCENARIOS = {"mild": {4: {"tolerance": 0, "move_rate": 0.5}}, "late": {4: {"radius": 1}, 8: {"f1": 0.2, "f2": 0.7}}}


def drifting_thresholds(state, rate):
    state.thresholds = np.clip(state.thresholds + rate * state.rng.normal(size=state.color.shape), 0, 1)
    state.record(mean_threshold=np.nanmean(state.thresholds))


def capped(friends, neighbors, F, cap=4):
    return min(1, friends / cap, 1.5 - F)


STEERED = {"update": drifting_thresholds, "threshold_steps": 20, "parameters": {"rate": 0.1}, "turnover": 0.05}


@pytest.mark.parametrize("more", [{}, STEERED, {"utility": capped}], ids=["plain", "steered", "own utility"])
def test_a_scenario_is_the_model_with_its_changes(more):
    data = sg.load(sweep(**BASE, **more, scenarios=SCENARIOS))
    assert data["scenario"].values.tolist() == ["control"] * 2 + ["mild"] * 2 + ["late"] * 2
    assert not [name for name in data.variables if "_at_" in name]
    assert sg.unstack(data)["moves"].dims == ("tolerance", "scenario", "replica", "step")
    for name, changes in {"control": None, **SCENARIOS}.items():
        point = sg.select(data, tolerance=0.5, scenario=name)
        model = sg.Model(size=12, density=0.8, tolerance=0.5, seed=3, replica=1, change=changes, **more)
        np.testing.assert_array_equal(model.step(4).color, point["color"].sel(replica=1, snapshot_step=4))
        np.testing.assert_array_equal(model.step(8).color, point["color"][1, -1])
        again = {"update": more.get("update")}
        assert (sg.Model.from_sweep("a.h5", int(point["point"]), 1, **again).step(12).color == model.color).all()
        sg.replay("a.h5", point=int(point["point"]), **again)
    measured = sg.measure(data, quiet=True)  # under the scenario's radius
    np.testing.assert_allclose(measured["like_share"][..., -1], data["like_share"][..., -1])


def test_flags_specs_and_python_agree():
    texts = ["mild:4:tolerance=0", "mild:4:m=0.5", "late:4:radius=1", "late:8:f1=0.2", "late:8:f2=0.7"]
    printed = cli("sweep", *flags(BASE), *(word for text in texts for word in ("--scenario", text)), "-o", "flags.h5")
    spec = "[scenarios.mild.4]\ntolerance = 0\nm = 0.5\n[scenarios.late]\n4.radius = 1\n8 = {f1 = 0.2, f2 = 0.7}\n"
    whole = sweep(**BASE, scenarios=SCENARIOS)
    for other in ("flags.h5", sweep("spec.h5", saved("s.toml", spec), **BASE), sweep("again.h5", whole)):
        assert_same_data(other, whole)
    assert "scenario" in printed and "mild: tolerance = 0 after step 4; move_rate = 0.5" in cli("info", whole)


def test_a_scenario_wins_over_a_change_and_leaves_its_column():
    change = {4: {"tolerance": "0.1,0.6", "move_rate": 0.3}}
    data = sg.load(sweep(**BASE | {"tolerance": 0.3}, change=change, scenarios={"two": {4: {"f1": 0, "f2": 1}}}))
    assert data["tolerance_at_4"].values.tolist() == [0.1, 0.6] * 2
    model = sg.Model(size=12, density=0.8, tolerance=0.3, seed=3).step(4).set(f1=0, f2=1, move_rate=0.3).step(8)
    assert (data["color"][2:, 0, -1] == model.color).all()


@pytest.mark.parametrize("more", [{}, STEERED], ids=["plain", "steered"])
def test_it_resumes_extends_shards_and_runs_on_dask(more):
    options, again = BASE | more | {"scenarios": SCENARIOS}, {"update": more.get("update")}
    whole = sweep("whole.h5", **options)
    interrupted_sweep("resumed.h5", **options)
    assert_same_data(sweep("resumed.h5", **again), whole)
    assert_same_data(sg.merge([sweep(f"{k}.h5", **options, shard=f"{k}/2") for k in (1, 2)], "merged.h5"), whole)
    with Client(n_workers=1, processes=False, dashboard_address=None) as client:
        assert_same_data(sweep("dask.h5", **options, scheduler=client), whole)

    sweep(**options | {"scenarios": None})
    for name, changes in SCENARIOS.items():
        with pytest.warns(UserWarning, match="computed again"):
            sweep(extend=True, scenarios={name: changes}, **again)
    assert_same_data("a.h5", whole)
    longer = sweep(extend=True, scenarios={"more": {4: {"move_rate": 1}}}, **again)
    np.testing.assert_array_equal(datasets(longer)["color"][:6], datasets(whole)["color"])
    with pytest.raises(UserError, match="scenario mild has other changes"):
        sweep(extend=True, scenarios={"mild": {4: {"tolerance": 0.1}}}, **again)


def test_with_a_design_points_have_a_row():
    design = {"tolerance": [0.3, 0.5, 0.3], "density": [0.8, 0.7, 0.8]}
    sweep(design=design, size=12, steps=12, replicas=2, seed=3, scenarios={"mild": SCENARIOS["mild"]})
    sweep(extend=True, scenarios={"none": {}})
    data = sg.load(sweep(extend=True, design={"tolerance": [0.4], "density": [0.6]}))
    assert data["row"].values.tolist() == [0, 1, 2, 3] * 3
    assert data["scenario"].values.tolist() == ["control"] * 4 + ["mild"] * 4 + ["none"] * 4
    assert sg.unstack(data)["moves"].dims == ("row", "scenario", "replica", "step")
    assert sg.select(data, row=3, scenario="mild")["density"] == 0.6
    effects = sg.effect(sg.unstack(data))["moves"].isel(step=-1)
    assert (effects.sel(scenario="none") == 0).all() and (effects.sel(scenario="mild") != 0).any()


@pytest.mark.filterwarnings("ignore")
def test_a_calibration_is_a_design_with_its_city_and_options():
    options = {"vary": {"f_new": (0, 0.6)}, "tolerance": 0.2, "m": 0.1, "steps": 6, "runs": 100, "seed": 1}
    found = sg.calibrate(city=census_town(), output="found.h5", quiet=True, **options)
    study = {"scenarios": {"mild": {3: {"f_new": 0}}}, "replicas": 2, "initial": "observed"}
    data = sg.load(sweep(design="found.h5", **study))
    draws = list(dict.fromkeys(found["f_new"].values.tolist()))
    assert data["f_new"].values.tolist() == draws * 2 and data["row"].values.tolist() == [*range(len(draws))] * 2
    assert (data["move_rate"] == 0.1).all() and data["step"][-1] == 6 and (data["initial"] == "observed").all()
    shutil.copy("found.h5", "copy.h5")
    Path("found.h5").unlink()
    assert_same_data(sweep("b.h5", design=found, **study), "a.h5")
    assert_same_data(sweep("c.h5", saved("s.toml", 'design = "copy.h5"'), **study), "a.h5")
    assert sg.load(sweep("d.h5", "a.h5"))["row"].attrs == data["row"].attrs
    with pytest.raises(UserError, match="holds no finished calibration"):
        sweep("e.h5", design="a.h5")


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ({"control": {4: {"m": 0}}}, "always there"),
        ({"a": {4: {"m": "0,1"}}}, "scenario a: move_rate has 2 values"),
        ({"a": {4: {"size": 9}}}, "scenario a: .*size is settled"),
        ({"a": {12: {"m": 0}}}, "would have no effect"),
        ({"a,b": {4: {"m": 0}}}, "no name for a scenario"),
        ({"a": {}, "A": {}}, "two scenarios are named"),
        ({4: {"m": 0}}, "lacks a name"),
        (["4:m=0"], "lacks a name"),
        (["a:4:tolerence=0"], "Did you mean tolerance"),
    ],
)
def test_bad_scenarios(scenarios, message):
    with pytest.raises(UserError, match=message):
        sweep(**BASE, scenarios=scenarios)


def test_a_scenario_without_effect_gets_a_warning_and_a_model_takes_none():
    with pytest.warns(UserWarning, match="income_at_4 in a scenario plays no part"):
        sweep(**BASE, scenarios={"aid": {4: {"income": 2}}})
    with pytest.raises(UserError, match="belong to a sweep"):
        sg.Model(tolerance=0.3, scenarios=SCENARIOS)


@pytest.mark.parametrize("name", ["scenario", "row", "scenarios", "target", "exposure"])
def test_a_users_parameter_keeps_its_name(name):
    own = {"utility": lambda friends, neighbors, F, **given: min(1, friends / given[name]), "size": 8, "steps": 3}
    data = sg.load(sweep(**own, parameters={name: "2,4"}, tolerance=1, replicas=1))
    assert sg.select(data, **{name: 4})["point"] == 1 and sg.unstack(data)["moves"].dims[0] == name
    assert sg.effect(data, {name: 2})[name].values.tolist() == [4]
    if name in ("scenario", "row"):
        with pytest.raises(UserError, match=f"{name} names both"):
            sweep("b.h5", **own, design={"tolerance": [1]}, parameters={name: 2}, scenarios={"a": {}})
