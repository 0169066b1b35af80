import os

import pandas as pd
import pytest

from schelling_gpu import UserError
from tests.helpers import SMALL, cli, datasets, flags, small_sweep


def test_a_flag_given_twice():
    with pytest.warns(UserWarning, match="--move-rate is given 2 times, and only the last counts: 0.5"):
        cli("sweep", *flags(SMALL), "-m", 0, "--move-rate", 0.5, "-o", "a.h5")
    assert datasets("a.h5")["move_rate"].tolist() == [0.5, 0.5]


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


def test_a_wide_table_goes_on_below(monkeypatch):
    path = small_sweep(f2="8/24, 1", m="0, 0.1", w="1, 20", density="0.8, 0.9", stop_when="I_C>=0.3")
    monkeypatch.setenv("COLUMNS", "200")
    wide = cli("sweep", "-o", path).splitlines()[2:]
    monkeypatch.setenv("COLUMNS", "80")
    narrow = cli("sweep", "-o", path).splitlines()[2:]
    assert max(map(len, narrow)) <= 80 < max(map(len, wide))
    assert set(" ".join(narrow).split()) == set(" ".join(wide).split())


@pytest.mark.parametrize("name", ["a.gpkg", "a.geojson", "a.shp"])
def test_csv_is_not_written_under_the_name_of_a_map(name):
    for words in (["export", small_sweep()], ["view"]):
        with pytest.raises(UserError, match="would hold CSV"):
            cli(*words, "-o", name)
