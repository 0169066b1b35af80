"""A steered replica's own variables: see declarations/own_variables.py.

The engines carry nothing of the user's. They only move `origin` with each agent. Here it tells where each resident
lived when the host last looked, so the arrays can follow the agents, and `origin` is then set anew.
"""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from schelling_gpu.declarations.fields import NO_ORIGIN, VACANT
from schelling_gpu.declarations.own_variables import (
    FIRST_HOME,
    HISTORY,
    LAST_HOME,
    THRESHOLDS,
    Own,
    kind_of,
    start_key,
)
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.migration import FIRST_MARK
from schelling_gpu.model.schedule import NONE

HOMES_OF_THE_PAST = (FIRST_HOME, LAST_HOME)


class Belongings:
    """Of the one replica in a batch."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.color, self.origin = batch.color[0], batch.origin[0]
        self.homes = np.arange(len(self.color), dtype=np.int32)
        own: Own = {key: values.copy() for key, values in (batch.own[0] or {}).items()}
        self.history = {key.removeprefix(HISTORY): own.pop(key) for key in list(own) if key.startswith(HISTORY)}
        self.present = own

    def as_own(self) -> Own:
        return self.present | {HISTORY + key: values for key, values in self.history.items()}

    def begin(self, key: str, start: float | np.ndarray) -> None:
        """Add an array by cell. It has had this value at all earlier snapshots."""
        self.present[key] = np.broadcast_to(start, self.color.shape).astype(float)
        if kind_of(key).time:
            self.history[key] = np.broadcast_to(start, self.batch.snapshots("color")[0].shape).astype(float)
        if kind_of(key).moves_with_agent:
            self.present[key][self.color <= VACANT] = np.nan
        if kind_of(key).moves_with_agent and kind_of(key).time:
            self.history[key][self.batch.snapshots("color")[0] <= VACANT] = np.nan

    def follow_agents(self, thresholds: Sequence[Fraction]) -> None:
        """Bring all that moves with the agents to where they live now. `thresholds` are those of newcomers, by rank."""
        if not self.origin.size:
            return
        homes = (self.origin != self.homes).nonzero()[0]
        came_from = self.origin[homes]
        has_resident = self.color[homes] > VACANT
        has_moved = came_from >= 0
        movers, sources = homes[has_moved], came_from[has_moved]
        for values in self.carried().values():
            values[movers] = values[sources]
        self.origin[movers] = movers
        self.empty(homes[~has_resident])
        self.welcome(homes[has_resident & ~has_moved], thresholds)

    def carried(self) -> Own:
        return {key: values for key, values in self.present.items() if kind_of(key).moves_with_agent}

    def empty(self, homes: np.ndarray) -> None:
        for values in self.carried().values():
            values[homes] = np.nan
        self.origin[homes] = NO_ORIGIN

    def welcome(self, homes: np.ndarray, thresholds: Sequence[Fraction]) -> None:
        """Newcomers live there. `origin` marks the rank of each one's threshold. A flip leaves the old threshold."""
        if not homes.size:
            return
        for key, values in self.carried().items():
            if key == THRESHOLDS:
                marked = homes[self.origin[homes] <= FIRST_MARK]
                values[marked] = np.array(thresholds, float)[FIRST_MARK - self.origin[marked]]
            else:
                values[homes] = NO_ORIGIN if key in HOMES_OF_THE_PAST else self.present.get(start_key(key), np.nan)
        self.origin[homes] = homes

    def first_homes(self) -> np.ndarray:
        """Return the true origins. The agents must have been followed."""
        return np.nan_to_num(self.present[FIRST_HOME], nan=NO_ORIGIN).astype(np.int32)

    def keep(self, record: int, snapshot: int) -> None:
        """Add the present values to the history. Either place may be NONE."""
        places = {"step": record, "snapshot_step": snapshot}
        lengths = {"step": self.batch.records.shape[1], "snapshot_step": self.batch.snapshots("color").shape[1]}
        for key, values in self.present.items():
            time = kind_of(key).time
            if places.get(time, NONE) == NONE:
                continue
            if key not in self.history:
                self.history[key] = np.full((lengths[time], *values.shape), np.nan)
            self.history[key][places[time]] = values
        if snapshot != NONE and FIRST_HOME in self.present:
            self.batch.snapshots("origin")[0, snapshot] = self.first_homes()
