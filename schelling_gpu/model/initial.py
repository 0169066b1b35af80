"""The pattern at step 0."""

import numpy as np

from schelling_gpu.model import streams
from schelling_gpu.model.grid import BLUE, COLORS, GREEN, VACANT, Grid
from schelling_gpu.model.point import Point

STARTS = ("random", "segregated")


def initial_pattern(point: Point, key: int) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's color and tolerance class, row by row."""
    shuffled = streams.shuffled_cells(key, point.cells)
    color, tolerance_class = np.zeros(point.cells, np.int8), np.zeros(point.cells, np.uint8)
    agent_colors, agent_classes = point.agents
    if point.initial == "random":
        homes = shuffled[: len(agent_colors)]
    else:
        if isinstance(point.initial, Grid):
            given = point.initial.color.ravel()
            # Thresholds are dealt in rising order, so agents keep their rank by tolerance.
            shuffled = shuffled[np.argsort(point.initial.tolerance_class.ravel()[shuffled], kind="stable")]
        else:
            given = two_stripes(point)
        homes = np.concatenate([shuffled[given[shuffled] == own] for own in COLORS])
    color[homes], tolerance_class[homes] = agent_colors, agent_classes
    return color, tolerance_class


def two_stripes(point: Point) -> np.ndarray:
    """The vacancies lie on the two seams."""
    blue, green = point.head_counts.sum(axis=1).tolist()
    vacant = point.cells - blue - green
    return np.repeat([BLUE, VACANT, GREEN, VACANT], [blue, vacant // 2, green, vacant - vacant // 2])
