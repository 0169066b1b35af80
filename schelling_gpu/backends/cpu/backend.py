"""The CPU engine behind the backend protocol: one replica per thread at a time."""

import os
import platform
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from schelling_gpu.backends.cpu.advance import advance
from schelling_gpu.backends.cpu.engine import make_engine
from schelling_gpu.model.replica import Replica
from schelling_gpu.model.schedule import Schedule

TURNS_PER_CALL = 500_000  # some 50 ms, so that a pause is noticed soon
TURNS_PER_BATCH = 1_000_000  # enough to hide the cost of handing out a batch
LARGEST_BATCH = 64


class CpuBackend:
    name = "cpu"

    def __init__(self, threads: int | None = None, turns_per_call: int = TURNS_PER_CALL) -> None:
        self.workers = threads or usable_cores()
        self.device = processor_name()
        self.turns_per_call = turns_per_call

    def batch_size(self, replica: Replica, schedule: Schedule) -> int:
        turns = schedule.steps * (1 + int(replica.rules["restless_per_step"][0])) + replica.nbytes
        return max(1, min(LARGEST_BATCH, TURNS_PER_BATCH // turns))

    def advance(self, replicas: Sequence[Replica], schedule: Schedule, should_pause: Callable[[], bool]) -> None:
        for replica in replicas:
            engine = make_engine(replica, schedule, self.turns_per_call)
            while not replica.finished:
                advance(engine)
                if should_pause():
                    return


def usable_cores() -> int:
    """The cores that this process may run on, which a job scheduler often narrows."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def processor_name() -> str:
    with suppress(OSError):
        if match := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return match[1]
    return platform.processor() or platform.machine()
