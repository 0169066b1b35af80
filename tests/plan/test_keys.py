"""One key names every axis, and an option that is not given has its default."""

import pickle
import warnings
from fractions import Fraction

import numpy as np
import pytest

import schelling_gpu as sg
from schelling_gpu import UserError, plots
from schelling_gpu.declarations.keys import resolve
from schelling_gpu.declarations.options import MODEL_OPTIONS
from schelling_gpu.runner.request import make_request
from tests.helpers import cli, datasets, flags, plan_of, sweep

SMALL = {"tolerance": "1/2", "size": 10, "density": 0.8, "steps": 8, "replicas": 2, "seed": 1}
SLOPE = np.indices((10, 10))[1] / 9
PRICED = {"income": {"blue": 1, "green": 3}, "price": 2 * SLOPE / 3}


def warnings_of(**options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        make_request(None, None, SMALL | options)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("typed", "text", "parts"),
    [
        ("M", "move_rate", ("move_rate", "", None, False)),
        ("f_blue_at_3", "f_blue_at_3", ("tolerance", "blue", 3, False)),
        ("tolerance_Old Town", "f_old_town", ("tolerance", "old_town", None, False)),
        ("value_poor", "home_value_poor", ("home_value", "poor", None, False)),
        ("value_weight_at_10", "value_weight_at_10", ("value_weight", "", 10, False)),
        ("attitude_poor:rich", "attitude_poor_rich", ("attitude", "poor_rich", None, False)),
        ("mobility_at_2", "mobility_at_2", ("mobility", "", 2, True)),
        ("decay_at_5", "decay_at_5", ("decay_at_5", "", None, True)),
    ],
)
def test_a_name_is_resolved_and_a_users_parameter_wins(typed, text, parts):
    key = pickle.loads(pickle.dumps(resolve(typed, ["mobility", "decay_at_5"], may_change=True)))
    assert (key, (key.option, key.groups, key.step, key.is_parameter)) == (text, parts)


NUMERIC = [name for name, option in MODEL_OPTIONS.items() if option.is_recent and option.default is not None]


@pytest.mark.filterwarnings("ignore:.*plays no part")
@pytest.mark.parametrize("name", NUMERIC)
def test_an_option_that_is_not_given_has_its_default(name):
    default, other = MODEL_OPTIONS[name].default, 2 if name in ("reach", "value_weight", "repetition") else 0.5
    other = -0.01 if name == "growth" else other
    data = sg.load(sweep(**SMALL, income=1, points=[{}, {name: other}]))
    assert data[name].values.tolist() == [default, other] and name in sg.unstack(data).dims

    plain = sweep("b.h5", **SMALL, income=1)
    before = datasets(plain)["color"]
    with sg.load(plain) as data:
        assert name not in data.coords and sg.select(data, **{name: default})["point"] == 0
        with pytest.raises(UserError, match=f"no point has {name}"):
            sg.select(data, **{name: other})
    extended = datasets(sweep(plain, extend=True, **{name: [default, other]}))
    assert extended[name].tolist() == [default, other]
    np.testing.assert_array_equal(extended["color"][:1], before)


def test_a_group_without_its_own_value_holds_that_for_all():
    points = [{}, {"mobility_blue": 0.2, "income_blue": 3, "utility_blue": "step"}]
    data = sg.load(sweep(**SMALL, mobility=0.5, income=2, price=1, points=points))
    assert data["mobility_blue"].values.tolist() == [0.5, 0.2] and data["income_blue"].values.tolist() == [2, 3]
    assert data["utility_blue"].values.tolist() == ["ramp", "step"]
    assert sg.select(data, mobility_green=0.5).sizes["point"] == 2
    absent = sg.load(sweep("b.h5", **SMALL, points=[{}, PRICED | {"change": {2: {"decay": 1}}}]))
    assert np.isnan(absent["income_blue"][0]) and np.isnan(absent["decay_at_2"][0])


def test_a_groups_own_value_outlasts_a_change_for_all():
    options = SMALL | {"mobility": 0.5, "points": [{}, {"mobility_blue": 0.5}]}
    assert len(plan_of(**options).points) == 1
    points = plan_of(**options, change={3: {"mobility": 0}}).points
    assert [point.changes[0].point.by_group("mobility") for point in points] == [[0, 0], [0.5, 0]]


def test_a_label_changes_nothing():
    data = sg.load(sweep(**SMALL, reach="2, 4", change={3: {"metric_radius": 1}}))
    for name in ("metric_radius_at_3", "reach"):
        data[name].attrs["long_name"] = "my own words"
    np.testing.assert_allclose(sg.measure(data, quiet=True)["moran_color"][..., -1], data["moran_color"][..., -1])
    assert sg.unstack(data)["moves"].dims[0] == "reach"


@pytest.mark.parametrize(
    ("flag", "texts", "keys"),
    [
        ("value", ("a=m.csv", "b=m.csv"), ("home_value_a", "home_value_b")),
        ("f_group", ("a=0", "b=1"), ("f_a", "f_b")),
        ("tolerance", ("a=0", "b=1"), ("f_a", "f_b")),
        ("attitude", ("a:b=1/2", "b:a=1"), ("attitude_a_b", "attitude_b_a")),
        ("distribution", ("a:0=1,1=1", "b:1/4=1"), ("distribution_a", "distribution_b")),
        ("utility", ("a=step", "b=peaked"), ("utility_a", "utility_b")),
        ("mobility", ("a=0", "b=0.5"), ("mobility_a", "mobility_b")),
    ],
)
def test_changes_for_different_groups_at_one_step_all_hold(flag, texts, keys):
    np.savetxt("m.csv", SLOPE, delimiter=",")
    changes = [word for text in texts for word in ("--change", f"5:{flag}={text}")]
    cli("sweep", *flags(SMALL), "--groups", "a,b", *changes, "-o", "a.h5")
    assert {f"{key}_at_5" for key in keys} <= set(sg.load("a.h5").coords)
    model = sg.Model(groups="a,b", tolerance="1/2", size=10, density=0.8, seed=1).step(5).set(**{flag: list(texts)})
    np.testing.assert_array_equal(model.step(3).color, datasets("a.h5")["color"][0, 0, -1])


def half_at_most(friends, neighbors, threshold):
    return friends / neighbors / 2


OWN_VALUES = {"value": {"blue": SLOPE, "green": 1 - SLOPE}}
OWN_ATTITUDES = {"attitude": {"blue:green": "1/2", "green:blue": "1/4"}}


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        (PRICED | {"change": "5:income=0,9"}, "income_at_5 plays no part, since every group has its own."),
        (PRICED | {"income": ["blue=1,green=3", "2"]}, "income plays no part, since every group has its own."),
        (OWN_VALUES | {"change": "5:value=0"}, "home_value_at_5 plays no part, since every group has its own."),
        (OWN_ATTITUDES | {"change": "5:attitude=1"}, "attitude_at_5 plays no part, since every group has its own."),
        ({"f_blue": 0, "distribution_green": "0=1"}, "tolerance plays no part, since every group has its own."),
        ({"utility": ["step", "blue=ramp,green=count"]}, "utility plays no part, since every group has its own."),
        ({"utility": half_at_most, "m": 0.5}, "move_rate plays no part, since no utility reaches 1"),
        ({"utility": "peaked", "tolerance": 0.37, "m": 0.5}, "move_rate plays no part, since no utility reaches 1"),
        ({"choice": "any", "w": 5}, "candidates plays no part"),
        ({"change": {2: {"choice": "nearest"}, 4: {"decay": 1}}}, "decay_at_4 plays no part"),
        ({"points": [{"value_weight": 2}, {"value": SLOPE}]}, "value_weight plays no part"),
    ],
)
def test_what_plays_no_part_anywhere_gets_a_warning(options, warning):
    assert [message for message in warnings_of(**options) if message.startswith(warning)]


@pytest.mark.parametrize(
    "options",
    [
        {"value_weight": 2, "points": [{}, {"value": SLOPE}]},
        {"income": 1, "points": [{}, {"price": 1}]},
        {"income": 1, "change": {4: {"price": 1}}},
        {"mobility": 0.5, "change": {4: {"mobility": {"blue": 0, "green": 1}}}},
        {"utility": ["ramp", half_at_most], "m": 0.5},
        {"utility_blue": "step", "utility_green": "count"},
        {"model": "netlogo", "choice": "nearest"},
    ],
)
def test_what_plays_a_part_somewhere_gets_none(options):
    assert warnings_of(**options) == []


def test_a_designs_attitudes_are_rounded_in_every_phase():
    design = {"attitude_green_blue": [0.1, 0.3], "attitude_blue_green_at_5": [0.123, 0.5]}
    with pytest.warns(UserWarning, match="rounded to multiples of 1/24"):
        data = sg.load(sweep(**SMALL, design=design))
    assert data["attitude_blue_green_at_5"].values.tolist() == [3 / 24, 12 / 24]
    assert data["attitude_green_blue"].values.tolist() == [2 / 24, 7 / 24]


def test_a_map_that_was_edited_gets_a_label_of_its_own():
    np.savetxt("m.csv", SLOPE, delimiter=",")
    sweep(**SMALL, value="m.csv")
    np.savetxt("m.csv", 1 - SLOPE, delimiter=",")
    data = sg.load(sweep(extend=True, value="m.csv"))
    assert data["home_value"].values.tolist() == ["m.csv", "m.csv_2"]
    assert sg.select(data, value="m.csv_2")["point"] == 1 and "m.csv, m.csv_2" in cli("info", "a.h5")
    assert len(plots.time_series(data, "moran_color").get_legend().get_texts()) == 2


@pytest.mark.parametrize("name", ["income_blue", "mobility", "home_value", "utility_blue"])
def test_assigning_to_a_name_like_an_options_warns(name):
    model = sg.Model(tolerance=0, size=10)
    with pytest.warns(UserWarning, match=f"Call set\\({name}="):
        setattr(model, name, 1)
    assert getattr(model, name) == 1


def test_a_planned_change_that_was_refused_is_kept():
    options = {"tolerance": "1/2", "size": 10, "density": 0.8, "seed": 1, "choice": "logit"}
    model = sg.Model(**options, change={3: {"temperature": 1}}).step(2).set(choice="best").step(1)
    for _ in range(2):
        with pytest.raises(UserError, match="without the logit choice"):
            model.step()
    by_hand = sg.Model(**options).step(2).set(choice="best").step(1).set(choice="logit", temperature=1)
    np.testing.assert_array_equal(model.set(choice="logit").step(4).color, by_hand.step(4).color)


@pytest.mark.parametrize("name", ["mobility", "mobility_blue", "distribution_blue_", "utility_cap", "decay"])
def test_a_users_parameter_keeps_its_meaning(name):
    utility = eval(f"lambda friends, neighbors, F, {name}: min(1, friends / {name})")
    options = SMALL | {"utility": utility, "parameters": {name: "4, 9"}, "change": {3: {name: 12}}}
    data = sg.load(sweep(**options))
    assert sg.select(data, **{name: 9})["point"] == 1 and data[f"{name}_at_3"].values.tolist() == [12, 12]
    renamed = {
        "utility": lambda friends, _, F, cap: min(1, friends / cap),
        "parameters": "cap=4,9",
        "change": "3:cap=12",
    }
    np.testing.assert_array_equal(data["color"], datasets(sweep("b.h5", **SMALL | renamed))["color"])
    np.testing.assert_array_equal(data["color"], datasets(sweep("c.h5", "a.h5"))["color"])
    if name in ("mobility", "decay"):
        with pytest.raises(UserError, match="names both"):
            plan_of(**options, **{name: Fraction(1, 2)})


def test_help_shows_the_common_options_and_help_all_every_one():
    common, every = (cli("sweep", flag).count("\n  -") for flag in ("--help", "--help-all"))
    assert 20 <= common <= 28 and every > 70
    assert "--help-all shows" in cli("sweep", "--help") and "--mobility" in cli("sweep", "--help-all")
