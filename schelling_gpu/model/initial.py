"""The pattern at step 0."""

import numpy as np

from schelling_gpu.model import streams
from schelling_gpu.model.grid import BLUE, COLORS, GREEN, VACANT, Grid
from schelling_gpu.model.point import Point

STARTS = ("random", "segregated")


def initial_pattern(point: Point, key: int) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's color and tolerance class, row by row."""
    shuffled = streams.shuffled_cells(key, point.cells)
    blue, green = point.head_counts.sum(axis=1).tolist()
    vacant = point.cells - blue - green
    if isinstance(point.initial, Grid):
        color = point.initial.color.astype(np.int8).ravel()
        # Thresholds are dealt in rising order, so agents keep their rank by tolerance.
        shuffled = shuffled[np.argsort(point.initial.tolerance_class.ravel()[shuffled], kind="stable")]
    elif point.initial == "segregated":
        bands = np.array([BLUE, VACANT, GREEN, VACANT], np.int8)
        color = np.repeat(bands, [blue, vacant // 2, green, vacant - vacant // 2])
    else:
        color = np.empty(point.cells, np.int8)
        color[shuffled] = np.repeat(np.array([BLUE, GREEN, VACANT], np.int8), [blue, green, vacant])

    tolerance_class = np.zeros(point.cells, np.uint8)
    shuffled_color = color[shuffled]
    for own, counts in zip(COLORS, point.head_counts, strict=True):
        tolerance_class[shuffled[shuffled_color == own]] = np.repeat(np.arange(len(counts)), counts)
    return color, tolerance_class
