"""A step in which most agents act: sort all turns, and take each from the kept counts. No alarm is kept."""

from schelling_gpu.backends.cpu.dynamics import relocate
from schelling_gpu.backends.cpu.engine import Engine
from schelling_gpu.backends.cpu.jit import EntryPoint, called, inlined
from schelling_gpu.backends.cpu.neighborhoods import level_at, need_at, one_neighbor, shift_window, wanted_level
from schelling_gpu.backends.cpu.queue import cell_of, turn_of
from schelling_gpu.backends.cpu.search import first_best, glance, list_offers
from schelling_gpu.backends.cpu.streams import RESTLESS, open_stream, restless_gap
from schelling_gpu.backends.cpu.structs import Pointer, offset
from schelling_gpu.model.grid import VACANT
from schelling_gpu.model.schedule import NONE
from schelling_gpu.model.streams import LONG_GAP

VACANCIES_PER_DRAW = 4  # a pass over so many costs as much as one candidate


@inlined
def list_turns(engine: Engine) -> None:
    """One for each cell, in `scratch`."""
    turns, cells = engine.scratch, engine.cells
    for cell in range(cells):
        turns[cell] = turn_of(engine, cell) | engine.all_restless
    if engine.restless_per_step and not engine.all_restless:
        stream, cell, number = open_stream(engine.progress.key, engine.progress.step, RESTLESS), 0, 0
        while True:
            gap = restless_gap(stream, number, engine.gap_table)
            cell += gap
            if cell >= cells:
                break
            turns[cell] |= gap != LONG_GAP
            cell += gap != LONG_GAP
            number += 1


@inlined
def deal(target: Pointer, source: Pointer, count: int, places: Pointer, shift: int, digits: int) -> None:
    """One pass of a radix sort. `places` holds how often each digit occurs."""
    total = 0
    for digit in range(digits):
        places[digit], total = total, total + places[digit]
    for index in range(count):
        turn = source[index]
        digit = turn >> shift & digits - 1
        place = places[digit]
        target[place], places[digit] = turn, place + 1


@inlined
def sort_turns(engine: Engine) -> int:
    """Keep those of agents, and return their number. Two digits of the keys leave few out of order."""
    turns, color, digits, agents = engine.scratch, engine.color, 1 << engine.digit_bits, 0
    low, high, shift = engine.digit_places, offset(engine.digit_places, digits), 63 - 2 * engine.digit_bits
    for digit in range(2 * digits):
        low[digit] = 0
    for cell in range(engine.cells):
        if color[cell] > VACANT:
            turn = turns[cell]
            turns[agents] = turn
            low[turn >> shift & digits - 1] += 1
            high[turn >> shift + engine.digit_bits] += 1
            agents += 1
    deal(engine.turns, turns, agents, low, shift, digits)
    deal(turns, engine.turns, agents, high, shift + engine.digit_bits, digits)
    for index in range(1, agents):
        while index and turns[index] < turns[index - 1]:
            turns[index], turns[index - 1] = turns[index - 1], turns[index]
            index -= 1
    return agents


@called
def search_unaided(engine: Engine, home: int, color: int, wanted: int, need: int) -> int:
    """Here `best` is no bound, only a hint as to whether glances are worth it."""
    engine.work += 1 + (engine.candidates >> 3)
    if engine.vacancy_count > VACANCIES_PER_DRAW * engine.candidates:
        engine.best[color] = need - 1
        return first_best(engine, home, color, wanted, need, False)
    list_offers(engine, color)
    unbeatable = min(need, engine.best[color])
    return first_best(engine, home, color, wanted, unbeatable, True) if wanted <= unbeatable else NONE


@EntryPoint
def take_direct_step(engine: Engine) -> None:
    list_turns(engine)
    agents = sort_turns(engine)
    for index in range(agents):
        turn = engine.scratch[index]
        home = cell_of(turn)
        color, need = engine.color[home], need_at(engine, home)
        level = level_at(engine, home, color)
        if (level < need) | turn & 1:
            slot = glance(engine, home, color, need)
            if slot == NONE:
                slot = search_unaided(engine, home, color, wanted_level(level, need), need)
            if slot != NONE:
                destination = relocate(engine, home, slot, color)
                shift_window(engine, home, -one_neighbor(engine, color), None, 0)
                shift_window(engine, destination, one_neighbor(engine, color), None, 0)
    engine.work += agents
