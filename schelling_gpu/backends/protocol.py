"""What every backend offers."""

from collections.abc import Callable, Mapping
from typing import Protocol

from schelling_gpu.model.batch import Batch
from schelling_gpu.model.point import Point
from schelling_gpu.model.rules import Setup
from schelling_gpu.model.schedule import Schedule


class Backend(Protocol):
    name: str  # "cpu" or "cuda"
    device: str  # the hardware, for people
    workers: int  # how many calls of `advance` it takes at once to keep the hardware busy

    def get_ready(self, turns: Mapping[Point, float]) -> None:
        """Compile for a sweep that will take about so many turns of each kind. One point stands for each."""

    def batch_size(self, example: Setup, schedule: Schedule) -> int:
        """How many replicas like this a call of `advance` should get."""

    def advance(self, batch: Batch, schedule: Schedule, should_pause: Callable[[], bool]) -> None:
        """Run a batch forward in place.

        It may return before all have finished, and does so soon after `should_pause` turns true.
        Replicas are always left between two steps.
        """

    def release(self) -> None:
        """Give back the memory that is kept for further batches. The backend can still be used."""


def run_to_end(backend: Backend, batch: Batch, schedule: Schedule) -> Batch:
    """Finish a few replicas in the calling thread."""
    while not batch.finished.all():
        backend.advance(batch[int(batch.finished.argmin()) :], schedule, lambda: False)
    return batch
