"""Cities in HDF5 files. A city file, a result file and a journal all keep them in a group `cities`, by their digests.

A spec names a city by that digest alone, since its links would not fit into text. So every file that is opened and
holds cities is noted here, and `find_city` looks there.
"""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import h5py
import numpy as np

from schelling_gpu import limits
from schelling_gpu.errors import UserError
from schelling_gpu.model.homes import Links
from schelling_gpu.spec.cities.survey import ARRAYS, Survey

GROUP = "cities"
CITY_VERSION = 1
IN_MEMORY: "WeakValueDictionary[str, Survey]" = WeakValueDictionary()  # by digest
FILES_WITH_CITIES: dict[Path, None] = {}  # the latest last


def write_cities(file: Any, cities: Iterable[Survey], is_compressed: bool = True) -> None:
    filters = {"compression": "gzip", "compression_opts": 1, "shuffle": True} if is_compressed else {}
    for city in cities:
        group = file.create_group(f"{GROUP}/{city.identity}")
        group.attrs.update(version=CITY_VERSION, name=city.name, crs=city.crs, groups=",".join(city.groups))
        arrays = {"first_neighbor": city.seen.first, "neighbors": city.seen.homes}
        for name, array in (arrays | {name: getattr(city, name) for name in ARRAYS}).items():
            if array is not None:
                group.create_dataset(name, data=array, **filters if array.size else {})


def read_city(group: Any) -> Survey:
    if group.attrs["version"] > CITY_VERSION:
        raise UserError("a later release wrote this city", "Upgrade schelling-gpu.")
    city = Survey(
        Links(group["first_neighbor"][:], group["neighbors"][:]),
        name=group.attrs["name"],
        crs=group.attrs["crs"],
        groups=tuple(filter(None, group.attrs["groups"].split(","))),
        **{name: group[name][:] for name in ARRAYS if name in group},
    )
    if city.identity != Path(group.name).name or not is_sound(city):
        raise KeyError("digest")
    return city


def is_sound(city: Survey) -> bool:
    """The engines check nothing."""
    first, homes = city.seen.first, city.seen.homes
    by_home = [array for array in (city.area, city.color, city.places) if array is not None]
    return bool(
        first.dtype == homes.dtype == np.int32
        and 0 < len(city) <= limits.HOMES
        and (first[0], first[-1]) == (0, len(homes))
        and (np.diff(first) >= 0).all()
        and 0 <= homes.min(initial=0) <= homes.max(initial=0) < len(city)
        and all(len(array) == len(city) for array in by_home)
        and (city.color is None or 0 <= city.color.min() <= city.color.max() <= len(city.groups))
    )


def cities_in(path: Path, only: str | None = None) -> list[Survey]:
    """Those of an HDF5 file, or the one with this digest if it is there."""
    try:
        try:
            file = h5py.File(path)
        except OSError:  # its file system may have no locks
            file = h5py.File(path, locking=False)
        with file:
            digests = [digest for digest in file.get(GROUP, ()) if only in (None, digest)]
            return [at_hand(read_city(file[GROUP][digest])) for digest in digests]
    except (OSError, KeyError, TypeError, AttributeError):
        raise UserError(f"the city in {path} is truncated or damaged", "Copy it again, or make it anew.") from None


def at_hand(city: Survey) -> Survey:
    """Let `find_city` know of it, for as long as it lives."""
    IN_MEMORY[city.identity] = city
    return city


def note_cities_in(path: Path) -> None:
    FILES_WITH_CITIES.pop(path := path.resolve(), None)
    FILES_WITH_CITIES[path] = None


def find_city(digest: str) -> Survey:
    if city := IN_MEMORY.get(digest):
        return city
    problem = UserError("the city that this names is not in it", "Give its file with --city, or the result file.")
    for path in reversed([path for path in FILES_WITH_CITIES if path.is_file()]):
        try:
            with suppress(IndexError):
                return cities_in(path, digest)[0]
        except UserError as error:
            problem = error
    raise problem
