"""Keep a second writer off an output, as well as its file system allows. Readers need no lock."""

import errno
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from schelling_gpu.errors import RunError, UserError

NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524)  # the last is the kernel's ENOTSUPP
TAKEOVER_SECONDS = 0.3  # one try removes a dead owner's file, and the next takes its place


@contextmanager
def sole_writer(output: Path) -> Iterator[None]:
    with ExitStack() as held:
        try:
            held.enter_context(system_lock(output))
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            if error.errno not in NO_LOCKS:
                cause = f"cannot lock {output}.lock ({error.strerror})"
                raise RunError(cause, "Delete that file if no job is writing, or write elsewhere.") from error
            held.enter_context(owner_file(output))
        yield


@contextmanager
def system_lock(output: Path) -> Iterator[None]:
    """The operating system frees it when its holder dies."""
    path = Path(f"{output}.lock")
    lock = FileLock(path, blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise UserError(f"another process is writing {output}", "Wait for it, or choose another output.") from None
    except OSError as error:
        if error.errno in NO_LOCKS:
            path.unlink(missing_ok=True)
        raise
    try:
        yield
    finally:
        with suppress(OSError):  # filelock retries if the file that it locked has been removed
            path.unlink()
        lock.release()


def owner_file(output: Path) -> AbstractContextManager[object]:
    """It names a host and a process. Only on that host can a dead owner be told from a live one."""
    path = Path(f"{output}.owner")
    try:
        return SoftFileLock(path).acquire(timeout=TAKEOVER_SECONDS)
    except Timeout:
        raise UserError(
            f"another job is writing {output}, or was killed on another machine. This file system cannot tell which",
            f"Wait for it, or if it has ended, delete {path}.",
        ) from None
