"""Where batches run. A batch comes back after a few seconds, finished or not, so that work is saved often."""

import queue
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol

from schelling_gpu.backends.protocol import Backend
from schelling_gpu.model.replica import Replica
from schelling_gpu.model.schedule import Schedule
from schelling_gpu.store.writing import Origin

SLICE_SECONDS = 3.0
LARGE_BATCH = 256


@dataclass
class Outcome:
    replicas: Sequence[Replica]
    origin: Origin


class Pool(Protocol):
    @property
    def busy(self) -> int:
        """The batches handed out and not yet collected."""

    def room(self, replica: Replica, remaining: int) -> int:
        """How many replicas like this one the next batch should hold; 0 if no worker is free."""

    def submit(self, replicas: Sequence[Replica]) -> None: ...

    def collect(self, timeout: float) -> Outcome | None:
        """A batch that has come back. Raises what its worker raised."""

    def close(self) -> None:
        """Ask running batches to come back soon. They can still be collected."""


def time_is_up(seconds: float) -> Callable[[], bool]:
    deadline = time.monotonic() + seconds
    return lambda: time.monotonic() > deadline


def run_slice(backend: Backend, replicas: Sequence[Replica], schedule: Schedule, closing: threading.Event) -> Outcome:
    slice_is_over = time_is_up(SLICE_SECONDS)
    if not closing.is_set():
        backend.advance(replicas, schedule, lambda: closing.is_set() or slice_is_over())
    return Outcome(replicas, (backend.name, backend.device))


def take(returned: queue.SimpleQueue[Any], timeout: float) -> Any:
    try:
        return returned.get(timeout=max(0, timeout))
    except queue.Empty:
        return None


class LocalPool:
    """This machine's cores or GPUs. Whichever worker is free takes the next batch."""

    def __init__(self, backends: Sequence[Backend], schedule: Schedule) -> None:
        self.backends, self.schedule = backends, schedule
        self.workers = sum(backend.workers for backend in backends)
        self.threads = ThreadPoolExecutor(self.workers)
        self.idle: queue.SimpleQueue[Backend] = queue.SimpleQueue()
        for turn in range(max(backend.workers for backend in backends)):
            for backend in backends:
                if turn < backend.workers:
                    self.idle.put(backend)
        self.returned: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        self.closing = threading.Event()
        self.busy = 0
        self.waiting_batches = self.workers

    def room(self, replica: Replica, remaining: int) -> int:
        # Batches wait their turn, so that workers go on while the caller writes.
        if self.busy >= self.workers + self.waiting_batches:
            return 0
        size = max(backend.batch_size(replica, self.schedule) for backend in self.backends)
        self.waiting_batches = len(self.backends) if size >= LARGE_BATCH else self.workers
        return min(size, -(-remaining // max(1, self.workers - self.busy)))  # a small sweep is shared out too

    def submit(self, replicas: Sequence[Replica]) -> None:
        self.busy += 1
        self.threads.submit(self.work, replicas).add_done_callback(self.returned.put)

    def work(self, replicas: Sequence[Replica]) -> Outcome:
        backend = self.idle.get()
        try:
            return run_slice(backend, replicas, self.schedule, self.closing)
        finally:
            self.idle.put(backend)

    def collect(self, timeout: float) -> Outcome | None:
        future = take(self.returned, timeout)
        self.busy -= future is not None
        return future and future.result()

    def close(self) -> None:
        self.closing.set()
        self.threads.shutdown(wait=False)
