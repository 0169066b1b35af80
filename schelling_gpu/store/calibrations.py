"""A calibration's findings, as a group in the file of its runs."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

from schelling_gpu.errors import UserError
from schelling_gpu.store.files import ShieldedFile, written_whole
from schelling_gpu.store.locks import sole_writer
from schelling_gpu.store.reading import open_file, reading

if TYPE_CHECKING:
    import xarray as xr

GROUP = "calibration"
DIMENSIONS, IS_COORDINATE = "dimensions", "is_coordinate"  # attributes of each of its datasets


def holds_a_calibration(file: h5py.File) -> bool:
    """A user may have added something else under that name."""
    return isinstance(file.get(GROUP), h5py.Group) and "summary" in file[GROUP].attrs


def save_calibration(found: "xr.Dataset", path: Path) -> None:
    """Into a copy that then takes the file's place, so that a kill cannot harm the runs."""
    with sole_writer(path), path.open("rb") as source, written_whole(path) as copy:
        shutil.copyfileobj(source, copy)
        copy.flush()
        with ShieldedFile(copy.fileno(), "r+", closefd=False) as shield:
            try:
                with h5py.File(shield, "r+") as file:
                    file.pop(GROUP, None)
                    write_group(file.create_group(GROUP, track_order=True), found)
            finally:
                shield.raise_error()


def write_group(group: h5py.Group, found: "xr.Dataset") -> None:
    group.attrs.update(found.attrs)
    for name, variable in found.variables.items():
        values = variable.values.astype(object) if variable.dtype.kind in "UO" else variable.values
        dataset = group.create_dataset(name, data=values.astype(np.int8) if values.dtype == bool else values)
        dataset.attrs.update(variable.attrs | {DIMENSIONS: " ".join(map(str, variable.dims))})
        dataset.attrs[IS_COORDINATE] = int(name in found.coords)


def read_calibration(path: Path) -> "xr.Dataset":
    import xarray as xr

    with open_file(path) as file, reading(path):
        if not holds_a_calibration(file):
            raise UserError(f"{path} holds no finished calibration", "Run or resume one, with all its options.")
        variables: dict[str, tuple] = {}
        coordinates: dict[str, tuple] = {}
        for name, dataset in file[GROUP].items():
            attributes = dict(dataset.attrs)
            values = dataset.asstr()[()].astype(str) if dataset.dtype == object else dataset[()]
            holder = coordinates if attributes.pop(IS_COORDINATE) else variables
            holder[name] = attributes.pop(DIMENSIONS).split(), values, attributes
        found = xr.Dataset(variables, coordinates, dict(file[GROUP].attrs))
    return found.assign(fits=found["fits"].astype(bool))
