"""Changes in mid-run. A replica must be the live model that is stepped and set by hand, and the plain reference."""

import csv
import io
import pickle
import random
import signal
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import schelling_gpu as sg
from schelling_gpu import UserError, plots
from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.declarations.measures import OF_A_PATTERN
from schelling_gpu.runner import jobs
from tests.backends.test_cuda_backend import assert_equal_cpu, cuda_replicas
from tests.backends.test_rules import HaltingBackend
from tests.cases import random_thresholds, rising_to_a_plateau
from tests.helpers import (
    assert_same_data,
    cli,
    datasets,
    interrupted_sweep,
    plan_of,
    replicas_of,
    scattered_town,
    sweep,
)
from tests.oracles import assert_follows_reference

START = {"tolerance": "8/24", "size": 12, "density": 0.85, "move_rate": 0.05}
RUN = {"steps": 20, "replicas": 2, "seed": 5}
SCENARIOS = START | RUN | {"change": {10: {"tolerance": "0, 8/24, 16/24"}}}
RULES = [
    {"order": "drawn"},
    {"order": "listed", "candidates": 3},
    {"choice": "logit", "temperature": 0.1},
    {"choice": "best", "accept": "no-worse", "forced": 0.1},
    {"choice": "first", "relocation": "swap"},
    {"choice": "best", "relocation": "flip", "bb_a": 1, "bb_b": 2, "bb_n": 6},
    {"choice": "any", "relocation": "vacancy"},
    {"utility": "peaked", "alone": "satisfied"},
    {"utility": rising_to_a_plateau},
    {"move_rate": 0},
    {"move_rate": 0.5, "seed": 2**60 + 1},
    {"replica": 7},
]
ON_A_GRID = [{"radius": 1, "window": "diamond"}, {"edges": "bounded", "metric_radius": 1}]


def random_scenario(seed):
    """The options of a start, and changes that a model takes."""
    rng = random.Random(seed)
    space = {"size": "8x9"} if seed % 4 else {"city": scattered_town(60, 6)}
    start = random_thresholds(rng) | space | {"density": 0.8, "move_rate": rng.choice([0, 0.1])}
    model, changes = sg.Model(**start), {}
    for step in sorted(rng.sample(range(12), 4)):
        for _ in range(20):
            change = rng.choice([{}, random_thresholds(rng)]) | rng.choice(RULES + ON_A_GRID)
            try:
                model.set(**change)
            except UserError:
                continue
            changes[step] = change
            break
    return start, changes


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(40))
def test_a_replica_is_the_model_that_is_set_by_hand_and_the_reference(seed):
    start, changes = random_scenario(seed)
    options = start | {"change": changes, "steps": 14, "replicas": 2, "seed": seed, "record_every": 3}
    plan = plan_of(**options)
    assert_follows_reference(plan, replicas_of(plan)[1])
    assert_equal_cpu(replicas_of(plan, HaltingBackend(turns_per_call=1)), options)

    data = sg.load(sweep(**options)).isel(point=0, replica=1)
    measured = sg.measure(data, quiet=True)
    by_hand, planned = sg.Model(**start, seed=seed, replica=1), sg.Model.from_sweep("a.h5", 0, 1)
    for step in data["snapshot_step"].values.tolist():
        snapshot = data.sel(snapshot_step=step, step=step)
        thresholds = np.append(data["thresholds"].values, np.nan)[snapshot["tolerance_class"].values]
        for model in (by_hand, planned):
            np.testing.assert_array_equal(model.step(step - model.time).color, snapshot["color"])
            np.testing.assert_array_equal(model.thresholds, thresholds)
        now = by_hand.measure()
        for name in ("moves", "dissatisfied", *OF_A_PATTERN):
            np.testing.assert_allclose(snapshot[name], now[name], atol=1e-12, err_msg=name)
        for name in OF_A_PATTERN:
            np.testing.assert_allclose(measured[name].sel(snapshot_step=step), now[name], atol=1e-12, err_msg=name)
        if step in changes:
            by_hand.set(**changes[step])
    assert_same_data(sweep("again.h5", "a.h5"), "a.h5")
    assert sg.replay("a.h5", replica=1, every=7)["snapshot_step"].values.tolist() == sorted({0, 7, 14, *changes})


@pytest.mark.parametrize("stop", [{}, {"stop_when": "dissatisfied<1"}, {"stop_when": "moves>=40"}], ids=str)
def test_the_gpu_makes_the_same_changes(gpu, stop):
    changes = {3: {"f1": "0, 1/4", "f2": "1/2, 0"}, 6: {"relocation": "flip", "accept": "better", "seed": 3}}
    points = [{"change": changes}, {"change": {4: {"bb_a": 1, "bb_b": 3}, 0: {"move_rate": 0}}}, {}]
    options = START | stop | {"tolerance": "3/4", "points": points, "steps": 9, "replicas": 2, "record_every": 2}
    assert_equal_cpu(gpu(cuda_replicas, options, "shared"), options)


def test_scenarios_share_their_history_and_the_old_value_is_the_control():
    printed = cli("sweep", "--tolerance", "8/24", "--change", "10:tolerance=0:16/24:8/24", "--steps", 20, "-o", "a.h5",
                  "--replicas", 2, "--seed", 5, "--size", 12, "--density", 0.85, "-m", 0.05)  # fmt: skip
    assert "tolerance_at_10" in printed and "tolerance_at_10: 0, 8/24, 16/24" in cli("info", "a.h5")
    data, plain = sg.load("a.h5"), sg.load(sweep("plain.h5", **START, **RUN))
    assert data["snapshot_step"].values.tolist() == [0, 10, 20]
    np.testing.assert_array_equal(data["thresholds"], [[0, 1 / 3], [1 / 3, np.nan], [1 / 3, 2 / 3]])
    assert (data["color"].sel(snapshot_step=10) == data["color"].sel(snapshot_step=10, point=0)).all()
    control = sg.select(sg.unstack(data), tolerance_at_10="1/3")
    for name in ("moves", "dissatisfied", "moran_color"):
        np.testing.assert_array_equal(control[name], plain[name][0])
    np.testing.assert_array_equal(control["color"][:, -1], plain["color"][0, :, -1])
    assert (sg.select(data, tolerance_at_10=0)["dissatisfied"][:, 11:] == 0).all()
    rows = list(csv.DictReader(io.StringIO(cli("export", "a.h5", "--where", "tolerance_at_10=16/24"))))
    assert [float(row["tolerance_at_10"]) for row in rows] == [2 / 3] * 2
    xr.testing.assert_equal(pickle.loads(pickle.dumps(sg.unstack(data))), sg.unstack(data))


def test_a_replica_has_stalled_only_when_no_change_is_to_come_and_stays_stopped():
    calm = START | RUN | {"tolerance": 0, "move_rate": 0}
    data = sg.load(sweep(**calm, change={10: {"tolerance": "0, 1/2"}}))
    assert (data["stall_step"][0] == 10).all() and not (data["stall_step"][1] <= 10).any()
    assert (data["moves"][:, :, 10] == 0).all() and (data["moves"][1, :, 11] > 0).all()
    model = sg.Model(tolerance=0, move_rate=0, change={10: {"tolerance": 0}})
    assert not model.step(10).stalled and model.step().stalled

    stopped = sg.load(sweep("b.h5", **SCENARIOS, stop_when="moves>=5"))
    assert (stopped["stop_step"] == 1).all()
    for name in ("moves", "dissatisfied"):
        assert (stopped[name][..., 1:] == stopped[name][0, :, 1].drop_vars("point")).all()


def test_shards_resuming_and_extending_give_the_same_file():
    options = SCENARIOS | {"change": {5: {"seed": 9}, 10: {"tolerance": "0, 16/24"}}, "record_every": 5}
    whole = sweep("whole.h5", **options, snapshot_steps=15)
    shards = [sweep(f"{number}.h5", **options, snapshot_steps=15, shard=f"{number}/2") for number in (1, 2)]
    assert_same_data(sg.merge(shards, "merged.h5"), whole)
    interrupted_sweep("resumed.h5", **options, snapshot_steps=15)
    assert_same_data(sweep("resumed.h5"), whole)

    sweep(**options | {"steps": 15, "replicas": 1, "change": {5: {"seed": 9}, 10: {"tolerance": 0}}})
    sweep(extend=True, change="10:tolerance=16/24")
    assert_same_data(sweep(extend=True, steps=20, replicas=2), whole)
    with pytest.warns(UserWarning, match="no record and snapshot at step 7"):
        longer = datasets(sweep(extend=True, change="7:move_rate=0"))
    ends = datasets(whole)["color"][:, :, -1]
    np.testing.assert_array_equal(longer["color"][: len(ends), :, -1], ends)
    assert 7 in longer["snapshot_step"]


@pytest.mark.parametrize(("segments", "step"), [(1, 4), (2, 10)])
def test_a_checkpoint_at_a_change_resumes(segments, step):
    options = SCENARIOS | {"change": {4: {"bb_a": 1, "bb_b": 1}, 10: {"tolerance": "1/2"}}, "replicas": 1}
    advance = jobs.advance

    def briefly(backend, batch, schedule, should_pause):
        for _ in range(segments):
            advance(backend, batch, schedule, lambda: True)
        signal.raise_signal(signal.SIGINT)
        while not should_pause():
            time.sleep(0.01)

    with mock.patch.object(jobs, "advance", briefly), pytest.raises(KeyboardInterrupt):
        sweep(**options)
    (checkpoint,) = Path("a.h5.parts").glob("checkpoint-*")
    assert np.load(checkpoint)["progress"]["step"] == step
    assert_same_data(sweep(), sweep("b.h5", **options))


def test_dask_workers_make_the_changes():
    from distributed import Client

    options = SCENARIOS | {"change": {5: {"order": "drawn"}, 10: {"utility": rising_to_a_plateau}}}
    with Client(n_workers=1, processes=False, dashboard_address=None) as client:
        assert_same_data(sweep(**options, scheduler=client), sweep("b.h5", **options))


def capped(friends, neighbors, threshold, cap=4):
    return min(1, friends / cap)


def test_a_design_has_columns_for_changes_and_a_parameter_keeps_its_name():
    design = pd.DataFrame({"tolerance_at_5": [0.5, 0.25], "cap": [4, 6], "cap_at_9": [8, 2], "order_at_9": "drawn"})
    design.to_csv("rows.csv", index=False)
    data = sg.load(sweep(**START, **RUN, utility=capped, design="rows.csv", change={12: {"utility": "ramp"}}))
    for point, row in enumerate(design.itertuples()):
        model = sg.Model(**START, seed=5, utility=capped, parameters={"cap": row.cap})
        model.step(5).set(tolerance=row.tolerance_at_5).step(4).set(cap=row.cap_at_9, order="drawn")
        np.testing.assert_array_equal(model.step(3).set(utility="ramp").step(8).color, data["color"][point, 0, -1])
    assert_same_data(sweep("again.h5", "a.h5"), "a.h5")

    options = {"utility": lambda *_, tolerance_at_5, change: 1, "parameters": {"tolerance_at_5": 3, "change": "4, 5"}}
    data = sg.load(sweep("b.h5", **START, **RUN, **options))
    assert data["snapshot_step"].size == 2 and sg.select(data, change=5, tolerance_at_5=3)["point"] == 1
    assert sg.Model.from_sweep("b.h5", 1).set(change=5).step().time == 1
    with pytest.raises(UserError, match="names both a change and a parameter"):
        sweep("c.h5", **START, **RUN, **options, change="5:tolerance=1")


def test_an_option_that_was_idle_counts_from_the_change_that_needs_it():
    data = sg.load(sweep(**START, **RUN, choice="best, logit", temperature=0.5, change="10:choice=logit"))
    by_hand = sg.Model(**START, seed=5).step(10).set(choice="logit", temperature=0.5).step(10)
    for model in (by_hand, sg.Model.from_sweep("a.h5", 0).step(20)):
        np.testing.assert_array_equal(model.color, data["color"][0, 0, -1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"change": "10:size=20"}, "step 10: size is settled"),
        ({"change": "10:steps=5"}, "belongs to a sweep"),
        ({"change": "20:tolerance=1"}, "would have no effect, since the last step is 20"),
        ({"change": "tolerance=1"}, "is no change at a step"),
        ({"change": {10: {}}}, "names no option"),
        ({"change": "-1:tolerance=1"}, "out of range"),
        ({"change": "10:tolerence=1"}, "Did you mean tolerance"),
        ({"change": "10:choise=any"}, "Did you mean choice"),
        ({"change": "10:tolerance=0,3"}, "3 is out of range"),
        ({"change": "10:f1=1/2"}, "f1 needs f2"),
        ({"change": "10:temperature=1"}, "has no meaning without the logit"),
        ({"change": "10:radius=1,6"}, "would count cells twice"),
        ({"change": ["5:relocation=swap", "10:choice=any"]}, "step 10: the choice any picks a vacancy"),
        ({"change": "10:cap=3", "utility": capped}, "no value before"),
        ({"change": "10:radius=1", "city": scattered_town(40, 4), "size": None}, "describes a grid"),
        ({"change": "10:f1=0", "tolerance": None, "f1": "0, 1", "f2": "0, 1", "triangle": True}, "tells the two apart"),
        ({"change": "10:bb_n=254", "tolerance": None, "bb_a": 1, "bb_b": 1}, "thresholds in all its phases"),
        ({"change": "10:tolerance=1", "design": {"tolerance_at_10": [0, 1]}}, "both as a column and beside"),
        ({"design": {"density_at_10": [0.5, 1]}}, "density is settled"),
    ],
)
def test_a_change_that_is_not_allowed_is_refused_before_the_run(options, message):
    with pytest.raises(UserError, match=message):
        sweep(**START | RUN | options)
    assert not list(Path().iterdir())


def test_drift_is_judged_since_the_last_change():
    """The index falls at once after step 800, and then rests. Over most of the run, it would drift."""
    options = START | RUN | {"size": 30, "steps": 1000, "record_every": 10, "replicas": 8, "tolerance": "1/2"}
    data = sg.load(sweep(**options, change={800: {"tolerance": 0, "move_rate": "0.3, 0.005"}}))
    assert sg.drifting(data, "moran_color")["moran_color_verdict"].values.tolist() == ["settled", "drifting"]
    assert "Still drifting at step 1,000: 1 of 2 points (1)" in cli("info", "a.h5")


def test_plots_mark_the_change_and_name_its_axis():
    data = sg.load(sweep(**SCENARIOS))
    marks = [line.get_xdata()[0] for line in plots.time_series(data, "moves").lines if line.get_label() == "change"]
    assert marks == [10]
    assert plots.curves(data, "moves").get_xlabel() == "Tolerance threshold $F$ after step 10"
    for step, threshold in ((10, 1 / 3), (20, 2 / 3)):
        image = plots.pattern(sg.select(data, point=2), "tolerance", step=step).images[0].get_array()
        assert set(image.compressed()) == {threshold}


def test_a_snapshot_brings_the_thresholds_of_its_moment():
    sweep(**SCENARIOS)
    for step, threshold in ((10, 1 / 3), (20, 2 / 3)):
        model = sg.Model(initial="a.h5", initial_point=2, initial_step=step, move_rate=0.05)
        assert np.nanmin(model.thresholds) == np.nanmax(model.thresholds) == threshold


def test_a_backend_gets_only_the_records_and_snapshots_of_its_phase():
    """So the cost of many changes grows only with their number."""
    changes = {step: {"tolerance": f"{step % 5}/8"} for step in range(2, 80, 2)}
    plan = plan_of(tolerance=0, size=8, steps=80, record_every=1, replicas=1, change=changes)
    backend = mock.Mock(wraps=CpuBackend())
    replicas_of(plan, backend)
    batches = [call.args[0] for call in backend.advance.call_args_list]
    assert len(batches) == 40
    assert {(batch.records.shape[1], batch.color_snapshots.shape[1]) for batch in batches} == {(3, 2)}


@pytest.mark.parametrize("condition", ["dissatisfied>=30", "dissatisfied<=0"])
def test_the_record_of_the_stop_step_meets_the_condition(condition):
    """The change alone meets it, and the next step's moves may undo that."""
    first, later = ("0", "1/2") if ">" in condition else ("1", "0")
    options = {"size": 10, "density": 0.7, "steps": 8, "record_every": 1, "replicas": 20, "seed": 1}
    data = sg.load(sweep(tolerance=first, change={3: {"tolerance": later}}, stop_when=condition, **options))
    for stop, counts in zip(data["stop_step"].values[0], data["dissatisfied"].values[0], strict=True):
        meets = counts >= 30 if ">" in condition else counts <= 0
        np.testing.assert_equal(stop, meets.argmax() if meets.any() else np.nan)
