"""The values of `value` and `price`: numbers, grid files, arrays and the kept columns of a city."""

import base64
import re
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from schelling_gpu import limits
from schelling_gpu.declarations.keys import declared
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.axes import Axis
from schelling_gpu.inputs.grids import GridReader, is_a_table_of_cells
from schelling_gpu.inputs.options import parse_axis
from schelling_gpu.inputs.starts import Files, items_in
from schelling_gpu.model.maps import KeptColumn, Map
from schelling_gpu.readers.cells import Cells, Label
from schelling_gpu.readers.text import exists, is_number, is_path, parse_cell_number
from schelling_gpu.readers.thousands import may_mark_thousands
from schelling_gpu.text import shown, storable

BLANKS = ("", "nan", "na", "n/a", "null", "none")
PLAIN_NUMBERS = "Write numbers like 1250.5, without units or marks for thousands."
MOST_LISTED = 100  # numbers. A longer list may well be meant as one for each home.


def parse_maps(name: str, value: Any, table: Mapping[str, Any], files: Files) -> Axis:
    """`table` may say how a text grid is laid out."""
    if are_numbers(value):
        if isinstance(value, list | tuple) and not isinstance(value, Axis) and len(value) > MOST_LISTED:
            fix = "Give a map as an array, and so many prices or values as a range or a design."
            raise UserError(f"{name}: a list of {len(value):,} numbers may be one map or a sweep", fix)
        return parse_axis(name, value)
    reader = GridReader.of({"layout": files.layout, **table} if files.layout else table, files.folder)
    reader = replace(reader, blanks_are_cells=True)
    with about(name):
        items = items_in(value, files)
    sources = [
        source
        for item in items
        for source in (parse_axis(name, item) if are_numbers(item) else [read(name, item, reader)])
    ]
    return Axis.of(dict.fromkeys(sources), [item for item in items if are_numbers(item)])


def are_numbers(value: Any) -> bool:
    """One number, a range, or a list of such. An array is a map."""
    if isinstance(value, str):
        return all(map(is_number, re.split("[,;:]", value)))
    if isinstance(value, list | tuple | range):
        return all(not isinstance(item, list | tuple) and are_numbers(item) for item in value)
    return not isinstance(value, Map | KeptColumn | Mapping | Path) and not np.ndim(value)


def read(name: str, item: Any, reader: GridReader) -> Map | KeptColumn:
    if isinstance(item, Map | KeptColumn):
        return item
    if isinstance(item, str) and not exists(reader.folder, item):
        return KeptColumn(item)
    with about(name), about(item if is_path(item) else None):
        found = map_from_table(item) if isinstance(item, Mapping) else map_of(item, reader)
        if isinstance(found, Map):
            check_range(name, found)
    return found


def map_of(source: Any, reader: GridReader) -> Map:
    if hasattr(source, "isna") and not is_a_table_of_cells(source):  # pandas has its own marks for what is missing
        source = source.astype(object).where(~source.isna(), np.nan).to_numpy()
    cells = reader.cells(source, lambda text: is_number(text) or text.lower() in BLANKS, lambda text: False)
    if cells.is_picture:
        raise UserError("a picture holds colors, and a map needs numbers", "Save it as GeoTIFF, ESRI ASCII or CSV.")
    check_commas(cells)
    by_label = np.array([number_in(label, number, cells) for number, label in enumerate(cells.labels)])
    numbers = by_label[cells.index] + 0.0  # which makes -0 a plain one
    name = storable(str(source)) if is_path(source) else ""
    return Map(numbers.ravel() if 1 in numbers.shape and not cells.placement else numbers, name, cells.placement)


def check_commas(cells: Cells) -> None:
    """A comma is a decimal one, if some cell shows that it marks no thousands."""
    texts = {number: label[0] for number in cells.used() if (label := cells.labels[number])}
    with_commas = {number: text for number, text in texts.items() if isinstance(text, str) and "," in text}
    if with_commas and all(may_mark_thousands(text, ",") for text in with_commas.values()):
        number, text = next(iter(with_commas.items()))
        cause = f"{cells.first_place(number)}: {text} may be {text.replace(',', '')} or {text.replace(',', '.')}"
        raise UserError(cause, PLAIN_NUMBERS)


def number_in(label: Label, number: int, cells: Cells) -> float:
    if not label or (isinstance(label[0], str) and label[0].lower() in BLANKS):
        return np.nan
    if not isinstance(label[0], str):
        return float(str(label[0]))  # a float of 32 bits stands for the short decimal that it prints as
    if not is_number(label[0]) and number in cells.used():
        cause = f"{cells.first_place(number)}: {shown(label[0])} is not a number"
        raise UserError(cause, f"{PLAIN_NUMBERS} Leave a cell blank if it has no data.")
    return float(parse_cell_number(label[0])) if is_number(label[0]) else np.nan


def check_range(name: str, found: Map) -> None:
    bounds: Any = declared(name).kind
    if np.isnan(found.numbers).all():
        raise UserError("it has no data at all", "Give the homes numbers.")
    lowest, highest = np.nanmin(found.numbers), np.nanmax(found.numbers)
    if lowest < bounds.low or highest > bounds.high:
        scaling = "Divide them by the highest. " if bounds.high == 1 and lowest >= 0 else ""
        cause = f"its numbers run from {lowest:g} to {highest:g}, and must lie from {bounds.low} to {bounds.high:,}"
        raise UserError(cause, f"{scaling}Leave no data blank, or mark it as such in a raster.")


def label_of_map(source: Any) -> str:
    """What stands for it in a result's column."""
    return str(source).strip() if is_path(source) or not np.ndim(source) else str(map_of(source, GridReader()))


def map_as_table(source: Map | KeptColumn) -> dict[str, Any]:
    """The form in which a spec holds a map: its floats, compressed and in Base64."""
    if isinstance(source, KeptColumn):
        return {"kept_column": source.name}
    packed = base64.b64encode(zlib.compress(source.numbers.astype("<f8").tobytes(), 1)).decode()
    return {"name": source.name, "shape": list(source.numbers.shape), "packed_numbers": packed}


def is_stored_map(value: Any) -> bool:
    """And not a dict by group."""
    return isinstance(value, Mapping) and bool({"kept_column", "packed_numbers"} & value.keys())


def map_from_table(table: Mapping[str, Any]) -> Map | KeptColumn:
    if not is_stored_map(table):
        raise UserError("it is the same for all groups", "Give one map, and no dict.")
    if "kept_column" in table:
        return KeptColumn(str(table["kept_column"]))
    try:
        content = zlib.decompressobj().decompress(base64.b64decode(table["packed_numbers"]), 8 * limits.HOMES)
        return Map(np.frombuffer(content, "<f8").reshape(table["shape"]), str(table.get("name", "")))
    except (ValueError, LookupError, TypeError, zlib.error):
        raise UserError("the map written in the spec is damaged", "Give the path of a grid file instead.") from None
