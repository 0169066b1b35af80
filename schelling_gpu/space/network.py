"""A city: homes that each see a list of others, and what is known of where they lie and who lived in them."""

import hashlib
import math
import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from schelling_gpu import limits
from schelling_gpu.declarations.fields import group_sizes
from schelling_gpu.errors import UserError
from schelling_gpu.space.lattice import row_by_row
from schelling_gpu.space.space import Links, Pairs, Space, components
from schelling_gpu.space.strips import Strips, strips_of

CITY_VERSION = 3
# The arrays that it may lack, by the version that brought them. A city is written as the lowest version that holds it.
ARRAYS_BY_VERSION = {
    1: ("area", "color", "places", "people", "corners", "ring_starts", "ring_area"),
    2: ("columns",),
    3: ("true_places", "true_centroids"),
}
ARRAYS = tuple(name for names in ARRAYS_BY_VERSION.values() for name in names)


@dataclass(frozen=True, eq=False, repr=False)
class Network(Space):
    seen: Links
    area: np.ndarray | None = None  # by home, from 0
    color: np.ndarray | None = None  # by home: the observed population
    name: str = "city"
    groups: tuple[str, ...] = ()  # the names of the observed ones
    places: np.ndarray | None = None  # by home: x and y
    crs: str = ""  # their coordinate system, as WKT
    people: np.ndarray | None = None  # by area and group, before they were rounded to agents
    # The areas' outlines. Ring r has the corners from ring_starts[r] to ring_starts[r + 1]. Holes run clockwise.
    corners: np.ndarray | None = None
    ring_starts: np.ndarray | None = None
    ring_area: np.ndarray | None = None
    columns: np.ndarray | None = None  # by area: its id and what else was kept. See columns.py.
    meters_per_unit: float | None = None  # of the places, on the ground. It follows from the rest.
    # Where no one number of meters is true of the places: see ground.py.
    true_places: np.ndarray | None = None  # by home
    true_centroids: np.ndarray | None = None  # by area
    is_checked: bool = False  # whether its distances are known to be true, which those of earlier releases are not

    dimensions, is_network = ("home",), True
    height, radius, window, torus = 1, 1, "square", False

    def __len__(self) -> int:
        return len(self.seen.first) - 1

    @property
    def width(self) -> int:  # type: ignore[override]
        return len(self)

    @cached_property
    def seen_by(self) -> Links:  # type: ignore[override]
        from scipy import sparse

        rows = np.ones(len(self.seen.homes), bool), self.seen.homes, self.seen.first
        columns = sparse.csr_array(rows, (len(self), len(self))).tocsc()
        return Links(columns.indptr.astype(np.int32, copy=False), columns.indices.astype(np.int32, copy=False))

    @cached_property
    def strips(self) -> Strips:  # type: ignore[override]
        return strips_of(self.seen.first, self.seen.homes, self.places)

    @cached_property
    def whole_window(self) -> int:
        return max(1, self.seen.longest)

    @cached_property
    def links_digest(self) -> str:
        return digest_of(self.seen.first, self.seen.homes)

    @property
    def key(self) -> str:
        return self.links_digest

    @cached_property
    def population_digest(self) -> str:
        return digest_of(self.area, self.color)

    @cached_property
    def identity(self) -> str:
        """A digest of all but the name."""
        texts = np.frombuffer(" ".join([self.links_digest, self.crs, *self.groups]).encode(), np.uint8)
        names = [name for version in range(1, self.version + 1) for name in ARRAYS_BY_VERSION[version]]
        return digest_of(texts, *(getattr(self, name) for name in names))

    @property
    def version(self) -> int:
        held = (version for version, names in ARRAYS_BY_VERSION.items() if getattr(self, names[0]) is not None)
        return max(held, default=1)

    @property
    def ground_places(self) -> np.ndarray:
        """Return each home's x and y in meters, from any origin. Places without a known unit are taken as meters."""
        if self.true_places is not None:
            return self.true_places
        assert self.places is not None
        return (self.places - self.places.min(axis=0)) * (self.meters_per_unit or 1)

    def ground_centroids(self, tract: int) -> np.ndarray | None:
        if self.true_centroids is not None:
            return self.true_centroids
        centroids = self.centroids(tract)
        return None if centroids is None else centroids * (self.meters_per_unit or 1)

    @property
    def extent(self) -> str:
        return f"{len(self):,} homes"

    @property
    def summary(self) -> str:
        parts = [self.extent, f"{len(self.seen.homes):,} links"]
        if alone := int((np.diff(self.seen.first) == 0).sum()):
            parts.append(f"{alone:,} {'home' if alone == 1 else 'homes'} without a neighbor")
        if self.people is not None and self.color is not None:
            sizes = zip(group_sizes(self.color, len(self.groups)), self.groups, strict=True)
            parts += [f"{len(self.people):,} areas", *(f"{size:,} {name}" for size, name in sizes)]
        return ", ".join(parts)

    @property
    def neighborhood(self) -> str:
        """In words: how many people a home's neighbors stand for, and how far they reach. Both are medians."""
        lengths = np.diff(self.seen.first)
        usual = round(np.median(lengths))
        parts = [f"A neighborhood has {usual:,} {'home' if usual == 1 else 'homes'}"]
        if self.people is not None:
            parts.append(f"stands for {np.median(lengths) * self.people.sum() / len(self):,.0f} people")
        if self.places is not None and self.meters_per_unit and lengths.any():
            homes = np.flatnonzero(lengths)
            sample = homes[:: -(-len(homes) // 2000)].tolist()
            places = self.ground_places
            farthest = [np.hypot(*(places[self.neighbors_of(home)] - places[home]).T).max() for home in sample]
            if meters := np.median(farthest):
                parts.append(f"reaches {meters:,.0f} m")
        return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]])) + "."

    @property
    def positions(self) -> np.ndarray:
        """Homes that have no places lie in a square."""
        return row_by_row(len(self), math.ceil(math.sqrt(len(self)))) if self.places is None else self.places

    def name_of(self, cell: int) -> str:
        return f"Home {cell:,}"

    def neighbors_of(self, cell: int) -> list[int]:
        return self.seen.homes[self.seen.first[cell] : self.seen.first[cell + 1]].tolist()

    def neighbor_sums(self, values: np.ndarray) -> np.ndarray:
        return np.diff(np.r_[0, values[self.seen.homes].cumsum()][self.seen.first])

    def with_square_window(self, radius: int) -> Self:
        return self  # its indices go by its links too

    def areas(self, tract: int) -> tuple[np.ndarray | None, int]:
        if self.area is None:
            return None, 0
        return self.area, int(self.area.max()) + 1 if self.people is None else len(self.people)

    def centroids(self, tract: int) -> np.ndarray | None:
        """By the shoelace formula, in which holes count against their area since they run the other way."""
        if self.corners is None or self.ring_starts is None or self.ring_area is None:
            return None
        area = np.repeat(self.ring_area, np.diff(self.ring_starts))[:-1]
        corners = self.corners - (middle := self.corners.mean(axis=0))
        start, end = corners[:-1], corners[1:]
        doubled = start[:, 0] * end[:, 1] - start[:, 1] * end[:, 0]  # of the triangle between a side and the middle
        doubled[self.ring_starts[1:-1] - 1] = 0  # no side leads from one ring to the next
        count = self.areas(tract)[1]
        sums = np.transpose([np.bincount(area, doubled * axis, count) for axis in (start + end).T])
        with np.errstate(invalid="ignore", divide="ignore"):
            return middle + sums / (3 * np.bincount(area, doubled, count)[:, None])

    def touching(self) -> Pairs:
        return np.arange(len(self), dtype=np.int32).repeat(np.diff(self.seen.first)), self.seen.homes

    def patches(self, values: np.ndarray, has_corners: bool) -> np.ndarray:
        (viewers, seen), patches = self.touching(), np.empty(values.shape, np.int64)
        for number, pattern in enumerate(values):
            alike = pattern[viewers] == pattern[seen]
            patches[number] = components(len(self), viewers[alike], seen[alike])
            patches[number] += number * len(self)
        return patches

    def renamed(self, name: str) -> Self:
        if name == self.name:
            return self
        renamed = replace(self, name=name)
        known = {"identity": self.identity, "links_digest": self.links_digest}  # Working them out may take seconds.
        vars(renamed).update(known)
        return renamed

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """Those that it has, by their names in a file."""
        optional = {name: getattr(self, name) for name in ARRAYS if getattr(self, name) is not None}
        return {"first_neighbor": self.seen.first, "neighbors": self.seen.homes} | optional

    def write(self, group: Any, is_compressed: bool = True) -> None:
        """Into an HDF5 group that is named by its identity."""
        filters = {"compression": "gzip", "compression_opts": 1, "shuffle": True} if is_compressed else {}
        if self.meters_per_unit:
            group.attrs["meters_per_unit"] = self.meters_per_unit
        if self.is_checked:
            group.attrs["is_checked"] = 1
        group.attrs.update(version=self.version, name=self.name, crs=self.crs, groups=",".join(self.groups))
        for name, array in self.arrays.items():
            group.create_dataset(name, data=array, **filters if array.size else {})

    @classmethod
    def read(cls, group: Any) -> Self:
        try:
            if group.attrs["version"] > CITY_VERSION:
                raise UserError("a later release wrote this city", "Upgrade schelling-gpu.")
            city = cls(
                Links(group["first_neighbor"][:], group["neighbors"][:]),
                name=group.attrs["name"],
                crs=group.attrs["crs"],
                meters_per_unit=group.attrs.get("meters_per_unit") or unit_in(group.attrs["crs"]),
                is_checked="is_checked" in group.attrs,
                groups=tuple(filter(None, group.attrs["groups"].split(","))),
                **{name: group[name][:] for name in ARRAYS if name in group},
            )
            if city.identity == Path(group.name).name and city.is_sound():
                return city
        except (OSError, KeyError, TypeError, AttributeError):
            pass
        raise damaged_city(group.file.filename)

    def is_sound(self) -> bool:
        """The engines check nothing."""
        first, homes = self.seen.first, self.seen.homes
        by_home = [array for array in (self.area, self.color, self.places, self.true_places) if array is not None]
        return bool(
            first.dtype == homes.dtype == np.int32
            and 0 < len(self) <= limits.HOMES
            and (first[0], first[-1]) == (0, len(homes))
            and (np.diff(first) >= 0).all()
            and 0 <= homes.min(initial=0) <= homes.max(initial=0) < len(self)
            and all(len(array) == len(self) for array in by_home)
            and (self.color is None or 0 <= self.color.min() <= self.color.max() <= len(self.groups))
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"<City of {self.summary}>"

    def __getstate__(self) -> dict[str, Any]:
        """Leave out who sees each home, which is large and soon made again."""
        kept = {name: value for name, value in vars(self).items() if name not in ("seen_by", "strips")}
        return kept | {"identity": self.identity}


def unit_in(crs: str) -> float | None:
    """The meters in the unit of a coordinate system's axes, for cities that were saved without them."""
    units = re.findall(r'AXIS\[[^\]]*\][^\]]*LENGTHUNIT\["[^"]*",([\d.]+)', crs)
    return float(units[-1]) if units else None


def damaged_city(path: object) -> UserError:
    return UserError(f"the city in {path} is truncated or damaged", "Copy it again, or make it anew.")


def digest_of(*arrays: np.ndarray | None) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(b"none" if array is None else f"{array.dtype} {array.shape}".encode())
        digest.update(b"" if array is None else np.ascontiguousarray(array).data)
    return digest.hexdigest()
