"""Replicas as the rows of a few arrays: their state between steps, and what they have recorded."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from schelling_gpu.declarations.fields import FIELDS, held_fields
from schelling_gpu.declarations.measures import RECORDED
from schelling_gpu.model import streams
from schelling_gpu.model.dealing import deal_thresholds
from schelling_gpu.model.point import Kind
from schelling_gpu.model.rules import Setup
from schelling_gpu.model.schedule import NONE, Schedule

PROGRESS = np.dtype(
    [
        ("key", "u8"),
        ("values", "f8", len(RECORDED)),  # as of `measured_step`
        ("work", "i8"),  # roughly in turns
        ("step", "i4"),
        ("pauses_left", "i4"),
        ("last_move_step", "i4"),
        ("measured_step", "i4"),
        ("stall_step", "i4"),
        ("stop_step", "i4"),
    ],
    align=True,
)

SNAPSHOTS = {name: f"{name}_snapshots" for name in FIELDS}
# The arrays that backends change, and that a checkpoint holds.
STATE_ARRAYS = ("progress", *FIELDS, "vacancies", "moves_so_far")
RECORD_ARRAYS = ("records", "moves_by_class", "group_sizes")
RESULT_ARRAYS = (*RECORD_ARRAYS, *SNAPSHOTS.values())
ARRAYS = STATE_ARRAYS + RESULT_ARRAYS


class Batch:
    """Replicas of one kind, which any backend can continue. Every array has a row for each.

    Beside those below, each of FIELDS has an array by cell, and one of SNAPSHOTS by snapshot and cell.
    Those of a field that this kind does not hold have no cell.
    """

    progress: np.ndarray
    color: np.ndarray
    tolerance_class: np.ndarray
    origin: np.ndarray
    vacancies: np.ndarray  # cells, in the order that candidate draws refer to; padded with NONE
    moves_so_far: np.ndarray  # by class

    records: np.ndarray  # by record and RECORDED quantity
    moves_by_class: np.ndarray  # by record and class
    group_sizes: np.ndarray  # by record and group. It has no group unless their sizes can change.
    # A dict for each steered replica, and else None: see declarations/own_variables.py. A dict is only ever replaced.
    own: np.ndarray

    def __init__(self, setups: Mapping[int, Setup], places: np.ndarray, **arrays: np.ndarray) -> None:
        """`setups` are by point. A place is the point's index in its sweep, and the replica's number."""
        self.setups, self.places = setups, places
        vars(self).update({name: arrays[name] for name in ARRAYS})
        self.own = arrays["own"] if "own" in arrays else np.empty(len(places), object)

    @classmethod
    def blank(cls, setups: Mapping[int, Setup], places: np.ndarray, schedule: Schedule, classes: int) -> "Batch":
        """At step 0, with nobody placed yet."""
        example = next(iter(setups.values()))
        kind, has_flips = example.kind, any(setup.kind.rule.relocation == "flip" for setup in example.phases)
        count, changing_groups = len(places), kind.groups if has_flips or example.is_steered else 0
        most_vacancies = max(
            setup.phase.point.inside if setup.is_steered else setup.vacancy_count for setup in setups.values()
        )
        records, snapshots = len(schedule.record_steps), len(schedule.snapshot_steps)
        progress = np.zeros(count, PROGRESS)
        progress["pauses_left"] = len(schedule.pauses)
        progress[["measured_step", "stall_step", "stop_step"]] = NONE, NONE, NONE
        fields = {}
        for name, field in FIELDS.items():
            cells = kind.space.cells if name in held_fields(kind.tracks) else 0
            fields[name] = np.full((count, cells), field.fill, field.dtype)
            fields[SNAPSHOTS[name]] = np.zeros((count, snapshots, cells), field.dtype)
        return cls(
            setups,
            places,
            progress=progress,
            vacancies=np.full((count, most_vacancies), NONE, np.int32),
            moves_so_far=np.zeros((count, classes), np.int64),
            records=np.zeros((count, records, len(RECORDED))),
            moves_by_class=np.zeros((count, records, classes), np.int64),
            group_sizes=np.zeros((count, records, changing_groups), np.int32),
            **fields,
        )

    @classmethod
    def joined(cls, batches: Sequence["Batch"]) -> "Batch":
        """A copy, also of a single one."""
        setups = {point: setup for batch in batches for point, setup in batch.setups.items()}
        arrays = {name: stacked([getattr(batch, name) for batch in batches]) for name in ("places", "own", *ARRAYS)}
        return cls(setups, **arrays)

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, rows: Any) -> "Batch":
        """As in NumPy, a slice is a view and a mask is a copy."""
        arrays = {name: getattr(self, name)[rows] for name in ("places", "own", *ARRAYS)}
        return Batch({point: self.setups[point] for point in set(arrays["places"][:, 0].tolist())}, **arrays)

    def snapshots(self, field: str) -> np.ndarray:
        return getattr(self, SNAPSHOTS[field])

    @property
    def example(self) -> Setup:
        return self.setups[self.places[0, 0]]

    @property
    def kind(self) -> Kind:
        return self.example.kind

    @property
    def finished(self) -> np.ndarray:
        return self.progress["pauses_left"] == 0

    def change(
        self, row: int, before: Setup, after: Setup, is_steered: bool = False, written: np.ndarray | None = None
    ) -> None:
        """Take a replica from the end of one phase into the next. Every agent stays where it is."""
        progress, step, color = self.progress[row], after.phase.step, self.color[row]
        progress["stall_step"] = NONE
        if progress["stop_step"] != NONE:
            return
        key = after.replica_key(int(self.places[row, 1]))
        progress["key"], progress["step"], progress["last_move_step"], progress["measured_step"] = key, step, step, NONE
        dealing_key = streams.draw(key, step, streams.Purpose.PLACEMENT, len(color))
        deal_thresholds(color, self.tolerance_class[row], written, before, after, dealing_key, is_steered)

    def distinct_setups(self) -> tuple[list[Setup], np.ndarray]:
        """And for each row, the index of its own among them."""
        points, index = np.unique(self.places[:, 0], return_inverse=True)
        return [self.setups[point] for point in points.tolist()], index


def stacked(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """One below the other. Short rows are padded with NONE."""
    if len({array.shape[1:] for array in arrays}) > 1:
        width = max(array.shape[1] for array in arrays)
        arrays = [np.pad(array, [(0, 0), (0, width - array.shape[1])], constant_values=NONE) for array in arrays]
    return np.concatenate(arrays, dtype=arrays[0].dtype)
