"""Cities in HDF5 files. A city file, a result file and a journal all keep them in one group, by their digests."""

import io
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar

import h5py

from schelling_gpu.errors import UserError
from schelling_gpu.readers.hdf5 import opened
from schelling_gpu.space.network import Network, damaged_city

CITIES = "cities"
MOST_KEPT_BYTES = 2**26  # of a city whose compressed form stays in memory
LAST_COMPRESSED: dict[str, bytes] = {}  # by digest
AnyNetwork = TypeVar("AnyNetwork", bound=Network)


@dataclass(frozen=True)
class Cities:
    """Those that a spec may name. It has only their digests, since links would not fit into text."""

    digests: frozenset[str]
    fetch: Callable[[str], Network] = field(compare=False)

    @classmethod
    def of(cls, cities: Iterable[Network] = ()) -> Self:
        by_digest = {city.identity: city for city in cities}
        return cls(frozenset(by_digest), by_digest.__getitem__)

    @classmethod
    def in_file(cls, file: Any) -> Self:
        """Each is read when it is asked for, so the file must still be open then."""
        return cls(frozenset(file.get(CITIES, ())), lambda digest: Network.read(file[CITIES][digest]))

    def __getitem__(self, digest: str) -> Network:
        if digest not in self.digests:
            raise UserError("the city that this names is not in it", "Give its file with --city, or the result file.")
        return self.fetch(digest)

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # xarray copies what a Dataset carries, and a city never changes


NO_CITIES = Cities.of()


def write_cities(file: Any, cities: Iterable[Network], is_compressed: bool = True) -> None:
    for city in cities:
        place = f"{CITIES}/{city.identity}"
        if sum(array.nbytes for array in city.arrays.values()) > MOST_KEPT_BYTES:
            city.write(file.create_group(place), is_compressed)
            continue
        with h5py.File(io.BytesIO(compressed(city))) as source:
            source.copy(CITIES, file, place)  # chunk by chunk, as they are
        file[place].attrs["name"] = city.name


def compressed(city: Network) -> bytes:
    """As an HDF5 file. A study sweeps one city again and again, so the last one is kept."""
    content = LAST_COMPRESSED.get(city.identity)
    if content is None:
        with h5py.File(image := io.BytesIO(), "w") as file:
            city.write(file.create_group(CITIES))
        LAST_COMPRESSED.clear()
        content = LAST_COMPRESSED[city.identity] = image.getvalue()
    return content


def read_cities(path: Path, kind: type[AnyNetwork]) -> list[AnyNetwork]:
    try:
        with opened(h5py.File, path) as file:
            return [kind.read(group) for group in file.get(CITIES, {}).values()]
    except (OSError, KeyError, AttributeError):
        raise damaged_city(path) from None
