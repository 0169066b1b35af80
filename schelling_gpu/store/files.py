"""Writing so that a kill or a full disk never leaves a half-written file under a name that is read."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from schelling_gpu.errors import UserError


def check_writable(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise UserError(f"{path} is not a regular file", "Name a file to write.")
    if not path.parent.is_dir():
        raise UserError(f"the folder {path.parent} does not exist", "Create it, or write elsewhere.")
    if not os.access(path.parent, os.W_OK):
        raise UserError(f"the folder {path.parent} is not writable", "Write elsewhere.")


def check_new(path: Path, overwrite: bool, source: Path | None = None) -> None:
    check_writable(path)
    if source and path.resolve() == source.resolve():
        raise UserError(f"{path} is the file being read", "Choose another output.")
    if path.exists() and not overwrite:
        raise UserError(f"{path} exists", "Choose another name, or add --overwrite.")


def publish(temporary: Path, path: Path) -> None:
    """Give a whole file its name, once it is on the disk."""
    with temporary.open("rb+") as file:
        os.fsync(file.fileno())
    temporary.replace(path)
    with suppress(OSError):  # not every system can sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def written_whole(path: Path) -> Iterator[IO[bytes]]:
    temporary = path.with_name(f"{path.name}.{os.getpid()}.tmp")
    try:
        with temporary.open("w+b") as file:
            yield file
        publish(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


class ShieldedFile(io.FileIO):
    """Keeps write errors from HDF5, which can crash on them. The owner calls `raise_error` instead."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        length = len(left)
        try:
            while left and not self.error:
                left = left[super().write(left) :]
        except OSError as error:
            self.error = error
        return length

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = error
            return size or 0

    def raise_error(self) -> None:
        if self.error:
            raise self.error
