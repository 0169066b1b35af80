"""Open HDF5 files on any file system."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py


def is_hdf5(path: Path) -> bool:
    try:
        return path.is_file() and h5py.is_hdf5(path)
    except OSError:
        return False


def opened(opener: Callable[..., Any], source: Any, mode: str = "r", **options: Any) -> Any:
    """Reading needs no lock, since a file never changes in place, and cluster file systems often have none.

    HDF5's default comes first only because it refuses to open one file in both ways, and users open it too.
    """
    try:
        return opener(source, mode, **options)
    except OSError:
        return opener(source, mode, locking=False, **options)
