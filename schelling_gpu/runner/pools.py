"""Where jobs run."""

import queue
import threading
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, Protocol

from schelling_gpu.backends.protocol import Backend
from schelling_gpu.runner.jobs import Job, Outcome, run_job
from schelling_gpu.runner.replica_queue import ReplicaQueue

KEPT_PER_CORE = 2  # replicas that a GPU leaves for the cores, so that these seldom wait for it


class Pool(Protocol):
    @property
    def busy(self) -> int:
        """The jobs handed out and not yet collected."""

    def feed(self, replicas_to_run: ReplicaQueue) -> bool:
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


class Dispatcher:
    """Decides which backend gets which replicas. scripts/benchmarks/gpu_projection.py drives it too.

    Beside a GPU, a core is by far the faster at any one replica. So the cores take the costliest, and the last.
    """

    def __init__(self, backends: Sequence[Backend]) -> None:
        self.backends, self.load = backends, Counter[Backend]()
        has_a_gpu = any(backend.name != "cpu" for backend in backends)
        self.cores_beside_a_gpu = sum(backend.workers for backend in backends if has_a_gpu and backend.name == "cpu")
        self.cores_wait = False  # for replicas that a GPU holds, and should hand back

    def next_job(self, replicas_to_run: ReplicaQueue) -> tuple[Backend, Job] | None:
        """For a free worker, which counts as busy until `load` is lowered again."""
        free = [backend for backend in self.backends if self.load[backend] < backend.workers]
        free.sort(key=lambda backend: (backend.name != "cpu", self.load[backend] / backend.workers))
        for backend in free:
            if job := self.job_for(backend, replicas_to_run):
                self.load[backend] += 1
                self.cores_wait = False
                return backend, job
        self.cores_wait = bool(self.cores_beside_a_gpu) and any(backend.name == "cpu" for backend in free)
        return None

    def job_for(self, backend: Backend, replicas_to_run: ReplicaQueue) -> Job | None:
        takes_costliest = bool(self.cores_beside_a_gpu) and backend.name == "cpu"
        offered = replicas_to_run.remaining - (0 if takes_costliest else KEPT_PER_CORE * self.cores_beside_a_gpu)
        if offered <= 0 or not (example := replicas_to_run.peek(takes_costliest)):
            return None
        sizes = {one: one.batch_size(example, replicas_to_run.maker.plan.schedule) for one in self.backends}
        peers = [one for one in self.backends if one.name == backend.name]
        free = sum(one.workers - self.load[one] for one in peers)
        count = min(sizes[backend], -(-offered // free))  # a small sweep is shared out too
        return replicas_to_run.take(count, sum(size * one.workers for one, size in sizes.items()), takes_costliest)


class LocalPool:
    """This machine's cores, its GPUs, or both."""

    def __init__(self, backends: Sequence[Backend]) -> None:
        self.dispatcher = Dispatcher(backends)
        self.threads = ThreadPoolExecutor(sum(backend.workers for backend in backends))
        self.running: dict[Future[Outcome], Backend] = {}
        self.returned: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        self.closing = threading.Event()

    @property
    def busy(self) -> int:
        return len(self.running)

    def feed(self, replicas_to_run: ReplicaQueue) -> bool:
        if not (assigned := self.dispatcher.next_job(replicas_to_run)):
            return False
        backend, job = assigned
        future = self.submit(backend, job)
        self.running[future] = backend
        future.add_done_callback(self.returned.put)
        return True

    def submit(self, backend: Backend, job: Job) -> Future[Outcome]:
        return self.threads.submit(run_job, backend, job, self.closing.is_set, partial(self.is_recalled, backend))

    def is_recalled(self, backend: Backend) -> bool:
        return self.dispatcher.cores_wait and backend.name != "cpu"

    def collect(self, timeout: float) -> Outcome | None:
        if (future := take(self.returned, timeout)) not in self.running:
            return None
        self.dispatcher.load[self.running.pop(future)] -= 1
        return future.result()

    def close(self) -> None:
        self.closing.set()
        self.threads.shutdown(wait=False)
        if not self.busy:  # Otherwise the next backend that is opened does so.
            for backend in self.dispatcher.backends:
                backend.release()
