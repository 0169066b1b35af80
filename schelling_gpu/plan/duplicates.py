"""Points whose replicas are the very same, such as (F1, F2) and (F2, F1) with equal shares. Only one has to run."""

from collections.abc import Hashable

import numpy as np

from schelling_gpu.declarations.keys import key_of, keys_among
from schelling_gpu.model.point import Point
from schelling_gpu.plan.points import PointTable, row_numbers
from schelling_gpu.plan.thresholds import bears_on_thresholds

# Points may differ in these and still be duplicates: other spellings of one population, and options that can be idle.
MAY_DIFFER = ("model", "blue_fraction", "candidates", "counts_itself", "choice", "temperature", "accept", "forced")


def first_duplicates(points: PointTable) -> np.ndarray:
    """For each point, the first that has the same results. Mostly that is itself."""
    first = np.arange(len(points))
    if len(points) == 1 or points.is_steered:  # Newcomers heed w and the exact shares, whatever the rule.
        return first
    have_variation = bool(keys_among(points.codes, "variation"))  # Then nearly all points have the same thresholds.

    def may_differ(name: str) -> bool:
        if key_of(name).is_change:
            return False
        return name in MAY_DIFFER or (bears_on_thresholds(name) and not have_variation)

    compared = {name: codes for name, codes in points.codes.items() if not may_differ(name)}
    if not have_variation:
        by_point = np.nan_to_num(points.thresholds(), nan=-1)
        compared["thresholds"] = np.unique(by_point, axis=0, return_inverse=True)[1].ravel()
    alike = row_numbers(compared)
    seen: dict[Hashable, int] = {}
    for index in np.flatnonzero(np.bincount(alike)[alike] > 1).tolist():
        first[index] = seen.setdefault((alike[index], course_of(points[index])), index)
    return first


def course_of(point: Point) -> Hashable:
    """A change deals thresholds to groups whose sizes flips may have altered, so there the shares count too."""
    later = ((phase.point.canonical, phase.point.distributions) for phase in point.changes)
    return point.canonical, point.thresholds, *later
