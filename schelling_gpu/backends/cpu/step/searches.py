"""The choices `best` and `first`: the first best of the candidates, if it meets the agent's wish.

To the choice `first`, all that meet it are alike. Reads beside kernels/choices.cuh.
"""

from typing import Any

from schelling_gpu.backends.cpu.compiler.block_intrinsics import highest_of
from schelling_gpu.backends.cpu.compiler.intrinsics import LANES, either, lowest_bit, scan_range, set_bits
from schelling_gpu.backends.cpu.compiler.jit import called, inlined, one_of
from schelling_gpu.backends.cpu.step.candidates import (
    AT_ONCE,
    FEW_VACANCIES,
    attempts_suffice,
    begin_search,
    draw_at_once,
    is_new,
    pays_to_draw_at_once,
    slot_pair,
)
from schelling_gpu.backends.cpu.step.engine import GLANCED, Engine
from schelling_gpu.backends.cpu.step.looks import (
    begin_search_by_distance,
    ceiling_for_search,
    draw_by_distance,
    draw_candidates,
    first_pair,
    goes_by_score,
    hide_itself,
    offered,
    scored,
    wish_in_turn,
)
from schelling_gpu.backends.cpu.step.margins import margin_of
from schelling_gpu.backends.cpu.step.offers import (
    ceiling,
    is_keeping_levels,
    kept_levels,
    kept_shift,
    restless_search,
)
from schelling_gpu.backends.cpu.step.orders import Turn, candidate_stream_of
from schelling_gpu.backends.cpu.step.preferences import (
    Agent,
    agent_at,
    floor_of,
    highest_wish,
)
from schelling_gpu.backends.cpu.step.views import half_of, plane_of, view_at_seat
from schelling_gpu.backends.cpu.variant import ACCEPTS_BETTER, FIRST
from schelling_gpu.model.housing import CLOSED
from schelling_gpu.model.schedule import NONE
from schelling_gpu.model.worths import NO_FRIENDS

MOST_GLANCED = 16  # if so many do not satisfy, the rest seldom do


def best_candidate(engine: Engine, agent: Agent, turn: Turn, with_alarms: bool) -> int:
    offers = engine.offers
    enough = highest_wish(engine.preferences, agent)  # the first candidate of this level is taken
    if engine.choice == FIRST or engine.preferences.accept == ACCEPTS_BETTER:
        wish = wish_in_turn(engine, agent, turn)
        if wish > enough:
            return NONE
        enough = wish if engine.choice == FIRST else enough

    # In a step without alarms, `best` is only a hint.
    may_find = offers.all_are_hopeful or (enough <= offers.best[agent.outlook] and glance_pays(engine, turn))
    if may_find and not goes_by_score(engine) and not engine.by_distance:
        hide_itself(engine, agent, 1)
        slot = glance(engine, agent, turn, enough, with_alarms)
        if slot != NONE:
            return slot
        hide_itself(engine, agent, -1)
    wish = wish_in_turn(engine, agent, turn)
    if wish > ceiling(offers, agent.outlook, with_alarms):
        return NONE
    return search(engine, agent.home, candidate_stream_of(engine, turn), wish, with_alarms)


@inlined
def glance_pays(engine: Engine, turn: Turn) -> bool:
    """It does not if the search is cheap, and the agent likely to need it."""
    if is_keeping_levels(engine.offers):
        return turn.is_restless and not restless_search(engine.offers)
    if not engine.space.has_strips:
        return True
    return turn.is_restless or engine.many_tries_move != 0


@inlined
def glance(engine: Engine, agent: Agent, turn: Turn, enough: int, with_alarms: bool) -> int:
    """The first of a few attempts that offers enough, or NONE. Mostly one does, and then repeats need no counting."""
    if engine.candidates.count < GLANCED:
        return NONE
    first, second = first_pair(engine, turn, 0, with_alarms)
    if engine.first_looks_suffice and offered(engine, agent, first) >= enough:
        return first
    slot = first_enough(engine, agent, (first, second), first_pair(engine, turn, 1, with_alarms), enough)
    engine.second_looks += slot != first
    return slot if slot != NONE else glance_further(engine, agent.home, candidate_stream_of(engine, turn), enough)


@called
def glance_further(engine: Engine, home: int, stream: Any, enough: int) -> int:
    agent, candidates = agent_at(engine.preferences, engine.space, home), engine.candidates
    for pair in range(2, min(MOST_GLANCED, candidates.count) // 2 - 1, 2):
        pairs = slot_pair(candidates, stream, home, pair), slot_pair(candidates, stream, home, pair + 1)
        slot = first_enough(engine, agent, pairs[0], pairs[1], enough)
        if slot != NONE:
            return slot
    return NONE


@inlined
def first_enough(engine: Engine, agent: Agent, pair: tuple[int, int], next_pair: tuple[int, int], enough: int) -> int:
    """The first of these four slots that offers enough, or NONE."""
    (first, second), (third, fourth) = pair, next_pair
    chosen = either(offered(engine, agent, fourth) >= enough, fourth, NONE)
    chosen = either(offered(engine, agent, third) >= enough, third, chosen)
    chosen = either(offered(engine, agent, second) >= enough, second, chosen)
    return either(offered(engine, agent, first) >= enough, first, chosen)


@called
def search(engine: Engine, home: int, stream: Any, wish: int, with_alarms: bool) -> int:
    agent = agent_at(engine.preferences, engine.space, home)
    best_offer = ceiling_for_search(engine, agent, engine.candidates.count, with_alarms)
    unbeatable = min(highest_wish(engine.preferences, agent), best_offer)
    if wish > unbeatable:
        return NONE
    if engine.choice == FIRST:
        unbeatable = wish
    if is_keeping_levels(engine.offers):
        return first_best(engine, agent, stream, wish, unbeatable, True)
    hide_itself(engine, agent, 1)
    if goes_by_score(engine):
        slot = best_by_score(engine, agent, stream, wish)
    else:
        slot = first_best_drawn(engine, agent, stream, wish, unbeatable)
    if slot == NONE:
        hide_itself(engine, agent, -1)
    return slot


@inlined
def best_by_score(engine: Engine, agent: Agent, stream: Any, wish: int) -> int:
    """Nearly always every candidate has to be scored. So all are drawn first, and then compared without a branch."""
    chosen, highest = NONE, CLOSED
    for index in range(draw_candidates(engine, stream, agent.home)):
        slot = engine.candidates.drawn[index]
        score = scored(engine, agent, slot)
        chosen, highest = either(score > highest, slot, chosen), max(score, highest)
    return chosen if chosen != NONE and offered(engine, agent, chosen) >= wish else NONE


def first_best_even(engine: Engine, agent: Agent, stream: Any, wish: int, unbeatable: int) -> int:
    if engine.offers.count <= FEW_VACANCIES:
        return first_best_of_few(engine, agent, stream, wish, unbeatable)
    return first_best(engine, agent, stream, wish, unbeatable, False)


def first_best_by_distance(engine: Engine, agent: Agent, stream: Any, wish: int, unbeatable: int) -> int:
    chosen = NONE
    begin_search_by_distance(engine)
    for _ in range(engine.candidates.count):
        slot = draw_by_distance(engine, stream, agent.home)
        if slot == NONE:
            break
        level = offered(engine, agent, slot)
        if level >= wish:
            if level >= unbeatable:
                return slot
            chosen, wish = slot, max(level, floor_of(engine.preferences, agent)) + 1
    return chosen


first_best_drawn = one_of("by_distance", {False: first_best_even, True: first_best_by_distance})


@inlined
def offered_or_kept(engine: Engine, agent: Agent, slot: int, from_kept: bool) -> int:
    if from_kept:
        return kept_levels(engine.offers, agent.outlook)[slot] - kept_shift(engine.offers)
    return offered(engine, agent, slot)


@inlined
def first_best_attempt(engine: Engine, agent: Agent, wish: int, unbeatable: int) -> int:
    """Return the number of the one to take among the attempts that were drawn at once, or NONE."""
    offers = engine.candidates.offers
    highest = highest_of(offers)
    if highest < wish:
        return NONE
    enough = min(highest, unbeatable) if highest > floor_of(engine.preferences, agent) else wish
    good_attempts = 0
    for first in range(0, AT_ONCE, LANES):
        good_attempts |= scan_range(offers, first, enough, highest + 1 - enough) << first
    return lowest_bit(good_attempts)


@inlined
def all_attempts_fall_short(engine: Engine, agent: Agent, wish: int) -> bool:
    """Return True if the views alone show that. The table of wide neighborhoods is too large for the cache."""
    preferences, space, candidates = engine.preferences, engine.space, engine.candidates
    if not (space.has_strips and preferences.has_one_table and preferences.ranks_by_share and wish > NO_FRIENDS):
        return False
    below_wish = preferences.alarms_below[2 * wish + half_of(space, agent.group)]
    all_margins = -1  # It stays negative only if every margin is. That of an empty neighborhood is 0.
    for attempt in range(2 * candidates.pairs_at_once):
        seat = engine.offers.seats[candidates.drawn[attempt]]
        all_margins &= margin_of(space, view_at_seat(space, plane_of(space, agent.group), seat), below_wish)
    return all_margins < 0


@inlined
def note_offers(engine: Engine, agent: Agent, from_kept: bool) -> None:
    """Note what each of the attempts that were drawn at once offers."""
    candidates = engine.candidates
    for attempt in range(2 * candidates.pairs_at_once):
        candidates.offers[attempt] = offered_or_kept(engine, agent, candidates.drawn[attempt], from_kept)


@inlined
def first_best(engine: Engine, agent: Agent, stream: Any, wish: int, unbeatable: int, from_kept: bool) -> int:
    candidates = engine.candidates
    if pays_to_draw_at_once(candidates):
        draw_at_once(candidates, stream, agent.home)
        if not from_kept and all_attempts_fall_short(engine, agent, wish) and attempts_suffice(candidates):
            return NONE
        note_offers(engine, agent, from_kept)
        if attempts_suffice(candidates):
            attempt = first_best_attempt(engine, agent, wish, unbeatable)
            if attempt == NONE:
                return NONE
            if attempt < candidates.count:  # A later one is a candidate only if an earlier one was a repeat.
                return candidates.drawn[attempt]

    this_search, chosen, pair, unseen = begin_search(candidates), NONE, 0, candidates.count
    while True:
        for slot in slot_pair(candidates, stream, agent.home, pair):
            level = offered_or_kept(engine, agent, slot, from_kept)
            if level >= wish:
                if level >= unbeatable:
                    return slot
                chosen, wish = slot, max(level, floor_of(engine.preferences, agent)) + 1
            unseen -= is_new(candidates, this_search, slot)
            if not unseen:
                return chosen
        pair += 1


@inlined
def first_best_of_few(engine: Engine, agent: Agent, stream: Any, wish: int, unbeatable: int) -> int:
    """The same, with a bit in one word for each slot that has been seen."""
    chosen, pair, seen = NONE, 0, 0
    while True:
        for slot in slot_pair(engine.candidates, stream, agent.home, pair):
            level = offered(engine, agent, slot)
            if level >= wish:
                if level >= unbeatable:
                    return slot
                chosen, wish = slot, max(level, floor_of(engine.preferences, agent)) + 1
            seen |= 1 << slot
            if set_bits(seen) == engine.candidates.count:
                return chosen
        pair += 1
