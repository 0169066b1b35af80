import re

import numpy as np
import pytest

from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.backends.protocol import run_to_end
from schelling_gpu.model.batch import RESULT_ARRAYS
from tests.cases import large_sweep, random_sweep
from tests.helpers import (
    datasets,
    plan_of,
    replicas_of,
    small_sweep,
    started,
)
from tests.oracles import assert_follows_reference

GEOMETRIES = [(3, 1), (4, 1), (7, 1), (12, 1), (5, 2), (6, 2), (9, 2), (13, 2), (7, 3), (10, 3), (9, 4), (11, 4)]


def assert_plan_follows_reference(plan):
    for replica in replicas_of(plan):
        assert_follows_reference(plan, replica)


@pytest.mark.parametrize(("size", "radius"), GEOMETRIES)
def test_random_small_sweeps_equal_the_reference(size, radius):
    assert_plan_follows_reference(plan_of(**random_sweep(100 * size + radius, size, radius, points=20, steps=6)))


@pytest.mark.parametrize(("size", "radius"), [(65, 2), (67, 1), (17, 7), (31, 15)])
def test_large_grids_and_windows_equal_the_reference(size, radius):
    assert_plan_follows_reference(plan_of(**large_sweep(size, radius)))


@pytest.mark.parametrize("f2", ["18/24", "1"])
def test_a_long_run_with_stuck_agents_equals_the_reference(f2):
    options = {"f1": "3/24", "f2": f2, "size": 16, "density": 0.96, "candidates": 5, "move_rate": 0.05}
    assert_plan_follows_reference(plan_of(**options, steps=120, record_every=60, replicas=1))


@pytest.mark.parametrize("options", [{}, {"m": 0.3, "steps": 60}, {"size": 90, "steps": 150}])
def test_pausing_after_every_step_changes_nothing(options):
    """Each call rebuilds the working memory, so this checks all that the engine carries between steps."""
    plan = plan_of(**{"f1": "3/24", "f2": "9/24, 21/24", "steps": 400, "replicas": 1, **options})
    whole, paused, calls = run_to_end(CpuBackend(), started(plan), plan.schedule), started(plan), 0
    while not paused.finished.all():
        CpuBackend(turns_per_call=1).advance(paused, plan.schedule, lambda: True)
        calls += 1
    assert calls >= 2 * plan.steps
    for name in RESULT_ARRAYS:
        np.testing.assert_array_equal(getattr(paused, name), getattr(whole, name))


PRICES = {"price": np.random.default_rng(1).integers(0, 5, (30, 30)), "income": {"blue": 3, "green": 4}}


@pytest.mark.parametrize(
    "homes",
    [{}, PRICES, PRICES | {"price_feedback": 0.25, "f1": 0, "density": 0.6, "groups": "blue,green"}],
    ids=["alike", "prices", "feedback"],
)
def test_stuck_agents_among_many_vacancies_equal_the_reference(homes):
    """Here the engine keeps the vacancies' levels by slot."""
    options = {"f1": "3/24", "f2": "22/24", "size": 30, "density": 0.85, "candidates": 4, "radius": 1} | homes
    assert_plan_follows_reference(plan_of(**options, steps=25, record_every=25, replicas=1))


def test_a_stalled_replica_takes_no_more_steps():
    (replica,) = replicas_of(plan_of(tolerance="18/24", steps=10**9, replicas=1))
    assert 0 < replica.progress["stall_step"] == replica.progress["step"] - 1 < 1000
    np.testing.assert_array_equal(replica.records[-1], replica.records[-20])


@pytest.mark.parametrize(
    ("start", "tolerance", "condition", "holds"),
    [("random", "9/24", "I_C >= 0.6", lambda i: i >= 0.6), ("segregated", "0", "moran_color<=0.5", lambda i: i <= 0.5)],
)
def test_a_replica_stops_at_the_first_step_that_meets_the_condition(start, tolerance, condition, holds):
    options = {"tolerance": tolerance, "initial": start, "steps": 300, "replicas": 1}
    (free,) = replicas_of(plan_of(**options, record_every=1, snapshot_every=1))
    (stopped,) = replicas_of(plan_of(**options, record_every=100, stop_when=condition))
    first = np.flatnonzero(holds(free.moran_color[:]))[0]
    assert 0 < stopped.progress["stop_step"] == first < 100
    np.testing.assert_array_equal(stopped.color_snapshots[-1], free.color_snapshots[first])
    assert (stopped.moran_color[1:] == free.moran_color[first]).all()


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
