"""The errors that end in one plain message instead of a traceback."""


class UserError(ValueError):
    """Bad input. The message names the cause and the fix. The command line exits with 2."""


class RunError(RuntimeError):
    """A run could not go on, as on a full disk or a GPU fault. The command line exits with 1."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped a sweep. Finished work is saved."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number = signal_number
