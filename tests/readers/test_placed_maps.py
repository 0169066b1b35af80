"""Maps that know where they lie, and maps with a number for each home."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr

import schelling_gpu as sg
from schelling_gpu import UserError
from tests.helpers import census_town, plan_of, saved, scattered_town, sweep, zipped

PRICES = np.arange(1.0, 31).reshape(5, 6)  # as on a map: 1 in the north-west
XS, YS = 500_050 + 100 * np.arange(6), 5_799_950 - 100 * np.arange(5)
RULE = {"income": 99, "tolerance": 0.3, "edges": "bounded", "density": 0.3}


def raster(name, values, west=500_000, north=5_800_000, side=100, crs=25832, **profile):
    bands = np.array(values, ndmin=3)
    profile |= {"count": len(bands), "height": bands.shape[1], "width": bands.shape[2], "dtype": bands.dtype}
    transform = rasterio.Affine(side, 0, west, 0, -side, north)
    with rasterio.open(name, "w", driver="GTiff", crs=f"EPSG:{crs}", transform=transform, **profile) as file:
        file.write(bands)
    return name


def mask(west=500_000, south=5_799_500):
    return saved("mask.asc", f"ncols 6\nnrows 5\nxllcorner {west}\nyllcorner {south}\ncellsize 100\n" + "1 " * 30)


def prices_in(source, **options):
    space = {} if options else {"size": "5x6"}
    return plan_of(price=source, **RULE | space | options).points[0].price.numbers


def values_in(source):
    return plan_of(value=source, size="5x6", tolerance=0.3).points[0].home_value.numbers


def test_a_rasters_scale_and_offset_apply():
    with rasterio.open(raster("a.tif", (10 * PRICES - 5).astype(np.int16)), "r+") as file:
        file.scales, file.offsets = [0.1], [0.5]
    np.testing.assert_array_equal(prices_in("a.tif"), PRICES)


def test_a_mask_beside_the_raster_and_an_alpha_band_leave_cells_out():
    is_data, expected = PRICES > 3, np.where(PRICES > 3, PRICES / 32, np.nan)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(raster("a.tif", PRICES / 32), "r+") as file:
        file.write_mask(is_data)
    with rasterio.open(raster("b.tif", [PRICES / 32, 255 * is_data]), "r+") as file:
        file.colorinterp = [rasterio.enums.ColorInterp.gray, rasterio.enums.ColorInterp.alpha]
    saved("a.zip", zipped({name: Path(name).read_bytes() for name in ("a.tif", "a.tif.msk")}))
    for name in ("a.tif", "b.tif", "a.zip"):
        np.testing.assert_array_equal(values_in(name), expected)


def test_north_is_up_in_a_table_or_a_labeled_array_of_any_order():
    array = xr.DataArray(PRICES, {"y": YS, "x": XS}, name="rent")
    table = array.to_dataframe().reset_index().sample(frac=1, random_state=1)
    table.to_csv("a.csv", index=False)
    for source in ("a.csv", table, array, array.T, array[::-1], array[::-1, ::-1].T, array.expand_dims("band")):
        np.testing.assert_array_equal(prices_in(source), PRICES)


def test_the_masks_coordinates_settle_which_way_small_ones_run():
    array = xr.DataArray(PRICES, {"y": YS - 5_799_500, "x": XS - 500_000}, name="rent")
    array.to_dataframe().to_csv("a.csv")
    for source in ("a.csv", array[::-1]):
        np.testing.assert_array_equal(prices_in(source, mask=mask(0, 0)), PRICES)


def test_a_raster_of_another_place_gets_a_warning_and_a_larger_one_is_cut():
    with pytest.warns(UserWarning, match="another place than mask.asc"):
        prices_in(raster("a.tif", PRICES, west=500_300), mask=mask())
    larger = raster("b.tif", np.pad(PRICES, 2), west=499_800, north=5_800_200)
    np.testing.assert_array_equal(prices_in(larger, mask=mask()), PRICES)
    with pytest.raises(UserError, match="another place"):
        prices_in(larger, mask=mask(west=0))


@pytest.mark.parametrize("crs", [27700, 32630])
def test_a_citys_homes_get_the_numbers_of_the_cells_that_they_lie_in(crs):
    city = census_town()
    x, y = pyproj.Transformer.from_crs(27700, crs, always_xy=True).transform(*city.places.T)
    west, north = x.min() - 1, y.max() + 1
    raster("a.tif", PRICES, west, north, side=500, crs=crs)
    expected = PRICES[((north - y) // 500).astype(int), ((x - west) // 500).astype(int)]
    options = {"city": city, "income": 99, "tolerance": 0.3, "steps": 2, "replicas": 1}
    np.testing.assert_array_equal(plan_of(price="a.tif", **options).points[0].price.numbers, expected)
    sweep(change={1: {"price": "a.tif"}}, **options)
    model = sg.Model(city=city, income=99, tolerance=0.3).set(price="a.tif")
    assert len(np.unique(expected)) > 10 and model.step().time == 1


@pytest.mark.parametrize("form", ["npy", "column", "row", "headed", "indexed"])
def test_a_file_may_have_a_number_for_each_of_many_homes(form):
    city, rents = scattered_town(9000, 3), np.random.default_rng(1).integers(1000, 2000, 9000) / 1
    name = "a.npy" if form == "npy" else "a.csv"
    if form == "npy":
        np.save(name, rents)
    elif form in ("column", "row"):
        np.savetxt(name, rents if form == "column" else rents[None], "%d", ",")
    else:
        pd.Series(rents, name="rent").to_csv(name, index=form == "indexed")
    np.testing.assert_array_equal(
        plan_of(city=city, price=name, income=2000, tolerance=0).points[0].price.numbers, rents
    )
