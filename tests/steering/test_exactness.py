"""An open city and an update give the same bits in plain Python, on the CPU, on CUDA and in a live model."""

import pickle
from unittest import mock

import numpy as np
import pytest

import schelling_gpu as sg
from schelling_gpu.runner import jobs
from tests.helpers import assert_same_data, datasets, plan_of, scattered_town, sweep
from tests.steering.drawn import RULES, everything, steered_sweep
from tests.steering.oracle import assert_follows_plain_replica

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_all_follow(options):
    plan, data = plan_of(**options), datasets(sweep(**options, threads=1))
    for point in range(len(plan.points)):
        if plan.points[point].is_steered:
            assert_follows_plain_replica(plan, data, point, 0)


@pytest.mark.parametrize("number", range(len(RULES)))
def test_a_steered_replica_equals_the_plain_one(number):
    assert_all_follow(steered_sweep(number, RULES[number], has_update=number % 3 > 0))


@pytest.mark.parametrize("order", ["shuffled", "listed", "drawn"])
@pytest.mark.parametrize("space", ["grid", "lists", "records", "strips"])
def test_alarms_miss_nobody_while_people_come_and_go(space, order):
    """Few agents act here, so the engine keeps its watchlist from step to step."""
    where = (
        {"size": 14, "radius": 1} if space == "grid" else {"city": scattered_town(170, 70 if space == "strips" else 8)}
    )
    rule = {"f1": "1/4", "f2": "5/8", "m": 0.005, "w": 3, "density": 0.85, "order": order}
    opening = {"turnover": 0.01, "growth_blue": 0.004, "groups": 3 if space == "records" else 2}
    assert_all_follow(
        where | rule | opening | {"steps": 40, "record_every": 20, "snapshot_every": 10, "replicas": 1, "seed": 1}
    )


@pytest.mark.parametrize("number", range(1, len(RULES), 7))
def test_a_steered_replica_is_the_same_however_it_is_cut(number):
    """It comes back from its worker after every step, is extended, and is stepped by hand with copies and pickles."""
    options = steered_sweep(number, RULES[number], has_update=number % 3 > 0, points=2)
    options |= {"record_every": 1, "snapshot_every": 1}
    whole, again = sweep(**options, threads=1), {"update": options.get("update")}
    with mock.patch.object(jobs, "SLICE_SECONDS", 0):
        assert_same_data(sweep("cut.h5", **options, threads=1), whole)
    longer = datasets(sweep("cut.h5", extend=True, steps=9, **again))
    np.testing.assert_equal(longer, datasets(sweep("fresh.h5", **options | {"steps": 9})))

    data = sg.load("fresh.h5")
    for point in range(2):
        model, stored = sg.Model.from_sweep(whole, point, **again), sg.select(data, point=point).isel(replica=0)
        for step in range(1, 10):
            model = model.step().copy() if step % 3 else pickle.loads(pickle.dumps(model.step()))
            np.testing.assert_array_equal(model.color, stored["color"][step])
        for name in {"memory", "visits", "agent_thresholds", "origin"} & set(stored):
            np.testing.assert_array_equal(model.to_dataset()[name], stored[name][-1])
        assert model.measure()["dissatisfied"] == stored["dissatisfied"][-1]


@pytest.mark.parametrize("every", [1, 3])
def test_a_replica_is_the_loop_of_step_and_apply(every):
    model = {"f1": 0.2, "f2": 0.6, "size": 12, "density": 0.8, "threshold_steps": 50, "income": 2, "seed": 4}
    model |= {"change": {4: {"f_blue": 0.5}}}
    parameters = {"churn": 0, "writes": 1, "sets": 5}
    data = datasets(sweep(**model, update=everything, update_every=every, parameters=parameters, steps=9, replicas=2))
    live = sg.Model(**model, replica=1)
    for _ in range(9 // every):
        live.step(every).apply(everything, **parameters)
    np.testing.assert_array_equal(live.color, data["color"][0, 1, -1])
    np.testing.assert_array_equal(live.thresholds, data["agent_thresholds"][0, 1, -1])


def on_the_gpu(output, options):
    sg.sweep(output=output, backend="cuda", quiet=True, **options)


@pytest.mark.parametrize("number", [1, 15, 32, 47])
def test_a_gpu_steers_as_the_cpu_does(gpu, tmp_path, number):
    options = steered_sweep(number, RULES[number], has_update=number % 3 > 0, points=1, steps=5) | {"replicas": 3}
    gpu(on_the_gpu, tmp_path / "gpu.h5", options)
    assert_same_data(tmp_path / "gpu.h5", sweep(**options))


@pytest.mark.parametrize("relocation", ["vacancy", "swap", "flip"])
@pytest.mark.parametrize("steps", [None, 24])
def test_an_update_that_writes_nothing_gives_the_plain_sweep(relocation, steps):
    def write_back(state):
        state.record(content=state.satisfied.sum())
        if steps:
            state.thresholds = state.thresholds + 0

    options = {"f1": "3/24", "f2": "8/24", "size": 12, "density": 0.9, "steps": 12, "replicas": 2, "seed": 3}
    options |= {"relocation": relocation, "change": {5: {"f2": "1/2"}}, "m": 0.2}
    rounded = datasets(sweep("b.h5", **options, threshold_steps=steps))
    updated = datasets(sweep("c.h5", **options, threshold_steps=steps, update=write_back))
    for name in ("color", "tolerance_class", "moves", "moran_color", "moran_tolerance", "dissatisfied"):
        np.testing.assert_array_equal(updated[name], rounded[name], name)
    if relocation != "flip":
        np.testing.assert_array_equal(updated["color"], datasets(sweep(**options))["color"])
