"""The errors that end in one plain message instead of a traceback."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self


class PlainError(Exception):
    """`cause` says what is wrong, without a full stop. `fix` is whole sentences on what to do."""

    def __init__(self, cause: object = "", fix: str = "", *more: object) -> None:
        super().__init__(f"{cause}. {fix}" if fix else cause, *more)
        self.cause, self.fix = cause, fix

    def concerning(self, subject: object) -> Self:
        return type(self)(f"{subject}: {self.cause}", self.fix)


class UserError(PlainError, ValueError):
    """Bad input, found before any work. The command line exits with 2.

    Parameters
    ----------
    cause
        What is wrong.
    fix
        What to do.

    Examples
    --------
    >>> try:
    ...     sg.Model(tolerance=5)
    ... except sg.UserError as error:
    ...     print(error.cause)
    tolerance: 5 is out of range
    """


class RunError(PlainError, RuntimeError):
    """A run could not go on, as on a full disk or a GPU fault. The command line exits with 1.

    Parameters
    ----------
    cause
        What went wrong.
    fix
        What to do. Mostly the same call resumes the sweep.

    Examples
    --------
    >>> print(sg.RunError("the disk is full", "Make room."))
    the disk is full. Make room.
    """


class SteeringError(RunError):
    """An update has failed, or growth has no room. Other replicas are not harmed."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped a sweep. Finished work is saved."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number = signal_number


FILE_FIXES = {
    errno.ENOSPC: "Make room, or write elsewhere.",
    errno.EDQUOT: "Make room within your quota, or write elsewhere.",
    errno.EFBIG: "Raise the limit on file sizes (ulimit -f), or write elsewhere.",
    errno.EMFILE: "Raise the limit on open files (ulimit -n).",
    **dict.fromkeys((errno.EACCES, errno.EPERM, errno.EROFS), "Check its permissions, or use another place."),
}
OPEN_ELSEWHERE = (5, 32)  # what Windows says when an open file is to be replaced


def file_error(error: OSError, path: object = None) -> RunError:
    """`path` stands in where the error names no file."""
    name = error.filename2 or error.filename or path
    fix = FILE_FIXES.get(error.errno or 0, "Check the path and its file system.")
    if getattr(error, "winerror", None) in OPEN_ELSEWHERE:
        fix = "Close it wherever it is open. In Python, call close() on what `load` returned."
    return RunError(f"{name}: {error.strerror or error}" if name else error.strerror or str(error), fix)


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Say what an error inside concerns."""
    try:
        yield
    except UserError as error:
        raise (error.concerning(subject) if subject else error) from None


def to_install(extra: str) -> str:
    """Return the command. It adds to the package as it is installed, whether from a wheel, a clone or a git URL."""
    return f'pip install "schelling-gpu[{extra}]"'
