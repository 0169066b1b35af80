"""Feed a pool with jobs and save what comes back, until the result file is whole."""

import signal
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import closing, nullcontext, suppress
from typing import Any, Self

import numpy as np

from schelling_gpu.errors import Interrupted, RunError, SteeringError, file_error
from schelling_gpu.progress import Reporter
from schelling_gpu.runner.jobs import Outcome
from schelling_gpu.runner.pools import Pool
from schelling_gpu.runner.replica_queue import Copies, JobMaker, ReplicaQueue
from schelling_gpu.runner.resume import Work
from schelling_gpu.runner.saver import Listener, Saver
from schelling_gpu.store.files import publish
from schelling_gpu.store.journal import Journal
from schelling_gpu.store.last_states import LastStates, last_states_for
from schelling_gpu.store.reading import open_file, origins_of
from schelling_gpu.store.writing import ResultWriter

POLL_SECONDS = 0.1
GRACE_SECONDS = 0.8  # for running jobs to come back after a signal or an error
RESUME = "Finished work is saved. Run the same command again to resume."
START_ANEW = "Finished work is saved, and `load` opens it. Once this is mended, run the sweep with --overwrite."
SIGNALS = (signal.SIGINT, signal.SIGTERM)


class SignalWatch:
    """Turns Ctrl-C and SIGTERM into a flag, so that a sweep stops at a moment of its own choosing."""

    def __init__(self) -> None:
        self.received = 0
        self.earlier: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self.earlier = {number: signal.signal(number, self.handle) for number in SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self.earlier.items():
            signal.signal(number, handler if handler is not None else signal.SIG_DFL)

    def handle(self, number: int, _: object) -> None:
        if self.received == number == signal.SIGINT:
            raise KeyboardInterrupt  # the user insists; the journal survives that too
        self.received = number

    def check(self) -> None:
        if self.received:
            raise KeyboardInterrupt


def complete_sweep(
    journal: Journal, work: Work, pool: Pool, reporter: Reporter, listener: Listener | None = None
) -> None:
    """Run what the journal lacks, put the result file in place and remove the journal."""
    signals = SignalWatch()
    try:
        with signals:
            fill_result(journal, work, pool, reporter, signals, listener)
            publish(journal.unfinished_result, journal.output, work.replaceable)
            journal.remove()
            signals.check()  # a caller with more sweeps to run must stop too
    except KeyboardInterrupt:
        raise Interrupted(f"Interrupted. {RESUME}", signals.received or signal.SIGINT) from None
    except SteeringError as error:
        raise RunError(error.cause, f"{error.fix} {START_ANEW}".strip()) from None
    except (RunError, OSError) as error:
        plain = error if isinstance(error, RunError) else file_error(error, journal.output)
        raise RunError(plain.cause, f"{plain.fix} {RESUME}".strip()) from error
    except MemoryError as error:
        raise RunError("out of memory", f"Use fewer threads. {RESUME}") from error
    finally:
        pool.close()
        journal.delete_half_written()


def fill_result(
    journal: Journal, work: Work, pool: Pool, reporter: Reporter, signals: SignalWatch, listener: Listener | None
) -> None:
    header, wanted = work.header, work.wanted
    if finished := work.total - work.to_run:
        verb = "Resuming" if work.resumes else "Extending"
        reporter.say(f"{verb}: {finished:,} of {work.total:,} replicas are finished.")
    with (
        last_states_for(header, journal.output) as last_states,
        closing(ResultWriter(journal.unfinished_result, header, wanted)) as writer,
    ):
        if last_states:
            tell_of_lengthening(last_states, reporter)
        maker = JobMaker(header.plan, last_states)
        Run(maker, Saver(journal, writer, listener), pool, signals, wanted & ~work.saved.mask).go(reporter, work.total)
        journal.copy_into(writer, work.saved.parts, signals.check)
        if (lost := wanted & ~writer.finished).any():
            reporter.say(f"{lost.sum():,} saved replicas are damaged, and run again.")
            Run(maker, Saver(journal, writer, listener), pool, signals, lost).go(reporter, work.total)
        if last_states and last_states.usable.any():
            writer.origins |= dict.fromkeys(origins_of(last_states.file))
        with open_file(journal.output) if header.extends else nullcontext() as extended:
            writer.complete(extended)


def tell_of_lengthening(last_states: LastStates, reporter: Reporter) -> None:
    usable = int(last_states.usable.sum())
    if usable:
        reporter.say(f"Extending: {usable:,} replicas go on from step {last_states.steps:,}.")
    if lacking := last_states.total - usable:
        reason = "were stored in format 1, which lacks their last state"
        if last_states.lacking_steps:
            reason = f"have no record and snapshot at step {last_states.lacking_steps[0]:,}, which a new change needs"
        again = "They are computed again from step 0, with the same result."
        warnings.warn(f"{lacking:,} replicas {reason}. {again}", stacklevel=2)


class Run:
    def __init__(self, maker: JobMaker, saver: Saver, pool: Pool, signals: SignalWatch, wanted: np.ndarray) -> None:
        self.saver, self.pool, self.signals, self.plan = saver, pool, signals, saver.writer.plan
        self.copies, self.unfinished = Copies(self.plan, wanted), int(wanted.sum())
        to_run = wanted & ~self.copies.mask
        self.replicas_to_run = ReplicaQueue(maker, to_run, saver.journal.restore_checkpoints(to_run, maker.blank))
        self.steps_taken = sum(
            int(batch.progress["step"].sum()) for batch in self.replicas_to_run.paused
        )  # by the unfinished
        if maker.last_states:
            self.steps_taken += maker.last_states.steps * int(
                (maker.last_states.usable & self.replicas_to_run.fresh).sum()
            )

    def go(self, reporter: Reporter, total: int) -> None:
        if self.replicas_to_run.paused:
            reporter.say(f"Replicas that go on from a checkpoint: {sum(map(len, self.replicas_to_run.paused)):,}.")
        if not self.unfinished:
            return
        with closing(self.saver), reporter.progress(total, self.done(total)) as show:
            try:
                self.feed(lambda: show(self.done(total)))
            except (KeyboardInterrupt, Exception):
                self.rescue()
                raise

    def done(self, total: int) -> float:
        return total - self.unfinished + self.steps_taken / (self.plan.steps + 1)

    def feed(self, show_progress: Callable[[], None]) -> None:
        while self.unfinished:
            self.signals.check()
            if self.pool.feed(self.replicas_to_run):
                continue
            self.saver.keep_up()
            if outcome := self.pool.collect(POLL_SECONDS):
                self.accept(outcome)
            show_progress()
        self.saver.keep_up(to_the_end=True)

    def accept(self, outcome: Outcome) -> None:
        if outcome.results:
            self.saver.add_finished(results := self.copies.added_to(outcome.results), outcome.origin)
            self.unfinished -= len(results["point"])
        self.steps_taken += outcome.steps_gained
        self.replicas_to_run.put_back(outcome.paused, outcome.costs)
        self.saver.add_paused(outcome.paused)
        if outcome.error:
            raise outcome.error

    def rescue(self) -> None:
        """Save what can be saved in a moment. The error that brought us here is the one to report."""
        self.pool.close()
        deadline = time.monotonic() + GRACE_SECONDS
        while self.pool.busy and time.monotonic() < deadline:
            with suppress(Exception):
                if outcome := self.pool.collect(deadline - time.monotonic()):
                    self.accept(outcome)
        with suppress(OSError):
            self.saver.rescue(self.replicas_to_run.paused)
