"""Whether a swap or a flip is made. Reads beside kernels/trades.cuh.

Both are *trades*: an agent's home goes to a *successor* of another group. In a swap that one has a home to give in
return. A newcomer has none, and judges the home against what it is worth to the leaver.
"""

from schelling_gpu.backends.cpu.compiler.intrinsics import below, either
from schelling_gpu.backends.cpu.compiler.jit import inlined
from schelling_gpu.backends.cpu.step.engine import Engine
from schelling_gpu.backends.cpu.step.noise import logistic
from schelling_gpu.backends.cpu.step.orders import Turn, is_forced, may_accept_anything
from schelling_gpu.backends.cpu.step.preferences import (
    Agent,
    agent_at,
    agent_of,
    least_accepted,
    level_at,
    level_at_home,
)
from schelling_gpu.backends.cpu.streams import splitmix
from schelling_gpu.backends.cpu.variant import ACCEPTS_ALWAYS, FLIP, LOGIT
from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.model.logit import LEVEL_SHIFT, TIE_UNITS
from schelling_gpu.model.streams import ATTEMPT_SHIFT


@inlined
def newcomer(engine: Engine, leaver: Agent, number: int) -> Agent:
    """One of the group that comes so many after the next to the leaver's."""
    group, groups = leaver.group + 1 + number, engine.space.groups
    return agent_of(
        engine.preferences, leaver.home, either(group < groups, group, group - groups), leaver.tolerance_class
    )


@inlined
def draw_successor(engine: Engine, agent: Agent, turn: Turn) -> Agent:
    space, index = engine.space, turn.number
    if engine.relocation == FLIP:
        return newcomer(engine, agent, below(splitmix(engine.partner_stream, index), space.groups - 1))
    while True:
        cell = below(splitmix(engine.partner_stream, index), space.cells)
        if space.color[cell] > VACANT:
            return agent_at(engine.preferences, space, cell)
        index += 1 << ATTEMPT_SHIFT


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
def is_agreed(engine: Engine, agent: Agent, successor: Agent, turn: Turn) -> bool:
    gain = felt_appeal(engine, agent, successor)
    if engine.choice == LOGIT:
        noise = logistic(engine.logit_table, splitmix(engine.noise_stream, turn.number))
        return gain << LEVEL_SHIFT > engine.heat * noise
    return (gain >= 0) | is_forced(engine, turn)


@inlined
def may_be_agreed(engine: Engine, agent: Agent, successor: Agent) -> bool:
    """Whether there is any chance."""
    return may_accept_anything(engine) or felt_appeal(engine, agent, successor) >= 0
