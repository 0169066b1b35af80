"""Each run less its partner: in Python, in tables and in pictures."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import schelling_gpu as sg
from schelling_gpu import UserError, plots
from scripts.benchmarks import interval_check
from tests.helpers import census_town, cli, datasets, plotted, sweep

SCENARIOS = {"mild": {4: {"tolerance": 0, "move_rate": 0.5}}, "same": {4: {"move_rate": 0.01}}}
BASE = {"size": 12, "density": 0.8, "tolerance": "0.3,0.5", "steps": 12, "replicas": 4, "seed": 3, "track": True}


def table(*words):
    return pd.read_csv(io.StringIO(cli(*words)))


@pytest.fixture
def data():
    return sg.load(sweep(**BASE, scenarios=SCENARIOS))


@pytest.fixture
def town():
    options = {"city": census_town(), "initial": "observed", "tolerance": 0.5, "size": None, "density": None}
    return sg.load(sweep(**BASE | options | {"replicas": 6}, scenarios=SCENARIOS))


def test_an_effect_is_the_difference_from_the_same_replica_of_the_control(data):
    stored, found = datasets("a.h5"), sg.effect(data)
    assert found["scenario"].values.tolist() == ["mild", "mild", "same", "same"]
    assert set(found) == {
        "moran_color",
        "moran_tolerance",
        "c_index",
        "like_share",
        "moves",
        "dissatisfied",
        "finished",
    }
    for name in ("moran_color", "moves", "dissatisfied"):
        np.testing.assert_array_equal(found[name], stored[name][2:] - stored[name][[0, 1, 0, 1]])
        assert (found[name][2:] == 0).all() and (found[name].sel(step=slice(4)) == 0).all()
    assert sg.effect(data["moves"]).equals(found["moves"])
    assert sg.effect(sg.unstack(data))["moves"].equals(sg.unstack(found)["moves"])
    measured = sg.measure(data, quiet=True)
    by_group = measured["group_isolation"].values
    np.testing.assert_array_equal(sg.effect(measured)["group_isolation"][:2], by_group[2:4] - by_group[:2])


def test_any_axis_can_be_the_control():
    data = sg.load(sweep(**BASE, change={4: {"tolerance": "0,8/24"}}))
    found = sg.effect(data, {"tolerance_at_4": "8/24"})
    np.testing.assert_array_equal(found["moves"], data["moves"].values[::2] - data["moves"].values[1::2])
    assert sg.effect(data, "tolerance_at_4=8/24").identical(found)
    assert sg.effect(data, {"tolerance_at_4": "8/24", "tolerance": 0.3})["point"].values.tolist() == [0, 2, 3]
    with pytest.raises(UserError, match="have no scenarios"):
        sg.effect(data)


def test_runs_without_a_partner_are_named(data):
    with pytest.raises(UserError, match="no partner, since no point has scenario = control"):
        sg.effect(sg.select(data, scenario="mild"))
    with pytest.raises(UserError, match=r"2 of 4 points have no partner .* tolerance = 0\.5"):
        sg.effect(data.isel(point=[0, 2, 3, 4, 5]))
    with pytest.raises(UserError, match="nothing to compare"):
        sg.effect(sg.select(data, scenario="control"))


@pytest.mark.filterwarnings("ignore:.*replicas are there")
def test_an_unfinished_sweep_uses_the_pairs_that_have_run(data):
    part = sg.load(sweep("part.h5", "a.h5", shard="1/2"))
    found, has_run = sg.effect(part), part["finished"].values == 1
    both = has_run[2:] & has_run[[0, 1, 0, 1]]
    assert both.any() and not both.all() and (found["finished"] == both).all()
    np.testing.assert_array_equal(found["moves"], np.where(both[..., None], sg.effect(data)["moves"], np.nan))
    assert len(table("export", "part.h5", "--against", "control")) == both.sum()


def test_tables_and_curves_have_students_interval(data):
    gaps = (data["like_share"][2, :, -1] - data["like_share"][0, :, -1]).values
    expected = stats.ttest_1samp(gaps, 0).confidence_interval()
    where = "--against", "control", "--where", "scenario=mild", "--where", "tolerance=0.3"
    (row,) = table("export", "a.h5", "--summary", "--index", "theil", *where).itertuples()
    np.testing.assert_allclose([row.like_share_low, row.like_share_high], expected)
    assert row.scenario == "mild" and row.theil_mean < 0
    np.testing.assert_allclose(table("export", "a.h5", *where)["like_share"], gaps)

    ax = plots.curves(sg.effect(sg.select(data, scenario="control,mild")), "like_share", spread="ci")
    band = ax.collections[0].get_paths()[0].vertices
    np.testing.assert_allclose(np.unique(band[band[:, 0] == 0.3, 1]), expected)
    assert list(ax.lines[-1].get_ydata()) == [0, 0] and "against control" in ax.get_title()
    assert np.isclose(plotted("a.h5", "--index", "like_share", *where).numbers, gaps.mean()).any()
    norm = plots.heat_map(sg.effect(data), "like_share").images[0].norm
    assert norm.vmin == -norm.vmax
    with pytest.raises(UserError, match="shows no effect"):
        cli("plot", "a.h5", "--kind", "patterns", "-o", "b.png", *where)


def test_the_effect_on_each_area_and_its_map(town):
    city, pair = census_town(), sg.select(town, scenario="control,mild")
    poor = np.array([[np.bincount(city.area, own == 1) for own in point] for point in pair["color"][:, :, -1].values])
    gaps, found = poor[1] - poor[0], sg.areas(pair, against="control")
    np.testing.assert_allclose(found["poor_effect"], gaps.mean(axis=0))
    np.testing.assert_allclose(found["poor_effect_se"], stats.sem(gaps))
    where = "--against", "control", "--where", "scenario=mild"
    np.testing.assert_allclose(table("export", "a.h5", "--by", "area", *where)["poor_effect"], gaps.mean(axis=0))

    people = [[np.bincount(city.area, own > 0) for own in point] for point in pair["color"][:, :, -1].values]
    shares = np.subtract(*(poor / people)[::-1])
    is_beyond_noise = stats.ttest_1samp(shares, 0).pvalue < 0.05
    shapes = plots.differences(pair, against="control")[0].collections[0]
    assert is_beyond_noise.any() and not is_beyond_noise.all() and shapes.norm.vmin == -shapes.norm.vmax
    np.testing.assert_allclose(shapes.get_array().filled(np.nan), np.where(is_beyond_noise, shares.mean(0), np.nan))
    cli("plot", "a.h5", "--kind", "differences", *where)
    unchanged = plots.differences(sg.select(town, scenario="control,same"), against="control")
    assert unchanged[0].collections[0].get_array().mask.all()
    with pytest.raises(UserError, match="one point, and these are 2"):
        sg.areas(town, against="control")


def test_net_flows_hold_only_what_the_scenario_added_or_took_away(town):
    keys = ["replica", "group", "origin", "destination"]
    control, mild = (sg.flows(town.isel(point=point), "ward", 4).set_index(keys)["agents"] for point in (0, 1))
    pair = town.isel(point=[0, 1])
    net = sg.flows(pair, "ward", 4, against="control").set_index(keys)["agents"]
    assert (net != 0).all() and (net < 0).any()
    assert (control.add(net, fill_value=0).sub(mild, fill_value=0) == 0).all()
    where = "--against", "control", "--by", "ward", "--start", 4, "--where"
    assert table("flows", "a.h5", *where, "scenario=mild")["agents"].tolist() == net.tolist()
    assert table("flows", "a.h5", *where, "scenario=same").empty
    cli("plot", "a.h5", "--kind", "flows", *where, "scenario=mild")
    assert not any(ax.patches for ax in plots.flows(town.isel(point=[0, 2]), "ward", against="control"))


@pytest.mark.filterwarnings("ignore")
def test_a_calibrations_draws_are_pooled():
    options = {"vary": {"tolerance": (0, 0.6), "candidates": (1, 9)}, "steps": 8, "runs": 120, "seed": 1}
    found = sg.calibrate(city=census_town(), quiet=True, **options)
    data = sg.load(sweep(design=found, scenarios=SCENARIOS, replicas=3, track=True))
    moves = data["moves"].values[..., -1].reshape(3, -1, 3)
    by_row = (moves[1] - moves[0]).mean(axis=1)
    mild, same = table("export", "a.h5", "--summary", "--against", "control").itertuples()
    np.testing.assert_allclose([mild.moves_low, mild.moves_high], np.quantile(by_row, [0.025, 0.975]))
    assert np.isclose(mild.moves_mean, by_row.mean()) and same.moves_low == same.moves_high == 0
    assert np.isclose(plotted("a.h5", "--against", "control", "--index", "moves").numbers, mild.moves_high).any()
    ax = plots.time_series(sg.effect(sg.select(data, scenario="control,mild")), "moves")
    assert np.isclose(ax.lines[0].get_ydata()[-1], by_row.mean()) and "95% of the draws" in ax.get_ylabel()
    for more in ("--kind time", "--kind scatter", "--x tolerance", "--kind differences", "--kind flows", "--step 4..8"):
        cli("plot", "a.h5", "--against", "control", "--overwrite", *more.split())
    pair = sg.select(data, scenario="control,mild")
    by_area = [sg.areas(sg.select(pair, row=row), against="control")["new_effect"] for row in range(len(by_row))]
    np.testing.assert_allclose(sg.areas(pair, against="control")["new_effect"], np.mean(by_area, axis=0), atol=1e-12)


def test_intervals_cover_a_known_effect_19_times_in_20():
    assert 0.925 < interval_check.of_an_effect(600) < 0.975


@pytest.mark.filterwarnings("ignore")
def test_intervals_over_draws_cover_the_true_effect():
    assert interval_check.over_a_calibration(12) > 0.8
