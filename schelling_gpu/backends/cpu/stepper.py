"""One replica whose engine stays ready between calls, so that a single step costs little."""

from dataclasses import replace
from typing import Any

from schelling_gpu.backends.cpu.advance import advance, make_courses
from schelling_gpu.backends.cpu.backend import TURNS_PER_CALL
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.schedule import NONE, Schedule, chosen_steps


class Stepper:
    SCHEDULE = Schedule(chosen_steps(0), chosen_steps(0))  # one pause, which each call moves on

    def __init__(self, batch: Batch, time: int) -> None:
        schedule = replace(self.SCHEDULE)
        self.batch, self.progress, self.pause = batch, batch.progress[0], schedule.pauses[0]
        self.pause["step"], self.pause["record"], self.pause["snapshot"] = time, NONE, NONE
        self.course = make_courses(batch, schedule, TURNS_PER_CALL)
        self.advance = advance.bound(self.course)

    @property
    def time(self) -> int:
        """The engine counts no steps after a stall."""
        return int((self.progress if self.progress["stall_step"] == NONE else self.pause)["step"])

    def run_to(self, step: int) -> None:
        self.pause["step"], self.progress["pauses_left"] = step, 1
        while self.progress["pauses_left"]:  # each call is short, so Ctrl-C gets through
            self.advance()

    def recorded(self) -> Batch:
        """The batch, with its one record brought up to date."""
        self.pause["record"] = 0
        self.run_to(self.time)
        self.pause["record"] = NONE
        return self.batch

    def __reduce__(self) -> tuple[Any, ...]:
        """The engine holds addresses, so a copy needs its own."""
        return type(self), (self.batch, self.time)
