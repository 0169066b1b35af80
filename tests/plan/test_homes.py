"""Attitudes, maps, incomes and distances as users give them, and with every command."""

import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import schelling_gpu as sg
from schelling_gpu import UserError, plots
from tests.helpers import assert_same_data, census_town, cli, datasets, plan_of, saved, scattered_town, sweep

SMALL = {"size": "6x8", "radius": 1, "groups": "poor,rich", "density": 0.75, "tolerance": "1/2", "m": 0.2}
RUN = {"steps": 8, "replicas": 2, "seed": 1}
SLOPE = np.tile(np.arange(8) / 10, (6, 1))
GAPS = np.where(SLOPE > 0.65, np.nan, SLOPE)
INCOMES = {"income": {"poor": 1, "rich": 3}}
# An option with what it needs beside it, the name of its axis and its second value.
OPTIONS = {
    "attitude_poor_rich": ({}, 0, "1/2"),
    "home_value": ({}, 0, "slope.csv"),
    "home_value_poor": ({}, 0, "gaps.csv"),
    "value_weight": ({"value": SLOPE}, 1, 3),
    "income_poor": ({"income": 3, "price": 3 * SLOPE}, 3, 1.5),
    "price": (INCOMES, 0, 1.5),
    "price_feedback": (INCOMES, 0, 0.5),
    "reach": ({}, "unlimited", 1),
    "decay": ({}, 0, 2),
}


@pytest.fixture(autouse=True)
def map_files(own_folder):
    np.savetxt("slope.csv", SLOPE, "%g", ",")
    pd.DataFrame(GAPS).to_csv("gaps.csv", header=False, index=False)


def last_colors(path):
    return datasets(path)["color"][:, :, -1]


@pytest.mark.filterwarnings("ignore:.*homes are open")
@pytest.mark.parametrize("name", OPTIONS)
def test_each_option_is_an_axis_a_column_and_a_change(name):
    beside, usual, other = OPTIONS[name]
    options = SMALL | beside
    swept = sweep(**options, **RUN, **{name: [usual, other]})
    plain = sweep("plain.h5", **options, **RUN)
    np.testing.assert_array_equal(last_colors(swept)[0], last_colors(plain)[0])
    assert (last_colors(swept)[0] != last_colors(swept)[1]).any()
    pd.DataFrame({name: [usual, other]}).to_csv("design.csv")
    np.testing.assert_array_equal(last_colors(sweep("b.h5", **options, **RUN, design="design.csv")), last_colors(swept))

    changed = sweep("c.h5", **options, **RUN, change={3: {name: [usual, other]}})
    np.testing.assert_array_equal(last_colors(changed)[0], last_colors(plain)[0])
    model = pickle.loads(pickle.dumps(sg.Model(**options, seed=1).step(3).set(**{name: other}))).step(5)
    np.testing.assert_array_equal(sg.select(sg.load(changed), **{f"{name}_at_3": other})["color"][0, -1], model.color)

    for file in Path().glob("*.csv"):  # the results hold their maps
        file.unlink()
    for path in (swept, changed, "b.h5"):
        assert_same_data(sweep("again.h5", path, overwrite=True), path)
        np.testing.assert_array_equal(sg.Model.from_sweep(path, 1).step(8).color, last_colors(path)[1, 0])
    assert sg.unstack(sg.load(swept))["moves"].dims[0] == name
    assert name in cli("info", swept) and name in cli("export", swept, "--where", f"{name}={other}")
    assert "Wrote" in cli("plot", swept, "-o", "a.svg")
    assert (
        sg.replay(sg.select(sg.load(swept), point=1))["color"][-1].values.tolist() == last_colors(swept)[1, 0].tolist()
    )
    sweep(swept, extend=True, steps=9)


def test_the_command_line_takes_them_all():
    flags = "--size 6x8 --radius 1 --groups poor,rich --density 0.75 --tolerance 1/2 -m 0.2 --steps 8 --seed 1"
    flags += " --attitude poor:rich=1/2 --value slope.csv --value poor=gaps.csv --value-weight 2 --income poor=1"
    flags += " --income rich=3 --price slope.csv --price-feedback 0.25 --reach 3 --decay 1 --variation rich=0.1"
    flags += " --change 4:income=poor=2 --change 4:attitude=rich:poor=1 --change 5:value=gaps.csv"
    cli("sweep", *flags.split(), "--replicas", 1, "-o", "a.h5")
    homes = {"value": SLOPE, "home_value_poor": GAPS, "value_weight": 2, "price": SLOPE, "price_feedback": 0.25}
    model = sg.Model(
        **SMALL, **homes, **INCOMES, attitude={"poor:rich": 0.5}, reach=3, decay=1, variation_rich=0.1, seed=1
    )
    model.step(4).set(income={"poor": 2}, attitude={("rich", "poor"): 1}).step().set(value=GAPS).step(3)
    np.testing.assert_array_equal(last_colors("a.h5")[0, 0], model.color)
    cli("view", *flags.split(), "-o", "grid.csv")
    np.testing.assert_array_equal(np.loadtxt("grid.csv", delimiter=","), model.color)


def test_a_map_is_the_same_in_every_form():
    header = "ncols 8\nnrows 6\nxllcorner 0\nyllcorner 0\ncellsize 1\nNODATA_value -9999"
    np.savetxt("gaps.asc", np.nan_to_num(GAPS, nan=-9999), "%g", header=header, comments="")
    np.save("gaps.npy", GAPS.astype(np.float32))
    saved("european.csv", Path("gaps.csv").read_text().replace(",", ";").replace(".", ","))
    forms = ["gaps.csv", "gaps.asc", Path("gaps.npy"), "european.csv", np.ma.masked_invalid(GAPS), pd.DataFrame(GAPS)]
    keys = {plan_of(**SMALL, value=form).points[0].key(1) for form in (*forms, GAPS, GAPS.ravel(), GAPS.tolist())}
    assert len(keys) == 1 and plan_of(**SMALL, value=SLOPE).points[0].key(1) not in keys


def test_a_comma_in_a_map_is_a_decimal_one_only_if_it_can_mark_no_thousands():
    def prices_with(first_row):
        Path("prices.csv").write_text(f"{first_row}\n1;2;3\n4;5;6\n")
        (point,) = plan_of(tolerance=0, size=3, edges="bounded", price="prices.csv", income=2000).points
        return point.housing.price.numbers[0].tolist()

    assert prices_with("1,250;900;0,5") == [1.25, 900, 0.5]
    with pytest.raises(UserError, match=r"line 1, cell 1: 1,250 may be 1250 or 1\.250"):
        prices_with("1,250;900;1,100")


def test_a_kept_column_is_a_map_and_a_reach_is_on_the_ground():
    city = census_town(keep=["ward", "rich"], neighbors=8, vacancy=0.2)
    options = {"city": city, "tolerance": 0.3, "m": 1, "income": {"poor": 9, "rich": 20, "new": 20}, "track": True}
    data = sg.load(sweep(**options, price="rich", reach="500m,0.8km", steps=1, replicas=1, seed=1))
    assert data["reach"].values.tolist() == [500, 800] and data["price"].values.tolist() == ["rich"] * 2
    for reach in (500, 800):
        last = sg.select(data, reach=f"{reach / 1000}km").isel(replica=0, snapshot_step=-1)
        origin, color = last["origin"].values.astype(int), last["color"].values
        has_moved = (color > 0) & (origin != np.arange(len(city)))
        gone = np.hypot(*(city.places - city.places[origin])[has_moved].T) * city.meters_per_unit
        assert 0.95 * reach < gone.max() <= reach
        assert city.people[city.area[has_moved & (color == 1)], 1].max() == 9
    assert_same_data(sweep("again.h5", "a.h5"), "a.h5")
    assert len(plots.patterns(last, ["price", "closed"])) == 4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"value": SLOPE.T}, "the map has 8x6 numbers, and there are 6x8 cells"),
        ({"price": np.linspace(0, 1, 5)} | INCOMES, "To sweep numbers, give a list"),
        ({"price": SLOPE.ravel().tolist() * 3} | INCOMES, "may be one map or a sweep"),
        ({"value": 10 * SLOPE}, "run from 0 to 7, and must lie from 0 to 1"),
        ({"value": 2}, "2 is out of range"),
        ({"value": "slop.csv"}, "there is no file .slop.csv"),
        ({"value": {"por": SLOPE}}, "unknown group of home_value_por"),
        ({"price": GAPS} | INCOMES, "6 homes have no price, such as row 0, column 7"),
        ({"price": {"poor": 1}} | INCOMES, "the same for all groups"),
        ({"price": 1, "income": {"poor": 1}}, "rich has no income"),
        ({"price_feedback": 0.5}, "poor has no income"),
        ({"attitude": {"poor:poor": 0.5}}, "attitude to itself"),
        ({"attitude": {"poor": 0.5}}, "no pair of groups"),
        ({"attitude": {"poor:rich": 0.333}}, "With 8 neighbors it is at most 300"),
        ({"reach": "3km"}, "on a grid the reach is in cells"),
        ({"reach": "2 leagues"}, "the unit leagues is not known"),
        ({"decay": 7, "size": 2000}, "leaves the farthest homes no weight"),
        ({"decay": 1, "relocation": "swap"}, "a swap goes to none"),
        ({"change": {2: {"decay": 9}}}, "9 is out of range"),
    ],
)
def test_what_cannot_be_meant_is_refused(options, words):
    with pytest.raises(UserError, match=words):
        plan_of(**SMALL | options)


def test_an_infinite_reach_is_unlimited():
    for options in ({"reach": [2, np.inf]}, {"reach": "2,Inf"}, {"design": {"reach": [2, np.inf]}}):
        assert [point.limited_reach for point in plan_of(**SMALL | options).points] == [2, None]


def test_a_distance_needs_places_and_a_unit():
    with pytest.raises(UserError, match="homes have no places"):
        plan_of(city=sg.City.from_network(1 - np.eye(5)), tolerance=0, decay=1)
    with pytest.raises(UserError, match="the reach 3 has no unit"):
        plan_of(city=census_town(), tolerance=0, reach=3)
    with pytest.warns(UserWarning, match="taken to be in meters"):
        plan_of(city=scattered_town(20, 3), tolerance=0, reach=1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"value": 0.5}, "value plays no part, since no home has another value"),
        ({"value_weight": 2}, "value_weight plays no part"),
        ({"value": SLOPE, "choice": "any"}, "heeds only what is closed"),
        ({"value": SLOPE, "value_weight": 0}, "its weight is 0"),
        (INCOMES, "income plays no part"),
        ({"decay": 1, "choice": "nearest"}, "decay plays no part"),
        ({"reach": 4}, "reach plays no part"),
        ({"price": 5 * SLOPE, "income": {"poor": 0.5, "rich": 9}}, "poor has 18 agents, and only 12 homes are open"),
        ({"design": {"attitude_poor_rich": [0.123456, 0.5]}}, "rounded to multiples of 1/24"),
    ],
)
def test_what_has_no_effect_gets_a_warning(options, words):
    with pytest.warns(UserWarning, match=words):
        sweep(**SMALL | options, **RUN)
    assert sg.load("a.h5")["finished"].all()


@pytest.mark.parametrize(("neighbors", "attitude"), [(120, "5/12"), (400, "3/4")])
def test_the_stated_limit_of_attitudes(neighbors, attitude):
    city = scattered_town(450, neighbors)
    model = sg.Model(city=city, tolerance=0.7, attitude={"blue:green": attitude}, m=0, seed=1)
    near = model.color[city.seen.homes].reshape(450, -1)
    share = (near == 1).sum(axis=1) / (near > 0).sum(axis=1)
    weighted = share + float(Fraction(attitude)) * (1 - share)
    expected = ((model.color == 1) & (weighted < 0.7 - 1e-12)) | ((model.color == 2) & (1 - share < 0.7))
    assert model.measure()["dissatisfied"] == expected.sum()


def test_a_users_parameter_keeps_its_name():
    def fading(friends, neighbors, F, decay, price=1):
        return min(1, friends / (1 + decay))

    options = SMALL | RUN | {"utility": fading}
    swept = sweep(**options, parameters={"decay": [1, 20]}, change={3: {"decay": 30}})
    assert sg.load(swept, decay=20)["decay"].attrs["long_name"] == "a parameter of the utility"
    designed = sweep("b.h5", **options, design={"decay": [1, 20]}, change={3: {"decay": 30}})
    model = sg.Model(**SMALL, utility=fading, parameters={"decay": 20}, seed=1).step(3).set(decay=30).step(5)
    for path in (swept, designed, sweep("again.h5", swept)):
        np.testing.assert_array_equal(last_colors(path)[1, 0], model.color)
    sweep("c.h5", **options, parameters={"decay": 1}, reach=2)
    with pytest.raises(UserError, match="decay names both"):
        plan_of(**options, parameters={"decay": 1}, decay=2)


def test_a_table_of_utilities_needs_the_fractions_of_friends():
    cases = [(halves / 2, neighbors) for neighbors in range(1, 9) for halves in range(2 * neighbors + 1)]
    table = pd.DataFrame(cases, columns=["friends", "neighbors"]).eval("utility = friends / 8")
    table.to_csv("halves.csv"), table[table["friends"] % 1 == 0].to_csv("whole.csv")
    options = SMALL | RUN | {"attitude": {"poor:rich": 0.5}}
    of_a_function = sweep(**options, utility=lambda friends, *_: friends / 8)
    np.testing.assert_array_equal(
        last_colors(sweep("b.h5", **options, utility="halves.csv")), last_colors(of_a_function)
    )
    assert_same_data(sweep("again.h5", of_a_function), of_a_function)
    with pytest.raises(UserError, match="lacks 1/2 friends of 1 neighbors"):
        plan_of(**options, utility="whole.csv")


@pytest.mark.filterwarnings("ignore")
def test_they_can_be_calibrated():
    vary = {"attitude_poor_rich": (0, 1), "price_feedback": (0, 1), "income_poor": (1, 3), "price": (0, 2)}
    vary |= {"reach": "200m..2km", "decay": (0, 3), "value_weight": (0, 2)}
    city = census_town(4, neighbors=8)
    options = {"income": 3, "value": np.linspace(0, 1, len(city)), "tolerance": 0.4, "steps": 3, "runs": 100}
    found = sg.calibrate(city=city, vary=vary, **options, seed=1, quiet=True, output="runs.h5")
    runs = sg.load("runs.h5").sel(point=found["point"].values)
    for name in vary:
        np.testing.assert_allclose(found[name], runs[name], atol=1 / 48 if "attitude" in name else 1e-9)
    assert 200 <= found["reach"].min() < found["reach"].max() <= 2000


def test_patterns_show_the_homes_of_their_moment():
    homes = {"value": SLOPE, "price": SLOPE, "price_feedback": 0.5, "change": {4: {"value": {"rich": GAPS}}}}
    data = sg.load(sweep(**SMALL | INCOMES | homes, **RUN, edges="bounded"))
    (before,) = plots.patterns(data, ["value"], step=4)
    np.testing.assert_array_equal(before.images[0].get_array(), SLOPE)
    panels = plots.patterns(data, ["value", "price", "closed_rich"])
    assert [panel.get_title() for panel in panels] == ["Value to poor", "Value to rich", "Price", "Closed to rich"]
    np.testing.assert_array_equal(panels[3].images[0].get_array(), 2 * np.isnan(GAPS))
    near = data["color"].values[0, 0, -1, :2, :2].ravel()[1:]
    assert panels[2].images[0].get_array()[0, 0] == pytest.approx(np.mean(2 * near[near > 0] - 1) / 2)
    with pytest.raises(UserError, match="the kind price has nothing to show"):
        plots.pattern(sg.Model(tolerance=0), "price")
