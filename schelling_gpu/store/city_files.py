"""A file that holds cities and nothing else."""

from collections.abc import Iterable
from pathlib import Path

import h5py

from schelling_gpu.spec.cities.files import GROUP, write_cities
from schelling_gpu.spec.cities.survey import Survey
from schelling_gpu.store.files import ShieldedFile, written_whole
from schelling_gpu.store.reading import is_hdf5, opened


def save_cities(cities: Iterable[Survey], path: Path, is_compressed: bool = True) -> None:
    with written_whole(path) as file, ShieldedFile(file.fileno(), "r+", closefd=False) as shield:
        try:
            with h5py.File(shield, "w") as target:
                write_cities(target, cities, is_compressed)
        finally:
            shield.raise_error()


def is_a_city_file(path: Path) -> bool:
    if not is_hdf5(path):
        return False
    with opened(h5py.File, path) as file:
        return list(file) == [GROUP]
