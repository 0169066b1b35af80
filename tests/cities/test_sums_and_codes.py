"""Tables whose rows count people again, whose codes are nearly alike, or which are no plain text."""

import warnings

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import schelling_gpu as sg
from schelling_gpu import UserError
from tests.helpers import cli, saved

pytestmark = pytest.mark.filterwarnings("ignore:rounding")
NAMES = ["Ash", "Bay", "Cob", "Dun", "Eve", "Fen", "Gap", "Hob", "Ide", "Jet", "Key", "Lea"]
COUNTS = np.random.default_rng(3).integers(2000, 12_000, (12, 2))
TWELVE = pd.DataFrame({"name": NAMES, "old": COUNTS[:, 0], "new": COUNTS[:, 1]})


def city_of(table, **options):
    usual = {"people": 400, "quiet": True} | ({} if {"outlines", "crs"} & set(options) else {"neighbors": "area"})
    return sg.City.from_areas(table, ["old", "new"], **usual | options)


def assert_is_the_twelve(city):
    np.testing.assert_array_equal(city.people, COUNTS)


def outlines(**columns):
    east, north = 4e5 + 500 * (np.arange(12) % 4), 4e5 + 500 * (np.arange(12) // 4)
    return geopandas.GeoDataFrame(columns, geometry=shapely.box(east, north, east + 500, north + 500), crs=27700)


def sums(names, parts, off):
    counts = COUNTS.reshape(parts, -1, 2).sum(axis=1) + off
    return pd.DataFrame({"name": names, "old": counts[:, 0], "new": counts[:, 1]})


@pytest.mark.parametrize("off", [(115, -40), (-900, 700)])
@pytest.mark.parametrize("row", [0, 5, 12])
def test_a_total_is_found_though_it_is_off_the_sum(off, row):
    table = pd.concat([TWELVE[:row], sums(["Woodham"], 1, off), TWELVE[row:]], ignore_index=True)
    with pytest.raises(UserError, match="Woodham"):
        city_of(table)
    with pytest.warns(UserWarning, match="left out: 1"):
        assert_is_the_twelve(city_of(table, totals="drop"))


@pytest.mark.parametrize("order", [1, -1])
def test_three_levels_are_counted_once(order):
    levels = [TWELVE, sums(["North", "Middle", "South"], 3, 15), sums(["Woodham"], 1, 60)]
    with pytest.warns(UserWarning, match="left out: 4"):
        assert_is_the_twelve(city_of(pd.concat(levels[::order], ignore_index=True), totals="drop"))


def test_a_few_huge_areas_get_a_warning_where_no_sum_fits():
    table = pd.concat([TWELVE, sums(["The county"], 1, 30_000)], ignore_index=True)
    with pytest.warns(UserWarning, match="1 of the 13 areas hold .* led by The county"):
        city_of(table)
    with warnings.catch_warnings(record=True) as caught:
        city_of(table, totals="keep")
        city_of(TWELVE)
    assert not [one for one in caught if "areas hold" in str(one.message)]


def test_percentages_of_some_groups_get_a_warning():
    table = TWELVE.assign(old=COUNTS[:, 0] / 201, new=COUNTS[:, 1] / 301)
    with pytest.warns(UserWarning, match="no count passes 100"):
        city_of(table.round(1), people=1)


def test_the_command_tells_the_people_and_the_largest_areas():
    TWELVE.to_csv("a.csv", index=False)
    said = cli("city", "a.csv", "--groups", "old,new", "--neighbors", "area", "--people", 400, "-o", "a.h5")
    largest = COUNTS.sum(axis=1).argmax()
    assert f"{COUNTS.sum():,} people in all" in said and f"are {NAMES[largest]} ({COUNTS[largest].sum():,})" in said


def joined(ours, theirs, **options):
    TWELVE.assign(code=ours).to_csv("a.csv", index=False)
    return city_of("a.csv", outlines=outlines(code=theirs), id="code", **options)


@pytest.mark.parametrize(("ours", "theirs"), [("W09{:06}", "E09{:06}"), ("0500000US17{:03}", "8600000US17{:03}")])
def test_codes_with_two_prefixes_do_not_match(ours, theirs):
    with pytest.raises(UserError, match="no code of the table"):
        joined([*map(ours.format, range(12))], [*map(theirs.format, range(12))])


def test_codes_match_where_one_side_lacks_the_prefix():
    assert_is_the_twelve(joined([9_000_000 + number for number in range(12)], [*map("E09{:06}".format, range(12))]))


def test_codes_with_decimals_stay_text_and_may_have_lost_a_zero():
    codes = ["101.1", "101.10", *(f"{number}.10" for number in range(200, 210))]
    city = joined([*codes[:2], *(code[:-1] for code in codes[2:])], codes[::-1])
    assert city.table["code"].tolist()[:3] == ["101.1", "101.10", "200.1"]
    rows = [outlines().contains(shapely.Point(city.places[city.area == area][0])).argmax() for area in range(12)]
    assert rows == list(range(12))[::-1]


@pytest.mark.parametrize("as_numbers", [False, True])
def test_a_code_may_lie_in_several_columns(as_numbers):
    parts = pd.DataFrame({"state": "06", "county": "001", "tract": [f"{100 * n:06}" for n in range(1, 13)]})
    TWELVE.join(parts.astype(int) if as_numbers else parts).to_csv("a.csv", index=False)
    whole = outlines(GEOID=parts.sum(axis=1))
    assert_is_the_twelve(city_of("a.csv", outlines=whole, id="state+county+tract=GEOID"))


@pytest.mark.parametrize("name", ["a.parquet", "a.dta", "a.xlsx"])
def test_other_formats_are_read(name):
    if name == "a.xlsx":
        with pd.ExcelWriter(name) as workbook:
            pd.DataFrame({"Made up": ["for a test."]}).to_excel(workbook, sheet_name="notes", index=False)
            TWELVE.assign(rent=1.234).to_excel(workbook, sheet_name="counts", index=False, startrow=3, startcol=1)
            workbook.sheets["counts"]["B1"] = "Residents by length of stay"
    else:
        getattr(TWELVE.assign(rent=1.234), "to_stata" if name == "a.dta" else "to_parquet")(name)
    city = city_of(name, keep="rent", id="name")
    assert_is_the_twelve(city)
    assert city.table["rent"].tolist() == [1.234] * 12
    saved(name, open(name, "rb").read()[:200])  # noqa: SIM115
    with pytest.raises(UserError, match="cannot"):
        city_of(name)


def test_geoparquet_brings_its_outlines():
    outlines(**TWELVE).to_parquet("a.parquet")
    assert city_of("a.parquet", neighbors=8).corners is not None


def test_a_layer_goes_to_the_file_that_has_it():
    with pd.ExcelWriter("a.xlsx") as workbook:
        TWELVE.assign(old=1).to_excel(workbook, sheet_name="2011", index=False)
        TWELVE.to_excel(workbook, sheet_name="2021", index=False)
    outlines(name=NAMES).to_file("a.gpkg", layer="wards")
    assert_is_the_twelve(city_of("a.xlsx", outlines="a.gpkg", id="name", layer="2021"))
    outlines(name=NAMES)[:2].to_file("a.gpkg", layer="parks")
    assert_is_the_twelve(city_of("a.xlsx", outlines="a.gpkg", id="name", layer="2021,wards"))
    with pytest.raises(UserError, match="Choose from 2011, 2021"):
        city_of("a.xlsx", outlines="a.gpkg", id="name", layer="wards,1999")


def test_cell_centers_stand_for_their_squares():
    TWELVE.assign(x_mp=outlines().centroid.x, y_mp=outlines().centroid.y).to_csv("a.csv", sep=";", index=False)
    assert sg.areas(city_of("a.csv", crs=27700)).geom_equals(outlines()).all()


def test_kept_numbers_may_be_in_a_long_table_or_be_cut_off_at_a_bound():
    rents = [*range(500, 1600, 100), 3500]
    TWELVE.assign(rent=rents).melt("name", value_name="estimate").to_csv("long.csv", index=False)
    assert city_of("long.csv", keep="rent", id="name").table["rent"].tolist() == rents
    TWELVE.assign(rent=[*rents[:-1], "3,500+"]).to_csv("top.csv", index=False)
    with pytest.warns(UserWarning, match=r"3,500\+"):
        assert city_of("top.csv", keep="rent").table["rent"].tolist() == rents
    with pytest.raises(UserError, match="such as 'ask'"):
        sg.Model(
            city=city_of(TWELVE.assign(rent=[*map(str, rents[:-1]), "ask"]), keep="rent"),
            price="rent",
            income=1,
            tolerance=0,
        )


def test_a_heading_may_take_two_lines():
    rows = "".join(f'"{name}",{old},{new},\n' for name, old, new in TWELVE.to_numpy())
    assert_is_the_twelve(city_of(saved("a.csv", f'"Residents"\n\n"Stay","old","new",\n"Wards",\n{rows}'), id="Wards"))


def test_the_advice_for_a_profile_works():
    profile = TWELVE.set_index("name").assign(other=1).T.rename_axis("Characteristic").reset_index()
    table = pd.concat([profile, profile[-1:]]).assign(Topic=["Stay", "Stay", "Work", "Travel"])
    table.to_csv("a.csv", index=False)
    with pytest.raises(UserError, match="areas seem to be columns") as refusal:
        city_of("a.csv")
    exec(refusal.value.fix.split("In pandas: ")[1], {"table": pd.read_csv("a.csv")})
    assert_is_the_twelve(city_of("areas.csv"))
