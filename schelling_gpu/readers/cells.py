"""A grid's cells as a file or an array gives them, before they mean anything."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from schelling_gpu import limits
from schelling_gpu.errors import UserError
from schelling_gpu.placement import Placement

NO_DATA = ()  # the label of what a raster or a masked array leaves out
Label = tuple[Any, ...]  # the names of one value, such as a palette index and its #rrggbb


@dataclass(frozen=True)
class Cells:
    index: np.ndarray  # into `labels`
    labels: list[Label]
    place: Callable[[int, int], str] = lambda row, column: f"row {row + 1}, column {column + 1}"
    is_picture: bool = False
    nan_is_no_data: bool = False  # as in a raster that lacks the tag which says so
    by_palette: "Cells | None" = None  # the same picture by its palette's numbers, for where its colors mean nothing
    placement: Placement | None = None

    def used(self) -> list[int]:
        return np.flatnonzero(np.bincount(self.index.ravel())).tolist()

    def first_place(self, number: int) -> str:
        return self.place(*np.argwhere(self.index == number)[0].tolist())


@dataclass(frozen=True)
class Reading:
    """What a reader of text needs to know in order to tell cells from all else."""

    is_value: Callable[[str], bool]
    marks_vacancy: Callable[[str], bool] = lambda text: False
    layout: tuple[str, ...] = ()  # as the user stated it
    shape: tuple[int, int] | None = None  # if it is known
    has_codes: bool = False
    blanks_are_cells: bool = False  # even whole rows and columns of them, as in a map
    side_cars: Mapping[str, bytes] = field(default_factory=dict)  # files that go with a raster, by their endings


def check_extent(height: int, width: int) -> None:
    may_be_by_home = min(height, width) == 1 and height * width <= limits.HOMES  # of a city
    if max(height, width) > limits.SIZE and not may_be_by_home:
        raise UserError(
            f"the grid is too large, with {height:,} rows and {width:,} columns", f"Use at most {limits.SIZE} of each."
        )


def cells_of_array(source: Any) -> Cells:
    try:
        array = np.asarray(source)
    except ValueError:
        raise UserError("the rows differ in length", "Give a two-dimensional array.") from None
    if array.ndim == 1:  # by home
        return cells_of_array(np.ma.asanyarray(source)[None])
    if array.ndim != 2 or not array.size:
        raise UserError(f"the array has shape {array.shape}", "Give one of two dimensions.")
    check_extent(*array.shape)
    distinct, index = np.unique(array.astype(str) if array.dtype.kind == "O" else array, return_inverse=True)
    labels: list[Label] = [(value,) for value in (distinct.astype(int) if array.dtype == bool else distinct)]
    index = index.reshape(array.shape)
    if np.ma.is_masked(source):
        index[source.mask] = len(labels)
    return Cells(index, [*labels, NO_DATA])
