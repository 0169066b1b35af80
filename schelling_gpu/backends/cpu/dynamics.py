"""One step of the paper's rule, visiting only the agents who may move. Reads beside kernels/dynamics.cuh.

An agent may move when it is restless, or when it is *hopeful*: dissatisfied, and wanting a level
that some vacancy may offer. The turns of all others would change nothing.
"""

from schelling_gpu.backends.cpu.engine import LOOKAHEAD, Engine
from schelling_gpu.backends.cpu.intrinsics import call, prefetch
from schelling_gpu.backends.cpu.jit import EntryPoint, called, inlined
from schelling_gpu.backends.cpu.neighborhoods import level_at, need_at, one_neighbor, shift_window, wanted_level
from schelling_gpu.backends.cpu.queue import (
    BELOW_CELL,
    CALM,
    NOBODY,
    cell_of,
    enqueue,
    is_ahead,
    open_late_queue,
    set_bit,
    sort_turns,
    take_earliest_late,
    turn_of,
)
from schelling_gpu.backends.cpu.search import (
    MANY_VACANCIES,
    glance,
    list_offers,
    notice_vacancy,
    refresh_best,
    search_all,
)
from schelling_gpu.backends.cpu.streams import RESTLESS, open_stream, restless_gap
from schelling_gpu.backends.cpu.structs import offset
from schelling_gpu.backends.cpu.watchlist import (
    admit_hopeful,
    anyone_hopeful,
    list_hopeful,
    review,
    set_alarm,
    unwatch,
    watch_all,
)
from schelling_gpu.model.grid import BLUE, GREEN, VACANT
from schelling_gpu.model.levels import EMPTY
from schelling_gpu.model.schedule import NONE
from schelling_gpu.model.streams import LONG_GAP

ALWAYS = 0  # an alarm that any change sets off
LARGE_GRID = 2**14  # cells


@inlined
def list_restless(engine: Engine) -> int:
    """Their cells, in `scratch`."""
    stream, restless, number, cell = open_stream(engine.progress.key, engine.progress.step, RESTLESS), 0, 0, 0
    if not engine.restless_per_step:
        return 0
    while True:
        gap = restless_gap(stream, number, engine.gap_table)
        cell += gap
        if cell >= engine.cells:
            break
        engine.scratch[restless] = cell
        restless += (gap != LONG_GAP) & (engine.color[cell] > VACANT)
        cell += gap != LONG_GAP
        number += 1
    return restless


@called
def list_turns(engine: Engine) -> None:
    turns, stream, count = engine.scratch, engine.order_stream, list_restless(engine)
    for index in range(count):
        turns[index] = turn_of(stream, turns[index])
    for color in range(BLUE, GREEN + 1):
        engine.admitted[color] = EMPTY
        # Among many vacancies, some will raise nearly everyone's hopes in the course of the step.
        level = engine.level_count - 1 if engine.keeps_offers else engine.best[color]
        first, count = count, list_hopeful(engine, color, level, count)
        for index in range(first, count):
            wish = engine.wishes[turns[index]] - color * engine.level_count >> engine.wish_shift
            turns[index] = turn_of(stream, engine.watched[turns[index]]) | wish << 2 | color - BLUE << 1 | CALM
    sort_turns(engine, count)
    engine.work += 1 + count + (engine.cells >> 10)


@called
def notice(engine: Engine, cell: int) -> None:
    """Answer an agent's alarm."""
    if 0 < review(engine, cell) <= engine.admitted[engine.color[cell]]:
        turn = turn_of(engine.order_stream, cell) | CALM
        if is_ahead(engine, turn):
            enqueue(engine, turn)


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
    engine.vacated_slot = slot
    if engine.keeps_offers:
        engine.slots[home] = slot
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
        cell = engine.ringing[index]
        if cell >= engine.cells:  # beyond an edge
            continue
        if engine.color[cell] == VACANT:
            notice_vacancy(engine, cell)
        elif engine.color[cell] > VACANT:
            notice(engine, cell)
    engine.search_credit -= 1
    admit_all_hopeful(engine)


@inlined
def take_turn(engine: Engine, home: int, calm: int) -> None:
    color, need = engine.color[home], need_at(engine, home)
    if calm:
        level = level_at(engine, home, color)
        if level >= need or wanted_level(level, need) > engine.best[color]:  # its wish has become too modest
            review(engine, home)
            return
    worth_a_glance = need <= engine.best[color] and not (calm and engine.keeps_offers)
    slot = glance(engine, home, color, need) if worth_a_glance else NONE
    if slot == NONE:
        wanted = wanted_level(level_at(engine, home, color), need)
        if wanted <= engine.best[color]:
            slot = search_all(engine, home, color, wanted, need)
    if slot != NONE:
        unwatch(engine, home)
        move(engine, home, slot, color, need)


@inlined
def fetch_ahead(engine: Engine, turn: int) -> None:
    cell = cell_of(turn)
    prefetch(offset(engine.color, cell))
    prefetch(offset(engine.tolerance_class, cell))
    prefetch(offset(engine.counts, cell))


@inlined
def take_watched_step(engine: Engine) -> None:
    keeps_offers = engine.search_credit > 0 and engine.vacancy_count >= MANY_VACANCIES
    if keeps_offers and not engine.keeps_offers:
        list_offers(engine)
    engine.keeps_offers = keeps_offers
    open_late_queue(engine)
    list_turns(engine)
    position = 0
    while True:
        turn = engine.listed[position]
        if engine.earliest_late < turn:
            turn = take_earliest_late(engine)
        elif turn == NOBODY:
            break
        else:
            position += 1
            if engine.cells > LARGE_GRID:
                fetch_ahead(engine, engine.listed[position + LOOKAHEAD])
        wish, color = (turn & BELOW_CELL) >> 2 << engine.wish_shift, BLUE + (turn >> 1 & 1)
        if wish <= engine.best[color] and turn > engine.now:
            engine.now = turn | BELOW_CELL
            take_turn(engine, cell_of(turn), turn & CALM)
    engine.work += engine.late_count


@called
def start_watching(engine: Engine) -> None:
    list_offers(engine)
    engine.best_slot[BLUE] = engine.best_slot[GREEN] = 0
    watch_all(engine)
    engine.watching = 1


@inlined
def direct_step_pays(engine: Engine) -> bool:
    """Searches set off many alarms. But without alarms, each must look at all vacancies, or at w of them."""
    if engine.search_credit > 0:
        return engine.take_direct_step != 0 and engine.vacancy_count < MANY_VACANCIES
    return 3 * engine.restless_per_step > 2 * engine.cells


@EntryPoint
def take_step(engine: Engine) -> None:
    engine.is_easy, engine.misses = 5 * engine.misses < engine.restless_per_step, 0
    if direct_step_pays(engine):
        call(engine.take_direct_step, engine)
        engine.watching = engine.keeps_offers = 0
    else:
        if not engine.watching:
            start_watching(engine)
        take_watched_step(engine)
    engine.search_credit -= engine.search_credit >> 2


@EntryPoint
def check_stall(engine: Engine) -> None:
    if not engine.watching:
        start_watching(engine)
    for color in range(BLUE, GREEN + 1):
        refresh_best(engine, color)
        if engine.lowest_restless_need[color - BLUE] <= engine.best[color]:
            return
    if not anyone_hopeful(engine):
        engine.progress.stall_step = engine.progress.last_move_step
