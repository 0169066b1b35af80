"""Feed a pool with batches and save what comes back, until the result file is whole."""

import signal
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from schelling_gpu.errors import Interrupted, RunError
from schelling_gpu.runner.pools import Outcome, Pool
from schelling_gpu.runner.progress import Reporter
from schelling_gpu.runner.saver import Saver
from schelling_gpu.runner.shards import Shard
from schelling_gpu.runner.signals import SignalWatch
from schelling_gpu.runner.supply import Supply, starter
from schelling_gpu.store.files import publish
from schelling_gpu.store.journal import Header, Journal, Place
from schelling_gpu.store.writing import ResultWriter

POLL_SECONDS = 0.1
GRACE_SECONDS = 0.8  # for running batches to come back after a signal or an error
RESUME = "Finished work is saved. Run the same command again to resume."


def complete_sweep(journal: Journal, header: Header, pool: Pool, reporter: Reporter) -> None:
    """Run what the journal lacks, put the result file in place and remove the journal."""
    signals = SignalWatch()
    try:
        with signals:
            fill_result(journal, header, pool, reporter, signals)
            publish(journal.unfinished_result, journal.output)
            journal.remove()
            signals.check()  # a caller with more sweeps to run must stop too
    except KeyboardInterrupt:
        raise Interrupted(f"Interrupted. {RESUME}", signals.received or signal.SIGINT) from None
    except RunError as error:
        raise RunError(f"{error} {RESUME}") from error
    except OSError as error:
        raise RunError(f"cannot write {journal.output} ({error.strerror or error}). Make room. {RESUME}") from error
    except MemoryError as error:
        raise RunError(f"out of memory. Use fewer threads. {RESUME}") from error
    finally:
        pool.close()
        journal.delete_half_written()


def fill_result(journal: Journal, header: Header, pool: Pool, reporter: Reporter, signals: SignalWatch) -> None:
    wanted = Shard.parse(header.shard).mask(header.plan)
    earlier_parts = journal.parts()
    missing = wanted & ~journal.finished(header, earlier_parts)
    total = int(wanted.sum())
    if finished := total - int(missing.sum()):
        reporter.say(
            f"{'Extending' if header.extends else 'Resuming'}: {finished:,} of {total:,} replicas are finished."
        )
    writer = ResultWriter(journal.unfinished_result, header.plan)
    try:
        Run(Saver(journal, writer), pool, signals, missing).go(reporter, total)
        for results, origins in journal.saved_results(header, earlier_parts):
            signals.check()
            writer.write(results, origins)
        if (lost := wanted & ~writer.finished).any():
            reporter.say(f"{lost.sum():,} saved replicas are damaged, and run again.")
            Run(Saver(journal, writer), pool, signals, lost).go(reporter, total)
        writer.complete(header.shard)
    finally:
        writer.close()


class Run:
    def __init__(self, saver: Saver, pool: Pool, signals: SignalWatch, wanted: np.ndarray) -> None:
        self.saver, self.pool, self.signals, self.plan = saver, pool, signals, saver.writer.plan
        paused = saver.journal.restore_checkpoints(wanted, starter(self.plan))
        self.supply = Supply(self.plan, wanted, paused)
        self.unfinished = self.supply.remaining
        self.steps_taken: dict[Place, int] = {replica.place: replica.step for replica in paused}

    def go(self, reporter: Reporter, total: int) -> None:
        if self.steps_taken:
            reporter.say(f"Replicas that go on from a checkpoint: {len(self.steps_taken):,}.")
        if not self.unfinished:
            return
        with reporter.progress(total, self.done(total)) as show:
            try:
                self.feed(lambda: show(self.done(total)))
            except (KeyboardInterrupt, Exception):
                self.rescue()
                raise
        self.saver.save_all()

    def done(self, total: int) -> float:
        return total - self.unfinished + sum(self.steps_taken.values()) / (self.plan.steps + 1)

    def feed(self, show_progress: Callable[[], None]) -> None:
        while self.unfinished:
            self.signals.check()
            if (replica := self.supply.peek()) and (room := self.pool.room(replica, self.supply.remaining)):
                self.pool.submit(self.supply.take(room, hurry=lambda: bool(self.signals.received)))
                continue
            if not self.saver.save_if_due() and (outcome := self.pool.collect(POLL_SECONDS)):
                self.accept(outcome)
            show_progress()

    def accept(self, outcome: Outcome) -> None:
        paused = []
        for replica in outcome.replicas:
            if replica.finished:
                self.saver.add_finished(replica, outcome.origin)
                self.steps_taken.pop(replica.place, None)
                self.unfinished -= 1
            else:
                paused.append(replica)
                self.steps_taken[replica.place] = replica.step
        self.supply.put_back(paused)
        self.saver.checkpoint(paused)

    def rescue(self) -> None:
        """Save what can be saved in a moment. The error that brought us here is the one to report."""
        self.pool.close()
        deadline = time.monotonic() + GRACE_SECONDS
        while self.pool.busy and time.monotonic() < deadline:
            with suppress(Exception):
                if outcome := self.pool.collect(deadline - time.monotonic()):
                    self.accept(outcome)
        with suppress(OSError):
            self.saver.writer.close()
            self.saver.journal.delete_half_written()  # makes room on a full disk
            self.saver.save_all(journal_only=True)
            self.saver.checkpoint(list(self.supply.waiting), at_once=True)
