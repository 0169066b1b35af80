"""The logit choice in integers.

Adding Gumbel noise times T to each option's utility and taking the highest sum picks an option with probability in
proportion to exp(utility / T). So one pass suffices, in any order. The noise comes from a fixed-point logarithm.
"""

import math
from decimal import Context
from fractions import Fraction
from functools import cache

import numpy as np

WORTH_BITS = 24  # of a utility, behind the point
LOG_BITS = 26  # of a logarithm
NOISE_BITS = 20
LEVEL_SHIFT = 26  # so at T = 0 the noise only breaks ties
TABLE_BITS = 10  # of a number, that index the table of logarithms
CEILING_BITS = 8  # of a draw, that index the table of ceilings
TIE_UNITS = 2  # at T = 0, two sums of rounded utilities that differ by no more count as equal
CEILINGS_START = 2**TABLE_BITS + 1
LOGISTICS_START = CEILINGS_START + 2**CEILING_BITS
LN_2 = Fraction("0.69314718055994530942")


@cache
def log_table() -> tuple[int, ...]:
    """log2 from 1 to 2. Decimal arithmetic is the same on every machine."""
    context, size = Context(prec=25), 2**TABLE_BITS
    logs = (Fraction(context.ln(context.divide(size + index, size))) for index in range(size + 1))
    return tuple(round(log / LN_2 * 2**LOG_BITS) for log in logs)


def log2(number: int) -> int:
    """Of 1 to 2**32 − 1, by straight lines between the table's entries."""
    exponent = number.bit_length() - 1
    index, rest = divmod((number << 31 - exponent) - 2**31, 2 ** (31 - TABLE_BITS))
    low, high = log_table()[index : index + 2]
    return (exponent << LOG_BITS) + low + ((high - low) * rest >> 31 - TABLE_BITS)


def noise(bits: int) -> int:
    """−log2(−log2(uniform)), plus a constant that makes it positive."""
    exponential = (32 << LOG_BITS) - log2(bits >> 32 | 1)
    return (31 << LOG_BITS) - log2(exponential) >> LOG_BITS - NOISE_BITS


@cache
def engine_table(choice: str) -> np.ndarray:
    """The logarithms, and from CEILINGS_START on the most noise that a draw with given top bits can have.

    Noise rises with the draw, so a ceiling rules out most options without a logarithm. From LOGISTICS_START on
    stand the bounds of a trade's noise, between such top bits. Other choices need none of this.
    """
    if choice != "logit":
        return np.empty(0, np.int32)
    highest_draws = [(top + 1 << 64 - CEILING_BITS) - 1 for top in range(2**CEILING_BITS)]
    return np.array([*log_table(), *map(noise, highest_draws), *map(logistic, [0, *highest_draws])], np.int32)


def heat(temperature: Fraction) -> int:
    """What the noise is multiplied by."""
    return max(1, round(temperature * LN_2 * 2 ** (WORTH_BITS + LEVEL_SHIFT - NOISE_BITS)))


def rounded(utility: Fraction) -> int:
    return math.floor(utility * 2**WORTH_BITS)


def logistic(bits: int) -> int:
    """log2(uniform / (1 − uniform)), which is distributed as the difference of two noises."""
    uniform = bits >> 32 | 1
    return (log2(uniform) >> LOG_BITS - NOISE_BITS) - (log2(2**32 - uniform) >> LOG_BITS - NOISE_BITS)


def trades(gain: int, temperature: Fraction, bits: int) -> bool:
    """Whether a swap or a flip is made that adds this much to the sum of the rounded utilities."""
    if not temperature and abs(gain) <= TIE_UNITS:
        gain = 0
    return gain << LEVEL_SHIFT > heat(temperature) * logistic(bits)


def score(utility: Fraction, temperature: Fraction, bits: int) -> tuple[Fraction, int] | tuple[int]:
    if not temperature:
        return utility, noise(bits)
    return ((rounded(utility) << LEVEL_SHIFT) + heat(temperature) * noise(bits),)
