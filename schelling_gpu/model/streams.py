"""Every random draw, as a pure function of (replica key, step, purpose, index).

The generator is SplitMix64 (Steele, Lea and Flood, 2014), used by position instead of in sequence.
Any change to what this file draws needs a new STREAM_VERSION.
"""

from enum import IntEnum
from fractions import Fraction
from functools import lru_cache

import numpy as np

STREAM_VERSION = 1

GAMMA = 0x9E3779B97F4A7C15
FIRST_MULTIPLIER = 0xBF58476D1CE4E5B9
SECOND_MULTIPLIER = 0x94D049BB133111EB
WORD = 2**64 - 1


class Purpose(IntEnum):
    """What a draw is for. The comments give its index."""

    PLACEMENT = 0  # the cell, at step 0
    ORDER = 1  # the cell that the agent holds when the step begins
    RESTLESS = 2  # the number of the gap
    CANDIDATES = 3  # (attempt // 2) × cells + the agent's cell


PURPOSE_SLOTS = 16  # room for new purposes that leaves these streams as they are
ORDER_KEY_SHIFT = 33  # 31-bit keys leave the kernel a 32-bit value for "nobody"
GAP_BITS = 8
GAP_OUTCOMES = 2**GAP_BITS
LONG_GAP = GAP_OUTCOMES - 1  # this many calm cells, with no restless one after them


def splitmix(seed: int, index: int) -> int:
    """Output number `index` of SplitMix64."""
    z = (seed + (index + 1) * GAMMA) & WORD
    z = ((z ^ z >> 30) * FIRST_MULTIPLIER) & WORD
    z = ((z ^ z >> 27) * SECOND_MULTIPLIER) & WORD
    return z ^ z >> 31


def open_stream(key: int, step: int, purpose: Purpose) -> int:
    return splitmix(key, step * PURPOSE_SLOTS + purpose)


def draw(key: int, step: int, purpose: Purpose, index: int) -> int:
    """64 random bits."""
    return splitmix(open_stream(key, step, purpose), index)


def order_key(key: int, step: int, cell: int) -> int:
    """Agents take their turns by rising order key, then by cell."""
    return draw(key, step, Purpose.ORDER, cell) >> ORDER_KEY_SHIFT


def candidate_slot(key: int, step: int, cell: int, attempt: int, cells: int, vacancies: int) -> int:
    """A uniform place in the list of vacancies. A draw gives two: its first two digits in base `vacancies`."""
    pair, digit = divmod(attempt, 2)
    bits = draw(key, step, Purpose.CANDIDATES, pair * cells + cell)
    return (bits * vacancies**digit & WORD) * vacancies >> 64


def restless_cells(key: int, step: int, cells: int, move_rate: Fraction) -> set[int]:
    """The cells where p < m in this step. Geometric gaps pick each cell independently with probability m."""
    table = gap_table(move_rate)
    restless = set()
    cell = number = 0
    while cell < cells:
        bits = draw(key, step, Purpose.RESTLESS, number)
        column = bits % GAP_OUTCOMES
        cutoff, alias = divmod(table[column], GAP_OUTCOMES)
        gap = column if bits >> GAP_BITS < cutoff else alias
        cell += gap
        if gap != LONG_GAP and cell < cells:
            restless.add(cell)
            cell += 1
        number += 1
    return restless


@lru_cache(maxsize=1024)
def gap_table(move_rate: Fraction) -> tuple[int, ...]:
    """Walker's alias table for the gap between restless cells, exact to 2**-64.

    An entry is cutoff × GAP_OUTCOMES + alias.
    """
    calm = 1 - move_rate
    at_least = [2**64 * calm.numerator**gap // calm.denominator**gap for gap in range(GAP_OUTCOMES)]
    weights = [this - following for this, following in zip(at_least, [*at_least[1:], 0], strict=True)]
    column_weight = 2**64 // GAP_OUTCOMES
    light = [gap for gap, weight in enumerate(weights) if weight < column_weight]
    heavy = [gap for gap, weight in enumerate(weights) if weight >= column_weight]
    table = list(range(GAP_OUTCOMES))  # a full column is its own alias
    while light:
        column, alias = light.pop(), heavy[-1]
        table[column] = weights[column] * GAP_OUTCOMES + alias
        weights[alias] -= column_weight - weights[column]
        if weights[alias] < column_weight:
            light.append(heavy.pop())
    return tuple(table)


def shuffled_cells(key: int, cells: int) -> np.ndarray:
    """The cells by their PLACEMENT draw: a uniform permutation, without ties since SplitMix64 never repeats."""
    z = np.arange(1, cells + 1, dtype=np.uint64)
    z *= np.uint64(GAMMA)
    z += np.uint64(open_stream(key, 0, Purpose.PLACEMENT))
    z ^= z >> 30
    z *= np.uint64(FIRST_MULTIPLIER)
    z ^= z >> 27
    z *= np.uint64(SECOND_MULTIPLIER)
    z ^= z >> 31
    return z.argsort()
