"""The pattern at step 0.

Cells fall into groups, and are shuffled within each. In that order they are dealt the agents: the blue
first, and each color by rising threshold. The cells that are left over stay vacant.
"""

import numpy as np

from schelling_gpu import limits
from schelling_gpu.model import streams
from schelling_gpu.model.grid import BLUE, COLORS, OUTSIDE, VACANT, Grid
from schelling_gpu.model.point import Point

STARTS = ("random", "segregated")
OUTSIDE_GROUP = 3 * limits.CLASSES  # the last


def cell_groups(point: Point) -> np.ndarray:
    """Each cell's group, row by row."""
    if isinstance(point.initial, Grid):
        # A group for each color and class, so that agents keep their rank by tolerance under new thresholds.
        color, classes = point.initial.color.ravel(), point.initial.tolerance_class.ravel()
        groups = np.where(color > VACANT, color - BLUE, len(COLORS)).astype(np.uint16) * limits.CLASSES + classes
        groups = groups[color != OUTSIDE]
    else:
        groups = np.zeros(point.inside, np.uint16) if point.initial == "random" else two_stripes(point)
    if point.inside == point.cells:
        return groups
    with_outside = np.full(point.cells, OUTSIDE_GROUP, np.uint16)
    with_outside[point.outline.color.ravel() != OUTSIDE] = groups
    return with_outside


def two_stripes(point: Point) -> np.ndarray:
    """The vacancies lie on the two seams."""
    blue, green = point.head_counts.sum(axis=1).tolist()
    vacant = point.inside - blue - green
    return np.array([0, 2, 1, 2], np.uint16).repeat([blue, vacant // 2, green, vacant - vacant // 2])


def initial_pattern(point: Point, key: int) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's color and tolerance class. backends/cpu/start.py gives the same, compiled."""
    shuffled, groups = streams.shuffled_cells(key, point.cells), cell_groups(point)
    homes = shuffled[np.argsort(groups[shuffled], kind="stable")][: point.head_counts.sum()]
    color = np.where(groups == OUTSIDE_GROUP, OUTSIDE, VACANT).astype(np.int8)
    tolerance_class = np.zeros(point.cells, np.uint8)
    color[homes] = np.repeat(COLORS, point.head_counts.sum(axis=1))
    tolerance_class[homes] = np.tile(np.arange(len(point.thresholds)), len(COLORS)).repeat(point.head_counts.ravel())
    return color, tolerance_class
