"""Tables with a row for each area, and the counts in them."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from schelling_gpu.errors import UserError
from schelling_gpu.readers.text import decode, header_and_rows, is_number, is_path, read_bytes
from schelling_gpu.text import LOOKALIKES, choose, fold, shown
from schelling_gpu.values.groups import checked_names
from schelling_gpu.values.parameters import named_values

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", "")
FIELD_LETTERS = 10  # that a shapefile keeps of a column's name
IN_THOUSANDS = r"[1-9]\d{{0,2}}({mark}\d{{3}})+"


def read_table(source: Any, wanted: set[str] | None = None) -> pd.DataFrame:
    """From a text file, or anything that pandas takes. In a file, the headings are those with a wanted column."""
    if not is_path(source):
        try:
            return source if isinstance(source, pd.DataFrame) else pd.DataFrame(source)
        except (TypeError, ValueError):
            raise UserError(f"{shown(source)} is no table", "Give a DataFrame or a file.") from None
    text, wanted = decode(read_bytes(Path(source).expanduser())), set(map(fold, wanted or "xy"))
    names, rows = header_and_rows(text, lambda names: wanted <= set(names))
    if not names:  # so that the message can offer those that it has
        names, rows = header_and_rows(text, lambda names: sum(map(bool, names)) > 1 and not any(map(is_number, names)))
    if not names:
        raise UserError("it is no table with headings above its rows", "Start it with a line that names the columns.")
    table = pd.DataFrame([[*cells, ""][: len(names)] for _, cells in rows], columns=names, dtype=object)
    table.attrs["lines"] = [number for number, _ in rows]
    return table


def parse_columns(groups: Any) -> dict[str, list[str]]:
    """Each group's name, and the columns that add up to it."""
    if not isinstance(groups, Mapping):
        items = [groups] if isinstance(groups, str) else list(groups or ())
        if any("=" in str(item) for item in items):
            pairs = [(name, re.split("[+,]", text)) for name, text in named_values(items, "white=a+b,asian=c")]
        else:
            pairs = [(name, [name]) for name in (groups.split(",") if isinstance(groups, str) else items)]
    else:
        pairs = [(name, [value] if isinstance(value, str | int) else list(value)) for name, value in groups.items()]
    names = checked_names(name for name, _ in pairs)
    columns = {name: [str(column).strip() for column in given] for name, (_, given) in zip(names, pairs, strict=True)}
    if without := [name for name, given in columns.items() if not given]:
        raise UserError(f"the group {without[0]} has no column", "Name at least one.")
    return columns


def counts_in(table: pd.DataFrame, columns: Mapping[str, list[str]]) -> np.ndarray:
    """The people by area and group."""
    found = {wanted: column_named(table, wanted) for given in columns.values() for wanted in given}
    used = [found[wanted] for given in columns.values() for wanted in given]
    if repeated := [column for column in used if used.count(column) > 1]:
        raise UserError(f"the column {repeated[0]} would be counted twice", "Name each once, and as the table does.")
    counts = np.transpose([sum(numbers_in(table, found[name]) for name in given) for given in columns.values()])
    if not counts.any():
        raise UserError("these columns count nobody", "Name those with the groups' people.")
    if len(counts) > 3:
        for row in np.flatnonzero((2 * counts == counts.sum(axis=0)).all(axis=1)).tolist():
            if row in (0, len(counts) - 1) and not hasattr(table, "geometry"):
                raise UserError(f"{area_name(table, row)} holds the total of all others", "Remove that row.")
    return counts


def column_named(table: pd.DataFrame, wanted: str) -> Any:
    """In any letter case, and also where a shapefile has cut the name short."""
    names = list(table.columns)
    matches = [name for name in names if str(name) == wanted] or [name for name in names if fold(name) == fold(wanted)]
    if not matches and len(wanted) > FIELD_LETTERS:
        matches = [name for name in names if fold(name) == fold(wanted[:FIELD_LETTERS])]
        renumbered = re.escape(fold(wanted[: FIELD_LETTERS - 2])) + r"(_\d|\d\d)"  # the second of one beginning
        matches += [name for name in names if matches and name not in matches and re.fullmatch(renumbered, fold(name))]
    if len(matches) > 1:
        raise UserError(f"{wanted} may be the column {' or '.join(map(str, matches))}", "Name it as the table does.")
    return matches[0] if matches else choose(wanted, map(fold, names), "column")


def area_name(table: pd.DataFrame, row: int, noun: str = "area") -> str:
    """By its row from 0, as `city.area` has it, and by the first column of words that tells the areas apart."""
    details = [f"line {table.attrs['lines'][row]}"] if "lines" in table.attrs else []
    for _, column in [("", table.index.to_series()), *table.items()]:
        if isinstance(label := column.iloc[row], str) and re.search(r"[^\W\d]", label) and column.is_unique:
            details.append(shown(label))
            break
    return f"{noun} {row}" + (f" ({', '.join(details)})" if details else "")


def numbers_in(table: pd.DataFrame, column: Any, are_counts: bool = True) -> np.ndarray:
    cells = table[column]
    if not pd.api.types.is_numeric_dtype(cells):
        texts = cells.astype(str).str.translate(LOOKALIKES).str.strip()
        texts = without_thousands_marks(texts, column) if are_counts else texts
        cells = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
    numbers = cells.to_numpy(float, na_value=np.nan)
    is_bad = ~np.isfinite(numbers) | (are_counts & (numbers < 0))
    if is_bad.any():
        raise bad_cell(table, int(is_bad.argmax()), column, are_counts)
    return numbers


def bad_cell(table: pd.DataFrame, row: int, column: Any, is_a_count: bool) -> UserError:
    cell, where = table[column].iloc[row], area_name(table, row, "area" if is_a_count else "row")
    if pd.isna(cell) or cell == "":
        problem = "the cell is empty"
    else:
        problem = f"{shown(cell)} is no {'count' if is_a_count else 'number'}"
    fix = "Write 0 if nobody lives there, or leave the area out." if is_a_count else "Write one."
    return UserError(f"{where}, column {column}: {problem}", fix)


def without_thousands_marks(texts: pd.Series, column: Any) -> pd.Series:
    """A comma or a point is one if, throughout the column, it parts groups of three digits."""
    texts = texts.fillna("").str.replace(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))", "", regex=True)
    for mark, decimal in ((",", r"\."), (r"\.", ",")):
        marked = texts[texts.str.contains(mark)]
        if len(marked) and marked.str.fullmatch(IN_THOUSANDS.format(mark=mark) + rf"({decimal}\d+)?").all():
            if mark != "," and marked.str.fullmatch(r"\d+\.\d+").all():
                read_as = f"{marked.iloc[0]} is read as {marked.iloc[0].replace('.', '')}"
                warnings.warn(
                    f"column {column}: {read_as}. If that is a decimal point, round the counts.", stacklevel=2
                )
            return texts.str.replace(mark, "", regex=True)
    return texts
