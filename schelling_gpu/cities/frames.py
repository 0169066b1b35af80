"""A table with a row for each area: read, narrowed down, and joined to its outlines."""

import re
import shlex
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.parameters import named_values
from schelling_gpu.readers.tables import IsHeader, are_words, read_table
from schelling_gpu.readers.text import is_number, is_path, parse_cell_number
from schelling_gpu.readers.thousands import numbers_with
from schelling_gpu.text import LOOKALIKES, choose, fold, shortened, shown

VECTOR_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".kml", ".gml", ".tab", ".gdbtable")
LINES = "\0line"  # a column of a table from a text file
LABELS, SEPARATOR = "labels", "separator"  # among its attrs
FIELD_BYTES = 10  # that a shapefile keeps of a column's name
WKT = r"(?i)\s*(SRID=\d+;)?\s*((MULTI)?(POLYGON|POINT)|GEOMETRYCOLLECTION)\s*(Z|M|ZM)?\s*\("
NOTATIONS = ((",", "."), (" ", "."), (" ", ","))  # the marks for thousands and for decimals
SUPPRESSED = r"(?i)n/?a|nan|null|none|missing|suppressed|confidential|withheld|unknown|not .*|no data|#.*"


def as_frame(source: Any, is_header: IsHeader, member: str | None = None) -> pd.DataFrame:
    """From anything that pandas takes, or from a text file, whose cells stay text."""
    if not is_path(source):
        try:
            return source if isinstance(source, pd.DataFrame) else pd.DataFrame(source)
        except (TypeError, ValueError):
            raise UserError(f"{shown(source)} is no table", "Give a DataFrame or a file.") from None
    choosing = "Add --layer, or layer= in Python"
    if not (table := read_table(Path(source).expanduser(), is_header, are_words, member=member, choosing=choosing)):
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
    """By its row from 0, as `city.area` has it, and by the first column of words that tells the areas apart."""
    details = [f"line {table[LINES].iloc[row]}"] if LINES in table else []
    for _, column in [("", table.index.to_series()), *table.items()]:
        if isinstance(label := column.iloc[row], str) and re.search(r"[^\W\d]", label) and column.is_unique:
            details.append(shown(label))
            break
    return f"{noun} {row}" + (f" ({', '.join(details)})" if details else "")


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


def exact_code(value: Any) -> str:
    """A whole number may have become a float, and a spreadsheet may guard its zeros with marks."""
    return "" if pd.isna(value) else re.sub(r"""^=?["']|"$|(?<=\d)\.0+$""", "", str(value).strip())


def plain_code(value: Any) -> str:
    """Without the census's prefix like 1400000US, Nomis's type and name around it, and leading zeros."""
    code = re.sub(r"^\w{5,7}US(?=\w)|^[a-z]+\d*:(?=\S)|\s+:\s.*", "", exact_code(value)).upper()
    return re.sub(r"^0+(?=.)", "", code)


def last_digits(value: Any) -> str:
    return re.sub(r"^.*?0*(\d+)$", r"\1", re.sub(r"^.*\D", "", plain_code(value))) or plain_code(value)


def check_codes(table: pd.DataFrame, column: Any) -> None:
    codes = table[column].map(exact_code)
    if len(repeated := codes[codes.duplicated() & (codes != "")].unique()):
        cause = f"the code {repeated[0]} stands twice in {column}"
        if len(repeated) > 1:
            cause += f", as do {len(repeated) - 1:,} more"
        if re.fullmatch(r"(?i)[\d.,]+e\+\d+", repeated[0]):
            raise UserError(cause, "A spreadsheet has rounded the codes. Use the file as it was downloaded.")
        raise UserError(cause, f"{how_to_tell_apart(table, column)} Or name a column whose codes differ.")


def how_to_tell_apart(table: pd.DataFrame, column: Any) -> str:
    if (period := telling_column(table, column)) is None:
        return "Keep one row for each area."
    return f"Choose one {period} with --where {shlex.quote(f'{period}={table[period].iloc[-1]}')}, or where= in Python."


def telling_column(table: pd.DataFrame, column: Any) -> Any:
    """One with a few values, such as a year, each of which has a row for most of the areas in `column`."""
    areas = table[column].astype(str) if column is not None else table.geometry.to_wkb()
    for name in own_columns(table):
        cells = table[[name]].iloc[:, 0].astype(str)
        fills_a_grid = 1 < cells.nunique() <= 1.25 * len(table) / areas.nunique()
        if name != column and fills_a_grid and not pd.concat([areas, cells], axis=1).duplicated().any():
            return name
    return None


def matched_rows(codes: pd.Series, outline_codes: pd.Series) -> np.ndarray:
    """For each code, the row of its outline or -1. Codes are compared in the strictest way that matches the most."""
    best = np.full(len(codes), -1)
    ways: Sequence[Callable[[Any], str]] = (exact_code, plain_code, last_digits)
    for way in ways:
        ours, theirs = codes.map(way), outline_codes.map(way)
        row_of = {code: row for row, code in enumerate(theirs) if code}
        rows = np.array([row_of.get(code, -1) for code in ours])
        is_one_to_one = (
            not ours[rows >= 0].duplicated().any() and not theirs[theirs.isin(ours[rows >= 0])].duplicated().any()
        )
        if way is last_digits and (best >= 0).any():
            break
        if is_one_to_one and (rows >= 0).sum() > (best >= 0).sum():
            best = rows
        elif not is_one_to_one and way is plain_code and not (best >= 0).any():
            twice = [*ours[ours.duplicated() & (rows >= 0)], *theirs[theirs.duplicated() & theirs.isin(ours)]]
            raise UserError(
                f"the code {twice[0]} stands twice, but for its prefix or zeros", "Keep one row for each area."
            )
    if not (best >= 0).any():
        examples = (", ".join(map(str, side.iloc[:3])) for side in (codes, outline_codes))
        cause = "no code of the table, such as {}, matches one of the outlines, such as {}".format(*examples)
        raise UserError(cause, 'Name the two columns that hold the same codes, like id="GEO_ID=GEOID".')
    return best


def warn_of_unmatched(codes: pd.Series, what: str, people: float | None = None) -> None:
    if len(codes):
        with_people = "" if people is None else f", with {people:,.0f} people"
        listed = shortened(", ".join(map(str, codes.iloc[:20])), 100)
        warnings.warn(f"{what} are left out: {len(codes):,}{with_people} ({listed}).", stacklevel=2)


def typed(table: pd.DataFrame, column: Any) -> pd.Series:
    """A text file's column holds numbers if each cell is missing or is one, and they can be read in only one way.

    So codes with leading zeros stay text, and so does 1,250 where nothing shows what its comma marks.
    """
    cells = table[column]
    if LINES not in table or cells.dtype != object:
        return cells
    texts = cells.astype(str).str.translate(LOOKALIKES)
    filled = texts[~texts.str.fullmatch(f"{SUPPRESSED}|[-.*]*|\\(x\\)")]
    readings = [numbers for marks in NOTATIONS if (numbers := numbers_with(filled, *marks)) is not None]
    may_be_continental = not readings or table.attrs.get(SEPARATOR) == ";"
    if may_be_continental and (numbers := numbers_with(filled, thousands=".", decimal=",")) is not None:
        readings.append(numbers)
    if not len(filled) or not readings or any((numbers != readings[0]).any() for numbers in readings):
        return cells
    return readings[0].reindex(cells.index)
