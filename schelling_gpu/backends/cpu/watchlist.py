"""The dissatisfied agents, kept so that those whom no vacancy can help cost nothing.

An entry's *wish* is the level that the agent wanted when last reviewed, offset by its color. Its alarm
goes off when it comes to want less. Nothing tells when it comes to want more, so wishes may be too
modest and watched agents may be satisfied. That costs a turn that changes nothing, and a review.
"""

from schelling_gpu.backends.cpu.engine import Engine
from schelling_gpu.backends.cpu.intrinsics import LANES, either, lowest_bit, scan_range
from schelling_gpu.backends.cpu.jit import EntryPoint, called, inlined
from schelling_gpu.backends.cpu.neighborhoods import level_at, need_at, never, wanted_level
from schelling_gpu.backends.cpu.queue import CALM, enqueue, is_ahead, turn_of
from schelling_gpu.model.grid import BLUE, OUTSIDE, VACANT


@inlined
def watch(engine: Engine, cell: int) -> None:
    if not engine.entries[cell]:
        engine.watched_count += 1
        engine.entries[cell] = engine.watched_count
        engine.watched[engine.watched_count] = cell


@inlined
def unwatch(engine: Engine, cell: int) -> None:
    entry, last = engine.entries[cell], engine.watched_count
    if entry:
        engine.watched[entry], engine.wishes[entry] = engine.watched[last], engine.wishes[last]
        engine.entries[engine.watched[last]] = entry
        engine.entries[cell] = engine.wishes[last] = 0
        engine.watched_count = last - 1


@inlined
def set_alarm(engine: Engine, cell: int, color: int, level: int) -> None:
    engine.alarms[cell] = engine.agent_alarms[2 * level + color - BLUE]


@called
def review(engine: Engine, cell: int) -> int:
    """Bring an agent's entry and alarm up to date. Returns the level it wants, or 0 if it is satisfied."""
    color, need = engine.color[cell], need_at(engine, cell)
    level = level_at(engine, cell, color)
    set_alarm(engine, cell, color, min(level, need))
    if level >= need:
        unwatch(engine, cell)
        return 0
    watch(engine, cell)
    wanted = wanted_level(level, need)
    engine.wishes[engine.entries[cell]] = color * engine.level_count + wanted
    return wanted


@called
def list_hopeful(engine: Engine, color: int, level: int, count: int) -> int:
    """Admit the agents of one color who wish for at most this level. Their entries join `count` others in `scratch`."""
    admitted, engine.admitted[color] = engine.admitted[color], level
    end, lowest_wish = engine.watched_count + 1, color * engine.level_count + admitted + 1
    for start in range(1, end, 64):
        bits = 0
        for first in range(0, min(64, end - start), LANES):
            bits |= scan_range(engine.wishes, start + first, lowest_wish, level - admitted) << first
        while bits:
            engine.scratch[count] = start + lowest_bit(bits)
            count += 1
            bits &= bits - 1
    engine.work += engine.watched_count >> 7
    return count


@called
def admit_hopeful(engine: Engine, color: int) -> None:
    """Queue the agents of one color whose wish `best` has come to meet."""
    turns, stream, ahead = engine.scratch, engine.order_stream, 0
    for index in range(list_hopeful(engine, color, engine.best[color], 0)):
        turn = turn_of(stream, engine.watched[turns[index]]) | CALM
        turns[ahead] = turn
        ahead += is_ahead(engine, turn)
    for index in range(ahead):
        enqueue(engine, turns[index])


@called
def watch_all(engine: Engine) -> None:
    """Set every alarm and fill the watchlist anew."""
    dissatisfied = engine.watched_count = 0
    for cell in range(engine.cells):
        is_agent, color, need = engine.color[cell] > VACANT, max(BLUE, engine.color[cell]), need_at(engine, cell)
        others_alarm = (engine.color[cell] == OUTSIDE) * never(engine)
        engine.alarms[cell] = either(is_agent, engine.agent_alarms[2 * need + color - BLUE], others_alarm)
        engine.entries[cell] = engine.wishes[cell + 1] = 0
        engine.scratch[dissatisfied] = cell
        dissatisfied += is_agent & (level_at(engine, cell, color) < need)
    for index in range(dissatisfied):
        review(engine, engine.scratch[index])
    engine.work += engine.cells >> 4


@EntryPoint
def count_dissatisfied(engine: Engine) -> None:
    if not engine.watching:
        watch_all(engine)
    for entry in range(engine.watched_count, 0, -1):
        review(engine, engine.watched[entry])


@inlined
def anyone_hopeful(engine: Engine) -> bool:
    for entry in range(engine.watched_count, 0, -1):
        cell = engine.watched[entry]
        if 0 < review(engine, cell) <= engine.best[engine.color[cell]]:
            return True
    return False
