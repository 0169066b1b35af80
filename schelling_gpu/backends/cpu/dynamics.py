"""One step of the model, visiting only the agents who may move. Reads beside kernels/dynamics.cuh.

An agent may move when it is restless, or when it is *hopeful*: dissatisfied, and wanting a level
that some vacancy may offer. The turns of all others would change nothing.
"""

from schelling_gpu.backends.cpu.engine import Engine
from schelling_gpu.backends.cpu.jit import called, inlined
from schelling_gpu.backends.cpu.neighborhoods import level_at, need_at, one_neighbor, shift_window, wanted_level
from schelling_gpu.backends.cpu.queue import NOBODY, cell_of, enqueue, is_ahead, next_turn, open_queue, set_bit, turn_of
from schelling_gpu.backends.cpu.search import glance, list_offers, notice_vacancy, refresh_best, search_all
from schelling_gpu.backends.cpu.streams import RESTLESS, open_stream, restless_gap
from schelling_gpu.backends.cpu.watchlist import admit_hopeful, anyone_hopeful, review, set_alarm, unwatch, watch_all
from schelling_gpu.model.grid import BLUE, GREEN, VACANT
from schelling_gpu.model.levels import EMPTY
from schelling_gpu.model.schedule import NONE
from schelling_gpu.model.streams import LONG_GAP

ALWAYS = 0  # an alarm that any change sets off
FEW_VACANCIES = 100


@called
def queue_restless(engine: Engine, stream: int) -> None:
    restless = number = cell = 0
    while True:
        gap = restless_gap(stream, number, engine.gap_table)
        cell += gap
        if cell >= engine.cells:
            break
        engine.scratch[restless] = turn_of(engine, cell) | 1
        restless += (gap != LONG_GAP) & (engine.color[cell] > VACANT)
        cell += gap != LONG_GAP
        number += 1
    for index in range(restless):
        enqueue(engine, engine.scratch[index])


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
def relocate(engine: Engine, home: int, slot: int, color: int) -> int:
    """Move an agent in the replica's own arrays, and return its new cell."""
    destination, tolerance_class = engine.vacancies[slot], engine.tolerance_class[home]
    engine.vacancies[slot] = home
    engine.color[destination], engine.color[home] = color, VACANT
    engine.tolerance_class[destination], engine.tolerance_class[home] = tolerance_class, 0
    engine.moves_so_far[tolerance_class] += 1
    engine.progress.last_move_step = engine.progress.step
    return destination


@inlined
def vacancy_alarm(engine: Engine, favored: int) -> int:
    """For a change that makes vacancies better for the `favored` color."""
    return ALWAYS if engine.keeps_offers else engine.vacancy_alarms[2 * engine.best[favored] + favored - BLUE]


@inlined
def move(engine: Engine, home: int, slot: int, color: int, need: int) -> None:
    destination = relocate(engine, home, slot, color)
    engine.vacated_slot = engine.slots[home] = slot
    set_bit(engine.is_served, destination)
    change = one_neighbor(engine, color)
    ringing = shift_window(engine, home, -change, vacancy_alarm(engine, BLUE + GREEN - color), 0)
    ringing = shift_window(engine, destination, change, vacancy_alarm(engine, color), ringing)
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
    level = level_at(engine, home, color)
    wanted = wanted_level(level, need)
    if wanted <= engine.best[color] and (level < need) | restless:
        slot = glance(engine, home, color, need) if wanted == need or not engine.keeps_offers else NONE
        if slot == NONE:
            slot = search_all(engine, home, color, wanted, need)
        if slot != NONE:
            unwatch(engine, home)
            move(engine, home, slot, color, need)
    elif not restless:  # it was admitted for a wish that may have been too modest
        review(engine, home)


@inlined
def choose_whether_to_keep_offers(engine: Engine) -> None:
    searches, engine.searches_before = engine.searches - engine.searches_before, engine.searches
    worth_it = engine.vacancy_count > FEW_VACANCIES and 16 * searches > engine.restless_per_step
    if worth_it and not engine.keeps_offers:
        list_offers(engine, BLUE)
        list_offers(engine, GREEN)
    engine.keeps_offers = worth_it


@called
def take_step(engine: Engine) -> None:
    open_queue(engine)
    choose_whether_to_keep_offers(engine)
    if engine.restless_per_step:
        queue_restless(engine, open_stream(engine.progress.key, engine.progress.step, RESTLESS))
    engine.admitted[BLUE] = engine.admitted[GREEN] = EMPTY
    admit_all_hopeful(engine)
    while True:
        turn = next_turn(engine)
        if turn == NOBODY:
            break
        take_turn(engine, cell_of(turn), turn & 1)
    engine.work += 1 + engine.queued + (engine.cells >> 10)


@inlined
def start_watching(engine: Engine) -> None:
    for slot in range(engine.vacancy_count):
        engine.slots[engine.vacancies[slot]] = slot
    for color in range(BLUE, GREEN + 1):
        list_offers(engine, color)
        engine.best_slot[color] = 0
    watch_all(engine)
    engine.watching = 1


@inlined
def nobody_can_move(engine: Engine) -> bool:
    for color in range(BLUE, GREEN + 1):
        refresh_best(engine, color)
        if engine.lowest_restless_need[color - BLUE] <= engine.best[color]:
            return False
    return not anyone_hopeful(engine)
