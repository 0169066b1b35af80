import warnings

import h5py
import numpy as np
import pytest

import schelling_gpu
import schelling_gpu as sg
from schelling_gpu import UserError
from schelling_gpu.store import reading, slabs
from tests.helpers import assert_same_data, cli, small_sweep


def shards(count, **options):
    return [
        small_sweep(f"{number}-of-{count}.h5", shard=f"{number}/{count}", **options) for number in range(1, count + 1)
    ]


@pytest.mark.parametrize(("count", "options"), [(4, {"size": "12, 9"}), (3, {"replicas": 1})])
def test_merged_shards_equal_one_run(count, options, monkeypatch):
    monkeypatch.setattr(reading, "BLOCK_BYTES", 5000)
    cli("merge", *reversed(shards(count, **options)), "-o", "merged.h5")
    assert_same_data("merged.h5", small_sweep(**options))
    with warnings.catch_warnings(action="error"):
        assert "shard" not in schelling_gpu.load("merged.h5").attrs


def test_a_merge_large_enough_for_hdf5_to_read_its_own_index_back(monkeypatch):
    """With a chunk for each snapshot, and no room for unfinished slabs."""
    monkeypatch.setattr(slabs, "MOST_TILE_ROWS", 2)
    options = {"f2": "8/24", "size": 8, "steps": 40, "snapshot_every": 1, "replicas": 1000}
    cli("merge", *shards(2, **options), "-o", "merged.h5")
    assert_same_data("merged.h5", small_sweep(**options))


def test_slabs_that_do_not_fit_in_memory_are_read_back(monkeypatch):
    options = {"size": "12, 9", "replicas": 20}
    whole, parts = small_sweep(**options), shards(3, **options)
    monkeypatch.setattr(slabs, "PENDING_BYTES", 0)
    cli("merge", *parts, "-o", "merged.h5")
    assert_same_data("merged.h5", whole)


@pytest.mark.parametrize("most_pending", [0, 1, 4, 9, 20])
def test_rows_in_any_order_all_reach_the_file(most_pending):
    values, random = np.arange(30 * 20 * 2).reshape(30, 20, 2), np.random.default_rng(most_pending)
    with h5py.File("a.h5", "w", rdcc_nbytes=0) as file:
        dataset = file.create_dataset("rows", values.shape, int, chunks=(4, 3, 2), compression="gzip", fillvalue=-1)
        writer = slabs.Slabs({"rows": dataset}, (4, 3), np.ones((30, 20), bool))
        writer.most_pending = most_pending
        for places in np.array_split(random.permutation(list(np.ndindex(30, 20))), 25):
            writer.add({"point": places[:, 0], "replica": places[:, 1], "rows": values[tuple(places.T)]})
        writer.flush()
        np.testing.assert_array_equal(dataset, values)


def test_a_shard_shows_what_it_lacks():
    with pytest.warns(UserWarning, match="shard 2/3: 2 of 6"):
        data = schelling_gpu.load(small_sweep(shard="2/3"))
    assert np.isnan(data["moves"][:, :, 0]).values.tolist() == [[True, False, True]] * 2


def test_merge_refuses_what_does_not_make_the_sweep():
    first, second, third = shards(3)
    for files, message in [
        ([second], "missing shards: 1/3, 3/3"),
        ([first, second, second, third], "both shard 2/3"),
        ([first, second, small_sweep("b.h5", shard="3/3", seed=8)], r"b\.h5 is not a shard.*seed \(7 there, 8 here\)"),
        ([first, second, small_sweep("c.h5", shard="3/4")], "number of shards"),
        ([first, second, third, small_sweep()], "a whole sweep"),
    ]:
        with pytest.raises(UserError, match=message):
            cli("merge", *files, "-o", "merged.h5")
    with pytest.raises(UserError, match="--overwrite"):
        cli("merge", first, second, third, "-o", "a.h5")


def test_python_merges_by_a_pattern():
    for number in (1, 2):
        small_sweep(f"shard-{number}.h5", shard=f"{number}/2")
    assert_same_data(sg.merge("shard-*.h5", "merged.h5"), small_sweep())
