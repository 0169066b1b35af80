"""Shapes of grids and of windows."""

from functools import cache
from typing import NamedTuple


class Shape(NamedTuple):
    """A size that is not square. A square one is a plain number."""

    height: int
    width: int

    def __str__(self) -> str:
        return f"{self.height}x{self.width}"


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
