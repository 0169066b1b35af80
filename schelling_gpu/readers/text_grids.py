"""A grid's cells from text.

One rule holds throughout: a line or a column is passed over only when it cannot be data, or is plainly an index.
Where two readings remain, the file is refused, and `layout` settles it.
"""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from schelling_gpu import limits
from schelling_gpu.errors import UserError
from schelling_gpu.readers.cells import Cells, Reading, check_extent
from schelling_gpu.readers.text import Row, delimiter_in, is_number, numbered_lines, split_cells

LONGEST_LINE_OF_A_LIST = 40
SPARE = 16  # lines or columns that may stand beside the largest grid


@dataclass(frozen=True)
class Table:
    cells: np.ndarray  # of text
    lines: np.ndarray  # each row's number in the file
    columns: np.ndarray

    def part(self, rows: slice | np.ndarray = slice(None), columns: slice | np.ndarray = slice(None)) -> "Table":
        return Table(self.cells[rows][:, columns], self.lines[rows], self.columns[columns])

    @property
    def is_square(self) -> bool:
        return len(self.lines) == len(self.columns)

    def __str__(self) -> str:
        return f"{len(self.lines)} rows and {len(self.columns)} columns"


def cells_of_a_list(text: str, reading: Reading) -> Cells | None:
    """Read one value for each of a city's homes, in one line or one column. Return None if it could be a grid."""
    lines = numbered_lines(text)
    if len(lines) <= 2 and lines:
        numbered = [(lines[-1][0], cell) for cell in split_cells(lines[-1][1], delimiter_in(lines[-1][1]))]
        heading = split_cells(lines[0][1], delimiter_in(lines[0][1])) if len(lines) == 2 else []
        if len(heading) > 1 and not counts_up(heading):
            return None
    else:
        numbered = column_in(lines, reading) if len(lines) > limits.SIZE else []
    if len(numbered) <= limits.SIZE:
        return None
    check_extent(1, len(numbered))
    labels, index = np.unique([cell for _, cell in numbered], return_inverse=True)
    return Cells(index[None], [(label,) for label in labels.tolist()], lambda _, home: f"line {numbered[home][0]}")


def column_in(lines: list[tuple[int, str]], reading: Reading) -> list[tuple[int, str]]:
    """Return the cells of its one column, without a heading or an index. Return none if it has several."""
    delimiter = delimiter_in(lines[-1][1])
    if len(lines[-1][1]) > LONGEST_LINE_OF_A_LIST:
        return []
    rows = [(number, line.split(delimiter)) for number, line in lines if line.strip()]
    first = rows[0][1]
    is_heading = not reading.is_value(first[-1].strip('" ')) or (len(first) > 1 and not first[0].strip('" '))
    rows = rows[1:] if is_heading else rows
    widths = {len(cells) for _, cells in rows}
    if widths == {2} and counts_up([cells[0].strip('" ') for _, cells in rows]):
        return [(number, cells[1].strip('" ')) for number, cells in rows]
    are_decimal_commas = delimiter in (",", None) and widths <= {1, 2} and len(first) == 1
    if widths == {1} or are_decimal_commas:
        return [(number, (delimiter or " ").join(cells).strip('" ')) for number, cells in rows]
    return []


def cells_of_table(text: str, reading: Reading) -> Cells:
    reading = replace(reading, is_value=cache(reading.is_value))
    header, body = without_titles(split_rows(text, reading), reading)
    if not body or not any(any(cells) for _, cells in body):
        raise UserError("there is no grid in the file", "Write one row of cells per line.")
    check_widths(body)
    table = Table(
        np.array([cells for _, cells in body], object), np.array([line for line, _ in body]), np.arange(len(body[0][1]))
    )
    table, has_index = without_index(table, header, reading)
    table = without_blank_lines(table, header, has_index, reading)
    check_extent(*table.cells.shape)
    numbers: dict[str, int] = {}
    index = np.array([[numbers.setdefault(cell, len(numbers)) for cell in row] for row in table.cells.tolist()])
    return Cells(
        index.reshape(table.cells.shape),
        [(cell,) for cell in numbers],
        lambda row, column: f"line {table.lines[row]}, cell {table.columns[column] + 1}",
    )


def split_rows(text: str, reading: Reading) -> list[Row]:
    too_large = UserError("the grid is too large", f"Use at most {limits.SIZE} × {limits.SIZE} cells.")
    if text.count("\n") > 3 * limits.SIZE or any(len(line) > 64 * limits.SIZE for line in text.split("\n")):
        raise too_large
    lines = without_size_line(numbered_lines(text))
    filled = [line for _, line in lines if line.strip(" ")]
    typical = filled[len(filled) // 2] if filled else ""
    if delimiter := delimiter_in(typical):
        rows = [(number, split_cells(line, delimiter)) for number, line in lines if line.strip() or delimiter in line]
    elif "packed" in reading.layout or not is_spaced(filled, reading):
        rows = packed_rows(lines)
    else:
        check_gaps(lines, reading)
        rows = [(number, split_cells(line, None)) for number, line in lines if line.strip()]
    if any(len(cells) > limits.SIZE + SPARE for _, cells in rows):
        raise too_large
    return rows


def without_size_line(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """One or two numbers are too few for a row. They must match the grid."""
    if len(lines) < 2 or not re.fullmatch(r"\s*[1-9]\d{0,3}(\s*[\s,;x]\s*[1-9]\d{0,3})?\s*", lines[0][1]):
        return lines
    sizes = [int(size) for size in re.findall(r"\d+", lines[0][1])]
    return lines[1:] if len(lines) - 1 in sizes or sum(bool(line.strip()) for _, line in lines[1:]) in sizes else lines


def is_spaced(lines: Sequence[str], reading: Reading) -> bool:
    """Otherwise each character is a cell."""
    if not lines:
        return True
    (count, often), typical = Counter(len(line.split()) for line in lines).most_common(1)[0], lines[len(lines) // 2]
    words = [word for line in lines[len(lines) // 4 : 3 * len(lines) // 4 + 1] for word in line.split()]
    is_plain = len(typical.split()) > 1 and all(len(word) == 1 or reading.is_value(word) for word in words)
    return is_plain or '" ' in typical or (count > 2 and 3 * often > 2 * len(lines) and len({*words}) < len(words) / 2)


def check_gaps(lines: list[tuple[int, str]], reading: Reading) -> None:
    """Between cells of one width, a longer gap would be a vacancy."""
    if reading.layout:
        return
    for number, line in lines:
        words, gaps = line.split(), {len(gap) for gap in re.findall(r"(?<=\S) +(?=\S)", line)}
        if len(gaps) > 1 and len({*map(len, words)}) == 1 and all(map(reading.is_value, words)):
            widths = {len(word) for _, other in lines for word in other.split()}
            if len(widths) == 1:
                raise UserError(
                    f"the gaps in line {number} differ, so they may be vacancies",
                    "Write 0 for those. Or say --layout packed if each character is a cell, or else --layout bare.",
                )


def packed_rows(lines: list[tuple[int, str]]) -> list[Row]:
    """A space is a blank cell, unless spaces only stand around the rows."""
    if len({len(line.strip()) for _, line in lines if line.strip()}) == 1 and not any(
        " " in line.strip() for _, line in lines
    ):
        return [(number, list(line.strip())) for number, line in lines if line.strip()]
    return [(number, [cell.strip() for cell in line]) for number, line in lines]


def without_titles(rows: list[Row], reading: Reading) -> tuple[list[str], list[Row]]:
    """The columns' names, if they have any, and the rows between the titles above and the notes below."""
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0] if rows else 0
    lines_with = Counter(cell for _, cells in rows if len(cells) == width for cell in set(cells))

    def cannot_be_data(cells: list[str]) -> bool:
        filled, fits = [cell for cell in cells if cell], len(cells) == width
        # Numbers, and words that recur, may be values in another coding.
        foreign = [cell for cell in filled if not (reading.is_value(cell) or is_number(cell) or lines_with[cell] > 1)]
        if not fits:
            return bool(foreign) and 2 * len(foreign) >= len(filled)
        has_a_word = len(foreign) > 1 or any(len(cell) > 1 and not cell.startswith("#") for cell in foreign)
        return has_a_word and 2 * len(foreign) >= len(filled) >= 3 * sum(map(reading.is_value, filled))

    # With an index beside it, a row of data has a number in front. Blank rows beyond a title go with it.
    data = [index for index, (_, cells) in enumerate(rows) if any(cells) and not cannot_be_data(cells)]
    if not data:
        return [], rows
    above = [index for index in range(data[0]) if any(rows[index][1])]
    below = [index for index in range(data[-1] + 1, len(rows)) if any(rows[index][1])]
    first, end = above[-1] + 1 if above else 0, below[0] if below else len(rows)
    names = rows[first - 1][1] if above and sum(map(bool, rows[first - 1][1])) >= max(3, width - 1) else []
    return names, rows[first:end]


def check_widths(rows: list[Row]) -> None:
    """A header of numbers may lack the corner above the index. Blank rows take any width."""
    width = next(len(cells) for _, cells in rows[::-1] if any(cells))
    if len(rows[0][1]) == width - 1 and counts_up(rows[0][1]):
        rows[0][1].insert(0, "")
    first_line, width = next((line, len(cells)) for line, cells in rows if any(cells))
    for line, cells in rows:
        if not any(cells):
            cells[:] = [""] * width
        if len(cells) != width:
            raise UserError(
                f"line {line} has {len(cells)} cells, but line {first_line} has {width}",
                "Give every row the same number, and use decimal points.",
            )


def counts_up(cells: Sequence[str]) -> bool:
    """0, 1, 2, ... or 1, 2, 3, ..., with nothing but blanks around them."""
    numbers = " ".join(cells).strip().split(" ")
    return len(numbers) > 2 and any(
        numbers == [str(first + index) for index in range(len(numbers))] for first in (0, 1)
    )


def without_index(table: Table, header: list[str], reading: Reading) -> tuple[Table, bool]:
    """Without row and column numbers, and whether the rows had any. Numbers of columns become the header."""
    top = int(table.cells.astype(bool).any(axis=1).argmax())
    first_row, layout = table.cells[top].tolist(), reading.layout

    def is_index(cells: list[str], has_corner: bool, word: str) -> bool:
        if layout:
            return word in layout
        filled = [cell for cell in cells if cell]
        if (
            has_corner
            and len(set(filled)) == len(filled) > 2
            and (counts_up(filled) or not any(map(reading.is_value, filled)))
        ):
            return True
        if not counts_up(cells if word == "header" else filled):
            return False
        if not all(map(reading.is_value, filled)) or (len(filled) > 3 and not reading.has_codes):
            return True
        if table.is_square or table.cells.shape == reading.shape:
            return False
        line = f"line {table.lines[top]}" if word == "header" else "the first column"
        raise UserError(f"{line} may be numbering or cells", f"Say which, with --layout {word} or --layout bare.")

    corner = (
        not first_row[0] and counts_up(first_row) and counts_up([cell for cell in table.cells[top + 1 :, 0] if cell])
    )
    if not header and is_index(first_row, corner, "header"):
        header[:], table = first_row, table.part(slice(top + 1, None))
    width = len(table.columns)
    has_index = is_index(table.cells[:, 0].tolist(), bool(header) and (len(header) < width or not header[0]), "index")
    if has_index:
        if len(header) >= width:  # R writes no heading above the index, and others do
            del header[:1]
        table = table.part(table.cells[:, 0] != "", slice(1, None))
    return table, has_index


def without_blank_lines(table: Table, header: list[str], has_index: bool, reading: Reading) -> Table:
    """A row or column that has a number or a name is data, however blank."""
    filled: Any = table.cells.astype(bool)
    rows, columns = filled.any(axis=1) | has_index, filled.any(axis=0)
    if header:
        named = np.array([*map(bool, header), *[False] * len(columns)][: len(columns)])
        table, filled = table.part(columns=named | columns), filled[:, named | columns]
        columns = np.ones(len(table.columns), bool)
    if rows.all() and columns.all():
        return table
    solid = table.part(rows, columns)
    trimmed = table.part(*(slice(kept.argmax(), len(kept) - kept[::-1].argmax()) for kept in (rows, columns)))
    if reading.layout:
        return trimmed if "margins" in reading.layout else table
    for candidate in (table, trimmed, solid):
        if candidate.cells.shape == reading.shape:
            return candidate
    if filled[rows][:, columns].all() and any(map(reading.marks_vacancy, set(solid.cells.ravel()))):
        return solid  # this file writes its vacancies out
    if (
        reading.blanks_are_cells
        or table.is_square
        or (trimmed.cells.shape == table.cells.shape and not solid.is_square)
    ):
        return table
    if trimmed.is_square:
        warnings.warn(f"the blank margins are left out, which gives {trimmed}. --layout bare keeps them.", stacklevel=2)
        return trimmed
    raise UserError(
        f"the blank rows or columns may be vacancies or not, which gives {table} or {solid}",
        "Say --layout bare to keep them all, or --layout margins to leave out those at the edges. Or delete them.",
    )
