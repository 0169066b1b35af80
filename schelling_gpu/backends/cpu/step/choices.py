"""Where an agent goes. Reads beside kernels/choices.cuh.

Each choice is a function of the engine, the agent, its turn and whether alarms are kept. It returns a slot, or NONE
to stay. A mover that does not count itself is hidden while it looks, and remains so if it gets a slot.
"""

from typing import Any

from schelling_gpu.backends.cpu.compiler.intrinsics import either
from schelling_gpu.backends.cpu.compiler.jit import inlined, one_of
from schelling_gpu.backends.cpu.step.distances import is_within_reach
from schelling_gpu.backends.cpu.step.engine import Engine
from schelling_gpu.backends.cpu.step.grid import cell_beside, offset_to, place_of
from schelling_gpu.backends.cpu.step.looks import (
    ceiling_for_search,
    draw_candidates,
    first_candidate,
    hide_itself,
    least_accepted_now,
    offered,
)
from schelling_gpu.backends.cpu.step.noise import most_noise, noise
from schelling_gpu.backends.cpu.step.offers import (
    VACANCIES_PER_DRAW,
    ceiling,
)
from schelling_gpu.backends.cpu.step.orders import Turn, candidate_stream_of
from schelling_gpu.backends.cpu.step.preferences import (
    Agent,
    floor_of,
    level_at,
    level_at_home,
    score_of,
)
from schelling_gpu.backends.cpu.step.searches import best_candidate
from schelling_gpu.backends.cpu.streams import order_key, splitmix
from schelling_gpu.backends.cpu.variant import ANY, BEST, FIRST, LOGIT, NEAREST
from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.model.housing import CLOSED
from schelling_gpu.model.logit import LEVEL_SHIFT
from schelling_gpu.model.schedule import NONE

CELLS_PER_VACANCY = 2  # looking at so many ring by ring costs as much as at one vacancy from the list
CELL_BITS = 22
NOWHERE = 2**63 - 1


def any_vacancy(engine: Engine, agent: Agent, turn: Turn, with_alarms: bool) -> int:
    slot = first_candidate(engine, turn, with_alarms)
    if engine.by_distance and slot == NONE:
        return NONE
    hide_itself(engine, agent, 1)
    if engine.offers.may_close and offered(engine, agent, slot) == CLOSED:
        hide_itself(engine, agent, -1)
        return NONE
    return slot


# The nearest vacancy that satisfies. Equally near ones go by a random key, and then by their cell.


def nearest_satisfying(engine: Engine, agent: Agent, turn: Turn, with_alarms: bool) -> int:
    if agent.need > ceiling(engine.offers, agent.outlook, with_alarms):
        return NONE
    ties = splitmix(engine.tie_stream, turn.number)
    hide_itself(engine, agent, 1)
    key_and_cell = nearest_in_rings(engine, agent, ties)
    if key_and_cell == NOWHERE:
        key_and_cell = nearest_in_list(engine, agent, ties)
    if key_and_cell == NOWHERE:  # the best offer was stale, so spare the next agent this search
        hide_itself(engine, agent, -1)
        ceiling_for_search(engine, agent, engine.offers.count // VACANCIES_PER_DRAW + 1, with_alarms)
        return NONE
    return engine.offers.slots[key_and_cell & (1 << CELL_BITS) - 1]


@inlined
def satisfies(engine: Engine, agent: Agent, cell: int) -> bool:
    is_enough = level_at(engine.preferences, engine.space, agent.outlook, cell) >= agent.need
    return is_enough & is_within_reach(engine.distances, engine.space, agent.home, cell)


@inlined
def nearest_in_rings(engine: Engine, agent: Agent, ties: Any) -> int:
    """Its key and cell as one number, or NOWHERE once a pass over all vacancies would be faster."""
    space, ring, nearest = engine.space, 1, NOWHERE
    place = place_of(space, agent.home)
    while nearest == NOWHERE and 2 * ring * (ring + 1) <= CELLS_PER_VACANCY * engine.offers.count:
        for dy in range(-ring, ring + 1):
            for dx in (abs(dy) - ring, ring - abs(dy)):
                cell = cell_beside(space, place, dx, dy)
                if cell != NONE and space.color[cell] == VACANT and satisfies(engine, agent, cell):
                    nearest = min(nearest, order_key(ties, cell) << CELL_BITS | cell)
        engine.progress.work += ring >> 2
        ring += 1
    return nearest


@inlined
def nearest_in_list(engine: Engine, agent: Agent, ties: Any) -> int:
    space, offers, nearest, shortest = engine.space, engine.offers, NOWHERE, NOWHERE
    place = place_of(space, agent.home)
    for slot in range(offers.count):
        cell = offers.vacancies[slot]
        dx, dy = offset_to(space, place, cell)
        apart = dx + dy
        if satisfies(engine, agent, cell) & (apart <= shortest):
            key_and_cell = order_key(ties, cell) << CELL_BITS | cell
            nearest, shortest = key_and_cell if apart < shortest else min(nearest, key_and_cell), apart
    engine.progress.work += offers.count >> 3
    return nearest


# Home or a candidate, whichever has the highest level plus noise. See model/logit.py.


def logit_choice(engine: Engine, agent: Agent, turn: Turn, with_alarms: bool) -> int:
    candidates, table, heat = engine.candidates, engine.logit_table, engine.heat
    if engine.preferences.all_are_hopeful:
        engine.progress.work += candidates.count >> 3
    else:
        wish = least_accepted_now(engine, agent)
        if wish > ceiling(engine.offers, agent.outlook, with_alarms):
            return NONE
        if wish > ceiling_for_search(engine, agent, candidates.count, with_alarms):
            return NONE

    count = candidates.count
    if count == candidates.vacancy_count and not engine.by_distance:  # their order is of no account here
        for slot in range(count):
            candidates.drawn[slot] = slot
    else:
        count = draw_candidates(engine, candidate_stream_of(engine, turn), agent.home)
    ties, staying = splitmix(engine.tie_stream, turn.number), candidates.vacancy_count
    at_home = level_at_home(engine.preferences, engine.space, agent)
    at_home = score_of(engine.preferences, agent.group, agent.home, at_home)
    chosen, best = staying, scaled(engine, agent, at_home) + heat * noise(table, splitmix(ties, staying))
    if engine.offers.may_close and at_home == CLOSED:
        best = CLOSED
    hide_itself(engine, agent, 1)
    for index in range(count):
        slot = candidates.drawn[index]
        level = offered(engine, agent, slot)
        if engine.offers.may_close and level == CLOSED:
            continue
        worth, bits = scaled(engine, agent, level), splitmix(ties, slot)
        if worth + heat * most_noise(table, bits) >= best:
            score = worth + heat * noise(table, bits)
            wins = (score > best) | (score == best) & (slot > chosen)
            best, chosen = max(best, score), either(wins, slot, chosen)
    if chosen != staying:
        return chosen
    hide_itself(engine, agent, -1)
    return NONE


@inlined
def scaled(engine: Engine, agent: Agent, level: int) -> int:
    """A level as the agent feels it, in the units of a score."""
    if engine.preferences.has_one_table:
        level = min(max(level, floor_of(engine.preferences, agent)), agent.need)
    return level << LEVEL_SHIFT


choose = one_of(
    "choice",
    {BEST: best_candidate, FIRST: best_candidate, ANY: any_vacancy, NEAREST: nearest_satisfying, LOGIT: logit_choice},
)
