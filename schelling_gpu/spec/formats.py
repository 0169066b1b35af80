"""Tell a grid file's format by its content, and read its cells. The size is checked before anything is decoded."""

import io
import re
import warnings
from dataclasses import replace

import numpy as np

from schelling_gpu.errors import UserError
from schelling_gpu.spec.agent_tables import cells_of_agents
from schelling_gpu.spec.cells import NO_DATA, Cells, Label, Reading, cells_of_array, check_extent
from schelling_gpu.spec.tables import cells_of_table
from schelling_gpu.spec.text import decode

AS_RASTER = "Rasterize it in a GIS, and save that as GeoTIFF or ESRI ASCII."
AS_ARRAY = "Save the grid alone, as CSV or .npy."
# How they begin, what they are and the way forward.
OTHER_FORMATS = (
    (rb"\xff\xd8\xff", "a JPEG, whose compression blurs the cells", "Save the original as PNG."),
    (rb"RIFF....WEBP", "a WebP image", "Save it as PNG."),
    (rb"PK\x03\x04.{0,200}\.npy", "a NumPy archive", AS_ARRAY),
    (rb"PK\x03\x04|\xd0\xcf\x11\xe0", "a workbook (xlsx, xls) or an archive", "Save the sheet as CSV."),
    (
        rb'.{0,4}"?export-world data',
        "a NetLogo world",
        "Export a CSV of the turtles with the columns xcor, ycor, color.",
    ),
    (rb"\x00\x00\x27\x0a", "a shapefile", AS_RASTER),
    (rb"SQLite format 3", "a GeoPackage or a database", AS_RASTER),
    (rb'\s*\{\s*"', "JSON", f"{AS_ARRAY} If it is GeoJSON: {AS_RASTER}"),
    (rb"\x1f\x8b|BZh|\xfd7zXZ", "compressed, as R's .rds files are too", "Unpack it, or save the grid as CSV."),
    (rb"%PDF", "a PDF", "Save the grid as PNG, with one pixel to a cell."),
    (rb"MATLAB \d", "a MATLAB file", AS_ARRAY),
    (rb"CDF[\x01\x02\x05]", "netCDF", AS_ARRAY),
    (rb"PAR1", "Parquet", AS_ARRAY),
    (rb"\x80[\x02-\x05]", "a pickle, which could run code", AS_ARRAY),
)
IMAGE = rb"\x89PNG|GIF8[79]a|BM....\x00\x00|P[1-6]\s+(?:#|\d)"
TIFF = rb"II[*+]\x00|MM\x00[*+]"
ESRI_KEY = r"ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|d[xy]|nodata_value"


def cells_of_file(content: bytes, reading: Reading) -> Cells:
    if content.startswith(np.lib.format.MAGIC_PREFIX):
        return cells_of_array(read_npy(content))
    if re.match(IMAGE, content, re.DOTALL):
        return cells_of_image(content)
    if re.match(TIFF, content):
        return cells_of_geotiff(content)
    for start, name, fix in OTHER_FORMATS:
        if re.match(start, content, re.DOTALL):
            raise UserError(f"this is {name}", fix)
    text = decode(content)
    if re.match(rf"\s*({ESRI_KEY})\s+[-+.\d]", text, re.IGNORECASE):
        return cells_of_esri(text)
    return cells_of_agents(text, reading.shape) or cells_of_table(text, reading)


def read_npy(content: bytes) -> np.ndarray:
    try:
        file = io.BytesIO(content)
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        shape, fortran_order, dtype = read_header(file)
        # A view of the bytes: a header that lies about the size allocates nothing.
        return np.frombuffer(content, dtype, offset=file.tell()).reshape(shape, order="F" if fortran_order else "C")
    except Exception:  # NumPy's header parser raises many kinds
        raise UserError("the .npy file is damaged or holds Python objects", "Save an array of numbers.") from None


def cells_of_esri(text: str) -> Cells:
    header, start, entry = {}, 0, re.compile(rf"\s*({ESRI_KEY})\s+(\S+)", re.IGNORECASE)
    while match := entry.match(text, start):
        header[match[1].lower()], start = match[2].replace(",", "."), match.end()
    try:
        height, width, no_data = int(header["nrows"]), int(header["ncols"]), float(header.get("nodata_value", -9999))
    except (KeyError, ValueError):
        raise UserError("the ESRI raster's header is damaged", "Give ncols and nrows as whole numbers.") from None
    check_extent(height, width)
    try:
        values = np.array(text[start:].replace(",", ".").split(None, height * width), float).reshape(height, width)
    except ValueError:
        raise UserError(f"the raster does not hold {height} × {width} numbers", "Export it again.") from None
    return cells_of_array(np.ma.masked_where((values == no_data) | np.isnan(values), values))


def cells_of_geotiff(content: bytes) -> Cells:
    try:
        import rasterio
    except ImportError:
        raise UserError("a TIFF needs rasterio", 'Run pip install ".[geotiff]" in the checkout.') from None
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.MemoryFile(content) as file,
            file.open("GTiff") as raster,
        ):
            check_extent(raster.height, raster.width)
            if raster.count == 1:
                return cells_of_array(raster.read(1, masked=True))
            if raster.count in (3, 4) and raster.colorinterp[0].name == "red" and raster.dtypes[0] == "uint8":
                return cells_of_colors(np.dstack([*raster.read([1, 2, 3]), raster.dataset_mask()]))
            raise UserError(f"the raster has {raster.count} bands", "Save the one with the groups alone.")
    except rasterio.errors.RasterioError as error:
        raise UserError(f"the TIFF cannot be read ({error})", "Export it again.") from None


def cells_of_image(content: bytes) -> Cells:
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(content)) as image:
            check_extent(image.height, image.width)
            if getattr(image, "n_frames", 1) > 1:
                raise UserError("the image is an animation", "Save one frame as PNG.")
            if image.mode.startswith(("I", "F")):  # gray values of more than 8 bits
                return cells_of_array(np.asarray(image))
            colors = cells_of_colors(np.asarray(image.convert("RGBA")))
            if image.mode != "P":
                return colors
            cells = cells_of_array(np.asarray(image))
    except UserError:
        raise
    except Image.DecompressionBombError:
        raise UserError("the image is too large", "Save it with one pixel to a cell.") from None
    except (OSError, ValueError, SyntaxError):
        raise UserError("the image is damaged", "Save it again as PNG.") from None
    first = np.unique(cells.index, return_index=True)[1]
    named = (colors.labels[number] for number in colors.index.ravel()[first])
    return replace(
        cells, labels=[own + color[-1:] if color else NO_DATA for own, color in zip(cells.labels, named, strict=False)]
    )


def cells_of_colors(rgba: np.ndarray) -> Cells:
    """A gray has its value as a name too. What is transparent is no data."""
    cells = cells_of_array(np.ma.masked_where(rgba[..., 3] == 0, rgba[..., :3].astype(np.int32) @ [2**16, 2**8, 1]))

    def names(rgb: int) -> Label:
        return (rgb & 255,) * (rgb == (rgb & 255) * 0x010101) + (f"#{rgb:06x}",)

    return replace(cells, labels=[label and names(int(label[0])) for label in cells.labels])
