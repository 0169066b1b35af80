"""Where an agent goes. Reads beside kernels/choices.cuh.

Each choice is a function of the engine, the agent, its turn and whether alarms are kept. It returns a slot, or NONE
to stay. A mover that does not count itself is hidden while it looks, and remains so if it gets a slot.
"""

from typing import Any

from schelling_gpu.backends.cpu.compiler.intrinsics import either, set_bits
from schelling_gpu.backends.cpu.compiler.jit import called, inlined, one_of
from schelling_gpu.backends.cpu.step.candidates import FEW_VACANCIES, begin_search, draw_all, is_new, slot_pair
from schelling_gpu.backends.cpu.step.distances import begin_draws, is_within_reach, next_by_distance
from schelling_gpu.backends.cpu.step.draws import FIRST_SLOT, drawn
from schelling_gpu.backends.cpu.step.engine import GLANCED, Engine
from schelling_gpu.backends.cpu.step.grid import cell_beside, offset_to, place_of
from schelling_gpu.backends.cpu.step.noise import most_noise, noise
from schelling_gpu.backends.cpu.step.offers import (
    VACANCIES_PER_DRAW,
    ceiling,
    is_keeping_levels,
    is_worth_refreshing,
    kept_levels,
    kept_shift,
    refresh_best,
)
from schelling_gpu.backends.cpu.step.orders import Turn, candidate_stream_of, is_forced
from schelling_gpu.backends.cpu.step.preferences import (
    Agent,
    agent_at,
    floor_of,
    highest_wish,
    least_accepted,
    level_at,
    level_at_home,
    offer_of,
    score_of,
)
from schelling_gpu.backends.cpu.step.space import hide
from schelling_gpu.backends.cpu.streams import order_key, splitmix
from schelling_gpu.backends.cpu.variant import ACCEPTS_BETTER, ANY, BEST, FIRST, LOGIT, NEAREST
from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.model.housing import CLOSED
from schelling_gpu.model.logit import LEVEL_SHIFT
from schelling_gpu.model.schedule import NONE

MOST_GLANCED = 16  # if so many do not satisfy, the rest seldom do
CELLS_PER_VACANCY = 2  # looking at so many ring by ring costs as much as at one vacancy from the list
CELL_BITS = 22
NOWHERE = 2**63 - 1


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


def any_vacancy(engine: Engine, agent: Agent, turn: Turn, with_alarms: bool) -> int:
    slot = first_candidate(engine, turn, with_alarms)
    if engine.by_distance and slot == NONE:
        return NONE
    hide_itself(engine, agent, 1)
    if engine.offers.may_close and offered(engine, agent, slot) == CLOSED:
        hide_itself(engine, agent, -1)
        return NONE
    return slot


# The first best of the candidates, if it meets the agent's wish. To the choice `first`, all that do are alike.


def best_candidate(engine: Engine, agent: Agent, turn: Turn, with_alarms: bool) -> int:
    offers = engine.offers
    enough = highest_wish(engine.preferences, agent)  # the first candidate of this level is taken
    if engine.choice == FIRST or engine.preferences.accept == ACCEPTS_BETTER:
        wish = wish_in_turn(engine, agent, turn)
        if wish > enough:
            return NONE
        enough = wish if engine.choice == FIRST else enough

    # While levels are kept, the dissatisfied are mostly stuck. In a step without alarms, `best` is only a hint.
    is_likely_stuck = is_keeping_levels(offers) and not turn.is_restless
    may_find = offers.all_are_hopeful or (enough <= offers.best[agent.outlook] and not is_likely_stuck)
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
def first_best(engine: Engine, agent: Agent, stream: Any, wish: int, unbeatable: int, from_kept: bool) -> int:
    candidates, kept = engine.candidates, kept_levels(engine.offers, agent.outlook)
    this_search, chosen, pair, unseen = begin_search(candidates), NONE, 0, candidates.count
    while True:
        for slot in slot_pair(candidates, stream, agent.home, pair):
            level = kept[slot] - kept_shift(engine.offers) if from_kept else offered(engine, agent, slot)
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
