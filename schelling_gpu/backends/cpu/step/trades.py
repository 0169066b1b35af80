"""Whether a swap or a flip is made. Reads beside kernels/trades.cuh.

Both are *trades*: an agent's home goes to a *successor* of another group. In a swap that one has a home to give in
return. A newcomer has none, and judges the home against what it is worth to the leaver.
"""

from numpy import int64, uint64

from schelling_gpu.backends.cpu.compiler.intrinsics import below, either
from schelling_gpu.backends.cpu.compiler.jit import inlined
from schelling_gpu.backends.cpu.step.draws import HOME, NOISE, SUCCESSOR, drawn, successor_range
from schelling_gpu.backends.cpu.step.engine import Engine
from schelling_gpu.backends.cpu.step.noise import beats_logistic, least_logistic
from schelling_gpu.backends.cpu.step.orders import Turn, is_forced, may_accept_anything
from schelling_gpu.backends.cpu.step.preferences import (
    Agent,
    agent_at,
    agent_of,
    least_accepted,
    level_at,
    level_at_home,
)
from schelling_gpu.backends.cpu.step.queue import BLOCK
from schelling_gpu.backends.cpu.streams import splitmix
from schelling_gpu.backends.cpu.variant import ACCEPTS_ALWAYS, DRAWN, FLIP, LOGIT, SWAP
from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.model.logit import LEVEL_SHIFT, TIE_UNITS
from schelling_gpu.model.schedule import NONE
from schelling_gpu.model.streams import ATTEMPT_SHIFT


@inlined
def newcomer(engine: Engine, leaver: Agent, number: int) -> Agent:
    """One of the group that comes so many after the next to the leaver's."""
    group, groups = leaver.group + 1 + number, engine.space.groups
    group = either(group < groups, group, group - groups) if engine.space.has_many_groups else group & 1
    return agent_of(engine.preferences, leaver.home, group, leaver.tolerance_class)


@inlined
def draw_successor(engine: Engine, agent: Agent, turn: Turn, with_alarms: bool) -> Agent:
    space, index = engine.space, turn.number
    if with_alarms:
        found = below(splitmix(engine.partner_stream, index), successor_range(engine))
    else:
        found = drawn(engine, SUCCESSOR, turn.place)
    while engine.relocation == SWAP and space.color[found] <= VACANT:
        index += 1 << ATTEMPT_SHIFT
        found = below(splitmix(engine.partner_stream, index), space.cells)
    return successor_by(engine, agent, found)


@inlined
def successor_by(engine: Engine, agent: Agent, found: int) -> Agent:
    """The one that a draw from `successor_range` stands for."""
    if engine.relocation == FLIP:
        return newcomer(engine, agent, found if engine.space.has_many_groups else 0)
    return agent_at(engine.preferences, engine.space, found)


@inlined
def appeal_to(engine: Engine, party: Agent, offer: int, given_up: int) -> int:
    return offer - (given_up if engine.choice == LOGIT else least_accepted(engine.preferences, party, given_up))


@inlined
def appeal(engine: Engine, agent: Agent, successor: Agent) -> int:
    """Under a logit, what a trade adds to the sum of the levels. Otherwise it is negative if either refuses."""
    preferences, space = engine.preferences, engine.space
    at_home = level_at_home(preferences, space, agent)
    offer_to_successor = level_at(preferences, space, successor.outlook, agent.home)
    if engine.relocation == FLIP:
        return appeal_to(engine, successor, offer_to_successor, at_home)
    to_successor = appeal_to(engine, successor, offer_to_successor, level_at_home(preferences, space, successor))
    to_agent = appeal_to(engine, agent, level_at(preferences, space, agent.outlook, successor.home), at_home)
    return to_agent + to_successor if engine.choice == LOGIT else min(to_agent, to_successor)


@inlined
def felt_appeal(engine: Engine, agent: Agent, successor: Agent) -> int:
    """To a cold logit, a gain or loss that rounding may have made is none."""
    gain = appeal(engine, agent, successor)
    is_cold_logit = engine.choice == LOGIT and engine.preferences.accept != ACCEPTS_ALWAYS
    return either(is_cold_logit and abs(gain) <= TIE_UNITS, 0, gain)


@inlined
def is_agreed(engine: Engine, agent: Agent, successor: Agent, turn: Turn, with_alarms: bool) -> bool:
    gain = felt_appeal(engine, agent, successor)
    if engine.choice == LOGIT:
        if with_alarms:
            uniform = int64(splitmix(engine.noise_stream, turn.number) >> uint64(32))
        else:
            uniform = int64(drawn(engine, NOISE, turn.place))
        return beats_logistic(engine.logit_table, gain << LEVEL_SHIFT, engine.heat, uniform)
    return (gain >= 0) | is_forced(engine, turn)


@inlined
def pass_over_refusals(engine: Engine, last: Turn) -> Turn:
    """The last of the block's coming turns that surely end in no trade. Most do, and this loop is all they cost."""
    space, table, place = engine.space, engine.logit_table, last.place + 1
    end, passed = min(BLOCK, place + engine.agents - engine.queue.position), 0
    while place < end:
        agent = agent_at(engine.preferences, space, drawn(engine, HOME, place))
        successor = successor_by(engine, agent, drawn(engine, SUCCESSOR, place))
        gain = felt_appeal(engine, agent, successor)
        if engine.choice == LOGIT:
            may_agree = gain << LEVEL_SHIFT > engine.heat * least_logistic(table, int64(drawn(engine, NOISE, place)))
        else:
            may_agree = gain >= 0
        if engine.relocation == SWAP:
            may_agree = may_agree & (successor.group != agent.group) | (space.color[successor.home] <= VACANT)
        if may_agree:
            break
        passed += engine.order != DRAWN or space.color[agent.home] > VACANT
        place += 1
    engine.queue.position += passed
    return Turn(NONE, False, last.number + place - 1 - last.place, place - 1)


@inlined
def may_be_agreed(engine: Engine, agent: Agent, successor: Agent) -> bool:
    """Whether there is any chance."""
    return may_accept_anything(engine) or felt_appeal(engine, agent, successor) >= 0
