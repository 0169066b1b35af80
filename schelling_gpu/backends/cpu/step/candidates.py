"""The vacancies that a mover considers: w distinct slots in random order. Reads beside kernels/candidates.cuh.

Slots are drawn with replacement, two to a draw, and an *attempt* that repeats a slot does not count.
"""

from typing import Any

import numpy as np
from numpy import uint32, uint64

from schelling_gpu.backends.cpu.compiler.block_intrinsics import COMPARED_AT_ONCE, most_repeats
from schelling_gpu.backends.cpu.compiler.intrinsics import below, set_bits
from schelling_gpu.backends.cpu.compiler.jit import inlined
from schelling_gpu.backends.cpu.compiler.structs import Each, Int32s, Struct, Uint64s, aligned
from schelling_gpu.backends.cpu.streams import GAMMA, mixed, splitmix, splitmix_state

FEW_VACANCIES = 64
AT_ONCE = COMPARED_AT_ONCE  # attempts
HALF = uint64(32)
MANY_TO_DRAW_FROM = 400  # vacancies. Among fewer, AT_ONCE attempts too often give fewer than 30 distinct slots.
MOST_SEARCHES = 2**30  # that `last_seen` can tell apart


class Candidates(Struct):
    count: int  # w, or all vacancies if there are fewer
    vacancy_count: int
    most_vacancies: int
    cells: int
    last_seen: Int32s  # by slot: the search that drew it last
    search: int = MOST_SEARCHES  # the number of the present one. So the first step clears `last_seen`.
    drawn: Int32s  # slots, from `draw_all` or `draw_at_once`
    drawn_pairs: Uint64s  # the same memory, two slots at a time
    pairs_at_once: int  # As a constant, it would make LLVM unroll the loops, and then vectorize them badly.
    offers: Int32s  # room for what AT_ONCE of them offer


def make_candidates(rules: np.ndarray, index: np.ndarray, cells: int, most_vacancies: int) -> Candidates:
    drawn_pairs = aligned(np.empty(max(most_vacancies + 4, AT_ONCE) // 2, np.uint64))
    return Candidates(
        None,
        len(index),
        count=Each(rules["candidates"][index]),
        vacancy_count=Each(rules["vacancy_count"][index]),
        most_vacancies=most_vacancies,
        cells=cells,
        last_seen=np.empty(most_vacancies, np.int32),
        drawn=drawn_pairs.view(np.int32),
        drawn_pairs=drawn_pairs,
        pairs_at_once=AT_ONCE // 2,
        offers=aligned(np.empty(AT_ONCE, np.int32)),
    )


@inlined
def renumber_if_due(candidates: Candidates) -> None:
    if candidates.search >= MOST_SEARCHES:
        candidates.search = 0
        for slot in range(candidates.most_vacancies):
            candidates.last_seen[slot] = 0


@inlined
def slot_pair(candidates: Candidates, stream: Any, home: int, pair: int) -> tuple[int, int]:
    """The slots of attempts 2 × pair and 2 × pair + 1."""
    bits, slots = splitmix(stream, pair * candidates.cells + home), candidates.vacancy_count
    return below(bits, slots), below(bits * np.uint64(slots), slots)


@inlined
def begin_search(candidates: Candidates) -> int:
    candidates.search += 1
    return candidates.search


@inlined
def is_new(candidates: Candidates, search: int, slot: int) -> bool:
    """Whether this search draws the slot for the first time."""
    seen_in, candidates.last_seen[slot] = candidates.last_seen[slot], search
    return seen_in != search


@inlined
def draw_all(candidates: Candidates, stream: Any, home: int) -> None:
    """Fill `drawn`, in the order of the draws. A repeated slot is written too, but the next takes its place."""
    if candidates.vacancy_count <= FEW_VACANCIES:
        draw_few(candidates, stream, home)
        return
    drawn, search, found, pair = candidates.drawn, begin_search(candidates), 0, 0
    while found < candidates.count:
        for slot in slot_pair(candidates, stream, home, pair):
            drawn[found] = slot
            found += is_new(candidates, search, slot)
        pair += 1


@inlined
def draw_few(candidates: Candidates, stream: Any, home: int) -> None:
    """The same from so few vacancies that one word has a bit for each. Then no draw waits for memory."""
    drawn, seen, pair = candidates.drawn, 0, 0
    while set_bits(seen) < candidates.count:
        for slot in slot_pair(candidates, stream, home, pair):
            drawn[set_bits(seen)] = slot
            seen |= 1 << slot
        pair += 1


@inlined
def pays_to_draw_at_once(candidates: Candidates) -> bool:
    """It does for the usual 30 candidates. With far fewer, the best attempt is too often none of them."""
    return candidates.vacancy_count >= MANY_TO_DRAW_FROM and AT_ONCE - 8 <= candidates.count <= AT_ONCE - 2


@inlined
def draw_at_once(candidates: Candidates, stream: Any, home: int) -> None:
    """Fill `drawn` with the first AT_ONCE attempts, repeats included."""
    slots = uint64(uint32(candidates.vacancy_count))
    state = splitmix_state(stream, home)
    stride = uint64(candidates.cells) * GAMMA
    for pair in range(candidates.pairs_at_once):
        candidates.drawn_pairs[pair] = slot_pair_in_halves(mixed(state), slots)
        state += stride


@inlined
def attempts_suffice(candidates: Candidates) -> bool:
    """Whether those surely hold all the candidates."""
    return most_repeats(candidates.drawn) <= AT_ONCE - candidates.count


@inlined
def slot_pair_in_halves(bits: Any, slots: Any) -> Any:
    """Return what `slot_pair` gives as one number. Vectors can multiply only numbers of 32 bits."""
    lower = lower_half(bits) * slots
    upper = (bits >> HALF) * slots + (lower >> HALF)
    second = lower_half(upper) * slots + ((lower_half(lower) * slots) >> HALF)
    return (upper >> HALF) | ((second >> HALF) << HALF)


@inlined
def lower_half(bits: Any) -> Any:
    return uint64(uint32(bits))
