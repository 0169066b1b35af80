"""A simple model of a GPU's speed. It rests on assumed latencies, and has not been compared with a real one.

A replica is one chain of warp instructions. Their number comes from the tests' PTX interpreter, and the cycles that
each takes from a cycle model of an RTX 4090.
"""

import math
from dataclasses import dataclass

from schelling_gpu.backends.cuda.layout import Layout
from schelling_gpu.backends.cuda.policy import Gpu

MODELLED_RESIDENTS = 16
PIPE_LOAD = 0.9  # with that many, the load/store pipe is this busy, so more gain little


@dataclass(frozen=True)
class Regime:
    """Cycles an instruction."""

    alone: float
    crowded: float  # with MODELLED_RESIDENTS on the SM

    def cycles(self, residents: float) -> float:
        share = (max(1, residents) - 1) / (MODELLED_RESIDENTS - 1)
        pipe_bound = self.crowded * PIPE_LOAD * residents / MODELLED_RESIDENTS
        return max(self.alone + share * (self.crowded - self.alone), pipe_bound)


CALM = Regime(54_000 / 13_500, 81_000 / 13_500)
STUCK = Regime(175_000 / 35_000, 275_000 / 35_000)

# How many times longer a replica is projected to take on a GPU with room to spare than on one CPU core.
SLOWDOWN = 8
UNEVENNESS = 3  # the dearest replica of a sweep of several points, against the mean
CPU_SECONDS_PER_TURN = 1e-7
START_SECONDS = 3.0  # to open a GPU, compile for it and check it


def projected_seconds(gpu: Gpu, layout: Layout, replicas: int, instructions: float, regime: Regime) -> float:
    """For replicas of so many instructions each, packed as well as equal ones can be."""
    residents = min(gpu.resident_per_sm(layout), math.ceil(replicas / gpu.multiprocessors))
    return max(1, replicas / gpu.slots(layout)) * instructions * regime.cycles(residents) / gpu.hertz
