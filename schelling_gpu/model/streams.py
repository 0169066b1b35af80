"""Every random draw, as a pure function of (replica key, step, purpose, index).

The generator is SplitMix64 (Steele, Lea and Flood, 2014), used by position instead of in sequence.
Any change to what this file draws needs a new STREAM_VERSION.
"""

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
    CANDIDATES = 3  # the draw × cells + the agent's cell. A draw gives two even attempts, or one by distance.
    TIES = 4  # the agent's cell, or the number of the draw. That opens a stream, whose index is a cell or a slot.
    DRAWN_RESTLESS = 5  # the number of the draw
    # The next three go by the turn's number, which is the agent's cell or in the drawn order the number of the draw.
    FORCED = 6
    PARTNER = 7  # of a swap, or the group of a newcomer. The attempt stands above ATTEMPT_SHIFT bits.
    TRADE_NOISE = 8
    WITHIN_AREAS = 9  # the home, at step 0
    MOBILITY = 10  # the turn's number
    MIGRATION = 11  # one of OfMigration. That opens a stream.
    UPDATE = 12  # one of OfUpdate


class OfMigration(IntEnum):
    """The streams of an open city's step. The comments give their index."""

    TURNOVER = 0  # It is the key of the cells that are picked, as the restless are.
    SPARING = 1  # the picked cell. An agent is spared if its group's turnover is not the highest.
    FALL = 2  # the attempt
    NEWCOMERS = 3  # the newcomer's number. That opens a stream, whose index is one of OfNewcomer.


class OfUpdate(IntEnum):
    GENERATOR = 0  # the seed of the user's own random numbers
    NEWCOMERS = 1  # as in OfMigration


class OfNewcomer(IntEnum):
    GROUP = 0
    THRESHOLD = 1
    CANDIDATES = 2  # This opens a stream whose index is the attempt, and so does FALLBACK.
    TIES = 3  # This opens one whose index is the slot.
    FALLBACK = 4


PURPOSE_SLOTS = 16  # room for new purposes that leaves these streams as they are
ORDER_KEY_SHIFT = 33  # 31-bit keys leave the kernel a 32-bit value for "nobody"
ATTEMPT_SHIFT = 32
GAP_BITS = 8
GAP_OUTCOMES = 2**GAP_BITS
LONG_GAP = GAP_OUTCOMES - 1  # this many calm cells, with no restless one after them
LOWER_HALVES = sum((2**128 - 1) << 256 * place for place in range(GAP_OUTCOMES))  # see `powers_in_64_bits`


def splitmix(seed: int, index: int) -> int:
    """Output number `index` of SplitMix64."""
    z = (seed + (index + 1) * GAMMA) & WORD
    z = ((z ^ z >> 30) * FIRST_MULTIPLIER) & WORD
    z = ((z ^ z >> 27) * SECOND_MULTIPLIER) & WORD
    return z ^ z >> 31


@lru_cache(maxsize=PURPOSE_SLOTS)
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
        pair, digit = divmod(attempt, 2)
        return (self.candidate_bits(pair, cells) * vacancies**digit & WORD) * vacancies >> 64

    def candidate_bits(self, draw: int, cells: int) -> int:
        stream = open_stream(self.key, self.step, Purpose.CANDIDATES)
        if self.number is not None:  # the agent may have another turn at this cell
            stream = splitmix(stream, self.number)
        return splitmix(stream, draw * cells + self.home)

    def bits(self, purpose: Purpose, attempt: int = 0) -> int:
        number = self.home if self.number is None else self.number
        return draw(self.key, self.step, purpose, attempt << ATTEMPT_SHIFT | number)

    def tie_bits(self, option: int) -> int:
        return splitmix(self.bits(Purpose.TIES), option)

    def is_taken(self, mobility: Fraction) -> bool:
        return self.bits(Purpose.MOBILITY) >> 1 < in_63_bits(mobility)

    def is_forced(self, chance: Fraction) -> bool:
        return self.bits(Purpose.FORCED) >> 1 < in_63_bits(chance)

    def partner(self, attempt: int, count: int) -> int:
        """A uniform number below the count."""
        return self.bits(Purpose.PARTNER, attempt) * count >> 64


def drawn_turns(key: int, step: int, cells: int, move_rate: Fraction) -> Iterator[tuple[Turn, bool]]:
    """Uniform cells without end, each with whether p < m."""
    for number in count():
        restless = draw(key, step, Purpose.DRAWN_RESTLESS, number) >> 1 < in_63_bits(move_rate)
        yield Turn(key, step, draw(key, step, Purpose.ORDER, number) * cells >> 64, number), restless


def in_63_bits(chance: Fraction) -> int:
    """Out of 2**63, rounded up."""
    return -(-(chance.numerator << 63) // chance.denominator)


def restless_cells(key: int, step: int, cells: int, move_rate: Fraction) -> set[int]:
    """The cells where p < m in this step. Geometric gaps pick each cell independently with probability m."""
    table = gap_table(move_rate).tolist()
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
def gap_table(move_rate: Fraction) -> np.ndarray:
    """Walker's alias table for the gap between restless cells, exact to 2**-64.

    An entry is cutoff × GAP_OUTCOMES + alias. From the longest gap on, each *light* column is filled up from the
    present *heavy* one. A heavy one that becomes light by that is filled up from the next.
    """
    column_weight, gaps = np.uint64(2**64 // GAP_OUTCOMES), np.arange(GAP_OUTCOMES, dtype=np.uint64)
    if move_rate.denominator == 1:  # one gap has all the weight
        return np.full(GAP_OUTCOMES, 0 if move_rate else LONG_GAP, np.uint64)
    at_least = np.zeros(GAP_OUTCOMES + 1, np.uint64)  # the first 0 stands for 2**64
    at_least[1:-1] = powers_in_64_bits(1 - move_rate)
    weights = at_least[:-1] - at_least[1:]
    if not weights.any():
        return gap_table(Fraction(1))
    is_light = weights < column_weight
    light, heavy = is_light.nonzero()[0][::-1], (~is_light).nonzero()[0][::-1]
    of_light, aliases = weights[light], gaps[heavy]
    lacking, spare = column_weight - of_light, weights[heavy] - column_weight
    lacked, spared = lacking.cumsum(), spare.cumsum()
    table = gaps.copy()  # a full column is its own alias
    table[light] = of_light << GAP_BITS | aliases[spared.searchsorted(lacked - lacking)]
    used_up = slice(spared.searchsorted(spared[-1]))
    overdrawn = lacked[lacked.searchsorted(spared[used_up], "right")] - spared[used_up]
    table[heavy[used_up]] = column_weight - overdrawn << GAP_BITS | aliases[1:][used_up]
    return table


def powers_in_64_bits(base: Fraction) -> np.ndarray:
    """2**64 × base**gap for each gap from 1 on, rounded down. The base is below 1.

    The exact powers of a sampled rate have thousands of digits, so these keep 128 bits. They lie side by side in one
    integer, 256 bits apart, and each product doubles their number.
    """
    powers = highest = (base.numerator << 128) // base.denominator
    for doubling in range(GAP_BITS):
        powers |= (powers * highest >> 128 & LOWER_HALVES) << (256 << doubling)
        highest = highest * highest >> 128
    words = np.frombuffer(powers.to_bytes(32 * GAP_OUTCOMES, "little"), "<u8").reshape(-1, 4)[:LONG_GAP]
    # A power falls short by less than twice its exponent, which matters only just below a whole number.
    if words[:, 0].max() < 2**64 - 2 * GAP_OUTCOMES:
        return words[:, 1]
    return np.array([2**64 * base.numerator**gap // base.denominator**gap for gap in range(1, GAP_OUTCOMES)], np.uint64)


def shuffled_cells(key: int, cells: int, purpose: Purpose = Purpose.PLACEMENT) -> np.ndarray:
    """The cells by their draw at step 0: a uniform permutation, without ties since SplitMix64 never repeats."""
    z = np.arange(1, cells + 1, dtype=np.uint64)
    z *= np.uint64(GAMMA)
    z += np.uint64(open_stream(key, 0, purpose))
    z ^= z >> 30
    z *= np.uint64(FIRST_MULTIPLIER)
    z ^= z >> 27
    z *= np.uint64(SECOND_MULTIPLIER)
    z ^= z >> 31
    return z.argsort()
