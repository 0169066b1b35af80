"""Section 4 of the paper in plain Python, with no shortcut. The engines must give these very grids."""

from fractions import Fraction

from schelling_gpu.model import streams
from schelling_gpu.model.grid import VACANT
from schelling_gpu.model.initial import initial_pattern
from schelling_gpu.model.point import Point


class Reference:
    """One replica. Cells are numbered row by row."""

    def __init__(self, point: Point, key: int) -> None:
        self.point, self.key = point, key
        self.color, self.tolerance_class = (cells.tolist() for cells in initial_pattern(point, key))
        self.vacancies = [cell for cell in range(point.cells) if self.color[cell] == VACANT]
        self.moves_by_class = [0] * len(point.thresholds)
        self.step = 0

    def agents(self) -> list[int]:
        return [cell for cell in range(self.point.cells) if self.color[cell] != VACANT]

    def neighborhood(self, cell: int) -> list[int]:
        size, reach = self.point.size, range(-self.point.radius, self.point.radius + 1)
        y, x = divmod(cell, size)
        return [(y + dy) % size * size + (x + dx) % size for dy in reach for dx in reach if dy or dx]

    def utility(self, home: int, cell: int) -> Fraction:
        """What `cell` is worth to the agent at `home`, who is still at home while it looks."""
        neighbors = [self.color[near] for near in self.neighborhood(cell) if self.color[near] != VACANT]
        threshold = self.point.thresholds[self.tolerance_class[home]]
        if not neighbors:
            return Fraction(0)
        if threshold == 0:
            return Fraction(1)
        friend_fraction = Fraction(neighbors.count(self.color[home]), len(neighbors))
        return min(friend_fraction, threshold) / threshold

    def candidates(self, home: int) -> list[int]:
        """w distinct places in the list of vacancies, in random order."""
        slots: list[int] = []
        attempt = 0
        while len(slots) < min(self.point.candidates, len(self.vacancies)):
            slot = streams.candidate_slot(self.key, self.step, home, attempt, self.point.cells, len(self.vacancies))
            if slot not in slots:
                slots.append(slot)
            attempt += 1
        return slots

    def take_turn(self, home: int, restless: bool) -> None:
        at_home = self.utility(home, home)
        if (at_home == 1 and not restless) or not self.vacancies:
            return
        # The first best of a random order is a random best.
        slot = max(self.candidates(home), key=lambda slot: self.utility(home, self.vacancies[slot]))
        best = self.utility(home, self.vacancies[slot])
        if best > at_home or best == 1:
            self.move(home, slot)

    def move(self, home: int, slot: int) -> None:
        destination, self.vacancies[slot] = self.vacancies[slot], home
        self.moves_by_class[self.tolerance_class[home]] += 1
        self.color[destination], self.color[home] = self.color[home], VACANT
        self.tolerance_class[destination], self.tolerance_class[home] = self.tolerance_class[home], 0

    def take_step(self) -> None:
        self.step += 1
        restless = streams.restless_cells(self.key, self.step, self.point.cells, self.point.move_rate)
        # An agent moves only on its own turn, so the cell it holds now names it for the whole step.
        for home in sorted(self.agents(), key=lambda cell: streams.order_key(self.key, self.step, cell)):
            self.take_turn(home, home in restless)
