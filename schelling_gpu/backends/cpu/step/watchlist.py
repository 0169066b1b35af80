"""The dissatisfied agents, kept so that those whom no vacancy can help cost nothing. Reads beside watchlist.cuh.

An entry holds the agent's wish as of its last *review*. Its alarm goes off when it comes to wish for less. Nothing
tells when it comes to wish for more, so wishes may be too modest and watched agents may be satisfied. That costs a
turn that changes nothing, and a review. So an entry may also hold a wish of 0, which needs no alarm.

An agent is *hopeful* if its wish is no higher than the best offer. The hopeful are *admitted* to the queue.
"""

import numpy as np

from schelling_gpu.backends.cpu.compiler.intrinsics import LANES, either, lowest_bit, scan_range
from schelling_gpu.backends.cpu.compiler.jit import called, inlined
from schelling_gpu.backends.cpu.compiler.structs import Int32s, Int64s, Pointer, Struct, aligned
from schelling_gpu.backends.cpu.step.alarms import VACANCY
from schelling_gpu.backends.cpu.step.margins import never, reset_alarms
from schelling_gpu.backends.cpu.step.preferences import (
    Agent,
    Preferences,
    agent_at,
    has_cause_to_try,
    level_at,
    need_alarm,
    set_alarm,
    wish_alarm,
    wish_of,
)
from schelling_gpu.backends.cpu.step.views import Space
from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.model.rules import UNREACHABLE

DROPPED_SCORE_BITS = 9  # so that a label has room for every outlook


class Watchlist(Struct):
    count: int = 0
    many_try: int = 1  # whether the last step had a try for every third entry
    cells: Int32s  # by entry, from 1 on
    labels: Int32s  # by entry: its outlook and wish as one number, see `label_of`. Past the last they are 0.
    entries: Int32s  # by cell; 0 if it is not watched
    admitted: Int64s  # by outlook: all who wish for at most this level are in the queue, or have had their turn


def make_watchlists(rows: int, cells: int, outlooks: int) -> Watchlist:
    return Watchlist(
        None,
        rows,
        cells=np.empty(cells + 2, np.int32),
        labels=np.zeros(cells + 1 + LANES, np.int32),
        entries=aligned(np.zeros(cells, np.int32)),
        admitted=np.zeros(outlooks, np.int64),
    )


@inlined
def dropped_bits(preferences: Preferences) -> int:
    """Of a wish in a label. Those who differ only in them are admitted together."""
    return DROPPED_SCORE_BITS if preferences.housing.has_values else 0


@inlined
def label_of(preferences: Preferences, outlook: int, wish: int) -> int:
    """The wishes of one outlook lie side by side, so one comparison of vectors finds those within a range."""
    wishes = 1 if preferences.all_are_hopeful else (preferences.highest_need >> dropped_bits(preferences)) + 1
    return 1 + outlook * wishes + (wish >> dropped_bits(preferences))


@inlined
def wish_in(watchlist: Watchlist, preferences: Preferences, outlook: int, entry: int) -> int:
    return watchlist.labels[entry] - label_of(preferences, outlook, 0)


@inlined
def watch(watchlist: Watchlist, cell: int, label: int) -> None:
    if not watchlist.entries[cell]:
        watchlist.count += 1
        watchlist.entries[cell] = watchlist.count
        watchlist.cells[watchlist.count] = cell
    watchlist.labels[watchlist.entries[cell]] = label


@inlined
def unwatch(watchlist: Watchlist, cell: int) -> None:
    """The last entry takes the place of this cell's."""
    entry, last = watchlist.entries[cell], watchlist.count
    if entry:
        watchlist.cells[entry], watchlist.labels[entry] = watchlist.cells[last], watchlist.labels[last]
        watchlist.entries[watchlist.cells[last]] = entry
        watchlist.entries[cell] = watchlist.labels[last] = 0
        watchlist.count = last - 1


@called
def review(watchlist: Watchlist, preferences: Preferences, space: Space, cell: int) -> int:
    """Bring an agent's entry and alarm up to date. Returns its wish, or UNREACHABLE if it is not watched."""
    agent = agent_at(preferences, space, cell)
    level = level_at(preferences, space, agent.outlook, cell)
    if level >= agent.need and not has_cause_to_try(preferences, space, agent, level):
        set_alarm(preferences, space, agent, need_alarm(preferences, space, agent))
        unwatch(watchlist, cell)
        return UNREACHABLE
    wish = wish_of(preferences, agent, level)
    if space.is_large and watchlist.many_try and wish <= watchlist.admitted[agent.outlook]:
        # It gets a turn anyway, so no fall of its wish is news. If it has lost hope by then, its wish is renewed.
        set_alarm(preferences, space, agent, never(space))
        watch(watchlist, cell, label_of(preferences, agent.outlook, 0))
    else:
        set_alarm(preferences, space, agent, wish_alarm(preferences, space, agent, level))
        watch(watchlist, cell, label_of(preferences, agent.outlook, wish))
    return wish


@inlined
def renew_wish(watchlist: Watchlist, preferences: Preferences, space: Space, agent: Agent) -> None:
    """A quick `review`, for an agent who is probably still watched and dissatisfied."""
    level, entry = level_at(preferences, space, agent.outlook, agent.home), watchlist.entries[agent.home]
    if level >= agent.need or not entry:
        review(watchlist, preferences, space, agent.home)
        return
    set_alarm(preferences, space, agent, wish_alarm(preferences, space, agent, level))
    watchlist.labels[entry] = label_of(preferences, agent.outlook, wish_of(preferences, agent, level))


@inlined
def review_all(watchlist: Watchlist, preferences: Preferences, space: Space) -> None:
    """Between two steps, this leaves exactly the dissatisfied."""
    for entry in range(watchlist.count, 0, -1):
        review(watchlist, preferences, space, watchlist.cells[entry])


@called
def watch_anew(watchlist: Watchlist, preferences: Preferences, space: Space) -> None:
    """Set every alarm and fill the watchlist, after moves that were made without either."""
    dissatisfied = watchlist.count = 0
    for cell in range(space.cells):
        agent = agent_at(preferences, space, cell)
        is_agent, is_vacant = space.color[cell] > VACANT, space.color[cell] == VACANT
        reset_alarms(space, cell, is_vacant)
        others_alarm = either(is_vacant, VACANCY, never(space))
        set_alarm(preferences, space, agent, either(is_agent, need_alarm(preferences, space, agent), others_alarm))
        watchlist.entries[cell] = watchlist.labels[cell + 1] = 0
        watchlist.cells[dissatisfied + 1] = cell  # each review puts it in this very place again
        dissatisfied += is_agent & (level_at(preferences, space, agent.outlook, cell) < agent.need)
    for entry in range(1, dissatisfied + 1):
        review(watchlist, preferences, space, watchlist.cells[entry])


@called
def admit(watchlist: Watchlist, preferences: Preferences, outlook: int, level: int, entries: Pointer) -> int:
    """Admit the agents of one outlook who wish for at most this level. Lists their entries, and returns how many."""
    level |= (1 << dropped_bits(preferences)) - 1
    admitted, watchlist.admitted[outlook] = watchlist.admitted[outlook], level
    lowest_label = label_of(preferences, outlook, admitted + 1)
    labels = (min(level, preferences.highest_need) >> dropped_bits(preferences)) - (
        admitted >> dropped_bits(preferences)
    )
    end, count = watchlist.count + 1, 0
    for start in range(1, end if labels > 0 else 0, 64):
        bits = 0
        for first in range(0, min(64, end - start), LANES):
            bits |= scan_range(watchlist.labels, start + first, lowest_label, labels) << first
        while bits:
            entries[count] = start + lowest_bit(bits)
            count += 1
            bits &= bits - 1
    return count
