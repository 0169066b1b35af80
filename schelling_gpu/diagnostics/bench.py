"""Time the backends on named workloads. Starts, indices and copies count; writing the file does not."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from schelling_gpu.backends.check import check_against_reference, check_before_sweep
from schelling_gpu.backends.choice import Choice, choose_backends
from schelling_gpu.backends.cuda.projection import CALM, STUCK, projected_seconds
from schelling_gpu.backends.protocol import Backend
from schelling_gpu.diagnostics.doctor import SMALL_CASES
from schelling_gpu.errors import UserError
from schelling_gpu.plan.plan import Plan, make_plan
from schelling_gpu.runner.pools import LocalPool
from schelling_gpu.runner.request import Machine
from schelling_gpu.runner.supply import JobMaker, Supply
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
    "calm": (5.4e8, CALM),
    "stuck": (1.2e9, STUCK),
    "restless": (5.1e8, CALM),
    "wide": (1.1e9, STUCK),
    "large": (5.2e8, CALM),
    "figure11": (5.2e8, CALM),
}
LONGEST_SECONDS = 3600
MOST_REPLICAS = 10**7


def bench(names: Sequence[str], seconds: float, machine_options: Mapping[str, Any]) -> Iterator[str]:
    if not 0 < seconds <= LONGEST_SECONDS:
        raise UserError(f"seconds: {seconds:g} is out of range", f"Use a number above 0, up to {LONGEST_SECONDS}.")
    chosen = [choose(name, WORKLOADS, "workload") for name in names] or list(WORKLOADS)
    plans = {name: make_plan({**WORKLOADS[name], "seed": 1}) for name in chosen}
    choices = available(Machine.parse(machine_options))
    yield from (f"Backend: {choice}." for choice in choices)

    check_against_reference(choose_backends("cpu").backends[0], SMALL_CASES, steps=5)
    for backend in (backend for choice in choices for backend in choice.backends):
        check_before_sweep(backend, {kind for plan in plans.values() for kind in plan.points.kinds})
    with_gpu = any(choice.backends[0].name == "cuda" for choice in choices)
    yield f"The CPU engine agrees with the plain reference{', and the GPU with the CPU engine' * with_gpu}."

    yield (
        f"{'workload':<10}{'backend':<9}{'steps':>8}{'replicas':>10}{'replicas/s':>12}{'agent-turns/s':>15}"
        + f"{'projected/s':>13}" * with_gpu
    )
    for name, plan in plans.items():
        for choice in choices:
            replicas, elapsed = time_workload(plan, choice.backends, seconds)
            rate = replicas / elapsed
            turns = rate * plan.steps * int(plan.points[0].head_counts.sum())
            row = f"{name:<10}{choice.backends[0].name:<9}{plan.steps:>8,}{replicas:>10,}{rate:>12,.2f}{turns:>15.3g}"
            on_gpu = choice.backends[0].name == "cuda"
            yield row + f"{projected_rate(name, plan, choice.backends, replicas):>13,.2f}" if on_gpu else row
    if with_gpu:
        yield "The projection is a model that no GPU has checked. If it is far off, please send us this table."


def projected_rate(workload: str, plan: Plan, backends: Sequence[Any], replicas: int) -> float:
    """Replicas a second, when so many are shared among these GPUs."""
    share, example = replicas // len(backends) or 1, JobMaker(plan).setup(0)
    layouts = [backend.layout_of(example, plan.schedule) for backend in backends]
    return sum(
        share / projected_seconds(backend.gpu, layout, share, *GPU_COSTS[workload])
        for backend, layout in zip(backends, layouts, strict=True)
    )


def available(machine: Machine) -> list[Choice]:
    choice = machine.choose()
    also_cpu = machine.backend == "auto" and choice.backends[0].name != "cpu"
    return (
        [Choice(choose_backends("cpu", machine.threads).backends, "for comparison"), choice] if also_cpu else [choice]
    )


def time_workload(plan: Plan, backends: Sequence[Backend], seconds: float) -> tuple[int, float]:
    """Start replicas for `seconds`, and finish all of them. Returns their number and the time."""
    maker, pool = JobMaker(replace(plan, replicas=MOST_REPLICAS // len(plan.points))), LocalPool(backends)
    backends[0].advance(maker.job([(0, 0)]).assemble(), plan.schedule, lambda: True)  # compiles
    supply = SampledSupply(maker, np.ones((len(plan.points), maker.plan.replicas), bool))
    started, finished = time.perf_counter(), 0
    with closing(pool):
        while pool.busy or supply.remaining:
            if not pool.feed(supply) and (outcome := pool.collect(0.05)):
                supply.put_back(outcome.paused, {})
                finished += len(outcome.results["point"]) if outcome.results else 0
                if time.perf_counter() - started > seconds:
                    supply.remaining, supply.fresh_count = supply.remaining - supply.fresh_count, 0
    return finished, time.perf_counter() - started


class SampledSupply(Supply):
    """Points come in a shuffled order, so that a short run is a fair sample."""

    def __init__(self, maker: JobMaker, wanted: np.ndarray) -> None:
        super().__init__(maker, wanted)
        self.width = 1

    def sort_queue(self) -> None:
        self.queue = np.random.default_rng(0).permutation(self.queue)
