"""Turn Ctrl-C and SIGTERM into a flag, so that a sweep stops at a moment of its own choosing."""

import signal
import threading
from typing import Any, Self

SIGNALS = (signal.SIGINT, signal.SIGTERM)


class SignalWatch:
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
