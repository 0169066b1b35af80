"""What a city holds beside its homes, for drawing it and for comparing runs with it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from schelling_gpu.model.grid import group_sizes
from schelling_gpu.model.homes import Homes, digest_of

ARRAYS = ("area", "color", "places", "people", "corners", "ring_starts", "ring_area")  # that a city may lack


@dataclass(frozen=True, eq=False)
class Survey(Homes):
    name: str = "city"
    groups: tuple[str, ...] = ()  # the names of the observed ones
    places: np.ndarray | None = field(default=None, repr=False)  # by home: x and y
    crs: str = field(default="", repr=False)  # their coordinate system, as WKT
    people: np.ndarray | None = field(default=None, repr=False)  # by area and group, before they were rounded to agents
    # The areas' outlines. Ring r has the corners from ring_starts[r] to ring_starts[r + 1]. Holes run clockwise.
    corners: np.ndarray | None = field(default=None, repr=False)
    ring_starts: np.ndarray | None = field(default=None, repr=False)
    ring_area: np.ndarray | None = field(default=None, repr=False)

    @cached_property
    def identity(self) -> str:
        """A digest of all but the name."""
        texts = np.frombuffer(" ".join([self.links_digest, self.crs, *self.groups]).encode(), np.uint8)
        return digest_of(texts, *(getattr(self, name) for name in ARRAYS))

    @property
    def summary(self) -> str:
        parts = [f"{len(self):,} homes", f"{len(self.seen.homes):,} links"]
        if alone := int((np.diff(self.seen.first) == 0).sum()):
            parts.append(f"{alone:,} homes without a neighbor")
        if self.people is not None and self.color is not None:
            sizes = zip(group_sizes(self.color, len(self.groups)), self.groups, strict=True)
            parts += [f"{len(self.people):,} areas", *(f"{size:,} {name}" for size, name in sizes)]
        return ", ".join(parts)

    def __str__(self) -> str:
        return self.name

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"identity": self.identity}
