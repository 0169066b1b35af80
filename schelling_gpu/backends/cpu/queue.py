"""The turns still to come in a step. Reads beside kernels/queue.cuh.

From the top, a turn's bits are the order key, the cell, a *note* and CALM, which is 0 for the restless. A note is
the agent's wish and color, so that a hopeless turn is passed over without a look at its cell; or else 0.
Keys are uniform, so buckets by their top bits hold about one turn each.

The turns known at the step's start are *listed*, and sorted at once. Those who join *late* go into linked
lists by bucket. `links` holds the next node of each node, then the first node of each bucket. Node 0 ends a list.
An agent may be in both. Its second turn then follows its first directly, and is passed over.
"""

from schelling_gpu.backends.cpu.engine import BUCKETS_PER_TURN, FEWEST_BUCKETS, WISH_BITS, Engine
from schelling_gpu.backends.cpu.intrinsics import highest_bit, lowest_bit
from schelling_gpu.backends.cpu.jit import inlined
from schelling_gpu.backends.cpu.streams import order_key
from schelling_gpu.backends.cpu.structs import Pointer

NOBODY = 2**63 - 1
CALM = 1
CELL_SHIFT = WISH_BITS + 2
BELOW_CELL = 2**CELL_SHIFT - 1


@inlined
def has_bit(bits: Pointer, index: int) -> bool:
    return bits[index >> 6] >> (index & 63) & 1 != 0


@inlined
def set_bit(bits: Pointer, index: int) -> None:
    bits[index >> 6] |= 1 << (index & 63)


@inlined
def turn_of(stream: int, cell: int) -> int:
    return order_key(stream, cell) << 32 | cell << CELL_SHIFT


@inlined
def cell_of(turn: int) -> int:
    return (turn & 0xFFFFFFFF) >> CELL_SHIFT


@inlined
def sort_turns(engine: Engine, count: int) -> None:
    """From `scratch` into `listed`, which ends on NOBODY."""
    unsorted, listed, places = engine.scratch, engine.listed, engine.bucket_places
    bits = highest_bit(count | 1) + 1
    shift = 63 - bits
    for bucket in range(1 << bits):
        places[bucket] = 0
    for index in range(count):
        places[unsorted[index] >> shift] += 1
    total = 0
    for bucket in range(1 << bits):
        total += places[bucket]
        places[bucket] = total
    for index in range(count):
        turn = unsorted[index]
        place = places[turn >> shift] - 1
        places[turn >> shift], listed[place] = place, turn
    # A pass without branches orders the buckets of up to three, so that few insertions are left to mispredict.
    listed[count] = listed[count + 1] = NOBODY
    lower, upper = min(listed[0], listed[1]), max(listed[0], listed[1])
    for index in range(count):
        turn = listed[index + 2]
        listed[index], middle = min(lower, turn), max(lower, turn)
        lower, upper = min(middle, upper), max(middle, upper)
    for index in range(1, count):
        while listed[index] < listed[index - 1]:  # one before the first lies the lowest of all numbers
            listed[index], listed[index - 1] = listed[index - 1], listed[index]
            index -= 1


@inlined
def open_late_queue(engine: Engine) -> None:
    # The last step's number stands in for this one's.
    expected = min(engine.cells, max(engine.late_count, engine.watched_count // 4))
    bits = highest_bit(max(FEWEST_BUCKETS, 2 * BUCKETS_PER_TURN * expected))
    engine.bucket_shift = 63 - bits
    engine.late_count = engine.late_waiting = 0
    engine.earliest_late = NOBODY
    engine.now = -1
    engine.late_turns[0] = NOBODY
    for word in range((engine.cells >> 6) + 1):
        engine.is_served[word] = 0


@inlined
def is_ahead(engine: Engine, turn: int) -> bool:
    """Whether this turn is still to come and has not joined late already."""
    return (turn > engine.now) & (not has_bit(engine.is_served, cell_of(turn)))


@inlined
def enqueue(engine: Engine, turn: int) -> None:
    set_bit(engine.is_served, cell_of(turn))
    node = engine.late_count + 1
    engine.late_count, engine.late_waiting = node, engine.late_waiting + 1
    engine.late_turns[node], engine.earliest_late = turn, min(turn, engine.earliest_late)
    bucket = turn >> engine.bucket_shift
    set_bit(engine.filled, bucket)
    before = engine.cells + 1 + bucket
    while engine.late_turns[engine.links[before]] < turn:
        before = engine.links[before]
    engine.links[node] = engine.links[before]
    engine.links[before] = node


@inlined
def take_earliest_late(engine: Engine) -> int:
    turn, heads = engine.earliest_late, engine.cells + 1
    bucket = turn >> engine.bucket_shift
    following = engine.links[engine.links[heads + bucket]]
    engine.links[heads + bucket] = following
    word = bucket >> 6
    filled = engine.filled[word] & (engine.filled[word] - (following == 0))
    engine.filled[word] = filled
    engine.late_waiting -= 1
    engine.earliest_late = NOBODY
    if engine.late_waiting:
        while not filled:
            word += 1
            filled = engine.filled[word]
        engine.earliest_late = engine.late_turns[engine.links[heads + (word << 6) + lowest_bit(filled)]]
    return turn
