"""One replica whose engine stays ready between calls, so that a single step costs little."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from schelling_gpu.backends.cpu.advance import advance, make_courses
from schelling_gpu.backends.cpu.backend import TURNS_PER_CALL
from schelling_gpu.backends.cpu.engines import ENGINES
from schelling_gpu.backends.cpu.step.standstill import count_dissatisfied
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.schedule import NONE, Schedule, chosen_steps

SECONDS_BETWEEN_CHOICES = 0.2


class Stepper:
    """For one thread at a time."""

    SCHEDULE = Schedule(chosen_steps(0), chosen_steps(0))  # one pause, which each call moves on

    def __init__(self, batch: Batch, time: int) -> None:
        self.batch, self.progress, self.schedule = batch, batch.progress[0], replace(self.SCHEDULE)
        self.pause = self.schedule.pauses[0]
        self.pause["step"], self.pause["record"], self.pause["snapshot"] = time, NONE, NONE
        self.seconds = 0.0  # of stepping, since the engine was chosen
        self.advance: Any = None  # made on first use, since an unpickled batch is only copied

    @property
    def time(self) -> int:
        """The engine counts no steps after a stall."""
        return int((self.progress if self.progress["stall_step"] == NONE else self.pause)["step"])

    def run_toward(self, step: int) -> bool:
        """Take some 30 ms worth of whole steps, so that Ctrl-C gets through. Returns whether it is there."""
        if not self.advance or self.seconds > SECONDS_BETWEEN_CHOICES:
            self.choose_engine()
        self.pause["step"], self.progress["pauses_left"] = step, 1
        started = time.perf_counter()
        self.advance()
        self.seconds += time.perf_counter() - started
        return not self.progress["pauses_left"]

    def choose_engine(self) -> None:
        if self.advance:
            ENGINES.count(self.batch.kind, self.course.variant, self.seconds)
        variant, self.seconds = ENGINES.variant_for(self.batch.kind), 0.0
        if not self.advance or variant != self.course.variant:
            self.course: Any = make_courses(self.batch, variant, self.schedule, TURNS_PER_CALL)
            self.advance = advance.bound(self.course)

    def recorded(self) -> Batch:
        """The batch, with its one record brought up to date."""
        self.pause["record"] = 0
        try:
            self.run_toward(self.time)
        finally:
            self.pause["record"] = NONE
        return self.batch

    def dissatisfied(self) -> np.ndarray:
        """By cell: whether such an agent lives there."""
        self.run_toward(self.time)
        marks, engine = np.zeros(self.batch.kind.space.cells, bool), self.course.engine
        engine.set("marks", marks.ctypes.data)
        try:
            count_dissatisfied(engine)
        finally:
            engine.set("marks", 0)
        return marks

    def __reduce__(self) -> tuple[Any, ...]:
        """The engine holds addresses, so a copy needs its own."""
        return type(self), (self.batch, self.time)
