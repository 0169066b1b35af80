"""Discrete distributions of the tolerance threshold, and how they divide whole agents."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate
from operator import mul

import numpy as np

from schelling_gpu.model.groups import apportioned

WHOLE = (Fraction(1),)
VARIED_THRESHOLDS = tuple(Fraction(numerator, 24) for numerator in range(25))
SHARE_UNITS = 2**36  # so coarse that the last digits of a library's beta function do not count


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


def is_spread_out(mean: Fraction, variation: Fraction) -> bool:
    """Whether `around` gives all of VARIED_THRESHOLDS."""
    return variation.denominator > 1 and mean.denominator > 1


@lru_cache(maxsize=256)
def around(mean: Fraction, variation: Fraction) -> Distribution:
    """A beta distribution with the variance variation × mean × (1 − mean). Each 24th gets the values nearest to it."""
    if not is_spread_out(mean, variation):
        return two_subgroups(Fraction(1), Fraction(0), mean) if variation == 1 and 0 < mean < 1 else common(mean)
    from scipy.special import betainc

    a, b = (float(share * (1 / variation - 1)) for share in (mean, 1 - mean))
    # Each half is counted from its own end, so that the shares around 1/2 are exactly symmetric.
    borders = (np.arange(12) + 0.5) / 24
    lower, upper = (
        np.diff(np.round(SHARE_UNITS * betainc(*shape, borders)), prepend=0).astype(int).tolist()
        for shape in ((a, b), (b, a))
    )
    middle = max(0, SHARE_UNITS - sum(lower) - sum(upper))
    weights = [*lower, middle, *upper[::-1]]
    total = sum(weights)
    return Distribution(VARIED_THRESHOLDS, tuple(Fraction(weight, total) for weight in weights))
