"""What attitudes, values, prices and distances cost beside the plain rule.

    python -m scripts.benchmarks.homes_cost [CITY.h5]

The options are too faint to change who moves, so both sides make the same kind and number of moves from one settled
pattern. The engines do all their work nonetheless.
"""

import sys
from typing import Any

import numpy as np

import schelling_gpu as sg
from schelling_gpu.model.groups import names_of
from scripts.benchmarks.harness import our_steps, settled, side_by_side

REGIMES = {"calm": {"tolerance": "6/24"}, "stuck": {"f1": "2/24", "f2": "18/24"}}
TRYING = {"tolerance": 0, "move_rate": 1}  # every agent takes its first candidate
SEARCHING = {"tolerance": 1, "accept": "always", "utility": "peaked"}  # most look at all 30


def faint_options(names: tuple[str, ...], cells: int) -> dict[str, dict[str, Any]]:
    by_home, incomes = (
        np.random.default_rng(1).random(cells),
        {name: 100 + number % 2 for number, name in enumerate(names)},
    )
    return {
        "attitudes": {"attitude": {(names[0], names[1]): "1/12"}},
        "values": {"value": by_home, "value_weight": 1e-4},
        "fixed prices": {"price": by_home, "income": incomes},
        "price feedback": {"price": by_home, "income": incomes, "price_feedback": "1/2"},
    }


def compare_steps(label: str, space: dict[str, Any], steps: int) -> None:
    for regime, thresholds in REGIMES.items():
        plan, start = settled(space | thresholds, 2000)
        for name, options in faint_options(names_of(plan.points[0].groups), plan.points[0].cells).items():
            other = settled(space | thresholds | options, 0)[1]
            for array in ("progress", "color", "tolerance_class", "vacancies"):
                getattr(other, array)[:] = getattr(start, array)
            plain, ours = side_by_side(our_steps(start, steps), our_steps(other, steps))
            moves = f"{ours[1] / steps:,.1f} moves against {plain[1] / steps:,.1f}"
            print(f"{label}, {regime}, {name}: {ours[0] / plain[0]:.2f} times {1e6 * plain[0] / steps:.1f} µs; {moves}")


def nanoseconds_per_move(*all_options: dict[str, Any]) -> list[float]:
    starts = [settled(options, 1)[1] for options in all_options]
    rivals = [our_steps(start, max(2, 100_000 // start.kind.space.cells)) for start in starts]
    return [1e9 * seconds / moves for seconds, moves in side_by_side(*rivals, seconds=3)]


def main() -> None:
    compare_steps("50x50", {}, 2000)
    compare_steps("50x50, four groups", {"groups": 4}, 2000)
    city = sg.City.load(sys.argv[1]) if sys.argv[1:] else None
    if city:
        compare_steps(city.name, {"city": city}, 200)
    for label, rule in (("one candidate", TRYING), ("30 candidates", SEARCHING)):
        small, large = nanoseconds_per_move(*(rule | {"decay": 2, "size": size} for size in (50, 500)))
        print(f"A try of {label} with decay 2: {small:,.0f} ns on 50x50, and {large / small:.2f} times that on 500x500")
        if city:
            plain, ours = nanoseconds_per_move(rule | {"city": city}, rule | {"city": city, "decay": 2})
            print(f"In {city.name}: {ours / plain:.2f} times a plain try of {plain:,.0f} ns")


if __name__ == "__main__":
    main()
