"""A grid from a table with one agent to a row: x, y and its group."""

import re
from collections.abc import Sequence

import numpy as np

from schelling_gpu.errors import UserError
from schelling_gpu.spec.cells import Cells, check_extent
from schelling_gpu.spec.numbers import shown
from schelling_gpu.spec.options import about
from schelling_gpu.spec.text import header_and_rows, parse_cell_number

X_NAMES, Y_NAMES = ("x", "xcor", "pxcor", "pos_x", "col", "column"), ("y", "ycor", "pycor", "pos_y", "row")
PAIR_NAMES = ("pos", "position", "coordinate")  # as in "(3, 4)"
GROUP_NAMES = ("group", "type", "agent_type", "color", "colour", "pcolor", "kind", "race", "breed", "value")
NOT_GROUPS = ("", "id", "who", "agentid", "agent_id", "unique_id", "index", "step", "time", "tick", "unnamed:_0")


def position_columns(names: Sequence[str]) -> list[int]:
    x, y, pair = ([i for i, name in enumerate(names) if name in known] for known in (X_NAMES, Y_NAMES, PAIR_NAMES))
    return [x[0], y[0]] if x and y else pair[:1]


def is_header(names: Sequence[str]) -> bool:
    """A row of cells in letters, or a spreadsheet's A to Z, may have an x and a y too."""
    return bool(position_columns(names)) and any(len(name) > 1 for name in names)


def cells_of_agents(text: str, shape: tuple[int, int] | None) -> Cells | None:
    """None for any other text. Row y, column x holds the agent at (x, y)."""
    names, rows = header_and_rows(text, is_header)
    if not names:
        return None
    positions, group = position_columns(names), group_column(names)
    places, groups = [], []
    for line, cells in rows:
        with about(f"line {line}"):
            parts = [cells[column] for column in positions]
            parts = parts if parts[1:] else re.findall(r"-?[\d.]+(?![\d(])", parts[0])
            place = [parse_cell_number(part) for part in parts]
            if len(place) != 2 or any(one.denominator > 1 or abs(one) > 10**9 for one in place):
                raise UserError(f"{shown(', '.join(parts))} is not a cell", "Give a whole x and y.")
        places.append([int(one) for one in place[::-1]])
        groups.append(cells[group])
    inside, shape = placed(np.array(places), shape)
    labels, numbers = np.unique(["", *groups], return_inverse=True)
    index, lines = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
    index[tuple(inside.T)], lines[tuple(inside.T)] = numbers[1:], [line for line, _ in rows]
    for (line, _), last in zip(rows, lines[tuple(inside.T)].tolist(), strict=True):
        if line != last:
            raise UserError(f"lines {line} and {last} name one cell", "Keep the agents of a single step.")
    return Cells(index, [(label,) for label in labels.tolist()], lambda row, column: f"line {lines[row, column]}")


def group_column(names: Sequence[str]) -> int:
    others = [i for i, name in enumerate(names) if i not in position_columns(names) and name not in NOT_GROUPS]
    found = [column for column in others if names[column] in GROUP_NAMES] or others
    named = [column for column in found if names[column] == "group"] or found
    if len(named) != 1:
        raise UserError(f"which of the columns {', '.join(names)} holds the groups is not plain", "Name it group.")
    return named[0]


def placed(places: np.ndarray, shape: tuple[int, int] | None) -> tuple[np.ndarray, tuple[int, int]]:
    """Rows and columns from 0, and the grid's shape. Only that can tell of vacant rows at the edges."""
    low, high = places.min(axis=0), places.max(axis=0)
    if (low < 0).any():  # a world around its origin, as in NetLogo
        low = np.where(low < 0, -np.maximum(high, -low) if shape is None else -(np.array(shape) // 2), 0)
        high = np.where((low < 0) & (-low - high != 1), np.maximum(high, -low), high) if shape is None else high
    elif (low > 0).all() and shape is None:
        raise UserError(
            "no agent has x = 0 or y = 0, so the cells may be counted from 0 or from 1", "Give the grid's --size."
        )
    else:
        low = np.full(2, int((low > 0).all() and (high == shape).any()))
    height, width = shape or (high - low + 1).tolist()
    check_extent(height, width)
    if ((places < low) | (places - low >= (height, width))).any():
        raise UserError(f"some agents lie outside a grid of {height} rows and {width} columns", "Leave --size out.")
    return places - low, (height, width)
