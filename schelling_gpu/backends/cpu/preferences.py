"""What a cell is worth to an agent, and the least offer that would move it. Reads beside kernels/preferences.cuh.

Worth is a *level* (see model/worths.py). An *outlook* is a table of levels and a color: agents of one outlook rank
all vacancies alike. An agent's *wish* is the lowest level that it might move to.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from schelling_gpu.backends.cpu.alarms import ALWAYS, bars, need_alarms, share_alarms
from schelling_gpu.backends.cpu.intrinsics import either
from schelling_gpu.backends.cpu.jit import inlined
from schelling_gpu.backends.cpu.space import Space, blue_in, green_in, never
from schelling_gpu.backends.cpu.structs import Constant, Each, Int32s, Struct, Uint8s, offset, pointers_to, rows_of
from schelling_gpu.backends.cpu.variant import LOGIT, Pairs, Variant
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.grid import BLUE
from schelling_gpu.model.space import window_cells
from schelling_gpu.model.worths import BY_SHARE, Table

NARROW_VIEWS = 2**14  # above every view whose counts take 8 bits, since each count is then below 64


class Preferences(Struct):
    count_bits: Constant
    choice: Constant
    has_one_table: Constant
    counts_itself: Constant
    decides_at_start: Constant  # whether agents decide to try as the step begins, which is the listed order
    takes_anything: Constant  # then all wishes are 0, and nothing needs to be known of the offers

    floor_and_need: Int32s  # by class, as is the next
    table_of_class: Uint8s
    highest_need: int
    table_count: int
    table_start: Int32s
    tables: Int32s  # of the whole batch, each by blue neighbors, green neighbors and color
    table_side: int  # one more than a window's cells
    by_view: Pairs  # the one table again, by color and view, if counts take 8 bits

    bar: int  # see alarms.py
    need_alarms: Pairs  # by class and color
    ranks_by_share: int  # whether levels are those of the friends' share, which the next two need
    alarms_below: Pairs  # by level and color
    alarms_above: Pairs


class Agent(NamedTuple):
    home: int
    color: int
    tolerance_class: int
    outlook: int
    need: int


def make_preferences(batch: Batch, variant: Variant, rules: np.ndarray, tables: np.ndarray) -> Preferences:
    """`rules` and `tables` are those of the batch's distinct setups."""
    kind, (setups, index) = batch.kind, batch.distinct_setups()
    by_view: np.ndarray | Each = np.empty(0, variant.pair)
    if variant.has_one_table and variant.count_bits == 8:
        by_view = pointers_to([indexed_by_view(setup.tables[0]) for setup in setups], index)
    alarms_below, alarms_above = share_alarms(kind.radius, variant)
    return Preferences(
        variant,
        len(batch),
        **{name: Each(rules[name][index]) for name in ("highest_need", "table_count")},
        **{name: rows_of(rules[name], index) for name in ("floor_and_need", "table_of_class", "table_start")},
        tables=tables,
        table_side=window_cells(kind.radius) + 1,
        by_view=by_view,
        bar=Each(bars(rules, variant)[index]),
        need_alarms=rows_of(need_alarms(rules, kind.radius, variant), index),
        ranks_by_share=Each((rules["rises_with"] == BY_SHARE)[index]),
        alarms_below=alarms_below,
        alarms_above=alarms_above,
    )


@lru_cache(maxsize=16)
def indexed_by_view(table: Table) -> np.ndarray:
    """A view is its own index here, which saves a multiplication in every look at a cell."""
    side = len(table.levels)
    by_view = np.zeros((2, NARROW_VIEWS // 2**8, 2**8), np.uint16)
    by_view[:, :side, :side] = table.levels.transpose(2, 1, 0)
    return by_view


@inlined
def outlook_count(preferences: Preferences) -> int:
    return 2 if preferences.has_one_table else 2 * preferences.table_count


@inlined
def color_of(outlook: int) -> int:
    return BLUE + (outlook & 1)


@inlined
def agent_at(preferences: Preferences, space: Space, cell: int) -> Agent:
    """Who lives there. Of a cell without an agent it gives one that is safe to look up, so callers need no branch."""
    color, tolerance_class = space.color[cell], space.tolerance_class[cell]
    outlook = color - BLUE & 1
    if not preferences.has_one_table:
        outlook += 2 * preferences.table_of_class[tolerance_class]
    return Agent(cell, color, tolerance_class, outlook, preferences.floor_and_need[2 * tolerance_class + 1])


@inlined
def floor_of(preferences: Preferences, agent: Agent) -> int:
    return preferences.floor_and_need[2 * agent.tolerance_class]


@inlined
def level_of(preferences: Preferences, space: Space, outlook: int, view: int) -> int:
    if preferences.has_one_table and preferences.count_bits == 8:
        return offset(preferences.by_view, outlook * NARROW_VIEWS)[view]
    table = offset(preferences.tables, preferences.table_start[outlook >> 1] + (outlook & 1))
    return table[2 * (blue_in(space, view) * preferences.table_side + green_in(space, view))]


@inlined
def level_at(preferences: Preferences, space: Space, outlook: int, cell: int) -> int:
    return level_of(preferences, space, outlook, space.views[cell])


@inlined
def has_cause_to_try(preferences: Preferences, space: Space, agent: Agent, level: int) -> bool:
    """Whether an agent whose home has this level tries without being restless."""
    if preferences.decides_at_start:
        return level_of(preferences, space, agent.outlook, space.remembered_views[agent.home]) < agent.need
    return level < agent.need


@inlined
def wish_of(preferences: Preferences, agent: Agent, level: int) -> int:
    """The least offer that might move an agent whose home has this level."""
    if preferences.takes_anything:
        return 0
    floor = floor_of(preferences, agent)
    if preferences.choice == LOGIT:  # a cold one, which also takes what is only as good as home
        return either(level > floor, min(level, agent.need), 0)
    return min(max(level, floor) + 1, agent.need)


@inlined
def need_alarm(preferences: Preferences, agent: Agent) -> int:
    """Goes off when a satisfied agent may have ceased to be."""
    return preferences.need_alarms[2 * agent.tolerance_class + (agent.outlook & 1)]


@inlined
def wish_alarm(preferences: Preferences, space: Space, agent: Agent, level: int) -> int:
    """Goes off when an agent whose home has this level may have come to wish for less."""
    if preferences.takes_anything:
        return never(space)
    if preferences.decides_at_start and level >= agent.need:
        alarm = need_alarm(preferences, agent)
    elif preferences.has_one_table:  # then only a share has levels between the floor and the need
        alarm = preferences.alarms_below[2 * level + agent.outlook]
    else:
        alarm = ALWAYS
    can_fall = wish_of(preferences, agent, level) > wish_of(preferences, agent, 0)
    return either(can_fall, alarm, never(space))
