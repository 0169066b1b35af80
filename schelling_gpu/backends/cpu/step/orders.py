"""Whose turn comes next. Reads beside kernels/orders.cuh.

The shuffled and the listed order take turns from the queue. In a step with alarms it holds the restless and the
hopeful, and in a step without it holds everyone. The drawn order draws cells as it goes.
"""

from typing import Any, NamedTuple

from numpy import uint64

from schelling_gpu.backends.cpu.compiler.intrinsics import prefetch
from schelling_gpu.backends.cpu.compiler.jit import called, inlined
from schelling_gpu.backends.cpu.compiler.structs import offset
from schelling_gpu.backends.cpu.step.draws import HOME, IS_RESTLESS, draw_block, drawn
from schelling_gpu.backends.cpu.step.engine import Engine
from schelling_gpu.backends.cpu.step.offers import is_keeping_levels
from schelling_gpu.backends.cpu.step.preferences import Agent, deciding_group, outlook_count
from schelling_gpu.backends.cpu.step.queue import (
    BLOCK,
    NOBODY,
    begin_turn,
    cell_of,
    has_bit,
    is_ahead,
    is_restless,
    join_late,
    noted_outlook,
    noted_wish,
    open_queue,
    restless_turn,
    set_bit,
    sort_early,
    take_earliest,
    take_early,
    turn_of,
    upcoming_cell,
    with_note,
)
from schelling_gpu.backends.cpu.step.views import fetch_view
from schelling_gpu.backends.cpu.step.watchlist import admit, wish_in
from schelling_gpu.backends.cpu.streams import (
    CANDIDATES,
    DRAWN_RESTLESS,
    FORCED,
    MOBILITY,
    ORDER,
    PARTNER,
    RESTLESS,
    TIES,
    TRADE_NOISE,
    open_stream,
    restless_gap,
    splitmix,
)
from schelling_gpu.backends.cpu.variant import ACCEPTS_ALWAYS, DRAWN, LOGIT, NEAREST, TO_VACANCY
from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.model.rules import UNREACHABLE
from schelling_gpu.model.schedule import NONE
from schelling_gpu.model.streams import LONG_GAP

FETCHED_AHEAD = 4  # turns. So many take about as long as a load from main memory.


class Turn(NamedTuple):
    home: int  # NONE once the step is over
    is_restless: bool
    number: int  # that its draws go by: the cell, or in the drawn order the number of the draw
    place: int  # in the block of draws, if there is one


@inlined
def open_step(engine: Engine, with_alarms: bool) -> None:
    progress, queue = engine.progress, engine.queue
    queue.stream = open_stream(progress.key, progress.step, ORDER)
    engine.candidate_stream = open_stream(progress.key, progress.step, CANDIDATES)
    if engine.choice == NEAREST or engine.choice == LOGIT:
        engine.tie_stream = open_stream(progress.key, progress.step, TIES)
    if engine.is_forced:
        engine.forced_stream = open_stream(progress.key, progress.step, FORCED)
    if engine.has_mobility:
        engine.mobility_stream = open_stream(progress.key, progress.step, MOBILITY)
    if engine.relocation != TO_VACANCY:
        engine.partner_stream = open_stream(progress.key, progress.step, PARTNER)
        engine.noise_stream = open_stream(progress.key, progress.step, TRADE_NOISE)
    purpose = DRAWN_RESTLESS if engine.order == DRAWN else RESTLESS
    engine.restless_stream = open_stream(progress.key, progress.step, purpose)

    open_queue(queue, engine.watchlist.count // 4)
    if engine.order == DRAWN:
        # Nobody is admitted to the queue, or ever joins it.
        for outlook in range(outlook_count(engine.preferences)):
            engine.watchlist.admitted[outlook] = NONE
        progress.work += engine.agents >> 2
    else:
        count = list_restless_and_hopeful(engine) if with_alarms else list_everyone(engine)
        sort_turns(engine, count)
        progress.work += count + (queue.cells >> 10)


@called
def sort_turns(engine: Engine, count: int) -> None:
    sort_early(engine.queue, count)


@inlined
def list_restless(engine: Engine) -> int:
    """Put their cells in the queue's `unsorted`, and return how many they are."""
    cells, count, number, cell = engine.queue.unsorted, 0, 0, 0
    while engine.restless_per_step:
        gap = restless_gap(engine.restless_stream, number, engine.gap_table)
        cell += gap
        if cell >= engine.space.cells:
            break
        cells[count] = cell
        count += (gap != LONG_GAP) & (engine.space.color[cell] > VACANT)
        cell += gap != LONG_GAP
        number += 1
    return count


@inlined
def noted_turn(engine: Engine, outlook: int, entry: int) -> int:
    """That of an entry in the watchlist."""
    turn = turn_of(engine.queue, engine.watchlist.cells[entry])
    if not engine.preferences.has_one_table:
        return turn
    return with_note(engine.queue, turn, outlook, wish_in(engine.watchlist, engine.preferences, outlook, entry))


@called
def list_restless_and_hopeful(engine: Engine) -> int:
    queue, watchlist, preferences = engine.queue, engine.watchlist, engine.preferences
    turns, count = queue.unsorted, list_restless(engine)
    for index in range(count):
        turns[index] = restless_turn(queue, turns[index])
    for outlook in range(outlook_count(preferences)):
        # Among many vacancies, some will raise nearly everyone's hopes in the course of the step.
        level = UNREACHABLE - 1 if is_keeping_levels(engine.offers) else engine.offers.best[outlook]
        watchlist.admitted[outlook], first = NONE, count
        count += admit(watchlist, preferences, outlook, level, offset(turns, first))
        for index in range(first, count):
            turns[index] = noted_turn(engine, outlook, turns[index])
        engine.progress.work += watchlist.count >> 7
    return count


@called
def list_everyone(engine: Engine) -> int:
    queue, color = engine.queue, engine.space.color
    turns, restless = queue.unsorted, queue.is_served  # a step without alarms has no other use for these bits
    if not engine.all_restless:
        for index in range(list_restless(engine)):
            set_bit(restless, turns[index])
    count = 0
    for cell in range(queue.cells):
        turns[count] = cell
        count += color[cell] > VACANT
    if engine.all_restless:
        for index in range(count):
            turns[index] = restless_turn(queue, turns[index])
    else:
        for index in range(count):
            turns[index] = turn_of(queue, turns[index]) - has_bit(restless, turns[index])  # clears NOT_RESTLESS
    return count


@inlined
def queue_if_ahead(engine: Engine, cell: int) -> None:
    turn = turn_of(engine.queue, cell)
    if is_ahead(engine.queue, turn):
        join_late(engine.queue, turn)


@called
def queue_hopeful(engine: Engine, outlook: int) -> None:
    """Queue the agents of one outlook whose wish the best offer has come to meet in mid-step."""
    queue, watchlist, turns, ahead = engine.queue, engine.watchlist, engine.queue.unsorted, 0
    count = admit(watchlist, engine.preferences, outlook, engine.offers.best[outlook], turns)
    for index in range(count):
        turns[index] = turn_of(queue, watchlist.cells[turns[index]])
    for index in range(count):
        turn = turns[index]
        turns[ahead] = turn
        ahead += is_ahead(queue, turn)  # a branch here would be a coin toss
    for index in range(ahead):
        join_late(queue, turns[index])
    engine.progress.work += ahead + (watchlist.count >> 7)


@inlined
def next_turn(engine: Engine, last: Turn, with_alarms: bool) -> Turn:
    """The turn after this one. The first comes after one whose number is NONE."""
    if engine.order == DRAWN:
        return next_drawn_turn(engine, last.number + 1, with_alarms)
    place = engine.queue.position & BLOCK - 1
    if not with_alarms and place == 0:
        draw_block(engine, engine.queue.position, False)
    turn = next_admitted(engine) if with_alarms else take_early(engine.queue)
    home = NONE if turn == NOBODY else cell_of(turn)
    return Turn(home, is_restless(turn), home, place)


@inlined
def next_admitted(engine: Engine) -> int:
    """Pass over those whose note shows that they have lost hope."""
    queue, space = engine.queue, engine.space
    while True:
        turn = take_earliest(queue)
        if turn == NOBODY:
            return turn
        if space.is_large:
            cell = upcoming_cell(queue, FETCHED_AHEAD)
            prefetch(offset(space.color, cell))
            prefetch(offset(space.tolerance_class, cell))
            fetch_view(space, cell)
        best = engine.offers.best[noted_outlook(queue, turn)]
        if engine.offers.may_close:  # a turn without a note is never passed over
            best = max(best, 0)
        if noted_wish(queue, turn) <= best and begin_turn(queue, turn):
            return turn


@inlined
def next_drawn_turn(engine: Engine, number: int, with_alarms: bool) -> Turn:
    """That of the first draw from this number on that hits an agent. The queue's position counts these turns."""
    queue, space = engine.queue, engine.space
    if queue.position == engine.agents:
        return Turn(NONE, False, number, 0)
    queue.position += 1
    if 0 < number & BLOCK - 1 < BLOCK - 1:  # a branch on every vacancy would often be mispredicted
        number += space.color[drawn(engine, HOME, number & BLOCK - 1)] <= VACANT
    while True:
        place = number & BLOCK - 1
        if place == 0:
            draw_block(engine, number, with_alarms)
        home = drawn(engine, HOME, place)
        if space.color[home] > VACANT:
            return Turn(home, engine.all_restless | drawn(engine, IS_RESTLESS, place) != 0, number, place)
        number += 1


@inlined
def candidate_stream_of(engine: Engine, turn: Turn) -> Any:
    """In the drawn order an agent may have several turns at one cell, so each has a stream of its own."""
    return splitmix(engine.candidate_stream, turn.number) if engine.order == DRAWN else engine.candidate_stream


@inlined
def takes_its_turn(engine: Engine, agent: Agent, turn: Turn) -> bool:
    """Whether an agent who would try does so."""
    if not engine.has_mobility:
        return True
    mobility = engine.mobility[deciding_group(engine.preferences, engine.space, agent)]
    return splitmix(engine.mobility_stream, turn.number) >> uint64(1) < mobility


@inlined
def is_forced(engine: Engine, turn: Turn) -> bool:
    """Whether this try accepts any offer."""
    return engine.is_forced != 0 and splitmix(engine.forced_stream, turn.number) >> uint64(1) < engine.forced_chance


@inlined
def may_accept_anything(engine: Engine) -> bool:
    return engine.is_forced != 0 or engine.preferences.accept == ACCEPTS_ALWAYS
