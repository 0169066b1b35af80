"""Batches on Dask workers. Replicas travel with their task, so no file system is shared."""

import pickle
import queue
import threading
import time
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

from schelling_gpu.backends.choice import choose_backends
from schelling_gpu.backends.protocol import Backend
from schelling_gpu.errors import RunError, UserError
from schelling_gpu.model.replica import Replica
from schelling_gpu.model.schedule import Schedule
from schelling_gpu.runner.pools import Outcome, run_slice, take
from schelling_gpu.runner.progress import Reporter
from schelling_gpu.version import __version__

CONNECT_SECONDS = 10
SECONDS_BETWEEN_ROLL_CALLS = 1.0
CPU_BATCHES_PER_TASK = 8  # about a second of work, which hides the scheduler's latency
OPENING = threading.Lock()


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """The user's own client, or a new one for an address."""
    try:
        import distributed
    except ImportError:
        raise UserError('a scheduler needs Dask. Run pip install ".[cluster]" in the checkout.') from None
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise UserError(f"no Dask scheduler answers at {scheduler} ({error}). Check the address.") from None
    with client:
        yield client


@cache
def worker_backend(name: str, geometry: tuple[int, int] | None = None) -> Backend:
    """The worker process's one backend, checked for the geometry if one is given."""
    from schelling_gpu.backends.check import check_before_sweep

    if geometry is None:
        return choose_backends(name).backends[0]
    check_before_sweep(worker_backend(name), [geometry])
    return worker_backend(name)


def run_task(version: str, backend_name: str, payload: bytes) -> tuple[bytes, str, int]:
    """On a worker. Also returns the worker's address and the batch size that suits it."""
    import distributed

    if version != __version__:
        raise UserError(
            f"a worker has schelling-gpu {__version__} and the client {version}. Install one version on all."
        )
    # Unpickled anew on each try, so a task that is run again starts from the same state.
    replicas, schedule = pickle.loads(payload)
    with OPENING:
        backend = worker_backend(backend_name, replicas[0].geometry)
    size = backend.batch_size(replicas[0], schedule) * (CPU_BATCHES_PER_TASK if backend.name == "cpu" else 1)
    outcome = run_slice(backend, replicas, schedule, threading.Event())
    return pickle.dumps(outcome), distributed.get_worker().address, size


class ClusterPool:
    """Each worker gets batches of its own size. Workers may come and go."""

    def __init__(self, client: Any, backend_name: str, schedule: Schedule, reporter: Reporter) -> None:
        self.client, self.backend_name, self.schedule, self.reporter = client, backend_name, schedule, reporter
        self.slots: dict[str, int] | None = None  # by worker: how many tasks it may hold
        self.roll_call_time = 0.0
        self.gpu_workers: set[str] = set()
        self.batch_sizes: dict[tuple[str, tuple[int, int]], int] = {}
        self.assigned: dict[Any, str] = {}  # each future's worker
        self.next_worker = ""
        self.returned: queue.SimpleQueue[Any] = queue.SimpleQueue()

    @property
    def busy(self) -> int:
        return len(self.assigned)

    def roll_call(self) -> dict[str, int]:
        if self.slots is None or time.monotonic() > self.roll_call_time:
            with scheduler_errors():
                if self.client.status != "running":
                    raise OSError("the connection is lost")
                threads = self.client.nthreads()
            if not threads and self.slots != {}:
                self.reporter.say("Waiting for Dask workers.")
            self.slots = {worker: 2 if worker in self.gpu_workers else 2 * count for worker, count in threads.items()}
            self.roll_call_time = time.monotonic() + SECONDS_BETWEEN_ROLL_CALLS
        return self.slots

    def room(self, replica: Replica, remaining: int) -> int:
        slots, load = self.roll_call(), Counter(self.assigned.values())
        free = [worker for worker, count in slots.items() if load[worker] < count]
        if not free:
            return 0
        self.next_worker = min(free, key=lambda worker: load[worker] / slots[worker])
        # A worker's first batch is one replica, and tells what it can take.
        size = self.batch_sizes.get((self.next_worker, replica.geometry), 1)
        return min(size, -(-remaining // sum(slots.values())) if self.next_worker not in self.gpu_workers else size)

    def submit(self, replicas: Sequence[Replica]) -> None:
        arguments = __version__, self.backend_name, pickle.dumps((replicas, self.schedule))
        with scheduler_errors(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # scattered data would die with its worker
            future = self.client.submit(
                run_task, *arguments, pure=False, workers=[self.next_worker], allow_other_workers=True
            )
        self.assigned[future] = self.next_worker
        future.add_done_callback(self.returned.put)

    def collect(self, timeout: float) -> Outcome | None:
        future = take(self.returned, timeout)
        if future is None:
            self.roll_call()
            return None
        with scheduler_errors():
            try:
                payload, worker, size = future.result(timeout=timeout + 1)
            except TimeoutError:  # a slow transfer, or the result died with its worker and is being made again
                future.add_done_callback(self.returned.put)
                return None
            except BaseException:
                del self.assigned[future]
                raise
        del self.assigned[future]
        future.release()
        outcome: Outcome = pickle.loads(payload)
        self.batch_sizes[worker, outcome.replicas[0].geometry] = size
        if outcome.origin[0] == "cuda":
            self.gpu_workers.add(worker)
        return outcome

    def close(self) -> None:
        for future in self.assigned:
            future.release()
        self.assigned.clear()


@contextmanager
def scheduler_errors() -> Iterator[None]:
    try:
        yield
    except (UserError, RunError):
        raise
    except Exception as error:  # Dask reports lost workers and connections in many ways
        raise RunError(f"the cluster failed ({type(error).__name__}: {error}). Check its workers' logs.") from error
