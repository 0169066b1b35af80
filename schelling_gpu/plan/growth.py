"""Refuse growth that would overfill the city, before any run."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from itertools import pairwise

from schelling_gpu.declarations.keys import keys_among
from schelling_gpu.declarations.options import FROM_GRID
from schelling_gpu.errors import UserError, about
from schelling_gpu.model.migration import head_count
from schelling_gpu.model.point import Point
from schelling_gpu.plan.plan import Plan

BEYOND_ANY_CITY = 1e15  # agents


def check_growth_fits(plan: Plan) -> None:
    points = plan.points
    if not any(growth > 0 for growth in points.ever("growth")):
        return
    names = [*FROM_GRID, "initial", "mask", "groups", "city", *keys_among(points.keys, "growth")]
    for point in points.examples(names):
        growths = ", ".join(f"{float(growth):g}" for growth in dict.fromkeys(point.by_group("growth")))
        with about(f"growth {growths}" if len(points) > 1 and any(point.by_group("growth")) else None):
            check_point(point, plan.steps)


def targets_after(targets: Sequence[float], growths: Sequence[Fraction], steps: int) -> list[float]:
    exponents = (steps * math.log1p(growth) if growth > -1 else -math.inf for growth in growths)
    factors = (math.exp(min(exponent, math.log(BEYOND_ANY_CITY))) if steps else 1 for exponent in exponents)
    return [min(target * factor, BEYOND_ANY_CITY) for target, factor in zip(targets, factors, strict=True)]


def agents_after(targets: Sequence[float], growths: Sequence[Fraction], steps: int) -> int:
    return sum(map(head_count, targets_after(targets, growths, steps)))


def check_point(point: Point, last_step: int) -> None:
    """Within a phase the targets' sum is convex. So it is highest at an end, and passes the homes' number once."""
    targets = [float(size) for size in point.group_sizes]
    phases = [phase for phase in point.phases if phase.step < last_step]
    spans = pairwise([*(phase.step for phase in phases), last_step])
    most_agents, first_too_full = 0, 0
    for phase, (start, end) in zip(phases, spans, strict=True):
        growths = phase.point.by_group("growth")
        agents_at = partial(agents_after, targets, growths)
        if not first_too_full and agents_at(end - start) > point.inside:
            first_too_full = start + bisect_left(range(end - start), point.inside + 1, key=agents_at)
        most_agents = max(most_agents, agents_at(end - start))
        targets = targets_after(targets, growths, end - start)
    if first_too_full:
        cause = f"growth would overfill the {point.inside:,} homes at step {first_too_full:,}"
        raise UserError(cause, remedy(point, most_agents, first_too_full))


def remedy(point: Point, most_agents: int, first_too_full: int) -> str:
    shorter = f"Lower the growth, or end it or the run before step {first_too_full:,}."
    # Each group's rounding at the start grows with it, so a few agents are left to spare.
    hundredths = 100 * (sum(point.group_sizes) - len(point.names)) // most_agents
    if hundredths < 1:
        return f"No density would leave enough room. {shorter}"
    if point.city and point.city.color is not None:
        return f"A city that is made with --vacancy {1 - hundredths / 100:.2f} would do. Or {shorter.lower()}"
    return f"A density of {hundredths / 100:.2f} would do. Or {shorter.lower()}"
