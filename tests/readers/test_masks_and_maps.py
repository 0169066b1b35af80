"""Masks, pictures, rasters and tables of coordinates. GDAL is the oracle for rasters."""

import io
import shlex
import warnings

import numpy as np
import pytest
import rasterio
from PIL import Image
from rasterio import Affine

from schelling_gpu import UserError
from schelling_gpu.inputs.grids import GridReader
from tests.helpers import datasets, sweep
from tests.readers.test_grid_files import WIDE, as_text, read_grid, write

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::rasterio.errors.NotGeoreferencedWarning")
LAND = np.pad(WIDE > 0, 1)


def read_mask(content, **options):
    return GridReader.of(options).mask(write(content)).color != -2


def picture(image, kind="PNG", **options):
    image.save(file := io.BytesIO(), kind, **options)
    return file.getvalue()


def gray(pixels, dtype=np.uint8):
    return Image.fromarray(np.asarray(pixels, dtype))


def with_reversed_palette(pixels):
    image = gray(pixels.max() - pixels)
    image.putpalette(np.arange(pixels.max(), -1, -1).repeat(3).tolist())
    return image


def turned(image, kind):
    exif = Image.Exif()
    exif[274] = 6  # to be shown turned clockwise
    return picture(image.transpose(Image.Transpose.ROTATE_90), kind, exif=exif)


def tiff(bands, transform=None, **options):
    bands = np.asarray(bands).reshape(-1, *np.shape(bands)[-2:])
    with rasterio.MemoryFile() as file:
        with file.open(
            "GTiff", *bands.shape[:0:-1], len(bands), transform=transform, dtype=bands.dtype, **options
        ) as out:
            out.write(bands)
        return file.read()


def ways_to_save(pixels):
    yield from (picture(gray(pixels), kind) for kind in ("PNG", "GIF", "BMP", "PPM", "TIFF"))
    yield from (picture(with_reversed_palette(pixels), kind) for kind in ("PNG", "GIF", "BMP", "TIFF"))
    yield from (picture(gray(pixels).convert(mode), kind) for mode in ("RGB", "LA") for kind in ("PNG", "TIFF"))
    yield from (turned(gray(pixels), kind) for kind in ("PNG", "TIFF"))
    yield picture(gray(257 * pixels, np.uint16))
    yield tiff((255 - pixels).astype(np.uint8), photometric="MINISWHITE")


def test_the_same_pixels_give_the_same_grid_however_they_are_saved():
    for content in ways_to_save(WIDE.astype(int)):
        np.testing.assert_array_equal(read_grid(write(content)).color, WIDE)
    one_bit = (picture(Image.fromarray(LAND), kind) for kind in ("PNG", "PPM", "TIFF", "BMP"))
    for content in (*ways_to_save(255 * LAND), *one_bit):
        np.testing.assert_array_equal(read_mask(content), LAND)


def test_a_gray_goes_by_its_stored_value_and_by_the_one_that_it_shows():
    name = write("P2\n# a city\n6 4\n2\n" + as_text(WIDE, " "))
    for codes in (None, "0=vacant,128=blue,255=green"):
        np.testing.assert_array_equal(read_grid(name, codes=codes).color, WIDE)
    clear = picture(gray(np.where(LAND, 9, 700), np.uint16), transparency=700)
    np.testing.assert_array_equal(read_mask(clear), LAND)
    with pytest.warns(UserWarning, match="only their upper 8 are read"):
        read_mask(b"P6 8 6 65535\n" + (65535 * LAND).repeat(3).astype(">u2").tobytes())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (as_text(np.where(LAND, 1, -9999)), "holds -9999, 1.* 0 of its 6 × 8 cells"),
        (as_text(np.where(LAND, "land", "sea")), "holds 'land', 'sea'"),
        (picture(gray(np.where(LAND[..., None], [208, 48, 32], 255))), "holds 255, '#d03020'"),
        (picture(gray(255 * ~LAND)), "whole border is inside"),
    ],
    ids=["-9999", "words", "red", "black"],
)
def test_a_doubtful_mask_says_how_it_was_read_and_its_hint_settles_it(content, message):
    with pytest.warns(UserWarning, match=message) as said:
        read_mask(content)
    codes = shlex.split(str(said[0].message).split("--codes ")[1].split(", where")[0])[0]
    with pytest.raises(UserError, match="unknown kind of cell 'KIND'"):
        read_mask(content, codes=codes)
    sea = next(value for value in ("-9999", "sea", "255") if f"{value}=" in codes)
    both = codes.replace(f"{sea}=KIND", f"{sea}=outside").replace("KIND", "inside")
    for settled in (both, *both.split(",")):
        np.testing.assert_array_equal(read_mask(content, codes=settled), LAND)


def test_a_mask_with_the_marks_of_a_pattern_says_so():
    with pytest.warns(UserWarning, match="zeros and blanks are inside. 1 of"):
        read_mask(as_text(LAND.astype(int)).replace("0", "-2", 1))


def test_codes_for_the_inside_go_to_the_mask_beside_a_start():
    files = {"initial": write(as_text(np.pad(WIDE, 1) + 5), "a.csv"), "mask": write(as_text(7 + LAND * 2), "b.csv")}
    result = sweep(**files, codes="5=vacant,6=blue,7=green,9=inside", tolerance=0, steps=0, replicas=1, edges="bounded")
    np.testing.assert_array_equal(datasets(result)["color"][0, 0, 0], np.where(LAND, np.pad(WIDE, 1), -2))


ESRI = "ncols 3\nnrows 3\nxllcorner 0\nyllcorner 0\ncellsize 1\nNODATA_value {}\n{} 1 1\n1 1 1\n1 1 1\n"
GRASS = "north: 3\nsouth: 0\neast: 3\nwest: 0\nrows: 3\ncols: 3\nnull: {}\n{} 1 1\n1 1 1\n1 1 1\n"


@pytest.mark.parametrize("form", [ESRI, GRASS], ids=["esri", "grass"])
@pytest.mark.parametrize(
    ("no_data", "cell"),
    [
        ("-3.4028234663852886e+38", "-3.4028235e+38"),
        ("-9999", "-9999.0"),
        ("-9999.9", "-9999.900390625"),
        ("-9999", "-9998"),
        ("2147483647", "2147483646"),
        ("0.1", "0.1001"),
    ],
)
def test_no_data_in_a_text_raster_is_gdals(form, no_data, cell):
    with rasterio.open(write(form.format(no_data, cell), "a.asc")) as raster, warnings.catch_warnings(action="ignore"):
        np.testing.assert_array_equal(read_mask(form.format(no_data, cell)), raster.read_masks(1) > 0)


@pytest.mark.parametrize(
    ("stored", "transform"),
    [
        (WIDE, Affine(30, 0, 0, 0, -30, 120)),
        (WIDE[::-1], Affine(30, 0, 0, 0, 30, 0)),
        (WIDE[:, ::-1], Affine(-30, 0, 180, 0, -30, 120)),
        (WIDE.T, Affine(0, 30, 0, -30, 0, 120)),
    ],
)
def test_north_is_up(stored, transform):
    content = tiff(stored.astype(np.int16), transform, crs="EPSG:32636")
    with rasterio.open(write(content, "a.tif")) as raster:
        places = [(15 + 30 * x, 105 - 30 * y) for y, x in np.ndindex(WIDE.shape)]
        expected = np.reshape(list(raster.sample(places)), WIDE.shape)
    np.testing.assert_array_equal(read_grid("a.tif").color, expected)


def test_a_coordinate_system_with_a_latin_1_name_and_an_alpha_band():
    system = 'LOCAL_CS["Reseau local",UNIT["metre",1]]'
    bands = np.array([WIDE, 255 * (WIDE > 0)], np.uint8)
    content = tiff(bands, Affine(30, 0, 0, 0, -30, 120), crs=system, alpha="YES")
    assert b"Reseau" in content
    color = read_grid(write(content.replace(b"Reseau", b"R\xe9seau"))).color
    np.testing.assert_array_equal(color, np.where(WIDE, WIDE, -2))


def table(header, place, kept=WIDE >= 0):
    return header + "".join(f"{place(x, y)},{WIDE[y, x]}\n" for y, x in np.argwhere(kept).tolist())


@pytest.mark.parametrize(
    "content",
    [
        table("x,y,z\n", lambda x, y: f"{x},{3 - y}"),
        table("", lambda x, y: f"{500_015 + 30 * x},{4_000_000 - 30 * y}").replace(",", " "),
        table("Lat,Lon,class\n", lambda x, y: f"{51 - y / 120:.5f},{x / 120 - 1:.5f}"),
        table("x,y,value\n", lambda x, y: f"{x + 0.5},{y + 0.5}"),
        table("x,y,value\n", lambda x, y: f"{x + 10},{y - 1}"),
        table("xcor,ycor,color\n", lambda x, y: f"{x - 3},{1 - y}", WIDE > 0),
        table("pos_1,pos_2,group\n", lambda x, y: f"{x + 1},{y + 1}", WIDE > 0),
        table("pos,type\n", lambda x, y: f'"(np.int64({x}), np.int64({y}))"', WIDE > 0),
    ],
    ids=lambda content: content[:16],
)
def test_tables_of_coordinates(content):
    np.testing.assert_array_equal(read_grid(write(content)).color, WIDE)


def test_a_spacing_that_is_guessed_is_said():
    name = write(table("x,y,group\n", lambda x, y: f"{100 * x},{100 * y}", WIDE > 0))
    with pytest.warns(UserWarning, match="spacing of 100"):
        np.testing.assert_array_equal(read_grid(name).color, WIDE)
    assert read_grid(name, size=600).color[300, 100] == WIDE[3, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [("0,0.0,3\n0,0.0,3\n3,0,0\n", "--codes 0=KIND,3=KIND,"), (as_text(WIDE / 7 + 0.1), "amounts, not groups")],
)
def test_a_hint_guesses_no_meaning(content, message):
    with warnings.catch_warnings(action="ignore"), pytest.raises(UserError, match=message):
        read_grid(write(content))


def test_a_float_rasters_nan_is_outside_unless_the_codes_say_otherwise():
    name = write(tiff(np.where(LAND, np.pad(WIDE, 1), np.nan).astype(np.float32)))
    with pytest.warns(UserWarning, match="NaN are read as outside"):
        np.testing.assert_array_equal(GridReader().grid(name).color == -2, ~LAND)
    assert GridReader.of({"codes": "nan=vacant,0=vacant,1=blue,2=green"}).grid(name).color.min() == 0
