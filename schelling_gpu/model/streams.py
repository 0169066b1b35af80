"""Every random draw, as a pure function of (replica key, step, purpose, index).

The generator is SplitMix64 (Steele, Lea and Flood, 2014), used by position instead of in sequence.
Any change to what this file draws needs a new STREAM_VERSION.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from functools import lru_cache
from itertools import count

import numpy as np

STREAM_VERSION = 1

GAMMA = 0x9E3779B97F4A7C15
FIRST_MULTIPLIER = 0xBF58476D1CE4E5B9
SECOND_MULTIPLIER = 0x94D049BB133111EB
WORD = 2**64 - 1


class Purpose(IntEnum):
    """What a draw is for. The comments give its index."""

    PLACEMENT = 0  # the cell, at step 0
    ORDER = 1  # the cell that the agent holds when the step begins, or in the drawn order the number of the draw
    RESTLESS = 2  # the number of the gap
    CANDIDATES = 3  # (attempt // 2) × cells + the agent's cell
    TIES = 4  # the agent's cell, or the number of the draw. That opens a stream, whose index is a cell or a slot.
    DRAWN_RESTLESS = 5  # the number of the draw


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


@dataclass(frozen=True)
class Turn:
    """One agent's draws in one turn."""

    key: int
    step: int
    home: int
    number: int | None = None  # of the draw that gave it the turn, in the drawn order

    def candidate_slot(self, attempt: int, cells: int, vacancies: int) -> int:
        """A uniform place in the list of vacancies. A draw gives two: its first two digits in base `vacancies`."""
        stream, (pair, digit) = open_stream(self.key, self.step, Purpose.CANDIDATES), divmod(attempt, 2)
        if self.number is not None:  # the agent may have another turn at this cell
            stream = splitmix(stream, self.number)
        return (splitmix(stream, pair * cells + self.home) * vacancies**digit & WORD) * vacancies >> 64

    def tie_bits(self, option: int) -> int:
        return splitmix(
            draw(self.key, self.step, Purpose.TIES, self.home if self.number is None else self.number), option
        )


def drawn_turns(key: int, step: int, cells: int, move_rate: Fraction) -> Iterator[tuple[Turn, bool]]:
    """Uniform cells without end, each with whether p < m."""
    for number in count():
        restless = draw(key, step, Purpose.DRAWN_RESTLESS, number) >> 1 < move_chance(move_rate)
        yield Turn(key, step, draw(key, step, Purpose.ORDER, number) * cells >> 64, number), restless


def move_chance(move_rate: Fraction) -> int:
    """Out of 2**63."""
    return math.ceil(move_rate * 2**63)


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
