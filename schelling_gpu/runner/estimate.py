"""How much room and time a sweep will take."""

import shutil
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from schelling_gpu.backends.protocol import Backend
from schelling_gpu.declarations.fields import cell_bytes
from schelling_gpu.errors import UserError
from schelling_gpu.plan.plan import Plan
from schelling_gpu.progress import byte_size
from schelling_gpu.runner.trial import Trial, run_trial
from schelling_gpu.space.network import Network

SAMPLED_VALUES = 2**16
PATIENCE_SECONDS = 3.0
HOST_SECONDS_PER_REPLICA = 0.0002


def file_bytes(plan: Plan, replicas: int, trial: Trial | None = None) -> float:
    """The snapshots compress as in the trial. Without one, they compress as those of a shuffled city do."""
    points, schedule = plan.points, plan.schedule
    cells = points.shapes().prod(axis=1).mean()
    if trial:
        first_snapshot = trial.first_snapshot_bytes
        later_snapshot = trial.later_snapshot_bytes
    else:
        bits_per_cell = 1 + 1.3 * np.log2(len(points.group_names) * points.most_classes)
        if points.tracks:  # origins hardly compress
            bits_per_cell += 1.15 * np.log2(cells)
        first_snapshot = later_snapshot = cells * bits_per_cell / 8
    snapshots = first_snapshot + (len(schedule.snapshot_steps) - 1) * later_snapshot
    records = len(schedule.record_steps) * (25 + 1.5 * points.most_classes)
    vacancies = points.most_vacancies * np.ceil(np.log2(cells)) / 8
    return 1e5 + sum(map(packed_bytes, points.cities)) + replicas * (snapshots + records + vacancies)


def packed_bytes(city: Network) -> float:
    """From how well a part of each array compresses, with its bytes shuffled as HDF5 does."""
    total = 0.0
    for array in city.arrays.values():
        part = np.ascontiguousarray(array.ravel()[array.size // 3 :][:SAMPLED_VALUES])
        shuffled = part.view(np.uint8).reshape(-1, array.itemsize).T.tobytes()
        total += len(zlib.compress(shuffled, 1)) * array.size / max(1, part.size)
    return total


def disk_bytes(plan: Plan, replicas: int, to_run: int, trial: Trial | None = None) -> float:
    """The file, and beside it the journal's uncompressed copy of the cities and of the replicas still to run."""
    cells = int(plan.points.shapes().prod(axis=1).mean())
    cities = sum(array.nbytes for city in plan.points.cities for array in city.arrays.values())
    journal = cities + to_run * plan.schedule.replica_bytes(
        cells * cell_bytes(plan.points.tracks), plan.points.most_classes + 1
    )
    return file_bytes(plan, replicas, trial) + journal


def check_disk(plan: Plan, replicas: int, to_run: int, output: Path) -> None:
    needed, free = disk_bytes(plan, replicas, to_run), shutil.disk_usage(output.parent).free
    if needed > free:
        raise UserError(
            f"the sweep needs about {byte_size(needed)} of disk while it runs, "
            f"and {output.parent} has {byte_size(free)} free",
            "Make room, write elsewhere, or keep fewer snapshots and records.",
        )


def try_backends(
    plan: Plan, replicas: int, backends: Sequence[Backend], patience: float = PATIENCE_SECONDS
) -> tuple[float, Trial]:
    """Return the seconds that so many replicas will take on these, and one of the trials that this rests on."""
    names = sorted({backend.name for backend in backends})
    trials = []
    replicas_per_second = 0.0
    for name in names:
        alike = [backend for backend in backends if backend.name == name]
        trials.append(run_trial(plan, replicas, alike[0], patience / len(names)))
        # A GPU's streams share one device, whereas each CPU thread has a core.
        at_once = min(replicas, alike[0].workers) if name == "cpu" else len(alike)
        replicas_per_second += at_once / max(trials[-1].seconds, 1e-9)
    seconds_per_replica = max(plan.share_to_run / replicas_per_second, HOST_SECONDS_PER_REPLICA)
    return replicas * seconds_per_replica, trials[0]
