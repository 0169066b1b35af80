"""Who is dissatisfied between two steps, and whether anyone can still move. Reads beside kernels/standstill.cuh."""

from schelling_gpu.backends.cpu.choices import hide_itself, offered, wish_now
from schelling_gpu.backends.cpu.engine import Engine
from schelling_gpu.backends.cpu.jit import EntryPoint, called, inlined
from schelling_gpu.backends.cpu.offers import refresh_best, survey
from schelling_gpu.backends.cpu.preferences import agent_at, level_at, outlook_count
from schelling_gpu.backends.cpu.watchlist import review_all
from schelling_gpu.model.grid import VACANT
from schelling_gpu.quantities import COLUMNS

DISSATISFIED = COLUMNS["dissatisfied"]


@inlined
def is_dissatisfied(engine: Engine, cell: int) -> bool:
    agent = agent_at(engine.preferences, engine.space, cell)
    return (agent.color > VACANT) & (level_at(engine.preferences, engine.space, agent.outlook, cell) < agent.need)


@EntryPoint
def count_dissatisfied(engine: Engine) -> None:
    """Put their number among the replica's values."""
    if engine.is_watching:
        review_all(engine.watchlist, engine.preferences, engine.space)
        count = engine.watchlist.count
    else:
        count = 0
        for cell in range(engine.space.cells):
            count += is_dissatisfied(engine, cell)
    engine.progress.values[DISSATISFIED] = count


@called
def can_move(engine: Engine, cell: int) -> bool:
    """Whether an agent lives there who may try, and has a chance of moving if it does."""
    agent = agent_at(engine.preferences, engine.space, cell)
    if agent.color <= VACANT or not (engine.restless_per_step or is_dissatisfied(engine, cell)):
        return False
    if engine.preferences.takes_anything:
        return True
    wish, highest = wish_now(engine, agent), 0
    if wish > engine.offers.best[agent.outlook]:
        return False
    # The best offer is only a bound, for it may hold for other agents alone.
    hide_itself(engine, agent, 1)
    for slot in range(engine.offers.count):
        highest = offered(engine, agent, slot)
        if highest >= wish:
            break
    hide_itself(engine, agent, -1)
    return highest >= wish


@inlined
def anyone_can_move(engine: Engine) -> bool:
    offers, watchlist = engine.offers, engine.watchlist
    if not offers.count:
        return False
    if not engine.is_watching:
        survey(offers, engine.preferences, engine.space)
    else:
        for outlook in range(0 if engine.preferences.takes_anything else outlook_count(engine.preferences)):
            refresh_best(offers, engine.preferences, engine.space, outlook, True)
        for entry in range(1, watchlist.count + 1):
            if can_move(engine, watchlist.cells[entry]):
                return True
        if not engine.restless_per_step:
            return False
    for cell in range(engine.space.cells):  # noqa: SIM110, since compiled code has no generators
        if can_move(engine, cell):
            return True
    return False


@EntryPoint
def check_stall(engine: Engine) -> None:
    if not anyone_can_move(engine):
        engine.progress.stall_step = engine.progress.last_move_step
