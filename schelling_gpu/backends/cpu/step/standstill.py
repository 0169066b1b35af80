"""Who is dissatisfied between two steps, and whether anyone can still move. Reads beside kernels/standstill.cuh."""

from schelling_gpu.backends.cpu.compiler.jit import EntryPoint, called, inlined, one_of
from schelling_gpu.backends.cpu.step.candidates import renumber_if_due
from schelling_gpu.backends.cpu.step.distances import slot_in_pool, weigh_pool
from schelling_gpu.backends.cpu.step.engine import Engine
from schelling_gpu.backends.cpu.step.looks import (
    begin_search_by_distance,
    goes_by_score,
    hide_itself,
    least_accepted_now,
    offered,
    scored,
)
from schelling_gpu.backends.cpu.step.offers import assess_vacancies, refresh_best
from schelling_gpu.backends.cpu.step.orders import may_accept_anything
from schelling_gpu.backends.cpu.step.preferences import Agent, agent_at, level_at_home, outlook_count
from schelling_gpu.backends.cpu.step.space import are_neighbors
from schelling_gpu.backends.cpu.step.trades import may_be_agreed, newcomer
from schelling_gpu.backends.cpu.step.views import view_in
from schelling_gpu.backends.cpu.step.watchlist import review_all
from schelling_gpu.backends.cpu.variant import FLIP, SWAP, TO_VACANCY
from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.model.housing import CLOSED
from schelling_gpu.model.rules import REMEMBERED_AGENTS
from schelling_gpu.model.schedule import NONE


@inlined
def is_dissatisfied(engine: Engine, cell: int) -> bool:
    agent = agent_at(engine.preferences, engine.space, cell)
    return (engine.space.color[cell] > VACANT) & (level_at_home(engine.preferences, engine.space, agent) < agent.need)


@inlined
def all_dissatisfied(engine: Engine) -> int:
    count = 0
    for cell in range(engine.space.cells):
        count += is_dissatisfied(engine, cell)
    return count


@EntryPoint
def count_dissatisfied(engine: Engine) -> None:
    if engine.is_watching:
        review_all(engine.watchlist, engine.preferences, engine.space)
        engine.sums.dissatisfied = engine.watchlist.count
    else:
        engine.sums.dissatisfied = all_dissatisfied(engine)


def has_a_vacancy(engine: Engine, agent: Agent) -> bool:
    wish = 0 if may_accept_anything(engine) else least_accepted_now(engine, agent)
    if not engine.offers.all_are_hopeful and wish > engine.offers.best[agent.outlook]:
        return False
    # The best offer is only a bound, for it may hold for other agents alone, or lie out of reach.
    count, highest = list_within_reach(engine, agent.home), CLOSED
    hide_itself(engine, agent, 1)
    for index in range(count):
        slot = engine.candidates.drawn[index] if engine.by_distance else index
        if offered(engine, agent, slot) >= wish:
            highest = max(highest, scored(engine, agent, slot))
            if not goes_by_score(engine):
                break
    # It is taken only if all that score higher can be left out of the candidates.
    higher = 0
    for index in range(count if goes_by_score(engine) else 0):
        higher += scored(engine, agent, engine.candidates.drawn[index] if engine.by_distance else index) > highest
    hide_itself(engine, agent, -1)
    return highest != CLOSED and higher <= max(0, count - engine.candidates.count)


def count_vacancies(engine: Engine, home: int) -> int:
    return engine.offers.count


def list_pool(engine: Engine, home: int) -> int:
    distances, count = engine.distances, 0
    begin_search_by_distance(engine)
    weigh_pool(distances, engine.space, engine.offers, engine.candidates, home)
    for index in range(distances.terms.pool_size):
        if distances.pool[index]:
            engine.candidates.drawn[count] = slot_in_pool(distances, engine.space, engine.offers, home, index)
            count += 1
    return count


# How many vacancies are within reach. If that goes by distance, their slots are put in `candidates.drawn`.
list_within_reach = one_of("by_distance", {False: count_vacancies, True: list_pool})


def has_a_newcomer(engine: Engine, agent: Agent) -> bool:
    found = False
    for number in range(engine.space.groups - 1):
        found |= may_be_agreed(engine, agent, newcomer(engine, agent, number))
    return found


def has_a_partner(engine: Engine, agent: Agent) -> bool:
    """Agents who are alike fare alike. So one whom nobody would swap with spares its likes the search."""
    space, signature = engine.space, agent.tolerance_class * engine.space.groups + agent.group
    for plane in range(space.planes):
        signature = (signature * 331 + view_in(space, plane, agent.home)) % (REMEMBERED_AGENTS - 3)
    if engine.futile[signature] != NONE and are_alike(engine, agent.home, engine.futile[signature]):
        return False
    only_neighbors_would = False
    for cell in range(space.cells):
        other = agent_at(engine.preferences, space, cell)
        if (space.color[cell] > VACANT) & (other.group != agent.group) & may_be_agreed(engine, agent, other):
            if not are_neighbors(space, agent.home, cell):
                return True
            only_neighbors_would = True
    if not only_neighbors_would:
        engine.futile[signature] = agent.home
    return False


@inlined
def are_alike(engine: Engine, cell: int, other: int) -> bool:
    space = engine.space
    alike = (space.color[cell] == space.color[other]) & (space.tolerance_class[cell] == space.tolerance_class[other])
    for plane in range(space.planes):
        alike &= view_in(space, plane, cell) == view_in(space, plane, other)
    return alike


has_a_chance = one_of("relocation", {TO_VACANCY: has_a_vacancy, SWAP: has_a_partner, FLIP: has_a_newcomer})


@called
def can_move(engine: Engine, cell: int) -> bool:
    """Whether an agent lives there who may try, and has a chance of moving if it does."""
    if engine.space.color[cell] <= VACANT or not (engine.restless_per_step or is_dissatisfied(engine, cell)):
        return False
    agent = agent_at(engine.preferences, engine.space, cell)
    if engine.has_mobility and engine.mobility[agent.group] == 0:
        return False
    return has_a_chance(engine, agent)


@inlined
def anyone_can_move(engine: Engine) -> bool:
    offers, watchlist = engine.offers, engine.watchlist
    renumber_if_due(engine.candidates)
    if engine.relocation == TO_VACANCY and not offers.count:
        return False
    for signature in range(REMEMBERED_AGENTS if engine.relocation == SWAP else 0):
        engine.futile[signature] = NONE
    if not engine.is_watching:
        assess_vacancies(offers, engine.preferences, engine.space)
    else:
        for outlook in range(0 if engine.preferences.all_are_hopeful else outlook_count(engine.preferences)):
            refresh_best(offers, engine.preferences, engine.space, outlook, True)
        for entry in range(1, watchlist.count + 1):
            if can_move(engine, watchlist.cells[entry]):
                return True
        if not engine.restless_per_step:
            return False
    for cell in range(engine.space.cells):  # noqa: SIM110, since compiled code has no generators
        if can_move(engine, cell):
            return True
    return False


@EntryPoint
def check_stall(engine: Engine) -> None:
    if not anyone_can_move(engine):
        engine.progress.stall_step = engine.progress.last_move_step
