"""A later census, and the measures of pairs and of the user's own."""

import io

import numpy as np
import pandas as pd
import pytest

import schelling_gpu as sg
from schelling_gpu import UserError, plots
from tests.helpers import census_town, cli, sweep

GROUPS = ["a", "b", "c"]
RANDOM = np.random.default_rng(1)
EARLIER, LATER = (pd.DataFrame(RANDOM.integers(1, 90, (12, 3)), columns=GROUPS) for _ in range(2))


def city_of(counts, groups=GROUPS, **options):
    table = counts.assign(code=[f"E{row}" for row in counts.index])
    return sg.City.from_areas(
        table, groups, **{"id": "code", "neighbors": "area", "vacancy": 0.3} | options, quiet=True
    )


def misplaced(people, observed):
    return abs(people / people.sum() - observed / observed.sum()).sum() / 2


@pytest.fixture
def target():
    """Its areas and groups are in another order."""
    return city_of(LATER[::-1], ["c", "a", "b"]).save("later.h5")


@pytest.mark.filterwarnings("ignore:.*round")
def test_a_score_equals_plain_numpy(target):
    city, census, later = city_of(EARLIER, people=2), EARLIER.values, LATER.values
    rule = {"initial": "observed", "tolerance": "0,0.5", "turnover": 0.1, "growth_b": 0.05, "steps": 5, "seed": 1}
    data = sg.load(sweep(city=city, **rule, replicas=64))
    found = sg.score(data, target)
    for point, colors in enumerate(data["color"].values):
        agents = np.array([[[np.bincount(city.area, own == g) for g in (1, 2, 3)] for own in run] for run in colors])
        change = (agents[:, -1] - agents[:, 0]).mean(axis=0).T * census.sum() / agents[0, 0].sum()
        forecast, fitted = np.maximum(census + change, 0), census.astype(float)
        for _ in range(500):
            fitted *= forecast.sum(axis=0) / fitted.sum(axis=0)
            fitted *= (census.sum(axis=1) / fitted.sum(axis=1))[:, None]
        expected = [misplaced(people, later) for people in (forecast, census, fitted)]
        np.testing.assert_allclose([found[name][point] for name in ("misplaced", "unchanged", "rescaled")], expected)
    assert "The nearest is" in found.summary and found.summary in cli("score", "a.h5", "--target", target)
    with pytest.warns(UserWarning, match="only 16 replicas"):
        sg.score(data.isel(replica=slice(16)), sg.City.load(target))
    assert np.isclose(sg.measure(city, target=target)["misplaced"], misplaced(census, later))


@pytest.mark.filterwarnings("ignore")
def test_fit_and_calibrate_compare_with_the_target(target):
    city, expected = city_of(EARLIER), float(sg.measure(target)["theil"])
    data = sg.load(sweep(city=city, tolerance="0,0.5", steps=3, replicas=2, seed=1))
    found = sg.fit(data, "theil,misplaced", target=target)
    np.testing.assert_allclose(found["census"], [expected, 0], atol=1e-12)
    agents = np.transpose([np.bincount(city.area, data["color"][0, 0, -1] == group) for group in (1, 2, 3)])
    rows = pd.read_csv(io.StringIO(cli("export", "a.h5", "--index", "misplaced", "--target", target)))
    assert np.isclose(rows["misplaced"][0], misplaced(agents, LATER.values))
    assert np.isclose(found["mean"].sel(point=0, index="misplaced"), rows["misplaced"][:2].mean())
    assert f"{expected:.3f}" in cli("fit", "a.h5", "--target", target)
    city.save("city.h5")
    words = "--city city.h5 --vary tolerance=0..0.5 --match theil --steps 2 --runs 100 --seed 1 -o found.h5"
    cli("calibrate", *words.split(), "--target", target)
    assert np.isclose(sg.calibrate(output="found.h5")["observed"], expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: city_of(LATER[1:]), "the target lacks 1 of the city's areas: E0"),
        (lambda: city_of(LATER, ["a", "b"]), "the target has the groups a, b, and the city has a, b, c"),
        (lambda: city_of(LATER, id=None), "the target has none"),
        (lambda: "a.h5", "is no city with a census"),
        (lambda: "none.h5", "does not exist"),
    ],
)
def test_a_target_that_does_not_match(make, message):
    data = sg.load(sweep(city=city_of(EARLIER), tolerance=0, steps=1, replicas=1))
    for function in (sg.score, sg.fit):
        with pytest.raises(UserError, match=message):
            function(data, target=make())


def test_the_measures_of_pairs_are_pysals():
    from segregation.singlegroup import Dissim, Interaction

    city = city_of(EARLIER)
    found = sg.measure(city, indices="pair_dissimilarity,exposure")
    assert found["exposure"].dims == ("group", "other_group") and "exposure" not in sg.measure(city)
    for one, other in (("a", "b"), ("c", "a")):
        table = EARLIER.assign(both=EARLIER[one] + EARLIER[other], total=EARLIER.sum(axis=1))
        own = found.sel(group=one, other_group=other)
        assert np.isclose(own["pair_dissimilarity"], Dissim(table, one, "both").statistic)
        to_all_others = found["exposure"].sel(group=one).drop_sel(other_group=one).sum()
        assert np.isclose(to_all_others, Interaction(table, one, "total").statistic)
        assert np.isclose(own["exposure"], (table[one] / table[one].sum() * table[other] / table["total"]).sum())

    data = sg.load(sweep(city=city, initial="observed", tolerance="0,0.5", steps=2, replicas=2))
    of_runs = sg.measure(data, indices="exposure", quiet=True)
    np.testing.assert_allclose(of_runs["exposure"][1, 1, 0], found["exposure"])
    rows = pd.read_csv(io.StringIO(cli("export", "a.h5", "--index", "exposure_c_a,pair_dissimilarity", "--step", 0)))
    np.testing.assert_allclose(rows["exposure_c_a"], found["exposure"][2, 0])
    assert plots.curves(of_runs, "exposure_c_a").get_ylabel().startswith("Exposure of c to a")


def test_a_function_may_give_an_array():
    def by_distance(color):
        return [(color == np.roll(color, distance, 0)).mean() for distance in range(3)]

    data = sg.load(sweep(size=8, tolerance="0,0.5", steps=4, replicas=2, snapshot_every=2, seed=1))
    found = sg.measure(data, functions={"alike": by_distance, "exposure": np.mean}, quiet=True)
    assert found["alike"].dims == ("point", "replica", "snapshot_step", "alike_dim_0") and found["exposure"].ndim == 3
    color = data["color"][1, 1, 2].values
    assert found["alike"][1, 1, 2].values.tolist() == by_distance(color)
    assert sg.measure(color, functions=by_distance)["by_distance"].tolist() == by_distance(color)
    assert len(plots.curves(found, "alike").lines) == 3
    with pytest.raises(UserError, match="one shape throughout"):
        sg.measure(data, functions={"odd": lambda color: np.flatnonzero(color[0] == 1)}, quiet=True)


def test_a_map_can_show_the_difference_from_a_target():
    town = census_town()
    data = sg.load(sweep(city=town, initial="observed", tolerance=0, steps=0, replicas=1))
    table = sg.areas(town).rename(columns={"poor_observed": "rich", "rich_observed": "poor", "new_observed": "new"})
    later = sg.City.from_areas(table, ["poor", "rich", "new"], id="code", quiet=True)
    gaps = plots.differences(data, target=later)[0].collections[0].get_array()
    np.testing.assert_allclose(gaps, (town.people[:, 0] - town.people[:, 1]) / town.people.sum(axis=1))
