"""What each home holds, declared once. Batches, checkpoints, the device's copies and the file follow from it."""

from dataclasses import dataclass

import numpy as np

OUTSIDE, VACANT, BLUE, GREEN = -2, 0, 1, 2  # the colors. Further groups count on from there.
MISSING = -1  # in integer datasets: padding, a vacancy's class, a step that never came, or a replica not yet run
NO_ORIGIN = -1


@dataclass(frozen=True)
class Field:
    description: str  # the dataset's long name
    dtype: str  # in the engines
    numbers: str  # what its values number. A file takes the narrowest type that tells so many apart.
    moves_with_agent: bool  # or else it stays with the home
    fill: int  # where no agent lives
    stored_fill: int  # the same in a file
    is_tracking: bool = False  # whether only a sweep with --track has it

    def as_stored(self, values: np.ndarray, color: np.ndarray, dtype: np.dtype) -> np.ndarray:
        stored = values.astype(dtype)
        if self.stored_fill != self.fill:  # an addition is several times as fast as a masked assignment
            stored += (color <= VACANT).view(np.int8) * np.int8(self.stored_fill - self.fill)
        return stored

    def from_stored(self, stored: np.ndarray) -> np.ndarray:
        return np.where(stored == self.stored_fill, self.fill, stored).astype(self.dtype)


# fmt: off
FIELDS = {
    "color": Field(
        "0 vacant, from 1 the groups, -2 outside, -1 no cell", "i1", "groups",
        moves_with_agent=True, fill=VACANT, stored_fill=VACANT),
    "tolerance_class": Field(
        "index into thresholds, -1 where no agent is", "u1", "classes",
        moves_with_agent=True, fill=0, stored_fill=MISSING),
    "origin": Field(
        "the home in which the resident lived at step 0, -1 for a vacancy or a newcomer", "i4", "cells",
        moves_with_agent=True, fill=NO_ORIGIN, stored_fill=NO_ORIGIN, is_tracking=True),
}
# fmt: on


def held_fields(tracks: bool) -> dict[str, Field]:
    return {name: field for name, field in FIELDS.items() if tracks or not field.is_tracking}


def cell_bytes(tracks: bool) -> int:
    return sum(np.dtype(field.dtype).itemsize for field in held_fields(tracks).values())


def group_sizes(color: np.ndarray, groups: int) -> np.ndarray:
    return np.bincount(color[color > VACANT] - BLUE, minlength=groups)
