"""The noise of model/logit.py, compiled. Reads beside kernels/noise.cuh. `table` is its `engine_table`."""

from typing import Any

from numpy import int64, uint64

from schelling_gpu.backends.cpu.compiler.intrinsics import highest_bit
from schelling_gpu.backends.cpu.compiler.jit import called, inlined
from schelling_gpu.backends.cpu.compiler.structs import Pointer, offset
from schelling_gpu.model.logit import CEILING_BITS, CEILINGS_START, LOG_BITS, LOGISTICS_START, NOISE_BITS, TABLE_BITS

REST_BITS = 31 - TABLE_BITS


@inlined
def log2(table: Pointer, number: int) -> int:
    exponent = highest_bit(number)
    mantissa = (number << 31 - exponent) - 2**31
    index, rest = mantissa >> REST_BITS, mantissa & (1 << REST_BITS) - 1
    low, high = table[index], table[index + 1]
    return (exponent << LOG_BITS) + low + ((high - low) * rest >> REST_BITS)


@inlined
def noise(table: Pointer, bits: Any) -> int:
    exponential = (32 << LOG_BITS) - log2(table, int64(bits >> uint64(32)) | 1)
    return (31 << LOG_BITS) - log2(table, exponential) >> LOG_BITS - NOISE_BITS


@inlined
def beats_logistic(table: Pointer, gain: int, heat: int, uniform: int) -> bool:
    """`uniform` is the upper half of a draw. Its first bits bound the noise, which nearly always settles it."""
    if gain <= heat * least_logistic(table, uniform):
        return False
    return gain > heat * least_logistic(offset(table, 1), uniform) or gain > heat * logistic(table, uniform | 1)


@inlined
def least_logistic(table: Pointer, uniform: int) -> int:
    return table[LOGISTICS_START + (uniform >> 32 - CEILING_BITS)]


@called
def logistic(table: Pointer, uniform: int) -> int:
    return (log2(table, uniform) >> LOG_BITS - NOISE_BITS) - (log2(table, 2**32 - uniform) >> LOG_BITS - NOISE_BITS)


@inlined
def most_noise(table: Pointer, bits: Any) -> int:
    """No less than `noise`, and far cheaper."""
    return table[CEILINGS_START + int64(bits >> uint64(64 - CEILING_BITS))]
