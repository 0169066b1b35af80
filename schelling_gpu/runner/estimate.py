"""How much room and time a sweep will take."""

import shutil
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from schelling_gpu.backends.protocol import Backend, run_to_end
from schelling_gpu.errors import UserError
from schelling_gpu.model.replica import Replica
from schelling_gpu.model.schedule import Schedule
from schelling_gpu.runner.pools import time_is_up
from schelling_gpu.runner.progress import byte_size
from schelling_gpu.runner.supply import starter
from schelling_gpu.spec.plan import Plan, make_plan

SAMPLED_POINTS = 12
SLICE_SECONDS = {"cpu": 0.04, "cuda": 1.0}  # long enough to hide the cost of taking up a batch
HOST_SECONDS_PER_REPLICA = 0.001


def file_bytes(plan: Plan, replicas: int) -> float:
    """Roughly, from how well the paper's sweeps compress."""
    cells, classes = np.mean(plan.points.numbers("size") ** 2), plan.points.most_classes
    per_record = 18 + 1.5 * classes
    per_snapshot = 150 + cells * (1.8 + np.log2(classes)) / 8
    schedule = plan.schedule
    return 1e5 + replicas * (len(schedule.record_steps) * per_record + len(schedule.snapshot_steps) * per_snapshot)


def disk_bytes(plan: Plan, replicas: int, to_run: int) -> float:
    """The file, and beside it the journal's uncompressed copy of the replicas still to run."""
    cells = int(np.mean(plan.points.numbers("size") ** 2))
    return file_bytes(plan, replicas) + to_run * plan.schedule.replica_bytes(cells, plan.points.most_classes + 1)


def check_disk(plan: Plan, replicas: int, to_run: int, output: Path) -> None:
    needed, free = disk_bytes(plan, replicas, to_run), shutil.disk_usage(output.parent).free
    if needed > free:
        raise UserError(
            f"the sweep needs about {byte_size(needed)} of disk while it runs, and {output.parent} has "
            f"{byte_size(free)} free. Make room, write elsewhere, or keep fewer snapshots and records."
        )


def run_seconds(plan: Plan, replicas: int, backends: Sequence[Backend], patience: float = 3.0) -> float:
    """Extrapolated from the first moments of a few points, sampled for about `patience` seconds."""
    backend, start = backends[0], starter(plan)
    tiny = make_plan({"tolerance": 0, "size": 5, "steps": 1})
    run_to_end(backend, [starter(tiny)((0, 0))], tiny.schedule)  # compiles
    deadline, costs = time.monotonic() + patience, []
    sample = np.random.default_rng(0).permutation(len(plan.points))[:SAMPLED_POINTS].tolist()
    for point in sample:
        first = start((point, 0))
        # A GPU is timed on a full batch, which then mixes the sampled points.
        count = min(replicas, backend.batch_size(first, plan.schedule))
        alike = [other for other in sample if (plan.points[other].size, plan.points[other].radius) == first.geometry]
        batch = [first, *(start((alike[number * len(alike) // count], number)) for number in range(1, count))]
        costs.append(batch_seconds(backend, batch, plan.schedule) / count)
        if time.monotonic() > deadline:
            break
    # A GPU's two streams share one device, whereas each CPU thread has a core.
    at_once = min(replicas, backend.workers) if backend.name == "cpu" else len(backends)
    return replicas * max(float(np.mean(costs)) / at_once, HOST_SECONDS_PER_REPLICA)


def batch_seconds(backend: Backend, batch: list[Replica], schedule: Schedule) -> float:
    """The first steps are the dearest, so the rest is judged by a second slice."""
    elapsed = 0.0
    for _ in range(2):
        left = [replica for replica in batch if not replica.finished]
        steps_before, started = sum(replica.step for replica in left), time.monotonic()
        if left:
            backend.advance(left, schedule, time_is_up(SLICE_SECONDS[backend.name]))
        seconds, steps = time.monotonic() - started, sum(replica.step for replica in left) - steps_before
        elapsed += seconds
    steps_left = sum(schedule.steps - replica.step for replica in batch if not replica.finished)
    return elapsed + steps_left * seconds / max(1, steps)
