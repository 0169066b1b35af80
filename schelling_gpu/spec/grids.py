"""Grids from files, arrays and specs. Nothing is ever unpickled or evaluated."""

import io
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from schelling_gpu import limits
from schelling_gpu.errors import UserError
from schelling_gpu.model.grid import BLUE, GREEN, VACANT, Grid
from schelling_gpu.options import THRESHOLD
from schelling_gpu.spec.numbers import parse_number, shown, spell
from schelling_gpu.spec.options import about, within_bounds
from schelling_gpu.spec.tables import parse_table
from schelling_gpu.spec.text import decode, read_bytes

BLANKS = ("", ".", "-", "na", "n/a", "nan", "null", "none")
COLOR_WORDS = {
    **dict.fromkeys((*BLANKS, "vacant", "empty"), VACANT),
    **dict.fromkeys(("b", "blue"), BLUE),
    **dict.fromkeys(("g", "green"), GREEN),
}


def parse_color(cell: Any) -> int:
    text = str(cell).lower()
    if text in COLOR_WORDS:
        return COLOR_WORDS[text]
    try:
        number = parse_cell_number(text)
    except UserError:
        number = None
    if number in (VACANT, BLUE, GREEN):
        return int(number)
    raise UserError(f"{shown(cell)} is not a color", "Use 0 for a vacancy, 1 for blue and 2 for green.")


def parse_threshold(cell: Any) -> Fraction | None:
    return None if str(cell).lower() in BLANKS else parse_cell_number(cell)


def parse_cell_number(cell: Any) -> Fraction:
    # Within one cell a comma parts nothing, so it is a decimal one.
    return parse_number(re.sub(r"^(\d+),(\d+)", r"\1.\2", cell) if isinstance(cell, str) else cell)


def read_cells(source: Any, parse_cell: Callable[[Any], Any], folder: Path) -> np.ndarray:
    """An object array from a text file, a .npy file or an array."""
    if not isinstance(source, str | Path):
        return parse_array(source, parse_cell)
    with about(source):
        content = read_bytes(folder / Path(source).expanduser())
        if content.startswith(np.lib.format.MAGIC_PREFIX):
            cells = parse_array(read_npy(content), parse_cell)
        else:
            cells = parse_table(decode(content), parse_cell)
        check_square(cells.shape)
        return cells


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


def parse_array(source: Any, parse_cell: Callable[[Any], Any]) -> np.ndarray:
    try:
        array = np.asarray(source)
    except ValueError:
        raise UserError("the rows differ in length", "Give a two-dimensional array.") from None
    if array.ndim != 2 or not array.size or max(array.shape) > limits.SIZE:
        raise UserError(f"the array has shape {array.shape}", f"Give one of two dimensions, up to {limits.SIZE} each.")
    distinct, inverse = np.unique(array.astype(str) if array.dtype.kind == "O" else array, return_inverse=True)
    if len(distinct) > 16 * limits.CLASSES:
        raise UserError(f"the array has {len(distinct):,} distinct values", f"Round them to at most {limits.CLASSES}.")
    return np.array([parse_cell(cell) for cell in distinct], object)[inverse.reshape(array.shape)]


def check_square(shape: tuple[int, ...]) -> None:
    if shape[0] != shape[1] or not 3 <= shape[0] <= limits.SIZE:
        raise UserError(
            f"the grid has {shape[0]} rows and {shape[1]} columns",
            f"Use a square one, 3 to {limits.SIZE} cells wide, with 0 for vacancies.",
        )


def read_grid(color_source: Any, thresholds_source: Any = None, folder: Path = Path()) -> Grid:
    color = read_cells(color_source, parse_color, folder).astype(np.int8)
    if thresholds_source is None:
        return Grid(color, np.zeros(color.shape, np.uint8))
    thresholds = read_cells(thresholds_source, parse_threshold, folder)
    with about(thresholds_source if isinstance(thresholds_source, str | Path) else "thresholds"):
        if thresholds.shape != color.shape:
            raise UserError(f"the thresholds have shape {thresholds.shape} and the colors {color.shape}", "Match them.")
        # Equal cells are one object, and identities compare far faster than fractions.
        identities = np.frompyfunc(id, 1, 1)(thresholds).astype(np.uint64)
        _, first, classes = np.unique(identities, return_index=True, return_inverse=True)
        return make_grid(color, classes.reshape(color.shape), list(thresholds.ravel()[first]))


def make_grid(color: np.ndarray, classes: np.ndarray, thresholds: list[Fraction | None]) -> Grid:
    """A Grid from any numbering of the classes. What stands at vacancies does not matter."""
    occupied = color != VACANT
    held = {index: thresholds[index] for index in np.unique(classes[occupied]).tolist()}
    rising = sorted({threshold for threshold in held.values() if threshold is not None})
    if len(rising) > limits.CLASSES:
        raise UserError(f"there are {len(rising):,} distinct thresholds", f"Round them to at most {limits.CLASSES}.")
    renumbered = np.zeros(len(thresholds) or 1, np.uint8)
    for index, threshold in held.items():
        row, column = np.argwhere(occupied & (classes == index))[0] + 1
        with about(f"row {row}, column {column}"):
            if threshold is None:
                raise UserError("the agent there has no threshold", "Give every agent one.")
            renumbered[index] = rising.index(within_bounds(THRESHOLD, threshold))
    return Grid(color, renumbered[np.where(occupied, classes, 0)] * occupied.astype(np.uint8), tuple(rising))


def grid_as_table(grid: Grid) -> dict[str, Any]:
    """The form in which a spec holds a grid."""
    table: dict[str, Any] = {"source": grid.source} if grid.source else {}
    table["color"] = [(row + ord("0")).astype(np.uint8).tobytes().decode() for row in grid.color]
    if grid.thresholds:
        table["thresholds"] = [spell(threshold, in_24ths=True) for threshold in grid.thresholds]
        table["tolerance_class"] = [row.astype(np.uint8).tobytes().hex() for row in grid.tolerance_class]
    return table


def grid_from_table(table: Mapping[str, Any]) -> Grid:
    try:
        grid = read_grid([np.frombuffer(row.encode(), np.uint8) - ord("0") for row in table["color"]])
        if "thresholds" in table:
            classes = np.frombuffer(bytes.fromhex("".join(table["tolerance_class"])), np.uint8)
            thresholds: list[Fraction | None] = [parse_number(threshold) for threshold in table["thresholds"]]
            grid = make_grid(grid.color, classes.reshape(grid.color.shape), thresholds)
        return replace(grid, source=str(table.get("source", "")))
    except (ValueError, LookupError, TypeError, AttributeError):
        raise UserError("the grid written in the spec is damaged", "Give the path of a grid file instead.") from None
