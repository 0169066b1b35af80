"""Where jobs run."""

import queue
import threading
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol

from schelling_gpu.backends.protocol import Backend
from schelling_gpu.runner.jobs import Job, Outcome, run_job
from schelling_gpu.runner.supply import Supply


class Pool(Protocol):
    @property
    def busy(self) -> int:
        """The jobs handed out and not yet collected."""

    def feed(self, supply: Supply) -> bool:
        """Hand out one job, if a worker is free and there is one."""

    def collect(self, timeout: float) -> Outcome | None:
        """A job that has come back. Raises what its worker raised."""

    def close(self) -> None:
        """Ask running jobs to come back soon. They can still be collected."""


def take(returned: queue.SimpleQueue[Any], timeout: float) -> Any:
    try:
        return returned.get(timeout=max(0, timeout))
    except queue.Empty:
        return None


def next_job(supply: Supply, backend: Backend, workers: int, free: int) -> Job | None:
    """The job for one of the `free` among a pool's `workers`."""
    if not (example := supply.peek()):
        return None
    size = backend.batch_size(example, supply.maker.plan.schedule)
    return supply.take(min(size, -(-supply.remaining // free)), size * workers)  # a small sweep is shared out too


class LocalPool:
    """This machine's cores or GPUs."""

    def __init__(self, backends: Sequence[Backend]) -> None:
        self.backends, self.workers = backends, sum(backend.workers for backend in backends)
        self.threads = ThreadPoolExecutor(self.workers)
        self.running: dict[Future[Outcome], Backend] = {}
        self.returned: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        self.closing = threading.Event()

    @property
    def busy(self) -> int:
        return len(self.running)

    def feed(self, supply: Supply) -> bool:
        if self.busy == self.workers:
            return False
        load = Counter(self.running.values())
        backend = min(self.backends, key=lambda backend: load[backend] / backend.workers)
        if job := next_job(supply, backend, self.workers, self.workers - self.busy):
            future = self.threads.submit(run_job, backend, job, self.closing.is_set)
            self.running[future] = backend
            future.add_done_callback(self.returned.put)
        return bool(job)

    def collect(self, timeout: float) -> Outcome | None:
        future = take(self.returned, timeout)
        self.running.pop(future, None)
        return future and future.result()

    def close(self) -> None:
        self.closing.set()
        self.threads.shutdown(wait=False)
