"""One run of the model: its state between steps and what it has recorded. Every backend can continue it."""

from dataclasses import dataclass

import numpy as np

from schelling_gpu.model.grid import VACANT
from schelling_gpu.model.initial import initial_pattern
from schelling_gpu.model.point import Point
from schelling_gpu.model.schedule import INDICES, NONE, Schedule

PROGRESS = np.dtype(
    [
        ("key", "u8"),
        ("indices", "f8", len(INDICES)),  # as of `measured_step`
        ("step", "i4"),
        ("pauses_left", "i4"),
        ("last_move_step", "i4"),
        ("measured_step", "i4"),
        ("stall_step", "i4"),
        ("stop_step", "i4"),
    ],
    align=True,
)

# The arrays that backends change, and that a checkpoint holds.
STATE_ARRAYS = ("progress", "color", "tolerance_class", "vacancies", "moves_so_far")
RESULT_ARRAYS = ("indices", "dissatisfied", "moves_by_class", "color_snapshots", "class_snapshots")
ARRAYS = STATE_ARRAYS + RESULT_ARRAYS


@dataclass(eq=False)
class Replica:
    place: tuple[int, int]  # the point's index in its sweep, and the replica number
    size: int
    radius: int
    rules: np.ndarray  # shared by the replicas of a point

    progress: np.ndarray  # one PROGRESS record
    color: np.ndarray  # by cell
    tolerance_class: np.ndarray  # by cell; 0 at vacancies
    vacancies: np.ndarray  # cells, in the order that candidate draws refer to
    moves_so_far: np.ndarray  # by class

    indices: np.ndarray  # by record and index
    dissatisfied: np.ndarray  # by record
    moves_by_class: np.ndarray  # by record and class
    color_snapshots: np.ndarray  # by snapshot and cell
    class_snapshots: np.ndarray

    @classmethod
    def start(cls, point: Point, rules: np.ndarray, schedule: Schedule, seed: int, place: tuple[int, int]) -> "Replica":
        key = point.replica_key(seed, place[1])
        color, tolerance_class = initial_pattern(point, key)
        records, snapshots, classes = len(schedule.record_steps), len(schedule.snapshot_steps), len(point.thresholds)
        return cls(
            place,
            point.size,
            point.radius,
            rules,
            progress=np.array([(key, 0, 0, len(schedule.pauses), 0, NONE, NONE, NONE)], PROGRESS),
            color=color,
            tolerance_class=tolerance_class,
            vacancies=np.flatnonzero(color == VACANT).astype(np.int32),
            moves_so_far=np.zeros(classes, np.int64),
            indices=np.zeros((records, len(INDICES))),
            dissatisfied=np.zeros(records, np.int64),
            moves_by_class=np.zeros((records, classes), np.int64),
            color_snapshots=np.zeros((snapshots, point.cells), np.int8),
            class_snapshots=np.zeros((snapshots, point.cells), np.uint8),
        )

    @property
    def finished(self) -> bool:
        return self.progress["pauses_left"][0] == 0

    @property
    def step(self) -> int:
        return int(self.progress["step"][0])

    @property
    def geometry(self) -> tuple[int, int]:
        """Replicas that agree in this can share a batch."""
        return self.size, self.radius

    @property
    def nbytes(self) -> int:
        return sum(getattr(self, name).nbytes for name in ARRAYS)
