"""An open city as the numbers that the CPU engine works with. open_reference.py has the rule in plain Python."""

import math
from fractions import Fraction
from itertools import accumulate

import numpy as np

from schelling_gpu import limits
from schelling_gpu.model import streams
from schelling_gpu.model.rules import Setup

FALLBACK_ATTEMPTS = 32  # at an open vacancy, before all of them are counted
FIRST_MARK = -2  # A newcomer's origin is this less the rank of its threshold, until the host has seen it.
BY_THE_RULE, BY_CHOICE, INTO_HOMES = range(3)  # who comes: an open city's newcomers, or those that an update adds

MIGRATION = np.dtype(
    [
        ("homes", "i8"),
        ("candidates", "i8"),
        ("has_turnover", "i8"),
        ("gap_table", "u8", streams.GAP_OUTCOMES),  # of the highest turnover
        ("leaving_chance", "u8", limits.GROUPS),  # out of 2**63, of an agent whom that picks
        ("growth_numerator", "f8", limits.GROUPS),  # of 1 + G
        ("growth_denominator", "f8", limits.GROUPS),
        ("shares_up_to", "u8", limits.GROUPS * limits.CLASSES),  # by group and a threshold's rank, out of 2**63
        ("class_of_rank", "i8", limits.CLASSES),
        # These change from call to call.
        ("goal", "i8"),  # the step to go to
        ("manner", "i8"),
        ("stream", "u8"),  # of the newcomers, and the number of the first in it
        ("first_number", "i8"),
        ("newcomers", "i8", limits.GROUPS),  # who are still to come. So many must leave where it is negative.
        ("would_overfill", "i8"),
    ],
    align=True,
)


def migration_terms(setup: Setup) -> np.ndarray:
    """Return one MIGRATION record, as an array of length 1."""
    point, records = setup.phase.point, np.zeros(1, MIGRATION)
    terms = records[0]
    terms["homes"] = point.inside
    terms["candidates"] = point.candidates
    terms["class_of_rank"][: len(point.thresholds)] = setup.own_classes
    turnovers = point.by_group("turnover")
    if highest := max(turnovers):
        terms["has_turnover"] = True
        terms["gap_table"] = streams.gap_table(highest)
        terms["leaving_chance"][: len(turnovers)] = [streams.in_63_bits(own / highest) for own in turnovers]
    for group, growth in enumerate(point.by_group("growth")):
        terms["growth_numerator"][group], terms["growth_denominator"][group] = (1 + growth).as_integer_ratio()
    for group, distribution in enumerate(point.newcomers_distributions):
        share_of = dict(zip(distribution.thresholds, distribution.shares, strict=True))
        shares = accumulate(share_of.get(threshold, Fraction(0)) for threshold in point.thresholds)
        terms["shares_up_to"][group * limits.CLASSES :][: len(point.thresholds)] = list(map(streams.in_63_bits, shares))
    return records


def grown(target: float, growth: Fraction) -> float:
    """Multiplying first keeps a target that lies half-way between two head counts exactly there."""
    numerator, denominator = (1 + growth).as_integer_ratio()
    return max(0.0, target * float(numerator) / float(denominator))


def head_count(target: float) -> int:
    return math.floor(target + 0.5)
