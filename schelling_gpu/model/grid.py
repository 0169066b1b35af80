"""A pattern given by the user. A mask is one too, and has agents only if they were observed there."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from schelling_gpu.declarations.fields import BLUE, OUTSIDE, VACANT
from schelling_gpu.model.groups import Groups, names_of, places_by_name
from schelling_gpu.placement import Placement
from schelling_gpu.space.lattice import Shape, size_of


@dataclass(frozen=True, eq=False)
class Grid:
    """Colors, and optionally each agent's threshold. Grids are equal when their contents are."""

    color: np.ndarray = field(repr=False)
    tolerance_class: np.ndarray = field(repr=False)  # index into `thresholds`; 0 at vacancies
    thresholds: tuple[Fraction, ...] = ()  # rising, each held by some agent; empty if the grid has none
    source: str = ""  # the file or the snapshot that it was taken from
    settings: Mapping[str, Any] = field(default_factory=dict, repr=False)  # the options that the snapshot ran under
    groups: Groups = 2  # that it was read with
    knows_its_groups: bool = False  # whether it was taken from a run, so that its colors stand for those names
    placement: Placement | None = field(default=None, repr=False)  # by which maps are laid over it

    @cached_property
    def digest(self) -> str:
        content = self.color.astype(np.int8).tobytes() + self.tolerance_class.astype(np.uint8).tobytes()
        shape = f" {self.size}" if isinstance(self.size, Shape) else ""
        return hashlib.sha256(content + (" ".join(map(str, self.thresholds)) + shape).encode()).hexdigest()

    @cached_property
    def outline_digest(self) -> str:
        return mask_of(self.color == OUTSIDE).digest

    @property
    def size(self) -> int | Shape:
        return size_of(*self.color.shape)

    @cached_property
    def inside(self) -> int:
        """The number of cells that are not outside."""
        return int((self.color != OUTSIDE).sum())

    def head_counts(self, groups: int) -> np.ndarray:
        """Agents by group and tolerance class."""
        classes, colors = max(1, len(self.thresholds)), range(BLUE, BLUE + groups)
        return np.array([np.bincount(self.tolerance_class[self.color == color], minlength=classes) for color in colors])

    @cached_property
    def agents(self) -> int:
        return int((self.color > VACANT).sum())

    @property
    def density(self) -> Fraction:
        return Fraction(self.agents, max(1, self.inside))

    @property
    def blue_fraction(self) -> Fraction:
        return Fraction(int((self.color == BLUE).sum()), max(1, self.agents))

    def recolored(self, groups: Groups) -> "Grid":
        """With each group in the color that its name has among these."""
        if not self.knows_its_groups:
            return self
        colors = np.array([VACANT, *(BLUE + place for place in places_by_name(names_of(self.groups), groups))], np.int8)
        return replace(
            self, color=np.where(self.color > VACANT, colors[self.color.clip(VACANT)], self.color), groups=groups
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __str__(self) -> str:
        return f"grid-{self.digest[:12]}"


def mask_of(outside: np.ndarray) -> Grid:
    return Grid(np.where(outside, OUTSIDE, VACANT).astype(np.int8), np.zeros(outside.shape, np.uint8))
