"""Discrete distributions of the tolerance threshold, and how they divide whole agents."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate
from operator import mul

import numpy as np

from schelling_gpu.model.groups import apportioned

WHOLE = (Fraction(1),)
VARIED_THRESHOLDS = tuple(Fraction(numerator, 24) for numerator in range(25))
BORDERS = (np.arange(12) + 0.5) / 24  # between the lower ones of those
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


def counted(thresholds: Sequence[Fraction], agents: Sequence[int]) -> Distribution:
    """Return the distribution that gives these very head counts. Without any agent, all thresholds weigh alike."""
    if not any(agents):
        agents = [1] * len(thresholds)
    return Distribution.of(pair for pair in zip(thresholds, agents, strict=True) if pair[1])


@lru_cache(maxsize=8)
def equal_steps(steps: int) -> tuple[Fraction, ...]:
    return tuple(Fraction(numerator, steps) for numerator in range(steps + 1))


def class_of(threshold: Fraction | float, classes: Sequence[Fraction], threshold_steps: int) -> int:
    """Under threshold_steps it is the first class that is no lower as a float. Otherwise the threshold is a class."""
    return bisect_left(classes, float(threshold), key=float) if threshold_steps else classes.index(threshold)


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
    weights = beta_weights(mean, variation)
    total = sum(weights)
    return Distribution(VARIED_THRESHOLDS, tuple(Fraction(weight, total) for weight in weights))


def beta_weights(mean: Fraction, variation: Fraction) -> list[int]:
    """Return the shares of `around` as whole numbers, for a distribution that is spread out."""
    from scipy.special import betainc

    # Whole numbers are divided with one rounding, as Fractions would be, and far faster.
    scale = variation.denominator - variation.numerator
    divisor = mean.denominator * variation.numerator
    a = mean.numerator * scale / divisor
    b = (mean.denominator - mean.numerator) * scale / divisor
    # Each half is counted from its own end, so that the shares around 1/2 are exactly symmetric.
    up_to_borders = np.round(SHARE_UNITS * betainc([[a], [b]], [[b], [a]], BORDERS)).astype(np.int64)
    up_to_borders[:, 1:] -= up_to_borders[:, :-1].copy()
    lower, upper = up_to_borders.tolist()
    middle = max(0, SHARE_UNITS - sum(lower) - sum(upper))
    return [*lower, middle, *upper[::-1]]
