"""A grid of cells, each of which sees a window around itself."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from schelling_gpu.space.space import NO_LINKS, Pairs, Space, components
from schelling_gpu.space.strips import NO_STRIPS


class Shape(NamedTuple):
    """A size that is not square. A square one is a plain number."""

    height: int
    width: int

    def __str__(self) -> str:
        return f"{self.height}x{self.width}"


@dataclass(frozen=True)
class Lattice(Space):
    height: int
    width: int
    radius: int = 2
    window: str = "square"
    torus: bool = True

    dimensions, is_network = ("y", "x"), False
    seen = seen_by = NO_LINKS
    strips = NO_STRIPS

    @property
    def whole_window(self) -> int:
        return window_cells(self.radius, self.window)

    @property
    def key(self) -> str:
        return f"{size_of(self.height, self.width)} {self.radius}"

    @property
    def extent(self) -> str:
        return f"{self.height}x{self.width} cells"

    @property
    def positions(self) -> np.ndarray:
        return row_by_row(self.cells, self.width)

    def name_of(self, cell: int) -> str:
        return "Row {}, column {}".format(*divmod(cell, self.width))

    def neighbors_of(self, cell: int) -> list[int]:
        height, width = self.height, self.width
        near = [(cell // width + dy, cell % width + dx) for dy, dx in window_offsets(self.window, self.radius)]
        return [y % height * width + x % width for y, x in near if self.torus or (0 <= y < height and 0 <= x < width)]

    def neighbor_sums(self, values: np.ndarray) -> np.ndarray:
        radius, sums = self.radius, np.zeros(self.shape, np.int64)
        padded = np.pad(values, radius, "wrap") if self.torus else np.pad(values, radius)
        for dy, dx in window_offsets(self.window, radius):
            sums += padded[radius + dy :, radius + dx :][: self.height, : self.width]
        return sums

    def with_square_window(self, radius: int) -> Self:
        return replace(self, radius=radius, window="square")

    def areas(self, tract: int) -> tuple[np.ndarray, int]:
        rows, columns = np.arange(self.height) // tract, np.arange(self.width) // tract
        area = (rows[:, None] * (columns[-1] + 1) + columns).ravel()
        return area, int(area[-1]) + 1

    def centroids(self, tract: int) -> np.ndarray:
        area = self.areas(tract)[0]
        return np.transpose([np.bincount(area, axis) / np.bincount(area) for axis in self.positions.T])

    def touching(self) -> Pairs:
        cells, firsts, seconds = np.arange(self.cells).reshape(self.shape), [], []
        for axis, length in enumerate(self.shape):
            followers = np.arange(1, length + self.torus)
            firsts.append(cells.take(followers - 1, axis).ravel())
            seconds.append(cells.take(followers, axis, mode="wrap").ravel())
        return np.concatenate(firsts), np.concatenate(seconds)

    def patches(self, values: np.ndarray, has_corners: bool) -> np.ndarray:
        from scipy import ndimage

        within_a_grid = np.pad(ndimage.generate_binary_structure(2, 1 + has_corners)[None], [(1, 1), (0, 0), (0, 0)])
        patches: Any = np.zeros(values.shape, np.int32)
        count = 0
        for value in range(1, values.max() + 1):
            numbers, found = ndimage.label(values == value, within_a_grid)
            patches += np.where(numbers > 0, numbers + count, 0)
            count += found
        if not self.torus:
            return patches
        seams = []
        for axis in (1, 2):
            for shift in (-1, 0, 1) if has_corners else (0,):
                alike = values.take(0, axis) == np.roll(values.take(-1, axis), shift, 1)
                seams.append([patches.take(0, axis)[alike], np.roll(patches.take(-1, axis), shift, 1)[alike]])
        return components(count + 1, *np.concatenate(seams, axis=1))[patches]


def row_by_row(cells: int, width: int) -> np.ndarray:
    rows, columns = np.divmod(np.arange(cells), width)
    return np.c_[columns, -rows].astype(float)


def size_of(height: int, width: int) -> int | Shape:
    return height if height == width else Shape(height, width)


def shape_of(size: int | Shape) -> Shape:
    return size if isinstance(size, Shape) else Shape(size, size)


@cache
def window_offsets(window: str, radius: int) -> tuple[tuple[int, int], ...]:
    """The (dy, dx) of a neighborhood, which leaves out its center."""
    inside = {
        "square": lambda dy, dx: True,
        "diamond": lambda dy, dx: abs(dy) + abs(dx) <= radius,
        "disc": lambda dy, dx: dy**2 + dx**2 <= radius**2,
    }[window]
    reach = range(-radius, radius + 1)
    return tuple((dy, dx) for dy in reach for dx in reach if (dy or dx) and inside(dy, dx))


def window_cells(radius: int, window: str = "square") -> int:
    return len(window_offsets(window, radius))


@cache
def window_rows(window: str, radius: int) -> tuple[int, ...]:
    """A bit for each neighbor, row by row from the top left."""
    offsets = window_offsets(window, radius)
    return tuple(sum(1 << radius + dx for dy, dx in offsets if dy == row) for row in range(-radius, radius + 1))
