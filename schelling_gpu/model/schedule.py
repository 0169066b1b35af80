"""When a replica is measured, pictured and stopped."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from schelling_gpu.declarations.measures import COLUMNS, RECORDED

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
    """Both lists of steps rise from 0 to the last step."""

    record_steps: np.ndarray
    snapshot_steps: np.ndarray
    stop_rule: StopRule | None = None
    change_steps: tuple[int, ...] = ()  # of any point. Both lists have them.
    until: int | None = None  # the end of the phase, in the schedule that a backend gets for it

    @property
    def steps(self) -> int:
        return int(self.record_steps[-1]) if self.until is None else self.until

    @cached_property
    def pauses(self) -> np.ndarray:
        steps = np.union1d(self.record_steps, self.snapshot_steps)
        pauses = np.full(len(steps), NONE, PAUSE)
        pauses["step"] = steps
        pauses["record"][np.searchsorted(steps, self.record_steps)] = np.arange(len(self.record_steps))
        pauses["snapshot"][np.searchsorted(steps, self.snapshot_steps)] = np.arange(len(self.snapshot_steps))
        # A second pause at each change writes nothing. There the stop condition is tried under the new set-up.
        after_changes = np.array([(step, NONE, NONE) for step in self.change_steps], PAUSE)
        pauses = np.insert(pauses, np.searchsorted(steps, self.change_steps, "right"), after_changes)
        return pauses[: np.searchsorted(pauses["step"], self.steps) + 1]

    def pauses_after(self, step: int) -> int:
        """How many are left when this step has been recorded."""
        return len(self.pauses) - int(np.searchsorted(self.pauses["step"], step)) - 1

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
