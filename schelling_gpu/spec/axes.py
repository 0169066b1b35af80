"""A block's options, each with its values."""

from collections.abc import Mapping
from itertools import product, repeat
from typing import Any

from schelling_gpu.model.grid import Grid
from schelling_gpu.spec.notations import Column

Axes = Mapping[str, tuple[Any, ...]]
FROM_GRID = ("size", "density", "blue_fraction")
GRID_ONLY = ("size", "edges", "radius", "window", "mask", "metric_radius", "boundary_reach")


def axes_of_grid(grid: Grid) -> Axes:
    """The parameters that a grid settles."""
    return dict(zip(FROM_GRID, [(grid.size,), (grid.density,), (grid.blue_fraction,)], strict=True))


def combinations(axes: Axes, *names: str) -> list[tuple[Any, ...]]:
    """The distinct ones that these options have among the points of a block."""
    if not any(isinstance(axes[name], Column) for name in names):
        return list(product(*(axes[name] for name in names)))
    columns = (axes[name] if isinstance(axes[name], Column) else repeat(axes[name][0]) for name in names)
    return list(dict.fromkeys(zip(*columns, strict=False)))
