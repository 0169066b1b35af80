"""What every backend offers."""

from collections.abc import Callable, Sequence
from typing import Protocol

from schelling_gpu.model.replica import Replica
from schelling_gpu.model.schedule import Schedule


class Backend(Protocol):
    name: str  # "cpu" or "cuda"
    device: str  # the hardware, for people
    workers: int  # how many calls of `advance` it takes at once to keep the hardware busy

    def batch_size(self, replica: Replica, schedule: Schedule) -> int:
        """How many replicas like this one a call of `advance` should get."""

    def advance(self, replicas: Sequence[Replica], schedule: Schedule, should_pause: Callable[[], bool]) -> None:
        """Run replicas of one geometry forward in place.

        It may return before all have finished, and does so soon after `should_pause` turns true.
        Replicas are always left between two steps.
        """


def run_to_end(backend: Backend, replicas: Sequence[Replica], schedule: Schedule) -> None:
    """Finish a few replicas in the calling thread."""
    while left := [replica for replica in replicas if not replica.finished]:
        alike = [replica for replica in left if replica.geometry == left[0].geometry]
        backend.advance(alike[: backend.batch_size(left[0], schedule)], schedule, lambda: False)
