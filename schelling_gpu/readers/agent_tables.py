"""A grid from a table with one cell to a row: x, y and its value."""

import re
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

import numpy as np

from schelling_gpu.errors import UserError, about
from schelling_gpu.readers.cells import Cells, Reading
from schelling_gpu.readers.coordinates import is_a_whole_lattice, placed, placement_of
from schelling_gpu.readers.tables import table_in
from schelling_gpu.readers.text import Row, delimiter_in, is_number, numbered_lines, parse_cell_number, split_cells
from schelling_gpu.text import fold, shown

# Under these names y is the row.
X_NAMES = ("x", "pos_x", "x_pos", "xpos", "pos_1", "x_coord", "coord_x", "xcoord", "col", "column")
Y_NAMES = ("y", "pos_y", "y_pos", "ypos", "pos_2", "y_coord", "coord_y", "ycoord", "row")
# Under these it rises to the north, as it does in a GIS's XYZ file.
EAST_NAMES = ("xcor", "pxcor", "lon", "long", "lng", "longitude", "east", "easting", "point_x")
NORTH_NAMES = ("ycor", "pycor", "lat", "latitude", "north", "northing", "point_y")
XYZ = ["x", "y", "z"]
PAIR_NAMES = ("pos", "position", "coordinate")  # as in "(3, 4)"
GROUP_NAMES = ("group", "type", "agent_type", "color", "colour", "pcolor", "kind", "race", "breed", "value")
NOT_GROUPS = ("", "id", "who", "agentid", "agent_id", "unique_id", "index", "step", "time", "tick", "unnamed:_0")


def position_columns(names: Sequence[str]) -> list[int]:
    x, y, pair = (
        [column for column, name in enumerate(names) if name in known]
        for known in (X_NAMES + EAST_NAMES, Y_NAMES + NORTH_NAMES, PAIR_NAMES)
    )
    return [x[0], y[0]] if x and y else pair[:1]


def is_header(headings: Sequence[str]) -> bool:
    """A row of cells in letters, or a spreadsheet's A to Z, may have an x and a y too."""
    return bool(position_columns([*map(fold, headings)])) and any(len(heading) > 1 for heading in headings)


def cells_of_agents(text: str, reading: Reading) -> Cells | None:
    """None for any other text."""
    table = table_in(text, is_header)
    names, rows = (table.names, table.rows) if table else ([], [])
    if not names and not reading.layout:
        names, rows = unnamed_table(text)
    if not names:
        return None
    positions, group = position_columns(names), group_column(names)
    first = 1 if names[positions[0]] == "pos_1" else 0  # Agents.jl writes these names, and Julia counts from 1
    coordinates = [place_in(row, positions) for row in rows]
    places, shape = placed(coordinates, reading.shape, first)
    placement = placement_of(coordinates, places)
    if names == XYZ or names[positions[-1]] in NORTH_NAMES or (placement and placement.is_geographic):
        places[:, 0] = shape[0] - 1 - places[:, 0]
        placement = placement and placement.upside_down(shape[0])
    labels, numbers = np.unique(["", *(cells[group] for _, cells in rows)], return_inverse=True)
    index, lines = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
    index[tuple(places.T)], lines[tuple(places.T)] = numbers[1:], [line for line, _ in rows]
    for (line, _), last in zip(rows, lines[tuple(places.T)].tolist(), strict=True):
        if line != last:
            raise UserError(f"lines {line} and {last} name one cell", "Keep the agents of a single step.")
    named = [(label,) for label in labels.tolist()]
    return Cells(index, named, lambda row, column: f"line {lines[row, column]}", placement=placement)


def unnamed_table(text: str) -> tuple[list[str], list[Row]]:
    """Three columns are x, y and a value if they say so, or if the first two name each cell of a grid once."""
    lines = [(number, line) for number, line in numbered_lines(text) if line.strip(" \t;,")]
    delimiter = delimiter_in(lines[-1][1]) if lines else None
    if not lines or len(split_cells(lines[-1][1][:10_000], delimiter)) != len(XYZ):
        return [], []
    rows = [(number, split_cells(line, delimiter)) for number, line in lines]
    while rows and (len(rows[0][1]) != len(XYZ) or (not rows[0][1][-1] and not is_number(rows[0][1][0]))):  # titles
        del rows[0]
    header = [cell.lower() for cell in rows.pop(0)[1]] if rows and not is_number(rows[0][1][0]) else []
    if rows and all(len(cells) == len(XYZ) for _, cells in rows):
        with suppress(UserError):
            places = [place_in(row, [0, 1]) for row in rows]
            if header[:2] == XYZ[:2] or is_a_whole_lattice(places):
                return header if header[:2] in (XYZ[:2], XYZ[1::-1]) else XYZ, rows
    return [], []


def place_in(row: Row, positions: list[int]) -> tuple[Fraction, Fraction]:
    """Its y and x."""
    line, cells = row
    parts = [cells[column] for column in positions]
    if len(parts) == 1:  # NumPy's numbers stand there as np.int64(3)
        parts = re.findall(r"-?\d+\.?\d*", re.sub(r"[A-Za-z_][\w.]*", "", parts[0]))
    with about(f"line {line}"):
        if len(parts) != 2:
            raise UserError(f"{shown(cells[positions[0]])} is not a cell", "Give an x and a y.")
        return parse_cell_number(parts[1]), parse_cell_number(parts[0])


def group_column(names: Sequence[str]) -> int:
    others = [i for i, name in enumerate(names) if i not in position_columns(names) and name not in NOT_GROUPS]
    found = [column for column in others if names[column] in GROUP_NAMES] or others
    named = [column for column in found if names[column] == "group"] or found
    if len(named) != 1:
        raise UserError(f"which of the columns {', '.join(names)} holds the groups is not plain", "Name it group.")
    return named[0]
