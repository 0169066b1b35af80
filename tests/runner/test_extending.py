from unittest import mock

import h5py
import numpy as np
import pytest
import xarray as xr

import schelling_gpu as sg
from schelling_gpu import UserError
from schelling_gpu.runner import loop
from schelling_gpu.store import writing
from tests.helpers import SMALL, assert_same_data, cli, datasets, flags, small_sweep, sweep


def test_longer_runs_on_the_gpu(gpu):
    options = {"f2": "8/24, 20/24, 1", "m": "0, 0.1", "steps": 5, "replicas": 1}
    small_sweep(**options), small_sweep("b.h5", **options)
    gpu(cli, "sweep", "-o", "a.h5", "--extend", "--steps", 12, "--backend", "cuda")
    assert_same_data("a.h5", sweep("b.h5", extend=True, steps=12))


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


LARGE_TILES = {"size": 40, "steps": 40, "snapshot_every": 1, "replicas": 4, "seed": 1}  # a tile holds 15 points


def test_further_points_leave_the_stored_chunks_packed():
    sweep(tolerance="0:19/48:1/48", **LARGE_TILES)
    with mock.patch.object(writing, "read_block", wraps=writing.read_block) as unpacking:
        sweep(tolerance="0:24/48:1/48", **LARGE_TILES, extend=True)
    assert [call.args[1][0].start for call in unpacking.call_args_list] == [h5py.File("a.h5")["color"].chunks[0]]
    assert_same_data("a.h5", sweep("b.h5", tolerance="0:24/48:1/48", **LARGE_TILES))


def test_a_damaged_chunk_does_not_pass_into_an_extension():
    path = sweep(tolerance="0:19/48:1/48", **LARGE_TILES)
    with h5py.File(path) as file:
        chunk = file["color"].id.get_chunk_info(0)
    content = bytearray(path.read_bytes())
    content[chunk.byte_offset + chunk.size // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(UserError, match="damaged"):
        sweep(tolerance="0:24/48:1/48", **LARGE_TILES, extend=True)
    assert path.read_bytes() == content
