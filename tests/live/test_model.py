import copy
import gzip
import io
import pickle
import signal
import threading
from dataclasses import replace
from fractions import Fraction

import joblib
import numpy as np
import pytest
from PIL import Image
from scipy.interpolate import interp1d

import schelling_gpu as sg
from schelling_gpu import Model, UserError
from schelling_gpu.model.reference import Reference
from tests.helpers import plan_of, sweep
from tests.released import FIXTURES

MIXED = {"f1": "3/24", "f2": "20/24", "size": 14, "density": 0.9, "seed": 1}
LIVE = {"f1": "3/24", "f2": "20/24", "size": 12, "density": 0.9, "seed": 7}


@pytest.mark.parametrize(
    "options",
    [
        MIXED,
        MIXED | {"m": 1},
        {"model": "schelling", "seed": 2},
        MIXED | {"choice": "logit", "temperature": 0.1, "order": "drawn"},
    ],
)
def test_it_equals_a_sweeps_replica_however_the_steps_are_cut(options):
    stored = sg.load(sweep(**options, steps=60, replicas=3, record_every=1, snapshot_every=1)).isel(point=0, replica=2)
    model = Model(**options, replica=2)
    for steps in (0, 1, 1, 7, 0, 30, 1, 20):
        then = stored.sel(step=model.step(steps).time, snapshot_step=model.time)
        np.testing.assert_array_equal(model.color, then["color"])
        thresholds = then["thresholds"].values[then["tolerance_class"]]
        np.testing.assert_array_equal(model.thresholds, np.where(then["color"] > 0, thresholds, np.nan))
        for name in ("moran_color", "moran_tolerance", "c_index", "like_share", "moves", "dissatisfied"):
            np.testing.assert_equal(model.measure()[name], then[name].item())
    assert model.time == 60 and model.stalled == bool(stored["stall_step"] >= 0)


def test_after_set_it_follows_the_reference_under_the_new_rule():
    model, point = Model(**MIXED), plan_of(**MIXED).points[0]
    reference = Reference(point, point.replica_key(1, 0))
    for change in (
        {},
        {"move_rate": Fraction(1, 2)},
        {"choice": "nearest", "edges": "bounded", "radius": 1},
        {"f2": Fraction(1, 2)},
    ):
        model.set(**change).step(4)
        reference.classes = replace(reference.point, **change).thresholds
        reference.point = replace(reference.point, **change)
        for _ in range(4):
            reference.take_step()
        assert model.color.ravel().tolist() == reference.color
    assert model.measure()["moves"] == sum(reference.moves_by_class)


def test_new_thresholds_wake_a_stalled_model_and_keep_each_agents_rank():
    model = Model(**MIXED | {"f1": 0, "f2": "1/24", "m": 0}).step(1000)
    color, was_tolerant = model.color, model.thresholds == 0
    assert model.stalled and model.set(f1="1/4", f2="3/4", alpha=0.75).time == 1000 and not model.stalled
    assert (model.color == color).all() and (model.thresholds[was_tolerant] == 0.25).all()
    assert (model.thresholds == 0.25).sum() == 132  # 3/4 of 176
    assert (model.step().color != color).any() and model.time == 1001


def test_an_own_utility_is_asked_again_for_new_thresholds():
    model = Model(
        utility=lambda friends, neighbors, threshold: float(friends >= 8 * threshold), tolerance=0, radius=1, m=0
    )
    assert model.stalled and not model.set(tolerance=0.5).stalled


@pytest.mark.parametrize(
    "duplicate", [Model.copy, copy.copy, copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))]
)
def test_a_copy_is_a_branch(duplicate):
    model = Model(**MIXED).step(10)
    twin, other, before = duplicate(model), duplicate(model).set(seed=2), model.color
    twin.step(50), other.step(50)
    assert (model.color == before).all() and model.time == 10
    assert (model.step(50).color == twin.color).all() and (model.color != other.color).any()


def test_it_starts_a_sweep_and_draws_itself():
    model = Model(**MIXED | {"size": "10x20"}, m=0.2).step(10)
    with pytest.warns(UserWarning, match="To keep its own, add --move-rate 0.2"):
        first = sg.load(sweep(initial=model, steps=1, replicas=2)).isel(point=0, replica=1, snapshot_step=0)
    np.testing.assert_array_equal(first["color"], model.color)
    np.testing.assert_array_equal(first["tolerance_class"] == 1, model.thresholds == 20 / 24)
    assert Image.open(io.BytesIO(model._repr_png_())).width > 600


def test_ctrl_c_leaves_it_at_a_whole_step():
    model, earlier = Model(**MIXED).step(), signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
    with pytest.raises(KeyboardInterrupt):
        model.step(10**9 - 1)
    signal.signal(signal.SIGVTALRM, earlier)
    assert 1 < model.time < 10**8 and (model.step(5).color == Model(**MIXED).step(model.time).color).all()


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: Model(tolerance="0, 1"), "tolerance has several values"),
        (lambda: Model(tolerance=0, steps=5), "steps belongs to a sweep"),
        (lambda: Model(**MIXED).set(density=0.5), "settled when a model is made"),
        (lambda: Model(**MIXED).step(-1), "out of range"),
    ],
)
def test_bad_use_is_named(use, message):
    with pytest.raises(UserError, match=message):
        use()


def test_looking_from_another_thread_changes_nothing():
    model, times = sg.Model(**LIVE, m=0.3), set()
    stepping = threading.Thread(target=lambda: [model.step(count) for count in (1, 3, 40_000) * 2])
    stepping.start()
    while stepping.is_alive():
        times.add(model.time)
        assert not model.stalled and (model.color > 0).sum() == 130 and model.copy().time >= max(times)
    assert len(times) > 2
    np.testing.assert_array_equal(model.color, sg.Model(**LIVE, m=0.3).step(80_008).color)


def stepped(model):
    return model.step(5).set(f2="19/24").step(5).color


def stored_and_mapped(model):
    joblib.dump(model, "model.joblib")
    return joblib.load("model.joblib", mmap_mode="r")


@pytest.mark.parametrize("way", [copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m)), stored_and_mapped])
@pytest.mark.parametrize("options", [{}, {"utility": lambda f, n, level: min(1, f / n / level)}, {"mask": np.tri(12)}])
@pytest.mark.filterwarnings("ignore:the city touches")
def test_a_model_survives_being_copied_stored_and_sent(way, options):
    model = sg.Model(**LIVE, **options).step(10)
    np.testing.assert_array_equal(stepped(way(model)), stepped(model))


def test_a_large_model_goes_to_a_joblib_worker():
    model = sg.Model(**LIVE | {"size": 60}, utility=lambda f, n, _: interp1d([0, 1], [0, 1])(f / n))
    (color,) = joblib.Parallel(2, max_nbytes=100)([joblib.delayed(lambda sent: sent.step(2).color)(model)])
    np.testing.assert_array_equal(color, model.step(2).color)


def test_a_model_that_a_release_pickled_goes_on():
    model = pickle.loads(gzip.decompress((FIXTURES / "format-2-model.pickle.gz").read_bytes()))
    np.testing.assert_array_equal(stepped(model), stepped(sg.Model(**LIVE).step(10)))


def test_assigning_to_a_live_model_names_set():
    for name in ("tolerance", "m", "seed"):
        with pytest.raises(UserError, match=rf"set\({name}="):
            setattr(sg.Model(tolerance=0.3), name, 0.75)
