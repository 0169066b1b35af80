"""Count what the warp does together in a settled replica."""

import copy

import numpy as np

from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.backends.protocol import run_to_end
from schelling_gpu.model.schedule import Schedule, chosen_steps
from tests.emulator import driver
from tests.helpers import plan_of, started


def count_collectives(options, steps, settling=3000):
    """Per move and per step, in the order of driver.COLLECTIVES. Call it in the emulator's process."""
    from schelling_gpu.backends.cuda.backend import CudaBackend

    plan = plan_of(**options, steps=settling, record_every=settling, replicas=1)
    settled = run_to_end(CpuBackend(), started(plan), plan.schedule)
    backend, totals = CudaBackend(turns_per_launch=10**8), []
    # The difference of two runs leaves out loading and measuring.
    for length in (1, 1 + steps):
        replica, ends = copy.deepcopy(settled), chosen_steps(settling + length)
        replica.progress["pauses_left"] = 1
        counters = driver.counters("collectives", len(driver.COLLECTIVES))
        before = np.array(counters)
        run_to_end(backend, replica, Schedule(ends, ends))
        totals.append((np.array(counters) - before, replica.moves_so_far.sum()))
    counts, moves = (longer - shorter for shorter, longer in zip(*totals, strict=True))
    return counts / moves, counts / steps
