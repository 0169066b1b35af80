"""A try, the move that it may end in, and what follows from that. Reads beside kernels/moves.cuh."""

from schelling_gpu.backends.cpu.compiler.jit import called, inlined, one_of
from schelling_gpu.backends.cpu.step.choices import choose
from schelling_gpu.backends.cpu.step.distances import place_vacancy
from schelling_gpu.backends.cpu.step.engine import Engine
from schelling_gpu.backends.cpu.step.foresight import fetch_ringing, fetch_unforeseen
from schelling_gpu.backends.cpu.step.margins import reset_alarms
from schelling_gpu.backends.cpu.step.offers import exchange, listen_for_offers, notice_vacancy
from schelling_gpu.backends.cpu.step.orders import Turn, queue_hopeful, queue_if_ahead
from schelling_gpu.backends.cpu.step.preferences import (
    Agent,
    agent_at,
    level_at_home,
    need_alarm,
    outlook_count,
    set_alarm,
)
from schelling_gpu.backends.cpu.step.queue import mark_served
from schelling_gpu.backends.cpu.step.space import are_neighbors, arrive, exchange_origins, leave, take_over
from schelling_gpu.backends.cpu.step.trades import draw_successor, is_agreed
from schelling_gpu.backends.cpu.step.watchlist import review, unwatch
from schelling_gpu.backends.cpu.variant import DRAWN, FLIP, SWAP, TO_VACANCY
from schelling_gpu.declarations.fields import NO_ORIGIN, VACANT
from schelling_gpu.model.schedule import NONE


def try_to_move(engine: Engine, agent: Agent, turn: Turn, with_alarms: bool) -> None:
    slot = choose(engine, agent, turn, with_alarms)
    if slot == NONE:
        return
    space, offers, preferences = engine.space, engine.offers, engine.preferences
    destination, is_hidden = exchange(offers, space, slot, agent.home), not preferences.counts_itself
    if with_alarms:
        fetch_unforeseen(engine, turn, destination)
    engine.moves_so_far[agent.tolerance_class] += 1
    exchange_origins(space, agent.home, destination)
    place_vacancy(engine.distances, slot, agent.home)
    if not with_alarms:
        leave(space, agent.home, agent.group, is_hidden, None)
        arrive(space, destination, agent.group, agent.tolerance_class, None, 0)
        return

    listen_for_offers(offers, preferences, space, 1 - agent.group)
    ringing = leave(space, agent.home, agent.group, is_hidden, preferences.bar)
    if not space.has_own_planes:  # otherwise the same alarms serve both changes
        listen_for_offers(offers, preferences, space, agent.group)
    ringing = arrive(space, destination, agent.group, agent.tolerance_class, preferences.bar, ringing)
    fetch_ringing(engine, ringing)
    notice_mover(engine, agent, destination)
    answer_alarms(engine, ringing)
    if not preferences.all_are_hopeful:
        for outlook in range(outlook_count(preferences)):
            if offers.best[outlook] > engine.watchlist.admitted[outlook] and engine.order != DRAWN:
                queue_hopeful(engine, outlook)


def try_to_trade(engine: Engine, agent: Agent, turn: Turn, with_alarms: bool) -> None:
    successor = draw_successor(engine, agent, turn, with_alarms)
    if not (successor.group != agent.group) & is_agreed(engine, agent, successor, turn, with_alarms):
        return
    if engine.relocation == SWAP and are_neighbors(engine.space, agent.home, successor.home):
        return
    engine.offers.moves += 1
    hand_over(engine, agent.home, successor, with_alarms)
    if engine.relocation == SWAP:
        hand_over(engine, successor.home, agent, with_alarms)
        exchange_origins(engine.space, agent.home, successor.home)
    elif engine.space.tracks:
        engine.space.origin[agent.home] = NO_ORIGIN


try_to_relocate = one_of("relocation", {TO_VACANCY: try_to_move, SWAP: try_to_trade, FLIP: try_to_trade})


@inlined
def hand_over(engine: Engine, home: int, successor: Agent, with_alarms: bool) -> None:
    """The home keeps its turn, if that is still to come."""
    space = engine.space
    engine.moves_so_far[successor.tolerance_class] += 1
    if not with_alarms:
        take_over(space, home, successor.group, successor.tolerance_class, None, 0)
        return
    ringing = take_over(space, home, successor.group, successor.tolerance_class, engine.preferences.bar, 0)
    reset_alarms(space, home, False)
    notice_agent(engine, home)
    answer_alarms(engine, ringing)


@inlined
def notice_mover(engine: Engine, agent: Agent, destination: int) -> None:
    """Its home is a vacancy now, and it has had its turn."""
    space, preferences = engine.space, engine.preferences
    unwatch(engine.watchlist, agent.home)
    reset_alarms(space, agent.home, True)
    notice_vacancy(engine.offers, preferences, space, agent.home)

    settled = Agent(destination, agent.group, agent.tolerance_class, agent.outlook, agent.need)
    mark_served(engine.queue, destination)
    reset_alarms(space, destination, False)
    set_alarm(preferences, space, settled, need_alarm(preferences, space, settled))
    if level_at_home(preferences, space, settled) < agent.need:
        review(engine.watchlist, preferences, space, destination)


@inlined
def answer_alarms(engine: Engine, ringing: int) -> None:
    space = engine.space
    for index in range(ringing):
        cell = space.ringing[index]
        if space.color[cell] == VACANT:
            notice_vacancy(engine.offers, engine.preferences, space, cell)
        elif space.color[cell] > VACANT:
            notice_agent(engine, cell)


@called
def notice_agent(engine: Engine, cell: int) -> None:
    wish = review(engine.watchlist, engine.preferences, engine.space, cell)
    if wish <= engine.watchlist.admitted[agent_at(engine.preferences, engine.space, cell).outlook]:
        queue_if_ahead(engine, cell)
