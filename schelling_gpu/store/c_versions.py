"""Version 1 of the C index counted empty land as integrated. Stored values stay, so users are told where they meet."""

import warnings
from fractions import Fraction

from schelling_gpu.model.grid import Grid
from schelling_gpu.spec.plan import Plan

C_INDEX_VERSION = 2
EARLY_C = "its C index may count empty land as integrated"
FULL_CITY = Fraction(98, 100)  # the paper's density, at which the versions agree


def versions_may_differ(plan: Plan) -> bool:
    points = plan.points
    has_outline = points.values["mask"] or any(isinstance(start, Grid) for start in points.values["initial"])
    has_short_reach = (points.numbers("boundary_reach") < 2 * points.numbers("metric_radius")).any()
    return bool(has_outline or has_short_reach or min(points.values["density"]) < FULL_CITY)


def warn_of_early_c(version: int, plan: Plan, source: object) -> None:
    """Call it where values from this source join those of today."""
    if version < C_INDEX_VERSION and versions_may_differ(plan):
        warnings.warn(
            f"{source} is from an earlier release, and {EARLY_C}. Those values stay, and new ones do not count it, so "
            "c_index mixes the two. For one kind, run the result again into a new file, or use `measure`.",
            stacklevel=2,
        )
