"""How much room and time a sweep will take."""

import shutil
import time
import zlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from schelling_gpu.backends.protocol import Backend
from schelling_gpu.declarations.fields import cell_bytes
from schelling_gpu.errors import UserError
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.point import Kind, Point
from schelling_gpu.model.schedule import Schedule
from schelling_gpu.plan.plan import Plan
from schelling_gpu.progress import byte_size
from schelling_gpu.runner.jobs import time_is_up
from schelling_gpu.runner.phases import advance
from schelling_gpu.runner.supply import JobMaker
from schelling_gpu.space.network import Network

SAMPLED_POINTS = 12
SAMPLED_VALUES = 2**16
SLICE_SECONDS = {"cpu": 0.04, "cuda": 1.0}  # long enough to hide the cost of taking up a batch
HOST_SECONDS_PER_REPLICA = 0.0002


def file_bytes(plan: Plan, replicas: int) -> float:
    """Roughly, from how well the paper's sweeps compress."""
    cells, classes = plan.points.shapes().prod(axis=1).mean(), plan.points.most_classes
    per_record = 25 + 1.5 * classes
    per_snapshot = cells * (2.2 + 1.1 * np.log2(classes)) / 8
    if plan.points.tracks:  # origins hardly compress
        per_snapshot += cells * np.log2(cells) / 7
    schedule = plan.schedule
    per_replica = len(schedule.record_steps) * per_record + len(schedule.snapshot_steps) * per_snapshot
    return 1e5 + sum(map(packed_bytes, plan.points.cities)) + replicas * per_replica


def packed_bytes(city: Network) -> float:
    """From how well a part of each array compresses, with its bytes shuffled as HDF5 does."""
    total = 0.0
    for array in city.arrays.values():
        part = np.ascontiguousarray(array.ravel()[array.size // 3 :][:SAMPLED_VALUES])
        shuffled = part.view(np.uint8).reshape(-1, array.itemsize).T.tobytes()
        total += len(zlib.compress(shuffled, 1)) * array.size / max(1, part.size)
    return total


def disk_bytes(plan: Plan, replicas: int, to_run: int) -> float:
    """The file, and beside it the journal's uncompressed copy of the cities and of the replicas still to run."""
    cells = int(plan.points.shapes().prod(axis=1).mean())
    cities = sum(array.nbytes for city in plan.points.cities for array in city.arrays.values())
    journal = cities + to_run * plan.schedule.replica_bytes(
        cells * cell_bytes(plan.points.tracks), plan.points.most_classes + 1
    )
    return file_bytes(plan, replicas) + journal


def check_disk(plan: Plan, replicas: int, to_run: int, output: Path) -> None:
    needed, free = disk_bytes(plan, replicas, to_run), shutil.disk_usage(output.parent).free
    if needed > free:
        raise UserError(
            f"the sweep needs about {byte_size(needed)} of disk while it runs, "
            f"and {output.parent} has {byte_size(free)} free",
            "Make room, write elsewhere, or keep fewer snapshots and records.",
        )


def get_ready(backends: Sequence[Backend], plan: Plan, replicas: int) -> None:
    """Compile before anything is timed. The middle point of each kind stands for the others."""
    maker, ranks = JobMaker(plan), plan.points.kind_ranks
    example_of_kind: dict[Kind, Point] = {}
    turns: dict[Point, float] = defaultdict(float)
    for rank in np.unique(ranks):
        points = np.flatnonzero(ranks == rank)
        phases = maker.setup(int(points[len(points) // 2])).phases
        replicas_of_rank = replicas * len(points) / len(ranks)
        for setup in phases:
            if setup.kind not in example_of_kind:
                example_of_kind[setup.kind] = replace(setup.phase.point, changes=())
            example = example_of_kind[setup.kind]
            turns[example] += replicas_of_rank * setup.rough_turns(plan.schedule) / len(phases)
    for backend in backends:
        backend.get_ready(turns)


def run_seconds(plan: Plan, replicas: int, backends: Sequence[Backend], patience: float = 3.0) -> float:
    """Extrapolated from the first moments of a few points, sampled for about `patience` seconds."""
    alike = [[backend for backend in backends if backend.name == name] for name in {one.name for one in backends}]
    rate = sum(1 / seconds_per_replica(plan, replicas, own, patience / len(alike)) for own in alike)
    share_to_run = len(np.unique(plan.first_twins)) / len(plan.points)
    return replicas * max(share_to_run / rate, HOST_SECONDS_PER_REPLICA)


def seconds_per_replica(plan: Plan, replicas: int, backends: Sequence[Backend], patience: float) -> float:
    """On backends of one kind, all of them busy."""
    get_ready(backends[:1], plan, replicas)
    backend, maker = backends[0], JobMaker(plan)
    deadline, costs = time.monotonic() + patience, []
    sample = np.random.default_rng(0).permutation(len(plan.points))[:SAMPLED_POINTS].tolist()
    for point in sample:
        # A GPU is timed on as many as fill it, which then mix the sampled points.
        streams = backend.workers if backend.name != "cpu" else 1
        count = min(replicas, streams * backend.batch_size(maker.setup(point), plan.schedule))
        alike = [point, *(other for other in sample if maker.setup(other).kind == maker.setup(point).kind)]
        batch = maker.job([(alike[number * len(alike) // count], number) for number in range(count)]).assemble()
        costs.append(batch_seconds(backend, batch, plan.schedule) / count)
        if time.monotonic() > deadline:
            break
    # A GPU's streams share one device, whereas each CPU thread has a core.
    at_once = min(replicas, backend.workers) if backend.name == "cpu" else len(backends)
    return max(float(np.mean(costs)), 1e-9) / at_once


def batch_seconds(backend: Backend, batch: Batch, schedule: Schedule) -> float:
    """The first steps are the dearest, so the rest is judged by a second slice."""
    elapsed, steps = 0.0, batch.progress["step"]
    for _ in range(2):
        steps_before, started = steps.sum(), time.monotonic()
        if not batch.finished.all():
            advance(backend, batch, schedule, time_is_up(SLICE_SECONDS[backend.name]))
        seconds = time.monotonic() - started
        elapsed += seconds
    steps_left = (schedule.steps - steps[~batch.finished]).sum(dtype=float)
    return elapsed + steps_left * seconds / max(1, steps.sum() - steps_before)
