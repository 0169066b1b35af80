"""Where an agent goes: the first best of w vacancies. Reads beside kernels/search.cuh.

While searches far outnumber moves, the vacancies' levels are kept by slot, in an array that stays in cache.
"""

from numpy import int32, uint16

from schelling_gpu.backends.cpu.engine import Engine
from schelling_gpu.backends.cpu.intrinsics import either
from schelling_gpu.backends.cpu.jit import called, inlined
from schelling_gpu.backends.cpu.neighborhoods import level_at
from schelling_gpu.backends.cpu.streams import candidate_slots
from schelling_gpu.backends.cpu.structs import Pointer, offset
from schelling_gpu.model.grid import BLUE, GREEN
from schelling_gpu.model.schedule import NONE

GLANCES = 4  # candidates judged at once, since a branch on each would be a coin toss
MANY_VACANCIES = 128
OFFERS_PER_DRAW = 64  # a pass over so many kept offers costs as much as one candidate
SEARCH_CREDIT = 4  # moves
MOST_SEARCHES = 2**30  # that `last_seen` can tell apart


@inlined
def offered_at(engine: Engine, slot: int, color: int) -> int:
    return level_at(engine, engine.vacancies[slot], color)


@inlined
def offers_for(engine: Engine, color: int) -> Pointer:
    return offset(engine.offers, (color - BLUE) * engine.vacancy_count)


@inlined
def notice_vacancy(engine: Engine, cell: int) -> None:
    for_blue, for_green = level_at(engine, cell, BLUE), level_at(engine, cell, GREEN)
    engine.best[BLUE], engine.best[GREEN] = max(engine.best[BLUE], for_blue), max(engine.best[GREEN], for_green)
    if engine.keeps_offers:
        keep_offer(engine, engine.slots[cell], BLUE, for_blue)
        keep_offer(engine, engine.slots[cell], GREEN, for_green)


@inlined
def keep_offer(engine: Engine, slot: int, color: int, level: int) -> None:
    offers = offers_for(engine, color)
    engine.best_has_fallen[color] |= (offers[slot] == engine.best[color]) & (level < offers[slot])
    offers[slot] = level


@called
def list_offers(engine: Engine) -> None:
    """Fill in `offers` and `slots`, and make `best` exact."""
    for color in range(BLUE, GREEN + 1):
        best = 0
        for slot in range(engine.vacancy_count):
            level, engine.slots[engine.vacancies[slot]] = offered_at(engine, slot, color), slot
            offers_for(engine, color)[slot], best = level, max(best, level)
        engine.best[color] = best


@called
def refresh_best(engine: Engine, color: int) -> None:
    """Make `best` exact. Moves only ever raise it."""
    if engine.keeps_offers:
        if engine.best_has_fallen[color]:
            offers, narrow, wide = offers_for(engine, color), uint16(0), int32(0)  # each vectorizes at its own width
            for slot in range(engine.vacancy_count):
                narrow, wide = max(narrow, uint16(offers[slot])), max(wide, int32(offers[slot]))
            engine.best[color], engine.best_has_fallen[color] = narrow if engine.count_bits == 8 else wide, 0
        return
    if not engine.vacancy_count:
        return
    bound = engine.best[color]
    if offered_at(engine, engine.vacated_slot, color) == bound:
        engine.best_slot[color] = engine.vacated_slot
    if offered_at(engine, engine.best_slot[color], color) == bound:
        return
    best = 0
    for slot in range(engine.vacancy_count):
        level = offered_at(engine, slot, color)
        best = max(best, level << 32 | slot)
        if level == bound:
            break
    engine.best[color], engine.best_slot[color] = best >> 32, best & 0xFFFFFFFF


@inlined
def first_best(engine: Engine, home: int, color: int, wanted: int, unbeatable: int, from_offers: bool) -> int:
    """The slot of the first best of w distinct candidates, or NONE if none has the wanted level."""
    engine.searches += 1
    offers, last_seen, stream = offers_for(engine, color), engine.last_seen, engine.candidate_stream
    this_search, chosen, pair, unseen = engine.searches, NONE, 0, engine.candidates
    while True:
        for slot in candidate_slots(stream, home, pair, engine.cells, engine.vacancy_count):
            level = offers[slot] if from_offers else offered_at(engine, slot, color)
            if level >= wanted:
                if level >= unbeatable:
                    return slot
                chosen, wanted = slot, level + 1
            unseen -= last_seen[slot] != this_search
            if not unseen:
                return chosen
            last_seen[slot] = this_search
        pair += 1


@called
def search_all(engine: Engine, home: int, color: int, wanted: int, need: int) -> int:
    # `best` may be stale. Refresh it once that costs no more than the searches that it may have misled.
    engine.work += 1 + (engine.candidates >> 3)
    engine.search_credit += SEARCH_CREDIT
    engine.wasted += engine.candidates
    if (OFFERS_PER_DRAW if engine.keeps_offers else 2) * engine.wasted >= engine.vacancy_count:
        engine.wasted = 0
        refresh_best(engine, color)
    unbeatable = min(need, engine.best[color])
    if wanted > unbeatable:
        return NONE
    if engine.keeps_offers:
        return first_best(engine, home, color, wanted, unbeatable, True)
    return first_best(engine, home, color, wanted, unbeatable, False)


@inlined
def glance(engine: Engine, home: int, color: int, need: int) -> int:
    """Mostly an early candidate satisfies, and then repeats need no counting. NONE if none does."""
    stream, pair = engine.candidate_stream, 0
    while 2 * pair + GLANCES <= engine.early_attempts:
        first, second = candidate_slots(stream, home, pair, engine.cells, engine.vacancy_count)
        if engine.is_easy and offered_at(engine, first, color) >= need:
            return first
        third, fourth = candidate_slots(stream, home, pair + 1, engine.cells, engine.vacancy_count)
        chosen = either(offered_at(engine, fourth, color) >= need, fourth, NONE)
        chosen = either(offered_at(engine, third, color) >= need, third, chosen)
        chosen = either(offered_at(engine, second, color) >= need, second, chosen)
        chosen = either(offered_at(engine, first, color) >= need, first, chosen)
        engine.misses += chosen != first
        if chosen != NONE:
            return chosen
        pair += 2
    return NONE


@inlined
def forget_searches(engine: Engine) -> None:
    engine.searches = 0
    for slot in range(engine.vacancy_count):
        engine.last_seen[slot] = 0
