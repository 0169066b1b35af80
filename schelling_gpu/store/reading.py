"""Open result files, with a plain message for whatever is not one."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from schelling_gpu.errors import UserError
from schelling_gpu.readers.hdf5 import is_hdf5, opened
from schelling_gpu.readers.text import is_path
from schelling_gpu.space.ground import corrected
from schelling_gpu.space.network import Network
from schelling_gpu.space.storage import CITIES, read_cities
from schelling_gpu.store.header import Header, check_format
from schelling_gpu.store.layout import Results, dimensions, variables_of
from schelling_gpu.store.own_variables import own_datasets
from schelling_gpu.store.upgrades import added_after

BLOCK_BYTES = 2**25


def open_file(path: Path, whole: bool = True) -> Any:
    """A finished sweep or a shard. Unless `whole`, also a selection from one that xarray saved."""
    if not path.exists():
        raise UserError(f"there is no file {path}", "Check the path.")
    if not is_hdf5(path):
        raise UserError(f"{path} is not a readable HDF5 file", "Give a file that `schelling-gpu sweep` wrote.")
    try:
        file = opened(h5py.File, path)
    except OSError:
        raise damaged(path) from None
    try:
        if list(file) == [CITIES]:
            raise UserError(f"{path} is a city, and no sweep", f"Run one on it with --city {path.name}.")
        if "format_version" not in file.attrs or "spec" not in file.attrs:
            raise UserError(f"{path} is not a schelling-gpu file", "Give one that `schelling-gpu sweep` wrote.")
        check_format(path, np.ravel(file.attrs["format_version"])[0])
        if whole and not matches_its_spec(file):
            raise UserError(
                f"{path} is a selection from a sweep, or was saved again by another program",
                "Give the sweep's own file. `load` and `plot` read this one too.",
            )
    except (UserError, OSError, LookupError, RuntimeError, TypeError) as error:
        file.close()
        raise (error if isinstance(error, UserError) else damaged(path)) from None
    return file


def matches_its_spec(file: Any) -> bool:
    plain = isinstance(file.attrs["spec"], str) and np.ndim(file.attrs["format_version"]) == 0
    if not plain:
        return False
    header = Header.of_file(file)
    held: dict[str, np.ndarray] = {}
    variables, scales = variables_of(header.plan), dimensions(header.plan)
    for name in variables:
        if name in added_after(header.format_version):
            continue
        own = {one: scales[one] for one in ("point", "replica", *variables[name])}
        if name not in file or file[name].shape != tuple(map(len, own.values())):
            return False
        held |= own
    held.pop("group", None)  # h5py gives its names as bytes
    return "finished" in file and all(name in file and np.array_equal(file[name], one) for name, one in held.items())


def read_header(path: Path) -> Header:
    with open_file(path) as file:
        return Header.of_file(file)


def check_not_a_selection(path: Path) -> None:
    if path.is_file():
        read_header(path)


def damaged(path: Path) -> UserError:
    return UserError(f"{path} is truncated or damaged", "Copy it again, or run the sweep again with --overwrite.")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """HDF5 finds a damaged chunk only when it reads it."""
    try:
        yield
    except (OSError, zlib.error) as error:
        if getattr(error, "errno", None):
            raise
        raise damaged(path) from None


def step_index(steps: np.ndarray, step: int | None) -> int:
    """The last one by default."""
    if step is None:
        return len(steps) - 1
    if step not in steps:
        nearest = sorted(sorted(steps.tolist(), key=lambda stored: abs(stored - step))[:5])
        raise UserError(f"step {step} was not kept", f"The nearest that were: {', '.join(map(str, nearest))}.")
    return int(np.searchsorted(steps, step))


def held_variables(file: Any) -> list[str]:
    """A user may have added a dataset under a name that only other sweeps have."""
    return [name for name in variables_of(Header.of_file(file).plan) if name in file]


def held_datasets(file: Any) -> dict[str, Any]:
    """Return those that have a row for each replica, by their names in `Results`."""
    return {name: file[name] for name in held_variables(file)} | own_datasets(file)


def blocks_of(file: Any, first_point: int = 0) -> Iterator[tuple[slice, slice]]:
    """Ranges of points and replicas that cover the file, each small enough for memory."""
    points, replicas = file["finished"].shape
    rows = max(1, BLOCK_BYTES * points * replicas // sum(one.nbytes for one in held_datasets(file).values()))
    # Whole chunks where they fit, so that none is inflated twice.
    tall, wide = (file["color"].chunks or (1, 1))[:2]
    point_stride = max(tall, rows // replicas // tall * tall)
    rows = max(wide, rows // point_stride // wide * wide)
    for point in range(first_point, points, point_stride):
        for replica in range(0, replicas, rows):
            yield slice(point, point + point_stride), slice(replica, replica + rows)


def read_block(file: Any, block: tuple[slice, slice]) -> Results:
    """The finished replicas of a block."""
    finished = file["finished"][block] != 0
    points, replicas = np.nonzero(finished)
    rows = {name: dataset[block][finished] for name, dataset in held_datasets(file).items()}
    return {"point": points + block[0].start, "replica": replicas + block[1].start, **rows}


def origins_of(file: Any) -> list[tuple[str, str]]:
    pairs = zip(file.attrs["backend"].split("; "), file.attrs["device"].split("; "), strict=False)
    return [pair for pair in pairs if pair[0]]


def city_in(source: Any) -> Network | None:
    """The city that this is, or that this city file holds. None for all else."""
    if is_path(source) and is_a_city_file(path := Path(source).expanduser()):
        return corrected(read_cities(path, Network)[0])
    return source if isinstance(source, Network) else None


def is_a_city_file(path: Path) -> bool:
    if not is_hdf5(path):
        return False
    with suppress(OSError), opened(h5py.File, path) as file:
        return list(file) == [CITIES] and len(file[CITIES]) > 0
    return False
