"""When a replica is measured, pictured and stopped."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from schelling_gpu.declarations.measures import COLUMNS, RECORDED
from schelling_gpu.model.update import Update

NONE = -1  # no such step, index or place

# A step at which a replica writes a record, a snapshot or both, and the places that they go to.
PAUSE = np.dtype([("step", "i4"), ("record", "i4"), ("snapshot", "i4")], align=True)
# A replica stops once sign × (index − value) ≥ 0.
STOP = np.dtype([("index", "i4"), ("sign", "i4"), ("value", "f8")], align=True)


@dataclass(frozen=True)
class StopRule:
    index: str
    rising: bool
    value: Fraction
    strict: bool = False

    @property
    def sign(self) -> int:
        return 1 if self.rising else -1

    @property
    def first_value(self) -> float:
        """The nearest float that meets the condition."""
        return math.nextafter(self.value, self.sign * math.inf) if self.strict else float(self.value)


@dataclass(frozen=True, eq=False)
class Schedule:
    """Both lists of steps rise from the first step to the last. The first is 0, unless this is part of a longer one."""

    record_steps: np.ndarray
    snapshot_steps: np.ndarray
    stop_rule: StopRule | None = None
    change_steps: tuple[int, ...] = ()  # of any point. Both lists have them.
    update: Update | None = None
    update_every: int = 1

    @property
    def steps(self) -> int:
        return int(self.record_steps[-1])

    @cached_property
    def pauses(self) -> np.ndarray:
        steps = np.union1d(self.record_steps, self.snapshot_steps)
        pauses = np.full(len(steps), NONE, PAUSE)
        pauses["step"] = steps
        pauses["record"][np.searchsorted(steps, self.record_steps)] = np.arange(len(self.record_steps))
        pauses["snapshot"][np.searchsorted(steps, self.snapshot_steps)] = np.arange(len(self.snapshot_steps))
        # A second pause at each change writes nothing, and making the change passes it. Checkpoints count it.
        after_changes = np.array([(step, NONE, NONE) for step in self.change_steps], PAUSE)
        return np.insert(pauses, np.searchsorted(steps, self.change_steps, "right"), after_changes)

    def places_between(self, start: int, end: int) -> tuple[slice, slice]:
        """Return those of the records and of the snapshots from one step to another, both included."""
        records = slice(*self.record_steps.searchsorted([start, end + 1]))
        snapshots = slice(*self.snapshot_steps.searchsorted([start, end + 1]))
        return records, snapshots

    def between(self, start: int, end: int) -> "Schedule":
        """Return the part between two steps, which must be among those of both lists."""
        records, snapshots = self.places_between(start, end)
        changes = self.change_steps[bisect_left(self.change_steps, start) : bisect_left(self.change_steps, end)]
        return Schedule(self.record_steps[records], self.snapshot_steps[snapshots], self.stop_rule, changes)

    def pauses_after(self, step: int) -> int:
        """How many are left when this step has been recorded."""
        return len(self.pauses) - bisect_left(self.pauses["step"], step) - 1

    @cached_property
    def stop(self) -> np.ndarray:
        rule = self.stop_rule
        fields = (COLUMNS[rule.index], rule.sign, rule.first_value) if rule else (NONE, 0, 0.0)
        return np.array([fields], STOP)

    def replica_bytes(self, snapshot_bytes: int, classes: int) -> int:
        """The size of one replica's results in memory."""
        return len(self.record_steps) * 8 * (len(RECORDED) + classes) + len(self.snapshot_steps) * snapshot_bytes


def chosen_steps(steps: int, every: int | None = None, extra: tuple[int, ...] = ()) -> np.ndarray:
    """Step 0, the last step, the multiples of `every` and the `extra` ones within the run."""
    multiples = np.arange(0, steps, every) if every else [0]
    return np.union1d(multiples, [0, steps, *(step for step in extra if step <= steps)]).astype(np.int64)


def log_spaced_steps(steps: int, count: int = 100) -> np.ndarray:
    """Step 0 and `count` later ones: every step at first, then evenly spaced in the logarithm."""
    chosen = [0]
    while chosen[-1] < steps:
        last, left = chosen[-1], count + 1 - len(chosen)
        chosen.append(max(last + 1, round(last * (steps / max(last, 1)) ** (1 / left))))
    return np.array(chosen, np.int64)
