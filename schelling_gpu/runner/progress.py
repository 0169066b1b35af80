"""Messages and progress on standard error: a bar on a terminal, plain lines in a log or a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

SECONDS_BETWEEN_LINES = 10
SECONDS_TO_START = 2


class Reporter:
    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet

    def say(self, message: str) -> None:
        if not self.quiet:
            try:
                print(message, file=sys.stderr, flush=True)
            except OSError:  # a closed or full log is no reason to lose a sweep
                self.quiet = True

    @contextmanager
    def progress(self, total: int, finished: float, unit: str = "replicas") -> Iterator[Callable[[float], None]]:
        """Gives a function to call with the replicas done so far. Those in mid-run count in part."""
        started = last_line = time.monotonic()

        def status(done: float) -> str:
            elapsed = time.monotonic() - started
            left = f", {duration(elapsed * (total - done) / (done - finished))} left" if finished < done < total else ""
            if done == finished < total and elapsed > SECONDS_TO_START:
                left = ", starting (a first run compiles the engine)"
            return f"{int(done):,}/{total:,} {unit} ({done / total:.0%}) in {duration(elapsed)}{left}"

        def print_line(done: float) -> None:
            nonlocal last_line
            if time.monotonic() - last_line >= SECONDS_BETWEEN_LINES or done == total:
                last_line = time.monotonic()
                self.say(status(done))

        if self.quiet or not sys.stderr.isatty():
            yield print_line
            return
        from rich.console import Console
        from rich.progress import BarColumn, Progress

        with Progress(BarColumn(), "{task.description}", console=Console(stderr=True)) as bar:
            task = bar.add_task(status(finished), total=total, completed=int(finished))
            yield lambda done: bar.update(task, completed=done, description=status(done))


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.{int(seconds < 10 * length)}f} {unit}"
    return f"{seconds:.{int(seconds < 10)}f} s"


def byte_size(count: float) -> str:
    unit, size = next(pair for pair in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 0)) if count >= pair[1])
    return f"{count / (size or 1e3):,.1f} {unit}"
