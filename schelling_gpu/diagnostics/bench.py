"""Time the backends on named workloads. Starts, indices and copies count; writing the file does not."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from schelling_gpu.backends.check import check_against_reference
from schelling_gpu.backends.choice import Choice, choose_backends
from schelling_gpu.backends.cuda.projection import CALM, STUCK, projected_cycles, projected_seconds
from schelling_gpu.backends.protocol import Backend, run_to_end
from schelling_gpu.diagnostics.cases import CASES
from schelling_gpu.errors import UserError
from schelling_gpu.plan.plan import Plan, make_plan
from schelling_gpu.runner.pools import LocalPool
from schelling_gpu.runner.replica_queue import JobMaker, ReplicaQueue
from schelling_gpu.runner.request import Machine
from schelling_gpu.text import choose

WORKLOADS: dict[str, dict[str, Any]] = {
    "calm": {"tolerance": "8/24"},
    "stuck": {"f1": "3/24", "f2": "21/24"},
    "restless": {"tolerance": "8/24", "move_rate": 1, "steps": 500},
    "wide": {"f1": 0, "f2": "20/24", "size": 100, "radius": 4, "candidates": 120, "steps": 5000},
    "large": {"tolerance": "8/24", "size": 1000, "steps": 50, "record_every": 50},
    "figure11": {"f1": "0:1:1/24", "f2": "0:1:1/24", "triangle": True},
}
# The warp instructions of a mean replica on sm_89, and their kind. scripts/benchmarks/gpu_projection.py prints them.
GPU_COSTS = {
    "calm": (4.8e8, CALM),
    "stuck": (1.2e9, STUCK),
    "restless": (5.1e8, CALM),
    "wide": (1.1e9, STUCK),
    "large": (5.2e8, CALM),
    "figure11": (4.8e8, CALM),
}
LONGEST_SECONDS = 3600
MOST_REPLICAS = 10**7


class GpuTiming(NamedTuple):
    workload: str
    replicas: int
    seconds: float
    projected: float  # seconds
    projected_cycles: float  # for each instruction
    longest_round: float  # seconds


def bench(names: Sequence[str], seconds: float, machine_options: Mapping[str, Any]) -> Iterator[str]:
    if not 0 < seconds <= LONGEST_SECONDS:
        raise UserError(f"seconds: {seconds:g} is out of range", f"Use a number above 0, up to {LONGEST_SECONDS}.")
    chosen = [choose(name, WORKLOADS, "workload") for name in names] or list(WORKLOADS)
    plans = {name: make_plan({**WORKLOADS[name], "seed": 1}) for name in chosen}
    choices = available(Machine.parse(machine_options))
    yield from (f"Backend: {choice}." for choice in choices)

    by_kind = {plan.points[0].kind: plan.points[0] for plan in plans.values()}  # each workload has one
    for backend in (backend for choice in choices for backend in choice.backends):
        backend.get_ready(dict.fromkeys(by_kind.values(), math.inf))  # as for a long sweep. That checks a GPU.
    check_against_reference(choose_backends("cpu").backends[0], CASES["the paper's rule"].points, steps=5)
    with_gpu = any(choice.backends[0].name == "cuda" for choice in choices)
    yield f"The CPU engine agrees with the plain reference{', and the GPU with the CPU engine' * with_gpu}."

    yield (
        f"{'workload':<10}{'backend':<9}{'steps':>8}{'replicas':>10}{'replicas/s':>12}{'agent-turns/s':>15}"
        + f"{'projected/s':>13}" * with_gpu
    )
    timings: list[GpuTiming] = []
    for name, plan in plans.items():
        for choice in choices:
            first = choice.backends[0]
            replicas, elapsed = time_workload(plan, choice.backends, seconds)
            rate = replicas / elapsed
            turns = rate * plan.steps * int(plan.points[0].head_counts.sum())
            row = f"{name:<10}{first.name:<9}{plan.steps:>8,}{replicas:>10,}{rate:>12,.2f}{turns:>15.3g}"
            if first.name == "cuda":
                share = max(1, replicas // len(choice.backends))
                crowds = [gpu_timing(name, plan, gpu, share, elapsed) for gpu in choice.backends]
                row += f"{sum(share / crowd.projected for crowd in crowds):>13,.2f}"
                if len(plan.points) == 1:
                    timings.append(gpu_timing(name, plan, first, 1, time_one_replica(plan, first)))
                timings.append(crowds[0])
            yield row
    if with_gpu:
        yield from table_of(timings, choices[-1].backends[0].device)
        yield "The projection is a model that no GPU has checked. If it is far off, please send us these tables."


def table_of(timings: Sequence[GpuTiming], device: str) -> Iterator[str]:
    yield f"One replica and a full device, on {device}. Cycles are for each counted instruction of a replica."
    yield "workload   replicas   seconds  projected   cycles  projected  longest launch"
    for one in timings:
        cycles = one.projected_cycles * one.seconds / one.projected
        yield (
            f"{one.workload:<10}{one.replicas:>9,}{one.seconds:>10.2f}{one.projected:>11.2f}"
            f"{cycles:>9.1f}{one.projected_cycles:>11.1f}{1000 * one.longest_round:>13,.0f} ms"
        )


def gpu_timing(workload: str, plan: Plan, backend: Any, replicas: int, seconds: float) -> GpuTiming:
    """Of the run that has just ended."""
    maker, (instructions, regime) = JobMaker(plan), GPU_COSTS[workload]
    alone = maker.job([(0, 0)]).assemble() if replicas == 1 else None
    layout = backend.layout_of(maker.setup(0), plan.schedule, alone)
    projected = projected_seconds(backend.gpu, layout, replicas, instructions, regime)
    cycles = projected_cycles(backend.gpu, layout, replicas, regime)
    return GpuTiming(workload, replicas, seconds, projected, cycles, backend.longest_round)


def warm_up(plan: Plan, backends: Sequence[Backend]) -> None:
    for backend in backends:
        backend.advance(JobMaker(plan).job([(0, 0)]).assemble(), plan.schedule, lambda: True)
        if hasattr(backend, "longest_round"):
            backend.longest_round = 0.0


def time_one_replica(plan: Plan, backend: Backend) -> float:
    warm_up(plan, [backend])
    batch, started = JobMaker(plan).job([(0, 0)]).assemble(), time.perf_counter()
    run_to_end(backend, batch, plan.schedule)
    return time.perf_counter() - started


def available(machine: Machine) -> list[Choice]:
    choice = machine.choose()
    also_cpu = machine.backend == "auto" and choice.backends[0].name != "cpu"
    return (
        [Choice(choose_backends("cpu", machine.threads).backends, "for comparison"), choice] if also_cpu else [choice]
    )


def time_workload(plan: Plan, backends: Sequence[Backend], seconds: float) -> tuple[int, float]:
    """Start replicas for `seconds`, and finish all of them. Returns their number and the time."""
    maker, pool = JobMaker(replace(plan, replicas=MOST_REPLICAS // len(plan.points))), LocalPool(backends)
    warm_up(plan, backends)
    replicas = SampledQueue(maker, np.ones((len(plan.points), maker.plan.replicas), bool))
    started, finished = time.perf_counter(), 0
    with closing(pool):
        while pool.busy or replicas.remaining:
            if not pool.feed(replicas) and (outcome := pool.collect(0.05)):
                replicas.put_back(outcome.paused, {})
                finished += len(outcome.results["point"]) if outcome.results else 0
                if time.perf_counter() - started > seconds:
                    replicas.remaining -= replicas.fresh_count
                    replicas.fresh_count = 0
    return finished, time.perf_counter() - started


class SampledQueue(ReplicaQueue):
    """Points come in a shuffled order, so that a short run is a fair sample."""

    def __init__(self, maker: JobMaker, wanted: np.ndarray) -> None:
        super().__init__(maker, wanted)
        self.width = 1

    def sort_queue(self) -> None:
        self.queue = np.random.default_rng(0).permutation(self.queue)
