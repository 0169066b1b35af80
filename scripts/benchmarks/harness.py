"""The benchmarks' harness. Rivals run at once on one core, so that they share its drift, and processor time counts."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.backends.protocol import run_to_end
from schelling_gpu.inputs.options import known_keys
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.schedule import Schedule, chosen_steps
from schelling_gpu.plan.plan import Plan, make_plan
from schelling_gpu.runner.replica_queue import JobMaker

os.environ.setdefault("SCHELLING_GPU_ENGINE", "own")  # as a long sweep has it
QUIETLY = ["--backend", "cpu", "--threads", "1", "--quiet", "-o"]
Rival = Callable[[], Callable[[], float]]  # prepares, and returns what to time. That returns its number of moves.
ROUNDS = 3


def keep_to_one_core() -> None:
    """This thread, and all that it starts."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def sweeps_at_once(*sweeps: list[str], cache: str | None = None) -> np.ndarray:
    return commands_at_once(*(["sweep", "--seed", "1", *flags] for flags in sweeps), cache=cache)


def commands_at_once(*commands: list[Any], cache: str | None = None) -> np.ndarray:
    """The processor seconds and the megabytes of each command. `cache` is a folder for their compiled engines."""
    keep_to_one_core()
    environment = os.environ | ({"NUMBA_CACHE_DIR": cache, "SCHELLING_GPU_ENGINE": "auto"} if cache else {})
    with tempfile.TemporaryDirectory() as folder:
        runs = [
            subprocess.Popen(
                [sys.executable, "-m", "schelling_gpu", *map(str, words), *QUIETLY, Path(folder) / f"{number}.h5"],
                env=environment,
            )
            for number, words in enumerate(commands)
        ]
        ends = [os.wait4(run.pid, 0) for run in runs]
    assert not any(status for _, status, _ in ends)
    return np.array([(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024) for _, _, usage in ends])


def side_by_side(*rivals: Rival, seconds: float = 2.0) -> list[np.ndarray]:
    """Each one's mean seconds and moves."""

    def repeat(prepare: Rival) -> np.ndarray:
        keep_to_one_core()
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


def best_times(*runs: Callable[[], Any]) -> list[float]:
    """They take turns, and each one's best time counts."""
    best = [float("inf")] * len(runs)
    for index, run in list(enumerate(runs)) * ROUNDS:
        started = time.perf_counter()
        run()
        best[index] = min(best[index], time.perf_counter() - started)
    return best
