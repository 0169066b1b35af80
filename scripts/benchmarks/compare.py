"""The same rule on one core: this engine, a literal numba version, and Mesa.

    pip install ".[compare]"
    python -m scripts.benchmarks.compare [REGIME...]

All three start from one pattern, and run at once. Moves per step show that they run the same model.
"""

import sys
from functools import partial
from typing import Any

import numpy as np

from schelling_gpu.model.batch import Batch
from schelling_gpu.model.point import Point
from scripts.benchmarks.harness import Rival, our_steps, settled, side_by_side
from scripts.benchmarks.literal_numba import LiteralModel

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


def rival_steps(rival: Any, point: Point, start: Batch, steps: int) -> Rival:
    in_24ths = np.array([int(24 * threshold) for threshold in point.thresholds], np.int8)[start.tolerance_class]
    grids = [cells.reshape(point.space.shape) for cells in (start.color, in_24ths)]
    arguments = (*grids, point.radius, point.candidates, float(point.move_rate))
    return lambda: partial(rival(*arguments).take_steps, steps)


def across_figure_11() -> str:
    """45 whole runs. The literal version goes on from each final pattern for a while, and its time is scaled up."""
    times, weights = [], []
    for first, second in zip(*np.triu_indices(9), strict=True):
        options = {"f1": f"{first}/8", "f2": f"{second}/8"}
        plan, end = settled(options, 50_000)
        literal = rival_steps(LiteralModel, plan.points[0], end, LITERAL_STEPS)
        ours, theirs = side_by_side(our_steps(settled(options, 0)[1], plan.steps), literal, seconds=0.5)
        times.append((ours[0], theirs[0] * plan.steps / LITERAL_STEPS))
        weights.append(1 + (first != second))
    ours, literal = np.average(times, axis=0, weights=weights)
    return f"Across Figure 11: {ours:.3f} s a replica against {literal:.1f} s in numba, {literal / ours:.0f}x"


def compare(regime: str, rivals: list[Any]) -> str:
    options, settling, steps = REGIMES[regime]
    plan, start = settled(options, settling)
    theirs = [rival_steps(rival, plan.points[0], start, count) for rival, count in zip(rivals, steps[1:], strict=False)]
    theirs[0]()  # compiles
    times, moves = np.transpose(side_by_side(our_steps(start, steps[0]), *theirs, seconds=3)) / steps[: 1 + len(rivals)]
    ratios = "".join(f"{seconds * 1e6:>14,.0f}{seconds / times[0]:>9,.0f}x" for seconds in times[1:])
    return f"{regime:<16}{times[0] * 1e6:>10,.1f}{ratios}   " + " / ".join(f"{count:,.0f}" for count in moves)


def main() -> None:
    rivals: list[Any] = [LiteralModel]
    try:
        from scripts.benchmarks.literal_mesa import MesaModel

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
