"""The warnings that take a look at all of a sweep's points. Only a plan that a user has just given gets them."""

from schelling_gpu.plan.homes import warn_of_too_few_homes
from schelling_gpu.plan.idle import warn_of_idle_options
from schelling_gpu.plan.near_misses import warn_of_near_misses, warn_of_rounded_thresholds
from schelling_gpu.plan.points import PointTable
from schelling_gpu.space.ground import warn_of_old_distances


def warn_of_doubts(points: PointTable) -> None:
    warn_of_idle_options(points)
    warn_of_near_misses(points)
    warn_of_too_few_homes(points)
    warn_of_rounded_thresholds(points)
    warn_of_distances(points)


def warn_of_distances(points: PointTable) -> None:
    if points.cities and any(kind.rule.by_distance for kind in points.kinds):
        warn_of_old_distances(points.cities)
