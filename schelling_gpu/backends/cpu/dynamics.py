"""One step of the model, visiting only the agents who may move. Reads beside kernels/dynamics.cuh.

An agent may move when it is restless, or when it is *hopeful*: dissatisfied, and wanting a level
that some vacancy may offer. The turns of all others would change nothing.
"""

from schelling_gpu.backends.cpu.engine import Engine
from schelling_gpu.backends.cpu.indices import one_neighbor
from schelling_gpu.backends.cpu.intrinsics import either
from schelling_gpu.backends.cpu.jit import called, inlined, pasted
from schelling_gpu.backends.cpu.neighborhoods import count_all_neighbors, level_at, need_at, shift_window
from schelling_gpu.backends.cpu.queue import NOBODY, cell_of, enqueue, is_ahead, next_turn, open_queue, set_bit, turn_of
from schelling_gpu.backends.cpu.streams import CANDIDATES, ORDER, RESTLESS, candidate_slots, open_stream, restless_gap
from schelling_gpu.backends.cpu.watchlist import admit_hopeful, anyone_hopeful, review, set_alarm, unwatch
from schelling_gpu.model.grid import BLUE, GREEN, VACANT
from schelling_gpu.model.levels import EMPTY
from schelling_gpu.model.rules import UNREACHABLE
from schelling_gpu.model.schedule import NONE
from schelling_gpu.model.streams import LONG_GAP

GLANCES = 4  # candidates judged at once, since a branch on each would be a coin toss
EARLY_ATTEMPTS = 4 * GLANCES


@inlined
def offered_at(engine: Engine, slot: int, color: int) -> int:
    return level_at(engine, engine.vacancies[slot], color)


@called
def refresh_best(engine: Engine, color: int) -> None:
    """Make `best` exact. Moves only ever raise it."""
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


@called
def queue_restless(engine: Engine, stream: int) -> None:
    restless = number = cell = 0
    while True:
        gap = 0 if engine.all_restless else restless_gap(stream, number, engine.gap_table)
        cell += gap
        if cell >= engine.cells:
            break
        engine.scratch[restless] = turn_of(engine, cell) | 1
        restless += (gap != LONG_GAP) & (engine.color[cell] != VACANT)
        cell += gap != LONG_GAP
        number += 1
    for index in range(restless):
        enqueue(engine, engine.scratch[index])


@inlined
def draw_slots(engine: Engine, home: int, attempt: int) -> tuple[int, int]:
    """The slots of an even attempt and of the next."""
    return candidate_slots(engine.candidate_stream, home, attempt >> 1, engine.cells, engine.vacancy_count)


@called
def search_all(engine: Engine, home: int, color: int, wanted: int, need: int) -> int:
    """The slot of the first best of w distinct candidates, or NONE if none has the wanted level."""
    # `best` may be stale. Refresh it once that costs no more than the searches that it may have misled.
    engine.work += 1 + (engine.candidates >> 3)
    engine.wasted += engine.candidates
    if 2 * engine.wasted >= engine.vacancy_count:
        engine.wasted = 0
        refresh_best(engine, color)
    unbeatable = min(need, engine.best[color])
    if wanted > unbeatable:
        return NONE
    engine.searches += 1
    this_search, chosen, attempt, unseen = engine.searches, NONE, 0, engine.candidates
    while True:
        for slot in draw_slots(engine, home, attempt):
            level = offered_at(engine, slot, color)
            if level >= wanted:
                if level >= unbeatable:
                    return slot
                chosen, wanted = slot, level + 1
            unseen -= engine.last_seen[slot] != this_search
            if not unseen:
                return chosen
            engine.last_seen[slot] = this_search
        attempt += 2


@inlined
def search(engine: Engine, home: int, color: int, wanted: int, need: int) -> int:
    """Mostly an early candidate satisfies, and then repeats need no counting."""
    attempt = 0
    while engine.best[color] >= need and attempt + GLANCES <= min(EARLY_ATTEMPTS, engine.candidates):
        first, second = draw_slots(engine, home, attempt)
        third, fourth = draw_slots(engine, home, attempt + 2)
        chosen = either(offered_at(engine, fourth, color) >= need, fourth, NONE)
        chosen = either(offered_at(engine, third, color) >= need, third, chosen)
        chosen = either(offered_at(engine, second, color) >= need, second, chosen)
        chosen = either(offered_at(engine, first, color) >= need, first, chosen)
        if chosen != NONE:
            return chosen
        attempt += GLANCES
    return search_all(engine, home, color, wanted, need)


@inlined
def notice_vacancy(engine: Engine, cell: int) -> None:
    for_blue, for_green = level_at(engine, cell, BLUE), level_at(engine, cell, GREEN)
    engine.best[BLUE], engine.best[GREEN] = max(engine.best[BLUE], for_blue), max(engine.best[GREEN], for_green)


@called
def notice(engine: Engine, cell: int) -> None:
    """Answer a cell's alarm."""
    color = engine.color[cell]
    if color == VACANT:
        notice_vacancy(engine, cell)
    elif 0 < review(engine, cell) <= engine.admitted[color] and is_ahead(engine, turn_of(engine, cell)):
        enqueue(engine, turn_of(engine, cell))


@inlined
def admit_all_hopeful(engine: Engine) -> None:
    if engine.best[BLUE] > engine.admitted[BLUE]:
        admit_hopeful(engine, BLUE)
    if engine.best[GREEN] > engine.admitted[GREEN]:
        admit_hopeful(engine, GREEN)


@inlined
def move(engine: Engine, home: int, slot: int, color: int, need: int) -> None:
    destination, tolerance_class = engine.vacancies[slot], engine.tolerance_class[home]
    engine.vacancies[slot] = home
    engine.vacated_slot = slot
    engine.color[destination], engine.color[home] = color, VACANT
    engine.tolerance_class[destination], engine.tolerance_class[home] = tolerance_class, 0
    set_bit(engine.is_served, destination)
    engine.moves_so_far[tolerance_class] += 1
    engine.progress.last_move_step = engine.progress.step

    ringing = shift_window(engine, home, -one_neighbor(color), BLUE + GREEN - color, 0)
    ringing = shift_window(engine, destination, one_neighbor(color), color, ringing)
    engine.alarms[home] = 0
    notice_vacancy(engine, home)
    set_alarm(engine, destination, color, need)
    if level_at(engine, destination, color) < need:
        review(engine, destination)
    for index in range(ringing):
        notice(engine, engine.ringing[index])
    admit_all_hopeful(engine)


@inlined
def take_turn(engine: Engine, home: int, restless: int) -> None:
    color, need = engine.color[home], need_at(engine, home)
    wanted = need
    if engine.entries[home]:
        if engine.wishes[engine.entries[home]] > color * engine.level_count + engine.best[color]:
            return
        wanted = review(engine, home) or need
    if (engine.entries[home] | restless) and wanted <= engine.best[color]:
        slot = search(engine, home, color, wanted, need)
        if slot != NONE:
            unwatch(engine, home)
            move(engine, home, slot, color, need)


@pasted
def begin_step(engine: Engine) -> None:
    progress = engine.progress
    progress.step += 1
    engine.order_stream = open_stream(progress.key, progress.step, ORDER)
    engine.candidate_stream = open_stream(progress.key, progress.step, CANDIDATES)
    open_queue(engine)
    if engine.restless_per_step:
        queue_restless(engine, open_stream(progress.key, progress.step, RESTLESS))
    # At m = 1 everyone is in the queue.
    engine.admitted[BLUE] = engine.admitted[GREEN] = UNREACHABLE if engine.all_restless else EMPTY
    admit_all_hopeful(engine)


@called
def take_step(engine: Engine) -> None:
    begin_step(engine)
    while True:
        turn = next_turn(engine)
        if turn == NOBODY:
            break
        take_turn(engine, cell_of(turn), turn & 1)
    engine.work += 1 + engine.queued + (engine.cells >> 10)


@pasted
def nobody_can_move(engine: Engine) -> bool:
    for color in range(BLUE, GREEN + 1):
        refresh_best(engine, color)
        if engine.lowest_restless_need[color - BLUE] <= engine.best[color]:
            return False
    return not anyone_hopeful(engine)


@called
def prepare(engine: Engine) -> None:
    """Fill the working memory from the replica's pattern."""
    count_all_neighbors(engine)
    for cell in range(engine.cells):
        notice(engine, cell)
    engine.prepared = 1
