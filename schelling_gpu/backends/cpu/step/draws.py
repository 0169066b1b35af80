"""The first random numbers of the coming turns. Hashed a block at a time, in vector loops, they cost a fraction.

That pays where most turns are tries, which is in steps without alarms. The drawn order always gets its homes so.
"""

from typing import Any

from numpy import int64, uint64

from schelling_gpu.backends.cpu.compiler.jit import called, inlined
from schelling_gpu.backends.cpu.compiler.structs import offset
from schelling_gpu.backends.cpu.step.engine import Engine
from schelling_gpu.backends.cpu.step.queue import BLOCK, cell_of
from schelling_gpu.backends.cpu.streams import splitmix
from schelling_gpu.backends.cpu.variant import ANY, DRAWN, LOGIT, NEAREST, SWAP, TO_VACANCY

# The rows of `engine.draws`. A trade's two take the places of the first two slots.
HOME, IS_RESTLESS, FIRST_SLOT = 0, 1, 2
SUCCESSOR, NOISE = FIRST_SLOT, FIRST_SLOT + 1
HALF = uint64(32)


@inlined
def drawn(engine: Engine, row: int, place: int) -> int:
    return engine.draws[row * BLOCK + place]


@inlined
def below_small(bits: Any, limit: int) -> int64:
    """`below` for a limit of 32 bits, by multiplications that vectors have."""
    low, narrow_limit = bits << HALF >> HALF, uint64(limit) << HALF >> HALF
    return int64((bits >> HALF) * narrow_limit + (low * narrow_limit >> HALF) >> HALF)


@inlined
def successor_range(engine: Engine) -> int:
    """A swap draws a cell, and a flip one of the other groups."""
    return engine.space.cells if engine.relocation == SWAP else engine.space.groups - 1


@called
def draw_block(engine: Engine, first: int, with_alarms: bool) -> None:
    """For the turns from this number on, or in a queue from this position."""
    draws, cells = engine.draws, engine.space.cells
    if engine.order == DRAWN:
        order, restless, chance = engine.queue.stream, engine.restless_stream, engine.move_chance
        for place in range(BLOCK):
            draws[HOME * BLOCK + place] = below_small(splitmix(order, first + place), cells)
        for place in range(0 if engine.all_restless else BLOCK):
            draws[IS_RESTLESS * BLOCK + place] = splitmix(restless, first + place) >> uint64(1) < chance
    else:
        turns = offset(engine.queue.early, first)
        for place in range(BLOCK):
            draws[HOME * BLOCK + place] = cell_of(turns[place])
    if with_alarms:
        return
    if engine.relocation != TO_VACANCY:
        draw_trades(engine, first)
    elif engine.choice != NEAREST and engine.choice != LOGIT and not engine.by_distance:
        draw_slots(engine, first)


@inlined
def draw_trades(engine: Engine, first: int) -> None:
    draws, partners, noises, limit = engine.draws, engine.partner_stream, engine.noise_stream, successor_range(engine)
    for place in range(BLOCK):
        number = first + place if engine.order == DRAWN else draws[HOME * BLOCK + place]
        draws[SUCCESSOR * BLOCK + place] = below_small(splitmix(partners, number), limit)
        if engine.choice == LOGIT:
            draws[NOISE * BLOCK + place] = splitmix(noises, number) >> HALF


@inlined
def draw_slots(engine: Engine, first: int) -> None:
    """What `slot_pair` gives for the first two pairs."""
    draws, of_step, cells, slots = engine.draws, engine.candidate_stream, engine.space.cells, engine.offers.count
    for place in range(BLOCK):
        stream = splitmix(of_step, first + place) if engine.order == DRAWN else of_step
        home = draws[HOME * BLOCK + place]
        bits = splitmix(stream, home)
        draws[FIRST_SLOT * BLOCK + place] = below_small(bits, slots)
        if engine.choice != ANY:
            draws[(FIRST_SLOT + 1) * BLOCK + place] = below_small(bits * uint64(slots), slots)
            bits = splitmix(stream, cells + home)
            draws[(FIRST_SLOT + 2) * BLOCK + place] = below_small(bits, slots)
            draws[(FIRST_SLOT + 3) * BLOCK + place] = below_small(bits * uint64(slots), slots)
