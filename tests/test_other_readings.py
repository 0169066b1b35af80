"""Input that could pass for another experiment, and output that could pass for another result."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

from schelling_gpu import UserError, load, plots, select
from schelling_gpu.runner.request import make_request
from tests.helpers import SMALL, cli, datasets, flags, small_sweep, sweep

pytestmark = pytest.mark.filterwarnings("error")
SIXTEEN = np.float32([16 / 24])


def points_of(**options):
    return make_request(None, None, options).plan.points


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"tolerance": "0:0.1:1"}, r"holds only 0\. For steps of 0.1 up to 1, write 0:1:0.1"),
        ({"tolerance": "0:1:25"}, "For 25 values, write 0:1:1/24"),
        ({"tolerance": 0, "size": "10:10:100"}, "write 10:100:10"),
        ({"distribution": "0=30%, 1=30%"}, "add up to 60%.*0=0.5, 1=0.5"),
        ({"distribution": {0: 0.3, 1: 0.5}}, "add up to 80%"),
        ({"distribution": "0=1, 1=1; 1/2=1, 1/4=1"}, "may be several distributions"),
        ({"distribution": "0=50%; 1=50%; 0=20%; 1=80%"}, "may be several.*0=0.35, 1=0.65"),
        ({"tolerance": SIXTEEN.tolist()}, "just above 16/24"),
        ({"tolerance": "0.142858"}, "just above 3/21"),
        ({"tolerance": [*np.arange(2000) / 10**6, 0.500001]}, "just above 12/24"),
    ],
)
def test_a_doubtful_value_says_how_it_was_read(options, warning):
    with pytest.warns(UserWarning, match=warning):
        points_of(**options)


@pytest.mark.parametrize(
    "options", [{"tolerance": "0:1:1"}, {"distribution": "0=30%; 1=70%"}, {"distribution": "0=1, 1=3"}]
)
def test_a_plain_value_says_nothing(options):
    assert len(points_of(**options)) == (2 if "tolerance" in options else 1)


@pytest.mark.parametrize(
    "holder", [pd.Series, pd.Index, xr.DataArray, lambda x: pd.array(x, "Float32"), np.squeeze, np.float16]
)
def test_narrow_floats_mean_the_same_in_any_container(holder):
    assert str(points_of(tolerance=holder(SIXTEEN))[0].tolerance) == "2/3"


def test_a_flag_given_twice():
    with pytest.warns(UserWarning, match="--move-rate is given 2 times, and only the last counts: 0.5"):
        cli("sweep", *flags(SMALL), "-m", 0, "--move-rate", 0.5, "-o", "a.h5")
    assert datasets("a.h5")["move_rate"].tolist() == [0.5, 0.5]


def test_a_snapshot_names_the_settings_that_it_does_not_bring():
    own = {"radius": 1, "candidates": 5, "move_rate": 0, "metric_radius": 1}
    small_sweep(f2="8/24", **own)
    with pytest.warns(UserWarning, match="add --radius 1 --candidates 5 --move-rate 0 --metric-radius 1"):
        sweep("b.h5", initial="a.h5", steps=1, replicas=1)
    assert "from a.h5, seed 7, point 0, replica 0, step 30" in cli("info", "b.h5")
    sweep("c.h5", initial="a.h5", steps=1, replicas=1, **own)
    with pytest.warns(UserWarning, match="add --metric-radius 1"):
        cli("measure", "a.h5")
    assert f"{datasets('a.h5')['moran_color'][0, 0, -1]:.6f}" in cli("measure", "a.h5", "--metric-radius", 1)


def test_an_output_is_what_its_name_says():
    small_sweep()
    for words in (["replay", "--gif", "x.mp4"], ["export", "-o", "x.xlsx"], ["export", "-o", "x.xlsx.gz"]):
        with pytest.raises(UserError, match=r"would hold .*, not \.(mp4|xlsx)"):
            cli(*words, "a.h5")
    for command in ("sweep", "export", "plot", "merge", "replay"):
        with pytest.raises(UserError, match="names a folder"):
            cli(command, "a.h5", "-o", "new/")
    with pytest.raises(UserError, match="names a folder"):
        small_sweep("new/")
    assert os.listdir() == ["a.h5"]
    cli("export", "a.h5", "-o", "x.csv")
    for name, separator in (("x.csv.gz", ","), ("x.tsv.xz", "\t"), ("x.bz2", ",")):
        cli("export", "a.h5", "-o", name)
        pd.testing.assert_frame_equal(pd.read_csv(name, sep=separator), pd.read_csv("x.csv"))
    with pytest.warns(UserWarning, match="written as HDF5, not as .csv"):
        small_sweep("b.csv")


def test_plots_show_what_was_stopped_and_when():
    data = load(sweep(tolerance="10/24, 12/24", steps=2000, replicas=3, seed=1, stop_when="I_C>=0.6"))
    stops = data["stop_step"].values.astype(int)
    ax = plots.time_series(select(data, point=0), ax=Figure().subplots())
    assert ax.lines[0].get_xdata()[-1] == stops[0].max() < 100
    cli("plot", "a.h5", "-o", "curves.svg")
    assert f"6 of 6 replicas stopped at t = {stops.min()}" in Path("curves.svg").read_text()
    cli("plot", "a.h5", "-o", "patterns.svg", "--kind", "patterns")
    assert f"replica 0, stopped at t = {stops[0, 0]} " in Path("patterns.svg").read_text()


@pytest.mark.parametrize("cut", [{"point": 1}, {"point": [1]}, {"point": [1, 0]}, {"replica": [0]}, {"step": [-1]}])
def test_a_selection_saved_by_xarray_is_loaded_or_refused_plainly(cut):
    part = load(small_sweep()).isel(cut)
    part.to_netcdf("part.h5", engine="h5netcdf")
    np.testing.assert_array_equal(load("part.h5")["moran_color"], part["moran_color"])
    for words in (["info"], ["export"], ["replay"], ["measure"], ["sweep", "--extend", "--replicas", 9, "-o"]):
        with pytest.raises(UserError, match="is a selection from a sweep"):
            cli(*words, "part.h5")


def test_long_numbers_are_printed_short_and_selected_so():
    path = small_sweep(f2=1, m=np.logspace(-3, -1, 5))
    printed = cli("sweep", "-o", path) + cli("info", path)
    assert "0.00316228" in printed and not re.search(r"\d{10}", printed.replace(str(path), ""))
    for value in ("0.00316", "0.00316228", 10**-2.5):
        assert load(path, m=value)["point"] == 1
    with pytest.raises(UserError, match=r"Choose from 0.001, 0.00316228"):
        load(path, m="0.003")


def test_a_wide_table_goes_on_below(monkeypatch):
    path = small_sweep(f2="8/24, 1", m="0, 0.1", w="1, 20", density="0.8, 0.9", stop_when="I_C>=0.3")
    monkeypatch.setenv("COLUMNS", "200")
    wide = cli("sweep", "-o", path).splitlines()[2:]
    monkeypatch.setenv("COLUMNS", "80")
    narrow = cli("sweep", "-o", path).splitlines()[2:]
    assert max(map(len, narrow)) <= 80 < max(map(len, wide))
    assert set(" ".join(narrow).split()) == set(" ".join(wide).split())
