"""What the name of an output says about it."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from schelling_gpu.errors import UserError

HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".nc")
TEXT_SUFFIXES = ".csv .tsv .json .jsonl .toml .yaml .yml .xml .html .md .tex .docx"
DATA_SUFFIXES = ".xlsx .xls .ods .parquet .feather .arrow .npy .npz .pkl .mat .rds .rdata .dta .sav .db .sqlite .zarr"
PICTURE_SUFFIXES = ".png .apng .jpg .jpeg .svg .pdf .tif .tiff .webp .gif .mp4 .mov .avi .mkv .webm .mpg .mpeg"
ARCHIVE_SUFFIXES = ".gz .bz2 .xz .zst .zip .tar .7z"
MAP_SUFFIXES = ".gpkg .geojson .topojson .geoparquet .shp .dbf .fgb .kml .kmz .gml .gdb .gpx .asc .graphml .gexf"

OTHER_SUFFIXES = f"{TEXT_SUFFIXES} {DATA_SUFFIXES} {PICTURE_SUFFIXES} {ARCHIVE_SUFFIXES} {MAP_SUFFIXES}".split()
KNOWN_SUFFIXES = {*HDF5_SUFFIXES, *OTHER_SUFFIXES}


def output_path(name: Any) -> Any:
    """A Path would drop the slash that marks a folder. None stays None."""
    if name is None:
        return None
    if os.fspath(name).endswith(("/", os.sep)):
        raise UserError(f"{name} names a folder", "Create it, and name a file inside it.")
    return Path(name).expanduser()


def names_another_format(path: Path, fitting: Sequence[str]) -> bool:
    return path.suffix.lower() in KNOWN_SUFFIXES.difference(fitting)


def check_suffix(path: Path, written: str, fitting: Sequence[str]) -> None:
    """For files that other programs open by their name."""
    if names_another_format(path, fitting):
        raise UserError(
            f"{path} would hold {written}, not {path.suffix}", f"Name it {fitting[0]}, and convert it later."
        )


def warn_of_suffix(path: Path, written: str = "HDF5", fitting: Sequence[str] = HDF5_SUFFIXES) -> None:
    """For files that this package reads under any name."""
    if names_another_format(path, fitting):
        warnings.warn(f"{path} is written as {written}, not as {path.suffix}. Name it {fitting[0]}.", stacklevel=2)
