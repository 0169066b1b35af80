"""Discrete distributions of the tolerance threshold, and how they divide whole agents."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate
from operator import mul

from schelling_gpu.model.groups import apportioned

WHOLE = (Fraction(1),)


@dataclass(frozen=True)
class Distribution:
    """Distinct rising thresholds, with shares that sum to 1."""

    thresholds: tuple[Fraction, ...]
    shares: tuple[Fraction, ...]

    @classmethod
    def of(cls, weighted: Iterable[tuple[Fraction, Fraction | int]]) -> "Distribution":
        weights: dict[Fraction, Fraction] = {}
        for threshold, weight in weighted:
            weights[threshold] = weights.get(threshold, Fraction(0)) + weight
        total = sum(weights.values())
        thresholds = tuple(sorted(weights))
        return cls(thresholds, tuple(weights[threshold] / total for threshold in thresholds))

    def head_counts(self, agents: int) -> dict[Fraction, int]:
        """Agents per threshold by largest remainder. Ties go to the lower threshold."""
        return dict(zip(self.thresholds, apportioned(agents, self.shares), strict=True))


def common(threshold: Fraction) -> Distribution:
    return Distribution((threshold,), WHOLE)


def two_subgroups(f1: Fraction, f2: Fraction, alpha: Fraction) -> Distribution:
    return Distribution.of([(f1, alpha), (f2, 1 - alpha)])


@lru_cache(maxsize=256)
def beta_binomial(a: Fraction, b: Fraction, n: int) -> Distribution:
    """Thresholds 0/n to n/n."""
    rising_a = list(accumulate((a + i for i in range(n)), mul, initial=Fraction(1)))
    rising_b = list(accumulate((b + i for i in range(n)), mul, initial=Fraction(1)))
    return Distribution.of((Fraction(k, n), math.comb(n, k) * rising_a[k] * rising_b[n - k]) for k in range(n + 1))
