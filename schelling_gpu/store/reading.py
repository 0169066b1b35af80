"""Open result files, with a plain message for whatever is not one."""

import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from schelling_gpu.errors import UserError
from schelling_gpu.model.streams import STREAM_VERSION
from schelling_gpu.store.layout import FORMAT_VERSION, VARIABLES, Results, journal_folder

BLOCK_BYTES = 2**25


def is_hdf5(path: Path) -> bool:
    try:
        return path.is_file() and h5py.is_hdf5(path)
    except OSError:
        return False


def check_format(path: Path, version: Any) -> None:
    if version > FORMAT_VERSION:
        raise UserError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade schelling-gpu."
        )


def check_streams(path: Path, version: Any) -> None:
    """Replicas drawn from other random streams cannot be continued or regenerated."""
    if version != STREAM_VERSION:
        raise UserError(f"{path} was made with version {version} of the random streams. Use the release that made it.")


def open_file(path: Path) -> Any:
    """A finished sweep or a shard."""
    if not path.exists():
        raise UserError(f"there is no file {path}. Check the path.")
    if not is_hdf5(path):
        raise UserError(f"{path} is not a readable HDF5 file. Give a file that `schelling-gpu sweep` wrote.")
    try:
        file = h5py.File(path, "r", locking=False)  # it never changes in place, and cluster file systems lack locks
    except OSError as error:
        if "locking" not in str(error):
            raise damaged(path) from None
        file = h5py.File(path, "r")  # this process has it open already, with locks
    try:
        version = file.attrs.get("format_version")
        if isinstance(version, np.integer):
            check_format(path, version)
        if version is None or "spec" not in file.attrs or not all(name in file for name in (*VARIABLES, "finished")):
            raise UserError(f"{path} is not a schelling-gpu file. Give one that `schelling-gpu sweep` wrote.")
    except (UserError, OSError, KeyError, RuntimeError) as error:
        file.close()
        raise (error if isinstance(error, UserError) else damaged(path)) from None
    return file


def damaged(path: Path) -> UserError:
    return UserError(f"{path} is truncated or damaged. Copy it again, or run the sweep again with --overwrite.")


def locate(path: Path) -> Path | IO[bytes]:
    """The file itself, or for an unfinished sweep a temporary one with what is finished so far."""
    folder = path if path.is_dir() and path.suffix == ".parts" else journal_folder(path.resolve())
    if folder.is_dir() and not path.is_file():
        from schelling_gpu.store.journal import Journal  # it reads plans, which may start from a file read here

        view = tempfile.TemporaryFile()  # noqa: SIM115  (it lives as long as its reader)
        if Journal(folder).write_view(view):
            view.seek(0)
            return view
        view.close()  # the sweep has just finished
    return path


def open_located(source: Path | IO[bytes]) -> Any:
    return open_file(source) if isinstance(source, Path) else h5py.File(source, "r")


@contextmanager
def open_result(path: Path) -> Iterator[Any]:
    """A sweep, finished or not."""
    with open_located(locate(path)) as file, reading(path):
        yield file


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """HDF5 finds a damaged chunk only when it reads it."""
    try:
        yield
    except (OSError, zlib.error) as error:
        if getattr(error, "errno", None):
            raise
        raise damaged(path) from None


def check_place(file: Any, point: int, replica: int) -> None:
    for name, number, count in zip(("point", "replica"), (point, replica), file["finished"].shape, strict=True):
        if not 0 <= number < count:
            raise UserError(f"there is no {name} {number}. Choose one from 0 to {count - 1}.")
    if not file["finished"][point, replica]:
        raise UserError(f"replica {replica} of point {point} has not run yet. Choose another, or finish the sweep.")


def step_index(steps: np.ndarray, step: int | None) -> int:
    """The last one by default."""
    if step is None:
        return len(steps) - 1
    if step not in steps:
        nearest = sorted(sorted(steps.tolist(), key=lambda stored: abs(stored - step))[:5])
        raise UserError(f"step {step} was not kept. The nearest that were: {', '.join(map(str, nearest))}.")
    return int(np.searchsorted(steps, step))


def read_snapshot(file: Any, point: int, replica: int, step: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Colors and tolerance classes, without padding."""
    check_place(file, point, replica)
    size = file["size"][point]
    where = np.s_[point, replica, step_index(file["snapshot_step"][:], step), :size, :size]
    return file["color"][where], file["tolerance_class"][where]


def blocks_of(file: Any) -> Iterator[tuple[slice, slice]]:
    """Ranges of points and replicas that cover the file, each small enough for memory."""
    points, replicas = file["finished"].shape
    rows = max(1, BLOCK_BYTES * points * replicas // sum(file[name].nbytes for name in VARIABLES))
    point_stride = max(1, rows // replicas)
    for point in range(0, points, point_stride):
        for replica in range(0, replicas, rows):
            yield slice(point, point + point_stride), slice(replica, replica + rows)


def read_block(file: Any, block: tuple[slice, slice]) -> Results:
    """The finished replicas of a block."""
    finished = file["finished"][block] != 0
    points, replicas = np.nonzero(finished)
    rows = {name: file[name][block][finished] for name in VARIABLES}
    return {"point": points + block[0].start, "replica": replicas + block[1].start, **rows}


def origins_of(file: Any) -> list[tuple[str, str]]:
    pairs = zip(file.attrs["backend"].split("; "), file.attrs["device"].split("; "), strict=False)
    return [pair for pair in pairs if pair[0]]
