"""Take replicas through their point's phases. A backend knows of no change: each call gets one set-up and its end.

A *segment* is the part of the schedule that a phase takes. A backend gets only that part, and only the records and
snapshots that lie in it, so a phase costs the same however many others there are.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from schelling_gpu.backends.protocol import Backend
from schelling_gpu.model.batch import RECORD_ARRAYS, SNAPSHOTS, STATE_ARRAYS, Batch
from schelling_gpu.model.point import Kind
from schelling_gpu.model.rules import Setup
from schelling_gpu.model.schedule import Schedule


class Standing(NamedTuple):
    """Where a row of a batch stands among its phases."""

    row: int
    setup: Setup
    next_setup: Setup | None


def advance(backend: Backend, batch: Batch, schedule: Schedule, should_pause: Callable[[], bool]) -> None:
    """As `Backend.advance`. A replica is never left between the end of a phase and the change that follows."""
    if batch.example.is_steered:
        from schelling_gpu.steering.sweeping import advance_steered  # loads numba

        advance_steered(backend, batch, schedule, should_pause)
        return
    if not any(setup.later for setup in batch.setups.values()):
        backend.advance(batch, schedule, should_pause)
        return
    while not batch.finished.all():
        end, standings = largest_company(batch, schedule)
        run_segment(backend, batch, standings, schedule, end, should_pause)
        if should_pause() or batch.finished.any():
            return


def largest_company(batch: Batch, schedule: Schedule) -> tuple[int, list[Standing]]:
    """Unfinished rows can run together if their phases have one kind and one last step. Return that step and those."""
    companies: dict[tuple[Kind, int], list[Standing]] = defaultdict(list)
    for row in np.flatnonzero(~batch.finished).tolist():
        standing = standing_of(batch, row, schedule)
        end = standing.next_setup.phase.step if standing.next_setup else schedule.steps
        companies[standing.setup.kind, end].append(standing)
    kind, end = max(companies, key=lambda key: len(companies[key]))
    return end, companies[kind, end]


def standing_of(batch: Batch, row: int, schedule: Schedule) -> Standing:
    first = batch.setups[batch.places[row, 0]]
    pauses_made = len(schedule.pauses) - int(batch.progress["pauses_left"][row])
    changes_made = 0
    if pauses_made:
        last_pause = schedule.pauses["step"][pauses_made - 1]
        changes_made = bisect_right(first.later, last_pause, key=lambda setup: setup.phase.step)
    setup = first.later[changes_made - 1] if changes_made else first
    next_setup = first.later[changes_made] if changes_made < len(first.later) else None
    return Standing(row, setup, next_setup)


def run_segment(
    backend: Backend,
    batch: Batch,
    standings: list[Standing],
    schedule: Schedule,
    end: int,
    should_pause: Callable[[], bool],
) -> None:
    rows = [standing.row for standing in standings]
    start = min(standing.setup.phase.step for standing in standings)
    records, snapshots = schedule.places_between(start, end)
    selections = (
        dict.fromkeys(STATE_ARRAYS, (rows,))
        | dict.fromkeys(RECORD_ARRAYS, (rows, records))
        | dict.fromkeys(SNAPSHOTS.values(), (rows, snapshots))
    )
    arrays = {name: np.ascontiguousarray(getattr(batch, name)[where]) for name, where in selections.items()}

    setups = [standing.setup for standing in standings]
    if batch.group_sizes.size:
        setups = list(map(Setup.recounted, setups, arrays["color"], arrays["tolerance_class"]))
    numbers = {setup: number for number, setup in enumerate(dict.fromkeys(setups))}
    places = np.c_[[numbers[setup] for setup in setups], batch.places[rows, 1]]
    part = Batch(dict(enumerate(numbers)), places, **arrays)

    later_pauses = schedule.pauses_after(end)
    part.progress["pauses_left"] -= later_pauses
    backend.advance(part, schedule.between(start, end), should_pause)
    for row, standing in enumerate(standings):
        if standing.next_setup and not part.progress["pauses_left"][row]:
            part.change(row, standing.setup, standing.next_setup)
            part.progress["pauses_left"][row] -= 1  # The stop condition is not tried again until the next step.
    part.progress["pauses_left"] += later_pauses
    for name, where in selections.items():
        getattr(batch, name)[where] = getattr(part, name)
