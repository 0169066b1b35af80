"""A simple model of a GPU's speed. It rests on assumed latencies, and has not been compared with a real one.

A replica is one chain of warp instructions, whose number comes from the tests' PTX interpreter. The cycles that each
takes come from two models: our own of an RTX 4090, and the simulator Accel-Sim with an RTX 3070's settings. Each
figure here is the slower of the two.
"""

import math
from dataclasses import dataclass

import numpy as np

from schelling_gpu.backends.cuda.layout import Layout
from schelling_gpu.backends.cuda.policy import Gpu
from schelling_gpu.model.point import Kind

MODELLED_RESIDENTS = 16
PIPE_LOAD = 0.9  # with that many, the load/store pipe is this busy, so more gain little
# Of a workspace in global memory against one in shared, by our own model, at these sizes. The caches hold a crowd of
# the small ones. With the large ones a full device waits for its memory.
MODELLED_CELLS, GLOBAL_SLOWDOWN_ALONE, GLOBAL_SLOWDOWN_CROWDED = (2_500, 100_000), (1.8, 2.8), (1.45, 3.9)


@dataclass(frozen=True)
class Regime:
    """Cycles an instruction."""

    alone: float
    crowded: float  # with MODELLED_RESIDENTS on the SM

    def cycles(self, residents: float, layout: Layout) -> float:
        alone, crowded = self.alone, self.crowded
        if not layout.variant.in_shared:
            alone *= float(np.interp(layout["cells"], MODELLED_CELLS, GLOBAL_SLOWDOWN_ALONE))
            crowded *= float(np.interp(layout["cells"], MODELLED_CELLS, GLOBAL_SLOWDOWN_CROWDED))
        share = (max(1, residents) - 1) / (MODELLED_RESIDENTS - 1)
        pipe_bound = crowded * PIPE_LOAD * residents / MODELLED_RESIDENTS
        return max(alone + share * (crowded - alone), pipe_bound)


# The cycles of a settled step, over its instructions. All but the last are Accel-Sim's.
CALM = Regime(57_000 / 9_900, 76_000 / 9_900)
STUCK = Regime(143_000 / 25_000, 196_000 / 25_000)

START_SECONDS = 3.0  # to open a GPU, compile for it and check it


def slowdown(kind: Kind) -> int:
    """How many times longer a replica is projected to take on a GPU with room to spare than on one CPU core."""
    return 40 if kind.rule.relocation != "vacancy" or kind.space.cells >= MODELLED_CELLS[1] // 4 else 16


def projected_cycles(gpu: Gpu, layout: Layout, replicas: int, regime: Regime) -> float:
    """For each instruction of one replica among so many."""
    return regime.cycles(min(gpu.resident_per_sm(layout), math.ceil(replicas / gpu.multiprocessors)), layout)


def projected_seconds(gpu: Gpu, layout: Layout, replicas: int, instructions: float, regime: Regime) -> float:
    """For replicas of so many instructions each, packed as well as equal ones can be."""
    cycles = instructions * projected_cycles(gpu, layout, replicas, regime)
    return max(1, replicas / gpu.slots(layout)) * cycles / gpu.hertz
