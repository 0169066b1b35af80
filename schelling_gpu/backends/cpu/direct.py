"""A step in which most agents act: sort all turns, and take each from the kept counts. No alarm is kept."""

from schelling_gpu.backends.cpu.dynamics import check_stall, relocate, take_step
from schelling_gpu.backends.cpu.engine import Engine, Rule
from schelling_gpu.backends.cpu.jit import EntryPoint, called, inlined
from schelling_gpu.backends.cpu.neighborhoods import level_at, need_at, one_neighbor, shift_window, wanted_level
from schelling_gpu.backends.cpu.queue import CALM, NOBODY, cell_of, sort_turns, turn_of
from schelling_gpu.backends.cpu.search import MANY_VACANCIES, SEARCH_CREDIT, first_best, glance, offered_at
from schelling_gpu.backends.cpu.streams import RESTLESS, open_stream, restless_gap
from schelling_gpu.backends.cpu.watchlist import count_dissatisfied
from schelling_gpu.model.grid import BLUE, GREEN, VACANT
from schelling_gpu.model.rules import UNREACHABLE
from schelling_gpu.model.schedule import NONE
from schelling_gpu.model.streams import LONG_GAP


@inlined
def list_all_turns(engine: Engine) -> None:
    """Those of cells without an agent come last."""
    turns, color, cells, stream = engine.scratch, engine.color, engine.cells, engine.order_stream
    for cell in range(cells):
        turns[cell] = (turn_of(stream, cell) | CALM - engine.all_restless) if color[cell] > VACANT else NOBODY
    if engine.restless_per_step and not engine.all_restless:
        stream, cell, number = open_stream(engine.progress.key, engine.progress.step, RESTLESS), 0, 0
        while True:
            gap = restless_gap(stream, number, engine.gap_table)
            cell += gap
            if cell >= cells:
                break
            turns[cell] &= ~(CALM * (gap != LONG_GAP))
            cell += gap != LONG_GAP
            number += 1
    sort_turns(engine, cells)


@called
def search_unaided(engine: Engine, home: int, color: int, need: int) -> int:
    engine.work += 1 + (engine.candidates >> 3)
    engine.search_credit += SEARCH_CREDIT
    engine.best[color] = min(engine.best[color], need - 1)
    wanted, unbeatable = wanted_level(level_at(engine, home, color), need), need
    if engine.vacancy_count < MANY_VACANCIES:
        highest = 0
        for slot in range(engine.vacancy_count):
            highest = max(highest, offered_at(engine, slot, color))
        unbeatable = min(need, highest)
    return first_best(engine, home, color, wanted, unbeatable, False) if wanted <= unbeatable else NONE


@EntryPoint
def take_direct_step(engine: Engine) -> None:
    agents = engine.agents
    list_all_turns(engine)
    engine.best[BLUE] = engine.best[GREEN] = UNREACHABLE  # no bound here, only the highest need worth a glance
    for index in range(agents):
        turn = engine.listed[index]
        home = cell_of(turn)
        color, need = engine.color[home], need_at(engine, home)
        if turn & CALM and level_at(engine, home, color) >= need:
            continue
        slot = glance(engine, home, color, need) if need <= engine.best[color] else NONE
        if slot == NONE:
            slot = search_unaided(engine, home, color, need)
        if slot != NONE:
            destination = relocate(engine, home, slot, color)
            shift_window(engine, home, -one_neighbor(engine, color), None, 0)
            shift_window(engine, destination, one_neighbor(engine, color), None, 0)
    engine.work += agents
    engine.search_credit -= engine.restless_per_step >> 1


PAPERS_RULE = Rule(take_step, count_dissatisfied, check_stall, take_direct_step)
