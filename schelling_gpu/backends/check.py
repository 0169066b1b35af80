"""Compare a backend with the CPU engine, which must give the same bits."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np

from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.backends.cpu.start import start
from schelling_gpu.backends.protocol import Backend, run_to_end
from schelling_gpu.declarations.keys import key_of
from schelling_gpu.declarations.options import MODEL_OPTIONS, OPEN_CITY
from schelling_gpu.errors import RunError
from schelling_gpu.model.batch import RESULT_ARRAYS, Batch
from schelling_gpu.model.groups import group_keys
from schelling_gpu.model.point import KIND_OPTIONS, Point
from schelling_gpu.model.reference import Reference
from schelling_gpu.model.rules import make_setup
from schelling_gpu.model.schedule import Schedule, chosen_steps
from schelling_gpu.model.utility import OwnUtility

MIXED = Point(f1=Fraction(3, 24), f2=Fraction(20, 24), alpha=Fraction(1, 2))
SEED = 1
PAUSES_PER_STEP = 2
LARGEST_STUCK_SPACE = 200**2  # cells. In a larger one, a lone replica with stuck agents takes too long.
COMPARED = (*RESULT_ARRAYS, "vacancies")
STEPS_BEFORE_SWEEP = 3
OF_THE_KERNEL = [name for name in KIND_OPTIONS if MODEL_OPTIONS[name].topic != OPEN_CITY]  # The host opens a city.
CHECKED_KERNELS: set[tuple[int, Hashable]] = set()  # each with the number of its GPU


def short_schedule(steps: int) -> Schedule:
    return Schedule(chosen_steps(steps, 2), chosen_steps(steps))


def short_run(backend: Backend, point: Point, steps: int) -> Batch:
    schedule = short_schedule(steps)
    blank = Batch.blank({0: make_setup(point, SEED)}, np.zeros((1, 2), np.int64), schedule, len(point.thresholds))
    return run_to_end(backend, start(blank), schedule)


def ways_to_run(gpu: Any, point: Point, steps: int, turns: int) -> Iterator[Backend]:
    """A lone replica as usual, in short launches that pause in mid-step and run out of frames, and as in a crowd."""
    yield gpu
    halting = copy(gpu)
    halting.turns_per_launch = int(np.clip(turns // (PAUSES_PER_STEP * steps), 1, gpu.turns_per_launch))
    halting.most_frames = 1
    yield halting
    if not gpu.layout_of(make_setup(point, SEED), short_schedule(steps)).variant.in_shared:
        in_global_memory = copy(halting)
        in_global_memory.shared_bytes = 0
        yield in_global_memory


def check_against_cpu(backend: Backend, points: Sequence[Point], steps: int) -> None:
    for point in points:
        ours = short_run(CpuBackend(), point, steps)
        runs = [short_run(way, point, steps) for way in ways_to_run(backend, point, steps, ours.progress["work"][0])]
        for theirs, name in product(runs, COMPARED):
            if not np.array_equal(getattr(theirs, name), getattr(ours, name), equal_nan=True):
                space = point.space.extent
                raise RunError(
                    f"{backend.device} and the CPU engine differ in {name} on a test replica of {space}",
                    "Use --backend cpu, and report this with the output of `schelling-gpu doctor`.",
                )


def check_against_reference(backend: Backend, points: Sequence[Point], steps: int) -> None:
    for point in points:
        batch, reference = short_run(backend, point, steps), Reference(point, point.replica_key(SEED, 0))
        for _ in range(steps):
            reference.take_step()
        if (reference.color, reference.tolerance_class) != (batch.color[0].tolist(), batch.tolerance_class[0].tolist()):
            raise RunError(f"{backend.device} differs from the plain reference", "Please report this.")


def check_before_sweep(gpu: Any, examples: Iterable[Point]) -> None:
    """Run a few short replicas on the very kernels that the examples need. A process checks each kernel once."""
    for example in examples:
        calm = calm_point_like(example)
        kernel = gpu.index, gpu.layout_of(make_setup(calm, SEED), short_schedule(STEPS_BEFORE_SWEEP)).variant
        if kernel in CHECKED_KERNELS:
            continue
        stuck = [replace(calm, f2=Fraction(20, 24))] if calm.cells <= LARGEST_STUCK_SPACE else []
        check_against_cpu(gpu, [calm, *stuck], STEPS_BEFORE_SWEEP)
        CHECKED_KERNELS.add(kernel)


def calm_point_like(example: Point) -> Point:
    """One of the same kind, in which few agents move. The example itself may take long for a single step."""
    options: dict[str, Any] = {name: getattr(example, name) for name in OF_THE_KERNEL} | {"track": example.kind.tracks}
    of_groups = {key: value for key, value in example.of_groups if key_of(key).is_of(*OF_THE_KERNEL)}
    # A user's utility has a table only for the example's thresholds, so built-in ones stand in.
    of_groups |= dict.fromkeys(group_keys("utility", example.groups))
    options["utility"] = "peaked" if isinstance(example.utilities[0], OwnUtility) else example.utilities[0]
    if example.kind.rule.has_own_utilities:
        of_groups[group_keys("utility", example.groups)[0]] = "step" if options["utility"] == "peaked" else "peaked"
    metric_radius = min(2, example.space.radius)
    return replace(MIXED, f2=Fraction(5, 24), metric_radius=metric_radius, of_groups=(*of_groups.items(),), **options)
