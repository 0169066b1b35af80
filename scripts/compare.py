"""The same rule on one core: this engine, a literal numba version, and Mesa.

    pip install ".[compare]"
    python scripts/compare.py [REGIME...]

All three start from one pattern. They take turns, and each one's best time counts, so that a busy
machine slows them alike. Moves per step show that they run the same model.
"""

import copy
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from literal_numba import LiteralModel
from schelling_gpu.model.replica import Replica

from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.backends.protocol import run_to_end
from schelling_gpu.model.point import Point
from schelling_gpu.model.schedule import Schedule, chosen_steps
from schelling_gpu.runner.supply import starter
from schelling_gpu.spec.plan import make_plan

ROUNDS = 5
LITERAL_STEPS = 400
MIXED = {"f1": "3/24", "f2": "20/24"}
# Options; steps to settle; steps to time for this engine, for numba and for Mesa.
REGIMES: dict[str, tuple[dict[str, Any], int, tuple[int, int, int]]] = {
    "integrated": ({"tolerance": "3/24"}, 10_000, (20_000, 400, 10)),
    "segregated": ({"tolerance": "8/24"}, 10_000, (20_000, 400, 10)),
    "stuck": (MIXED, 10_000, (8000, 200, 5)),
    "m=1": ({"tolerance": "8/24", "move_rate": 1}, 1000, (300, 30, 1)),
    "m=1,stuck": ({**MIXED, "move_rate": 1}, 1000, (300, 30, 1)),
    "m=1,F=0": ({"tolerance": 0, "move_rate": 1}, 1000, (300, 100, 1)),
    "radius-4": ({"f1": 0, "f2": "20/24", "size": 100, "radius": 4, "candidates": 120}, 10_000, (1500, 10, 1)),
    "first-20-steps": ({**MIXED, "size": 100, "density": 0.8}, 0, (20, 20, 20)),
}


def our_steps(settled: Replica, steps: int) -> Callable[[], int]:
    replica, ends = copy.deepcopy(settled), chosen_steps(settled.step + steps)
    replica.progress["pauses_left"] = 1

    def run() -> int:
        run_to_end(CpuBackend(1), [replica], Schedule(ends, ends))
        return int(replica.moves_so_far.sum() - settled.moves_so_far.sum())

    return run


def rival_arguments(point: Point, replica: Replica) -> tuple[Any, ...]:
    in_24ths = np.array([int(24 * threshold) for threshold in point.thresholds], np.int8)[replica.tolerance_class]
    grids = (cells.reshape(point.size, -1) for cells in (replica.color, in_24ths))
    return (*grids, point.radius, point.candidates, float(point.move_rate))


def across_figure_11() -> str:
    """81 whole runs. The literal version goes on from each final pattern for a while, and its time is scaled up."""
    plan, ours, literal = make_plan({"f1": "0:1:1/8", "f2": "0:1:1/8", "seed": 1}), [], []
    for index in range(len(plan.points)):
        replica, started = starter(plan)((index, 0)), time.perf_counter()
        run_to_end(CpuBackend(1), [replica], plan.schedule)
        ours.append(time.perf_counter() - started)
        model, started = LiteralModel(*rival_arguments(plan.points[index], replica)), time.perf_counter()
        model.take_steps(LITERAL_STEPS)
        literal.append((time.perf_counter() - started) * plan.steps / LITERAL_STEPS)
    seconds = f"{np.mean(ours):.3f} s a replica against {np.mean(literal):.1f} s in numba"
    return f"Across Figure 11: {seconds}, {sum(literal) / sum(ours):.0f}x"


def compare(regime: str, rivals: list[Any]) -> str:
    options, settling, steps = REGIMES[regime]
    plan = make_plan({**options, "seed": 1, "steps": max(1, settling)})
    plan, point = replace(plan, record_every=plan.steps), plan.points[0]
    settled = starter(plan)((0, 0))
    if settling:
        run_to_end(CpuBackend(1), [settled], plan.schedule)
    arguments = rival_arguments(point, settled)

    best, moves = [np.inf] * (1 + len(rivals)), [0.0] * (1 + len(rivals))
    for round_number in range(ROUNDS):
        for index, count in enumerate(steps[: 1 + len(rivals)]):
            if index == 2 and round_number:  # Mesa is slow enough for one round
                continue
            model = rivals[index - 1](*arguments) if index else None
            run = (lambda model=model, count=count: model.take_steps(count)) if model else our_steps(settled, count)
            started = time.perf_counter()
            moves[index] = run() / count
            best[index] = min(best[index], (time.perf_counter() - started) / count)
    ratios = "".join(f"{seconds * 1e6:>14,.0f}{seconds / best[0]:>9,.0f}x" for seconds in best[1:])
    return f"{regime:<16}{best[0] * 1e6:>10,.1f}{ratios}   " + " / ".join(f"{count:,.0f}" for count in moves)


def main() -> None:
    rivals: list[Any] = [LiteralModel]
    try:
        from literal_mesa import MesaModel

        rivals.append(MesaModel)
    except ImportError:
        print('Mesa is left out. To add it: pip install ".[compare]"')
    if unknown := set(sys.argv[1:]) - set(REGIMES):
        sys.exit(f"Unknown regime {unknown.pop()}. Use: {', '.join(REGIMES)}.")
    headings = "".join(f"{name:>14}{'ratio':>10}" for name in ("numba", "Mesa")[: len(rivals)])
    print(f"{'µs per step':<16}{'ours':>10}{headings}   moves per step")
    for regime in sys.argv[1:] or REGIMES:
        print(compare(regime, rivals), flush=True)
    if not sys.argv[1:]:
        print(across_figure_11())


if __name__ == "__main__":
    main()
