"""A grid's cells from a GIS raster. No-data cells are those that GDAL leaves out, and north is up."""

import io
import re
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from schelling_gpu.errors import UserError
from schelling_gpu.placement import Placement
from schelling_gpu.readers.cells import Cells, cells_of_array, check_extent
from schelling_gpu.readers.images import cells_of_colors, cells_of_image

ESRI_KEY = r"ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|d[xy]|nodata_value"
GRASS_KEY = r"north|south|east|west|rows|cols|null|type|multiplier"
TEXT_RASTER = rf"\s*(?:(?:{ESRI_KEY})\s|(?:north|south|east|west)\s*:)\s*[-+.\d]"
HEADER_ENTRY = re.compile(rf"\s*(?:({ESRI_KEY})\s|({GRASS_KEY})\s*:)\s*(\S+)", re.IGNORECASE)
ESRI_NO_DATA = -9999  # where the header names none
FLOAT32 = np.finfo(np.float32)

# TIFF tags.
BITS, SAMPLE_FORMAT, COORDINATE_SYSTEM_NAMES = 258, 339, 34737
GIS_TAGS = {33550, 33922, 34264, 34735, 42112, 42113}  # a place on the earth, a scale, or a no-data value
# The endings of the files that GDAL reads beside a raster. Some follow its whole name, and some replace its suffix.
MASK_AND_METADATA = (".msk", ".aux.xml")
WORLD_AND_SYSTEM = (".tfw", ".tifw", ".wld", ".prj")
DRIVERS = {".tif": ["GTiff"], ".asc": ["AAIGrid", "GRASSASCIIGrid"]}
SideCars = Mapping[str, bytes]


def cells_of_text_raster(text: str, side_cars: SideCars) -> Cells:
    """Read ESRI's or GRASS's. It takes rasterio only if a file beside it may have a mask or a scale."""
    if ".msk" in side_cars or re.search(rb"<(Scale|Offset|NoDataValue)>", side_cars.get(".aux.xml", b"")):
        return cells_through_gdal(text.encode(), ".asc", side_cars)
    header, start = {}, 0
    while match := HEADER_ENTRY.match(text, start):
        header[(match[1] or match[2]).lower()], start = match[3].replace(",", ".").lower(), match.end()
    no_data_text = header.get("nodata_value", header.get("null", "*"))
    try:
        height, width = int(header.get("nrows") or header["rows"]), int(header.get("ncols") or header["cols"])
        no_data = None if no_data_text in ("*", "null") else float(no_data_text)
        is_south_up = float(header.get("dy", 1)) < 0
        multiplier = float(header.get("multiplier", 1))
    except (KeyError, ValueError):
        raise UserError("the raster's header is damaged", "Give its rows and columns as whole numbers.") from None
    check_extent(height, width)
    body = re.sub(r"(?i)\*|null", "nan", text[start:].replace(",", "."))
    try:
        values = np.array(body.split(None, height * width), float).reshape(height, width)
    except ValueError:
        raise UserError(f"the raster does not hold {height} × {width} numbers", "Export it again.") from None
    if no_data is None and (values == ESRI_NO_DATA).any():
        message = f"the header names no NODATA_value, so {ESRI_NO_DATA} is taken as one. GDAL would take it as data."
        warnings.warn(message, stacklevel=2)
    has_fractions = bool(re.search("[.eE]", body + no_data_text))
    is_no_data = are_no_data(values, ESRI_NO_DATA if no_data is None else no_data, has_fractions)
    values = scaled(np.ma.masked_where(is_no_data, values), multiplier, 0)
    crs = side_cars.get(".prj", b"").decode(errors="replace").strip()
    # An old kind of .prj file lists keywords, which no library here reads.
    placement = None if is_south_up else placement_in(header, height, width, crs if "[" in crs else "")
    return replace(cells_of_array(values[:: -1 if is_south_up else 1]), placement=placement)


def placement_in(header: Mapping[str, str], height: int, width: int, crs: str) -> Placement | None:
    """Return None if the header does not tell."""
    try:
        number = {key: float(text) for key, text in header.items() if key not in ("null", "type")}
        if "north" in number:
            wide, high = (number["east"] - number["west"]) / width, (number["north"] - number["south"]) / height
            x, y = number["west"] + wide / 2, number["north"] - high / 2
        else:
            wide, high = (number.get(key) or number["cellsize"] for key in ("dx", "dy"))
            x = number["xllcenter"] if "xllcenter" in number else number["xllcorner"] + wide / 2
            lowest = number["yllcenter"] if "yllcenter" in number else number["yllcorner"] + high / 2
            y = lowest + (height - 1) * high
    except (KeyError, ValueError):
        return None
    return Placement(x, y, wide, -high, crs) if wide > 0 and high > 0 else None


def scaled(values: Any, scale: float, offset: float) -> Any:
    """A raster may store whole numbers for tenths. Rounding keeps 30 × 0.1 from being more than 3."""
    return values if (scale, offset) == (1, 0) else (values.astype(float) * scale + offset).round(12)


def are_no_data(values: np.ndarray, no_data: float, has_fractions: bool) -> np.ndarray:
    """GDAL reads fractions at 32 bits, and takes what lies within a few of the last of them as equal."""
    if not has_fractions or not np.isfinite(no_data):
        return np.isnan(values) | (values == no_data)
    return np.isnan(values) | (abs(values - no_data) <= 2 * float(FLOAT32.eps) * abs(values + no_data))


def cells_of_tiff(content: bytes, side_cars: SideCars) -> Cells:
    """A picture is read as one, and all else through GDAL."""
    tags = tiff_tags(content)
    holds_bytes = max(tags.get(BITS, [1])) <= 8 and set(tags.get(SAMPLE_FORMAT, [1])) == {1}
    if tags and holds_bytes and not GIS_TAGS & set(tags) and not side_cars:
        with suppress(UserError):  # GDAL knows more kinds of TIFF
            return cells_of_image(content)
    # rasterio fails on a name that is not UTF-8, and the names play no part here.
    names = str(tags.get(COORDINATE_SYSTEM_NAMES, "")).encode("latin-1", "replace")
    if not names.isascii():
        content = content.replace(names, re.sub(rb"[\x80-\xff]", b"_", names))
    return cells_through_gdal(content, ".tif", side_cars)


def tiff_tags(content: bytes) -> dict[int, Any]:
    """Those of its first image. None if they cannot be read."""
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    with suppress(Exception), warnings.catch_warnings(action="ignore"):  # GDAL has the last word on damage
        tags, file = ImageFileDirectory_v2(content[: 16 if b"+" in content[2:4] else 8]), io.BytesIO(content)
        file.seek(tags.next)
        tags.load(file)
        return dict(tags)
    return {}


def cells_through_gdal(content: bytes, suffix: str, side_cars: SideCars) -> Cells:
    """It gets copies under plain names, so no name and no other file can mean anything to it."""
    try:
        import rasterio
    except ImportError:
        raise UserError("this raster needs rasterio", "Run pip install rasterio.") from None
    try:
        with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / f"raster{suffix}"
            path.write_bytes(content)
            for ending, side_car in side_cars.items():
                name = path.name if ending in MASK_AND_METADATA else path.stem
                path.with_name(name + ending).write_bytes(side_car)
            with rasterio.Env(), rasterio.io.DatasetReader(path, driver=DRIVERS[suffix]) as raster:
                check_extent(raster.height, raster.width)
                pixels, transform = pixels_of(raster), raster.transform
                crs = (
                    raster.crs.to_wkt() if raster.crs and (raster.crs.is_projected or raster.crs.is_geographic) else ""
                )
    except (rasterio.errors.RasterioError, UnicodeError) as error:
        kind = "TIFF" if suffix == ".tif" else "raster"
        raise UserError(f"the {kind} cannot be read ({error})", "Export it again.") from None
    placement = None if transform.is_identity else placement_when_north_up(transform, pixels.shape[:2], crs)
    pixels = pixels if transform.is_identity else north_up(pixels, transform)
    cells = cells_of_colors(pixels) if pixels.ndim == 3 else replace(cells_of_array(pixels), nan_is_no_data=True)
    return replace(cells, placement=placement)


def placement_when_north_up(transform: Any, shape: tuple[int, ...], crs: str) -> Placement | None:
    """Return None if it is turned at a slant."""
    if (transform.a or transform.e) and (transform.b or transform.d):
        return None
    middles = [[0.5, shape[1] - 0.5], [0.5, shape[0] - 0.5], [1, 1]]  # of the first cell and the last
    xs, ys, _ = (np.reshape(tuple(transform), (3, 3)) @ middles).tolist()
    return Placement(min(xs), max(ys), abs(transform.a + transform.b), -abs(transform.d + transform.e), crs)


def pixels_of(raster: Any) -> np.ndarray:
    """A masked array of values, or red, green, blue and alpha by cell."""
    bands = [band.name for band in raster.colorinterp]
    if bands[1:] in ([], ["alpha"]):
        values = raster.read(1, masked=True)
        if bands[1:]:  # GDAL passes over it unless the values are bytes and none is marked as no-data.
            values = np.ma.masked_where(raster.read(2) == 0, values)
        if raster.tags(ns="IMAGE_STRUCTURE").get("MINISWHITE") == "YES" and raster.transform.is_identity:
            return np.invert(values) if values.dtype.kind == "u" else values
        return scaled(values, raster.scales[0], raster.offsets[0])
    if bands[:3] == ["red", "green", "blue"] and len(bands) <= 4 and raster.dtypes[0] == "uint8":
        return np.dstack([*raster.read([1, 2, 3]), raster.dataset_mask()])
    raise UserError(f"the raster has {raster.count} bands", "Save the one with the groups alone.")


def north_up(pixels: np.ndarray, transform: Any) -> np.ndarray:
    """With columns that run east and rows that run south, as nearly as turning and mirroring gets."""
    east_by_column, north_by_row = transform.a, transform.e
    if abs(transform.b) > abs(transform.a):  # its rows run north or south
        pixels, east_by_column, north_by_row = pixels.swapaxes(0, 1), transform.b, transform.d
    return pixels[:: -1 if north_by_row > 0 else 1, :: -1 if east_by_column < 0 else 1]
