"""Cores for a sweep with an update. The user's code holds the GIL, so further threads would only wait."""

import os
import pickle
import signal
import threading
import time
import warnings
from concurrent.futures import BrokenExecutor, Future
from typing import Any

from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.backends.protocol import Backend
from schelling_gpu.errors import RunError
from schelling_gpu.model.update import Update
from schelling_gpu.runner.jobs import Job, Outcome, run_job
from schelling_gpu.runner.pools import LocalPool
from schelling_gpu.runner.replica_queue import ReplicaQueue

PATIENCE_SECONDS = 0.3  # A sweep that is over by then starts no process.


class ProcessPool(LocalPool):
    """One thread begins at once. The other cores join it as processes, as soon as those are ready."""

    def __init__(self, cores: int, update: Update) -> None:
        super().__init__([CpuBackend(1)])
        self.update = update
        self.helpers = CpuBackend(cores - 1)
        self.start_at = time.monotonic() + PATIENCE_SECONDS
        self.processes: Any = None
        self.greeting: Future[None] | None = None

    def feed(self, replicas_to_run: ReplicaQueue) -> bool:
        try:
            if replicas_to_run.remaining and time.monotonic() > self.start_at:
                self.start_at = float("inf")
                self.start()
            if self.greeting and self.greeting.done():
                greeting, self.greeting = self.greeting, None
                greeting.result()
                self.dispatcher.backends = [*self.dispatcher.backends, self.helpers]
        except Exception as error:  # The function may hold anything, and this process may be another's daemon.
            cause = f"the update cannot run in other processes ({type(error).__name__}: {error})"
            warnings.warn(f"{cause}, so the sweep uses one core.", stacklevel=2)
        return super().feed(replicas_to_run)

    def start(self) -> None:
        from loky import ProcessPoolExecutor

        payload = pickle.dumps(self.update)
        self.processes = ProcessPoolExecutor(self.helpers.workers, initializer=begin_helping, initargs=(os.getpid(),))
        self.greeting = self.processes.submit(try_loading, payload)

    def submit(self, backend: Backend, job: Job) -> Future[Outcome]:
        if backend is not self.helpers:
            return super().submit(backend, job)
        try:
            return self.processes.submit(run_pickled, pickle.dumps(job))
        except BrokenExecutor as error:
            raise lost_process(error) from None

    def collect(self, timeout: float) -> Outcome | None:
        try:
            return super().collect(timeout)
        except BrokenExecutor as error:
            raise lost_process(error) from None

    def close(self) -> None:
        """A process cannot be asked to come back, so its last few seconds are lost."""
        if self.processes:
            self.processes.shutdown(wait=False, kill_workers=True)
            self.processes = None
            self.running = {future: backend for future, backend in self.running.items() if backend is not self.helpers}
        super().close()


def lost_process(error: Exception) -> RunError:
    cause = f"a process that ran the update has died ({str(error).splitlines()[0]})"
    return RunError(cause, "With --threads 1 it runs in this process.")


def begin_helping(parent: int) -> None:
    """Ctrl-C is for the sweep to handle. If that is killed, nobody else would end this process."""

    def leave_with_the_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.getppid() == parent:  # On Windows a launcher may stand between the two.
        threading.Thread(target=leave_with_the_parent, daemon=True).start()


def try_loading(payload: bytes) -> None:
    pickle.loads(payload)


def run_pickled(payload: bytes) -> Outcome:
    return run_job(CpuBackend(1), pickle.loads(payload))
