"""Steps under every rule but the paper's. Reads beside kernels/any_rule.cuh.

Nothing is known here of what the vacancies offer, so every dissatisfied agent gets its turn. While few move, alarms
put all who may be dissatisfied on the watchlist, which is weeded once a step. Otherwise a direct step looks at each
agent in turn.
"""

from numpy import uint64

from schelling_gpu.backends.cpu.choices import (
    ANY,
    LOGIT,
    NEAREST,
    choose,
    count_itself,
    highest_offer,
    is_satisfied,
    look_up,
    lowest_taken,
    table_of,
)
from schelling_gpu.backends.cpu.direct import list_all_turns
from schelling_gpu.backends.cpu.dynamics import list_restless, relocate
from schelling_gpu.backends.cpu.engine import Engine, Rule
from schelling_gpu.backends.cpu.intrinsics import below, either
from schelling_gpu.backends.cpu.jit import EntryPoint, called, inlined
from schelling_gpu.backends.cpu.neighborhoods import never, one_neighbor, shift_window
from schelling_gpu.backends.cpu.queue import (
    BELOW_CELL,
    CALM,
    NOBODY,
    cell_of,
    enqueue,
    is_ahead,
    open_late_queue,
    set_bit,
    sort_turns,
    take_earliest_late,
    turn_of,
)
from schelling_gpu.backends.cpu.streams import DRAWN_RESTLESS, TIES, open_stream, splitmix
from schelling_gpu.model.grid import BLUE, GREEN, VACANT
from schelling_gpu.model.rules import CODES
from schelling_gpu.model.schedule import NONE
from schelling_gpu.model.worths import BY_CLASS

SHUFFLED, LISTED, DRAWN = (CODES[name] for name in ("shuffled", "listed", "drawn"))
ALARMED_MOVE = 3  # the extra cost of a move with alarms, in cells that a direct step looks at


@inlined
def class_alarm(engine: Engine, cell: int) -> int:
    return engine.class_alarms[2 * engine.tolerance_class[cell] + (engine.color[cell] == GREEN)]


@inlined
def watch(engine: Engine, cell: int) -> None:
    """A watched cell needs no alarm."""
    count = engine.watched_count + 1
    engine.watched[count], engine.alarms[cell] = cell, never(engine)
    engine.watched_count, engine.is_watched[cell] = count - engine.is_watched[cell], 1


@called
def weed_watchlist(engine: Engine) -> None:
    """Leave only the dissatisfied on it."""
    kept = 0
    for entry in range(1, engine.watched_count + 1):
        cell = engine.watched[entry]
        is_agent, satisfied = engine.color[cell] > VACANT, is_satisfied(engine, cell)
        engine.alarms[cell] = either(is_agent & satisfied, class_alarm(engine, cell), never(engine))
        engine.watched[kept + 1], engine.is_watched[cell] = cell, is_agent & (not satisfied)
        kept += is_agent & (not satisfied)
    engine.watched_count = kept


@called
def start_watching(engine: Engine) -> None:
    for cell in range(engine.cells):
        engine.watched[cell + 1] = cell
    engine.watched_count = engine.cells
    weed_watchlist(engine)
    engine.watching = 1
    engine.work += engine.cells >> 4


@inlined
def notice(engine: Engine, cell: int) -> None:
    """Answer an alarm. One that always goes off says nothing yet."""
    if cell >= engine.cells or engine.color[cell] <= VACANT or (not engine.alarms[cell] and is_satisfied(engine, cell)):
        return
    turn = turn_of(engine.order_stream, cell) | CALM
    if (engine.order == SHUFFLED) & is_ahead(engine, turn):
        engine.alarms[cell] = never(engine)
        enqueue(engine, turn)
    else:
        watch(engine, cell)


@inlined
def move(engine: Engine, home: int, slot: int, with_alarms: bool) -> None:
    color = engine.color[home]
    destination, change = relocate(engine, home, slot, color), one_neighbor(engine, color)
    if engine.choice == NEAREST:
        engine.slots[home] = slot
    engine.recent_moves += 1
    if not with_alarms:
        shift_window(engine, home, -change, None, 0)
        shift_window(engine, destination, change, None, 0)
        return
    set_bit(engine.is_served, destination)
    ringing = shift_window(engine, home, -change, (engine.alarm_bar,), 0)
    ringing = shift_window(engine, destination, change, (engine.alarm_bar,), ringing)
    engine.alarms[home] = never(engine)
    watch(engine, destination)
    for index in range(ringing):
        notice(engine, engine.ringing[index])


@called
def take_watched_step(engine: Engine) -> None:
    turns, restless, calm = engine.scratch, list_restless(engine), CALM * (engine.order == SHUFFLED)
    open_late_queue(engine)
    for index in range(restless):
        turns[index] = turn_of(engine.order_stream, turns[index])
    count = restless + engine.watched_count
    for index in range(engine.watched_count):
        turns[restless + index] = turn_of(engine.order_stream, engine.watched[index + 1]) | calm
        engine.is_watched[engine.watched[index + 1]] = 0
    engine.watched_count = 0  # each turn puts its agent back on the list
    sort_turns(engine, count)
    position = 0
    while True:
        turn = engine.listed[position]
        if engine.earliest_late < turn:
            turn = take_earliest_late(engine)
        elif turn == NOBODY:
            break
        else:
            position += 1
        home = cell_of(turn)
        if turn > engine.now:
            engine.now, is_content = turn | BELOW_CELL, turn & CALM and is_satisfied(engine, home)
            slot = NONE if is_content else choose(engine, home, engine.candidate_stream, home)
            if slot == NONE:
                watch(engine, home)
            else:
                move(engine, home, slot, True)
    weed_watchlist(engine)
    engine.work += 1 + count + engine.late_count


@inlined
def next_drawn_turn(engine: Engine, number: int) -> tuple[int, int]:
    """The first draw from this number on that hits an agent, and its cell."""
    while True:
        home = below(splitmix(engine.order_stream, number), engine.cells)
        if engine.color[home] > VACANT:
            return number, home
        number += 1


@called
def take_direct_step(engine: Engine) -> None:
    agents, number = engine.agents, -1
    restless_stream = open_stream(engine.progress.key, engine.progress.step, DRAWN_RESTLESS)
    if engine.order != DRAWN:
        list_all_turns(engine)
    if engine.order == LISTED:
        agents = 0
        for index in range(engine.agents):
            turn = engine.listed[index]
            engine.listed[agents] = turn & ~CALM
            agents += (turn & CALM == 0) | (not is_satisfied(engine, cell_of(turn)))
    for index in range(agents):
        if engine.order == DRAWN:
            number, home = next_drawn_turn(engine, number + 1)
            calm = not engine.all_restless and splitmix(restless_stream, number) >> uint64(1) >= engine.move_chance
            stream = splitmix(engine.candidate_stream, number)
        else:
            number = home = cell_of(engine.listed[index])
            calm, stream = engine.listed[index] & CALM != 0, engine.candidate_stream
        if not (calm and is_satisfied(engine, home)):
            slot = choose(engine, home, stream, number)
            if slot != NONE:
                move(engine, home, slot, False)
    engine.watching = 0
    engine.work += 1 + (engine.cells >> 2)


@EntryPoint
def take_step(engine: Engine) -> None:
    engine.tie_stream = open_stream(engine.progress.key, engine.progress.step, TIES)
    expected, engine.recent_moves = engine.recent_moves, 0
    if engine.choice == ANY and engine.watching:
        expected = max(engine.restless_per_step, engine.watched_count)
    # A table of its own gives a class no alarm but the one that always goes off.
    cost = engine.count_limit if engine.rises_with == BY_CLASS else ALARMED_MOVE
    if engine.order == DRAWN or expected * cost > engine.cells:
        take_direct_step(engine)
    else:
        if not engine.watching:
            start_watching(engine)
        take_watched_step(engine)


@EntryPoint
def count_dissatisfied(engine: Engine) -> None:
    if not engine.watching:
        start_watching(engine)


@inlined
def offer_bound(engine: Engine, home: int) -> int:
    """No vacancy offers more to this agent's class and color, even if it leaves itself out."""
    color, table = engine.color[home], table_of(engine, home)
    index = 2 * engine.tolerance_class[home] + color - BLUE
    if engine.offer_bounds[index] == NONE:
        itself = 0 if engine.counts_itself else one_neighbor(engine, color)
        for slot in range(engine.vacancy_count):
            counts = engine.counts[engine.vacancies[slot]]
            has_a_friend = counts >> (color - BLUE) * engine.count_bits & (1 << engine.count_bits) - 1 != 0
            level = max(look_up(engine, table, counts), look_up(engine, table, counts - has_a_friend * itself))
            engine.offer_bounds[index] = max(engine.offer_bounds[index], level)
    return engine.offer_bounds[index]


@inlined
def can_move(engine: Engine, home: int) -> bool:
    """If it tries."""
    if engine.choice == ANY or (engine.choice == LOGIT and engine.is_warm):
        return True
    wanted = lowest_taken(engine, home)
    if wanted > offer_bound(engine, home):
        return False
    if engine.counts_itself:
        return True
    count_itself(engine, home, -1)
    highest = highest_offer(engine, table_of(engine, home))
    count_itself(engine, home, 1)
    return wanted <= highest


@EntryPoint
def check_stall(engine: Engine) -> None:
    if not engine.watching:
        start_watching(engine)
    for index in range(2 * engine.classes):
        engine.offer_bounds[index] = NONE
    for index in range(
        (engine.cells if engine.restless_per_step else engine.watched_count) * (engine.vacancy_count > 0)
    ):
        cell = index if engine.restless_per_step else engine.watched[index + 1]
        if engine.color[cell] > VACANT and can_move(engine, cell):
            return
    engine.progress.stall_step = engine.progress.last_move_step


ANY_RULE = Rule(take_step, count_dissatisfied, check_stall)
