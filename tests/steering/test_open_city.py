from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import schelling_gpu as sg
from schelling_gpu import UserError
from tests.helpers import census_town, cli, datasets, plan_of, sweep

AT_REST = {"m": 0, "tolerance": 0, "alone": "satisfied"}


def test_turnover_leaves_a_share_of_the_first_agents():
    data = sg.load(sweep(**AT_REST, turnover={"blue": 0.1, "green": 0.02}, track=True, steps=10, replicas=20, seed=1))
    last = data.isel(point=0, snapshot_step=-1)
    for color, rate in ((1, 0.1), (2, 0.02)):
        left = int(((last["color"] == color) & (last["origin"] >= 0)).sum())
        assert stats.binomtest(left, 20 * 1225, (1 - rate) ** 10).pvalue > 0.001
    assert (data["group_size"] == 1225).all() and not data["moves"].any() and data["stall_step"].isnull().all()


def test_head_counts_follow_their_targets_rounded_half_up():
    options = {"size": 20, "density": 0.25, "steps": 30, "record_every": 1, "replicas": 1, "tolerance": 0.3}
    sizes = datasets(sweep(**options, growth={"blue": 0.01, "green": -0.11}, turnover=0.05))["group_size"][0, 0]
    exact = [
        [int(50 * rate**step + Fraction(1, 2)) for rate in (Fraction(101, 100), Fraction(89, 100))]
        for step in range(31)
    ]
    assert sizes.tolist() == exact and exact[1] == [51, 45]


def test_add_and_remove_shift_a_target():
    model = sg.Model(tolerance=0.3, size=20, density=0.5, growth_blue=0.004).step(2)  # The target is 100.8016.
    model.apply(lambda state: state.add("blue", 50)).step()
    assert (model.color == 1).sum() == round(150.8016 * 1.004)


def test_a_newcomer_under_logit_weighs_each_open_vacancy():
    start = np.array([[1, 1, 0, 2], [1, 0, 2, 2], [0, 1, 0, 2]])
    value = np.zeros((3, 4))
    value[2, 2] = np.nan
    model = sg.Model(
        initial=start,
        edges="bounded",
        radius=1,
        metric_radius=1,
        tolerance=1,
        choice="logit",
        temperature=0.3,
        w="all",
        value=value,
    )
    homes = []
    for seed in range(600):
        model.copy().set(seed=seed).apply(lambda state: homes.extend(state.add("blue", 1)))
    weights = np.exp(np.array([1 / 4, 4 / 5, 1]) / 0.3)  # the shares of blue neighbors at the homes 2, 5 and 8
    counts = [homes.count(home) for home in (2, 5, 8)]
    assert sum(counts) == 600 and stats.chisquare(counts, 600 * weights / weights.sum()).pvalue > 0.001


def test_newcomers_draw_the_thresholds_that_the_options_give_at_that_step():
    model = sg.Model(distribution="0=1,1/2=3", turnover=1, seed=1).step()
    assert stats.binomtest(int((model.thresholds == 0).sum()), 2450, 0.25).pvalue > 0.001
    model.set(f_blue=0.2, distribution="0=1,1/2=3")
    green = model.color == 2
    before = model.thresholds[green]
    np.testing.assert_array_equal(model.set(f_blue=0.1).thresholds[green], before)
    assert set(model.step().thresholds[model.color == 1]) == {0.1}


def test_growth_that_would_overfill_is_refused_with_what_would_do():
    options = {"tolerance": 0.3, "size": 10, "growth": 0.01, "replicas": 1}
    # 45 × 1.01^11 = 50.2, and 45 × 1.01^12 = 50.7.
    with pytest.raises(
        UserError, match=r"overfill the 100 homes at step 12\. A density of 0\.65 would do.*before step 12"
    ):
        sweep(**options, density=0.9, steps=40)
    assert datasets(sweep(**options, density=0.65, steps=40))["group_size"].sum(axis=-1).max() <= 100
    sweep("b.h5", **options, density=0.9, steps=40, change={11: {"growth": 0}})
    with pytest.raises(UserError, match="at step 12"):
        sweep(sweep("c.h5", **options, density=0.9, steps=11), extend=True, steps=12)
    with pytest.raises(UserError, match=r"--vacancy 0\.3\d would do"):
        sweep("d.h5", city=census_town(), tolerance=0.3, growth=0.01, steps=40)
    model = sg.Model(tolerance=0.3, size=10, growth=0.01, density=0.9)
    with pytest.raises(UserError, match="step 12: growth would overfill"):
        model.step(40)
    assert model.time == 11 and model.set(growth=0).step(2).time == 13


def test_it_needs_vacancies_and_is_an_option_like_any_other():
    with pytest.raises(UserError, match="turnover bears on moves to vacancies"):
        plan_of(tolerance=0.3, turnover=0.1, relocation="swap")
    small = ["--tolerance", 0.3, "--size", 10, "--density", 0.5, "--steps", 5, "--replicas", 2, "--seed", 1]
    cli("sweep", *small, "--turnover", "0,0.1", "--growth", "blue=-0.1,0", "-o", "a.h5")
    cli("sweep", *small, "-o", "plain.h5")
    closed = sg.select(sg.load("a.h5"), turnover=0, growth_blue=0)
    np.testing.assert_array_equal(closed["color"], datasets("plain.h5")["color"][0])
    assert "group_size_blue" in cli("export", "a.h5")


def test_points_that_differ_only_for_newcomers_are_no_duplicates(recwarn):
    data = datasets(sweep(tolerance=0.5, choice="nearest", w="1,30", turnover=0.2, size=12, steps=3, replicas=1))
    assert (data["color"][0] != data["color"][1]).any() and not recwarn


def test_the_stop_check_sees_departures_though_nobody_moves():
    data = datasets(
        sweep(
            **AT_REST | {"alone": "dissatisfied"},
            mobility=0,
            growth=-0.3,
            stop_when="dissatisfied>0",
            size=20,
            steps=30,
            record_every=1,
            replicas=3,
        )
    )
    np.testing.assert_array_equal(data["stop_step"][0], (data["dissatisfied"][0] > 0).argmax(axis=1))
    assert (data["stop_step"] > 0).all() and not data["moves"].any()


def test_flows_come_from_outside_and_go_there():
    options = {"tolerance": 0.4, "size": 10, "density": 0.6, "steps": 6, "snapshot_steps": 3, "replicas": 1}
    data = sg.load(sweep(**options, turnover=0.1, growth_green=0.05, track=True)).isel(point=0)
    flows, origin = sg.flows(data), data["origin"].values[0]
    came = flows["agents"][flows["origin"] == "outside"].sum()
    left = flows["agents"][flows["destination"] == "outside"].sum()
    assert came == ((data["color"][0, -1] > 0) & (origin[-1] < 0)).sum() and came - left == 40 - 30
    later = sg.flows(data, start=3)
    assert later["agents"][later["destination"] == "outside"].sum() == (origin[1] >= 0).sum() - (origin[2] >= 0).sum()
    assert "Wrote" in cli("plot", "a.h5", "--kind", "flows")


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_measures_are_undefined_once_a_group_or_everyone_is_gone():
    printed = cli(
        "sweep",
        "--tolerance",
        0.3,
        "--size",
        10,
        "--growth",
        "blue=-1",
        "--growth",
        "green=0,-1",
        "--steps",
        2,
        "--replicas",
        2,
        "-o",
        "a.h5",
    )
    data = sg.load("a.h5")
    measured = sg.measure(data, quiet=True).isel(snapshot_step=-1)
    assert (
        data["moran_color"][..., -1].isnull().all()
        and measured["dissimilarity"].isnull().all()
        and "growth_green" in printed
    )
    np.testing.assert_array_equal(data["like_share"][:, 0, -1], [1, np.nan])
    cli("plot", "a.h5", "--kind", "patterns", "--where", "growth_green=-1")
