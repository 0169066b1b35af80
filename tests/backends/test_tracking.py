import pickle

import numpy as np
import pytest

import schelling_gpu as sg
from schelling_gpu import UserError
from tests.backends.test_cuda_backend import assert_equal_cpu, cuda_replicas
from tests.helpers import assert_same_data, cli, interrupted_sweep, plan_of, replicas_of, scattered_town, sweep
from tests.oracles import assert_follows_reference

TRACKED = {
    "f1": "3/24",
    "f2": "16/24",
    "density": 0.8,
    "m": "0.1, 1",
    "steps": 6,
    "replicas": 2,
    "seed": 1,
    "track": True,
}
RULES = {
    "the paper's": {"size": 12},
    "drawn moves": {"size": 20, "order": "drawn", "choice": "any"},
    "swaps in a city": {"city": scattered_town(90, 6), "relocation": "swap"},
    "flips": {"size": 12, "order": "drawn", "relocation": "flip"},
}


@pytest.mark.parametrize("name", RULES)
def test_origins_follow_the_reference_on_both_engines_and_change_no_grid(gpu, name):
    options = TRACKED | RULES[name] | {"snapshot_every": 2}
    untracked = replicas_of(plan_of(**options | {"track": False}))
    for replica, plain in zip(replicas_of(plan_of(**options)), untracked, strict=True):
        assert_follows_reference(plan_of(**options), replica)
        assert np.array_equal(replica.color_snapshots, plain.color_snapshots) and not plain.origin_snapshots.size
        assert not np.array_equal(replica.origin_snapshots[0], replica.origin_snapshots[-1])
    assert_equal_cpu(gpu(cuda_replicas, options, "shared"), options)


def test_origins_are_stored_resumed_extended_and_replayed():
    options = TRACKED | {"size": "9, 14", "change": {3: {"f2": 0}}}
    data = sg.load(sweep("whole.h5", **options))
    first, last = (sg.select(data, point=3).isel(replica=1, snapshot_step=at) for at in (0, -1))
    origin, is_agent = last["origin"].values, last["color"].values > 0
    assert (origin[~is_agent] == -1).all()
    assert np.array_equal(first["color"].values.ravel()[origin[is_agent]], last["color"].values[is_agent])
    model = pickle.loads(pickle.dumps(sg.Model.from_sweep("whole.h5", 3, 1).step(4)))
    assert np.array_equal(model.step(2).origin, origin)
    assert np.array_equal(sg.replay(data, point=3, replica=1)["origin"][-1], origin)

    interrupted_sweep("resumed.h5", **options)
    assert_same_data(sweep("resumed.h5"), "whole.h5")
    sweep("longer.h5", **options | {"steps": 4})
    assert sg.load(sweep("longer.h5", extend=True, steps=6))["origin"][:, :, -1].equals(data["origin"][:, :, -1])
    sweep("plain.h5", **options | {"track": False})
    assert "origin" not in sg.load("plain.h5") and "origin(" in cli("info", "whole.h5")
    with pytest.raises(UserError, match=r"track \(not set there, on here\)"):
        sweep("plain.h5", extend=True, track=True, replicas=3)


def test_a_model_tells_that_it_does_not_track():
    with pytest.raises(UserError, match="track=True"):
        _ = sg.Model(tolerance=0).origin
    with pytest.raises(UserError, match="settled when a model is made"):
        sg.Model(tolerance=0).set(track=True)
