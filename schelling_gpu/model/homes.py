"""A space that is no grid: a list of homes, and for each the homes that it sees."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Links:
    """Lists of homes, one after the other. That of home h is `homes[first[h] : first[h + 1]]`, and rises."""

    first: np.ndarray
    homes: np.ndarray

    @property
    def longest(self) -> int:
        return int(np.diff(self.first).max(initial=0))

    def reversed(self) -> "Links":
        from scipy import sparse

        count = len(self.first) - 1
        columns = sparse.csr_array((np.ones(len(self.homes), bool), self.homes, self.first), (count, count)).tocsc()
        return Links(columns.indptr.astype(np.int32, copy=False), columns.indices.astype(np.int32, copy=False))


NO_LINKS = Links(np.zeros(1, np.int32), np.zeros(0, np.int32))


@dataclass(frozen=True, eq=False)
class Homes:
    """What the engines need of a city. They treat it as a grid of one row, whose windows are these lists."""

    seen: Links = field(repr=False)  # each home's neighbors
    area: np.ndarray | None = field(default=None, repr=False)  # by home, from 0
    color: np.ndarray | None = field(default=None, repr=False)  # by home: the observed population

    def __len__(self) -> int:
        return len(self.seen.first) - 1

    @cached_property
    def seen_by(self) -> Links:
        """For each home, those whose neighbor it is."""
        return self.seen.reversed()

    @cached_property
    def most_neighbors(self) -> int:
        return max(1, self.seen.longest)

    @cached_property
    def links_digest(self) -> str:
        return digest_of(self.seen.first, self.seen.homes)

    @cached_property
    def population_digest(self) -> str:
        return digest_of(self.area, self.color)

    @property
    def identity(self) -> str:
        return self.links_digest + self.population_digest

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Homes) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    def __getstate__(self) -> dict[str, object]:
        """The reversed lists are as large as all the rest, and are soon made again."""
        return {name: value for name, value in vars(self).items() if name != "seen_by"}


def digest_of(*arrays: np.ndarray | None) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(b"none" if array is None else f"{array.dtype} {array.shape}".encode())
        digest.update(b"" if array is None else np.ascontiguousarray(array).data)
    return digest.hexdigest()
