"""The turns still to come in a step, by rising order key. Reads beside kernels/queue.cuh.

A *turn* is one number that sorts in the step's order. From the top, its bits are:

    31  the order key
    22  the cell
     9  a *note* of the agent's wish and outlook, so that a hopeless turn is passed over without a look at its cell
     1  NOT_RESTLESS

The turns known at the step's start are *early*, and sorted at once. Those that join *late* go into linked lists by
bucket. Keys are uniform, so buckets by their top bits hold about one turn each. An agent may be queued twice. The
turn that is restless or has no note comes first, and the other is passed over.
"""

import numpy as np

from schelling_gpu.backends.cpu.compiler.intrinsics import highest_bit, lowest_bit
from schelling_gpu.backends.cpu.compiler.jit import inlined
from schelling_gpu.backends.cpu.compiler.structs import Constant, Int32s, Int64s, Pointer, Struct, Uint64
from schelling_gpu.backends.cpu.streams import order_key
from schelling_gpu.backends.cpu.variant import Variant

NOBODY = 2**63 - 1  # after every turn
NOT_RESTLESS = 1
NOTE_BITS = 9
OUTLOOK_SHIFT, CELL_SHIFT, KEY_SHIFT = 1, 1 + NOTE_BITS, 32
BELOW_CELL = 2**CELL_SHIFT - 1

BUCKETS_PER_TURN = 2  # at the least, so that few late turns share one
FEWEST_BUCKETS = 64  # one word of `filled`
BLOCK = 128  # turns whose draws are made at once. None further ahead is looked at.


class Queue(Struct):
    group_bits: Constant  # that an outlook takes in a note. The wish has the others.
    cells: int
    dropped_wish_bits: int  # so that a wish fits in a note. It is rounded down there.
    stream: Uint64 = 0  # of the order keys
    now: int = 0  # the turn being taken
    is_served: Int64s  # a bit per cell whose agent has joined late in this step, or has moved there

    unsorted: Int64s  # room for turns
    early: Int64s
    position: int = 0  # of the next early turn
    bucket_places: Int32s

    late_turns: Int64s  # by node. Node 0 ends a list.
    links: Int32s  # the next node of each node, and then the first node of each bucket
    filled: Int64s  # a bit per bucket
    bucket_shift: int = 0
    late_count: int = 0  # in this step
    late_waiting: int = 0
    earliest_late: int = 0


def make_queues(variant: Variant, count: int, cells: int, highest_wish: int) -> Queue:
    most_buckets = max(FEWEST_BUCKETS, 2 * BUCKETS_PER_TURN * cells)
    early = np.zeros(2 * cells + 3 + BLOCK, np.int64)
    return Queue(
        variant,
        count,
        cells=cells,
        dropped_wish_bits=max(0, highest_wish.bit_length() - (NOTE_BITS - variant.group_bits)),
        is_served=np.zeros(cells // 64 + 1, np.int64),
        unsorted=np.empty(2 * cells + 1, np.int64),
        early=early[1:],  # the zero before the first turn stops `sort_early`
        bucket_places=np.empty(4 * cells + 2, np.int32),
        late_turns=np.empty(cells + 1, np.int64),
        links=np.zeros(cells + 1 + most_buckets, np.int32),
        filled=np.zeros(most_buckets // 64 + 1, np.int64),
    )


# The fields of a turn.


@inlined
def restless_turn(queue: Queue, cell: int) -> int:
    return order_key(queue.stream, cell) << KEY_SHIFT | cell << CELL_SHIFT


@inlined
def turn_of(queue: Queue, cell: int) -> int:
    """The turn of an agent who is not restless. Its note is a wish of 0, which is never passed over."""
    return restless_turn(queue, cell) | NOT_RESTLESS


@inlined
def with_note(queue: Queue, turn: int, outlook: int, wish: int) -> int:
    """The outlook must be one of the first table."""
    wish_field = (wish >> queue.dropped_wish_bits) << (OUTLOOK_SHIFT + queue.group_bits)
    outlook_field = outlook << OUTLOOK_SHIFT
    return turn | wish_field | outlook_field


@inlined
def cell_of(turn: int) -> int:
    return (turn & (1 << KEY_SHIFT) - 1) >> CELL_SHIFT


@inlined
def is_restless(turn: int) -> bool:
    return turn & NOT_RESTLESS == 0


@inlined
def noted_wish(queue: Queue, turn: int) -> int:
    return (turn & BELOW_CELL) >> OUTLOOK_SHIFT + queue.group_bits << queue.dropped_wish_bits


@inlined
def noted_outlook(queue: Queue, turn: int) -> int:
    return turn >> OUTLOOK_SHIFT & (1 << queue.group_bits) - 1


# Bit sets.


@inlined
def has_bit(bits: Pointer, index: int) -> bool:
    return bits[index >> 6] >> (index & 63) & 1 != 0


@inlined
def set_bit(bits: Pointer, index: int) -> None:
    bits[index >> 6] |= 1 << (index & 63)


# Filling the queue.


@inlined
def open_queue(queue: Queue, expected_late: int) -> None:
    """Empty it for a new step. It is fastest if about so many turns then join late, or as many as in the last."""
    expected = min(queue.cells, max(queue.late_count, expected_late))
    queue.bucket_shift = 63 - highest_bit(max(FEWEST_BUCKETS, 2 * BUCKETS_PER_TURN * expected))
    queue.position = queue.late_count = queue.late_waiting = 0
    queue.earliest_late = queue.late_turns[0] = NOBODY
    queue.now = -1
    for word in range((queue.cells >> 6) + 1):
        queue.is_served[word] = 0


@inlined
def sort_early(queue: Queue, count: int) -> None:
    """Sort so many turns from `unsorted` into `early`, which ends on NOBODY."""
    unsorted, early, places = queue.unsorted, queue.early, queue.bucket_places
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
        places[turn >> shift], early[place] = place, turn
    # A pass without branches orders the buckets of up to three, so that few insertions are left to mispredict.
    early[count] = early[count + 1] = NOBODY
    lower, upper = min(early[0], early[1]), max(early[0], early[1])
    for index in range(count):
        turn = early[index + 2]
        passed, upper = min(upper, turn), max(upper, turn)
        early[index], lower = min(lower, passed), max(lower, passed)
    for index in range(1, count):
        while early[index] < early[index - 1]:
            early[index], early[index - 1] = early[index - 1], early[index]
            index -= 1


@inlined
def mark_served(queue: Queue, cell: int) -> None:
    """Whoever lives in this cell joins no more in this step."""
    set_bit(queue.is_served, cell)


@inlined
def is_ahead(queue: Queue, turn: int) -> bool:
    """Whether this turn is still to come and has not joined late already."""
    return (turn > queue.now) & (not has_bit(queue.is_served, cell_of(turn)))


@inlined
def join_late(queue: Queue, turn: int) -> None:
    mark_served(queue, cell_of(turn))
    node = queue.late_count + 1
    queue.late_count, queue.late_waiting = node, queue.late_waiting + 1
    queue.late_turns[node], queue.earliest_late = turn, min(turn, queue.earliest_late)
    bucket = turn >> queue.bucket_shift
    set_bit(queue.filled, bucket)
    before = queue.cells + 1 + bucket
    while queue.late_turns[queue.links[before]] < turn:
        before = queue.links[before]
    queue.links[node] = queue.links[before]
    queue.links[before] = node


# Taking from it.


@inlined
def take_earliest_late(queue: Queue) -> int:
    turn, heads = queue.earliest_late, queue.cells + 1
    bucket = turn >> queue.bucket_shift
    following = queue.links[queue.links[heads + bucket]]
    queue.links[heads + bucket] = following
    # This bucket is the lowest filled one, so its bit is the lowest in its word.
    word = bucket >> 6
    filled = queue.filled[word] & (queue.filled[word] - (following == 0))
    queue.filled[word] = filled
    queue.late_waiting -= 1
    queue.earliest_late = NOBODY
    if queue.late_waiting:
        while not filled:
            word += 1
            filled = queue.filled[word]
        queue.earliest_late = queue.late_turns[queue.links[heads + (word << 6) + lowest_bit(filled)]]
    return turn


@inlined
def take_early(queue: Queue) -> int:
    queue.position += 1
    return queue.early[queue.position - 1]


@inlined
def take_earliest(queue: Queue) -> int:
    """NOBODY once the step is over."""
    if queue.earliest_late < queue.early[queue.position]:
        return take_earliest_late(queue)
    return take_early(queue)


@inlined
def upcoming_cell(queue: Queue, ahead: int) -> int:
    """That of the early turn so many places on. Past the step's end it is any cell."""
    return min(cell_of(queue.early[queue.position + ahead]), queue.cells - 1)


@inlined
def begin_turn(queue: Queue, turn: int) -> bool:
    """Make this turn `now`, unless it is an agent's second."""
    if turn <= queue.now:
        return False
    queue.now = turn | BELOW_CELL
    return True
