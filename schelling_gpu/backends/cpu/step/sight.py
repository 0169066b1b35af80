"""What each resident sees, for those who ask between two steps."""

from typing import Annotated

import numpy as np

from schelling_gpu.backends.cpu.compiler.jit import EntryPoint
from schelling_gpu.backends.cpu.compiler.structs import LINKED, Int32s, Struct, Uint8s
from schelling_gpu.backends.cpu.step.engine import Engine
from schelling_gpu.backends.cpu.step.standstill import is_dissatisfied
from schelling_gpu.backends.cpu.step.views import group_at, half_of, lower_count, upper_count, view_of
from schelling_gpu.declarations.fields import VACANT


class Sight(Struct):
    engine: Annotated[Engine, LINKED]
    friends: Int32s  # by cell and in parts, as is the next
    neighbors: Int32s
    satisfied: Uint8s


def make_sight(engine: Engine, cells: int) -> Sight:
    counts = {name: np.empty(cells, np.int32) for name in ("friends", "neighbors")}
    return Sight(engine.variant, 1, engine=engine, **counts, satisfied=np.empty(cells, np.uint8))


@EntryPoint
def look_around(sight: Sight) -> None:
    engine = sight.engine
    space = engine.space
    for cell in range(space.cells):
        group = group_at(space, cell)
        view = view_of(space, group, cell)
        lower, upper = lower_count(space, view), upper_count(space, view)
        is_agent = space.color[cell] > VACANT
        sight.friends[cell] = is_agent * (upper if half_of(space, group) else lower)
        sight.neighbors[cell] = (space.color[cell] >= VACANT) * (lower + upper)
        sight.satisfied[cell] = is_agent & (not is_dissatisfied(engine, cell))
