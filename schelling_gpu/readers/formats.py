"""Tell a grid file's format by its content, and read its cells. The size is checked before anything is decoded."""

import io
import re

import numpy as np

from schelling_gpu.errors import UserError
from schelling_gpu.readers.agent_tables import cells_of_agents
from schelling_gpu.readers.cells import Cells, Reading, cells_of_array
from schelling_gpu.readers.images import cells_of_image
from schelling_gpu.readers.rasters import TEXT_RASTER, cells_of_text_raster, cells_of_tiff
from schelling_gpu.readers.text import decode
from schelling_gpu.readers.text_grids import cells_of_a_list, cells_of_table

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


def cells_of_file(content: bytes, reading: Reading) -> Cells:
    if content.startswith(np.lib.format.MAGIC_PREFIX):
        return cells_of_array(read_npy(content))
    if re.match(IMAGE, content, re.DOTALL):
        return cells_of_image(content)
    if re.match(TIFF, content):
        return cells_of_tiff(content, reading.side_cars)
    for start, name, fix in OTHER_FORMATS:
        if re.match(start, content, re.DOTALL):
            raise UserError(f"this is {name}", fix)
    text = decode(content)
    if re.match(TEXT_RASTER, text, re.IGNORECASE):
        return cells_of_text_raster(text, reading.side_cars)
    return cells_of_a_list(text, reading) or cells_of_agents(text, reading) or cells_of_table(text, reading)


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
