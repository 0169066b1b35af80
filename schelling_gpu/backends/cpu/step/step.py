"""One step, under any rule. Reads beside kernels/step.cuh.

A rule supplies who tries and the least offer that would move it (preferences.py), whose turn comes next (orders.py)
and where it goes (choices.py) or whom it trades with (trades.py). An agent who is neither restless nor hopeful gets no
turn, since its turn would change nothing. Alarms tell which agents a move may have made hopeful. Where most agents act
anyway, a step is faster without them, and looks at every agent.
"""

from schelling_gpu.backends.cpu.compiler.jit import EntryPoint, called, inlined
from schelling_gpu.backends.cpu.step.candidates import renumber_if_due
from schelling_gpu.backends.cpu.step.distances import place_vacancy
from schelling_gpu.backends.cpu.step.engine import Engine
from schelling_gpu.backends.cpu.step.foresight import foresee, is_worth_foreseeing
from schelling_gpu.backends.cpu.step.moves import try_to_relocate
from schelling_gpu.backends.cpu.step.offers import (
    assess_vacancies,
    ceiling,
    count_moves,
    drop_best_if_useless,
    plan_for_step,
)
from schelling_gpu.backends.cpu.step.orders import Turn, next_turn, open_step, takes_its_turn
from schelling_gpu.backends.cpu.step.preferences import (
    Agent,
    agent_at,
    has_cause_to_try,
    level_at_home,
    remember_views,
    wish_of,
)
from schelling_gpu.backends.cpu.step.queue import BLOCK
from schelling_gpu.backends.cpu.step.standstill import all_dissatisfied
from schelling_gpu.backends.cpu.step.trades import pass_over_refusals
from schelling_gpu.backends.cpu.step.watchlist import renew_wish, watch_anew
from schelling_gpu.backends.cpu.variant import DRAWN, TO_VACANCY
from schelling_gpu.model.schedule import NONE

# What alarms add to a try, in halves of what a step without them pays for each cell. With these, sweeps over m and
# `--model agents-jl` took the least time.
RESTLESS_TRY_COST = 3
OTHER_TRY_COST = 8  # the dissatisfied live where alarms are about to go off
MANY = 3  # means one in so many


@EntryPoint
def take_step(engine: Engine) -> None:
    preferences, space, offers = engine.preferences, engine.space, engine.offers
    engine.progress.step += 1
    engine.progress.work += 1
    if not engine.agents or (engine.relocation == TO_VACANCY and not offers.count):  # as a steered city may become
        return
    with_alarms = alarms_pay(engine)
    if with_alarms and not engine.is_watching:
        start_watching(engine)
    engine.is_watching, engine.recent_tries = with_alarms, 0
    engine.first_looks_suffice, engine.second_looks = 5 * engine.second_looks < engine.restless_per_step, 0
    renumber_if_due(engine.candidates)
    plan_for_step(offers, preferences, space, with_alarms)
    open_step(engine, with_alarms)

    # With the flag as a constant, each kind of step is compiled without the other's work.
    moves_before = offers.moves
    if with_alarms:
        take_turns(engine, True)
    else:
        take_turns(engine, False)
    moves = offers.moves - moves_before
    count_moves(offers, moves, engine.restless_per_step)
    if space.is_large:
        learn_from_step(engine, moves, with_alarms)
    if moves:
        engine.progress.last_move_step = engine.progress.step
    if preferences.decides_at_start:
        remember_views(preferences, space)


@EntryPoint
def prepare(engine: Engine) -> None:
    """Fill the working memory for this replica, whose views must be there."""
    take_in_vacancies(engine)
    engine.is_watching = False  # a first step mostly does without alarms
    engine.recent_tries = all_dissatisfied(engine) if engine.progress.step == 0 else 0
    engine.many_tries_move = True
    # On a large grid, even one step without kept levels would cost much.
    if is_large_grid(engine):
        engine.offers.search_excess = engine.recent_tries


@EntryPoint
def reassess(engine: Engine) -> None:
    """Call it when people have come or gone, who have kept the views and the agents' alarms current."""
    take_in_vacancies(engine)


@inlined
def take_in_vacancies(engine: Engine) -> None:
    if engine.preferences.decides_at_start:
        remember_views(engine.preferences, engine.space)
    engine.offers.vacated_slot = 0
    assess_vacancies(engine.offers, engine.preferences, engine.space)
    for slot in range(engine.offers.count if engine.by_distance else 0):
        place_vacancy(engine.distances, slot, engine.offers.vacancies[slot])


@inlined
def learn_from_step(engine: Engine, moves: int, with_alarms: bool) -> None:
    """In a large space, note what tells which shortcuts will pay in the next step."""
    tries = engine.recent_tries
    watchlist = engine.watchlist
    engine.many_tries_move = MANY * moves > tries + engine.restless_per_step
    if with_alarms:
        watchlist.many_try = MANY * tries > watchlist.count
        drop_best_if_useless(engine.offers, engine.preferences, engine.space, watchlist.count - tries, moves)


@inlined
def is_large_grid(engine: Engine) -> bool:
    return engine.space.is_large != 0 and not engine.space.is_network


@inlined
def alarms_pay(engine: Engine) -> bool:
    """The tries of the last step stand in for those of this one."""
    # On a large grid, a step without alarms waits for memory at every cell, so there they pay sooner.
    other_try_cost = RESTLESS_TRY_COST if is_large_grid(engine) else OTHER_TRY_COST
    cost = RESTLESS_TRY_COST * engine.restless_per_step + other_try_cost * engine.recent_tries
    return cost <= 2 * engine.space.cells


@called
def start_watching(engine: Engine) -> None:
    assess_vacancies(engine.offers, engine.preferences, engine.space)
    watch_anew(engine.watchlist, engine.preferences, engine.space)
    engine.progress.work += engine.space.cells >> 4


@inlined
def take_turns(engine: Engine, with_alarms: bool) -> None:
    turn = Turn(NONE, False, NONE, BLOCK - 1)
    while True:
        if not with_alarms and engine.relocation != TO_VACANCY and engine.all_restless and not engine.is_forced:
            turn = pass_over_refusals(engine, turn)
        turn = next_turn(engine, turn, with_alarms)
        if turn.home == NONE:
            return
        agent = agent_at(engine.preferences, engine.space, turn.home)
        if not takes_its_turn(engine, agent, turn):
            continue
        if not turn.is_restless:
            if not is_hopeful(engine, agent, with_alarms):
                if with_alarms and engine.order != DRAWN:  # it was admitted, so its entry may be out of date
                    renew_wish(engine.watchlist, engine.preferences, engine.space, agent)
                continue
            engine.recent_tries += 1
        if with_alarms and is_worth_foreseeing(engine):
            foresee(engine)
        try_to_relocate(engine, agent, turn, with_alarms)


@inlined
def is_hopeful(engine: Engine, agent: Agent, with_alarms: bool) -> bool:
    """Whether it has cause to try, and some vacancy may meet its wish."""
    preferences, space = engine.preferences, engine.space
    level = level_at_home(preferences, space, agent)
    tries = has_cause_to_try(preferences, space, agent, level)
    if preferences.all_are_hopeful:
        return tries
    return tries & (wish_of(preferences, agent, level) <= ceiling(engine.offers, agent.outlook, with_alarms))
