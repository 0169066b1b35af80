"""The noise of model/logit.py, compiled. Reads beside kernels/noise.cuh. `table` is its `engine_table`."""

from typing import Any

from numpy import int64, uint64

from schelling_gpu.backends.cpu.compiler.intrinsics import highest_bit
from schelling_gpu.backends.cpu.compiler.jit import inlined
from schelling_gpu.backends.cpu.compiler.structs import Pointer
from schelling_gpu.model.logit import CEILING_BITS, CEILINGS_START, LOG_BITS, NOISE_BITS, TABLE_BITS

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
def logistic(table: Pointer, bits: Any) -> int:
    uniform = int64(bits >> uint64(32)) | 1
    return (log2(table, uniform) >> LOG_BITS - NOISE_BITS) - (log2(table, 2**32 - uniform) >> LOG_BITS - NOISE_BITS)


@inlined
def most_noise(table: Pointer, bits: Any) -> int:
    """No less than `noise`, and far cheaper."""
    return table[CEILINGS_START + int64(bits >> uint64(64 - CEILING_BITS))]
