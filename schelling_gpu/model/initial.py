"""The pattern at step 0.

Cells fall into *strata*, and are shuffled within each. In that order they are dealt the agents: group by group, and
each group by rising threshold. The cells that are left over stay vacant.
"""

import numpy as np

from schelling_gpu import limits
from schelling_gpu.declarations.fields import BLUE, NO_ORIGIN, OUTSIDE, VACANT
from schelling_gpu.model import streams
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.point import Point
from schelling_gpu.space.network import Network
from schelling_gpu.space.space import Space

STARTS = ("random", "segregated", "observed")
VACANT_STRATUM = limits.GROUPS * limits.CLASSES  # after those of all agents
OUTSIDE_STRATUM = VACANT_STRATUM + 1


def strata_of(color: np.ndarray, classes: np.ndarray | int = 0) -> np.ndarray:
    """Return one for each group and class, so that a grid's agents keep their rank under other thresholds."""
    of_agents = (color.astype(np.int32) - BLUE) * limits.CLASSES + classes
    return np.select([color > VACANT, color == VACANT], [of_agents, VACANT_STRATUM], OUTSIDE_STRATUM).astype(np.uint16)


def cell_strata(point: Point) -> np.ndarray:
    """Each cell's stratum, row by row. An observed start then shuffles them: see `shuffled_within_areas`."""
    if isinstance(point.initial, Grid):
        return strata_of(point.initial.color.ravel(), point.initial.tolerance_class.ravel())
    if point.initial == "observed":
        return strata_of(point.city.color)
    strata = np.zeros(point.inside, np.uint16) if point.initial == "random" else stripes(point)
    if point.inside == point.cells:
        return strata
    with_outside = np.full(point.cells, OUTSIDE_STRATUM, np.uint16)
    with_outside[point.outline.color.ravel() != OUTSIDE] = strata
    return with_outside


def stripes(point: Point) -> np.ndarray:
    """A stripe for each group, and after each a seam of vacancies."""
    sizes = point.head_counts.sum(axis=1)
    vacant_so_far = (point.inside - sizes.sum()) * np.arange(len(sizes) + 1) // len(sizes)
    strata = np.c_[np.arange(len(sizes)), np.full(len(sizes), len(sizes))]
    return strata.astype(np.uint16).ravel().repeat(np.c_[sizes, np.diff(vacant_so_far)].ravel())


def shuffled_within_areas(strata: np.ndarray, city: Space, key: int) -> np.ndarray:
    assert isinstance(city, Network) and city.area is not None
    homes = streams.shuffled_cells(key, len(city), streams.Purpose.WITHIN_AREAS)
    shuffled = np.empty_like(strata)
    shuffled[homes[np.argsort(city.area[homes], kind="stable")]] = strata[np.argsort(city.area, kind="stable")]
    return shuffled


def initial_pattern(point: Point, key: int) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's color and tolerance class. backends/cpu/start.py gives the same, compiled."""
    strata = cell_strata(point)
    if point.initial == "observed":
        strata = shuffled_within_areas(strata, point.city, key)
    return dealt(strata, point.head_counts, key)


def origins(color: np.ndarray) -> np.ndarray:
    """At step 0 every agent is in the home that it comes from."""
    return np.where(color > VACANT, np.arange(color.shape[-1], dtype=np.int32), np.int32(NO_ORIGIN))


def dealt(strata: np.ndarray, counts: np.ndarray, key: int) -> tuple[np.ndarray, np.ndarray]:
    """Colors and classes by cell, for so many agents of each group and class."""
    shuffled, (groups, classes) = streams.shuffled_cells(key, len(strata)), counts.shape
    homes = shuffled[np.argsort(strata[shuffled], kind="stable")][: counts.sum()]
    color = np.where(strata == OUTSIDE_STRATUM, OUTSIDE, VACANT).astype(np.int8)
    tolerance_class = np.zeros(len(strata), np.uint8)
    color[homes] = np.repeat(BLUE + np.arange(groups), counts.sum(axis=1))
    tolerance_class[homes] = np.tile(np.arange(classes), groups).repeat(counts.ravel())
    return color, tolerance_class
