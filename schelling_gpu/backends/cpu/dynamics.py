"""One step of the model, visiting only the agents who may move. Reads beside kernels/dynamics.cuh.

An agent may move when it is restless, or when it is *hopeful*: dissatisfied, and wanting a level
that some vacancy may offer. The turns of all others would change nothing.
"""

from schelling_gpu.backends.cpu.indices import one_neighbor
from schelling_gpu.backends.cpu.jit import inlined
from schelling_gpu.backends.cpu.neighborhoods import (
    count_all_neighbors,
    level_at,
    shift_window,
    wanted_level,
)
from schelling_gpu.backends.cpu.queue import NOBODY, clear_bit, enqueue, has_bit, next_turn, open_queue, set_bit
from schelling_gpu.backends.cpu.streams import CANDIDATES, ORDER, RESTLESS, candidate_slot, open_stream, restless_gap
from schelling_gpu.backends.cpu.engine import Engine
from schelling_gpu.model.grid import BLUE, GREEN, VACANT
from schelling_gpu.model.levels import EMPTY
from schelling_gpu.model.schedule import NONE
from schelling_gpu.model.streams import LONG_GAP


@inlined
def need_at(engine: Engine, cell: int) -> int:
    return engine.need[engine.tolerance_class[cell]]


@inlined
def refresh_best(engine: Engine) -> None:
    """Make `best` exact. Moves only ever raise it."""
    for_blue = for_green = EMPTY
    for slot in range(engine.vacancy_count):
        for_blue = max(for_blue, level_at(engine, engine.vacancies[slot], BLUE))
        for_green = max(for_green, level_at(engine, engine.vacancies[slot], GREEN))
    engine.best[BLUE], engine.best[GREEN] = for_blue, for_green
    engine.wasted = 0


@inlined
def watch(engine: Engine, cell: int) -> None:
    if not has_bit(engine.is_watched, cell):
        set_bit(engine.is_watched, cell)
        engine.watched[engine.watched_count] = cell
        engine.watched_count += 1


@inlined
def find_hopeful(engine: Engine) -> int:
    """Put the hopeful agents in `scratch` and return their number. Only the dissatisfied stay watched."""
    kept = hopeful = 0
    for index in range(engine.watched_count):
        cell = engine.watched[index]
        color, need = engine.color[cell], need_at(engine, cell)
        level = level_at(engine, cell, max(color, BLUE))
        if (color == VACANT) | (level >= need):
            clear_bit(engine.is_watched, cell)
            continue
        engine.watched[kept] = cell
        kept += 1
        engine.scratch[hopeful] = cell
        hopeful += wanted_level(level, need) <= engine.best[color]
    engine.work += engine.watched_count >> 4
    engine.watched_count = kept
    return hopeful


@inlined
def admit_hopeful(engine: Engine) -> None:
    for index in range(find_hopeful(engine)):
        enqueue(engine, engine.scratch[index], 0)
    engine.admitted[BLUE] = max(engine.admitted[BLUE], engine.best[BLUE])
    engine.admitted[GREEN] = max(engine.admitted[GREEN], engine.best[GREEN])


@inlined
def queue_restless(engine: Engine, stream: int) -> None:
    restless = number = 0
    gap = restless_gap(stream, number, engine.gap_table)
    cell = gap
    while cell < engine.cells:
        engine.scratch[restless] = cell
        restless += (gap != LONG_GAP) & (engine.color[cell] != VACANT)
        cell += gap != LONG_GAP
        number += 1
        gap = restless_gap(stream, number, engine.gap_table)
        cell += gap
    for index in range(restless):
        enqueue(engine, engine.scratch[index], 1)


@inlined
def search(engine: Engine, home: int, color: int, wanted: int, need: int) -> int:
    """The slot of the first best candidate, or NONE if none has the wanted level."""
    unbeatable = min(need, engine.best[color])
    this_search = engine.searches + 1
    engine.searches = this_search
    chosen = NONE
    attempt = distinct = 0
    while distinct < engine.candidates:
        slot = candidate_slot(engine.candidate_stream, home, attempt, engine.cells, engine.vacancy_count)
        level = level_at(engine, engine.vacancies[slot], color)
        if level >= unbeatable:
            engine.work += attempt >> 3
            return slot
        if level >= wanted:
            chosen, wanted = slot, level + 1
        distinct += engine.last_seen[slot] != this_search
        engine.last_seen[slot] = this_search
        attempt += 1

    # `best` may be stale. Refresh it once that costs no more than the searches that it misled.
    engine.work += attempt >> 3
    engine.wasted += attempt
    if 2 * engine.wasted >= engine.vacancy_count:
        refresh_best(engine)
    return chosen


@inlined
def notice_vacancy(engine: Engine, cell: int) -> None:
    best = engine.best
    best[BLUE] = max(best[BLUE], level_at(engine, cell, BLUE))
    best[GREEN] = max(best[GREEN], level_at(engine, cell, GREEN))


@inlined
def notice_agent(engine: Engine, cell: int, color: int) -> None:
    level, need = level_at(engine, cell, color), need_at(engine, cell)
    if level < need:
        watch(engine, cell)
        if wanted_level(level, need) <= engine.admitted[color]:
            enqueue(engine, cell, 0)


@inlined
def move(engine: Engine, home: int, slot: int, color: int) -> None:
    destination = engine.vacancies[slot]
    ringing = shift_window(engine, home, -one_neighbor(color), BLUE + GREEN - color, 0)
    ringing = shift_window(engine, destination, one_neighbor(color), color, ringing)

    tolerance_class = engine.tolerance_class[home]
    engine.vacancies[slot] = home
    engine.color[destination], engine.color[home] = color, VACANT
    engine.tolerance_class[destination], engine.tolerance_class[home] = tolerance_class, 0
    engine.alarms[destination], engine.alarms[home] = engine.alarms[home], 0
    set_bit(engine.is_served, destination)
    engine.moves_so_far[tolerance_class] += 1
    engine.progress.last_move_step = engine.progress.step

    notice_vacancy(engine, home)
    if level_at(engine, destination, color) < need_at(engine, destination):
        watch(engine, destination)
    for index in range(ringing):
        cell = engine.ringing[index]
        if engine.color[cell] == VACANT:
            notice_vacancy(engine, cell)
        else:
            notice_agent(engine, cell, engine.color[cell])
    if (engine.best[BLUE] > engine.admitted[BLUE]) | (engine.best[GREEN] > engine.admitted[GREEN]):
        admit_hopeful(engine)


@inlined
def take_turn(engine: Engine, home: int, restless: int) -> None:
    color, need = engine.color[home], need_at(engine, home)
    level = level_at(engine, home, color)
    wanted = wanted_level(level, need)
    if ((level >= need) & (restless == 0)) | (wanted > engine.best[color]):
        return
    slot = search(engine, home, color, wanted, need)
    if slot != NONE:
        move(engine, home, slot, color)


@inlined
def begin_step(engine: Engine) -> None:
    progress = engine.progress
    progress.step += 1
    engine.order_stream = open_stream(progress.key, progress.step, ORDER)
    engine.candidate_stream = open_stream(progress.key, progress.step, CANDIDATES)
    open_queue(engine)
    if engine.restless_per_step:
        queue_restless(engine, open_stream(progress.key, progress.step, RESTLESS))
    engine.admitted[BLUE] = engine.admitted[GREEN] = EMPTY
    admit_hopeful(engine)


@inlined
def take_step(engine: Engine) -> None:
    begin_step(engine)
    while True:
        turn = next_turn(engine)
        if turn == NOBODY:
            break
        take_turn(engine, (turn & 0xFFFFFFFF) >> 1, turn & 1)
    engine.work += 1 + engine.queued + (engine.cells >> 10)


@inlined
def count_dissatisfied(engine: Engine) -> int:
    find_hopeful(engine)
    return engine.watched_count


@inlined
def nobody_can_move(engine: Engine) -> bool:
    refresh_best(engine)
    best, lowest_need = engine.best, engine.lowest_restless_need
    return lowest_need[0] > best[BLUE] and lowest_need[1] > best[GREEN] and find_hopeful(engine) == 0


@inlined
def prepare(engine: Engine) -> None:
    """Fill a new workspace from the replica's pattern."""
    count_all_neighbors(engine)
    for cell in range(engine.cells):
        color, need = engine.color[cell], need_at(engine, cell)
        if color != VACANT:
            engine.alarms[cell] = engine.agent_alarms[2 * need + color - BLUE]
            if level_at(engine, cell, color) < need:
                watch(engine, cell)
    refresh_best(engine)
    engine.prepared = 1
