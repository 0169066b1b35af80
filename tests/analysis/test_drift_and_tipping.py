"""Drift, longer runs, unstacking and tipping points."""

import shlex
import warnings

import numpy as np
import pytest
import xarray as xr

import schelling_gpu as sg
from schelling_gpu import UserError
from tests.helpers import cli, small_sweep

STEPS = np.r_[0, np.geomspace(1, 1000, 60).round()[15:]]


def made_up(values, **parameters):
    """`values` are by point, replica and step."""
    coordinates = {name: ("point", column) for name, column in parameters.items()}
    return xr.Dataset({"moran_color": (("point", "replica", "step"), values)}, {"step": STEPS, **coordinates})


def test_drift_must_be_beyond_noise_and_matter():
    quarters, noise = np.log1p(STEPS) / np.log(4), np.random.default_rng(0).normal(size=(20, len(STEPS)))
    apart = np.resize([1, -1], (20, 1)) * quarters
    courses = {
        "rises": (0.05 * quarters + 0.01 * noise, True),
        "falls": (-0.05 * quarters + 0.01 * noise, True),
        "has risen": ((STEPS > 100) + 0.01 * noise, False),
        "too little": (0.01 * quarters + 0.001 * noise, False),
        "each its own way": (0.05 * quarters + apart, False),
        "undefined": (np.nan * noise, False),
    }
    data = made_up(np.array([values for values, _ in courses.values()]))
    assert sg.drifting(data)["moran_color"].values.tolist() == [verdict for _, verdict in courses.values()]
    assert sg.drifting(data.isel(replica=0))["moran_color"].values.tolist()[:4] == [True, True, False, False]
    data["stall_step"] = ("point", "replica"), np.full((6, 20), 900)
    assert not sg.drifting(data)["moran_color"].any()
    with pytest.warns(UserWarning, match="Too few late records"):
        sg.drifting(data.drop_vars("stall_step").isel(step=[0, -1]))


def test_the_closing_table_marks_a_slow_point_and_its_command_goes_on():
    printed = cli(
        "sweep", "--tolerance", "3/24,5/24,1", "--steps", 2000, "--replicas", 10, "--seed", 1, "-o", "my a.h5"
    )
    assert ["I_C" in line for line in printed.splitlines()[-5:-2]] == [False, True, False]
    assert sg.drifting(sg.load("my a.h5"))["moran_color"].values.tolist() == [False, True, False]
    assert "1 of 3 points (1)" in printed and printed.splitlines()[-1] == cli("info", "my a.h5").splitlines()[-1]
    with pytest.warns(UserWarning, match="still drifting at tolerance=5/24"):
        sg.tipping_point(sg.load("my a.h5"), "tolerance")
    assert "30 replicas go on from step 2,000" in cli(*shlex.split(printed.splitlines()[-1])[1:])
    assert sg.load("my a.h5", tolerance="5/24")["moran_color"][:, -1].mean() > 0.6


def test_tipping_points_of_made_up_curves():
    means = [[0.1, 0.3, 0.8, 0.2], [0.9, 0.7, 0.6, 0.2], [0.1, 0.2, 0.3, 0.4]]
    offsets = np.resize([0.1, -0.1], 100)[:, None] * np.ones(len(STEPS))
    data = made_up(
        np.ravel(means)[:, None, None] + offsets, density=np.repeat([0.7, 0.8, 0.9], 4), f2=[0, 0.25, 0.5, 1] * 3
    )
    with warnings.catch_warnings(action="error"):
        found = sg.tipping_point(sg.unstack(data), "f2")
    np.testing.assert_allclose(found["value"], [0.35, 0.625, np.nan])
    # Each mean has a standard error of 0.01, and the crossing weighs them by 0.6 and 0.4 on a slope of 2.
    first = found.sel(density=0.7)
    assert (first["high"] - first["low"]) / 2 == pytest.approx(1.96 * 0.01 * np.hypot(0.6, 0.4) / 2, rel=0.15)
    assert sg.tipping_point(sg.select(data, density=0.9), "f2", level="1/4")["value"] == pytest.approx(0.375)
    with pytest.raises(UserError, match="Use f2 or density"):
        sg.tipping_point(data, "m")


def test_too_little_to_tell_is_not_called_settled():
    printed = cli(
        "sweep",
        "--tolerance",
        "5/24,1",
        "--steps",
        400,
        "--record-every",
        200,
        "--replicas",
        1,
        "--seed",
        1,
        "-o",
        "a.h5",
    )
    assert "I_C?" in printed and "Cannot tell whether 1 of 2 points (0)" in printed
    assert printed.splitlines()[-1] == cli("info", "a.h5").splitlines()[-1]
    with pytest.warns(UserWarning, match="cannot tell whether (moran_color|c_index) has settled at 1 of 2"):
        found = sg.drifting(sg.load("a.h5"))
    assert found["moran_color_verdict"].values.tolist() == ["cannot tell", "settled"]  # at F = 1 it has stalled
    assert found["moran_tolerance_verdict"].values.tolist() == ["undefined"] * 2
    with pytest.warns(UserWarning, match="cannot tell whether moran_color has settled at tolerance=5/24"):
        sg.tipping_point(sg.load("a.h5"), "tolerance", level=0.4)


@pytest.mark.filterwarnings("ignore")
def test_a_point_that_never_ran_has_no_verdict():
    data = sg.load(small_sweep(replicas=1, shard="1/2"))
    assert sg.drifting(data)["moran_color_verdict"][1] == "cannot tell"


def test_verdicts_that_all_agree_keep_the_cube_and_its_gaps():
    data = sg.load(small_sweep(f1="0,1/24", f2="0,1/24", triangle=True, move_rate=0))
    found = sg.drifting(sg.unstack(data), "moran_color")
    assert found["moran_color"].dims == ("f1", "f2")
    assert found["moran_color_verdict"].values.tolist() == [["settled", "settled"], ["cannot tell", "settled"]]
    assert found["point"].dtype.kind == "i"


@pytest.mark.filterwarnings("ignore")
def test_a_point_that_never_ran_has_not_settled():
    data = sg.load(small_sweep(f1="0,1/24", f2="0", move_rate=0, replicas=1, shard="1/2"))
    for part in (data, sg.unstack(data), sg.unstack(data).isel(replica=0)):
        assert sorted(sg.drifting(part)["c_index_verdict"].values) == ["cannot tell", "settled"]


@pytest.mark.filterwarnings("ignore")
def test_a_tipping_point_comes_with_the_points_on_both_sides():
    data = sg.load(small_sweep(f1=None, f2=None, tolerance="0, 1/12, 1/2, 7/12", size=20, steps=100))
    tipping = sg.tipping_point(data, "tolerance", level=0.3)
    assert (float(tipping["below"]), float(tipping["above"])) == (1 / 12, 1 / 2)
