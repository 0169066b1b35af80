"""The CPU engine behind the backend protocol: one replica per thread at a time."""

import platform
import re
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from schelling_gpu.backends.cpu.advance import advance, make_courses
from schelling_gpu.backends.cpu.engines import ENGINES
from schelling_gpu.backends.cpu.start import start_rows
from schelling_gpu.limits import usable_cores
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.point import Point
from schelling_gpu.model.rules import Setup
from schelling_gpu.model.schedule import Schedule

SECONDS_PER_TURN = 1e-7
TURNS_PER_CALL = 500_000  # some 30 ms, so that a pause is noticed soon
TURNS_PER_BATCH = 4_000_000  # enough to hide the cost of handing out a batch
TURNS_PER_PAUSE = 1000  # that could be taken while the host looks after a steered replica
BYTES_PER_BATCH = 2**21  # so that its memory is used again, and not taken anew from the system


class CpuBackend:
    name = "cpu"

    def __init__(self, threads: int | None = None, turns_per_call: int = TURNS_PER_CALL) -> None:
        self.workers = threads or usable_cores()
        self.device = processor_name()
        self.turns_per_call = turns_per_call

    def get_ready(self, turns: Mapping[Point, float]) -> None:
        start_rows.address()
        ENGINES.get_ready({point.kind: SECONDS_PER_TURN * turns[point] / self.workers for point in turns})

    def batch_size(self, example: Setup, schedule: Schedule) -> int:
        size = schedule.replica_bytes(example.kind.snapshot_bytes, example.head_counts.shape[1])
        turns = example.rough_turns(schedule)
        if example.is_steered:
            calls = schedule.steps // schedule.update_every if schedule.update else 0
            turns += TURNS_PER_PAUSE * (calls + len(schedule.pauses))
        return max(1, min(BYTES_PER_BATCH // size, int(TURNS_PER_BATCH / turns)))

    def advance(self, batch: Batch, schedule: Schedule, should_pause: Callable[[], bool]) -> None:
        """One replica after the other."""
        variant = ENGINES.variant_for(batch.kind)
        courses, started = make_courses(batch, variant, schedule, self.turns_per_call), time.thread_time()
        while not (finished := batch.finished).all():
            advance(courses, row=int(finished.argmin()))
            if should_pause():
                break
        ENGINES.count(batch.kind, variant, (time.thread_time() - started) / self.workers)

    def release(self) -> None:
        """Nothing is kept."""


def processor_name() -> str:
    with suppress(OSError):
        if match := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return match[1]
    return platform.processor() or platform.machine()
