"""A table with a row for each area: read, narrowed down, and with its columns found."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.parameters import named_values
from schelling_gpu.readers.pandas_formats import holds_a_typed_table, read_typed_table
from schelling_gpu.readers.tables import IsHeader, NoSuchMember, are_words, read_table
from schelling_gpu.readers.text import is_number, is_path, parse_cell_number
from schelling_gpu.readers.thousands import numbers_with
from schelling_gpu.text import LOOKALIKES, choose, fold, shortened, shown

VECTOR_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".kml", ".gml", ".tab", ".gdbtable")
LINES = "\0line"  # a column of a table from a text file
# Among its attrs:
LABELS = "labels"
SEPARATOR = "separator"
ID = "id"
FIELD_BYTES = 10  # that a shapefile keeps of a column's name
WKT = r"(?i)\s*(SRID=\d+;)?\s*((MULTI)?(POLYGON|POINT)|GEOMETRYCOLLECTION)\s*(Z|M|ZM)?\s*\("
NOTATIONS = ((",", "."), (" ", "."), (" ", ","))  # the marks for thousands and for decimals
SUPPRESSED = r"(?i)n/?a|nan|null|none|missing|suppressed|confidential|withheld|unknown|not .*|no data|#.*"


def as_frame(source: Any, is_header: IsHeader, member: str | None = None) -> pd.DataFrame:
    """Take anything that pandas does, or a file. The cells of a text file or a workbook stay text."""
    if not is_path(source):
        try:
            return source if isinstance(source, pd.DataFrame) else pd.DataFrame(source)
        except (TypeError, ValueError):
            raise UserError(f"{shown(source)} is no table", "Give a DataFrame or a file.") from None
    path = Path(source).expanduser()
    if holds_a_typed_table(path):
        if member is not None:
            raise NoSuchMember(f"it holds one table, and no {member}", "Leave layer out.")
        return read_typed_table(path)
    choosing = "Add --layer, or layer= in Python"
    if not (table := read_table(path, is_header, are_words, member=member, choosing=choosing)):
        raise UserError("it is no table with headings above its rows", "Start it with a line that names the columns.")
    lines, cells = zip(*table.rows, strict=True)
    frame = pd.DataFrame(list(cells), columns=table.headings, dtype=object)
    frame.attrs = {SEPARATOR: table.separator}
    frame[LINES] = lines
    return frame


def without_labels(table: pd.DataFrame) -> pd.DataFrame:
    """Census tables have a row of labels under the codes. It has words where the rows below have numbers."""
    if len(table) < 2 or has_geometry(table):
        return table
    first, below = table.iloc[0].drop(LINES, errors="ignore"), table.iloc[1:11].drop(columns=LINES, errors="ignore")
    labels = [
        label
        for label, (_, cells) in zip(first, below.items(), strict=True)
        if any(is_number(str(cell)) for cell in cells)
    ]
    are_labels = all(
        isinstance(label, str) and re.search(r"[^\W\d]{2}", label) and not re.fullmatch(SUPPRESSED, label)
        for label in labels
    )
    if len(set(labels)) < 2 or not are_labels:
        return table
    rest = table.iloc[1:].reset_index(drop=True)
    rest.attrs = table.attrs | {LABELS: dict(first.items())}
    return rest


def has_geometry(table: Any) -> bool:
    return getattr(table, "active_geometry_name", None) in table.columns


def wkt_column(table: pd.DataFrame) -> Any:
    for name, cells in table.iloc[:100].items():
        if any(isinstance(cell, str) and re.match(WKT, cell) for cell in cells):
            return name
    return None


def own_columns(table: pd.DataFrame) -> list[Any]:
    return [name for name in table.columns if name not in (LINES, "", getattr(table, "active_geometry_name", None))]


def matching_columns(table: pd.DataFrame, wanted: str) -> list[Any]:
    """By its name in any letter case, by its label, or as a shapefile has cut its name short."""
    names, labels = own_columns(table), table.attrs.get(LABELS, {})
    matches = (
        [name for name in names if str(name) == wanted]
        or [name for name in names if fold(name) == fold(wanted)]
        or [name for name in names if name in labels and fold(labels[name]) == fold(wanted)]
    )
    may_be_cut = has_geometry(table) and all(len(str(name).encode(errors="replace")) <= FIELD_BYTES for name in names)
    if matches or not may_be_cut:
        return matches

    def cut(length: int) -> str:
        return fold(wanted.replace(":", "_").encode()[:length].decode(errors="ignore"))

    matches = [name for name in names if fold(name) == cut(FIELD_BYTES)]
    renumbered = re.escape(cut(FIELD_BYTES - 2)) + r"(_\d|\d\d)"  # as GDAL names the second of one beginning
    return matches + [
        name for name in names if matches and name not in matches and re.fullmatch(renumbered, fold(name))
    ]


def column_named(table: pd.DataFrame, wanted: str) -> Any:
    if len(matches := matching_columns(table, wanted)) > 1:
        raise UserError(f"{wanted} may be the column {' or '.join(map(str, matches))}", "Name it as the table does.")
    return matches[0] if matches else choose(wanted, map(fold, own_columns(table)), "column")


def area_name(table: pd.DataFrame, row: int, noun: str = "area") -> str:
    """Name it by its row from 0, as `city.area` has it, and by its line and its label."""
    details = [f"line {table[LINES].iloc[row]}"] if LINES in table else []
    if label := label_of_area(table, row):
        details.append(shown(label))
    return f"{noun} {row}" + (f" ({', '.join(details)})" if details else "")


def label_of_area(table: pd.DataFrame, row: int) -> str:
    """Return its cell in the first column of words that tells the areas apart, or else its id. It may have neither."""
    for _, column in [("", table.index.to_series()), *table.items()]:
        label = column.iloc[row]
        if isinstance(label, str) and re.search(r"[^\W\d]", label) and not re.match(WKT, label) and column.is_unique:
            return shortened(label, 60)
    return str(table[table.attrs[ID]].iloc[row]) if table.attrs.get(ID) in table else ""


def conditions_in(where: Any) -> dict[str, list[Any]]:
    """From a dict, or from texts like year=2020. Values of one column add up."""
    conditions: dict[str, list[Any]] = {}
    with about("where"):
        for name, values in named_values(where, "year=2020") if where else ():
            is_one = isinstance(values, str) or not hasattr(values, "__iter__")
            conditions.setdefault(name, []).extend([values] if is_one else values)
    return conditions


def rows_where(table: pd.DataFrame, conditions: Mapping[str, list[Any]]) -> pd.DataFrame:
    """Numbers match as numbers, and text in any letter case. A condition on a column that it lacks is passed over."""

    def key_of(value: Any) -> Any:
        text = str(value).strip().removesuffix(" 00:00:00")
        return parse_cell_number(text) if is_number(text) and "," not in text else text.lower()

    for name, values in conditions.items():
        if not matching_columns(table, name):
            continue
        cells = table[column_named(table, name)]
        keys = {value: key_of(value) for value in cells.unique()}
        present = set(keys.values())
        wanted = [part for one in values for part in ([one] if key_of(one) in present else str(one).split(","))]
        if lacking := [one for one in wanted if key_of(one) not in present]:
            offered = shortened(", ".join(map(str, list(keys)[:100])), 200)
            raise UserError(f"where: no row has {name} = {lacking[0]}", f"Choose from {offered}.")
        chosen = set(map(key_of, wanted))
        table = table[cells.isin([value for value, key in keys.items() if key in chosen]).to_numpy()]
    return table


def typed(table: pd.DataFrame, column: Any) -> pd.Series:
    """A text file's column holds numbers if each cell is missing or is one, and they can be read in only one way.

    So codes with leading zeros stay text, and so does 1,250 where nothing shows what its comma marks.
    """
    cells = table[column]
    if LINES not in table or pd.api.types.is_numeric_dtype(cells):
        return cells
    texts = cells.fillna("").astype(str).str.translate(LOOKALIKES)
    filled = texts[~texts.str.fullmatch(f"{SUPPRESSED}|[-.*]*|\\(x\\)")]
    # A census writes 3,500+ for that much or more, and 100- for that much or less.
    is_top, is_bottom = (filled.str.fullmatch(rf"\d[\d,. ]*\{mark}") for mark in "+-")
    bare = filled.where(~(is_top | is_bottom), filled.str[:-1].str.strip())

    def reading(thousands: str, decimal: str) -> list[pd.Series]:
        numbers = numbers_with(bare, thousands, decimal)
        if numbers is None or (numbers[is_top] < numbers.max()).any() or (numbers[is_bottom] > numbers.min()).any():
            return []
        return [numbers]

    readings = [numbers for marks in NOTATIONS for numbers in reading(*marks)]
    if not readings or table.attrs.get(SEPARATOR) == ";":
        readings += reading(thousands=".", decimal=",")
    if not len(filled) or not readings or any((numbers != readings[0]).any() for numbers in readings):
        return cells
    if len(bounds := filled[is_top | is_bottom]):
        named = " and ".join(bounds.unique())
        warnings.warn(f"the column {column} has {named} in {len(bounds):,} areas, which get that bound.", stacklevel=2)
    return readings[0].reindex(cells.index)


def typed_id(table: pd.DataFrame, column: Any) -> pd.Series:
    """Only plain whole numbers become numbers, since 101.1 and 101.10 are two codes."""
    cells = table[column]
    are_whole = LINES in table and cells.astype(str).str.fullmatch(r"-?(0|[1-9]\d{0,17})|").all()
    return typed(table, column) if are_whole else cells


def coordinates_in(table: Any, column: Any) -> np.ndarray:
    texts = table[column].astype(str).str.translate(LOOKALIKES).str.replace(",", ".")
    cells = table[column] if pd.api.types.is_numeric_dtype(table[column]) else pd.to_numeric(texts, errors="coerce")
    numbers = cells.to_numpy(float, na_value=np.nan)
    if (is_bad := ~np.isfinite(numbers)).any():
        row = int(is_bad.argmax())
        raise UserError(
            f"{area_name(table, row, 'row')}, column {column}: {shown(texts.iloc[row])} is no number", "Write one."
        )
    return numbers
