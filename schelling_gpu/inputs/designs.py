"""A design: a table with a column for each option and a row for each point, kept in order and with repeats."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from schelling_gpu import limits
from schelling_gpu.declarations.keys import Key, declared, key_of, parameter_key, resolve, takes_maps
from schelling_gpu.declarations.kinds import Number
from schelling_gpu.declarations.options import MODEL_OPTIONS, RUN_OPTIONS, STREAM_OPTIONS
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.axes import Column, without_units
from schelling_gpu.inputs.maps import are_numbers
from schelling_gpu.inputs.options import parse_values, special_value, within_bounds
from schelling_gpu.inputs.parameters import check_name, is_taken
from schelling_gpu.model.point import round_half_up
from schelling_gpu.numbers import spell
from schelling_gpu.readers.tables import read_table
from schelling_gpu.readers.text import is_number, is_path, parse_cell_number
from schelling_gpu.readers.thousands import may_mark_thousands
from schelling_gpu.text import choose, fold

# These bring defaults, files or tables with them, so the rows are parted into blocks that share them.
SHARED_BY_A_BLOCK = ("model", "initial", "mask", "utility", "city")
CELLS_KEPT = 2**15  # A calibration's design is read again in every round, with a few more rows.
INDEX_NAME = r"|unnamed:?_?\d*|\.*\d+|index|id|row|run|sample|point|no|nr|x"


@dataclass(frozen=True)
class Design:
    cells: Mapping[str, Sequence[Any]]  # by the column's heading
    place: Callable[[int], str]  # names a row in messages

    @classmethod
    def read(cls, source: Any, folder: Path) -> "Design":
        """From a file, a DataFrame, a dict of columns or a list of rows."""
        with about(source if is_path(source) else "design"):
            design = design_in_file(folder / Path(source).expanduser()) if is_path(source) else design_in(source)
            lengths = {len(cells) for cells in design.cells.values()}
            if len(lengths) != 1 or not 0 < max(lengths) <= limits.POINTS:
                cause = f"its columns have {' and '.join(f'{length:,}' for length in sorted(lengths or [0]))} rows"
                raise UserError(cause, f"Give each the same number, from 1 to {limits.POINTS:,}.")
        return design

    def __len__(self) -> int:
        return len(next(iter(self.cells.values())))

    def named(self, keywords: Sequence[str], takes_any: bool) -> dict[str, Sequence[Any]]:
        """The columns under the names of options, or of these keywords of a utility. A saved index is left out."""
        columns: dict[str, Sequence[Any]] = {}
        for heading, cells in self.cells.items():
            name = key_of_heading(heading, keywords, takes_any)
            if not name and is_an_index(fold(heading), cells):
                continue
            if fold(heading) in RUN_OPTIONS:
                raise UserError(f"the column {heading} holds for the whole sweep", f"Give it as --{fold(heading)}.")
            if not name and not takes_any:
                choose(heading, ("model", *MODEL_OPTIONS, *keywords), "column")
            name = name or parameter_key(heading)
            if name.is_parameter:
                check_name(name.option)
            if name in columns:
                raise UserError(f"two columns give {name}", "Keep one.")
            columns[name] = cells
        if not columns:
            raise UserError("no column is an option", "Name them like tolerance or density.")
        return columns

    def blocks(self, keywords: Sequence[str], takes_any: bool) -> Iterator[tuple[list[int], dict[str, Any]]]:
        """Each block's rows, and its options: a Column for most, and one cell for those that it shares."""
        columns = self.named(keywords, takes_any)
        shared = {name: columns.pop(name) for name, cells in list(columns.items()) if is_shared(name, cells)}
        parsed = {name: self.parsed(name, cells) for name, cells in columns.items()}
        rows_by_key: dict[tuple[Any, ...], list[int]] = {}
        for row in range(len(self)):
            if empty := [name for name, cells in shared.items() if is_blank(cells[row])]:
                raise UserError(f"{self.place(row)}, column {empty[0]}: the cell is empty", "Give it a value.")
            key = (cells[row] if isinstance(cells[row], str) else id(cells[row]) for cells in shared.values())
            rows_by_key.setdefault(tuple(key), []).append(row)
        for rows in rows_by_key.values():
            options = {name: cells[rows[0]] for name, cells in shared.items()}
            for name, (values, texts) in parsed.items():
                options[name] = column = Column.of([values[row] for row in rows], list(columns[name][:100]))
                column.texts = [texts[row] for row in rows]
            yield rows, options

    def parsed(self, name: str, cells: Sequence[Any]) -> tuple[list[Any], list[str]]:
        """A column's values, and their texts."""
        kind, texts, values, rounded = declared(name).kind, [], {}, 0
        for row, cell in enumerate(cells):
            try:
                texts.append(text := text_of(cell, kind))
                if text not in values:
                    values[text] = parse_cell(name, text)
            except UserError as error:
                raise error.concerning(f"{self.place(row)}, column {name}") from None
            if isinstance(values[text], int) and not text.isdigit() and is_number(text):
                rounded += parse_cell_number(text) != values[text]
                texts[-1], values[str(values[text])] = str(values[text]), values[text]
        if isinstance(kind, Number) and kind.whole:
            check_unmarked(name, list(map(str, cells)))
        if rounded:
            message = f"design: {name} takes whole numbers, so {rounded:,} of its {len(cells):,} values are rounded."
            warnings.warn(message, stacklevel=2)
        return [values[text] for text in texts], texts


def check_unmarked(name: str, texts: Sequence[str]) -> None:
    """Among plain whole numbers, 1,000 may be a thousand or one."""
    marked = [text for text in texts if text.endswith("000") and any(may_mark_thousands(text, mark) for mark in ".,")]
    if marked and any(map(str.isdigit, texts)):
        cause = f"column {name}: {marked[0]} may have a thousands mark or a decimal one"
        raise UserError(cause, "Write whole numbers without either.")


def is_shared(name: str, cells: Sequence[Any]) -> bool:
    """Whether the rows of a block have one cell in this column."""
    has_maps = takes_maps(name) and not all(is_blank(cell) or are_numbers(cell) for cell in cells)
    return has_maps or key_of(name).is_of(*SHARED_BY_A_BLOCK)


def key_of_heading(heading: str, keywords: Sequence[str], takes_any: bool) -> Key | None:
    """Return None unless a column can give what the heading names. `keywords` are those of the user's utilities."""
    key = resolve(heading, keywords, may_change=True)
    if not key or key.is_parameter:
        return key
    if key.is_change:
        return key if key.is_model_option or key.is_of(*STREAM_OPTIONS) else None
    if takes_any and not is_taken(heading):
        return parameter_key(heading)
    return key if key.is_model_option or key.is_of("model") else None


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str | float) and str(cell).strip().lower() in ("", "nan", "na"))


def text_of(cell: Any, kind: Any) -> str:
    if is_blank(cell):
        raise UserError("the cell is empty", "Give it a value.")
    if getattr(kind, "choices", ()) == ("yes", "no") and is_number(str(cell)):  # as a sampler gives a switch
        return {0: "no", 1: "yes"}.get(parse_cell_number(str(cell)), str(cell))  # type: ignore[call-overload]
    if not isinstance(kind, Number):
        return str(cell)
    if isinstance(cell, str):  # within one cell a comma parts nothing, so it is a decimal one
        return cell.strip().replace(",", ".")
    return repr(cell) if type(cell) is float else spell(parse_cell_number(cell))


def parse_cell(name: str, text: str) -> Any:
    kind = declared(name).kind
    if not isinstance(kind, Number):
        first, *others = parse_values(name, text)
        if others:
            raise UserError("the cell holds several values", "Give each a row.")
        return first
    if (kind.whole or kind.highest_word) and (special := special_value(name, text)) is not None:
        return special
    number = number_in(without_units(text) if kind.is_distance else text)
    return within_bounds(kind, Fraction(round_half_up(number)) if kind.whole else number)


@lru_cache(maxsize=CELLS_KEPT)
def number_in(text: str) -> Fraction:
    return parse_cell_number(text)


def is_an_index(heading: str, cells: Sequence[Any]) -> bool:
    """By its heading, if it holds distinct whole numbers. A column without a heading may be empty too."""
    texts = [str(cell).strip() for cell in cells]
    counts_rows = all(text.isdigit() for text in texts) and len(set(texts)) == len(texts)
    return not heading or (bool(re.fullmatch(INDEX_NAME, heading)) and counts_rows)


def design_in_file(path: Path) -> Design:
    def is_all_words(headings: list[str]) -> bool:
        return any(headings) and not any(map(is_number, headings))

    def names_an_option(headings: list[str]) -> bool:
        return is_all_words(headings) and any(key_of_heading(heading, (), False) for heading in headings)

    def names_parameters(headings: list[str]) -> bool:
        """Or options that are misspelled."""
        return is_all_words(headings) and all(fold(heading).isidentifier() for heading in headings if heading)

    if not (table := read_table(path, names_an_option, names_parameters)):
        raise UserError("it is no table with options above its rows", "Start it with a line like tolerance,density.")
    names, rows = table.names, table.rows
    if len(set(filter(None, names))) < len(list(filter(None, names))):
        raise UserError("two columns have the same heading", "Keep one.")
    cells = {name: [row[column] for _, row in rows] for column, name in enumerate(names) if name}
    return Design(cells, lambda row: f"row {row + 1} (line {rows[row][0]})")


def design_in(source: Any) -> Design:
    if isinstance(source, list | tuple) and source and all(isinstance(row, Mapping) for row in source):
        source = {name: [row.get(name) for row in source] for name in dict.fromkeys(n for row in source for n in row)}
    elif getattr(getattr(source, "dtype", None), "names", None):
        source = {name: source[name] for name in source.dtype.names}
    headings = list(source) if isinstance(source, Mapping) else list(getattr(source, "columns", ()))
    if not headings or not all(isinstance(heading, str) for heading in headings):
        raise UserError("its columns have no names", 'Give pandas.DataFrame(sample, columns=problem["names"]).')
    if len(set(headings)) < len(headings):
        raise UserError("two columns have the same heading", "Keep one.")
    return Design({heading: cells_in(source[heading]) for heading in headings}, lambda row: f"row {row + 1}")


def cells_in(column: Any) -> list[Any]:
    """A spec holds a column as one text. Floats of fewer than 64 bits stay NumPy's, which know their precision."""
    if isinstance(column, str):
        return column.split(",")
    if not hasattr(column, "__array__"):
        return list(column) if isinstance(column, list | tuple | range) else [column]
    array = np.atleast_1d(np.asarray(column))
    return list(array) if array.dtype.kind == "f" and array.itemsize < 8 else array.tolist()


def column_as_toml(name: str, column: Column) -> str | list[str]:
    return ", ".join(column.texts) if isinstance(declared(name).kind, Number) else list(column.texts)


def parse_row_numbers(text: Any) -> list[int]:
    """A stored block's places in its design, like `0:99, 120`."""
    try:
        spans = [[int(end) for end in span.split(":")] for span in text.split(",")]
        return [row for span in spans for row in range(span[0], min(span[-1], limits.POINTS) + 1)]
    except (ValueError, AttributeError):
        raise UserError("design_rows is damaged", "Leave it out.") from None


def spell_row_numbers(rows: Sequence[int]) -> str:
    runs = np.split(np.array(rows), np.flatnonzero(np.diff(rows) != 1) + 1)
    return ", ".join(f"{run[0]}:{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def parse_draws(counts: Any, rows: int) -> list[int]:
    """Return how many of a calibration's draws each row stands for."""
    if not isinstance(counts, list) or len(counts) != rows or not all(type(one) is int and one > 0 for one in counts):
        raise UserError("design_draws does not fit the design", "Leave it out.")
    return counts
