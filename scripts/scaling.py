"""How a CPU sweep scales: with threads, with the grid, and what is not stepping.

    python scripts/scaling.py

Runs that are compared take turns, and each one's best time counts.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from compare import our_steps

import schelling_gpu
from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.backends.protocol import run_to_end
from schelling_gpu.runner.supply import starter
from schelling_gpu.spec.plan import make_plan

ROUNDS = 4
SETTLING_STEPS = 300
FOLDER = tempfile.TemporaryDirectory()
OUTPUT = Path(FOLDER.name) / "scaling.h5"


def best_times(*runs: Callable[[], Callable[[], Any]]) -> list[float]:
    """Each run is a function that prepares, and returns the function to time."""
    best = [float("inf")] * len(runs)
    for _ in range(ROUNDS):
        for index, prepare in enumerate(runs):
            run = prepare()
            started = time.perf_counter()
            run()
            best[index] = min(best[index], time.perf_counter() - started)
    return best


def sweep(**options: Any) -> Callable[[], Callable[[], Any]]:
    settings = {"backend": "cpu", "threads": 1, "seed": 1, **options}
    return lambda: lambda: schelling_gpu.sweep(output=OUTPUT, overwrite=True, quiet=True, **settings)


def command(*words: str) -> Callable[[], Callable[[], Any]]:
    return lambda: (
        lambda: subprocess.run([sys.executable, "-m", "schelling_gpu", *words], check=True, capture_output=True)
    )


def threads() -> None:
    for name, rates, replicas in (("equal points", 0.01, 40), ("points 10x apart in cost", "0.002, 0.025", 30)):
        options = {"tolerance": "8/24", "move_rate": rates, "replicas": replicas, "steps": 30_000}
        one, two = best_times(sweep(**options), sweep(**options, threads=2))
        print(f"Two threads, {name}: {one / two:.2f}x")


def sizes() -> None:
    for name, options in (("F = 8/24", {"tolerance": "8/24"}), ("F = 3/24 and 20/24", {"f1": "3/24", "f2": "20/24"})):
        runs, agent_steps = [], []
        for size, steps in ((50, 20_000), (160, 2000), (1000, 50)):
            plan = make_plan(
                {**options, "size": size, "seed": 1, "steps": SETTLING_STEPS, "record_every": SETTLING_STEPS}
            )
            replica = starter(plan)((0, 0))
            run_to_end(CpuBackend(1), [replica], plan.schedule)
            runs.append(lambda replica=replica, steps=steps: our_steps(replica, steps))
            agent_steps.append(steps * plan.points[0].head_counts.sum())
        times = " / ".join(
            f"{1e9 * time / count:.1f}" for time, count in zip(best_times(*runs), agent_steps, strict=True)
        )
        print(f"Nanoseconds per agent-step after step {SETTLING_STEPS} at sizes 50 / 160 / 1000, {name}: {times}")
        small, large = best_times(sweep(**options, replicas=10), sweep(**options, size=160, replicas=1))
        ratio = (large / 160**2) / (small / 10 / 50**2)
        print(f"Time per agent-step over whole runs, size 160 against 50, {name}: {ratio:.2f}x")


def overheads() -> None:
    # With five moves a step, 100 steps cost little but their 101 records.
    calm = {"f1": "1/24", "f2": "3/24"}
    whole, rest = best_times(sweep(**calm), sweep(**calm, steps=100, move_rate=0.002))
    print(f"Starts, indices and writing, in the cheapest kind of default sweep: {rest / whole:.1%}")
    short, long = best_times(sweep(tolerance="18/24", steps=100), sweep(tolerance="18/24", steps=10**9))
    print(f"Replicas that stall, 10^9 steps against 100: {long / short:.2f}x the time")
    tiny = command("sweep", "--tolerance", "0", "--steps", "1", "--replicas", "1", "--overwrite", "-o", str(OUTPUT))
    print(
        "Seconds for --help, and for a sweep of one step: {:.2f}, {:.2f}".format(*best_times(command("--help"), tiny))
    )


if __name__ == "__main__":
    threads()
    sizes()
    overheads()
