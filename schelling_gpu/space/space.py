"""What the rest of the package may ask of a space."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from schelling_gpu.space.strips import Strips

Pairs = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Links:
    """Lists of homes, one after the other. That of home h is `homes[first[h] : first[h + 1]]`, and rises."""

    first: np.ndarray
    homes: np.ndarray

    @property
    def longest(self) -> int:
        return int(np.diff(self.first).max(initial=0))


NO_LINKS = Links(np.zeros(1, np.int32), np.zeros(0, np.int32))


class Space(ABC):
    """Its cells are numbered row by row. A pattern is an array of its `shape`."""

    dimensions: tuple[str, ...]  # of a pattern, in a file
    # The engines find neighbors in a window or along links. Each space has one of the two, and leaves the other idle.
    is_network: bool
    height: int
    width: int
    radius: int
    window: str
    torus: bool
    seen: Links  # each home's neighbors
    seen_by: Links  # for each home, those whose neighbor it is
    strips: Strips  # the same in a compact form, or NO_STRIPS

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.height, self.width)[-len(self.dimensions) :]

    @property
    def cells(self) -> int:
        return self.height * self.width

    @property
    def most_neighbors(self) -> int:
        """That the tables of levels have room for."""
        return self.with_square_window(self.radius).whole_window

    def has_c_index(self, groups: int) -> bool:
        return groups == 2 and not self.is_network

    @property
    @abstractmethod
    def whole_window(self) -> int:
        """The neighbors of a cell that has the most."""

    @property
    @abstractmethod
    def key(self) -> str:
        """What stands for it in a replica's key."""

    @property
    @abstractmethod
    def extent(self) -> str:
        """In words."""

    @property
    @abstractmethod
    def positions(self) -> np.ndarray:
        """By cell: the x and y at which it is drawn."""

    @abstractmethod
    def name_of(self, cell: int) -> str: ...

    @abstractmethod
    def neighbors_of(self, cell: int) -> list[int]: ...

    @abstractmethod
    def neighbor_sums(self, values: np.ndarray) -> np.ndarray:
        """Of a pattern of whole numbers: for each cell, the sum over its neighbors."""

    @abstractmethod
    def with_square_window(self, radius: int) -> Self:
        """The space as the indices see it."""

    @abstractmethod
    def areas(self, tract: int) -> tuple[np.ndarray | None, int]:
        """Each cell's area, and the number of areas. A lattice has tracts of this side."""

    def ground_centroids(self, tract: int) -> np.ndarray | None:
        """Return those of the areas in meters, or on a grid in cells."""
        return self.centroids(tract)

    @abstractmethod
    def centroids(self, tract: int) -> np.ndarray | None:
        """By area: x and y, in the units of `positions`. NaN for one without an outline, and None if none has one."""

    @abstractmethod
    def touching(self) -> Pairs:
        """The cells that share a side, or that a link joins."""

    @abstractmethod
    def patches(self, values: np.ndarray, has_corners: bool) -> np.ndarray:
        """Of a stack of patterns. Cells get the same number exactly if they lie in one patch of one positive value."""


def components(count: int, first: np.ndarray, second: np.ndarray) -> Any:
    from scipy import sparse

    links = sparse.coo_array((np.ones(len(first), bool), (first, second)), (count, count))
    return sparse.csgraph.connected_components(links, directed=False)[1]
