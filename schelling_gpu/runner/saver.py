"""Get the work that comes back onto the disk, soon and in files of a sensible size."""

import time

from schelling_gpu.model.replica import Replica
from schelling_gpu.store.journal import Journal, Place
from schelling_gpu.store.results import gather
from schelling_gpu.store.writing import Origin, ResultWriter

PART_SECONDS = 3.0
PART_BYTES = 2**24
CHECKPOINT_SECONDS = 2.5  # so a long replica is saved from its second pause on
CHECKPOINT_SHARE = 0.1  # of the time, at most, goes into checkpoints of one replica


class Saver:
    def __init__(self, journal: Journal, writer: ResultWriter) -> None:
        self.journal, self.writer = journal, writer
        self.unsaved: list[Replica] = []
        self.unsaved_bytes = 0
        self.origins: dict[Origin, None] = {}
        self.part_due = time.monotonic() + PART_SECONDS
        self.checkpoint_due: dict[Place, float] = {}

    def add_finished(self, replica: Replica, origin: Origin) -> None:
        self.unsaved.append(replica)
        self.unsaved_bytes += replica.nbytes
        self.origins[origin] = None
        self.checkpoint_due.pop(replica.place, None)

    def save_if_due(self) -> bool:
        due = self.unsaved_bytes >= PART_BYTES or time.monotonic() >= self.part_due
        if due:
            self.save_part()
        return due

    def save_all(self, journal_only: bool = False) -> None:
        while self.unsaved:
            self.save_part(journal_only)

    def save_part(self, journal_only: bool = False) -> None:
        """Save the oldest replicas of one size. The result file is filled alongside, so little is left for the end."""
        if self.unsaved:
            first = self.unsaved[0]
            most = PART_BYTES // first.nbytes + 1
            alike = [replica for replica in self.unsaved if replica.size == first.size][:most]
            results = gather(sorted(alike, key=lambda replica: replica.place), self.writer.plan.points.most_classes)
            self.journal.save_part(results, list(self.origins))
            saved = set(alike)
            self.unsaved = [replica for replica in self.unsaved if replica not in saved]
            self.unsaved_bytes -= sum(replica.nbytes for replica in alike)
            if not journal_only:
                self.writer.write(results, list(self.origins))
        if not self.unsaved or self.unsaved_bytes >= PART_BYTES:
            self.part_due = time.monotonic() + PART_SECONDS

    def checkpoint(self, paused: list[Replica], at_once: bool = False) -> None:
        """Save those that have been running for long, or with `at_once` all that have begun."""
        now = time.monotonic()
        begun = [replica for replica in paused if replica.step > 0]
        due = [r for r in begun if now >= self.checkpoint_due.setdefault(r.place, now + CHECKPOINT_SECONDS) or at_once]
        if due:
            self.journal.save_checkpoint(due)
            wait = max(CHECKPOINT_SECONDS, (time.monotonic() - now) / CHECKPOINT_SHARE)
            self.checkpoint_due |= {replica.place: now + wait for replica in due}
