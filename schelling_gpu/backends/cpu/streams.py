"""model/streams.py, compiled. Reads beside kernels/streams.cuh."""

from typing import Any

from numpy import int64, uint64

from schelling_gpu.backends.cpu.compiler.jit import inlined
from schelling_gpu.backends.cpu.compiler.structs import Pointer
from schelling_gpu.model import streams

GAMMA = uint64(streams.GAMMA)
FIRST_MULTIPLIER = uint64(streams.FIRST_MULTIPLIER)
SECOND_MULTIPLIER = uint64(streams.SECOND_MULTIPLIER)
PLACEMENT = int(streams.Purpose.PLACEMENT)
ORDER = int(streams.Purpose.ORDER)
RESTLESS = int(streams.Purpose.RESTLESS)
CANDIDATES = int(streams.Purpose.CANDIDATES)
TIES = int(streams.Purpose.TIES)
DRAWN_RESTLESS = int(streams.Purpose.DRAWN_RESTLESS)
FORCED = int(streams.Purpose.FORCED)
PARTNER = int(streams.Purpose.PARTNER)
TRADE_NOISE = int(streams.Purpose.TRADE_NOISE)
MOBILITY = int(streams.Purpose.MOBILITY)
MIGRATION = int(streams.Purpose.MIGRATION)


@inlined
def splitmix(seed: Any, index: int) -> Any:
    return mixed(splitmix_state(seed, index))


@inlined
def splitmix_state(seed: Any, index: int) -> Any:
    return seed + uint64(index + 1) * GAMMA


@inlined
def mixed(z: Any) -> Any:
    z = (z ^ z >> uint64(30)) * FIRST_MULTIPLIER
    z = (z ^ z >> uint64(27)) * SECOND_MULTIPLIER
    return z ^ z >> uint64(31)


@inlined
def open_stream(key: uint64, step: int, purpose: int) -> uint64:
    return splitmix(key, step * streams.PURPOSE_SLOTS + purpose)


@inlined
def order_key(stream: uint64, cell: int) -> int64:
    return int64(splitmix(stream, cell) >> uint64(streams.ORDER_KEY_SHIFT))


@inlined
def restless_gap(stream: uint64, number: int, gap_table: Pointer) -> int64:
    bits = splitmix(stream, number)
    column = int64(bits) & streams.LONG_GAP
    entry = gap_table[column]
    alias = int64(entry) & streams.LONG_GAP
    return column if bits >> uint64(streams.GAP_BITS) < entry >> uint64(streams.GAP_BITS) else alias
