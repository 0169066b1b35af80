"""The vacancies that a mover considers: w distinct slots in random order. Reads beside kernels/candidates.cuh.

Slots are drawn with replacement, two to a draw, and an *attempt* that repeats a slot does not count.
"""

from typing import Any

import numpy as np

from schelling_gpu.backends.cpu.compiler.intrinsics import below, set_bits
from schelling_gpu.backends.cpu.compiler.jit import inlined
from schelling_gpu.backends.cpu.compiler.structs import Each, Int32s, Struct
from schelling_gpu.backends.cpu.streams import splitmix

FEW_VACANCIES = 64
MOST_SEARCHES = 2**30  # that `last_seen` can tell apart


class Candidates(Struct):
    count: int  # w, or all vacancies if there are fewer
    vacancy_count: int
    cells: int
    last_seen: Int32s  # by slot: the search that drew it last
    search: int = MOST_SEARCHES  # the number of the present one. So the first step clears `last_seen`.
    drawn: Int32s  # slots, from `draw_all`


def make_candidates(rules: np.ndarray, index: np.ndarray, cells: int, most_vacancies: int) -> Candidates:
    return Candidates(
        None,
        len(index),
        count=Each(rules["candidates"][index]),
        vacancy_count=Each(rules["vacancy_count"][index]),
        cells=cells,
        last_seen=np.empty(most_vacancies, np.int32),
        drawn=np.empty(most_vacancies + 2, np.int32),
    )


@inlined
def renumber_if_due(candidates: Candidates) -> None:
    if candidates.search >= MOST_SEARCHES:
        candidates.search = 0
        for slot in range(candidates.vacancy_count):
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
