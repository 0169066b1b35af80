"""Time rivals at once on one core, by processor time, so that they share the machine's drift."""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.backends.protocol import run_to_end
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.schedule import Schedule, chosen_steps
from schelling_gpu.plan.plan import Plan, make_plan
from schelling_gpu.runner.supply import JobMaker
from schelling_gpu.values.options import known_keys

Rival = Callable[[], Callable[[], float]]  # prepares, and returns what to time. That returns its number of moves.


def side_by_side(*rivals: Rival, seconds: float = 2.0) -> list[np.ndarray]:
    """Each one's mean seconds and moves."""

    def repeat(prepare: Rival) -> np.ndarray:
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
        runs = []
        while not runs or time.monotonic() < deadline:
            run, started = prepare(), time.thread_time()
            moves = run()
            runs.append((time.thread_time() - started, moves))
        return np.mean(runs, axis=0)

    deadline = time.monotonic() + seconds
    with ThreadPoolExecutor(len(rivals)) as threads:
        return list(threads.map(repeat, rivals))


def settled(options: dict[str, Any], steps: int, replicas: int = 1) -> tuple[Plan, Batch]:
    plan = make_plan(known_keys({**options, "seed": 1, "steps": max(1, steps), "record_every": max(1, steps)}))
    batch = JobMaker(plan).job([(0, number) for number in range(replicas)]).assemble()
    return plan, run_to_end(CpuBackend(1), batch, plan.schedule) if steps else batch


def our_steps(start: Batch, steps: int) -> Rival:
    """One measurement at the end counts too."""
    ends = chosen_steps(int(start.progress["step"].max()) + steps)

    def prepare() -> Callable[[], float]:
        batch = Batch.joined([start])
        batch.progress["pauses_left"] = 1
        batch.moves_so_far[:] = 0
        return lambda: run_to_end(CpuBackend(1), batch, Schedule(ends, ends)).moves_so_far.sum()

    prepare()()  # compiles
    return prepare
