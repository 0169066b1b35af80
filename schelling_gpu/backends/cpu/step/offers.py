"""The vacancies, and what they offer. Reads beside kernels/offers.cuh.

`best` bounds the level that any vacancy offers to each outlook, as far as the highest need. Moves only raise it, so it
grows stale, and it is made exact again when searches have been in vain. A vacancy's *slot* is its place in the list
that draws refer to.
"""

import numpy as np

from schelling_gpu.backends.cpu.compiler.intrinsics import either, highest_in
from schelling_gpu.backends.cpu.compiler.jit import called, inlined
from schelling_gpu.backends.cpu.compiler.structs import (
    Constant,
    Each,
    Int32s,
    Int64s,
    Pointer,
    Struct,
    aligned,
    offset,
    rows_of,
)
from schelling_gpu.backends.cpu.step.alarms import ALWAYS
from schelling_gpu.backends.cpu.step.housing import is_closed
from schelling_gpu.backends.cpu.step.margins import never
from schelling_gpu.backends.cpu.step.preferences import (
    Preferences,
    level_at,
    level_of,
    offer_of,
    outlook_count,
    table_and_group,
)
from schelling_gpu.backends.cpu.step.views import Space, half_of, view_of, without_a_friend
from schelling_gpu.backends.cpu.variant import BEST, FIRST, NEAREST, KeptLevels, Variant
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.housing import CLOSED
from schelling_gpu.model.rules import UNREACHABLE
from schelling_gpu.model.worths import NO_FRIENDS

# These were found by timing stuck agents on grids from 50×50 to 500×500.
MANY_VACANCIES = 128  # with fewer, their views stay in the processor's cache anyway
CACHED_VACANCIES = 4096  # with more, their views have left even the second cache
MOVES_PER_SEARCH = 4  # keeping levels by slot slows so many moves by what it saves in one search
LEVELS_PER_USUAL_MOVE = 2  # A move that changes more kept levels than this counts as several.
KEPT_LEVELS_PER_DRAW = 64  # a pass over so many costs as much as drawing one candidate
VACANCIES_PER_DRAW = 2  # likewise where levels are not kept
SEARCHES_PER_WIDE_MOVE = 5  # With strips, keeping `best` current slows a move by as much as so many searches take.
STEPS_WITHOUT_BEST = 12


class Offers(Struct):
    count_bits: Constant
    keeps_bytes: Constant
    has_strips: Constant
    choice: Constant
    has_one_table: Constant
    all_are_hopeful: Constant
    may_close: Constant
    by_distance: Constant
    count: int
    vacancies: Int32s  # cells, by slot
    seats: Int32s  # theirs, in a city with strips
    slots: Int32s  # by vacant cell, while `has_slots`

    best: Int64s  # by outlook, as are the next two
    best_slot: Int64s  # where `best` was last found
    refreshed_at: Int64s  # what `moves` was then. Without alarms, any later move may have raised an offer.
    moves: int = 0
    wasted: int = 0  # candidates drawn in vain since the last refresh
    vacated_slot: int = 0  # by the last move
    steps_without_best: int = 0  # that are still to come: see `drop_best_if_useless`

    # While searches far outnumber moves, the vacancies' levels are kept by slot, in an array that stays in cache.
    keeps_levels: int = 0
    levels: KeptLevels  # by outlook and slot
    best_has_fallen: Int64s  # by outlook: whether it may have
    search_excess: int = 0  # the recent searches, each as MOVES_PER_SEARCH, less the recent moves, each as `move_cost`
    move_cost: int


def make_offers(batch: Batch, variant: Variant, vacancy_counts: np.ndarray, outlooks: int) -> Offers:
    space = batch.kind.space
    levels_per_move = vacancy_counts * space.whole_window * batch.kind.groups // space.cells
    return Offers(
        variant,
        len(batch),
        count=Each(vacancy_counts),
        move_cost=Each(np.maximum(1, levels_per_move // LEVELS_PER_USUAL_MOVE)),
        vacancies=rows_of(batch.vacancies),
        seats=np.empty(batch.vacancies.shape[1] if variant.has_strips else 0, np.int32),
        slots=aligned(np.empty(batch.kind.space.cells, np.int32)),
        **{name: np.zeros(outlooks, np.int64) for name in ("best", "best_slot", "refreshed_at", "best_has_fallen")},
        levels=np.empty(batch.kind.groups * batch.vacancies.shape[1], variant.kept_level),
    )


@inlined
def is_keeping_levels(offers: Offers) -> bool:
    searches = offers.choice == BEST or offers.choice == FIRST
    searches = searches and not offers.by_distance
    return searches and offers.has_one_table != 0 and not offers.all_are_hopeful and offers.keeps_levels != 0


@inlined
def has_slots(offers: Offers) -> bool:
    return offers.choice == NEAREST or offers.by_distance != 0 or is_keeping_levels(offers)


@inlined
def kept_levels(offers: Offers, outlook: int) -> Pointer:
    return offset(offers.levels, outlook * offers.count)


@inlined
def kept_shift(offers: Offers) -> int:
    """Kept levels have no sign. So where homes may close, they are kept so much higher."""
    return -CLOSED if offers.may_close else 0


@inlined
def keep_level(offers: Offers, preferences: Preferences, space: Space, outlook: int, slot: int, offer: int) -> None:
    """`offer` is from `offer_at`, which is only a bound where homes may close."""
    level = level_at(preferences, space, outlook, offers.vacancies[slot]) if offers.may_close else offer
    kept_levels(offers, outlook)[slot] = level + kept_shift(offers)


@inlined
def offer_at(preferences: Preferences, space: Space, outlook: int, cell: int) -> int:
    """The most that a vacancy is worth to any agent of this outlook, even one beside it that leaves itself out."""
    group = table_and_group(preferences, outlook)[1]
    view = view_of(space, group, cell)
    level = level_of(preferences, space, outlook, view)
    if preferences.housing.may_close and preferences.has_one_table:
        level = max(level, NO_FRIENDS)  # see `lowest_bound`
    is_shut = is_closed(preferences.housing, space, group, cell, 0)
    if not preferences.counts_itself:
        level = max(level, level_of(preferences, space, outlook, without_a_friend(space, view, group)))
        is_shut = is_shut and is_closed(preferences.housing, space, group, cell, 1)
    return offer_of(preferences, group, cell, either(is_shut, CLOSED, level))


@inlined
def ceiling(offers: Offers, outlook: int, with_alarms: bool) -> int:
    """No vacancy offers more, unless this satisfies everyone."""
    if not offers.all_are_hopeful and (with_alarms or offers.refreshed_at[outlook] == offers.moves):
        return offers.best[outlook]
    return UNREACHABLE


@inlined
def exchange(offers: Offers, space: Space, slot: int, home: int) -> int:
    """Put a mover's home in the place of the vacancy that it takes, and return that."""
    destination, offers.vacancies[slot] = offers.vacancies[slot], home
    if has_slots(offers):
        offers.slots[home] = slot
    if space.has_strips:
        offers.seats[slot] = space.blocks.seat_of_home[home]
    offers.vacated_slot = slot
    offers.moves += 1
    return destination


@inlined
def vacancy_alarm(offers: Offers, preferences: Preferences, space: Space, plane: int, favored: int) -> int:
    """The alarm of all vacancies in one plane, for a change that raises the share of the `favored` group."""
    if preferences.all_are_hopeful:
        return never(space)
    after_any_change = never(space) if plane else ALWAYS  # one plane is enough to tell of it
    if is_keeping_levels(offers):
        return after_any_change
    if preferences.has_one_table and preferences.ranks_by_share and not preferences.housing.has_feedback:
        best = max(offers.best[favored], NO_FRIENDS) if offers.may_close else offers.best[favored]
        if space.has_strips and best >= preferences.highest_need:  # Only there does a silent alarm save work.
            return never(space)
        return preferences.alarms_above[2 * best + half_of(space, favored)]
    for outlook in range(outlook_count(preferences)):
        if offers.best[outlook] < preferences.highest_need:
            return after_any_change
    return never(space)  # every wish is met already, so a better offer is no news


@inlined
def listen_for_offers(offers: Offers, preferences: Preferences, space: Space, favored: int) -> None:
    """Set the vacancies' alarms for the next change. Of more than two groups, each listens in its own plane."""
    for plane in range(space.planes):
        listener = plane if space.has_own_planes else favored
        space.vacancy_alarms[plane] = vacancy_alarm(offers, preferences, space, plane, listener)


@inlined
def notice_vacancy(offers: Offers, preferences: Preferences, space: Space, cell: int) -> None:
    """Take in a vacancy that is new or whose view has changed."""
    if preferences.all_are_hopeful:
        return
    for outlook in range(outlook_count(preferences)):
        level = offer_at(preferences, space, outlook, cell)
        offers.best[outlook] = best = max(offers.best[outlook], level)
        if is_keeping_levels(offers):
            slot = offers.slots[cell]
            was_best = kept_levels(offers, outlook)[slot] - kept_shift(offers) == best
            offers.best_has_fallen[outlook] |= was_best & (level < best)
            keep_level(offers, preferences, space, outlook, slot, level)


@inlined
def lowest_bound(preferences: Preferences) -> int:
    """No alarm tells when a lone vacancy gets a stranger for a neighbor, so an open one never counts for less."""
    if preferences.housing.may_close:
        return CLOSED
    return NO_FRIENDS if preferences.has_one_table else 0


@called
def assess_vacancies(offers: Offers, preferences: Preferences, space: Space) -> None:
    """Work out all that is kept about the vacancies anew."""
    for slot in range(offers.count if has_slots(offers) else 0):
        offers.slots[offers.vacancies[slot]] = slot
    for slot in range(offers.count if space.has_strips else 0):
        offers.seats[slot] = space.blocks.seat_of_home[offers.vacancies[slot]]
    if preferences.all_are_hopeful:
        return
    for outlook in range(outlook_count(preferences)):
        best = lowest_bound(preferences)
        for slot in range(offers.count):
            level = offer_at(preferences, space, outlook, offers.vacancies[slot])
            best = max(best, level)
            if is_keeping_levels(offers):
                keep_level(offers, preferences, space, outlook, slot, level)
        offers.best[outlook], offers.best_slot[outlook], offers.best_has_fallen[outlook] = best, 0, 0
        offers.refreshed_at[outlook] = offers.moves


@inlined
def plan_for_step(offers: Offers, preferences: Preferences, space: Space, with_alarms: bool) -> None:
    """Decide whether to keep levels by slot in the coming step."""
    # Kept levels are those of agents who count themselves, and alarms keep them current.
    can_keep = with_alarms and preferences.counts_itself
    kept_before = is_keeping_levels(offers)
    offers.keeps_levels = can_keep and offers.search_excess > 0 and offers.count >= MANY_VACANCIES
    offers.search_excess -= offers.search_excess >> 2  # so that the last few steps count most
    if is_keeping_levels(offers) and not kept_before:
        assess_vacancies(offers, preferences, space)


@inlined
def drop_best_if_useless(offers: Offers, preferences: Preferences, space: Space, spared: int, moves: int) -> None:
    """Call it after a step with alarms that made so many moves, and in which `best` spared so many searches.

    In wide neighborhoods `best` may cost more than it spares. It is then raised to meet every wish, and needs no care.
    Some steps later it is made exact again, for another trial.
    """
    if not space.has_strips or offers.all_are_hopeful or is_keeping_levels(offers):
        offers.steps_without_best = 0
    elif offers.steps_without_best:
        offers.steps_without_best -= 1
        if not offers.steps_without_best:
            assess_vacancies(offers, preferences, space)
    elif spared < SEARCHES_PER_WIDE_MOVE * moves:
        offers.steps_without_best = STEPS_WITHOUT_BEST
        for outlook in range(outlook_count(preferences)):
            offers.best[outlook] = max(offers.best[outlook], preferences.highest_need)


@inlined
def restless_search(offers: Offers) -> bool:
    """Whether even the restless search the kept levels, because a glance at the cells would wait for memory."""
    return is_keeping_levels(offers) and offers.count > CACHED_VACANCIES


@inlined
def count_moves(offers: Offers, moves: int, restless: int) -> None:
    """Weigh a step's moves against its searches. Those that only kept levels have caused do not count."""
    offers.search_excess -= offers.move_cost * moves
    if restless_search(offers):
        offers.search_excess -= MOVES_PER_SEARCH * restless


@called
def refresh_best(offers: Offers, preferences: Preferences, space: Space, outlook: int, with_alarms: bool) -> None:
    """Make `best` exact. There must be a vacancy."""
    if is_keeping_levels(offers):
        if offers.best_has_fallen[outlook]:
            highest = highest_in(kept_levels(offers, outlook), offers.count) - kept_shift(offers)
            offers.best[outlook] = CLOSED if highest == CLOSED else max(NO_FRIENDS, highest)  # see `lowest_bound`
            offers.best_has_fallen[outlook] = 0
        return

    # Often the bound is still reached, where it was last found or at the newest vacancy.
    bound, vacancies = ceiling(offers, outlook, with_alarms), offers.vacancies
    offers.refreshed_at[outlook] = offers.moves
    if offer_at(preferences, space, outlook, vacancies[offers.vacated_slot]) == bound:
        offers.best_slot[outlook] = offers.vacated_slot
    if offer_at(preferences, space, outlook, vacancies[offers.best_slot[outlook]]) == bound:
        return
    level_and_slot = lowest_bound(preferences) << 32  # as one number, so that one maximum finds both
    for slot in range(offers.count):
        level = offer_at(preferences, space, outlook, vacancies[slot])
        level_and_slot = max(level_and_slot, level << 32 | slot)
        if level == bound:
            break
    offers.best[outlook], offers.best_slot[outlook] = level_and_slot >> 32, level_and_slot & 0xFFFFFFFF


@inlined
def is_worth_refreshing(offers: Offers, draws: int) -> bool:
    """Count a search of so many draws. A refresh is due once it costs no more than the searches since the last."""
    if offers.all_are_hopeful:
        return False
    offers.search_excess += MOVES_PER_SEARCH
    if offers.has_strips and offers.steps_without_best:
        return False
    offers.wasted += draws
    per_draw = KEPT_LEVELS_PER_DRAW if is_keeping_levels(offers) else VACANCIES_PER_DRAW
    if per_draw * offers.wasted < offers.count:
        return False
    offers.wasted = 0
    return True
