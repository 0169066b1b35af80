"""Every table passes through here: of areas, edges, designs, utilities and agents.

This settles the compression, the encoding, the separator, the title above, the headings and the notes below.
"""

import csv
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from schelling_gpu import limits
from schelling_gpu.errors import UserError, about
from schelling_gpu.readers.archives import unpacked
from schelling_gpu.readers.pandas_formats import WORKBOOK_SUFFIXES, sheets_as_text
from schelling_gpu.readers.text import COMMENT, DELIMITERS, WINDOWS_1252, Row, decode, is_number, read_bytes
from schelling_gpu.text import fold, shown

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", "")
MOST_TITLES = 50  # lines above the headings
SPACES = " "  # as a separator, any run of white space
NOTE_START = re.compile(r"(?i)[*©†`]|[_=-]{5}|\(c\) |(sources?|notes?|quelle|copyright)\b.")
IsHeader = Callable[[list[str]], bool]


class NoSuchMember(UserError):
    """A file lacks the layer, the sheet or the table that was asked for."""


@dataclass(frozen=True)
class Table:
    headings: list[str]  # as written
    rows: list[Row]  # each with a cell under every heading
    separator: str

    @property
    def names(self) -> list[str]:
        return [fold(heading) for heading in self.headings]


def texts_in(path: Path, member: str | None = None) -> dict[str, str]:
    """The file's text, or that of each table in an archive or a workbook, by name."""
    with unpacked(path) as files:
        names = [name for name in files if Path(name).suffix.lower() in TEXT_SUFFIXES]
        # Beside tables of text, a workbook is mostly their codebook.
        workbooks = [name for name in files if Path(name).suffix.lower() in WORKBOOK_SUFFIXES]
        if any(name.lower().endswith((".csv", ".tsv")) for name in names):
            workbooks = []
        sheets: dict[str, str] = {}
        for workbook in workbooks:
            prefix = f"{workbook}/" if len(files) > 1 else ""
            sheets |= {prefix + name: text for name, text in sheets_as_text(files[workbook]).items()}
        names = [*names, *sheets] or list(files)
        if member is not None:
            if not (chosen := [name for name in names if member in (name, Path(name).name, Path(name).stem)]):
                raise NoSuchMember(f"it holds no table {member}", f"Choose from {', '.join(names)}.")
            names = chosen
        return {
            name: sheets[name] if name in sheets else decode(read_bytes(files[name]), WINDOWS_1252) for name in names
        }


def only_text(path: Path) -> str:
    texts = texts_in(path)
    names = [name for name in texts if not re.search("(?i)readme|licen[cs]e", name)] or list(texts)
    if len(names) != 1:
        raise UserError(f"it holds {', '.join(names) or 'no file'}", "Unpack the one that you mean, and give that.")
    return texts[names[0]]


def read_table(path: Path, *tests: IsHeader, member: str | None = None, choosing: str = "Unpack it") -> Table | None:
    """The table whose headings pass the first of these tests that any line passes. `choosing` tells how to pick one."""
    texts = texts_in(path, member)
    for is_header in tests:
        found = {}
        for name, text in texts.items():
            try:
                with about(name if len(texts) > 1 else ""):
                    found[name] = table_in(text, is_header)
            except UserError:
                if len(texts) == 1 or is_header is tests[0]:  # a codebook may pass a lenient test, and is no table
                    raise
        if len(tables := {name: table for name, table in found.items() if table}) > 1 and is_header is tests[0]:
            raise UserError(f"it holds the tables {', '.join(tables)}", f"{choosing}, to choose one.")
        if tables:
            return max(tables.values(), key=lambda table: len(table.rows) * len(table.headings))
    return None


def table_in(text: str, is_header: IsHeader) -> Table | None:
    """None if no line has such headings with rows below them."""
    lines, problem = text.split("\n"), None
    for start, separator, headings in possible_headers(lines):
        if is_header(headings):
            try:
                rows = list(rows_in(lines, separator, start + 1, len(headings)))
                if table := fitted(headings, rows, separator):
                    return table
            except UserError as error:  # another separator, or a later line, may do better
                problem = problem or error
    if problem:
        raise problem
    return None


def possible_headers(lines: Sequence[str]) -> Iterator[tuple[int, str, list[str]]]:
    """The first lines under each separator that they hold. Last comes a comment above the rows, as NumPy writes one."""
    filled = [start for start, line in enumerate(lines[:10_000]) if line.strip()]
    plain = [start for start in filled if not COMMENT.match(lines[start])][:MOST_TITLES]
    comments = [start for start in filled if plain and start < plain[0]]
    for start in (*plain, *comments[-1:]):
        line = re.sub(r"^\s*#\s*", "", lines[start]) if start in comments[-1:] else lines[start]
        for separator in separators_in(line):
            headings = next(records([line, *lines[start + 1 : start + 10]], separator))[1]
            yield start + sum(heading.count("\n") for heading in headings), separator, headings


def separators_in(line: str) -> list[str]:
    """The likeliest first. Those within quotes do not count."""
    bare = re.sub(r'"[^"]*"', "", line)
    return [mark for mark in DELIMITERS if mark in bare] or [SPACES]


def records(lines: Sequence[str], separator: str, start: int = 0) -> Iterator[Row]:
    """From this line on. A cell in quotes may span several."""
    wanted = (" ".join(line.split()) if separator == SPACES else line for line in lines[start:])
    # A comment may hold a lone quote, which would take in the lines that follow.
    wanted = (line.replace('"', "") if line.count('"') % 2 and COMMENT.match(line) else line for line in wanted)
    reader, number = csv.reader((line + "\n" for line in wanted), delimiter=separator, skipinitialspace=True), start + 1
    usual_limit = csv.field_size_limit(limits.INPUT_FILE_BYTES)  # an outline may stand in a cell
    try:
        found = []
        for cells in reader:
            found.append((number, [cell.strip().strip('"') for cell in cells]))
            number = start + reader.line_num + 1
    finally:
        csv.field_size_limit(usual_limit)
    return iter(found)


def rows_in(lines: Sequence[str], separator: str, start: int, width: int) -> Iterator[Row]:
    """Without empty rows and comments."""
    doubtful = []
    for number, cells in records(lines, separator, start):
        if not COMMENT.match(lines[number - 1]):
            if any(cells):
                yield number, cells
        elif len(cells) == width and re.fullmatch(r"#\S.*", cells[0]) and any(map(is_number, cells[1:])):
            doubtful.append(number)
    if doubtful:
        numbers = shown(", ".join(map(str, doubtful)))
        fix = "If they are rows, put their first cell in quotes."
        warnings.warn(f"lines that start with # are passed over as comments: {numbers}. {fix}", stacklevel=2)


def fitted(headings: list[str], rows: list[Row], separator: str) -> Table | None:
    if rows and len(rows[0][1]) == len(headings) + 1 and rows[0][1][-1]:  # R leaves the index unnamed
        headings = ["", *headings]
    width = len(headings)
    needed = max(column for column, heading in enumerate(headings, 1) if heading or column == 1)
    if len(rows) > 1 and is_a_corner(rows[0][1], needed) and len(rows[1][1]) >= needed:
        headings = [rows[0][1][0], *headings[1:]]
        rows = rows[1:]
    rows = without_notes(rows, width)
    for number, cells in rows:
        if len(cells) < needed or any(cells[width:]):
            cause = f"line {number} has {len(cells)} cells under {width} names"
            raise UserError(cause, "Give every row the same number, and use decimal points.")
        cells[:] = (cells + [""] * width)[:width]
    return Table(headings, rows, separator) if rows else None


def is_a_corner(cells: list[str], width: int) -> bool:
    """A cross table may name what its rows are on a short line of its own, under the headings."""
    return len(cells) < width and bool(cells[0]) and not any(cells[1:]) and not is_number(cells[0])


def without_notes(rows: list[Row], width: int) -> list[Row]:
    """Notes follow the last row of full width with a number in it. They begin after a gap, or with a sentence."""
    end = len(rows)
    while end and not is_plainly_a_row(rows[end - 1][1], width):
        end -= 1
    for first in range(max(1, end), len(rows)):
        (earlier, _), (number, cells) = rows[first - 1], rows[first]
        filled = list(filter(None, cells))
        if any(separator in cell for cell in filled if "\n" in cell for separator in DELIMITERS) and len(cells) < width:
            break  # a quote was left open
        is_sentence = SPACES in filled[-1] and (filled[-1].endswith(".") or len(cells) < width)
        is_set_apart = number > earlier + 1 and len(filled) < width and not is_number(filled[0]) and width > 2
        if is_sentence or is_set_apart or NOTE_START.match(filled[0]) or filled[0].endswith(":"):
            return rows[:first]
    return rows


def is_plainly_a_row(cells: list[str], width: int) -> bool:
    is_note = NOTE_START.match(cells[0]) or cells[0].endswith(":")
    return len(cells) >= width - 1 and not is_note and any(map(is_number, cells[:50])) and not cells[-1].endswith(".")


def usual_width(rows: Sequence[Row]) -> int:
    return Counter(len(cells) for _, cells in rows[-1000:]).most_common(1)[0][0]


def are_words(headings: Sequence[str]) -> bool:
    """A lenient test, so that a message can offer the headings of a table that lacks the wanted ones."""
    return sum(map(bool, headings)) > 1 and not any(map(is_number, headings))
