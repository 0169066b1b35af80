from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import schelling_gpu as sg
from schelling_gpu import UserError
from tests.helpers import assert_same_data, cli, plan_of, replicas_of, sweep
from tests.oracles import assert_follows_reference

SHORT = {"size": 12, "steps": 4, "replicas": 1, "seed": 1}


@pytest.mark.parametrize(("mean", "variation"), [(0.3, 0.1), (0.5, 0.5), (0.05, 0.9), (0.8, 0.001)])
def test_each_24th_gets_the_beta_distributions_nearest_values(mean, variation):
    beta = stats.beta(mean * (1 / variation - 1), (1 - mean) * (1 / variation - 1))
    assert beta.var() == pytest.approx(variation * mean * (1 - mean))
    expected = 1250 * np.diff(beta.cdf((np.arange(26) - 0.5) / 24))
    point = plan_of(tolerance=mean, variation=variation, density=1).points[0]
    assert point.thresholds == tuple(Fraction(numerator, 24) for numerator in range(25))
    assert point.head_counts.sum() == 2500 and abs(point.head_counts - expected).max() < 1


def test_both_ends_and_one_group_alone():
    plain = plan_of(tolerance=0.3).points[0]
    assert plan_of(tolerance=0.3, variation=0).points[0].key(1) == plain.key(1)
    point = plan_of(tolerance=0.3, variation={"green": 1}, density=1).points[0]
    assert point.thresholds == (0, Fraction(3, 10), 1)
    assert point.head_counts.tolist() == [[0, 1250, 0], [875, 0, 375]]


def test_it_is_an_axis_a_column_and_a_change():
    cli(
        "sweep",
        "--groups",
        "a,b c",
        "--tolerance",
        0.3,
        "--variation",
        "0,0.5",
        "--variation",
        "b c=1",
        "--size",
        12,
        "--steps",
        4,
        "--replicas",
        1,
        "--change",
        "2:variation_b_c=0.2",
        "--seed",
        1,
        "-o",
        "a.h5",
    )
    data = sg.load("a.h5")
    assert sg.unstack(data)["moves"].dims[0] == "variation" and data["variation_b_c"].values.tolist() == [1, 1]
    model = sg.Model(groups="a,b c", tolerance=0.3, variation=["0.5", "b c=1"], size=12, seed=1).step(2)
    final = sg.select(data, variation=0.5)["color"][0, -1]
    assert (model.set(variation={"b c": 0.2}).step(2).color == final).all()
    assert (sg.Model.from_sweep("a.h5", 1).step(4).color == final).all()
    assert_same_data(sweep("again.h5", "a.h5"), "a.h5")
    assert "variation_b_c_at_2" in cli("export", "a.h5").splitlines()[0]
    cli("plot", "a.h5")
    design = {"variation": [0, 0.5], "variation_b_c": [1, 1], "variation_b_c_at_2": [0.2, 0.2]}
    assert sg.load(sweep("b.h5", groups="a,b c", tolerance=0.3, design=design, **SHORT))["color"].variable.equals(
        data["color"].variable
    )


def capped(friends, neighbors, threshold, variation=1):
    return min(1, friends / variation / max(1, threshold * neighbors))


def test_the_engine_follows_the_reference_with_any_utility():
    for utility in ("ramp", "peaked", lambda friends, neighbors, threshold: float(friends >= threshold * neighbors)):
        plan = plan_of(
            f_blue=0.2, f_green=0.5, variation=0.3, change={2: {"variation": "0, 1"}}, utility=utility, **SHORT
        )
        for replica in replicas_of(plan):
            assert_follows_reference(plan, replica)


def test_a_users_parameter_keeps_the_name():
    options = SHORT | {"utility": capped, "tolerance": 0.5, "parameters": {"variation": "2, 3"}}
    data = sg.load(sweep(**options, change={2: {"variation": 5}}))
    assert data.sizes["class"] == 1 and int(sg.select(data, variation=3)["variation_at_2"]) == 5
    assert_same_data(sweep("again.h5", "a.h5"), "a.h5")
    with pytest.raises(UserError, match="variation names both"):
        plan_of(**options, variation=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"f1": 0, "f2": 1, "variation": 0.5}, "here it has none"),
        ({"tolerance": 0.3, "variation": 2}, "out of range"),
        ({"tolerance": 0.3, "variation": {"bleu": 0.5}}, "Did you mean blue"),
        ({"tolerance": 0.3, "variation": {"blue": 0.5}, "variation_blue": 1}, "twice"),
        ({"tolerance": 0.3, "variation_blue": 1, "relocation": "flip"}, "a flip hands"),
    ],
)
def test_bad_variations(options, message):
    with pytest.raises(UserError, match=message):
        plan_of(**options)


def test_a_variation_that_mainly_rounds_the_threshold_gets_a_warning(recwarn):
    sg.Model(tolerance="5/24", variation=0.001, size=10)
    sg.Model(tolerance=0.22, variation=0.3, size=10)
    assert not recwarn
    with pytest.warns(UserWarning, match=r"rounds the threshold 0\.22 to 5/24"):
        sg.Model(tolerance=0.22, variation=0.001, size=10)
