"""A short timed run of some of a sweep's points. It tells what the whole will cost, and leaves nothing behind."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from isal import isal_zlib

from schelling_gpu.backends.protocol import Backend
from schelling_gpu.declarations.fields import held_fields
from schelling_gpu.declarations.own_variables import HISTORY, kind_of
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.point import Kind, Point
from schelling_gpu.model.schedule import Schedule
from schelling_gpu.plan.plan import Plan
from schelling_gpu.runner.jobs import time_is_up
from schelling_gpu.runner.phases import advance
from schelling_gpu.runner.replica_queue import JobMaker
from schelling_gpu.store.datasets import GZIP_LEVEL
from schelling_gpu.store.layout import VARIABLES

SAMPLED_POINTS = 12
SLICES = 2
LEAST_GPU_SLICE_SECONDS = 1.0  # long enough to hide the cost of taking up a batch


@dataclass(frozen=True)
class Trial:
    """Means over the sampled points, for one replica."""

    seconds: float  # of one core, or of a full GPU
    first_snapshot_bytes: float  # in the file
    later_snapshot_bytes: float


def get_ready(backends: Sequence[Backend], plan: Plan, replicas: int) -> None:
    """Compile before anything is timed. The middle point of each kind stands for the others."""
    maker = JobMaker(plan)
    ranks = plan.points.kind_ranks
    example_of_kind: dict[Kind, Point] = {}
    turns: dict[Kind, float] = defaultdict(float)
    for rank in np.unique(ranks):
        points = np.flatnonzero(ranks == rank)
        phases = maker.setup(int(points[len(points) // 2])).phases
        replicas_of_rank = replicas * len(points) / len(ranks)
        for setup in phases:
            if setup.kind not in example_of_kind:
                example_of_kind[setup.kind] = replace(setup.phase.point, changes=())
            turns[setup.kind] += replicas_of_rank * setup.rough_turns(plan.schedule) / len(phases)
    for backend in backends:
        backend.get_ready({example_of_kind[kind]: turns[kind] for kind in turns})


def run_trial(plan: Plan, replicas: int, backend: Backend, patience: float) -> Trial:
    """Try a sweep of so many replicas for about `patience` seconds, once the backend is ready."""
    get_ready([backend], plan, replicas)
    slice_seconds = patience / SLICES / min(SAMPLED_POINTS, len(plan.points))
    if backend.name != "cpu":
        slice_seconds = max(slice_seconds, LEAST_GPU_SLICE_SECONDS)
    time_is_over = time_is_up(patience)
    figures = []
    for batch in sampled_batches(plan, replicas, backend):
        first_bytes = packed_snapshot_bytes(batch)
        seconds = batch_seconds(backend, batch, plan.schedule, slice_seconds) / len(batch)
        furthest = batch[batch.finished] if batch.finished.any() else batch[:1]
        figures.append((seconds, first_bytes, packed_snapshot_bytes(furthest)))
        if time_is_over():
            break
    return Trial(*np.mean(figures, axis=0).tolist())


def sampled_batches(plan: Plan, replicas: int, backend: Backend) -> Iterator[Batch]:
    maker = JobMaker(plan)
    sample = np.random.default_rng(0).permutation(len(plan.points))[:SAMPLED_POINTS].tolist()
    for point in sample:
        count = backend.batch_size(maker.setup(point), plan.schedule)
        points = [point]
        if backend.name != "cpu":  # A GPU is timed on as many as fill it, which then mix the sampled points.
            count *= backend.workers
            points += [other for other in sample if maker.setup(other).kind == maker.setup(point).kind]
        count = min(count, replicas)
        yield maker.job([(points[number * len(points) // count], number) for number in range(count)]).assemble()


def batch_seconds(backend: Backend, batch: Batch, schedule: Schedule, slice_seconds: float) -> float:
    """The first steps cost the most, so the rest is judged by the last slice."""
    steps = batch.progress["step"]
    elapsed = 0.0
    for _ in range(SLICES):
        steps_before = steps.sum()
        started = time.monotonic()
        if not batch.finished.all():
            advance(backend, batch, schedule, time_is_up(slice_seconds))
        seconds = time.monotonic() - started
        elapsed += seconds
    steps_left = (schedule.steps - steps[~batch.finished]).sum(dtype=float)
    return elapsed + steps_left * seconds / max(1, steps.sum() - steps_before)


def packed_snapshot_bytes(batch: Batch) -> float:
    """Return what the present state of one of these replicas would take in a file."""
    total = 0
    arrays = [values for own in batch.own if own for key, values in own.items() if is_in_snapshots(key)]
    for name, field in held_fields(batch.example.phase.point.track).items():
        dtype = VARIABLES[name].fitted_type(classes=batch.moves_so_far.shape[1], cells=batch.kind.space.cells)
        arrays.append(field.as_stored(getattr(batch, name), batch.color, dtype))
    for stored in map(np.atleast_1d, arrays):
        shuffled = stored.view(np.uint8).reshape(-1, stored.itemsize).T  # as HDF5 does
        total += len(isal_zlib.compress(shuffled.tobytes(), GZIP_LEVEL))
    return total / len(batch)


def is_in_snapshots(key: str) -> bool:
    return not key.startswith(HISTORY) and kind_of(key).time == "snapshot_step"
