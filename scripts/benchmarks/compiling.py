"""What trying rules costs from a cold cache, and how much slower the general engine is than a rule's own.

python -m scripts.benchmarks.compiling
"""

import tempfile
from collections.abc import Callable
from itertools import product

from schelling_gpu.backends.cpu.advance import advance, make_courses
from schelling_gpu.backends.cpu.variant import Variant
from schelling_gpu.declarations.options import ORDERS
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.schedule import Schedule, chosen_steps
from scripts.benchmarks.harness import Rival, settled, side_by_side, sweeps_at_once

SHORT = "--tolerance 1/2 --steps 10 --replicas 2"
WAYS = ("--choice best", "--choice any", "--choice nearest", "--choice logit", "--relocation swap", "--groups 4")
TRADE = {"density": 1, "tolerance": 1, "choice": "logit", "temperature": 0.2, "m": 1}
REGIMES = {
    "calm": ({"tolerance": "8/24"}, 2000),
    "stuck": ({"f1": "3/24", "f2": "20/24"}, 2000),
    "gauvin": ({"model": "gauvin"}, 100),
    "four groups": ({"tolerance": "4/24", "groups": 4}, 2000),
    "swaps": (TRADE | {"relocation": "swap"}, 100),
}


def on_engine(start: Batch, steps: int, is_general: bool) -> Rival:
    ends, variant = chosen_steps(int(start.progress["step"].max()) + steps), Variant.of(start.kind, is_general)

    def prepare() -> Callable[[], float]:
        batch = Batch.joined([start])
        batch.progress["pauses_left"] = 1
        courses = make_courses(batch, variant, Schedule(ends, ends), 2**60)
        return lambda: advance(courses) or batch.moves_so_far.sum()

    prepare()()  # compiles
    return prepare


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        rules = (f"{SHORT} --order {order} {way}".split() for order, way in product(ORDERS, WAYS))
        first, second, *others = (sweeps_at_once(rule, cache=cache)[0, 0] for rule in rules)
    total = first + second + sum(others)
    print(
        f"A command for each of {len(others) + 2} rules: {total:.1f} s, which is {total / first:.1f}× the first alone."
    )
    print(f"The first takes {first:.1f} s, the second {second:.1f} s, and each other at most {max(others):.1f} s.")
    for name, (options, steps) in REGIMES.items():
        start = settled(options, 200)[1]
        (own, _), (general, _) = side_by_side(on_engine(start, steps, False), on_engine(start, steps, True))
        print(f"{name}: the general engine takes {general / own:.2f}× the time of its own")


if __name__ == "__main__":
    main()
