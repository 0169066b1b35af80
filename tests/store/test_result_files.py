import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import schelling_gpu
from schelling_gpu import UserError
from tests.helpers import ROOT, SMALL, assert_same_data, cli, datasets, small_sweep, sweep

FIXTURES = ROOT / "tests" / "fixtures"
MIXED = {
    "points": [{"tolerance": "5/24", "size": 6}, {"bb_a": 1, "bb_b": 1, "size": 9, "radius": 1}, {"f1": 1, "f2": 0}]
}


def test_plain_h5py_and_xarray_read_the_file():
    small_sweep()
    script = (
        "import sys, h5py, xarray\n"
        "print(xarray.open_dataset('a.h5').color.dims, h5py.File('a.h5')['c_index'].dims[2][0][-1])\n"
        "assert 'schelling_gpu' not in sys.modules"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert printed == "('point', 'replica', 'snapshot_step', 'y', 'x') 30\n"


def test_a_sweep_of_mixed_sizes_and_distributions():
    data = xr.open_dataset(sweep(spec=MIXED, size=None, steps=4, replicas=2, seed=3))
    assert data.attrs["format_version"] == 5 and data.attrs["seed"] == 3 and data.attrs["backend"] == "cpu"
    np.testing.assert_array_equal(data["common_tolerance"], [5 / 24, np.nan, np.nan])
    np.testing.assert_array_equal(
        data["thresholds"][:, :3], [[5 / 24, np.nan, np.nan], [0, 1 / 24, 2 / 24], [0, 1, np.nan]]
    )
    assert data["color"].dtype == np.int8 and data["size"].values.tolist() == [6, 9, 50]
    assert (data["color"] >= 0).sum(["y", "x"])[:, 1, -1].values.tolist() == [36, 81, 2500]
    assert ((data["tolerance_class"] >= 0) == (data["color"] > 0)).all()
    assert (data["moves_by_class"].sum("class") == data["moves"]).all() and data["moves"][2, 0, -1] > 0


def test_only_built_in_filters_are_used():
    with h5py.File(small_sweep()) as file:
        lists = [file[name].id.get_create_plist() for name in file]
        used = {one.get_filter(index)[0] for one in lists for index in range(one.get_nfilters())}
    assert used == {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE}


def test_one_seed_gives_distinct_replicas_on_any_number_of_threads():
    assert_same_data(small_sweep(threads=1), small_sweep("b.h5", threads=5))
    starts = np.concatenate([datasets(path)["color"][:, :, 0] for path in ("a.h5", small_sweep("c.h5", seed=8))])
    assert len(np.unique(starts.reshape(12, -1), axis=0)) == 12


def test_a_sweep_without_a_seed_reruns_from_its_file_alone():
    first, second = small_sweep(seed=None), small_sweep("b.h5", seed=None)
    assert h5py.File(first).attrs["seed"] != h5py.File(second).attrs["seed"]
    Path("spec.toml").write_text(h5py.File(first).attrs["spec"])
    assert_same_data(first, sweep("c.h5", "spec.toml"))
    assert_same_data(first, sweep("d.h5", first))


def test_a_replica_depends_on_neither_its_place_nor_the_schedule():
    plain = datasets(small_sweep())
    other = datasets(
        small_sweep("b.h5", f2="0, 20/24, 1", replicas=5, steps=40, record_every=7, snapshot_every=10, metric_radius=1)
    )
    np.testing.assert_array_equal(plain["color"][1, :, -1], other["color"][1, :3, 3])


def test_two_spellings_of_one_population_give_the_same_replicas():
    points = [{"tolerance": 0.5}, {"f1": 0.5, "f2": 0.5}, {"f1": 0, "f2": 0.5, "alpha": 0}, {"distribution": "1/2=7"}]
    color = datasets(sweep(points=points, size=8, steps=5, replicas=2))["color"]
    assert len(color) == 4 and (color == color[0]).all()


def test_a_file_of_format_version_1_opens_whole():
    path = FIXTURES / "format-1.h5"
    data = schelling_gpu.load(path)
    for name, values in datasets(path).items():
        np.testing.assert_array_equal(
            data[name].fillna(-1) if name.endswith("p_step") or name == "stall_step" else data[name],
            values if values.dtype != object else values.astype(str),
        )
    assert "finished, 6 of 6 replicas" in cli("info", path)


def assert_holds_the_fixture(path, where=np.s_[:], fixture="format-1.h5"):
    new = datasets(path)
    with xr.open_dataset(path) as data:
        by_replica = {name for name, variable in data.variables.items() if "replica" in variable.dims[1:]}
    for name, values in datasets(FIXTURES / fixture).items():
        own = new[name][:, where] if name in by_replica else new[name][: len(values)]
        np.testing.assert_array_equal(own, values, err_msg=name, strict=True)


def test_what_format_version_1_lacks_is_derived_or_missing():
    data = schelling_gpu.load(FIXTURES / "format-1.h5", edges="torus", choice="best")
    assert data["like_share"].isnull().all() and (data["height"] == data["size"]).all()
    assert schelling_gpu.measure(data, quiet=True)["like_share"].notnull().all()
    assert "ends on the stored grid" in cli("replay", FIXTURES / "format-1.h5", "--where", "point=1")
    assert len(cli("export", FIXTURES / "format-1.h5").splitlines()) == 7


def test_the_random_streams_still_give_that_file():
    assert_holds_the_fixture(sweep("again.h5", FIXTURES / "format-1.h5"))


def test_a_journal_of_format_version_1_resumes():
    shutil.copytree(FIXTURES / "format-1-journal", "a.h5.parts")
    printed = cli("sweep", FIXTURES / "format-1.h5", "-o", "a.h5", "--backend", "cpu")
    assert "Resuming: 2 of 6" in printed and "from a checkpoint: 1" in printed
    assert_holds_the_fixture("a.h5")


def test_a_file_of_format_version_1_merges_and_extends():
    assert_holds_the_fixture(schelling_gpu.merge([FIXTURES / "format-1.h5"], "merged.h5"))
    shutil.copy(FIXTURES / "format-1.h5", "a.h5")
    replicas, steps = (int(datasets("a.h5")[name][-1]) + 1 for name in ("replica", "step"))
    assert_holds_the_fixture(sweep(extend=True, replicas=replicas + 1), np.s_[:replicas])

    shutil.copy(FIXTURES / "format-1.h5", "b.h5")
    for path in ("a.h5", "b.h5"):
        with pytest.warns(UserWarning, match="lacks their last state. They are computed again"):
            sweep(path, extend=True, steps=2 * steps)
        fresh = sweep("fresh.h5", FIXTURES / "format-1.h5", steps=2 * steps, overwrite=True)
        np.testing.assert_array_equal(datasets(path)["color"][:, :replicas, -1], datasets(fresh)["color"][:, :, -1])


def test_a_file_and_a_journal_of_format_version_2_hold_every_order_and_choice():
    """So the random streams of all rules are pinned too."""
    path = FIXTURES / "format-2.h5"
    assert_holds_the_fixture(sweep("again.h5", path), fixture=path)
    shutil.copytree(FIXTURES / "format-2-journal", "a.h5.parts")
    printed = cli("sweep", "-o", "a.h5", "--backend", "cpu")
    assert "Resuming: 2 of 30" in printed and "from a checkpoint: 2" in printed
    assert_holds_the_fixture("a.h5", fixture=path)


def truncate(path):
    path.write_bytes(path.read_bytes()[:30_000])


def make_foreign(path):
    with h5py.File(path, "w") as file:
        file["x"] = [1]


def make_newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 6


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (truncate, "truncated or damaged"),
        (make_foreign, "not a schelling-gpu file"),
        (make_newer, "format version 6"),
        (lambda path: path.write_text("my notes"), "not a readable HDF5 file"),
    ],
)
def test_a_file_that_cannot_be_read_gets_a_plain_message_and_is_kept(spoil, message):
    spoil(path := small_sweep())
    content = path.read_bytes()
    for use in (
        schelling_gpu.load,
        schelling_gpu.replay,
        small_sweep,
        lambda path: cli("info", path),
        lambda path: cli("plot", path),
    ):
        with pytest.raises(UserError, match=message):
            use(path)
    assert path.read_bytes() == content
    assert datasets(small_sweep(overwrite=True))["finished"].shape == (2, SMALL["replicas"])


def test_one_snapshot_is_read_without_the_others():
    """All other chunks are overwritten with garbage, which would fail to inflate."""
    expected = datasets(path := small_sweep(snapshot_every=10))["color"][1, 2, 1]
    with h5py.File(path) as file:
        chunks = [
            file[name].id.get_chunk_info(i)
            for name in ("color", "c_index")
            for i in range(file[name].id.get_num_chunks())
        ]
    with open(path, "r+b") as file:
        for chunk in chunks:
            if chunk.chunk_offset != (0, 2, 1, 0, 0):
                file.seek(chunk.byte_offset)
                file.write(b"\xff" * chunk.size)
    np.testing.assert_array_equal(
        schelling_gpu.load(path, f2="20/24")["color"].sel(replica=2, snapshot_step=10), expected
    )
    with pytest.raises(UserError, match="damaged"):
        cli("export", path)
