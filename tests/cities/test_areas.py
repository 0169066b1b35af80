"""Cities from census areas, in files as untidy as real ones."""

import re
import zipfile
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from scipy.spatial.distance import cdist
from segregation.multigroup import MultiDissim, MultiInfoTheory

import schelling_gpu as sg
from schelling_gpu import UserError, limits, plots
from schelling_gpu.plots import style
from tests.helpers import cli, sweep

EAST, NORTH = 416_000, 433_000
BOW_TIE = shapely.Polygon([(0, 0), (900, 900), (900, 0), (0, 900)])
ISLANDS = shapely.MultiPolygon([shapely.box(1000, 0, 1100, 100), shapely.box(1700, 600, 2000, 900)])
WITH_A_LAKE = shapely.box(0, 1000, 900, 1900).difference(shapely.box(200, 1200, 700, 1700))
SLIVER = shapely.LineString([(1000, 1000), (2000, 2000)]).buffer(0.001)
COUNTS = {"old": [120, 1500, 10, 0, 40], "new": [30, 100, 200, 0, 40]}


def areas(**columns):
    shapes = geopandas.GeoSeries([BOW_TIE, ISLANDS, WITH_A_LAKE, None, SLIVER], crs=27700).translate(EAST, NORTH)
    return geopandas.GeoDataFrame({"code": ["E1", "E2", "E3", "E4", "E5"], **COUNTS, **columns}, geometry=shapes)


def city_of(source, groups=("old", "new"), **options):
    return sg.City.from_areas(source, groups, quiet=True, **options)


def test_homes_lie_inside_their_areas_and_see_the_nearest():
    table = areas()
    city = city_of(table, neighbors=5)
    assert shapely.contains_xy(table.make_valid().to_numpy()[city.area], *city.places.T).all()
    assert np.bincount(city.color).tolist() == [107, 1670, 370]  # 2,040 agents are 95% of 2,147 homes
    assert (city.places[city.area == 1, 0] < EAST + 1200).mean() == pytest.approx(0.1, abs=0.03)  # by their sizes
    nearest = np.sort(cdist(city.places, city.places).argsort(axis=1)[:, 1:6], axis=1)
    np.testing.assert_array_equal(city.neighbors.indices.reshape(-1, 5), nearest)
    assert city == city_of(table, neighbors=5) != city_of(table, neighbors=5, seed=1)


def test_step_0_of_the_observed_start_has_pysals_values():
    table = areas(other=[5, 0, 70, 0, 9])
    path = sweep(city=city_of(table, ["old", "new", "other"]), initial="observed", tolerance=0, steps=0, replicas=1)
    measured, lived_in = sg.measure(path, quiet=True).squeeze(), table.drop(index=3)
    for name, index in (("dissimilarity", MultiDissim), ("theil", MultiInfoTheory)):
        assert float(measured[name]) == pytest.approx(index(lived_in, ["old", "new", "other"]).statistic)


def test_rounding_keeps_the_totals_and_warns_where_it_distorts():
    with pytest.warns(UserWarning, match="dissimilarity of (a|b) from 0.000 to"):
        city = city_of({"a": [200] * 10, "b": [4] * 10}, ["a", "b"], people=10, vacancy=0, neighbors="area")
    assert np.bincount(city.area[city.color == 2]).tolist() == [1] * 4 and (city.color == 1).sum() == 200


@pytest.mark.parametrize("crs", [4326, 4087], ids=["degrees", "stretched east to west"])
def test_nearness_is_that_on_the_ground(crs):
    city = city_of(areas().iloc[:3].to_crs(crs), neighbors=4)
    assert pyproj.CRS(city.crs).to_epsg() == (32630 if crs == 4326 else crs)
    ground = np.column_stack(pyproj.Transformer.from_crs(city.crs, 27700, always_xy=True).transform(*city.places.T))
    nearest = np.sort(cdist(ground, ground).argsort(axis=1)[:, 1:5], axis=1)
    assert (city.neighbors.indices.reshape(-1, 4) == nearest).mean() > 0.995


def test_areas_without_a_coordinate_system():
    in_degrees = areas().to_crs(4326)
    bare = in_degrees.set_crs(None, allow_override=True)
    with pytest.warns(UserWarning, match="may be in degrees"):
        city_of(bare)
    assert city_of(bare, crs="EPSG:4326") == city_of(in_degrees)
    np.testing.assert_array_equal(city_of(areas().set_crs(None, allow_override=True)).places, city_of(areas()).places)
    with pytest.raises(UserError, match="said to be in degrees"):
        city_of(areas().set_crs(4326, allow_override=True))


@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/laundered")
def test_zipped_shapefiles_cut_names_and_layers():
    table = areas(households_old=COUNTS["old"], residents_new=COUNTS["new"], population_a=1, population_b=2)
    Path("data").mkdir()
    table.to_file("data/town.shp")
    with zipfile.ZipFile("town.zip", "w") as archive:
        for path in Path("data").iterdir():
            archive.write(path)
    city = city_of("town.zip", {"old": "Households_old", "new": ["residents_new"]})
    assert city.people.T.tolist() == list(COUNTS.values()) and city.name == "town"
    with pytest.raises(UserError, match="population_b may be the column population or populati_1"):
        city_of("data/town.shp", ["old", "population_b"])

    table.to_file("town.gpkg", layer="2011")
    table.assign(old=COUNTS["new"]).to_file("town.gpkg", layer="2021")
    with pytest.raises(UserError, match="the layers 2011, 2021"):
        cli("city", "town.gpkg", "--groups", "old,new", "-o", "a.h5")
    assert "370 old, 370 both" in cli(
        "city", "town.gpkg", "--group", "old=old", "--group", "both=new", "--layer", 2021, "-o", "a.h5"
    )
    Path("data/town.dbf").unlink()
    Path("data/town.shx").unlink()
    with pytest.raises(UserError, match=r"with its \.dbf and \.shx"):
        city_of("data/town.shp")


@pytest.mark.parametrize(
    "written", ["1,500", "1 500", "1\u00a0500", "1'500", " 1500 ", "1500,0", "1,500.0", "1.500,00"]
)
def test_counts_as_text(written):
    assert city_of(areas(old=["120", written, "10", "0", "40"])).people[:, 0].tolist() == COUNTS["old"]


def test_a_table_of_counts_as_a_spreadsheet_saves_it():
    text = "Census 2011\n\nArea;OLD;New people\nNorth;120;30\nMitte-Süd;1.500;100\n;;\nEast;10;200\n"
    Path("a.csv").write_text(text, "cp1252", newline="\r\n")
    options = {"groups": ["old", "new people"], "neighbors": "area", "people": 2}
    with pytest.warns(UserWarning, match="1.500 is read as 1500"):
        assert city_of("a.csv", **options).people.tolist() == [[120, 30], [1500, 100], [10, 200]]
    Path("a.csv").write_text(text.replace("1.500", "1500") + "Total;1630;330\n")
    with pytest.raises(UserError, match=r"area 3 \(line 8, 'Total'\) holds the total"):
        city_of("a.csv", **options)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (areas(new=[1, 2, None, 0, 0]), {}, r"area 2 \('E3'\), column new: the cell is empty"),
        (areas(new=[1, -9, 3, 0, 0]), {}, r"area 1 \('E2'\), column new: -9 is no count"),
        (areas(new=["1", "2", "<5", "0", "0"]), {}, "area 2 .* column new: '<5' is no count"),
        (areas(new=[1, 2, 3, 4, 5]), {}, r"area 3 \('E4'\) has people but no polygon"),
        (areas(), {"groups": ["old", "neww"]}, "Did you mean new"),
        (areas(), {"groups": {"a": "old", "b": ["old", "new"]}}, "counted twice"),
        (areas(), {"people": 10**6}, "make 0 agents"),
        (areas(), {"vacancy": 5}, "Did you mean 5%"),
        (areas(), {"crs": 4326}, "their own coordinate system"),
        (areas(), {"neighbors": 3000}, "people=3 and neighbors=1000"),
        (pd.DataFrame(COUNTS), {}, 'neighbors="area"'),
    ],
)
def test_bad_areas(table, options, message):
    with pytest.raises(UserError, match=message):
        city_of(table, **options)


@pytest.mark.parametrize(
    ("times", "neighbors", "limit"), [(1, "area", "1,000"), (10**4, 24, "4,194,304"), (10**3, 100, "120,000,000")]
)
def test_a_city_beyond_the_limits_is_refused_with_a_people_that_fits(times, neighbors, limit):
    with pytest.raises(UserError, match=f"the limit is {limit}") as error:
        city_of(areas(**{name: times * np.array(counts) for name, counts in COUNTS.items()}), neighbors=neighbors)
    people = int(re.search(r"people=(\d+)", error.value.fix)[1])
    homes, largest = 2040 * times / 0.95 / people, 1600 * times / 0.95 / people
    assert (
        largest <= 1001 if neighbors == "area" else homes <= min(limits.HOMES, limits.LINKS / neighbors) < 2.1 * homes
    )


def test_the_limits_hold_three_million_agents():
    assert min(limits.HOMES, limits.LINKS / 24) > 3e6 / 0.95


def test_maps_fill_each_area_by_its_share_and_its_entropy():
    with style.without_pyplot():
        axes = plots.maps(sg.Model(city=city_of(areas()), tolerance=0.5).step(3))
    assert [ax.get_title() for ax in axes[0]] == ["Color", "Share of old", "Share of new", "Entropy"]
    shares, entropy = (axes[0, column].collections[0].get_array() for column in (1, 3))
    assert shares.tolist() == pytest.approx([0.8, 15 / 16, 1 / 21, 0.5]) and entropy[-1] == pytest.approx(1)
    assert axes[1, 1].collections[0].get_array().tolist() != shares.tolist()
