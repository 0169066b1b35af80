"""From the coordinates in a table to rows and columns, whatever their origin and spacing."""

import math
import warnings
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from schelling_gpu.errors import UserError
from schelling_gpu.placement import Placement
from schelling_gpu.readers.cells import check_extent

Place = tuple[Fraction, Fraction]  # y and x
Shape = tuple[int, int]
OFF_CENTER = Fraction(1, 20)  # of the spacing: so far may rounding have moved a coordinate
LARGEST = 10**9


def placed(places: Sequence[Place], shape: Shape | None, first: int = 0) -> tuple[np.ndarray, Shape]:
    """Rows and columns from 0, and the grid's shape. Only a given `shape` can tell of vacant rows at the edges.

    `first` is 1 if the table is known to count from 1.
    """
    axes = list(zip(*places, strict=True))
    if any(abs(value) > LARGEST for axis in axes for value in axis):
        raise UserError("a coordinate is too large", "Give each cell's column and row.")
    cells = np.array(axes, object).astype(np.int64).T
    are_whole = all(value.denominator == 1 for axis in axes for value in axis)
    spacings: list[Any] = [math.gcd(*(axis - axis.min()).tolist()) for axis in cells.T]
    if not is_a_whole_lattice(places):  # then only a spacing that both axes share is more than chance
        has_few_lines = min(len(set(axis)) for axis in axes) < 3
        spacings = [1 if has_few_lines else math.gcd(*spacings)] * 2
    fits_as_it_is = shape is not None and (np.ptp(cells, axis=0) < shape).all()
    if are_whole and (min(spacings) <= 1 or fits_as_it_is):
        cells, shape = counted_from_0(cells - first, shape, is_origin_known=first > 0)
    else:
        spacings = [Fraction(gap) for gap in spacings] if are_whole else [spacing_of(axis) for axis in axes]
        cells = np.transpose([steps_along(axis, gap) for axis, gap in zip(axes, spacings, strict=True)])
        if not fills_its_box(cells):
            warnings.warn(
                f"the coordinates are read with a spacing of {float(spacings[1]):g} in x and {float(spacings[0]):g} "
                "in y, from the lowest of each on. If whole ones count single cells, give the grid's --size.",
                stacklevel=2,
            )
        shape = shape or tuple((cells.max(axis=0) + 1).tolist())
    height, width = shape
    check_extent(height, width)
    if ((cells < 0) | (cells >= (height, width))).any():
        raise UserError(f"some agents lie outside a grid of {height} rows and {width} columns", "Leave --size out.")
    return cells, (height, width)


def placement_of(places: Sequence[Place], cells: np.ndarray) -> Placement | None:
    """`cells` are the rows and columns that these places were given."""
    axes = []
    for coordinates, numbers in zip(np.array(places, float).T, cells.T, strict=True):
        if not np.ptp(numbers):
            return None
        spacing = np.ptp(coordinates) / np.ptp(numbers)
        axes.append(coordinates.min() + spacing * (np.arange(numbers.max() + 1) - numbers.min()))
    return Placement.of_axes(xs=axes[1], ys=axes[0])


def counted_from_0(cells: np.ndarray, shape: Shape | None, is_origin_known: bool) -> tuple[np.ndarray, Shape]:
    """From coordinates that count single cells."""
    low, high = cells.min(axis=0), cells.max(axis=0)
    spans_the_grid = fills_its_box(cells) if shape is None else (high - low + 1 == shape).all()
    if spans_the_grid:
        pass
    elif is_origin_known:
        low = np.zeros(2, int)
    elif (low < 0).any():  # a world around its origin, as in NetLogo
        low = np.where(low < 0, -np.maximum(high, -low) if shape is None else -(np.array(shape) // 2), 0)
        high = np.where((low < 0) & (-low - high != 1), np.maximum(high, -low), high)
    elif (low > 0).all() and shape is None:
        raise UserError("no agent has x = 0 or y = 0, so it is not plain where the grid begins", "Give its --size.")
    else:
        low = np.full(2, int((low > 0).all() and (high == shape).any()))
    return cells - low, shape or tuple((high - low + 1).tolist())


def spacing_of(axis: Sequence[Fraction]) -> Fraction:
    """The least gap, evened out over the whole axis."""
    distinct = sorted(set(axis))
    if len(distinct) < 2:
        return Fraction(1)
    gaps = [later - earlier for earlier, later in pairwise(distinct)]
    least = min(gaps)
    return (distinct[-1] - distinct[0]) / sum(round(gap / least) for gap in gaps)


def steps_along(axis: Sequence[Fraction], spacing: Fraction) -> list[int]:
    """How many spacings each value lies above the lowest."""
    lowest = min(axis)
    steps = {value: (value - lowest) / spacing for value in set(axis)}
    if any(abs(step - round(step)) > OFF_CENTER for step in steps.values()):
        raise UserError("the coordinates do not lie on an evenly spaced grid", "Give a whole x and y for each cell.")
    check_extent(1, round(max(steps.values())))
    return [round(steps[value]) for value in axis]


def fills_its_box(cells: np.ndarray) -> bool:
    return len(cells) == math.prod((np.ptp(cells, axis=0) + 1).tolist())


def is_a_whole_lattice(places: Sequence[Place]) -> bool:
    """Whether these are all the pairs of at least three ys and three xs, each once."""
    rows, columns = (len(set(axis)) for axis in zip(*places, strict=True))
    return min(rows, columns) >= 3 and len(set(places)) == len(places) == rows * columns
