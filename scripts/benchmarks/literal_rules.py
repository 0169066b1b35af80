"""Any rule word for word in numba: the baseline of compare_rules.py.

It is compiled for one order and choice, and has a table of neighbors, a table of utilities and a fast generator.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from schelling_gpu.model.point import Point
from schelling_gpu.space.lattice import window_offsets
from scripts.benchmarks.literal_numba import below


@numba.njit(inline="always")
def utility(color: np.ndarray, neighbors: np.ndarray, worth: np.ndarray, cell: int, own: int) -> float:
    friends = agents = 0
    for index in range(neighbors.shape[1]):
        other = color[neighbors[cell, index]]
        friends += other == own
        agents += other != 0
    return worth[agents, friends]


@cache
def compiled(order: str, choice: str, counts_itself: bool, width: int) -> Any:
    is_drawn, is_listed = order == "drawn", order == "listed"
    takes_any, takes_nearest, takes_first, is_logit = (
        choice == one for one in ("any", "nearest", "satisfying", "logit")
    )

    @numba.njit(error_model="numpy", nogil=True)
    def take_steps(color: Any, neighbors: Any, worth: Any, weight: Any, w: int, m: float, steps: int) -> int:
        state, moves = np.full(1, color[:60].astype(np.uint64).cumsum().sum(), np.uint64), 0
        homes, vacancies = np.flatnonzero(color[:-1] != 0), np.flatnonzero(color[:-1] == 0)
        tries = np.zeros(len(homes), np.bool_)
        for _ in range(steps):
            for index in range(0 if is_drawn else len(homes) - 1, 0, -1):
                other = below(state, index + 1)
                homes[index], homes[other] = homes[other], homes[index]
            for index in range(len(homes) if is_listed else 0):
                tries[index] = utility(color, neighbors, worth, homes[index], color[homes[index]]) < 1
            for turn in range(len(homes)):
                index = below(state, len(homes)) if is_drawn else turn
                home = homes[index]
                own = color[home]
                if m < 1:
                    dissatisfied = tries[index] if is_listed else utility(color, neighbors, worth, home, own) < 1
                    if not dissatisfied and (m == 0 or below(state, 2**31) >= m * 2**31):
                        continue
                chosen, color[home] = -1, own * counts_itself
                if takes_any:
                    chosen = below(state, len(vacancies))
                elif takes_nearest:  # on a bounded grid
                    shortest, ties = len(color), 0
                    for slot, cell in enumerate(vacancies):
                        distance = abs(cell // width - home // width) + abs(cell % width - home % width)
                        if distance <= shortest and utility(color, neighbors, worth, cell, own) == 1:
                            shortest, ties = distance, 1 + ties * (distance == shortest)
                            chosen = slot if below(state, ties) == 0 else chosen
                else:
                    best = 0.0 if takes_first else utility(color, neighbors, weight if is_logit else worth, home, own)
                    for slot in range(min(w, len(vacancies))):
                        other = slot + below(state, len(vacancies) - slot)
                        vacancies[slot], vacancies[other] = vacancies[other], vacancies[slot]
                        offered = utility(color, neighbors, weight if is_logit else worth, vacancies[slot], own)
                        if is_logit:  # `best` is the sum of the weights so far
                            best += offered
                            chosen = slot if below(state, 2**31) * best < offered * 2**31 else chosen
                        elif offered == 1:
                            chosen = slot
                            break
                        elif offered > best and not takes_first:
                            best, chosen = offered, slot
                color[home] = own
                if chosen >= 0:
                    homes[index], vacancies[chosen] = vacancies[chosen], home
                    color[homes[index]], color[home] = own, 0
                    moves += 1
        return moves

    return take_steps


def literal_steps(point: Point, colors: np.ndarray, steps: int) -> Callable[[], Callable[[], float]]:
    """For a point with one threshold, from each of these grids."""
    (height, width), offsets = point.space.shape, np.array(window_offsets(point.window, point.radius))
    y, x = np.indices(point.space.shape).reshape(2, -1, 1) + offsets.T[:, None]
    inside = (point.edges == "torus") | (y % height == y) & (x % width == x)
    neighbors = np.where(inside, y % height * width + x % width, point.cells).astype(np.uint32)  # one spare vacancy
    counts = range(len(offsets) + 1)
    worth = np.array([[point.preference.worth(min(f, n), n, point.tolerance) for f in counts] for n in counts], float)
    tables = neighbors, worth, np.exp(worth / float(point.temperature or 1))
    take_steps = compiled(point.order, point.choice, point.counts_itself == "yes", width)

    def prepare() -> Callable[[], float]:
        grids = np.pad(colors, [(0, 0), (0, 1)])
        return lambda: sum(take_steps(one, *tables, point.candidates, float(point.move_rate), steps) for one in grids)

    prepare()()  # compiles
    return prepare
