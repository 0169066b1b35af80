"""Get the work that comes back onto the disk, soon and in files of a sensible size.

One thread writes the journal, and another fills the result file alongside, so that little is left for the end.
"""

import time
from collections import deque
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from schelling_gpu.model.batch import Batch
from schelling_gpu.store.journal import Journal, Place, places_in
from schelling_gpu.store.layout import Origin, Results
from schelling_gpu.store.results import bytes_of, join, shape_of_rows
from schelling_gpu.store.writing import ResultWriter

PART_SECONDS = 3.0
PART_BYTES = 2**22
LEAST_PIECE_BYTES = 2**18  # smaller ones cost more to write one by one than to join
MOST_BACKLOG = 3  # parts and checkpoints that wait for the disk before the workers have to
CHECKPOINT_SECONDS = 2.5  # so a long replica is saved from its second pause on
CHECKPOINT_SHARE = 0.1  # of the time, at most, goes into checkpoints of one replica
Listener = Callable[[Results], None]  # hears of replicas as soon as they finish, and must return at once


@dataclass(eq=False)
class Part:
    due: float
    pieces: list[Results] = field(default_factory=list)
    origins: dict[Origin, None] = field(default_factory=dict)
    size: int = 0


class Saver:
    def __init__(self, journal: Journal, writer: ResultWriter, listener: Listener | None = None) -> None:
        self.journal = journal
        self.writer = writer
        self.listener = listener
        self.thread, self.filling_thread = ThreadPoolExecutor(1, "journal"), ThreadPoolExecutor(1, "result")
        self.backlog: deque[Future[None]] = deque()
        self.growing: dict[Hashable, Part] = {}  # by the shape of their rows
        self.unsaved: list[Part] = []
        self.checkpoint_due: dict[Place, float] = {}
        self.checkpoint_wait = CHECKPOINT_SECONDS

    def add_finished(self, results: Results, origin: Origin) -> None:
        if self.listener:
            self.listener(results)
        shape = shape_of_rows(results)
        if shape not in self.growing:
            self.growing[shape] = Part(time.monotonic() + PART_SECONDS)
            self.unsaved.append(self.growing[shape])
        part = self.growing[shape]
        part.pieces.append(results)
        part.origins[origin] = None
        part.size += bytes_of(results)
        if self.checkpoint_due:
            for place in places_in(np.c_[results["point"], results["replica"]]):
                self.checkpoint_due.pop(place, None)

    def add_paused(self, paused: Batch) -> None:
        """Save them if one has been running for long."""
        now, begun = time.monotonic(), places_in(paused.places[paused.progress["step"] > 0])
        if now >= min(
            (self.checkpoint_due.setdefault(place, now + CHECKPOINT_SECONDS) for place in begun), default=np.inf
        ):
            self.checkpoint_due |= dict.fromkeys(begun, now + self.checkpoint_wait)
            self.backlog.append(self.thread.submit(self.save_checkpoint, paused))

    def keep_up(self, to_the_end: bool = False) -> None:
        """Hand over the parts that are due, and wait if the disk is behind. Raises what the thread raised."""
        for shape, part in list(self.growing.items()):
            if to_the_end and not self.backlog:  # a small sweep need not start the threads
                self.save_part(self.growing.pop(shape))
                self.fill_in(part, None)
            elif to_the_end or part.size >= PART_BYTES or time.monotonic() >= part.due:
                saved = self.thread.submit(self.save_part, self.growing.pop(shape))
                self.backlog.append(self.filling_thread.submit(self.fill_in, part, saved))
        while self.backlog and (to_the_end or self.backlog[0].done() or len(self.backlog) > MOST_BACKLOG):
            self.backlog.popleft().result()

    def save_part(self, part: Part) -> None:
        self.journal.save_part(part.pieces, list(part.origins))
        self.unsaved.remove(part)

    def fill_in(self, part: Part, saved: Future[None] | None) -> None:
        if saved:
            saved.result()
        are_small = part.size < LEAST_PIECE_BYTES * len(part.pieces)
        for piece in [join(part.pieces)] if are_small else part.pieces:
            self.writer.write(piece, list(part.origins))

    def save_checkpoint(self, paused: Batch) -> None:
        started, begun = time.monotonic(), paused.progress["step"] > 0
        if begun.any():
            self.journal.save_checkpoint(paused if begun.all() else paused[begun])
        self.checkpoint_wait = max(CHECKPOINT_SECONDS, (time.monotonic() - started) / CHECKPOINT_SHARE)

    def rescue(self, paused: Iterable[Batch]) -> None:
        """Give up the result file, and put all else in the journal."""
        self.close()
        self.writer.close()
        self.journal.delete_half_written()  # makes room on a full disk
        for part in list(self.unsaved):
            self.save_part(part)
        for batch in paused:
            self.save_checkpoint(batch)

    def close(self) -> None:
        self.thread.shutdown(cancel_futures=True)
        self.filling_thread.shutdown(cancel_futures=True)
