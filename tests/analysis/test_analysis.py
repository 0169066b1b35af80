import io
import pickle
import warnings
from fractions import Fraction

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from PIL import Image
from scipy.stats import sem

import schelling_gpu
import schelling_gpu as sg
from schelling_gpu import RunError, UserError, load, plots, replay, select
from tests.helpers import cli, datasets, grid, small_sweep, sweep


@pytest.fixture
def data():
    return load(small_sweep(f2="0.1:0.3:0.1, 7/24", initial="random, segregated"))


@pytest.mark.parametrize("value", ["0.3", "30%", "3/10", 0.1 + 0.2, Fraction(3, 10)])
def test_selection_is_safe_from_rounding(data, value):
    chosen = select(data, f2=value, initial="Segregated")
    assert chosen["point"] == 5 and "point" not in chosen.dims


def test_selection_of_several(data):
    assert select(data["c_index"], f2=7 / 24, m="1%")["point"].values.tolist() == [6, 7]
    assert select(data, f2="0.1:0.2:0.1", initial="random")["point"].values.tolist() == [0, 2]
    assert select(data, point=[3]).sizes["point"] == 1
    assert select(select(data, point=3), f1="3/24")["f2"] == 0.2


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ({"f2": 0.2917}, "Choose from 1/10, 1/5, 7/24, 3/10"),
        ({"tolerance": 0}, "have no tolerance"),
        ({"f22": 0}, "Did you mean f2"),
    ],
)
def test_a_failed_selection_lists_what_there_is(data, wanted, message):
    with pytest.raises(UserError, match=message):
        select(data, **wanted)


def test_loading_a_replaced_file_gives_the_new_data_and_leaves_the_old():
    old, expected = load(small_sweep()), datasets("a.h5")["moves"]
    new = load(small_sweep(overwrite=True, seed=8, replicas=5))
    np.testing.assert_array_equal(old["moves"], expected)
    new.close()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(new))["moves"], datasets("a.h5")["moves"])


def exported(*words):
    return pd.read_csv(io.StringIO(cli("export", "a.h5", *words)))


def test_export_has_a_row_per_replica_and_step(data):
    table = exported("--step", "all")
    assert len(table) == 8 * 3 * 31 and "bb_a" not in table
    np.testing.assert_allclose(table["moran_color"], data["moran_color"].values.ravel(), rtol=1e-12)
    row = exported("--where", "point=5", "--step", 4).iloc[2]
    assert (row["f2"], row["initial"], row["replica"], row["moves"]) == (0.3, "segregated", 2, data["moves"][5, 2, 4])


def test_where_takes_parameters_only_and_adds_up_their_values(data):
    assert set(exported("--where", "f2=0.1", "--where", "F2=0.3")["point"]) == {0, 1, 4, 5}
    for command in ("export", "plot", "replay"):
        for name in ("replica", "data", "path", "output"):
            with pytest.raises(UserError, match=f"unknown parameter '{name}'"):
                cli(command, "a.h5", "--where", f"{name}=2")


def test_a_gif_of_too_many_frames_is_refused():
    small_sweep(f2=0, steps=6000, replicas=1)
    with pytest.raises(UserError, match="6,001 frames are too many"):
        cli("replay", "a.h5", "--every", 1, "--gif", "a.gif")


def test_a_summary_has_means_and_standard_errors(data):
    table, final = exported("--summary"), data["moran_color"].values[..., -1]
    np.testing.assert_allclose(
        table[["moran_color_mean", "moran_color_se"]].T, [final.mean(axis=1), sem(final, axis=1)]
    )
    assert (table["replicas"] == 3).all()
    closing_row = cli("sweep", "a.h5", "-o", "a.h5").split("\n    7 ")[1].splitlines()[0]
    assert f"{final[-1].mean():.3f} ± {sem(final[-1]):.3f}" in closing_row


def test_exported_text_stays_text():
    with h5py.File(sweep(distribution="0=1, 1=3", size=8, steps=1, replicas=1), "r+") as file:
        file["initial"][0] = "=1+1"
    assert exported()[["distribution", "initial"]].values.tolist() == [["0=0.25, 1=0.75", "'=1+1"]]


def test_no_command_overwrites_its_input(data):
    for words in (
        ["export", "a.h5", "-o", "a.h5"],
        ["replay", "a.h5", "--gif", "a.h5"],
        ["replay", "a.h5", "-o", "a.h5"],
    ):
        with pytest.raises(UserError, match="the file being read"):
            cli(*words, "--overwrite")


def test_a_replay_has_the_snapshots_that_a_dense_sweep_would():
    small_sweep(size="12, 15")
    again = replay("a.h5", f2="20/24", size=12, replica=2, every=1)
    np.testing.assert_array_equal(again["color"], datasets(small_sweep("b.h5", snapshot_every=1))["color"][1, 2])
    with pytest.raises(UserError, match="2 points match"):
        replay("a.h5", size=12)
    with pytest.raises(UserError, match="no replica 3"):
        replay("a.h5", point=0, replica=3)


def test_a_replay_from_a_grid_with_a_stop_rule_makes_a_gif():
    color = grid(*["BGBGBG..", "GBGBGBGB"] * 4)
    sweep(tolerance=0.5, initial=color, radius=1, steps=12, replicas=2, stop_when="I_C >= 0.1", seed=1)
    assert "ends on the stored grid" in cli("replay", "a.h5", "--replica", 1, "--gif", "a.gif", "-o", "b.h5")
    with Image.open("a.gif") as animation, warnings.catch_warnings(action="error"):
        kept = load("b.h5")
        assert kept.sizes["snapshot_step"] == 13 and animation.n_frames == kept["stop_step"][0, 1] + 1 < 13
    assert "shard" not in kept.attrs and "a replay of a.h5, point 0, replica 1" in cli("info", "b.h5")
    with pytest.raises(UserError, match="is a replay"):
        sweep("b.h5", extend=True, replicas=5)


def test_a_replay_notices_a_changed_file():
    with h5py.File(small_sweep(), "r+") as file:
        file["color"][0, 0, -1] = file["color"][0, 1, -1]
    with pytest.raises(RunError, match="does not end on the grid"):
        schelling_gpu.replay("a.h5", point=0)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("shard", [None, "1/3"])
def test_a_selected_point_has_its_own_types(shard):
    options = {"f1": "0, 1/2", "f2": "0, 1/2", "triangle": True, "replicas": 1}
    whole = sg.select(sg.load(small_sweep("whole.h5", **options)), f1=0, f2=0)
    chosen = sg.select(sg.unstack(sg.load(small_sweep(**options, shard=shard))), f1=0, f2=0)
    for name in ("color", "tolerance_class", "moves", "dissatisfied", "vacancies", "radius"):
        np.testing.assert_array_equal(chosen[name].values, whole[name].values, strict=True)


@pytest.mark.parametrize(("summary", "column"), [([], "clusters"), (["--summary"], "clusters_mean")])
def test_exporting_a_measure_keeps_the_steps_without_a_snapshot(summary, column):
    small_sweep(steps=20, record_every=5, snapshot_steps=7)
    plain, measured = (
        pd.read_csv(io.StringIO(cli("export", "a.h5", "--step", "all", *summary, *index)))
        for index in ([], ["--index", "clusters"])
    )
    assert measured["step"].unique().tolist() == [0, 5, 7, 10, 15, 20]
    assert (measured[column].notna() == measured["step"].isin([0, 7, 20])).all()
    recorded = measured[measured["step"].isin(plain["step"])].reset_index(drop=True)
    pd.testing.assert_frame_equal(recorded[plain.columns], plain, check_dtype=False)


def test_each_point_replays_where_only_some_use_the_temperature():
    data = sg.load(small_sweep(f2=1, choice="best, logit", temperature=0.1, steps=4))
    for point in range(2):
        np.testing.assert_array_equal(sg.replay("a.h5", point=point)["color"][-1], data["color"][point, 0, -1])


def test_every_reader_takes_a_dataset_and_a_file():
    data = sg.load(small_sweep(edges="bounded", size="12, 9x14"))
    point = sg.select(data, f2="20/24", size=12)
    history = sg.replay(point.isel(replica=1), every=10)
    xr.testing.assert_equal(history, sg.replay("a.h5", f2="20/24", size=12, replica=1, every=10))
    regions = sg.select(sg.partition(sg.unstack(data)), f2="20/24", size=12)
    np.testing.assert_array_equal(regions[1, -1], sg.partition(point["color"][1, -1].values, edges="bounded"))
    xr.testing.assert_equal(sg.measure("a.h5", quiet=True), sg.measure(data, quiet=True))
    assert sg.measure(point["color"][0, -1])["like_share"] == point["like_share"][0, -1]
    _, axes = pyplot.subplots(1, 3)
    assert list(plots.patterns(point.chunk(), ax=axes)) == list(axes) and all(ax.images for ax in axes)


@pytest.mark.parametrize("cut", [{"point": 1}, {"point": [1]}, {"point": [1, 0]}, {"replica": [0]}, {"step": [-1]}])
def test_a_selection_saved_by_xarray_is_loaded_or_refused_plainly(cut):
    part = load(small_sweep()).isel(cut)
    part.to_netcdf("part.h5", engine="h5netcdf")
    np.testing.assert_array_equal(load("part.h5")["moran_color"], part["moran_color"])
    for words in (["info"], ["export"], ["replay"], ["measure"], ["sweep", "--extend", "--replicas", 9, "-o"]):
        with pytest.raises(UserError, match="is a selection from a sweep"):
            cli(*words, "part.h5")
