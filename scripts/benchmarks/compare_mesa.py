"""Mesa's own Schelling example against `--model mesa`, and Mesa's time for the work of `--model agents-jl`.

    pip install ".[compare]"
    python -m scripts.benchmarks.compare_mesa

It exits with 1 if the two models differ by more than chance.
"""

import sys
from collections.abc import Callable

import mesa
import numpy as np
from mesa.discrete_space import CellAgent, OrthogonalMooreGrid
from mesa.examples.basic.schelling.model import Schelling
from scipy.stats import ttest_rel

import schelling_gpu as sg
from scripts.benchmarks.harness import our_steps, settled, side_by_side

RUNS, MOST_STEPS, SIGNIFICANT = 400, 200, 0.001
# Size, agents, radius and the friends that satisfy.
BENCHMARKS = {"small": (40, 1000, 1, 3), "large": (100, 8000, 2, 8)}
BENCHMARK_STEPS = 20


def colors_of(model: Schelling) -> np.ndarray:
    color = np.zeros(model.grid.dimensions, np.int8)
    for agent in model.agents:
        color[agent.cell.coordinate] = 1 + agent.type
    return color


def both_from_one_start(seed: int) -> list[list[float]]:
    """The like share at the end, and the moves, in Mesa and here."""
    theirs, moves = Schelling(seed=seed), 0
    ours = sg.Model(model="mesa", initial=colors_of(theirs), seed=seed).step(MOST_STEPS).measure()
    while theirs.running and theirs.steps < MOST_STEPS:
        moves += sum(not agent.happy for agent in theirs.agents)
        theirs.step()
    like_share = sg.measure(colors_of(theirs), edges="bounded", radius=1)["like_share"]
    return [[like_share, ours["like_share"]], [moves, ours["moves"]]]


class Resident(CellAgent):
    def step(self) -> None:
        model = self.model
        if sum(other.color == self.color for other in self.cell.get_neighborhood(model.radius).agents) < model.needed:
            self.cell = model.grid.select_random_empty_cell()
            model.moves += 1


def run_benchmark(size: int, agents: int, radius: int, needed: int) -> Callable[[], float]:
    def run() -> float:
        model = mesa.Model(seed=1)
        model.grid = OrthogonalMooreGrid((size, size), torus=False, capacity=1, random=model.random)
        model.radius, model.needed, model.moves = radius, needed, 0
        for number, cell in enumerate(model.random.sample(model.grid.all_cells.cells, agents)):
            resident = Resident(model)
            resident.cell, resident.color = cell, number % 2
        for _ in range(BENCHMARK_STEPS):
            model.agents.shuffle_do("step")
        return model.moves

    return run


def main() -> None:
    runs, agree = np.array([both_from_one_start(seed) for seed in range(RUNS)]), True
    for name, (theirs, ours) in zip(("Like share", "Moves"), runs.transpose(1, 2, 0), strict=True):
        chance = ttest_rel(theirs, ours).pvalue
        agree &= chance > SIGNIFICANT
        print(f"{name}: Mesa {theirs.mean():.4g} (sd {theirs.std():.2g}), ", end="")
        print(f"ours {ours.mean():.4g} (sd {ours.std():.2g}), p = {chance:.2f}")
    for name, case in BENCHMARKS.items():
        size, agents, radius, needed = case
        options = {"size": size, "density": agents / size**2, "radius": radius}
        batch = settled(
            {"model": "agents-jl", "tolerance": f"{needed}/{(2 * radius + 1) ** 2 - 1}", **options}, 0, 100
        )[1]
        ours, theirs = side_by_side(
            our_steps(batch, BENCHMARK_STEPS), lambda case=case: run_benchmark(*case), seconds=10
        )
        print(f"{name}: Mesa {1e3 * theirs[0]:,.0f} ms a run, our steps {10 * ours[0]:.2f} ms; ", end="")
        print(f"moves {theirs[1]:,.0f} and {ours[1] / 100:,.0f}")
    sys.exit(not agree)


if __name__ == "__main__":
    main()
