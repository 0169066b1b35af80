"""What an update and an open city cost: beside Mesa, beside the closed city, on a large grid and on two cores.

pip install ".[compare]"
python -m scripts.benchmarks.steering
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import schelling_gpu as sg
from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.inputs.options import known_keys
from schelling_gpu.model.batch import Batch
from schelling_gpu.plan.plan import make_plan
from schelling_gpu.runner.replica_queue import JobMaker
from schelling_gpu.steering.sweeping import advance_steered
from scripts.benchmarks.harness import Rival, commands_at_once, our_steps, settled, side_by_side
from scripts.benchmarks.literal_mesa import Household, MesaModel

STEPS, MESA_STEPS = 200, 20
IN_24THS, RATE, LEAVING, INCOME = 8, 0.01, 0.01, 1.0
RULE = {"tolerance": f"{IN_24THS}/24"}


def adapt_and_migrate(state: sg.State) -> None:
    share = state.friends / np.maximum(state.neighbors, 1)
    state.thresholds += RATE * (share - state.thresholds)
    leaves = state.rng.random(share.shape) < LEAVING
    counts = np.bincount(state.color[leaves], minlength=3)
    state.remove(leaves)
    for color in (1, 2):
        state.add(color, counts[color])


def record_a_number(state: sg.State) -> None:
    state.record(content=state.satisfied.sum())


def set_prices(state: sg.State) -> None:
    state.set(price=state.neighbors / 23.5)


class MesaWithUpdate(MesaModel):
    def take_steps(self, steps: int) -> int:
        self.moves = 0
        for _ in range(steps):
            self.agents.shuffle_do("step")
            self.update()
        return self.moves


class AdaptingMesa(MesaWithUpdate):
    def update(self) -> None:
        for agent in self.agents:
            colors = [other.color for other in agent.cell.get_neighborhood(self.radius).agents]
            agent.in_24ths += RATE * (24 * colors.count(agent.color) / max(len(colors), 1) - agent.in_24ths)
        leavers = [agent for agent in self.agents if self.random.random() < LEAVING]
        for agent in leavers:
            self.vacancies.append(agent.cell)
            agent.remove()
        for leaver in leavers:
            newcomer = Household(self, None, leaver.color, IN_24THS)
            slots = self.random.sample(range(len(self.vacancies)), self.w)
            newcomer.cell = self.vacancies.pop(max(slots, key=lambda slot: newcomer.utility(self.vacancies[slot])))


class RecordingMesa(MesaWithUpdate):
    def update(self) -> None:
        self.content = sum(agent.utility(agent.cell) == 1 for agent in self.agents)


class PayingHousehold(Household):
    def utility(self, cell: Any) -> float:
        return -1.0 if self.model.prices.get(cell, 0) > INCOME else super().utility(cell)


class PricingMesa(MesaWithUpdate):
    household = PayingHousehold
    prices: dict[Any, float] = {}  # noqa: RUF012

    def update(self) -> None:
        cells = [*self.vacancies, *(agent.cell for agent in self.agents)]
        self.prices = {cell: len(list(cell.get_neighborhood(self.radius).agents)) / 23.5 for cell in cells}


UPDATES = {
    "Thresholds adapt, and agents leave and come": (AdaptingMesa, adapt_and_migrate, {"threshold_steps": 240}),
    "It only records a number": (RecordingMesa, record_a_number, {}),
    "It sets a map of prices": (PricingMesa, set_prices, {"income": INCOME}),
}


def steered_steps(start: np.ndarray, steps: int, **options: Any) -> Rival:
    """A sweep's work for one replica, but for the file."""
    plan = make_plan(known_keys({**RULE, **options, "initial": start, "seed": 1, "steps": steps}))

    def prepare() -> Callable[[], float]:
        batch: Batch = JobMaker(plan).job([(0, 0)]).assemble()

        def run() -> float:
            advance_steered(CpuBackend(1), batch, plan.schedule, lambda: False)
            return 0

        return run

    prepare()()  # compiles
    return prepare


def in_two_processes(*rivals: Rival) -> list[np.ndarray]:
    """As `side_by_side`. In threads, Mesa would take the GIL at each call of our engine and empty the caches."""
    context = multiprocessing.get_context("fork")
    pipes = [context.Pipe(duplex=False) for _ in rivals]
    for rival, (_, sending) in zip(rivals, pipes, strict=True):
        context.Process(target=lambda rival=rival, end=sending: end.send(side_by_side(rival, seconds=8)[0])).start()
    return [receiving.recv() for receiving, _ in pipes]


def beside_mesa(start: np.ndarray) -> None:
    for name, (in_mesa, update, options) in UPDATES.items():

        def theirs(in_mesa: type[MesaModel] = in_mesa) -> Callable[[], float]:
            model = in_mesa(start, np.full(start.shape, IN_24THS), radius=2, w=30, m=0.01)
            return lambda: model.take_steps(MESA_STEPS)

        ours, mesas = in_two_processes(steered_steps(start, STEPS, update=update, **options), theirs)
        our_step, their_step = ours[0] / STEPS, mesas[0] / MESA_STEPS
        print(f"{name}: {1e6 * our_step:,.0f} µs a step, Mesa {1e3 * their_step:.1f} ms: {their_step / our_step:.0f}×")


def open_beside_closed(start: np.ndarray) -> None:
    """The restless of the closed city make as many moves as the open one has moves and arrivals."""
    steps = 20_000
    for turnover in (0.001, 0.01, 0.1):
        closed = our_steps(settled({**RULE, "initial": start, "move_rate": 0.01 + turnover}, 0)[1], steps)
        opened = steered_steps(start, steps, turnover=turnover, record_every=steps)
        (closed_seconds, _), (open_seconds, _) = side_by_side(closed, opened)
        print(f"Turnover {turnover}: {1e6 * open_seconds / steps:.1f} µs a step, {open_seconds / closed_seconds:.1f}×")


def on_a_large_grid(start: np.ndarray) -> None:
    large = np.tile(start, (10, 10))
    cases = {name: options | {"update": update} for name, (_, update, options) in UPDATES.items()}
    for name, options in (cases | {"Turnover 0.01": {"turnover": 0.01}}).items():
        small_run, large_run = side_by_side(*(steered_steps(grid, 50, **options) for grid in (start, large)))
        print(f"{name}: a cell of 500×500 takes {large_run[0] / small_run[0] / 100:.2f} times one of 50×50")


def memory_by_size() -> None:
    """A child's peak is at least its parent's, so only large grids tell."""
    update = ["--update", f"{__file__}:adapt_and_migrate", "--threshold-steps", 240, "--tolerance", "8/24"]
    sizes = (500, 1000, 2000)
    runs = commands_at_once(*(["sweep", *update, "--steps", 10, "--replicas", 1, "--size", size] for size in sizes))
    for size, (_, megabytes) in zip(sizes, runs, strict=True):
        print(f"{size}×{size}: {megabytes:,.0f} MB")


def on_two_cores() -> None:
    """By the clock, with the start-up and the file."""
    flags = f"--update {__file__}:adapt_and_migrate --threshold-steps 240 --tolerance 8/24 --steps 1000 --replicas 60"
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for threads in (1, 2):
            output = os.path.join(folder, f"{threads}.h5")
            command = ["sweep", *flags.split(), "--threads", str(threads), "--seed", "1", "--quiet", "-o", output]
            started = time.perf_counter()
            subprocess.run([sys.executable, "-m", "schelling_gpu", *command], check=True)
            seconds.append(time.perf_counter() - started)
    print(f"One core {seconds[0]:.1f} s, two {seconds[1]:.1f} s: {seconds[0] / seconds[1]:.2f}×")


def main() -> None:
    on_two_cores()
    memory_by_size()  # From here on, this process keeps to one core.
    start = sg.Model(**RULE, seed=1).step(2000).color
    beside_mesa(start)
    open_beside_closed(start)
    on_a_large_grid(start)


if __name__ == "__main__":
    main()
