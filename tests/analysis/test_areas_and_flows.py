import io

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import schelling_gpu as sg
from schelling_gpu import UserError, plots
from tests.cities.test_areas import areas as awkward_areas
from tests.helpers import census_town, cli, scattered_town, sweep

MERGE = {"old": ["poor", "rich"]}
RUN = {"steps": 12, "replicas": 3, "seed": 1, "snapshot_every": 3}


def plain_spatial_theil(counts, distances, scale):
    local = [stats.entropy(counts[row <= scale].sum(axis=0)) for row in distances]
    return 1 - np.average(np.nan_to_num(local), weights=counts.sum(axis=1)) / stats.entropy(counts.sum(axis=0))


def counts_in(color, area, groups):
    return np.array(
        [[np.sum((color == group + 1) & (area == one)) for group in range(groups)] for one in np.unique(area)]
    )


def town_distances():
    centers = 400 * np.indices((6, 5)).reshape(2, -1).T
    return np.linalg.norm(centers[:, None] - centers, axis=2)


def test_a_census_by_plain_numpy_and_pysal():
    from segregation.multigroup import MultiInfoTheory

    town = census_town(people=4)
    found, people = sg.measure(town, scales="0, 500m, 1km", bounds=(0.5, 0.7)), town.people
    assert found["scale"].values.tolist() == [0, 500, 1000] and found["spatial_theil"][0] == pytest.approx(
        found["theil"]
    )
    expected = [plain_spatial_theil(people, town_distances(), scale) for scale in (0, 500, 1000)]
    np.testing.assert_allclose(found["spatial_theil"], expected)
    largest, weights = people.max(axis=1) / people.sum(axis=1), people.sum(axis=1)
    assert found["mixed_share"] == pytest.approx(np.average(largest < 0.5, weights=weights))
    assert 0 < found["segregated_share"] == pytest.approx(np.average(largest >= 0.7, weights=weights))
    merged = pd.DataFrame({"old": people[:, :2].sum(axis=1), "new": people[:, 2]})
    assert sg.measure(town, merge=MERGE)["theil"] == pytest.approx(MultiInfoTheory(merged, ["old", "new"]).statistic)
    assert "scale" not in sg.measure(town).dims


@pytest.mark.parametrize("edges", ["torus", "bounded"])
def test_on_a_grid_scales_are_cells_across_the_seam(edges):
    color = sg.Model(tolerance=0.5, size="12x15", groups=3, seed=1).step(20).color
    rows, columns = np.indices(color.shape) // 3
    gaps = abs((centers := 3 * np.indices((4, 5)).reshape(2, -1).T)[:, None] - centers)
    gaps = np.minimum(gaps, (12, 15) - gaps) if edges == "torus" else gaps
    found = sg.measure(color, groups=3, tract=3, scales=[3, 5], edges=edges)
    for scale in (3, 5):
        expected = plain_spatial_theil(counts_in(color, 5 * rows + columns, 3), np.linalg.norm(gaps, axis=2), scale)
        assert found[f"spatial_theil_{scale}"] == pytest.approx(expected)


def test_shares_on_their_bounds_and_misplaced_by_hand():
    observed, other = np.array([[1, 1, 1, 2, 2] * 2] * 5), np.array([[1, 1, 1, 1, 2, 1, 1, 2, 2, 2]] * 5)
    assert sg.measure(observed, edges="bounded")["mixed_share"] == 0  # 60% reaches the bound
    found = sg.Model(city=observed, initial=other, tolerance=0, edges="bounded").measure(bounds="0.7, 0.8")
    assert (found["mixed_share"], found["segregated_share"], found["misplaced"]) == (0.5, 0.5, pytest.approx(0.2))


def test_centroids_and_outlines_with_holes_islands_and_none():
    table = awkward_areas()
    city = sg.City.from_areas(table, ["old", "new"], quiet=True)
    shapes = sg.areas(city).geometry
    assert shapes.isna().tolist() == table.geometry.isna().tolist()
    np.testing.assert_allclose(shapes.area, table.make_valid().area, atol=3)  # outlines are kept a little simpler
    np.testing.assert_allclose(city.centroids(1), np.c_[shapes.centroid.x, shapes.centroid.y])


def test_the_new_measures_work_wherever_theil_does():
    town = census_town()
    data = sg.load(sweep(city=town, tolerance="0, 0.4", m="0.01, 0.1", **RUN))
    measured = sg.measure(data, scales="500m", merge=MERGE, quiet=True).isel(point=3, replica=1, snapshot_step=-1)
    counts = counts_in(data["color"][3, 1, -1].values, town.area, 3) @ [[1, 0], [1, 0], [0, 1]]
    expected, census = plain_spatial_theil(counts, town_distances(), 500), town.people @ [[1, 0], [1, 0], [0, 1]]
    assert measured["spatial_theil"].item() == pytest.approx(expected) and list(measured["group"]) == ["old", "new"]
    assert measured["misplaced"] == pytest.approx(abs(counts / counts.sum() - census / census.sum()).sum() / 2)
    live = sg.Model.from_sweep("a.h5", 3, 1).step(12).measure(scales="0.5km", merge=MERGE)
    assert live["spatial_theil_500"] == pytest.approx(expected) and "group_isolation_old" in live

    words = "--scales", "500m", "--merge", "old=poor+rich"
    rows = pd.read_csv(
        io.StringIO(cli("export", "a.h5", "--index", "spatial_theil,mixed_share,group_isolation", *words))
    )
    assert rows["spatial_theil_500"][10] == pytest.approx(expected) and "group_isolation_old" in rows
    assert f"spatial_theil_500 {expected:.6f}" in cli("measure", "a.h5", "--point", 3, "--replica", 1, *words)
    cli("plot", "a.h5", "--index", "spatial_theil,misplaced", *words)
    assert sg.drifting(data, "spatial_theil_500m", merge=MERGE)["spatial_theil_500_verdict"].size == 4
    bar = plots.heat_map(data, "spatial_theil_1km").images[0].colorbar
    assert bar.ax.lines[0].get_ydata()[0] == pytest.approx(plain_spatial_theil(town.people, town_distances(), 1000))


def test_a_users_function_keeps_a_new_measures_name():
    grid = [[1, 2, 1]] * 3
    assert sg.measure(grid, edges="bounded", functions={"mixed_share": lambda color: 7})["mixed_share"] == 7
    with pytest.raises(UserError, match="names both"):
        sg.measure(grid, edges="bounded", indices="mixed_share", functions={"mixed_share": lambda color: 7})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scales": "2"}, "2 has no unit"),
        ({"scales": "-1km"}, "negative"),
        ({"indices": "spatial_theil"}, "needs a scale"),
        ({"bounds": (0.8, 0.6)}, "two rising shares"),
        ({"merge": {"old": ["poor", "rihc"]}}, "Did you mean rich"),
        ({"merge": {"new": ["poor", "rich"]}}, "a group of its own"),
        ({"merge": "all=poor+rich+new"}, "only one group"),
        ({"merge": ["a=poor+rich", "b=rich"]}, "listed twice"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(UserError, match=message):
        sg.measure(census_town(), **options)


def test_what_a_space_lacks_is_named():
    table = {"a": [9, 1], "b": [1, 9]}
    with pytest.raises(UserError, match="need the areas' outlines"):
        sg.measure(sg.City.from_areas(table, ["a", "b"], neighbors="area"), scales="1km")
    with pytest.raises(UserError, match="on a grid a scale is in cells"):
        sg.Model(tolerance=0).measure(scales="1km")
    with pytest.raises(UserError, match="no observed population"):
        sg.measure(sg.Model(tolerance=0), indices="misplaced")
    with pytest.raises(UserError, match="network without areas"):
        sg.areas(sg.Model(city=scattered_town(30, 3), tolerance=0))


def test_fit_labels_both_values_and_warns_of_the_wrong_pattern():
    town = census_town(people=2)
    sweep(city=town, tolerance="0, 0.2", **RUN)
    with pytest.warns(UserWarning) as caught:
        found = sg.fit(sg.load("a.h5"), "mixed_share", within=0.05, bounds=(1, 1), scales="500m")
    assert found["fits"].any() and not found["pattern_fits"].any()
    assert any("The pattern is wrong" in str(one.message) and "too small" in str(one.message) for one in caught)
    found = sg.fit(sg.load("a.h5"), ["theil", "spatial_theil"], scales="500m")
    rounded = counts_in(town.color, town.area, 3)
    for name, counts in (("census", town.people), ("observed", rounded)):
        np.testing.assert_allclose(
            found[name], [plain_spatial_theil(counts, town_distances(), one) for one in (0, 500)]
        )
    printed = cli("fit", "a.h5")
    assert f"{float(found['census'][0]):.3f}" in next(line for line in printed.splitlines() if "census  " in line)


def test_fit_judges_drift_by_what_it_compares():
    """The town mixes ever further, and no area is ever mixed by these bounds."""
    sweep(city=census_town(), initial="observed", tolerance=0, m=0.01, steps=60, snapshot_every=5, replicas=8, seed=1)
    data = sg.load("a.h5")
    assert (
        sg.fit(data, "misplaced")["verdict"].item()
        == sg.drifting(data, "misplaced")["misplaced_verdict"].item()
        == "drifting"
    )
    assert sg.fit(data, "mixed_share", bounds=(0, 1))["verdict"].item() == "settled"


def test_areas_in_people_and_as_files():
    town = census_town(people=2)
    data = sg.load(sweep(city=town, tolerance=0.3, **RUN))
    table = sg.areas(data, step=6, merge=MERGE)
    people = [counts_in(color, town.area, 3)[:, 2] for color in data["color"].sel(snapshot_step=6)[0].values]
    people = np.array(people) * town.people.sum() / (town.color > 0).sum()
    assert list(table)[:5] == ["code", "ward", "old_observed", "old_mean", "old_sd"] and table.crs == "EPSG:27700"
    np.testing.assert_allclose(
        table[["new_observed", "new_mean", "new_sd"]].T,
        [town.people[:, 2], people.mean(axis=0), people.std(axis=0, ddof=1)],
        atol=1e-9,
    )
    for name in ("a.gpkg", "a.geojson", "a.csv"):
        cli("export", "a.h5", "--by", "area", "--step", 6, "--merge", "old=poor+rich", "-o", name)
    for name in ("a.gpkg", "a.geojson"):
        back = geopandas.read_file(name)
        assert back["code"].tolist() == table["code"].tolist() and np.allclose(back["new_mean"], table["new_mean"])
        assert shapely.hausdorff_distance(back.to_crs(table.crs).geometry, table.geometry).max() < 0.1
    assert pd.read_csv("a.csv")["ward"][0] == "'=0"


def test_flows_by_hand():
    town = census_town()
    data = sg.load(sweep(city=town, tolerance=0.4, m=0.2, track=True, **RUN))
    before, after = (data["origin"].sel(snapshot_step=step)[0, 2].values for step in (3, 9))
    ward, color = town.table["ward"].to_numpy()[town.area], data["color"].sel(snapshot_step=9)[0, 2].values
    moves = [
        (town.groups[color[home] - 1], ward[before == after[home]][0], ward[home]) for home in np.flatnonzero(color)
    ]
    table = sg.flows(data, by="ward", start=3, end=9)
    assert list(table) == ["replica", "group", "origin", "destination", "agents"]
    own = table[table["replica"] == 2].set_index(["group", "origin", "destination"])["agents"]
    assert own.to_dict() == pd.Series(moves).value_counts().to_dict()
    assert set(sg.flows(data)["origin"]) == set(town.table["code"])
    assert (sg.flows(data, end=0).eval("origin == destination")).all()
    printed = pd.read_csv(io.StringIO(cli("flows", "a.h5", "--by", "ward", "--start", 3, "--end", 9)))
    assert printed["agents"].tolist() == table["agents"].tolist()
    with pytest.raises(UserError, match="lies after the end"):
        sg.flows(data, start=9, end=3)
    with pytest.raises(UserError, match="--track"):
        sg.flows(sg.Model(tolerance=0))


@pytest.mark.parametrize("in_a_city", [True, False])
def test_the_pictures_by_area(in_a_city):
    grid = sg.Model(tolerance=0.4, size=15, groups="poor,rich,new", seed=1).step(9).color
    space = {"city": census_town()} if in_a_city else {"city": grid, "groups": "poor,rich,new", "edges": "torus"}
    data = sg.load(sweep(**space, tolerance=0.3, track=True, **RUN))
    for kind in ("scales", "differences", "flows", "maps", "patterns"):
        cli("plot", "a.h5", "--kind", kind, "--merge", "old=poor+rich", "--step", 6, "-o", f"{kind}.png")
    table, panel = sg.areas(data), plots.differences(data)[2]
    shares = [table[f"new_{kind}"] / table.filter(like=f"_{kind}").sum(axis=1) for kind in ("mean", "observed")]
    drawn = panel.collections[0].get_array() if in_a_city else panel.images[0].get_array()[::5, ::5].ravel()
    np.testing.assert_allclose(drawn, shares[0] - shares[1], atol=1e-12)
    runs, census = plots.scale_profile(data, [0, 500 if in_a_city else 5]).lines
    assert runs.get_ydata()[0] == pytest.approx(sg.measure(data, quiet=True)["theil"][0, :, -1].mean())
    assert census.get_label() == "census" and len(plots.flows(data)[0].patches) > 10
    assert [one.txt_label.get_text() for one in panel.artists] == (["500 m"] if in_a_city else [])


@pytest.mark.filterwarnings("ignore:.*replicas are there")
@pytest.mark.parametrize("start", [0, 2])
def test_flows_of_a_shard_are_those_of_its_replicas(start):
    options = {"tolerance": 0.4, "size": 10, "steps": 5, "snapshot_steps": 2, "replicas": 4, "seed": 1, "track": True}
    whole = sg.flows(sg.load(sweep(**options)), start=start)
    part = sg.flows(sg.load(sweep("part.h5", shard="2/2", **options)), start=start)
    assert part["replica"].nunique() == 2
    pd.testing.assert_frame_equal(part, whole[whole["replica"].isin(part["replica"])].reset_index(drop=True))
    assert "Wrote" in cli("plot", "part.h5", "--kind", "flows")


def test_too_many_pairs_of_tracts_are_refused():
    with pytest.raises(UserError, match="pairs of areas lie within 100"):
        sg.measure(np.ones((300, 300), int), tract=1, scales=100)


@pytest.mark.parametrize("turnover", [None, 0.2])
def test_a_live_model_has_the_flows_of_its_replica(turnover):
    options = {"tolerance": 0.4, "size": 10, "density": 0.8, "turnover": turnover, "track": True, "seed": 1}
    data = sg.load(sweep(**options, steps=5, replicas=1))
    assert sg.flows(sg.Model(**options).step(5)).equals(sg.flows(data))
    if not turnover:
        assert sg.flows(data.isel(snapshot_step=-1)).equals(sg.flows(data))
