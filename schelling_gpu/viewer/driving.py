"""The thread that owns a live model. It steps it at the chosen speed, and answers requests between two steps."""

import math
import queue
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from schelling_gpu import limits
from schelling_gpu.backends.cpu.compiler.jit import COMPILING
from schelling_gpu.backends.cpu.engines import ENGINES
from schelling_gpu.declarations.keys import key_of
from schelling_gpu.errors import PlainError
from schelling_gpu.viewer.history import History
from schelling_gpu.viewer.watching import USUAL_SPEED, Watched

SLICE_SECONDS = 0.008  # of stepping, after which requests get their turn
MEASURING_SHARE = 0.05  # of the time, at most, goes into the curves
UNWATCHED_SECONDS = 120  # after which a run that no page asks about pauses
Task = Callable[[Watched], Any]


class Driver:
    def __init__(self, history: History, step: int = 0) -> None:
        """It goes to that step at full speed, and pauses there."""
        self.tasks: queue.SimpleQueue[tuple[Task, Future[Any]] | None] = queue.SimpleQueue()
        self.goal, self.is_running, self.problem = step, False, ""
        self.chosen_speed: float | None = None  # in steps a second
        self.usual_speed = USUAL_SPEED
        self.steps_per_slice = 1
        self.last_request = self.next_step = self.next_record = time.monotonic()
        self.thread = threading.Thread(target=self.drive, args=[history], name="model", daemon=True)
        self.thread.start()

    @property
    def speed(self) -> float:
        return self.chosen_speed or self.usual_speed

    def status(self) -> dict[str, Any]:
        """Any thread may ask, even while the engine compiles."""
        self.last_request = time.monotonic()
        speed = float(self.speed) if math.isfinite(self.speed) else None
        return {
            "running": self.is_running,
            "compiling": COMPILING.locked(),
            "goal": self.goal,
            "speed": speed,
            "fault": self.problem,
        }

    def ask(self, task: Task) -> "Future[Any]":
        self.tasks.put((task, future := Future[Any]()))
        return future

    def close(self) -> None:
        self.tasks.put(None)

    def run(self, watched: Watched) -> None:
        self.is_running = True

    def pause(self, watched: Watched) -> None:
        self.is_running, self.goal = False, 0

    def step(self, watched: Watched) -> None:
        self.pause(watched)
        watched.advance(1)

    def reset(self, watched: Watched) -> None:
        self.pause(watched)
        watched.reset()

    def start_afresh(self, watched: Watched) -> None:
        self.pause(watched)
        watched.start_afresh()

    def drive(self, history: History) -> None:
        watched = None
        try:
            with warnings.catch_warnings(action="ignore"):  # the command line has given them
                watched = Watched(history)
        except (PlainError, MemoryError) as error:
            self.problem = str(error)
        else:
            # Few of those who give none of the further options will want their engine.
            keys = map(key_of, watched.model.spec)
            may_leave_plain = any(
                key.declared.selects_engine and (key.declared.is_recent or key.groups) for key in keys
            )
            ENGINES.warm_up(watched.model.point.kind, may_leave_plain)
        while True:
            try:
                request = self.tasks.get(timeout=self.idle_seconds(watched))
            except queue.Empty:
                request = None
            else:
                if request is None:
                    return
                self.answer(watched, *request)
            if watched and self.idle_seconds(watched) == 0:
                self.take_slice(watched)

    def answer(self, watched: Watched | None, task: Task, future: "Future[Any]") -> None:
        if future.set_running_or_notify_cancel():  # its page may have given up meanwhile
            try:
                if not watched:
                    raise PlainError(self.problem)
                result = task(watched)
                self.usual_speed = watched.usual_speed
                future.set_result(result)
            except Exception as error:
                future.set_exception(error)

    def idle_seconds(self, watched: Watched | None) -> float | None:
        """Until the next step is due. None if there is none to come."""
        if watched and watched.model.time < self.goal:
            return 0
        self.goal = 0
        if (
            not watched
            or time.monotonic() > self.last_request + UNWATCHED_SECONDS
            or watched.model.time >= limits.STEPS
        ):
            self.is_running = False
        return max(0, self.next_step - time.monotonic()) if self.is_running else None

    def take_slice(self, watched: Watched) -> None:
        now, step = time.monotonic(), watched.model.time
        due = self.goal - step if self.goal else self.speed * SLICE_SECONDS
        # Much happens in the first steps, so the slices grow slowly enough for the curves to show it.
        steps = max(1, int(min(due, self.steps_per_slice, step / 8, limits.STEPS - step)))
        try:
            watched.advance(steps)
        except PlainError as error:  # a change that the command line gave
            self.problem, self.is_running, self.goal = str(error), False, 0
        stepped = time.monotonic()
        self.steps_per_slice = max(1, int(steps * SLICE_SECONDS / max(stepped - now, 1e-6)))
        self.next_step = max(self.next_step, now - SLICE_SECONDS) + (0 if self.goal else steps / self.speed)
        if stepped > self.next_record or steps < self.steps_per_slice / 2:
            watched.record()
            self.next_record = stepped + min(1, (time.monotonic() - stepped) / MEASURING_SHARE)
        if watched.model.is_stuck() and not watched.model.pending:
            self.is_running = False
