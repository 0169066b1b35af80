"""Where a grid lies on the earth, or in any plane of coordinates."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from schelling_gpu import limits
from schelling_gpu.errors import UserError

MOST_SHIFT = 0.25  # of a cell, between two grids that lie in one place


class Placement(NamedTuple):
    x: float  # of the center of its first cell
    y: float
    x_by_column: float
    y_by_row: float  # negative where north is up
    crs: str = ""

    @classmethod
    def of_axes(cls, xs: Any, ys: Any, crs: str = "") -> "Placement | None":
        """Take the columns' and the rows' coordinates. Return None if they only count cells, or are uneven."""
        axes = [np.asarray(axis, float) for axis in (xs, ys)]
        if min(map(len, axes)) < 2:
            return None
        steps = [(axis[-1] - axis[0]) / (len(axis) - 1) for axis in axes]
        are_even = all(abs(np.diff(axis) - step).max() < abs(step) / 10 for axis, step in zip(axes, steps, strict=True))
        are_counts = all(abs(axis).max() <= limits.SIZE and not (axis % 1).any() for axis in axes)
        if not are_even or (are_counts and abs(steps[0]) == abs(steps[1]) == 1 and not crs):
            return None
        return cls(float(axes[0][0]), float(axes[1][0]), float(steps[0]), float(steps[1]), crs)

    @property
    def is_geographic(self) -> bool:
        """A simulation's or a picture's coordinates begin at 0 or surround it, and their y may run either way."""
        return bool(self.crs) or abs(self.y) > 2 * abs(self.y_by_row) + 1e-9

    def centers(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return the x and y of its cells, row by row."""
        rows, columns = np.indices(shape).reshape(2, -1)
        return np.c_[self.x + columns * self.x_by_column, self.y + rows * self.y_by_row]

    def cells_at(self, places: np.ndarray, crs: str) -> np.ndarray:
        """Return the row and the column of each x and y, which are whole at the centers of cells."""
        x, y = places.T if not crs or not self.crs or crs == self.crs else transformed(places, crs, self.crs)
        return np.nan_to_num(np.c_[(y - self.y) / self.y_by_row, (x - self.x) / self.x_by_column], posinf=-1, nan=-1)

    def upside_down(self, height: int) -> "Placement":
        return self._replace(y=self.y + (height - 1) * self.y_by_row, y_by_row=-self.y_by_row)


def transformed(places: np.ndarray, source: str, target: str) -> Any:
    try:
        import pyproj
    except ImportError:
        raise UserError("comparing two coordinate systems needs pyproj", "Run pip install pyproj.") from None
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True).transform(*places.T)
    except pyproj.exceptions.ProjError as error:
        raise UserError(f"its coordinate system cannot be used ({str(error)[:200]})", "Export it again.") from None


def laid_over(values: np.ndarray, own: Placement, other: Placement, name: str) -> np.ndarray:
    """Return the values in the order of another grid's cells, which has their shape and this name.

    They stay as they are, with a warning, if the two do not lie in one place.
    """
    cells = own.cells_at(other.centers(values.shape), other.crs)
    nearest = cells.round().astype(np.int64)
    is_inside = ((nearest >= 0) & (nearest < values.shape)).all()
    if is_inside and abs(cells - nearest).max() <= MOST_SHIFT:
        return values[tuple(nearest.T)].reshape(values.shape)
    places = f"its first cell is at {own.x:.10g}, {own.y:.10g} and that of {name} at {other.x:.10g}, {other.y:.10g}"
    sizes = f"their cells are {own.x_by_column:.6g} and {other.x_by_column:.6g} wide"
    cause = f"a grid lies in another place than {name}, and is laid over it cell by cell: {places}, and {sizes}"
    warnings.warn(f"{cause}. If they are of one city, export both with the same extent.", stacklevel=2)
    return values


def values_at(values: np.ndarray, own: Placement, places: np.ndarray, crs: str) -> np.ndarray:
    """Return that of the cell in which each place lies, or NaN beyond the grid."""
    cells = np.floor(own.cells_at(places, crs) + 0.5).clip(-1, values.shape).astype(np.int64)
    with_a_margin = np.pad(values, (0, 1), constant_values=np.nan)  # Both -1 and the length lead there.
    return with_a_margin[tuple(cells.T)]
