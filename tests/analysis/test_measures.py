import io
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy.stats import entropy

import schelling_gpu as sg
from schelling_gpu import UserError
from schelling_gpu.measures.patterns import entropy_of, local_shares
from schelling_gpu.measures.settings import Settings
from tests.helpers import cli, grid, small_sweep

SEAMS = grid("BB.GB", "GG.G.", ".....", "B..GB")


def test_clusters_by_hand():
    """Bounded: blue 2, 1, 1, 1 and green 2, 2, 1. On a torus all blue join, and so do the two green in column 4."""
    for edges, sizes in (("bounded", [2, 1, 1, 1, 2, 2, 1]), ("torus", [5, 2, 3])):
        measured = sg.measure(SEAMS, edges=edges, metric_radius=1)
        assert (measured["clusters"], measured["largest_cluster"]) == (len(sizes), max(sizes) / 10)
        assert measured["cluster_index"] == pytest.approx(2 * sum(size**2 for size in sizes) / 100)


def test_like_share_by_hand():
    """Side by side there are three like pairs and four unlike ones. Corners add three unlike."""
    for window, share in (("diamond", 3 / 7), ("square", 3 / 10)):
        assert sg.measure(SEAMS, edges="bounded", radius=1, window=window)["like_share"] == pytest.approx(share)


def test_two_stripes_and_a_checkerboard():
    stripes, board = np.repeat([[1] * 5 + [2] * 5], 10, axis=0), 1 + np.indices((10, 10)).sum(axis=0) % 2
    names = ("clusters", "cluster_index", "dissimilarity", "isolation")
    assert [sg.measure(stripes)[name] for name in names] == [2, 1, 1, 1]
    assert [sg.measure(board, tract=2)[name] for name in names] == pytest.approx([100, 0.02, 0, 0.5])


def test_dissimilarity_and_isolation_equal_pysal():
    from segregation.singlegroup import Dissim, Isolation

    color = np.random.default_rng(0).choice([-2, 0, 1, 2], (23, 17), p=[0.1, 0.1, 0.3, 0.5])
    rows, columns = np.indices(color.shape).reshape(2, -1)
    cells = pd.DataFrame({"blue": color.ravel() == 1, "all": color.ravel() > 0})
    tracts, measured = cells.groupby([rows // 4, columns // 4]).sum().query("all > 0"), sg.measure(color, tract=4)
    assert measured["dissimilarity"] == pytest.approx(Dissim(tracts, "blue", "all").statistic)
    assert measured["isolation"] == pytest.approx(Isolation(tracts, "blue", "all").statistic)


def test_local_entropy_by_hand():
    found = entropy_of(local_shares(SEAMS, Settings.parse(SEAMS.shape, metric_radius=1, edges="bounded")))
    assert [found[0, 0], found[0, 2], found[3, 0]] == pytest.approx([1, entropy([1, 3], base=2), 0])


def test_a_sweeps_snapshots_are_measured_with_each_points_own_settings(monkeypatch):
    monkeypatch.setattr("schelling_gpu.analysis.measuring.snapshot_stacks.CELLS_AT_ONCE", 700)
    data = sg.load(
        small_sweep(f2=1, size="7x12, 9", edges="torus, bounded", radius="1, 2", window="disc", snapshot_every=10)
    )
    measured = sg.measure(data, functions={"top_row": lambda color: color[0].sum()}, tract=3, quiet=True)
    for name in ("moran_color", "moran_tolerance", "c_index", "like_share"):
        np.testing.assert_array_equal(measured[name], data[name].sel(step=measured["snapshot_step"]))
    chosen = {"size": 9, "edges": "bounded", "radius": 1}
    padded = data["color"][int(sg.select(data, **chosen)["point"]), 2, 1].values
    alone = sg.measure(padded, edges="bounded", tract=3) | {"top_row": padded[0, :9].sum()}
    for name in ("clusters", "dissimilarity", "top_row"):
        assert sg.select(measured, **chosen)[name][2, 1] == alone[name]
    assert sg.load("a.h5", size=9)["color"].shape[-2:] == (9, 9)

    table = pd.read_csv(io.StringIO(cli("export", "a.h5", "--index", "clusters,D", "--tract", 3, "--step", "all")))
    at_snapshots = table[table["step"].isin(measured["snapshot_step"].values)]
    for name in ("clusters", "dissimilarity", "moran_color"):
        np.testing.assert_allclose(at_snapshots[name], measured[name].values.ravel())
    summary = pd.read_csv(io.StringIO(cli("export", "a.h5", "--measure", "clusters", "--summary")))
    np.testing.assert_allclose(summary["clusters_mean"], measured["clusters"][..., -1].mean("replica"))


def test_replicas_that_have_not_run_are_not_measured():
    with pytest.warns(UserWarning, match="shard"):
        data = sg.load(small_sweep(shard="1/2"))
    assert (sg.measure(data, quiet=True)["clusters"].notnull() == data["finished"]).all()
    with pytest.raises(UserError, match="Let it give a number"):
        sg.measure(data, functions=repr, quiet=True)


def test_only_the_measures_that_are_asked_for_are_worked_out():
    data = sg.load(small_sweep("few.h5"))
    whole = sg.measure(data, quiet=True)
    with mock.patch("schelling_gpu.measures.patterns.cluster_measures", side_effect=AssertionError):
        some = sg.measure(data, indices="theil,I_C", quiet=True)
        assert "theil" in cli("export", "few.h5", "--index", "theil")
    assert list(some) == ["moran_color", "theil"] and some["theil"].equals(whole["theil"])
