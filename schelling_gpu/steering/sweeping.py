"""Take the steered replicas of a sweep through their schedule.

Whatever backend takes the turns, the CPU engine opens the city and measures. So all give the same bits.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from schelling_gpu.backends.protocol import Backend
from schelling_gpu.model.batch import STATE_ARRAYS, Batch
from schelling_gpu.model.point import Kind
from schelling_gpu.model.schedule import NONE, Schedule
from schelling_gpu.steering.replica import SteeredReplica

CELLS_AT_ONCE = 2**21  # of the replicas that go to a GPU together. Each has an engine on the host too.


class Passage:
    """One row of a batch on its way. It is left only where nothing of its present step remains to be done."""

    def __init__(self, batch: Batch, row: int, schedule: Schedule, pauses: list[tuple[int, int, int]]) -> None:
        self.schedule, self.pauses = schedule, pauses
        own = batch[row : row + 1]
        self.progress = own.progress[0]
        self.pauses_made = len(pauses) - int(self.progress["pauses_left"])
        phases = own.example.phases
        last_pause = pauses[self.pauses_made - 1][0] if self.pauses_made else NONE
        changes_made = bisect_right(phases[1:], last_pause, key=lambda setup: setup.phase.step)
        self.to_come = list(reversed(phases[1 + changes_made :]))
        own.setups = dict.fromkeys(own.setups, phases[changes_made])
        name = "point {}, replica {}".format(*own.places[0])
        time = int(self.progress["step"])
        self.replica = SteeredReplica(own, time, schedule.update, schedule.update_every, name, schedule.stop_rule)
        self.replica.note_steering(True)
        if not self.pauses_made or self.has_stopped:
            self.end_step()

    @property
    def is_finished(self) -> bool:
        return self.pauses_made == len(self.pauses)

    @property
    def has_stopped(self) -> bool:
        return bool(self.progress["stop_step"] != NONE)

    def next_halt(self) -> int:
        """Return the next step after which the host has something to do."""
        if self.schedule.stop_rule:
            return self.replica.time + 1
        return self.replica.next_update(self.pauses[self.pauses_made][0])

    def end_step(self) -> None:
        replica, time = self.replica, self.replica.time
        replica.update_if_due()
        if self.schedule.stop_rule and self.pauses[self.pauses_made][0] > time:
            replica.record(NONE, NONE)
        # A replica that has stopped repeats its state in all later records.
        while not self.is_finished and (self.pauses[self.pauses_made][0] == time or self.has_stopped):
            replica.record(*self.pauses[self.pauses_made][1:])
            self.pauses_made += 1
        if self.to_come and self.to_come[-1].phase.step == time and not self.is_finished:
            replica.change(self.to_come.pop())

    def leave(self) -> None:
        self.replica.leave_in_batch()
        self.progress["pauses_left"] = len(self.pauses) - self.pauses_made


def advance_steered(backend: Backend, batch: Batch, schedule: Schedule, should_pause: Callable[[], bool]) -> None:
    """As `Backend.advance`. After an error, only the replicas that it has finished are of use."""
    pauses, rows = schedule.pauses.tolist(), np.flatnonzero(~batch.finished).tolist()
    at_once = 1 if backend.name == "cpu" else max(1, CELLS_AT_ONCE // batch.kind.space.cells)
    for first in range(0, len(rows), at_once):
        passages: list[Passage] = []
        try:
            passages += (Passage(batch, row, schedule, pauses) for row in rows[first : first + at_once])
            (run_alone if backend.name == "cpu" else run_together)(backend, passages, should_pause)
        finally:
            for passage in passages:
                passage.leave()
        if should_pause():
            return


def run_alone(backend: Backend, passages: list[Passage], should_pause: Callable[[], bool]) -> None:
    """The engine that looks after the replica takes its turns too."""
    (passage,) = passages
    while not passage.is_finished:
        if passage.replica.take_turns(passage.next_halt()):
            passage.end_step()
        if should_pause():
            return


def run_together(backend: Backend, passages: list[Passage], should_pause: Callable[[], bool]) -> None:
    while unfinished := [passage for passage in passages if not passage.is_finished]:
        companies: dict[tuple[Kind, int], list[Passage]] = defaultdict(list)
        for passage in unfinished:
            replica = passage.replica
            goal = replica.time + 1 if replica.point.is_open else passage.next_halt()
            companies[replica.batch.kind, goal].append(passage)
        for (_, goal), company in companies.items():
            halts = [passage.next_halt() for passage in company]
            if moving := [passage.replica for passage in company if has_turns(passage.replica)]:
                take_turns(backend, moving, goal, should_pause)
            for passage in company:
                if passage.replica not in moving:
                    passage.progress["step"] = goal
                    passage.replica.take_up_turns()
            for passage, halt in zip(company, halts, strict=True):
                if passage.replica.time == halt:
                    passage.end_step()
        if should_pause():
            return


def has_turns(replica: SteeredReplica) -> bool:
    """A kernel takes no step without an agent, or without a vacancy to move to."""
    vacancies = replica.vacancy_count()
    return vacancies < replica.point.inside and (vacancies > 0 or replica.point.relocation != "vacancy")


def take_turns(backend: Backend, replicas: list[SteeredReplica], goal: int, should_pause: Callable[[], bool]) -> None:
    """The backend sees closed cities, each with its own head count. What it records is thrown away."""
    setups = {
        row: replica.stepper.setup.recounted(replica.color, replica.classes) for row, replica in enumerate(replicas)
    }
    schedule = Schedule(np.array([goal]), np.array([goal]))
    places = np.c_[np.arange(len(replicas)), np.zeros(len(replicas), np.int64)]
    part = Batch.blank(setups, places, schedule, replicas[0].batch.moves_so_far.shape[1])
    most_vacancies = max(setup.vacancy_count for setup in setups.values())
    part.vacancies = np.empty((len(part), most_vacancies), np.int32)
    arrays = [[getattr(replica.batch, name)[0:1] for replica in replicas] for name in STATE_ARRAYS]
    arrays[STATE_ARRAYS.index("vacancies")] = [replica.batch.vacancies[:, :most_vacancies] for replica in replicas]
    for name, rows in zip(STATE_ARRAYS, arrays, strict=True):
        getattr(part, name)[:] = np.concatenate(rows)
    part.progress["pauses_left"] = 1
    backend.advance(part, schedule, should_pause)
    part.progress["step"][part.finished] = goal  # A stall ends the count of steps.
    part.progress["stall_step"] = NONE
    for row, replica in enumerate(replicas):
        has_stepped = part.progress["step"][row] > replica.time
        for name, rows in zip(STATE_ARRAYS, arrays, strict=True):
            rows[row][:] = getattr(part, name)[row : row + 1]
        if has_stepped:
            replica.take_up_turns()
