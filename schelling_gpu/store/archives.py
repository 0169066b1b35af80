"""Read the journal's .npz files so that any damage is noticed."""

import io
import zipfile
from collections.abc import Collection
from pathlib import Path

import numpy as np


def read_archive(path: Path, only: Collection[str] | None = None) -> dict[str, np.ndarray]:
    """Its arrays by name. Empty if the file is damaged or has gone.

    NumPy's own reader stops where an array's header says that it ends, so a damaged header escapes the checksum.
    """
    try:
        file = path.open("rb")
    except FileNotFoundError:
        return {}
    try:
        with file, zipfile.ZipFile(file) as archive:
            members = {name.removesuffix(".npy"): name for name in archive.namelist()}
            wanted = members if only is None else only
            return {name: np.lib.format.read_array(io.BytesIO(archive.read(members[name]))) for name in wanted}
    except MemoryError:
        raise
    except Exception:  # a flipped bit can make zipfile raise almost anything
        return {}
