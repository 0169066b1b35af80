"""A calibration's findings, as a group in the file of its runs."""

import shutil
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

from schelling_gpu.errors import UserError
from schelling_gpu.store.files import ShieldedFile, written_whole
from schelling_gpu.store.header import Header
from schelling_gpu.store.locks import sole_writer
from schelling_gpu.store.reading import open_file, read_header, reading

if TYPE_CHECKING:
    import xarray as xr

GROUP = "calibration"
DIMENSIONS, IS_COORDINATE = "dimensions", "is_coordinate"  # attributes of each of its datasets
OWN_NAMES = ("draw", "index", "point", "observed", "rounded", "predicted", "fits")
APART = "parameter_"  # stands before a user's parameter that has one of those names
RUNS = "header_of_runs"  # in the encoding of `point`


def holds_a_calibration(file: h5py.File) -> bool:
    """A user may have added something else under that name."""
    return isinstance(file.get(GROUP), h5py.Group) and "summary" in file[GROUP].attrs


def variable_name(column: str) -> str:
    return APART + column if column in OWN_NAMES else column


def column_name(variable: str) -> str:
    return variable.removeprefix(APART) if variable.removeprefix(APART) in OWN_NAMES else variable


def varied_options(found: "xr.Dataset") -> list[str]:
    return [str(name) for name in found if "low" in found[name].attrs]


def with_header_of_runs(found: "xr.Dataset", path: Path) -> "xr.Dataset":
    """Let the findings carry their city and options, so that they can be a design without their file."""
    found.variables["point"].encoding[RUNS] = read_header(path)
    return found


def header_of_runs(found: "xr.Dataset") -> Header | None:
    return found.variables["point"].encoding.get(RUNS) if "point" in found.variables else None


def doubts_about_findings(file: h5py.File) -> list[str]:
    """Return a sentence for each reason why the stored findings may not be what a calibration would find now."""
    findings, steps, doubts = file[GROUP], int(file["step"][-1]), []
    if findings.attrs.get("step", steps) != steps:
        holds = f"These findings hold for step {findings.attrs['step']:,} only, and the runs now go on to {steps:,}."
        doubts.append(f"{holds} For that step, calibrate into a new file.")
    if "lowest" not in findings["fits"].attrs:
        too_kind = "An earlier release made these findings, and could say that a model fits where no value does."
        doubts.append(f"{too_kind} Run its command again, which keeps the runs and judges anew.")
    return doubts


def note_step_of_findings(old: h5py.File, new: h5py.File) -> None:
    """As a file is extended. Earlier releases did not say for which step their findings hold."""
    if holds_a_calibration(new) and "step" not in new[GROUP].attrs:
        new[GROUP].attrs["step"] = old["step"][-1]


def save_calibration(found: "xr.Dataset", path: Path) -> None:
    """Into a copy that then takes the file's place, so that a kill cannot harm the runs."""
    with sole_writer(path), written_whole(path) as copy:
        with path.open("rb") as source:  # Windows does not replace a file that is open.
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
        for doubt in doubts_about_findings(file):
            warnings.warn(doubt, stacklevel=2)
        variables: dict[str, tuple] = {}
        coordinates: dict[str, tuple] = {}
        for name, dataset in file[GROUP].items():
            attributes = dict(dataset.attrs)
            values = dataset.asstr()[()].astype(str) if dataset.dtype == object else dataset[()]
            holder = coordinates if attributes.pop(IS_COORDINATE) else variables
            holder[name] = attributes.pop(DIMENSIONS).split(), values, attributes
        found = xr.Dataset(variables, coordinates, dict(file[GROUP].attrs))
    return with_header_of_runs(found.assign(fits=found["fits"].astype(bool)), path)
