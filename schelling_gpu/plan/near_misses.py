"""Warn of thresholds that lie just above a fraction that a window can hold, and so ask for one friend more."""

import warnings
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from schelling_gpu.declarations.keys import is_threshold, keys_among
from schelling_gpu.model.point import round_half_up
from schelling_gpu.model.tolerance import VARIED_THRESHOLDS, around, is_spread_out
from schelling_gpu.numbers import decimal_places, spell
from schelling_gpu.plan.points import PointTable
from schelling_gpu.space.lattice import window_cells

MOST_TYPED = 200  # a design with more thresholds than so many is a sample, and holds no slips
HAIR = 1e-4
HAIR_OF_GAP = 0.01  # a wide window holds fractions everywhere, so a hair is also this share of the gap to the next


def warn_of_near_misses(points: PointTable) -> None:
    holders = [holder for name in ("distribution", "initial") for holder in points.ever(name)]
    thresholds = [value for name, values in points.values.items() if is_threshold(name) for value in values]
    thresholds += [value for holder in holders for value in getattr(holder, "thresholds", ())]
    if (points.is_design and len(thresholds) > MOST_TYPED) or (points.draws > 0).any():
        return
    windows = {window_cells(radius, window) for radius in points.ever("radius") for window in points.ever("window")}
    windows |= {city.whole_window for city in points.cities}
    misses = {value: miss for value in thresholds for cells in windows for miss in near_misses(value, cells)}
    if misses:
        written, (friends, neighbors) = next(iter(misses.items()))
        others = f" The same holds for {len(misses) - 1} more." if len(misses) > 1 else ""
        warnings.warn(
            f"the threshold {spell(written)} lies just above {friends}/{neighbors}, so it acts as {friends + 1}/"
            f"{neighbors} among {neighbors} neighbors. Write {friends}/{neighbors} if you mean that.{others}",
            stacklevel=2,
        )


def near_misses(value: Fraction, cells: int) -> Iterator[tuple[int, int]]:
    """The friends and neighbors that the value seems meant to accept, but does not."""
    if value.denominator <= cells and cells % value.denominator == 0:
        return
    friends, scale = int(value * cells), 10 ** (decimal_places(value) or 0)
    if friends and scale >= 100 and round_half_up(Fraction(friends * scale, cells)) == value * scale:
        yield friends, cells
    elif (nearest := value.limit_denominator(cells)) and nearest < value:
        times = cells // nearest.denominator
        if value - nearest < min(HAIR, HAIR_OF_GAP / cells / nearest.denominator):
            yield nearest.numerator * times, nearest.denominator * times


def warn_of_rounded_thresholds(points: PointTable) -> None:
    """A small variation puts most of a group on the nearest 24th, which may ask for less than its threshold does."""
    if not keys_among(points.keys, "variation") or (points.is_design and len(points) > MOST_TYPED):
        return
    for index in np.unique(np.linspace(0, len(points) - 1, MOST_TYPED).astype(int)).tolist():
        for phase in points[index].phases:
            for mean, variation in phase.point.means_and_variations:
                if (nearest := rounded_by_variation(mean, variation)) is not None:
                    rounding = f"rounds the threshold {spell(mean)} to {spell(nearest, in_24ths=True)}"
                    cause = f"the variation {spell(variation)} is so small that it mainly {rounding}"
                    fix = "Give thresholds in 24ths, or a larger variation."
                    warnings.warn(f"{cause}, which may act otherwise than no variation does. {fix}", stacklevel=2)
                    return


def rounded_by_variation(mean: Any, variation: Fraction) -> Fraction | None:
    """Return the 24th that most agents get in place of this threshold, if there is one."""
    if not isinstance(mean, Fraction) or not is_spread_out(mean, variation) or mean in VARIED_THRESHOLDS:
        return None
    distribution = around(mean, variation)
    share, nearest = max(zip(distribution.shares, distribution.thresholds, strict=True))
    is_narrow = variation * mean * (1 - mean) < VARIED_THRESHOLDS[1] ** 2  # Its deviation is below a 24th.
    return nearest if is_narrow and share > Fraction(1, 2) else None
