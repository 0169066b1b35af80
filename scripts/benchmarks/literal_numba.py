"""Section 4 of the paper word for word in numba: the fair baseline of compare.py.

It has what a careful author would add without changing the algorithm: a table of neighbors, a
partial shuffle for the candidates, a fast generator and an early exit for F = 0.
"""

import numba
import numpy as np


@numba.njit(inline="always")
def below(state: np.ndarray, limit: int) -> int:
    """SplitMix64, scaled to 0..limit-1."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    z = (state[0] ^ state[0] >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.int64((z >> np.uint64(32)) * np.uint64(limit) >> np.uint64(32))


@numba.njit(inline="always")
def utility(color: np.ndarray, neighbors: np.ndarray, cell: int, own: int, in_24ths: int) -> float:
    if in_24ths == 0 and color[neighbors[cell, 0]]:  # any neighbor will do
        return 1.0
    friends = agents = 0
    for index in range(neighbors.shape[1]):
        other = color[neighbors[cell, index]]
        friends += other == own
        agents += other != 0
    if agents == 0:
        return 0.0
    return 1.0 if 24 * friends >= in_24ths * agents else 24 * friends / (in_24ths * agents)


@numba.njit(error_model="numpy", nogil=True)
def take_steps(color: np.ndarray, in_24ths: np.ndarray, neighbors: np.ndarray, w: int, m: float, steps: int) -> int:
    state = np.ones(1, np.uint64)
    homes, vacancies = np.flatnonzero(color != 0), np.flatnonzero(color == 0)
    moves = 0
    for _ in range(steps):
        for index in range(len(homes) - 1, 0, -1):
            other = below(state, index + 1)
            homes[index], homes[other] = homes[other], homes[index]
        for index in range(len(homes)):
            home = homes[index]
            own, threshold = color[home], in_24ths[home]
            at_home = utility(color, neighbors, home, own, threshold)
            if at_home == 1 and below(state, 2**31) >= m * 2**31:
                continue
            best, chosen = -1.0, 0
            for slot in range(min(w, len(vacancies))):
                other = slot + below(state, len(vacancies) - slot)
                vacancies[slot], vacancies[other] = vacancies[other], vacancies[slot]
                offered = utility(color, neighbors, vacancies[slot], own, threshold)
                if offered > best:
                    best, chosen = offered, slot
            if best > at_home or best == 1:
                homes[index], vacancies[chosen] = vacancies[chosen], home
                color[homes[index]], in_24ths[homes[index]], color[home] = own, threshold, 0
                moves += 1
    return moves


class LiteralModel:
    def __init__(self, color: np.ndarray, in_24ths: np.ndarray, radius: int, w: int, m: float) -> None:
        cells, reach = np.arange(color.size, dtype=np.uint32).reshape(color.shape), range(-radius, radius + 1)
        neighbors = [np.roll(cells, (dy, dx), (0, 1)).ravel() for dy in reach for dx in reach if dy or dx]
        self.arguments = color.flatten(), in_24ths.flatten(), np.stack(neighbors, axis=1), w, m
        self.take_steps(0)  # compiles

    def take_steps(self, steps: int) -> int:
        """Returns the number of moves."""
        return take_steps(*self.arguments, steps)
