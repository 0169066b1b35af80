"""In a large space a move waits mostly for memory. So what the coming turns will probably touch is fetched ahead.

Each address follows from something fetched before, so it takes three stages. Where most tries end in no move,
that is in vain. Then a move asks for all that it needs at once, as soon as it is certain. A wrong guess only costs
time.
"""

from schelling_gpu.backends.cpu.compiler.intrinsics import either, prefetch
from schelling_gpu.backends.cpu.compiler.jit import called, inlined
from schelling_gpu.backends.cpu.compiler.structs import Pointer, offset
from schelling_gpu.backends.cpu.step.candidates import slot_pair
from schelling_gpu.backends.cpu.step.engine import FORESEEN_TURNS, GLANCED, Engine
from schelling_gpu.backends.cpu.step.offers import is_keeping_levels
from schelling_gpu.backends.cpu.step.orders import Turn
from schelling_gpu.backends.cpu.step.preferences import agent_at, level_at
from schelling_gpu.backends.cpu.step.queue import is_restless, upcoming_cell
from schelling_gpu.backends.cpu.step.space import fetch_around
from schelling_gpu.backends.cpu.step.views import Space, fetch_view
from schelling_gpu.backends.cpu.variant import ANY, DRAWN, LOGIT, NEAREST, TO_VACANCY

FAR, MIDDLE, NEAR = 5, 3, 1  # how many turns ahead each stage works
FORESEEN_CELLS = 2**17  # on a smaller grid it costs more than it saves


@inlined
def is_worth_foreseeing(engine: Engine) -> bool:
    """Only a queue tells who comes next."""
    if engine.order == DRAWN or engine.relocation != TO_VACANCY or engine.choice == NEAREST or engine.choice == LOGIT:
        return False
    if engine.by_distance:
        return False
    is_beyond_the_cache = engine.space.is_large != 0 and (
        engine.space.is_network != 0 or engine.space.cells > FORESEEN_CELLS
    )
    return is_beyond_the_cache and engine.offers.count > 0


@inlined
def guesses_destinations(engine: Engine) -> bool:
    """That is in vain where most tries end in no move, as they do while levels are kept."""
    if is_keeping_levels(engine.offers):
        return False
    return engine.many_tries_move != 0 or not engine.space.has_strips


@inlined
def foresee(engine: Engine) -> None:
    if guesses_destinations(engine):
        foresee_moves(engine)
    elif engine.many_tries_move or is_restless(engine.queue.early[engine.queue.position + NEAR]):
        fetch_for_move(engine, upcoming_cell(engine.queue, NEAR))


@inlined
def fetch_unforeseen(engine: Engine, turn: Turn, destination: int) -> None:
    """Ask at once for all that this move needs, so that it waits only once."""
    if is_worth_foreseeing(engine) and not guesses_destinations(engine):
        if not (engine.many_tries_move or turn.is_restless):
            fetch_for_move(engine, turn.home)
        fetch_for_move(engine, destination)


@called
def foresee_moves(engine: Engine) -> None:
    fetch_candidates(engine)
    guess_destination(engine)
    fetch_around(engine.space, upcoming_cell(engine.queue, NEAR))
    fetch_around(engine.space, foreseen(engine, NEAR)[0])


@inlined
def foreseen(engine: Engine, ahead: int) -> Pointer:
    """The cells of a coming turn's first candidates. Its likely destination is then put first."""
    return offset(engine.foreseen, (engine.queue.position + ahead & FORESEEN_TURNS - 1) * GLANCED)


@inlined
def fetch_cell(space: Space, cell: int) -> None:
    prefetch(offset(space.color, cell))
    prefetch(offset(space.tolerance_class, cell))
    if space.tracks:
        prefetch(offset(space.origin, cell))
    if space.has_strips:
        prefetch(offset(space.blocks.first_strip, cell))
    elif space.is_network:
        prefetch(offset(space.first_viewer, cell))


@inlined
def fetch_candidates(engine: Engine) -> None:
    space, home, cells = engine.space, upcoming_cell(engine.queue, FAR), foreseen(engine, FAR)
    fetch_cell(space, home)
    prefetch(offset(engine.watchlist.entries, home))
    for pair in range(GLANCED // 2):
        first, second = slot_pair(engine.candidates, engine.candidate_stream, home, pair)
        cells[2 * pair], cells[2 * pair + 1] = engine.offers.vacancies[first], engine.offers.vacancies[second]
    for attempt in range(GLANCED):
        fetch_view(space, cells[attempt])


@inlined
def guess_destination(engine: Engine) -> None:
    space, cells = engine.space, foreseen(engine, MIDDLE)
    agent, destination = agent_at(engine.preferences, space, upcoming_cell(engine.queue, MIDDLE)), cells[0]
    for attempt in range(0 if engine.choice == ANY else GLANCED):
        cell = cells[GLANCED - 1 - attempt]
        destination = either(level_at(engine.preferences, space, agent.outlook, cell) >= agent.need, cell, destination)
    cells[0] = destination
    fetch_cell(space, destination)


@inlined
def fetch_for_move(engine: Engine, cell: int) -> None:
    fetch_around(engine.space, cell)
    fetch_for_notice(engine, cell)


@inlined
def fetch_for_notice(engine: Engine, cell: int) -> None:
    fetch_cell(engine.space, cell)
    prefetch(offset(engine.watchlist.entries, cell))
    prefetch(offset(engine.offers.slots, cell))


@inlined
def fetch_ringing(engine: Engine, ringing: int) -> None:
    """Fetch what the answers to a move's alarms will need."""
    if is_worth_foreseeing(engine) and is_keeping_levels(engine.offers):
        for index in range(ringing):
            fetch_for_notice(engine, engine.space.ringing[index])
