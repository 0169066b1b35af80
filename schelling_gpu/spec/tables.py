"""A square table of cells from delimited text, past the titles, headers and blank rows that spreadsheets add."""

import csv
import re
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from schelling_gpu import limits
from schelling_gpu.errors import UserError

DELIMITERS = "\t;,|"  # a comma beside a tab or a semicolon is a decimal one
COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #N/A or #DIV/0!
Row = tuple[int, list[str]]  # the line's number, and its cells


def parse_table(text: str, parse_cell: Callable[[str], Any]) -> np.ndarray:
    """An object array of the parsed cells."""

    @cache
    def attempt(cell: str) -> Any:
        try:
            return parse_cell(cell.strip())
        except UserError as error:
            return error

    def is_label(row: Row) -> bool:
        filled = [cell for cell in row[1] if cell.strip()]
        return 2 * sum(isinstance(attempt(cell), UserError) for cell in filled) >= len(filled)

    rows = split_rows(text)
    body = [index for index, row in enumerate(rows) if not is_label(row)]
    if body:
        rows = rows[body[0] : body[-1] + 1]
    rows = trim_margins([row for row in rows if any(cell.strip() for cell in row[1])])
    if not rows:
        raise UserError("there is no grid in the file", "Write one row of cells per line.")

    parsed = np.empty((len(rows), len(rows[0][1])), object)
    for index, (number, cells) in enumerate(rows):
        values = list(map(attempt, cells))
        for column, value in enumerate(values):
            if isinstance(value, UserError):
                raise value.concerning(f"line {number}, cell {column + 1}")
        if len(cells) != parsed.shape[1]:
            raise UserError(
                f"line {number} has {len(cells)} cells, but line {rows[0][0]} has {parsed.shape[1]}",
                "Give every row the same number, and use decimal points.",
            )
        parsed[index] = values
    return parsed


def split_rows(text: str) -> list[Row]:
    too_large = UserError("the grid is too large", f"Use at most {limits.SIZE} × {limits.SIZE} cells.")
    if text.count("\n") > 3 * limits.SIZE:
        raise too_large
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip() and not COMMENT.match(line)]
    if not lines:
        return []
    typical = lines[len(lines) // 2][1]
    delimiter = next((mark for mark in DELIMITERS if mark in typical), None)
    rows = []
    for number, line in lines:
        if len(line) > 64 * limits.SIZE:
            raise too_large
        if delimiter:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        elif len(typical.split()) == 1:  # one character per cell
            cells = list(line.strip())
        else:
            cells = [cell.strip('"') for cell in line.split()]
        if len(cells) > limits.SIZE + 16:
            raise too_large
        rows.append((number, cells))
    return rows


def trim_margins(rows: list[Row]) -> list[Row]:
    """Drop row and column numbers, and empty columns at the sides, for as long as the table is not square."""
    if len(rows) > 2:
        header = [cell for cell in rows[0][1] if cell.strip()]
        if counts_up(header) and (len(header) == len(rows) - 1 or not rows[0][1][0].strip()):
            rows = rows[1:]
    while rows and max(len(cells) for _, cells in rows) > len(rows):
        width, first_column = max(len(cells) for _, cells in rows), [cells[0] for _, cells in rows if cells]
        if not any(cells[-1].strip() for _, cells in rows if len(cells) == width):
            rows = [(number, cells[: width - 1]) for number, cells in rows]
        elif counts_up(first_column) or not any(cell.strip() for cell in first_column):
            rows = [(number, cells[1:]) for number, cells in rows]
        else:
            break
    return rows


def counts_up(cells: list[str]) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..., and too many to be colors."""
    plain = [cell.strip() for cell in cells]
    return len(cells) > 3 and any(plain == [str(first + index) for index in range(len(cells))] for first in (0, 1))
