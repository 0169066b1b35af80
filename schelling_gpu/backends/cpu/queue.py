"""The turns still to come in a step. Reads beside kernels/queue.cuh.

Order keys are uniform, so buckets by their top bits hold about one turn each, and both ends of the
queue take constant time. A turn is (order key << 32) + (cell << 1) + restless. `links` holds the
next node of each node, then the first node of each bucket. Node 0 ends every list.
"""

from schelling_gpu.backends.cpu.engine import BUCKETS_PER_TURN, FEWEST_BUCKETS, Engine
from schelling_gpu.backends.cpu.intrinsics import lowest_bit
from schelling_gpu.backends.cpu.jit import inlined
from schelling_gpu.backends.cpu.streams import order_key
from schelling_gpu.backends.cpu.structs import Pointer

NOBODY = 2**63 - 1


@inlined
def has_bit(bits: Pointer, index: int) -> bool:
    return bits[index >> 6] >> (index & 63) & 1 != 0


@inlined
def set_bit(bits: Pointer, index: int) -> None:
    bits[index >> 6] |= 1 << (index & 63)


@inlined
def open_queue(engine: Engine) -> None:
    # The last step's length stands in for those who will join later.
    expected = min(engine.cells, max(engine.queued, engine.restless_per_step + engine.watched_count // 4))
    buckets = FEWEST_BUCKETS
    while buckets < BUCKETS_PER_TURN * expected:
        buckets *= 2
    engine.bucket_shift = 63 - lowest_bit(buckets)
    engine.bucket_words = buckets >> 6
    engine.bucket_word = 0
    engine.queued = 0
    engine.now = -1
    engine.turns[0] = NOBODY
    for word in range((engine.cells >> 6) + 1):
        engine.is_served[word] = 0


@inlined
def turn_of(engine: Engine, cell: int) -> int:
    return order_key(engine.order_stream, cell) << 32 | cell << 1


@inlined
def is_ahead(engine: Engine, turn: int) -> bool:
    """Whether this turn is still to come and not yet in the queue."""
    return (turn > engine.now) & (not has_bit(engine.is_served, cell_of(turn)))


@inlined
def cell_of(turn: int) -> int:
    return (turn & 0xFFFFFFFF) >> 1


@inlined
def enqueue(engine: Engine, turn: int) -> None:
    set_bit(engine.is_served, cell_of(turn))
    node = engine.queued + 1
    engine.queued = node
    engine.turns[node] = turn
    bucket = turn >> engine.bucket_shift
    set_bit(engine.filled, bucket)
    before = engine.cells + 1 + bucket
    while engine.turns[engine.links[before]] < turn:
        before = engine.links[before]
    engine.links[node] = engine.links[before]
    engine.links[before] = node


@inlined
def next_turn(engine: Engine) -> int:
    """Remove and return the earliest turn, or NOBODY."""
    word = engine.bucket_word
    while engine.filled[word] == 0:
        word += 1
        if word == engine.bucket_words:
            return NOBODY
    engine.bucket_word = word
    filled = engine.filled[word]
    head = engine.cells + 1 + (word << 6) + lowest_bit(filled)
    node = engine.links[head]
    following = engine.links[node]
    engine.links[head] = following
    engine.filled[word] = filled & (filled - (following == 0))
    turn = engine.turns[node]
    engine.now = turn
    return turn
