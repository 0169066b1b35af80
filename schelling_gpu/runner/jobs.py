"""What a worker is handed, and what it hands back. All that costs time per replica happens on the worker."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from schelling_gpu.backends.protocol import Backend
from schelling_gpu.errors import RunError, SteeringError
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.rules import Setup
from schelling_gpu.model.schedule import Schedule
from schelling_gpu.runner.phases import advance
from schelling_gpu.store.layout import Origin, Results
from schelling_gpu.store.results import results_of

SLICE_SECONDS = 3.0


@dataclass(frozen=True, eq=False)
class Job:
    """Replicas of one kind. Running it changes nothing in it, so it can be saved meanwhile, or run again."""

    paused: Sequence[Batch]
    fresh: np.ndarray  # the places of those that have not begun
    setups: Mapping[int, Setup]  # of their points
    schedule: Schedule
    classes: int

    def __len__(self) -> int:
        return len(self.fresh) + sum(map(len, self.paused))

    @property
    def example(self) -> Setup:
        return self.paused[0].example if self.paused else self.setups[self.fresh[0, 0]]

    def assemble(self) -> Batch:
        from schelling_gpu.backends.cpu.start import start  # loads numba

        if not len(self.fresh):
            return Batch.joined(self.paused)
        begun = start(Batch.blank(self.setups, self.fresh, self.schedule, self.classes))
        return Batch.joined([*self.paused, begun]) if self.paused else begun

    def split(self, parts: int) -> list["Job"]:
        shares = (
            replace(self, paused=[own for batch in self.paused if len(own := batch[part::parts])], fresh=fresh)
            for part, fresh in enumerate(np.array_split(self.fresh, parts)[::-1])
        )
        return [share for share in shares if len(share)]


@dataclass(frozen=True, eq=False)
class Outcome:
    results: Results | None  # of those that finished
    paused: Batch  # the others
    origin: Origin
    steps_gained: int  # by the paused, less those that the job's replicas had taken before
    costs: Mapping[int, float]  # by point: the work that a whole replica seems to take
    seconds: float
    error: RunError | None = None  # that ends the sweep, once these results are saved


def time_is_up(seconds: float) -> Callable[[], bool]:
    deadline = time.monotonic() + seconds
    return lambda: time.monotonic() > deadline


def run_job(
    backend: Backend,
    job: Job,
    closing: Callable[[], bool] = lambda: False,
    is_recalled: Callable[[], bool] = lambda: False,
) -> Outcome:
    """It comes back after a few seconds, finished or not, so that work is saved often."""
    batch = job.assemble()
    steps_before, started, slice_is_over = batch.progress["step"].sum(), time.monotonic(), time_is_up(SLICE_SECONDS)
    failure = None
    try:
        if not closing():
            advance(backend, batch, job.schedule, lambda: closing() or is_recalled() or slice_is_over())
    except SteeringError as error:
        failure = SteeringError(error.cause, error.fix)  # The user's own exception may not be fit to travel.
        batch = batch[batch.finished]
    outcome = outcome_of(batch, job.schedule, (backend.name, backend.device), steps_before, time.monotonic() - started)
    return replace(outcome, error=failure)


def outcome_of(batch: Batch, schedule: Schedule, origin: Origin, steps_before: int, seconds: float) -> Outcome:
    finished, paused = batch.finished, batch[~batch.finished]
    results = results_of(batch[finished] if len(paused) else batch, schedule) if finished.any() else None
    steps_gained = int(paused.progress["step"].sum() - steps_before)
    return Outcome(results, paused, origin, steps_gained, whole_costs(batch, schedule), seconds)


def whole_costs(batch: Batch, schedule: Schedule) -> dict[int, float]:
    steps = batch.progress["step"]
    work = batch.progress["work"] * np.where(batch.finished, 1, schedule.steps / np.maximum(1, steps))
    measured = batch.finished | (steps > 0)
    return dict(zip(batch.places[measured, 0].tolist(), work[measured].tolist(), strict=True))
