"""What a cell is worth to an agent, and the least offer that would move it. Reads beside kernels/preferences.cuh.

Worth is a *level* (see model/worths.py). An *outlook* is a table of levels and a group: agents of one outlook rank
all vacancies alike. An agent's *wish* is the lowest level that it might move to.

A closed home has the level CLOSED. Where homes have values, a cell's *score* is its level plus that value. What it
*offers* is the score, or SATISFYING if that is all that matters. Wishes are then in those terms too.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy import int64, uint64

from schelling_gpu.backends.cpu.compiler.intrinsics import either
from schelling_gpu.backends.cpu.compiler.jit import called, inlined
from schelling_gpu.backends.cpu.compiler.structs import (
    Constant,
    Each,
    Int32s,
    Struct,
    Uint8s,
    offset,
    pointers_to,
    rows_of,
)
from schelling_gpu.backends.cpu.step.alarms import ALWAYS, bars, need_alarms, share_alarms
from schelling_gpu.backends.cpu.step.housing import HousingTerms, is_closed, make_housing, set_price_alarms, worth_at
from schelling_gpu.backends.cpu.step.margins import never, put_alarm
from schelling_gpu.backends.cpu.step.views import (
    Space,
    entry_in,
    group_at,
    half_of,
    lower_count,
    plane_of,
    upper_count,
    view_of,
)
from schelling_gpu.backends.cpu.variant import (
    ACCEPTS_ALWAYS,
    ACCEPTS_BETTER,
    ACCEPTS_IMPROVING,
    ACCEPTS_NO_WORSE,
    SWAP,
    Pairs,
    Variant,
)
from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.housing import CLOSED, SATISFYING
from schelling_gpu.model.logit import WORTH_BITS
from schelling_gpu.model.rules import UNREACHABLE, Joined
from schelling_gpu.model.worths import BY_SHARE, Table

FULL_UTILITY = 2**WORTH_BITS  # the need of all, where homes have values
NARROW_VIEWS = 2**14  # above every view whose counts take 8 bits, since each count is then below 64


class Preferences(Struct):
    count_bits: Constant
    groups: Constant
    accept: Constant
    relocation: Constant
    has_one_table: Constant
    has_own_utilities: Constant
    counts_itself: Constant
    decides_at_start: Constant  # whether agents decide to try as the step begins, which is the listed order
    all_are_hopeful: Constant  # then all wishes are 0, and nothing needs to be known of the offers
    housing: HousingTerms

    first_worth: Int32s  # by group: see model/rules.py
    floor_and_need: Int32s  # by worth, as is the next
    table_of_worth: Uint8s
    highest_need: int
    takes_only_satisfying: int
    table_count: int
    table_start: Int32s
    tables: Int32s  # of the whole batch: see `joined_rules`
    table_side: int  # one more than the most neighbors
    by_view: Pairs  # the one table again: by narrow views, or else by a case's place

    bar: int  # see alarms.py
    need_alarms: Pairs  # by worth and half
    ranks_by_share: int  # whether levels are those of the friends' share, which the next two need
    alarms_below: Pairs  # by level and half
    alarms_above: Pairs


class Agent(NamedTuple):
    home: int
    group: int  # its color less BLUE
    tolerance_class: int
    outlook: int
    need: int


def make_preferences(batch: Batch, variant: Variant, joined: Joined) -> Preferences:
    kind, rules, (setups, index) = batch.kind, joined.rules, batch.distinct_setups()
    by_view: np.ndarray | Each = np.empty(0, variant.pair)
    if variant.has_one_table:
        tables = [setup.tables[0] for setup in setups]
        by_view = pointers_to(
            [indexed_by_view(one) if variant.count_bits == 8 else one.levels for one in tables], index
        )
    alarms_below, alarms_above = share_alarms(kind.cases, variant)
    most_worths = int(rules["first_worth"].max()) + batch.moves_so_far.shape[1]
    return Preferences(
        variant,
        len(batch),
        **{name: Each(rules[name][index]) for name in ("highest_need", "table_count", "takes_only_satisfying")},
        **{
            name: rows_of(rules[name], index)
            for name in ("first_worth", "floor_and_need", "table_of_worth", "table_start")
        },
        housing=make_housing(variant, joined, index),
        tables=joined.levels,
        table_side=kind.cases.side,
        by_view=by_view,
        bar=Each(bars(rules, variant)[index]),
        need_alarms=rows_of(need_alarms(rules, most_worths, kind.cases, variant), index),
        ranks_by_share=Each((rules["rises_with"] == BY_SHARE)[index]),
        alarms_below=alarms_below,
        alarms_above=alarms_above,
    )


@lru_cache(maxsize=16)
def indexed_by_view(table: Table) -> np.ndarray:
    """A view is its own index here, which saves a multiplication in every look at a cell."""
    side = len(table.by_color)
    by_view = np.zeros((2, NARROW_VIEWS // 2**8, 2**8), np.uint16)
    by_view[:, :side, :side] = table.by_color.transpose(2, 1, 0)
    return by_view


@inlined
def outlook_count(preferences: Preferences) -> int:
    return preferences.groups * (1 if preferences.has_one_table else preferences.table_count)


@inlined
def table_and_group(preferences: Preferences, outlook: int) -> tuple[int, int]:
    if preferences.has_one_table:
        return 0, outlook
    table: Any = int64(uint64(outlook) // uint64(preferences.groups))  # without a sign, two groups need only a shift
    return table, outlook - table * preferences.groups


@inlined
def worth_number(preferences: Preferences, group: int, tolerance_class: int) -> Any:
    if preferences.has_own_utilities:
        return preferences.first_worth[group] + tolerance_class
    return int64(tolerance_class)


@inlined
def agent_of(preferences: Preferences, home: int, group: int, tolerance_class: int) -> Agent:
    worth = worth_number(preferences, group, tolerance_class)
    outlook = group
    if not preferences.has_one_table:
        outlook += preferences.groups * preferences.table_of_worth[worth]
    return Agent(home, group, tolerance_class, outlook, preferences.floor_and_need[2 * worth + 1])


@inlined
def agent_at(preferences: Preferences, space: Space, cell: int) -> Agent:
    """Who lives there. Of a cell without an agent it gives one that is safe to look up, so callers need no branch."""
    return agent_of(preferences, cell, group_at(space, cell), space.tolerance_class[cell])


@inlined
def floor_of(preferences: Preferences, agent: Agent) -> int:
    return preferences.floor_and_need[2 * worth_number(preferences, agent.group, agent.tolerance_class)]


@inlined
def level_of(preferences: Preferences, space: Space, outlook: int, view: int) -> int:
    table, group = table_and_group(preferences, outlook)
    if preferences.has_one_table and preferences.count_bits == 8:
        return offset(preferences.by_view, half_of(space, group) * NARROW_VIEWS)[view]
    if preferences.has_one_table:
        neighbors = lower_count(space, view) + upper_count(space, view)
        friends = upper_count(space, view) if half_of(space, group) else lower_count(space, view)
        return preferences.by_view[neighbors * preferences.table_side + friends]
    if space.has_attitudes:  # Then the friends are the lower count.
        in_all = lower_count(space, view) + upper_count(space, view)
        return preferences.tables[
            preferences.table_start[table] + in_all * preferences.table_side + lower_count(space, view)
        ]
    levels = offset(preferences.tables, preferences.table_start[table] + half_of(space, group))
    return levels[2 * (lower_count(space, view) * preferences.table_side + upper_count(space, view))]


@inlined
def level_at(preferences: Preferences, space: Space, outlook: int, cell: int) -> int:
    group = table_and_group(preferences, outlook)[1]
    level = level_of(preferences, space, outlook, view_of(space, group, cell))
    return either(is_closed(preferences.housing, space, group, cell, 0), CLOSED, level)


@inlined
def score_of(preferences: Preferences, group: int, cell: int, level: int) -> int:
    if not preferences.housing.has_values:
        return level
    return either(level == CLOSED, CLOSED, level + worth_at(preferences.housing, group, cell))


@inlined
def offer_of(preferences: Preferences, group: int, cell: int, level: int) -> int:
    if preferences.housing.has_values and preferences.accept == ACCEPTS_IMPROVING:
        return either(level >= FULL_UTILITY, SATISFYING, score_of(preferences, group, cell, level))
    return score_of(preferences, group, cell, level)


@inlined
def highest_wish(preferences: Preferences, agent: Agent) -> int:
    """All offers from this one on are alike to it."""
    return SATISFYING if preferences.housing.has_values else agent.need


@inlined
def level_at_home(preferences: Preferences, space: Space, agent: Agent) -> int:
    return level_at(preferences, space, agent.outlook, agent.home)


@inlined
def remembers_verdicts(preferences: Preferences, space: Space) -> bool:
    """Whether each home's group and whether it was dissatisfied stand in place of the views.

    Those do not tell a swap's new resident or a closed home, and blocks keep none.
    """
    return preferences.relocation == SWAP or preferences.housing.may_close != 0 or space.has_strips != 0


@called
def remember_views(preferences: Preferences, space: Space) -> None:
    """Between two steps of the listed order."""
    views, remembered = space.views, space.remembered_views
    if remembers_verdicts(preferences, space):
        for cell in range(space.cells):
            agent = agent_at(preferences, space, cell)
            remembered[cell] = 2 * agent.group + (level_at_home(preferences, space, agent) < agent.need)
    else:
        for entry in range(space.entries):
            remembered[entry] = views[entry]


@inlined
def has_cause_to_try(preferences: Preferences, space: Space, agent: Agent, level: int) -> bool:
    """Whether an agent whose home has this level tries without being restless."""
    if not preferences.decides_at_start:
        return level < agent.need
    if remembers_verdicts(preferences, space):
        return space.remembered_views[agent.home] & 1 != 0
    view = space.remembered_views[entry_in(space, plane_of(space, agent.group), agent.home)]
    return level_of(preferences, space, agent.outlook, view) < agent.need


@inlined
def deciding_group(preferences: Preferences, space: Space, agent: Agent) -> Any:
    """Return the group of whoever decided on this turn. After the list was made, a swap may have brought another."""
    if preferences.decides_at_start and preferences.relocation == SWAP:
        return int64(space.remembered_views[agent.home]) >> 1
    return int64(agent.group)


@inlined
def least_accepted(preferences: Preferences, agent: Agent, level: int) -> int:
    """The least offer that an agent whose home has this level accepts, unless it is forced."""
    floor, highest = floor_of(preferences, agent), highest_wish(preferences, agent)
    if preferences.accept == ACCEPTS_ALWAYS:
        return 0
    if preferences.housing.may_close and level == CLOSED and not preferences.takes_only_satisfying:
        return 0
    score = score_of(preferences, agent.group, agent.home, level)
    if preferences.accept == ACCEPTS_NO_WORSE:
        return either(score > floor, min(score, highest), 0)
    if preferences.accept == ACCEPTS_BETTER and score >= highest:
        return UNREACHABLE
    return min(max(score, floor) + 1, highest)


@inlined
def wish_of(preferences: Preferences, agent: Agent, level: int) -> int:
    """No offer below this can move an agent whose home has this level."""
    if preferences.all_are_hopeful:
        return 0
    return min(least_accepted(preferences, agent, level), highest_wish(preferences, agent))


@inlined
def set_alarm(preferences: Preferences, space: Space, agent: Agent, alarm: int) -> None:
    """And those that go off when its home may have become too dear."""
    put_alarm(space, plane_of(space, agent.group), agent.home, alarm, preferences.bar)
    if preferences.housing.has_feedback and space.color[agent.home] > VACANT:
        set_price_alarms(preferences.housing, space, agent.group, agent.home)


@inlined
def need_alarm(preferences: Preferences, space: Space, agent: Agent) -> int:
    """Goes off when a satisfied agent may have ceased to be."""
    worth = worth_number(preferences, agent.group, agent.tolerance_class)
    return preferences.need_alarms[2 * worth + half_of(space, agent.group)]


@inlined
def wish_alarm(preferences: Preferences, space: Space, agent: Agent, level: int) -> int:
    """Goes off when an agent whose home has this level may have come to wish for less."""
    if preferences.all_are_hopeful:
        return never(space)
    if preferences.housing.may_close and level == CLOSED:
        return never(space)
    if preferences.decides_at_start and level >= agent.need:
        alarm = need_alarm(preferences, space, agent)
    elif preferences.has_one_table:  # then only a share has levels between the floor and the need
        alarm = preferences.alarms_below[2 * level + half_of(space, agent.group)]
    else:
        alarm = ALWAYS
    can_fall = wish_of(preferences, agent, level) > wish_of(preferences, agent, 0)
    return either(can_fall, alarm, never(space))
