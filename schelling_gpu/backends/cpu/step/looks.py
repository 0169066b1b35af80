"""What every choice of a vacancy needs: its candidates, and what they offer. Reads beside kernels/choices.cuh."""

from typing import Any

from schelling_gpu.backends.cpu.compiler.intrinsics import either
from schelling_gpu.backends.cpu.compiler.jit import inlined, one_of
from schelling_gpu.backends.cpu.step.candidates import (
    draw_all,
    pays_to_draw_at_once,
    slot_pair,
)
from schelling_gpu.backends.cpu.step.distances import begin_draws, next_by_distance
from schelling_gpu.backends.cpu.step.draws import FIRST_SLOT, drawn
from schelling_gpu.backends.cpu.step.engine import Engine
from schelling_gpu.backends.cpu.step.offers import (
    ceiling,
    is_worth_refreshing,
    refresh_best,
)
from schelling_gpu.backends.cpu.step.orders import Turn, candidate_stream_of, is_forced
from schelling_gpu.backends.cpu.step.preferences import (
    Agent,
    least_accepted,
    level_at,
    level_at_home,
    offer_of,
    score_of,
)
from schelling_gpu.backends.cpu.step.space import hide
from schelling_gpu.backends.cpu.variant import BEST
from schelling_gpu.model.schedule import NONE

AT_ONCE_SAVING = 4  # With strips, so many draws that are made at once cost as much as one other.


@inlined
def offered(engine: Engine, agent: Agent, slot: int) -> int:
    cell = engine.offers.vacancies[slot]
    level = level_at(engine.preferences, engine.space, agent.outlook, cell)
    return offer_of(engine.preferences, agent.group, cell, level)


@inlined
def goes_by_score(engine: Engine) -> bool:
    """Then the best candidate is found first, and need not be one that the agent accepts."""
    return engine.has_values != 0 and engine.choice == BEST


@inlined
def scored(engine: Engine, agent: Agent, slot: int) -> int:
    cell = engine.offers.vacancies[slot]
    level = level_at(engine.preferences, engine.space, agent.outlook, cell)
    return score_of(engine.preferences, agent.group, cell, level)


@inlined
def least_accepted_now(engine: Engine, agent: Agent) -> int:
    return least_accepted(engine.preferences, agent, level_at_home(engine.preferences, engine.space, agent))


@inlined
def wish_in_turn(engine: Engine, agent: Agent, turn: Turn) -> int:
    return either(is_forced(engine, turn), 0, least_accepted_now(engine, agent))


@inlined
def hide_itself(engine: Engine, agent: Agent, sign: int) -> None:
    """With a sign of 1, take a mover that does not count itself out of the views. With -1, put it back."""
    if not engine.preferences.counts_itself:
        hide(engine.space, agent.home, sign)


@inlined
def ceiling_for_search(engine: Engine, agent: Agent, draws: int, with_alarms: bool) -> int:
    """No vacancy offers the agent more. Call it before a search that costs so many draws, with nobody hidden."""
    offers = engine.offers
    engine.progress.work += 1 + (draws >> 3)
    if engine.space.has_strips and pays_to_draw_at_once(engine.candidates):
        draws //= AT_ONCE_SAVING
    if is_worth_refreshing(offers, draws):
        refresh_best(offers, engine.preferences, engine.space, agent.outlook, with_alarms)
    return ceiling(offers, agent.outlook, with_alarms)


@inlined
def first_pair(engine: Engine, turn: Turn, pair: int, with_alarms: bool) -> tuple[int, int]:
    """The slots of pair 0 or 1, which a step without alarms has drawn ahead."""
    if with_alarms:
        return slot_pair(engine.candidates, candidate_stream_of(engine, turn), turn.home, pair)
    return drawn(engine, FIRST_SLOT + 2 * pair, turn.place), drawn(engine, FIRST_SLOT + 2 * pair + 1, turn.place)


def first_even(engine: Engine, turn: Turn, with_alarms: bool) -> int:
    return first_pair(engine, turn, 0, with_alarms)[0]


def first_by_distance(engine: Engine, turn: Turn, with_alarms: bool) -> int:
    begin_search_by_distance(engine)
    return draw_by_distance(engine, candidate_stream_of(engine, turn), turn.home)


first_candidate = one_of("by_distance", {False: first_even, True: first_by_distance})


@inlined
def begin_search_by_distance(engine: Engine) -> None:
    begin_draws(engine.distances, engine.candidates)
    engine.progress.work += engine.distances.terms.pool_size >> 6


@inlined
def draw_by_distance(engine: Engine, stream: Any, home: int) -> int:
    return next_by_distance(engine.distances, engine.space, engine.offers, engine.candidates, stream, home)


def draw_evenly(engine: Engine, stream: Any, home: int) -> int:
    draw_all(engine.candidates, stream, home)
    return engine.candidates.count


def draw_all_by_distance(engine: Engine, stream: Any, home: int) -> int:
    begin_search_by_distance(engine)
    for count in range(engine.candidates.count):
        engine.candidates.drawn[count] = slot = draw_by_distance(engine, stream, home)
        if slot == NONE:
            return count
    return engine.candidates.count


# Each fills `candidates.drawn` in the order of the draws, and returns how many they are.
draw_candidates = one_of("by_distance", {False: draw_evenly, True: draw_all_by_distance})
