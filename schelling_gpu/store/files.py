"""Writing so that a kill or a full disk never leaves a half-written file under a name that is read."""

import hashlib
import io
import os
import shutil
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import h5py

from schelling_gpu.errors import RunError, UserError
from schelling_gpu.space.network import Network
from schelling_gpu.space.storage import write_cities

Stamp = tuple[int, int, int] | None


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


def stamp_of(path: Path) -> Stamp:
    """Changes when the file is written to or replaced. None if there is no file."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def digest_of(path: Path) -> str:
    """Tells a file by its content, so also after its folder has been copied. Empty if there is no file."""
    if not path.exists():
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def keep_as_private(old: Path, new: Path) -> None:
    """Work on the way to replacing a file is hidden from those who may not read that file."""
    with suppress(OSError):
        mode = old.stat().st_mode
        hidden = (0 if mode & stat.S_IRGRP else stat.S_IRWXG) | (0 if mode & stat.S_IROTH else stat.S_IRWXO)
        new.chmod(new.stat().st_mode & ~hidden)


def take_over_settings(old: Path, new: Path) -> None:
    """Give the new file the owner, the permissions and the extended attributes of the old, as far as we may."""
    if not old.exists():
        return
    status = old.stat()
    for owner in (status.st_uid, -1):  # only root may give a file away, but its owner may choose the group
        with suppress(OSError, AttributeError):
            os.chown(new, owner, status.st_gid)
            break
    with suppress(OSError):
        shutil.copystat(old, new)
        os.utime(new)


def publish(temporary: Path, path: Path, replaceable: Stamp) -> None:
    """Give a whole file its name, once it is on the disk. It replaces no file but the one with that stamp."""
    with temporary.open("rb+") as file:
        os.fsync(file.fileno())
    take_over_settings(path, temporary)
    if stamp_of(path) not in (None, replaceable):
        raise RunError(f"{path} has appeared or changed meanwhile, and is left as it is", "Move it away.")
    temporary.replace(path)
    with suppress(OSError):  # not every system can sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def written_whole(path: Path) -> Iterator[IO[bytes]]:
    """A symbolic link keeps leading to the file."""
    path = path.resolve()
    temporary, replaceable = path.with_name(f"{path.name}.{os.getpid()}.tmp"), stamp_of(path)
    try:
        with temporary.open("w+b") as file:
            keep_as_private(path, temporary)
            yield file
        publish(temporary, path, replaceable)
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


def save_cities(cities: Iterable[Network], path: Path, is_compressed: bool = True) -> None:
    with written_whole(path) as file, ShieldedFile(file.fileno(), "r+", closefd=False) as shield:
        try:
            with h5py.File(shield, "w") as target:
                write_cities(target, cities, is_compressed)
        finally:
            shield.raise_error()
