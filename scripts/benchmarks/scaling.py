"""How a CPU sweep scales: with threads, with the grid, and what is not stepping.

python -m scripts.benchmarks.scaling
"""

import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

from isal import isal_zlib

import schelling_gpu
from schelling_gpu.backends.cpu.compiler.jit import EntryPoint
from schelling_gpu.runner.saver import Saver
from scripts.benchmarks.harness import best_times, our_steps, settled, side_by_side

SETTLING_STEPS = 300
FOLDER = tempfile.TemporaryDirectory()
OUTPUT = Path(FOLDER.name) / "scaling.h5"
SWEEPS = {
    "long replicas": {"f1": "3/24", "f2": "8/24, 20/24", "replicas": 10},
    "20-step replicas": {"model": "agents-jl", "record_every": 20, "replicas": 30_000},
}


def sweep(threads: int = 1, **options: Any) -> None:
    schelling_gpu.sweep(output=OUTPUT, overwrite=True, quiet=True, backend="cpu", threads=threads, seed=1, **options)


def serial_shares(options: dict[str, Any]) -> tuple[float, float]:
    """Of the processor time: all that may hold the GIL, and the writers' threads. Neither can use a second core."""
    spent: Counter[str] = Counter()

    def timed(owner: Any, name: str) -> Any:
        function = getattr(owner, name)

        def call(*arguments: Any, **keywords: Any) -> Any:
            started, result = time.thread_time(), function(*arguments, **keywords)
            spent[name] += time.thread_time() - started
            return result

        return mock.patch.object(owner, name, call)

    with (
        timed(EntryPoint, "__call__"),
        timed(isal_zlib, "compress"),
        timed(Saver, "save_part"),
        timed(Saver, "fill_in"),
    ):
        started = time.process_time()
        sweep(**options)
        total = time.process_time() - started
    return 1 - (spent["__call__"] + spent["compress"]) / total, (spent["save_part"] + spent["fill_in"]) / total


def threads() -> None:
    for name, options in SWEEPS.items():
        one, two = best_times(lambda own=options: sweep(1, **own), lambda own=options: sweep(2, **own))
        locked, writing = serial_shares(options)
        print(f"{name}: two threads {one / two:.2f}x. At most {locked:.1%} holds the GIL and {writing:.1%} ", end="")
        print(f"is the writer's, which binds at {1 / max(locked, writing):.0f} cores or more.")


def sizes() -> None:
    lengths = {50: 20_000, 160: 2000, 500: 200, 1000: 50}
    for name, options in (("F = 8/24", {"tolerance": "8/24"}), ("F = 3/24 and 20/24", {"f1": "3/24", "f2": "20/24"})):
        rivals = [our_steps(settled(options | {"size": size}, SETTLING_STEPS)[1], lengths[size]) for size in lengths]
        times = zip(side_by_side(*rivals, seconds=6), lengths.items(), strict=True)
        each = ", ".join(f"{1e9 * own[0] / (steps * 0.98 * size**2):.1f} at {size}" for own, (size, steps) in times)
        print(f"Nanoseconds per agent and step after step {SETTLING_STEPS}, {name}: {each}")


def overheads() -> None:
    def command(*words: str) -> Callable[[], Any]:
        return lambda: subprocess.run([sys.executable, "-m", "schelling_gpu", *words], check=True, capture_output=True)

    short, long = best_times(lambda: sweep(tolerance="18/24", steps=100), lambda: sweep(tolerance="18/24", steps=10**9))
    print(f"Replicas that stall, 10^9 steps against 100: {long / short:.2f}x the time")
    tiny = command("sweep", "--tolerance", "0", "--steps", "1", "--replicas", "1", "--overwrite", "-o", str(OUTPUT))
    print(
        "Seconds for --help, and for a sweep of one step: {:.2f}, {:.2f}".format(*best_times(command("--help"), tiny))
    )
    model = schelling_gpu.Model(f1="3/24", f2="20/24", seed=1).step(100)
    (seconds,) = best_times(lambda: [model.step(1) for _ in range(10_000)])
    print(f"A live model's step(1) with stuck agents: {100 * seconds:.1f} µs")


if __name__ == "__main__":
    threads()
    sizes()
    overheads()
