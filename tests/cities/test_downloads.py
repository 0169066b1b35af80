"""Census tables and outlines as they are downloaded. Each holds the same three areas."""

import gzip
import json
import sqlite3
import warnings
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial.distance import cdist

import schelling_gpu as sg
from schelling_gpu import UserError
from tests.helpers import cli, saved, sweep, zipped

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PEOPLE = [[70, 10], [40, 20], [10, 60]]
ROWS = "E1,70,10\nE2,40,20\nE3,10,60\n"
PLAIN = "area,old,new\n" + ROWS
BOXES = [shapely.box(400_000 + 500 * at, 400_000, 400_500 + 500 * at, 400_500) for at in range(3)]


def areas(crs=27700, shapes=BOXES, **columns):
    return geopandas.GeoDataFrame(
        columns or dict(zip(("old", "new"), np.transpose(PEOPLE), strict=True)), geometry=shapes, crs=crs
    )


def city_of(source, groups="old,new", neighbors="area", **options):
    return sg.City.from_areas(source, groups, neighbors=neighbors, quiet=True, **options)


def shapefile(table, folder=""):
    """Its files' contents by name."""
    table.to_file("tracts.shp")
    return {folder + file.name: file.read_bytes() for file in Path().glob("tracts.*")}


TABLES = {
    "labels": ("GEO_ID,T1,T2,\nGeography,Estimate!!Old,Estimate!!New,\n" + ROWS.replace("\n", ",\n"), "old=T1,new=T2"),
    "by label": ("GEO_ID,T1,T2\nGeography,Old people,New people\n" + ROWS, "old=Old people,new=New people"),
    "title and notes": (
        f'"KS201 - Groups"\n"Date:","2011"\n\n{PLAIN}\n"Records were swapped, so counts vary."\n',
        "old,new",
    ),
    "semicolons in headings": (
        'area,"Stay: Old; unit: 1","Stay: New; unit: 1"\n' + ROWS,
        "old=Stay: Old; unit: 1,new=Stay: New; unit: 1",
    ),
    "comma and plus": ('area,"Old, or born here",65+\n' + ROWS, "old=Old, or born here,new=65+"),
    "Windows-1252": (("Gebiet;alt;Zuzügler\n" + ROWS.replace(",", ";")).encode("cp1252"), "old=alt,new=Zuzügler"),
    "UTF-16 with tabs": (PLAIN.replace(",", "\t").encode("utf-16"), "old,new"),
    "gz": (gzip.compress(PLAIN.encode()), "old,new"),
    "zip with a codebook": (zipped({"x/data.csv": PLAIN, "x/codebook.txt": "Codebook\nold: born here\n"}), "old,new"),
    "zip in a zip": (zipped({"inner.zip": zipped({"data.csv": PLAIN})}), "old,new"),
    "long": ("geoid,variable,estimate\n1,old,70\n1,new,10\n2,new,20\n2,old,40\n3,old,10\n3,new,60\n", "old,new"),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_downloaded_table_gives_its_people(kind):
    content, groups = TABLES[kind]
    name = "table." + ("zip" if "zip" in kind else "csv.gz" if kind == "gz" else "csv")
    cli("city", saved(name, content), "--groups", groups, "--neighbors", "area", "-o", "city.h5")
    assert sg.City.load("city.h5").people.tolist() == PEOPLE


@pytest.mark.parametrize(
    ("content", "message", "mending"),
    [
        (PLAIN + "Elsewhere,121,88\n", "line 5.*holds the total", {"totals": "drop"}),
        ("area,old,new\nTotal,120,90\n" + ROWS, "line 2.*holds the total", {"totals": "drop"}),
        (
            "area,year,old,new\nE1,2010,1,2\nE2,2010,3,4\nE3,2010,5,6\nE1,2020,70,10\nE2,2020,40,20\nE3,2020,10,60\n",
            "--where year=2020",
            {"where": {"year": 2020}},
        ),
        (PLAIN + "E2,40,20\n", "Remove the repeated rows", None),
        ("area,old,new\nE1,87.5,12.5\nE2,66.7,33.3\nE3,14.3,85.7\n", "adds up to 100", None),
        ("area,old,new\nE1,87%,13%\nE2,67%,33%\n", "is a percentage", None),
    ],
)
def test_rows_that_are_no_people_get_a_message(content, message, mending):
    with pytest.raises(UserError, match=message):
        city_of(saved("a.csv", content))
    if mending:
        with warnings.catch_warnings(action="ignore"):
            assert city_of("a.csv", **mending).people.tolist() == PEOPLE


def test_nested_levels_are_found_and_random_areas_are_left_alone():
    random = np.random.default_rng(1)
    for count in [*range(3, 40), 300, 3000]:
        table = pd.DataFrame(random.integers(0, 60, (count, 2)) + 1, columns=["old", "new"])
        assert len(city_of(table, vacancy=0, totals=None).people) == count
    wards = random.integers(50, 120, (5, 4, 2))
    rows = [row for ward in wards for row in (ward.sum(axis=0) + random.integers(-2, 3, 2), *ward)]
    with pytest.raises(UserError, match="5 rows hold the sums of others"):
        city_of(nested := pd.DataFrame(rows, columns=["old", "new"]))
    with pytest.warns(UserWarning, match="left out: 5"):
        assert city_of(nested, totals="drop").people.tolist() == wards.reshape(-1, 2).tolist()
    assert len(city_of(nested, totals="keep").people) == 25


def test_a_comma_that_may_be_decimal_gets_a_warning():
    with pytest.warns(UserWarning, match="70,125 is read as 70.125|may be percentages") as given:
        city = city_of(saved("a.csv", "area;old;new\nE1;70,125;10,000\nE2;40,250;20,500\nE3;9,625;59,500\n"))
    assert city.people.sum(axis=0).tolist() == [120, 90] and len(given) > 1


def test_suppressed_cells_are_all_listed_and_can_be_taken_as_0():
    saved("a.csv", "area,old,new\nE1,70,*\nE2,40,20\nE3,(X),60\nE4,,5\n")
    with pytest.raises(UserError, match=r"(?s)E1.*\*.*E3.*\(X\).*E4.*empty.*--missing-as-zero"):
        city_of("a.csv")
    with pytest.warns(UserWarning, match="taken as 0: 3"):
        assert city_of("a.csv", missing_as_zero=True).people.tolist() == [[70, 0], [40, 20], [0, 60], [0, 5]]


@pytest.mark.parametrize("code", ["100{}", "0100{}", "1400000US0100{}", "100{}.0"])
def test_counts_meet_their_outlines_by_code(code):
    areas(
        GEOID=["01001", "01002", "01003", "01004"], ward=["a", "a", "b", "c"], shapes=[*BOXES, BOXES[0].buffer(9)]
    ).to_file("o.gpkg")
    rows = [(3, "10,60,7.5"), (1, "70,10,8"), (2, "40,20,NA"), (9, "5,6,1")]
    saved("a.csv", "GEO_ID,old,new,rent\n" + "".join(f"{code.format(number)},{cells}\n" for number, cells in rows))
    with pytest.warns(UserWarning) as caught:
        city = city_of("a.csv", neighbors=8, outlines="o.gpkg", id="GEO_ID=GEOID", keep=["ward", "rent"])
    assert "1, with 11 people" in str(caught[0].message) and "01004" in str(caught[1].message)
    assert (city.color[city.places[:, 0] < 400_500] == 1).sum() == 70
    result = sweep(city=city.save("city.h5"), tolerance=0, steps=0, replicas=1)
    expected = pd.DataFrame({"ward": ["b", "a", "a"], "rent": [7.5, 8, np.nan]}).rename_axis("area")
    pd.testing.assert_frame_equal(sg.City.load(result).table[["ward", "rent"]], expected, check_dtype=False)


def test_kept_columns_keep_their_types_and_codes_stand_once():
    kept = {
        "code": ["01", "02", "03"],
        "when": pd.to_datetime(["2020-01-01"] * 3),
        "n": pd.array([1, None, 3], "Int64"),
    }
    table = pd.DataFrame(kept | {"kind": pd.Categorical(["x", "y", "x"]), "old": [1, 2, 3], "new": [3, 2, 2]})
    city = sg.City.load(city_of(table, id="code", keep="when,n,kind").save("city.h5"))
    pd.testing.assert_frame_equal(city.table, table.iloc[:, :4].rename_axis("area"))
    with pytest.raises(UserError, match="the code 01 stands twice"):
        city_of(table.assign(code=["01", "01", "03"]), id="code")
    with pytest.raises(UserError, match="no code of the table"):
        city_of(table, id="code", outlines=areas(code=["x", "y", "z"]))


@pytest.mark.parametrize(("crs", "unit"), [(27700, 1), (3435, 0.3048006)])
def test_neighbors_within_a_distance(crs, unit):
    city = city_of(areas(crs), neighbors="0.08km")
    within = cdist(city.places, city.places) * unit <= 80
    np.testing.assert_array_equal(city.neighbors.toarray(), within & ~np.eye(len(city), dtype=bool))
    assert 65 < int(city.neighborhood.split()[-2]) <= 80
    with pytest.raises(UserError, match="no polygons"):
        city_of(saved("a.csv", PLAIN), neighbors="800m")


def test_outlines_as_text_and_points_in_their_place():
    expected = city_of(areas(), neighbors=8)
    areas().to_wkt().to_csv("a.csv", index=False)
    np.testing.assert_array_equal(city_of("a.csv", neighbors=8, crs="EPSG:27700").places, expected.places)
    points = areas(shapes=shapely.centroid(BOXES))
    assert city_of(points).people.tolist() == PEOPLE
    with pytest.raises(UserError, match="no polygons"):
        city_of(points, neighbors=8)


@pytest.mark.parametrize("kind", ["geojson", -1, 0])
def test_a_system_that_gdal_made_up_gives_way_to_crs(kind):
    if kind == "geojson":
        name = saved("a.geojson", json.dumps(areas().__geo_interface__))
    else:
        areas().to_file(name := "a.gpkg")
        with sqlite3.connect(name) as database:
            for table in ("gpkg_contents", "gpkg_geometry_columns"):
                database.execute(f"update {table} set srs_id = {kind}")
        database.close()
    assert city_of(name, neighbors=8, crs="EPSG:27700") == city_of(areas(), neighbors=8)


def test_longitudes_may_run_to_360():
    def width(west):
        boxes = [shapely.box(west + at / 100, 41, west + (at + 1) / 100, 41.01) for at in range(3)]
        return np.ptp(city_of(areas(4326, boxes), neighbors=8).corners[:, 0])

    assert width(272) == pytest.approx(width(-88)) == pytest.approx(3 * 841, rel=0.02)


def test_layers_of_one_name_bad_bytes_and_awkward_paths():
    files = shapefile(areas(old=[1, 2, 3], new=[4, 5, 5]), "2011/") | shapefile(areas().assign(name="abc"), "2021/")
    files["2021/tracts.dbf"] = files["2021/tracts.dbf"].replace(b"abc", b"a\xfcc")
    saved(name := "what? now!.zip", zipped(files))
    with pytest.raises(UserError, match="2011/tracts, 2021/tracts"):
        city_of(name)
    assert city_of(name, layer="2011/tracts").people.sum() == 20
    city = city_of(name, layer="2021/tracts", keep="name")
    assert city.people.tolist() == PEOPLE and city.table["name"][0] == "aüc"
    areas().to_file("a.gpkg")
    assert city_of(Path("a.gpkg").rename("a!b;c.gpkg")).people.tolist() == PEOPLE


def test_a_city_file_is_described_mapped_measured_and_viewed():
    city = city_of(areas().assign(code=[7, 8, 9]), neighbors=8, people=2, id="code")
    city.save("city.h5")
    assert all(
        fact in cli("info", "city.h5") for fact in ("3 areas", "120 old, 90 new", "code", "British National Grid")
    )
    dissimilarity = (abs(70 / 120 - 10 / 90) + abs(40 / 120 - 20 / 90) + abs(10 / 120 - 60 / 90)) / 2
    assert sg.measure(city)["dissimilarity"] == sg.measure("city.h5")["dissimilarity"] == pytest.approx(dissimilarity)
    assert f"dissimilarity   {dissimilarity:.6f}" in cli("measure", "city.h5")
    cli("view", "city.h5", "-o", "grid.csv")
    np.testing.assert_array_equal(np.bincount(np.loadtxt("grid.csv", int)), np.bincount(city.color))
    sg.City.from_network(np.ones((5, 5))).save("net.h5")
    for name in ("city", "net"):
        cli("plot", f"{name}.h5")
        assert Path(f"{name}.png").stat().st_size > 5000
    for words, message in [
        (["export"], "is a city"),
        (["plot", "--step", 3, "-o", "b.png"], "is for a sweep"),
        (["measure", "--tract", 3], "no meaning"),
    ]:
        with pytest.raises(UserError, match=message):
            cli(*words, "city.h5")


@pytest.mark.parametrize(
    ("separator", "cells", "kept"),
    [
        (",", ["850.5", '"1,200"'], [850.5, 1200]),
        (",", ["850", '"1,200,000"'], [850, 1_200_000]),
        (",", ["850", "1.250"], [850, 1.25]),
        (";", ["850,5", "1.200,25"], [850.5, 1200.25]),
        (";", ["850,5", "1\N{NO-BREAK SPACE}200"], [850.5, 1200]),
        (",", ["850", '"1,250"'], ["850", "1,250"]),
        (";", ["850", "1.250"], ["850", "1.250"]),
        (",", ["007", "12"], ["007", "12"]),
    ],
)
def test_a_kept_column_holds_numbers_if_they_have_one_reading(separator, cells, kept):
    rows = [["old", "new", "rent"], ["30", "5", cells[0]], ["5", "30", cells[1]]]
    path = saved("areas.csv", "\n".join(map(separator.join, rows)))
    assert sg.City.from_areas(path, ["old", "new"], neighbors="area", keep="rent").table["rent"].tolist() == kept


def test_notes_may_follow_a_rule():
    notes = "__________\n(C) An office\nAs of 1 May\n"
    assert city_of(saved("a.csv", PLAIN + notes)).people.tolist() == PEOPLE


def test_a_table_with_a_column_for_each_area_is_told_to_be_turned():
    with pytest.raises(UserError, match=r"groups are rows here.*set_index\('Label'\).*\.T"):
        city_of(saved("a.csv", "Label,E1,E2,E3\nTotal:,80,60,70\nold,70,40,10\nnew,10,20,60\n"))
    assert city_of(pd.read_csv("a.csv").set_index("Label").T).people.tolist() == PEOPLE


def test_the_percentages_of_only_some_groups_are_refused():
    with pytest.raises(UserError, match="may be percentages"):
        city_of(saved("a.csv", "area,old,new,other\nE1,70.5,10.2,19.3\nE2,40.1,20.3,39.6\nE3,10.4,60.2,29.4\n"))
