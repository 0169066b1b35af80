"""Other rules than the paper's on one core: this engine against a literal numba version of each.

    python -m scripts.benchmarks.compare_rules

It needs the test extra. Both start from the same random grids. Models that come to rest are timed only while they move.
"""

from scripts.benchmarks.harness import our_steps, settled, side_by_side
from scripts.benchmarks.literal_rules import literal_steps
from tests.helpers import scattered_town

FULL = {"density": 1, "radius": 1, "tolerance": 1, "order": "drawn", "move_rate": 1, "choice": "logit"}
STUCK_GROUPS = {"groups": 4, "f1": "2/24", "f2": "18/24"}
TOWN = scattered_town(2500, 24)
# Options, steps and replicas.
RULES = {
    "schelling": ({"model": "schelling"}, 4, 500),
    "netlogo": ({"model": "netlogo"}, 15, 50),
    "mesa": ({"model": "mesa"}, 15, 200),
    "agents-jl": ({"model": "agents-jl"}, 20, 50),
    "gauvin": ({"model": "gauvin"}, 200, 1),
    "logit": ({"tolerance": "8/24", "choice": "logit", "temperature": 0.1}, 1000, 1),
    "own utility": ({"utility": lambda friends, neighbors, _: min(friends, 6) / 6, "tolerance": 1}, 1000, 1),
    "peaked": ({"utility": "peaked", "tolerance": "1/2"}, 10, 20),
    "groups calm": ({"groups": 4, "tolerance": "6/24"}, 5000, 1),
    "groups stuck": (STUCK_GROUPS, 3000, 1),
    "forced": ({"tolerance": "8/24", "choice": "first", "accept": "better", "forced": 0.2}, 3000, 1),
    "swaps": (FULL | {"relocation": "swap", "temperature": 0.3}, 1000, 1),
    "flips": (FULL | {"relocation": "flip", "window": "diamond", "temperature": 0.4}, 1000, 1),
    "city calm": ({"city": TOWN, "tolerance": "8/24"}, 5000, 1),
    "city stuck": (STUCK_GROUPS | {"city": TOWN}, 3000, 1),
}
RESTLESS = {"model": "schelling", "size": 50, "density": 0.8, "tolerance": "1/4", "m": 1, "w": "all"}


def main() -> None:
    print(f"{'µs per step':<14}{'ours':>8}{'numba':>9}{'ratio':>8}   moves per step")
    for name, (options, steps, replicas) in RULES.items():
        plan, batch = settled(options, 0, replicas)
        ours, literal = side_by_side(our_steps(batch, steps), literal_steps(plan.points[0], batch, steps))
        (our_time, our_moves), (time, moves) = ours / steps / replicas, literal / steps / replicas
        print(f"{name:<14}{1e6 * our_time:>8.1f}{1e6 * time:>9.1f}{time / our_time:>7.1f}x", end="")
        print(f"   {our_moves:.1f} / {moves:.1f}")
    for choice in ("nearest", "satisfying"):
        batches = (settled(RESTLESS | {"choice": choice, "size": size}, 0)[1] for size in (50, 160))
        small, large = (1e9 * time / moves for time, moves in side_by_side(*(our_steps(one, 50) for one in batches)))
        print(f"A turn with {choice}: {small:.0f} ns at 50x50, {large:.0f} ns at 160x160, {large / small:.2f}x")


if __name__ == "__main__":
    main()
