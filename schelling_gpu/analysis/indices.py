"""The paper's indices and partition for any grid."""

from fractions import Fraction
from typing import Any

import numpy as np

from schelling_gpu.backends.cpu import indices as engine
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.rules import take_census
from schelling_gpu.quantities import INDICES
from schelling_gpu.spec.blocks import check_window
from schelling_gpu.spec.grids import read_grid
from schelling_gpu.spec.options import parse_single
from schelling_gpu.spec.starts import warn_of_lost_settings

BOUNDARY, INTEGRATED = 0, 3  # the pure regions have their color's number


def measure(
    color: Any, thresholds: Any = None, *, metric_radius: int = 2, boundary_reach: int | None = None
) -> dict[str, float]:
    """`moran_color`, `moran_tolerance` and `c_index` of a pattern on a torus. An undefined one is NaN.

    `color` is a two-dimensional array: 0 vacant, 1 blue, 2 green. `thresholds` has the same shape, with
    each agent's F. `boundary_reach` is twice `metric_radius` unless given.
    """
    return measure_grid(read_grid(color, thresholds), metric_radius, boundary_reach)


def partition(color: Any, *, metric_radius: int = 2, boundary_reach: int | None = None) -> np.ndarray:
    """The regions behind the C index: 0 boundary, 1 pure blue, 2 pure green, 3 integrated."""
    grid = read_grid(color)
    meter = run_meter(grid, metric_radius, boundary_reach)
    return np.select([meter.pure > 0, meter.near_pure == 0], [grid.color, INTEGRATED], BOUNDARY).astype(np.int8)


def describe_grid(grid: Grid, metric_radius: Any, boundary_reach: Any) -> str:
    """One `name value` per line. Options that are None take their defaults."""
    defaults = {} if metric_radius else {"metric_radius": 2}
    metric_radius = parse_single("metric_radius", metric_radius or 2)
    warn_of_lost_settings(grid, defaults | ({} if boundary_reach else {"boundary_reach": 2 * metric_radius}))
    blue, green = grid.head_counts.sum(axis=1).tolist()
    counts = {"size": len(grid.color), "blue": blue, "green": green, "vacant": grid.color.size - blue - green}
    indices = {name: f"{value:.6f}" for name, value in measure_grid(grid, metric_radius, boundary_reach).items()}
    return "\n".join(f"{name:<16}{value}" for name, value in (counts | indices).items())


def measure_grid(grid: Grid, metric_radius: Any, boundary_reach: Any) -> dict[str, float]:
    return dict(zip(INDICES, run_meter(grid, metric_radius, boundary_reach).indices.tolist(), strict=True))


def run_meter(grid: Grid, metric_radius: Any, boundary_reach: Any) -> engine.Meter:
    radius = parse_single("metric_radius", metric_radius)
    reach = 2 * radius if boundary_reach is None else parse_single("boundary_reach", boundary_reach)
    check_window("metric_radius", radius, min(grid.color.shape))
    census = take_census(grid.head_counts, grid.thresholds or [Fraction(0)], grid.color.size, radius, reach)
    cells = (np.ascontiguousarray(values)[None] for values in (grid.color, grid.tolerance_class))
    meter = engine.make_meters(next(cells), next(cells), census, np.zeros(1, int), radius)
    engine.measure(meter)
    return meter
