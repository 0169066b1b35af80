"""Section 4 of the paper in Mesa, for compare.py. It keeps a list of vacancies, as a careful author would."""

import mesa
import numpy as np
from mesa.discrete_space import Cell, CellAgent, OrthogonalMooreGrid


class Household(CellAgent):
    def __init__(self, model: "MesaModel", cell: Cell, color: int, in_24ths: int) -> None:
        super().__init__(model)
        self.cell, self.color, self.in_24ths = cell, color, in_24ths

    def utility(self, cell: Cell) -> float:
        colors = [agent.color for agent in cell.get_neighborhood(self.model.radius).agents]
        if not colors:
            return 0.0
        have, want = 24 * colors.count(self.color), self.in_24ths * len(colors)
        return 1.0 if have >= want else have / want

    def step(self) -> None:
        model, at_home = self.model, self.utility(self.cell)
        if (at_home == 1 and self.random.random() >= model.m) or not model.vacancies:
            return
        slots = self.random.sample(range(len(model.vacancies)), min(model.w, len(model.vacancies)))
        best, slot = max(((self.utility(model.vacancies[slot]), slot) for slot in slots), key=lambda pair: pair[0])
        if best > at_home or best == 1:
            self.cell, model.vacancies[slot] = model.vacancies[slot], self.cell
            model.moves += 1


class MesaModel(mesa.Model):
    household = Household

    def __init__(self, color: np.ndarray, in_24ths: np.ndarray, radius: int, w: int, m: float) -> None:
        super().__init__(seed=1)
        self.radius, self.w, self.m, self.moves = radius, w, m, 0
        grid = OrthogonalMooreGrid(color.shape, torus=True, random=self.random)
        self.vacancies = [cell for cell in grid.all_cells if not color[cell.coordinate]]
        for cell in grid.all_cells:
            cell.get_neighborhood(radius)  # Mesa caches these, which is set-up and not stepping
            if color[cell.coordinate]:
                self.household(self, cell, int(color[cell.coordinate]), int(in_24ths[cell.coordinate]))

    def take_steps(self, steps: int) -> int:
        """Returns the number of moves."""
        self.moves = 0
        for _ in range(steps):
            self.agents.shuffle_do("step")
        return self.moves
