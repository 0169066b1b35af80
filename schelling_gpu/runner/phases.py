"""Take replicas through their point's phases. A backend knows of no change: each call gets one set-up and its end."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from schelling_gpu.backends.protocol import Backend
from schelling_gpu.model.batch import ARRAYS, Batch
from schelling_gpu.model.point import Kind
from schelling_gpu.model.rules import Setup
from schelling_gpu.model.schedule import Schedule


def advance(backend: Backend, batch: Batch, schedule: Schedule, should_pause: Callable[[], bool]) -> None:
    """As `Backend.advance`. A replica is never left between the end of a phase and the change that follows."""
    if not any(setup.later for setup in batch.setups.values()):
        backend.advance(batch, schedule, should_pause)
        return
    while not batch.finished.all():
        (_, end), rows = max(legs_of(batch, schedule).items(), key=lambda leg: len(leg[1]))
        run_leg(backend, batch, rows, replace(schedule, until=end), schedule.pauses_after(end), should_pause)
        if should_pause() or batch.finished.any():
            return


def legs_of(batch: Batch, schedule: Schedule) -> dict[tuple[Kind, int], dict[int, list[Setup]]]:
    """The unfinished rows that can run together, by their kind and last step. Each has its phases from now on."""
    legs: dict[tuple[Kind, int], dict[int, list[Setup]]] = defaultdict(dict)
    for row in np.flatnonzero(~batch.finished).tolist():
        phases = list(batch.setups[batch.places[row, 0]].phases)
        while phases[1:] and batch.progress["pauses_left"][row] <= schedule.pauses_after(phases[1].phase.step):
            del phases[0]
        legs[phases[0].kind, phases[1].phase.step if phases[1:] else schedule.steps][row] = phases
    return legs


def run_leg(
    backend: Backend,
    batch: Batch,
    phases_by_row: dict[int, list[Setup]],
    schedule: Schedule,
    later_pauses: int,
    should_pause: Callable[[], bool],
) -> None:
    rows, setups = list(phases_by_row), [phases[0] for phases in phases_by_row.values()]
    part = batch[rows]
    if batch.group_sizes.size:
        setups = list(map(Setup.recounted, setups, part.color, part.tolerance_class))
    numbers = {setup: number for number, setup in enumerate(dict.fromkeys(setups))}
    part.setups, part.places[:, 0] = dict(enumerate(numbers)), [numbers[setup] for setup in setups]

    part.progress["pauses_left"] -= later_pauses
    backend.advance(part, schedule, should_pause)
    for row, phases in enumerate(phases_by_row.values()):
        if phases[1:] and not part.progress["pauses_left"][row]:
            part.change(row, phases[0], phases[1])
    part.progress["pauses_left"] += later_pauses
    for name in ARRAYS:
        getattr(batch, name)[rows] = getattr(part, name)
