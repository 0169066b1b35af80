"""Messages and progress on standard error: a bar on a terminal, plain lines in a log or a notebook."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

SECONDS_BETWEEN_LINES = 10
SECONDS_TO_START = 2
SECONDS_OF_PACE = 0.5  # before the time left is told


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
    def if_slow(self, message: str) -> Iterator[None]:
        """Say it if what is inside takes a while."""
        timer = threading.Timer(SECONDS_TO_START, self.say, [message])
        timer.start()
        try:
            yield
        finally:
            timer.cancel()

    @contextmanager
    def progress(self, total: int, finished: float, unit: str = "replicas") -> Iterator[Callable[[float], None]]:
        """Gives a function to call with the replicas done so far. Those in mid-run count in part."""
        started = last_line = time.monotonic()
        first: tuple[float, float] | None = None  # when work first came back, and how much was done then

        def status(done: float) -> str:
            nonlocal first
            now, left = time.monotonic(), ""
            if not first and done > finished:
                first = now, done
            # Until work first comes back, workers may be starting or compiling. So the pace is taken from then on.
            if first and first[1] < done < total and now - first[0] >= SECONDS_OF_PACE:
                left = f", {duration((now - first[0]) * (total - done) / (done - first[1]))} left"
            return f"{int(done):,}/{total:,} {unit} ({done / total:.0%}) in {duration(now - started)}{left}"

        def print_line(done: float) -> None:
            nonlocal last_line
            line = status(done)
            if time.monotonic() - last_line >= SECONDS_BETWEEN_LINES or done == total:
                last_line = time.monotonic()
                self.say(line)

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
