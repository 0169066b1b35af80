"""One step, under any rule. Reads beside kernels/step.cuh.

A rule supplies who tries and the least offer that would move it (preferences.py), whose turn comes next (orders.py)
and where it goes (choices.py). An agent who is neither restless nor hopeful gets no turn, since its turn would
change nothing. Alarms tell which agents a move may have made hopeful. Where most agents act anyway, a step is
faster without them, and looks at every agent.
"""

from schelling_gpu.backends.cpu.alarms import VACANCY
from schelling_gpu.backends.cpu.candidates import renumber_if_due
from schelling_gpu.backends.cpu.choices import choose
from schelling_gpu.backends.cpu.engine import Engine
from schelling_gpu.backends.cpu.jit import EntryPoint, called, inlined
from schelling_gpu.backends.cpu.offers import ceiling, exchange, notice_vacancy, plan_for_step, survey, vacancy_alarm
from schelling_gpu.backends.cpu.orders import Turn, next_turn, open_step, queue_hopeful, queue_if_ahead
from schelling_gpu.backends.cpu.preferences import (
    Agent,
    agent_at,
    has_cause_to_try,
    level_at,
    need_alarm,
    outlook_count,
    wish_of,
)
from schelling_gpu.backends.cpu.queue import mark_served
from schelling_gpu.backends.cpu.space import arrive, leave, remember_views
from schelling_gpu.backends.cpu.variant import DRAWN
from schelling_gpu.backends.cpu.watchlist import review, unwatch, watch_anew
from schelling_gpu.model.grid import BLUE, GREEN, VACANT
from schelling_gpu.model.schedule import NONE

# What alarms add to a try, in halves of what a step without them pays for each cell. With these, sweeps over m and
# `--model agents-jl` took the least time.
RESTLESS_TRY_COST = 3
OTHER_TRY_COST = 8  # the dissatisfied live where alarms are about to go off


@EntryPoint
def take_step(engine: Engine) -> None:
    preferences, space, offers = engine.preferences, engine.space, engine.offers
    engine.progress.step += 1
    engine.progress.work += 1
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
    offers.search_excess -= offers.moves - moves_before
    if offers.moves > moves_before:
        engine.progress.last_move_step = engine.progress.step
    if preferences.decides_at_start:
        remember_views(space)


@EntryPoint
def prepare(engine: Engine) -> None:
    """Fill the working memory for this replica, whose views must be there."""
    if engine.preferences.decides_at_start:
        remember_views(engine.space)
    start_watching(engine)
    engine.is_watching = True
    engine.recent_tries = engine.watchlist.count if engine.progress.step == 0 else 0


@inlined
def alarms_pay(engine: Engine) -> bool:
    """The tries of the last step stand in for those of this one."""
    cost = RESTLESS_TRY_COST * engine.restless_per_step + OTHER_TRY_COST * engine.recent_tries
    return cost <= 2 * engine.space.cells


@called
def start_watching(engine: Engine) -> None:
    survey(engine.offers, engine.preferences, engine.space)
    watch_anew(engine.watchlist, engine.preferences, engine.space)
    engine.progress.work += engine.space.cells >> 4


@inlined
def take_turns(engine: Engine, with_alarms: bool) -> None:
    turn = Turn(NONE, False, NONE)
    while True:
        turn = next_turn(engine, turn, with_alarms)
        if turn.home == NONE:
            return
        agent = agent_at(engine.preferences, engine.space, turn.home)
        if not turn.is_restless:
            if not is_hopeful(engine, agent, with_alarms):
                if with_alarms and engine.order != DRAWN:  # it was admitted, so its entry may be out of date
                    review(engine.watchlist, engine.preferences, engine.space, agent.home)
                continue
            engine.recent_tries += 1
        slot = choose(engine, agent, turn, with_alarms)
        if slot != NONE:
            move(engine, agent, slot, with_alarms)


@inlined
def is_hopeful(engine: Engine, agent: Agent, with_alarms: bool) -> bool:
    """Whether it has cause to try, and some vacancy may meet its wish."""
    preferences, space = engine.preferences, engine.space
    level = level_at(preferences, space, agent.outlook, agent.home)
    tries = has_cause_to_try(preferences, space, agent, level)
    if preferences.takes_anything:
        return tries
    return tries & (wish_of(preferences, agent, level) <= ceiling(engine.offers, agent.outlook, with_alarms))


@inlined
def move(engine: Engine, agent: Agent, slot: int, with_alarms: bool) -> None:
    space, offers, preferences = engine.space, engine.offers, engine.preferences
    destination, is_hidden = exchange(offers, slot, agent.home), not preferences.counts_itself
    engine.moves_so_far[agent.tolerance_class] += 1
    if not with_alarms:
        leave(space, agent.home, agent.color, is_hidden, None)
        arrive(space, destination, agent.color, agent.tolerance_class, None, 0)
        return

    on_leaving = preferences.bar, vacancy_alarm(offers, preferences, space, BLUE + GREEN - agent.color)
    on_arriving = preferences.bar, vacancy_alarm(offers, preferences, space, agent.color)
    ringing = leave(space, agent.home, agent.color, is_hidden, on_leaving)
    ringing = arrive(space, destination, agent.color, agent.tolerance_class, on_arriving, ringing)
    notice_mover(engine, agent, destination)
    for index in range(ringing):
        cell = space.ringing[index]
        if space.color[cell] == VACANT:
            notice_vacancy(offers, preferences, space, cell)
        elif space.color[cell] > VACANT:
            notice_agent(engine, cell)
    if not preferences.takes_anything:
        for outlook in range(outlook_count(preferences)):
            if offers.best[outlook] > engine.watchlist.admitted[outlook] and engine.order != DRAWN:
                queue_hopeful(engine, outlook)


@inlined
def notice_mover(engine: Engine, agent: Agent, destination: int) -> None:
    """Its home is a vacancy now, and it has had its turn."""
    space, preferences = engine.space, engine.preferences
    unwatch(engine.watchlist, agent.home)
    space.alarms[agent.home] = VACANCY
    notice_vacancy(engine.offers, preferences, space, agent.home)
    mark_served(engine.queue, destination)
    space.alarms[destination] = need_alarm(preferences, agent)
    if level_at(preferences, space, agent.outlook, destination) < agent.need:
        review(engine.watchlist, preferences, space, destination)


@called
def notice_agent(engine: Engine, cell: int) -> None:
    """Answer an agent's alarm."""
    wish = review(engine.watchlist, engine.preferences, engine.space, cell)
    if wish <= engine.watchlist.admitted[agent_at(engine.preferences, engine.space, cell).outlook]:
        queue_if_ahead(engine, cell)
