"""Jobs on Dask workers. Replicas travel with their task, so no file system is shared."""

import pickle
import queue
import threading
import time
import warnings
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from schelling_gpu.backends.choice import choose_backends
from schelling_gpu.backends.protocol import Backend
from schelling_gpu.errors import PlainError, RunError, UserError, to_install
from schelling_gpu.model.point import Kind
from schelling_gpu.progress import Reporter
from schelling_gpu.runner.jobs import SLICE_SECONDS, Job, Outcome, run_job
from schelling_gpu.runner.pools import take
from schelling_gpu.runner.replica_queue import ReplicaQueue
from schelling_gpu.version import build

CONNECT_SECONDS = 10
SECONDS_BETWEEN_ROLL_CALLS = 1.0
TASKS_PER_THREAD = 4  # a backlog of over five seconds is what makes an adaptive cluster grow
MOST_TASK_BYTES = 2**24
QUIET_SECONDS = 5.0  # without the loss of a worker, before a task that died with several is handed out again
STRIKES = 3  # the last try runs alone, so that no bystander is blamed
OPENING = threading.Lock()
CHECKED: set[tuple[str, Kind]] = set()  # on a worker, with the backend's name


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """The user's own client, or a new one for an address."""
    try:
        import distributed
    except ImportError:
        raise UserError("a scheduler needs Dask", f"Run {to_install('cluster')}.") from None
    if isinstance(scheduler, distributed.Client):
        if scheduler.status != "running":
            raise UserError(f"the Dask client is {scheduler.status}", "Give one that is running.")
        yield scheduler
        return
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise UserError(f"no Dask scheduler answers at {scheduler} ({error})", "Check the address.") from None
    with client:
        yield client


@cache
def worker_backend(name: str) -> Backend:
    """The worker process's one backend."""
    return choose_backends(name, threads=1).backends[0]


def checked_backend(name: str, job: Job) -> Backend:
    """Each kind is checked when the worker first meets it."""
    with OPENING:
        backend = worker_backend(name)
        for setup in job.example.phases:
            if backend.name != "cpu" and (name, setup.kind) not in CHECKED:
                backend.get_ready({setup.phase.point: 0})
                CHECKED.add((name, setup.kind))
    return backend


def run_task(version: str, backend_name: str, payload: bytes) -> tuple[bytes, str, int]:
    """On a worker. Also returns the worker's address, and how many replicas suit it."""
    import distributed

    if version != build():
        cause = f"a worker has schelling-gpu {build()} and the client {version}"
        raise UserError(cause, "Install one version on all.")
    job: Job = pickle.loads(payload)
    try:
        backend = checked_backend(backend_name, job)
        with ThreadPoolExecutor(backend.workers) as streams:
            outcomes = list(streams.map(partial(run_job, backend), job.split(backend.workers)))
    except RunError as error:
        # Dask sends an error's causes along, and a client without a GPU cannot unpickle those of CUDA.
        error.__cause__ = error.__context__ = None
        raise
    size = backend.workers * backend.batch_size(job.example, job.schedule)
    if backend.name == "cpu":  # as many as fill most of a slice
        finished, seconds = len(job) - len(outcomes[0].paused), outcomes[0].seconds
        fitting = MOST_TASK_BYTES // job.schedule.replica_bytes(job.example.kind.snapshot_bytes, job.classes)
        size = max(1, min(fitting, 8 * len(job), int(0.7 * SLICE_SECONDS * finished / max(seconds, 1e-3))))
    return pickle.dumps(outcomes), distributed.get_worker().address, size


@dataclass(eq=False)
class Task:
    job: Job
    for_gpu: bool
    strikes: int = 0  # how often Dask gave it up because its workers died


class ClusterPool:
    """Dask places the tasks. Only where GPUs and CPUs mix is it told which a task was cut for."""

    def __init__(self, client: Any, backend_name: str, reporter: Reporter) -> None:
        self.client, self.backend_name, self.reporter = client, backend_name, reporter
        self.threads: dict[str, int] | None = None  # by worker
        self.next_roll_call = self.quiet_from = 0.0
        self.gpu_workers: set[str] = set()
        self.sizes: dict[tuple[bool, Kind], int] = {}
        self.tasks: dict[Any, Task] = {}  # by future
        self.struck: deque[Task] = deque()
        self.downloaded: queue.SimpleQueue[tuple[Any, Any]] = queue.SimpleQueue()
        self.outcomes: deque[Outcome] = deque()

    @property
    def busy(self) -> int:
        return len(self.tasks) + len(self.struck) + len(self.outcomes)

    def roll_call(self) -> dict[str, int]:
        if self.threads is None or time.monotonic() > self.next_roll_call:
            with scheduler_errors():
                if self.client.status != "running":
                    raise OSError("the connection is lost")
                threads = self.client.nthreads()
            if not threads and self.threads != {}:
                self.reporter.say("Waiting for Dask workers.")
            if set(self.threads or ()) - set(threads):
                self.quiet_from = time.monotonic() + QUIET_SECONDS
            self.threads, self.next_roll_call = threads, time.monotonic() + SECONDS_BETWEEN_ROLL_CALLS
        return self.threads

    def feed(self, replicas_to_run: ReplicaQueue) -> bool:
        threads = self.roll_call()
        if any(task.strikes == STRIKES - 1 for task in self.tasks.values()):
            return False
        if self.struck:
            ready = time.monotonic() > self.quiet_from and (self.struck[0].strikes < STRIKES - 1 or not self.tasks)
            if ready:
                self.submit(self.struck.popleft())
            return ready
        gpus = self.gpu_workers.intersection(threads)
        cores = sum(count for worker, count in threads.items() if worker not in gpus)
        # With no worker at all, tasks wait at the scheduler, which is what starts an adaptive cluster.
        slots = {True: 2 * len(gpus), False: TASKS_PER_THREAD * (cores or not gpus)}
        load = Counter(task.for_gpu for task in self.tasks.values())
        for for_gpu, count in slots.items():
            if load[for_gpu] < count and (example := replicas_to_run.peek()):
                size = self.sizes.get((for_gpu, example.kind), 1)  # a first task tells what suits its worker
                share = size if for_gpu else min(size, -(-replicas_to_run.remaining // count))
                self.submit(Task(replicas_to_run.take(share, size * count), for_gpu))
                return True
        return False

    def submit(self, task: Task) -> None:
        fitting = [worker for worker in self.roll_call() if (worker in self.gpu_workers) == task.for_gpu]
        mixed = 0 < len(fitting) < len(self.roll_call())
        placing = {"workers": fitting, "allow_other_workers": True} if mixed else {}
        with scheduler_errors(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # scattered data would die with its worker
            payload = pickle.dumps(task.job)
            future = self.client.submit(run_task, build(), self.backend_name, payload, pure=False, **placing)
        self.tasks[future] = task
        future.add_done_callback(lambda _: threading.Thread(target=self.download, args=[future], daemon=True).start())

    def download(self, future: Any) -> None:
        """With no time limit: the link may be slow, or the result may have died with its worker and be made again."""
        try:
            self.downloaded.put((future, future.result()))
        except BaseException as error:
            self.downloaded.put((future, error))

    def collect(self, timeout: float) -> Outcome | None:
        from distributed import KilledWorker

        future, answer = (not self.outcomes and take(self.downloaded, timeout)) or (None, None)
        if task := self.tasks.pop(future, None):
            future.release()  # type: ignore[union-attr]
            if isinstance(answer, KilledWorker):
                self.strike(task)
            else:
                self.accept(task, answer)
        return self.outcomes.popleft() if self.outcomes else None

    def accept(self, task: Task, answer: Any) -> None:
        if isinstance(answer, BaseException):
            with scheduler_errors():
                raise answer
        payload, worker, size = answer
        self.outcomes += pickle.loads(payload)
        if on_gpu := self.outcomes[-1].origin[0] == "cuda":
            self.gpu_workers.add(worker)
        self.sizes[on_gpu, task.job.example.kind] = size

    def strike(self, task: Task) -> None:
        task.strikes += 1
        if task.strikes == STRIKES:
            points = sorted({*task.job.setups, *(point for batch in task.job.paused for point in batch.setups)})
            raise RunError(
                f"a batch of point {', '.join(map(str, points[:10]))} keeps killing its workers, even run alone",
                "See their logs. If they ran out of memory, give them more, or keep fewer snapshots.",
            )
        self.struck.append(task)
        self.quiet_from = time.monotonic() + QUIET_SECONDS

    def close(self) -> None:
        for future in self.tasks:
            future.release()
        self.tasks.clear()
        self.struck.clear()


@contextmanager
def scheduler_errors() -> Iterator[None]:
    try:
        yield
    except PlainError:
        raise
    except Exception as error:  # Dask reports lost connections in many ways
        raise RunError(f"the cluster failed ({type(error).__name__}: {error})", "Check its logs.") from error
