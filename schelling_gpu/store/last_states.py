"""The replicas of a finished file as they ended, for a longer sweep to go on from."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from schelling_gpu.declarations.fields import MISSING, VACANT, held_fields
from schelling_gpu.declarations.measures import COLUMNS
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.schedule import NONE
from schelling_gpu.plan.plan import Plan
from schelling_gpu.store.header import Header
from schelling_gpu.store.own_variables import fill_own
from schelling_gpu.store.reading import damaged, held_datasets, open_file, reading


class LastStates:
    def __init__(self, file: Any, plan: Plan) -> None:
        """`plan` is the longer sweep's, and holds all the file's points and steps."""
        stored = Header.of_file(file).plan
        self.file, self.schedule, self.steps, self.total = file, plan.schedule, stored.steps, stored.total
        self.datasets = held_datasets(file)
        new_index = plan.points.locate(stored.points)
        self.stored_point = dict(zip(new_index.tolist(), range(len(new_index)), strict=True))
        self.usable = np.zeros((len(plan.points), plan.replicas), bool)
        if "vacancies" in file:
            held = file["vacancies"][:, :, 0], file["stall_step"][:], file["stop_step"][:]
            self.usable[new_index, : stored.replicas] = (np.array(held) != MISSING).any(axis=0)
        if stored.points.is_steered:  # Its city may be full, and it is of no earlier format.
            self.usable[new_index, : stored.replicas] = True
        self.lacking_steps = plan.steps_lacking_in(stored)
        if self.lacking_steps:
            self.usable[:] = False

    def fill(self, batch: Batch) -> Batch:
        """Bring a blank batch of usable replicas to the file's last step."""
        for rows in np.split(np.arange(len(batch)), np.flatnonzero(np.diff(batch.places[:, 0])) + 1):
            own = batch[rows[0] : rows[-1] + 1]
            point, numbers = int(own.places[0, 0]), own.places[:, 1]
            span = np.s_[self.stored_point[point], numbers.min() : numbers.max() + 1]
            with reading(Path(self.file.filename)):
                stored = {name: one[span][numbers - numbers.min()] for name, one in self.datasets.items()}
            fill_results(own, stored)
            self.fill_state(own, stored)
            if own.example.is_steered:
                fill_own(own, stored)
        return batch

    def fill_state(self, batch: Batch, stored: dict[str, np.ndarray]) -> None:
        progress, setup = batch.progress, batch.example
        record, snapshot = (stored[name].shape[1] - 1 for name in ("moves", "color"))
        for name in held_fields(batch.example.phase.point.track):
            getattr(batch, name)[:] = batch.snapshots(name)[:, snapshot]
        batch.moves_so_far[:], progress["values"] = batch.moves_by_class[:, record], batch.records[:, record]
        progress["key"] = [setup.phases[-1].replica_key(number) for number in batch.places[:, 1].tolist()]
        progress[["step", "last_move_step", "measured_step"]] = (self.steps,) * 3
        progress["pauses_left"] = (self.schedule.pauses["step"] > self.steps).sum()
        progress["stop_step"] = stored["stop_step"]
        # A run that stops looks for a stall only at its very first or last step.
        progress["stall_step"] = np.where(stored["stop_step"] > 0, NONE, stored["stall_step"])
        # The engines check nothing, so a changed file must stop here.
        groups, classes = setup.head_counts.shape
        if batch.tolerance_class.max() >= classes or batch.color.max() > groups:
            raise damaged(Path(self.file.filename))
        for color, kept, vacancies in zip(batch.color, stored["vacancies"], batch.vacancies, strict=True):
            rising, kept = np.flatnonzero(color == VACANT), kept[kept != MISSING]
            if len(rising) != setup.vacancy_count and not setup.is_steered:
                raise damaged(Path(self.file.filename))
            if len(kept) and not np.array_equal(np.sort(kept), rising):
                raise damaged(Path(self.file.filename))
            vacancies[: len(rising)] = kept if len(kept) else rising  # The order of frozen ones is not kept.


def fill_results(batch: Batch, stored: dict[str, np.ndarray]) -> None:
    (_, records, classes), snapshots = stored["moves_by_class"].shape, stored["color"].shape[1]
    for name, column in COLUMNS.items():
        batch.records[:, :records, column] = stored[name]
    batch.moves_by_class[:, :records, :classes] = stored["moves_by_class"]
    if groups := batch.group_sizes.shape[-1]:
        batch.group_sizes[:, :records] = stored["group_size"][..., :groups]
    without_padding: Any = (..., *map(slice, batch.kind.space.shape))
    for name, field in held_fields(batch.example.phase.point.track).items():
        values = field.from_stored(stored[name][without_padding])
        batch.snapshots(name)[:, :snapshots] = values.reshape(len(batch), snapshots, -1)


@contextmanager
def last_states_for(header: Header, output: Path) -> Iterator[LastStates | None]:
    """None unless this work gives the runs in the output further steps to keep."""
    if not header.extends:
        yield None
        return
    with open_file(output) as file:
        with reading(output):
            can_be_copied = header.plan.holds_unchanged(Header.of_file(file).plan)
            last_states = None if can_be_copied else LastStates(file, header.plan)
        yield last_states
