"""Models, a utility's parameters and designs as axes."""

import csv
import io
import shutil

import matplotlib
import numpy as np
import pandas as pd
import pytest

import schelling_gpu as sg
from schelling_gpu import UserError, plots
from tests.helpers import ROOT, assert_same_data, cli, datasets, small_sweep, sweep

matplotlib.use("agg")
SHORT = {"steps": 5, "replicas": 2, "seed": 1}


def exported(*words):
    return list(csv.DictReader(io.StringIO(cli("export", *words))))


def test_the_axes_are_those_that_the_user_varied():
    data = sg.load(sweep(model="netlogo, agents-jl", tolerance="0.4, 0.5, 0.6", density="0.7, 0.9", **SHORT))
    cube = sg.unstack(data)
    assert cube["moves"].dims == ("model", "tolerance", "density", "replica", "step") and cube["moves"].notnull().all()
    assert sg.select(cube, model="Agents_jl", tolerance=0.5, density=0.7)["color"].shape == (2, 2, 40, 40)
    assert {row["model"] for row in exported("a.h5", "--where", "model=agents-jl")} == {"agents-jl"}
    figure = plots.curves(cube, "like_share", hue="tolerance", col="model").figure
    assert [ax.get_title() for ax in figure.axes] == ["model = netlogo", "model = agents-jl"]
    assert [text.get_text() for text in figure.legends[0].texts] == ["$F$ = 0.4", "$F$ = 0.5", "$F$ = 0.6"]


@pytest.mark.parametrize(
    ("typed", "labels"),
    [
        ("0.25, 0.5", "0.25 0.5"),
        ("6/24, 12/24", "6/24 12/24"),
        ("1/4, 1/2", "1/4 1/2"),
        ("1/8:4/8:3/8", "1/8 4/8"),
        ("1/4:1/2:6/24", "6/24 12/24"),
        ("25%, 50%", "25% 50%"),
        ([7 / 24, 0.5], "7/24 12/24"),
        ([0.4, 0.5], "0.4 0.5"),
    ],
)
def test_labels_are_as_typed(typed, labels):
    sweep("b.h5", sweep(tolerance=typed, size=8, **SHORT))
    table = cli("sweep", "-o", "b.h5").split("point")[1].splitlines()[1:3]
    assert [line.split()[1] for line in table] == labels.split()
    title = plots.pattern(sg.load("b.h5", point=1)).get_title()
    assert f"$F$ = {labels.split()[1]}," in title


def test_a_model_takes_effect_on_a_result_file():
    given = {"tolerance": "0.4, 0.5", "size": 12, **SHORT}
    sweep(model="mesa", **given)
    assert_same_data(sweep("b.h5", "a.h5", model="netlogo"), sweep("c.h5", model="netlogo", **given))
    assert_same_data(sweep(extend=True, model="netlogo"), sweep("d.h5", model="mesa, netlogo", **given))


def test_a_model_is_refused_on_a_file_that_cannot_tell_its_defaults():
    shutil.copy(ROOT / "tests" / "fixtures" / "format-2-two-lambdas.h5", "a.h5")
    for arguments, options in ((["b.h5", "a.h5"], {}), (["a.h5"], {"extend": True})):
        with pytest.raises(UserError, match="would have no effect"):
            sweep(*arguments, model="netlogo", **options)


@pytest.mark.parametrize("change", [{"steps": 20}, {"steps": 500}, {"record_every": 7, "snapshot_every": 50}])
def test_flags_override_the_steps_that_an_extension_listed(change):
    small_sweep(steps=50), sweep(extend=True, steps=100)
    assert_same_data(sweep("b.h5", "a.h5", **change), small_sweep("c.h5", **{"steps": 100} | change))


def capped(friends, neighbors, threshold, cap, power=1):
    return (min(friends, cap) / cap) ** power


CITY = {"tolerance": 1, "size": 10, "density": 0.8, **SHORT}


def test_a_parameter_gives_the_grids_of_its_value_written_in():
    data = sg.load(sweep(utility=capped, parameters={"cap": [4, 9], "power": "1/2, 2"}, **CITY))
    written_in = datasets(sweep("b.h5", utility=lambda friends, neighbors, _: (min(friends, 9) / 9) ** 2, **CITY))
    point = sg.select(sg.unstack(data), cap=9, power=2)
    np.testing.assert_array_equal(point["color"], written_in["color"][0])
    assert not point["color"].equals(sg.select(data, cap=4, power=2)["color"])
    assert (sg.replay(point)["color"][-1] == point["color"][0, -1]).all()
    assert [row["cap"] for row in exported("a.h5", "--summary", "--where", "power=1/2")] == ["4.0", "9.0"]
    assert_same_data(sweep("again.h5", "a.h5"), "a.h5")
    model = sg.Model(utility=capped, parameters={"cap": 4, "power": 2}, tolerance=1, size=10, density=0.8, seed=1)
    assert (model.set(cap=9).step(5).color == point["color"][0, -1]).all()


def test_a_parameter_extends_with_its_function_and_not_without():
    sweep(utility=capped, parameters={"cap": [4, 9]}, **CITY)
    with pytest.raises(UserError, match=r"lacks cap=6.*function again"):
        sweep(extend=True, parameters={"cap": 6})
    sweep(extend=True, utility=capped, parameters={"cap": 6})
    assert_same_data("a.h5", sweep("b.h5", utility=capped, parameters={"cap": [4, 9, 6]}, **CITY))


def test_further_columns_of_a_table_are_parameters():
    cases = [(cap, f, n) for cap in (4, 9) for n in range(1, 25) for f in range(n + 1)]
    rows = [
        {"friends": f, "neighbors": n, "Cap": cap, "share": f / n, "utility": capped(f, n, 1, cap)}
        for cap, f, n in cases
    ]
    pd.DataFrame(rows).assign(note="mine").to_csv("capped.csv")
    assert_same_data(
        sweep(utility="capped.csv", **CITY), sweep("b.h5", utility=capped, parameters={"cap": [4, 9]}, **CITY)
    )
    cli("sweep", "a.h5", "--parameters", "cap=9", "-o", "c.h5")
    assert sg.load("c.h5")["cap"].values.tolist() == [9]


def test_a_dict_names_utilities():
    data = sg.load(sweep(utility={"Mine, capped": capped, "=paper": "ramp"}, parameters={"cap": 4}, **CITY))
    paper = datasets(sweep("b.h5", **CITY))["color"][0]
    np.testing.assert_array_equal(sg.select(data, utility="=paper")["color"], paper)
    assert sg.select(sg.load(sweep("c.h5", "a.h5")), utility="Mine, capped")["point"] == 0
    assert [row["utility"] for row in exported("a.h5", "--summary")] == ["Mine, capped", "'=paper"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"utility": capped, "parameters": {"density": 1}}, "name of an option"),
        ({"utility": capped, "parameters": {"cap": 4, "kap": 1}}, "takes no parameter kap. It takes cap, power"),
        ({"utility": capped}, "missing 1 required.*`parameters`"),
        ({"parameters": {"cap": 4}}, "no utility here takes"),
        ({"design": {"tolerence": [0.3]}}, "Did you mean tolerance"),
        ({"design": {"m": [0.3, 2]}}, "row 2, column move_rate: 2 is out of range"),
        ({"design": {"m": [0.3, np.nan]}}, "row 2, column move_rate: the cell is empty"),
        ({"design": {"steps": [3]}}, "holds for the whole sweep"),
        ({"design": {"density": [0.3]}}, "density is given both"),
        ({"design": {"m": [0.3]}, "w": "1, 2"}, "point i is row i"),
        ({"design": np.ones((3, 2))}, "columns have no names"),
    ],
)
def test_what_has_no_meaning_is_refused(options, message):
    with pytest.raises(UserError, match=message):
        sweep(**CITY | options)
