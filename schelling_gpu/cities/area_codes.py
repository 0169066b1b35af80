"""The codes that name areas, and by which a table is joined to its outlines."""

import re
import shlex
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from schelling_gpu.cities.frames import column_named, matching_columns, own_columns
from schelling_gpu.errors import UserError
from schelling_gpu.text import shortened

Parts = tuple[str, str]  # a code's prefix, and the rest
MOST_LOST_ZEROS = 4  # in front of the longest cell in one part of a code
MOST_PARTS = 5


def exact_code(value: Any) -> str:
    """A whole number may have become a float, and a spreadsheet may guard its zeros with marks."""
    return "" if pd.isna(value) else re.sub(r"""^=?["']|"$|(?<=\d)\.0+$""", "", str(value).strip())


def as_written(value: Any) -> Parts:
    return "", "" if pd.isna(value) else str(value).strip()


def without_marks(value: Any) -> Parts:
    return "", exact_code(value)


def without_zeros(value: Any) -> Parts:
    """A spreadsheet drops zeros at both ends. The prefix is the US census's summary level, or Nomis's type of area."""
    code = re.sub(r"\s+:\s.*", "", exact_code(value))
    prefix = re.match(r"(\w{3})\w{2,4}US(?=\w)|([a-z]+)\d*:(?=\S)|", code)
    assert prefix
    rest = re.sub(r"^0+(?=\w)", "", code[prefix.end() :].upper())
    return prefix[1] or prefix[2] or "", re.sub(r"^(\d+\.\d+?)0+$", r"\1", rest)


def by_last_digits(value: Any) -> Parts:
    prefix, rest = without_zeros(value)
    if not (parts := re.fullmatch(r"(.*?)0*(\d+(?:\.\d+)?)", rest)):
        return prefix, rest
    return prefix + parts[1], parts[2]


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
    """Return for each code the row of its outline, or -1. Those that no stricter way matches try a looser one."""
    rows = np.full(len(codes), -1)
    for way in (as_written, without_marks, without_zeros):
        found = rows_by(way, codes, outline_codes)
        rows = np.where((rows < 0) & ~np.isin(found, rows), found, rows)
    if (rows < 0).all():
        check_none_is_doubtful(codes, outline_codes)
        rows = rows_by(by_last_digits, codes, outline_codes)
    if (rows < 0).all():
        examples = (", ".join(map(str, side.iloc[:3])) for side in (codes, outline_codes))
        cause = "no code of the table, such as {}, matches one of the outlines, such as {}".format(*examples)
        raise UserError(cause, 'Name the two columns that hold the same codes, like id="GEO_ID=GEOID".')
    return rows


def rows_by(way: Callable[[Any], Parts], codes: pd.Series, outline_codes: pd.Series) -> np.ndarray:
    """One side may lack the other's prefix. Two different prefixes are two places, as Wales and England are."""
    with_this_rest: dict[str, list[tuple[str, int]]] = {}
    for row, (prefix, rest) in enumerate(map(way, outline_codes)):
        with_this_rest.setdefault(rest, []).append((prefix, row))
    rows = []
    for prefix, rest in map(way, codes):
        fitting = [row for other, row in with_this_rest.get(rest, ()) if other == prefix or not other or not prefix]
        rows.append(fitting[0] if rest and len(fitting) == 1 else -1)
    claims = Counter(rows)
    return np.array([row if claims[row] == 1 else -1 for row in rows])


def check_none_is_doubtful(codes: pd.Series, outline_codes: pd.Series) -> None:
    ours, theirs = (Counter(without_zeros(code)[1] for code in side) for side in (codes, outline_codes))
    if twice := [rest for rest in ours if rest and ours[rest] * theirs[rest] > 1]:
        raise UserError(f"the code {twice[0]} stands twice, but for its prefix or zeros", "Keep one row for each area.")


def with_joined_code(table: pd.DataFrame, name: str, other_codes: Sequence[Any] = ()) -> pd.DataFrame:
    """Add a column like state+county+tract, if the name is of that form. `other_codes` show how long each part is."""
    if "+" not in name or matching_columns(table, name):
        return table
    parts = [table[column_named(table, part.strip())].map(exact_code) for part in name.split("+")]
    if len(parts) > MOST_PARTS:
        raise UserError(f"the code {name} has {len(parts)} parts", f"Join at most {MOST_PARTS} columns.")
    widths = [int(part.str.len().max()) for part in parts]
    wanted = {without_zeros(code)[1] for code in other_codes}

    def joined(added_zeros: Sequence[int], rows: slice = slice(None)) -> list[str]:
        padded = []
        for part, width, zeros in zip(parts, widths, added_zeros, strict=True):
            padded.append([cell.zfill(width + zeros) if cell.isdigit() else cell for cell in part.iloc[rows]])
        return ["".join(cells) for cells in zip(*padded, strict=True)]

    def matches(added_zeros: Sequence[int]) -> int:
        return sum(
            without_zeros(code)[1] in wanted for code in joined(added_zeros, slice(0, None, len(table) // 50 + 1))
        )

    # Parts that were saved as numbers have lost their leading zeros. Those of the first never matter.
    paddings = [(0, *zeros) for zeros in product(range(MOST_LOST_ZEROS + 1), repeat=len(parts) - 1)]
    return table.assign(**{name: joined(max(paddings, key=matches))})


def warn_of_unmatched(codes: pd.Series, what: str, people: float | None = None) -> None:
    if len(codes):
        with_people = "" if people is None else f", with {people:,.0f} people"
        listed = shortened(", ".join(map(str, codes.iloc[:20])), 100)
        warnings.warn(f"{what} are left out: {len(codes):,}{with_people} ({listed}).", stacklevel=2)
