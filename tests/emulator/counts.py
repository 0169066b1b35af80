"""Count what the compiled kernels execute. Call these in the emulator's process, with COUNTING as its settings."""

from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from functools import cache
from unittest import mock

import numpy as np

from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.backends.protocol import run_to_end
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.schedule import Schedule, chosen_steps
from tests.emulator import driver
from tests.helpers import plan_of, scattered_town, started

COUNTING = {"interpreting": True, "lane_order": driver.LANE_ORDERS.index("lockstep"), "most_instructions": 10**10}
STUCK = {"f1": "3/24", "f2": "20/24"}
FULL = {"density": 1, "radius": 1, "tolerance": 1, "order": "drawn", "move_rate": 1, "choice": "logit"}
TOWN = scattered_town(2500, 24)
# The arguments of `settled_per_step`.
BY_CELL = np.random.default_rng(1).random((50, 50))
REGIMES = {
    "calm": ({"tolerance": "8/24"}, 100, 3, 10_000),
    "stuck": ({"f1": "3/24", "f2": "21/24"}, 100, 3, 10_000),
    "m=1": ({"tolerance": "8/24", "move_rate": 1}, 1, 1, 200),
    "stuck satisfying": (STUCK | {"choice": "satisfying"}, 50, 3, 2000),
    "stuck nearest": (STUCK | {"choice": "nearest"}, 50, 3, 2000),
    "gauvin": ({"model": "gauvin"}, 2, 2, 200),
    "groups calm": ({"groups": 4, "tolerance": "6/24"}, 50, 3, 5000),
    "groups stuck": ({"groups": 4, "f1": "2/24", "f2": "18/24"}, 50, 3, 3000),
    "better": ({"tolerance": "8/24", "choice": "first", "accept": "better", "forced": 0.2}, 50, 3, 3000),
    "swap": (FULL | {"relocation": "swap", "temperature": 0.3}, 2, 2, 500),
    "flip": (FULL | {"relocation": "flip", "window": "diamond", "temperature": 0.4}, 2, 2, 500),
    "shuffled swap": (FULL | {"relocation": "swap", "temperature": 0.3, "order": "shuffled"}, 2, 2, 500),
    "city drawn": ({"city": TOWN, "tolerance": "8/24", "order": "drawn", "move_rate": 1}, 1, 1, 200),
    "city calm": ({"city": TOWN, "tolerance": "8/24"}, 50, 3, 5000),
    "attitudes": ({"tolerance": "8/24", "attitude": {"blue:green": "1/12"}}, 50, 3, 3000),
    "values": ({"tolerance": "8/24", "value": BY_CELL, "value_weight": 0.1}, 50, 3, 3000),
    "prices": ({"tolerance": "8/24", "price": BY_CELL, "income": {"blue": 0.995, "green": 1}}, 50, 3, 3000),
    "feedback": ({"tolerance": "8/24", "price_feedback": 0.5, "income": {"blue": 1, "green": 3}}, 50, 3, 3000),
    "decay": ({"tolerance": "8/24", "decay": 2}, 50, 3, 3000),
    "city decay": ({"city": replace(TOWN, meters_per_unit=1000), "tolerance": "8/24", "decay": 2}, 50, 3, 3000),
    "city stuck": ({"city": TOWN, "groups": 4, "f1": "2/24", "f2": "18/24"}, 50, 3, 3000),
}


@dataclass
class Counts:
    instructions: float
    shared_accesses: float
    moves: float
    work: float


@cache
def counting_backend(compute_capability):
    """A backend keeps the kernels that it loaded first."""
    from schelling_gpu.backends.cuda.backend import CudaBackend

    return CudaBackend(turns_per_launch=10**8)


def continued(batch, steps, backend):
    """A copy, so many steps further on."""
    batch, ends = Batch.joined([batch]), chosen_steps(int(batch.progress["step"].max()) + steps)
    batch.progress["pauses_left"] = 1
    return run_to_end(backend, batch, Schedule(ends, ends))


def counts_of(batch, steps):
    counters = [driver.setting(name) for name in ("warp_instructions", "shared_accesses")]
    before = [counter.value for counter in counters]
    later = continued(batch, steps, counting_backend(driver.setting("compute_capability").value))
    done = (
        later.moves_so_far.sum() - batch.moves_so_far.sum(),
        later.progress["work"].sum() - batch.progress["work"].sum(),
    )
    return np.array([*(counter.value - start for counter, start in zip(counters, before, strict=True)), *done])


def per_step(batch, steps):
    """The difference of two runs leaves out loading and measuring."""
    return Counts(*(counts_of(batch, 1 + steps) - counts_of(batch, 1)) / steps / len(batch))


def settled_per_step(options, steps=100, replicas=3, settling=10_000):
    plan = plan_of(**options, steps=settling, record_every=settling, replicas=replicas)
    return per_step(run_to_end(CpuBackend(), started(plan), plan.schedule), steps)


def first_and_second_step(options):
    """The first includes preparing the replica. Both are of the `advance` kernel alone."""
    plan = plan_of(**options, steps=2, replicas=1)
    backend = counting_backend(driver.setting("compute_capability").value)
    costs = []
    for steps in (1, 2):
        batch = started(plan)
        with counted_launches(backend) as launches:
            costs.append(np.array([0, 0, 0, continued(batch, steps, backend).progress["work"][0]]))
        costs[-1][0] = sum(launches)
    return Counts(*costs[0]), Counts(*costs[1] - costs[0])


def longest_advance(options, turns_per_launch):
    """The most instructions of a launch of that kernel."""
    plan = plan_of(**options)
    backend = copy(counting_backend(driver.setting("compute_capability").value))
    backend.turns_per_launch = turns_per_launch
    with counted_launches(backend) as launches:
        run_to_end(backend, started(plan), plan.schedule)
    return max(launches)


@contextmanager
def counted_launches(backend):
    """Gives a list that gets the instructions of each launch of `advance`."""
    launches = []
    counter = driver.setting("warp_instructions")

    def compile_counting(variant, compile_plainly=backend.compile):
        kernels = compile_plainly(variant)

        def advance(*arguments, **options):
            before = counter.value
            kernels["advance"](*arguments, **options)
            launches.append(counter.value - before)

        return kernels | {"advance": advance}

    with mock.patch.object(backend, "compile", compile_counting):
        yield launches
