"""Compare a backend with the CPU engine, which must give the same bits."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.backends.protocol import Backend, run_to_end
from schelling_gpu.errors import RunError
from schelling_gpu.model.point import Point
from schelling_gpu.model.reference import Reference
from schelling_gpu.model.replica import RESULT_ARRAYS, Replica
from schelling_gpu.model.rules import make_rules
from schelling_gpu.model.schedule import Schedule, chosen_steps

MIXED = Point(f1=Fraction(3, 24), f2=Fraction(20, 24), alpha=Fraction(1, 2))
SEED = 1


def short_replicas(backend: Backend, points: Sequence[Point], steps: int) -> list[Replica]:
    schedule = Schedule(chosen_steps(steps, 2), chosen_steps(steps))
    replicas = [Replica.start(point, make_rules(point), schedule, SEED, (i, 0)) for i, point in enumerate(points)]
    run_to_end(backend, replicas, schedule)
    return replicas


def check_against_cpu(backend: Backend, points: Sequence[Point], steps: int) -> None:
    theirs, ours = short_replicas(backend, points, steps), short_replicas(CpuBackend(), points, steps)
    for point, one, other in zip(points, theirs, ours, strict=True):
        for name in RESULT_ARRAYS:
            if not np.array_equal(getattr(one, name), getattr(other, name), equal_nan=True):
                raise RunError(
                    f"{backend.device} and the CPU engine differ in {name} on a test replica of size {point.size} and "
                    f"radius {point.radius}. Use --backend cpu, and report this with the output of "
                    "`schelling-gpu doctor`."
                )


def check_against_reference(backend: Backend, points: Sequence[Point], steps: int) -> None:
    for point, replica in zip(points, short_replicas(backend, points, steps), strict=True):
        reference = Reference(point, point.replica_key(SEED, 0))
        for _ in range(steps):
            reference.take_step()
        if (reference.color, reference.tolerance_class) != (replica.color.tolist(), replica.tolerance_class.tolist()):
            raise RunError(f"{backend.device} differs from the plain reference. Please report this.")


def check_before_sweep(backend: Backend, geometries: Iterable[tuple[int, int]]) -> None:
    """A few short replicas of each size and radius, so on the very kernels that the sweep will run."""
    for size, radius in geometries if backend.name != "cpu" else ():
        calm = replace(MIXED, size=size, radius=radius, metric_radius=min(2, radius), f2=Fraction(5, 24))
        stuck = [replace(calm, f2=Fraction(20, 24))] if size <= 200 else []
        check_against_cpu(backend, [calm, *stuck], steps=3)
