"""The rules of compare_rules.py word for word in numba, as its baseline.

Each is compiled for its order and choice, and has a table of neighbors, a table of utilities and a fast generator.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from schelling_gpu.model.batch import Batch
from schelling_gpu.model.point import Point
from scripts.benchmarks.literal_numba import below

inlined = numba.njit(inline="always")


@inlined
def chance(state: np.ndarray) -> float:
    return below(state, 2**31) / 2**31


@inlined
def utility(color: np.ndarray, neighbors: np.ndarray, worth: np.ndarray, cell: int, own: int, rank: int) -> float:
    """`rank` is that of the agent's threshold."""
    friends = agents = 0
    for index in range(neighbors.shape[1]):
        other = color[neighbors[cell, index]]
        friends += other == own
        agents += other != 0
    return worth[rank, agents, friends]


@inlined
def try_to_swap(state: Any, color: Any, rank: Any, neighbors: Any, weight: Any, home: int, other: int) -> int:
    """Under logit. Returns the moves."""
    ours, theirs = color[home], color[other]
    if ours == theirs:
        return 0
    for index in range(neighbors.shape[1]):
        if neighbors[home, index] == other:
            return 0
    before = utility(color, neighbors, weight, home, ours, rank[home])
    before *= utility(color, neighbors, weight, other, theirs, rank[other])
    after = utility(color, neighbors, weight, other, ours, rank[home])
    after *= utility(color, neighbors, weight, home, theirs, rank[other])
    if chance(state) * (before + after) >= after:
        return 0
    color[home], color[other], rank[home], rank[other] = theirs, ours, rank[other], rank[home]
    return 2


@inlined
def try_to_flip(state: Any, color: Any, rank: Any, neighbors: Any, weight: Any, home: int) -> int:
    """Under logit, between two groups."""
    before = utility(color, neighbors, weight, home, color[home], rank[home])
    after = utility(color, neighbors, weight, home, 3 - color[home], rank[home])
    if chance(state) * (before + after) >= after:
        return 0
    color[home] = 3 - color[home]
    return 1


@cache
def compiled(order: str, choice: str, relocation: str, counts_itself: bool, width: int, forced: float) -> Any:
    is_drawn, is_listed, swaps, flips = order == "drawn", order == "listed", relocation == "swap", relocation == "flip"
    takes_any, takes_nearest, takes_satisfying, takes_first_better, is_logit = (
        choice == one for one in ("any", "nearest", "satisfying", "first", "logit")
    )

    @numba.njit(error_model="numpy", nogil=True)
    def take_steps(color: Any, rank: Any, neighbors: Any, worth: Any, weight: Any, w: int, m: float, steps: int) -> int:
        state, moves = np.full(1, color[:60].astype(np.uint64).cumsum().sum(), np.uint64), 0
        homes, vacancies = np.flatnonzero(color[:-1] != 0), np.flatnonzero(color[:-1] == 0)
        tries, judged_by = np.zeros(len(homes), np.bool_), weight if is_logit else worth
        for _ in range(steps):
            for index in range(0 if is_drawn else len(homes) - 1, 0, -1):
                other = below(state, index + 1)
                homes[index], homes[other] = homes[other], homes[index]
            for index in range(len(homes) if is_listed else 0):
                home = homes[index]
                tries[index] = utility(color, neighbors, worth, home, color[home], rank[home]) < 1
            for turn in range(len(homes)):
                index = below(state, len(homes)) if is_drawn else turn
                home = homes[index]
                own, its_rank = color[home], rank[home]
                if m < 1:
                    has_cause = tries[index] if is_listed else utility(color, neighbors, worth, home, own, its_rank) < 1
                    if not has_cause and (m == 0 or chance(state) >= m):
                        continue
                if swaps:
                    moves += try_to_swap(state, color, rank, neighbors, weight, home, homes[below(state, len(homes))])
                    continue
                if flips:
                    moves += try_to_flip(state, color, rank, neighbors, weight, home)
                    continue
                chosen, color[home] = -1, own * counts_itself
                if takes_any or (forced > 0 and chance(state) < forced):
                    chosen = below(state, len(vacancies))
                elif takes_nearest:  # on a bounded grid
                    shortest, ties = len(color), 0
                    for slot, cell in enumerate(vacancies):
                        distance = abs(cell // width - home // width) + abs(cell % width - home % width)
                        if distance <= shortest and utility(color, neighbors, worth, cell, own, its_rank) == 1:
                            shortest, ties = distance, 1 + ties * (distance == shortest)
                            chosen = slot if below(state, ties) == 0 else chosen
                else:
                    best = 0.0 if takes_satisfying else utility(color, neighbors, judged_by, home, own, its_rank)
                    for slot in range(0 if takes_first_better and best == 1 else min(w, len(vacancies))):
                        other = slot + below(state, len(vacancies) - slot)
                        vacancies[slot], vacancies[other] = vacancies[other], vacancies[slot]
                        offered = utility(color, neighbors, judged_by, vacancies[slot], own, its_rank)
                        if is_logit:  # `best` is the sum of the weights so far
                            best += offered
                            chosen = slot if chance(state) * best < offered else chosen
                        elif offered == 1 or (takes_first_better and offered > best):
                            chosen = slot
                            break
                        elif offered > best and not takes_satisfying:
                            best, chosen = offered, slot
                color[home] = own
                if chosen >= 0:
                    homes[index], vacancies[chosen] = vacancies[chosen], home
                    color[homes[index]], rank[homes[index]], color[home] = own, its_rank, 0
                    moves += 1
        return moves

    return take_steps


def literal_steps(point: Point, start: Batch, steps: int) -> Callable[[], Callable[[], float]]:
    """From each replica of `start`."""
    neighbors = np.full((point.cells, point.space.most_neighbors), point.cells, np.uint32)  # one spare vacancy
    for cell in range(point.cells):
        seen = point.space.neighbors_of(cell)
        neighbors[cell, : len(seen)] = seen
    counts = range(point.space.most_neighbors + 1)
    worth = np.array(
        [[[point.preferences[0].worth(min(f, n), n, one) for f in counts] for n in counts] for one in point.thresholds],
        float,
    )
    arguments = (
        neighbors,
        worth,
        np.exp(worth / float(point.temperature or 1)),
        point.candidates,
        float(point.move_rate),
    )
    rule = point.order, point.choice, point.relocation, point.counts_itself == "yes"
    take_steps = compiled(*rule, point.space.width, float(point.forced))

    def prepare() -> Callable[[], float]:
        replicas = list(zip(np.pad(start.color, [(0, 0), (0, 1)]), start.tolerance_class.copy(), strict=True))
        return lambda: sum(take_steps(color, rank, *arguments, steps) for color, rank in replicas)

    prepare()()  # compiles
    return prepare
