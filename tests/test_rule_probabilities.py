"""The rules themselves are right: their frequencies match probabilities enumerated here, without the product's code."""

import math
from collections import Counter, defaultdict
from functools import cache
from itertools import combinations, product

import numpy as np
import pytest

import schelling_gpu as sg
from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.backends.protocol import run_to_end
from schelling_gpu.options import CHOICES, ORDERS
from tests.helpers import grid, plan_of, started, sweep
from tests.test_random_scheme import SIGNIFICANT, p_value

pytestmark = pytest.mark.statistical

START = grid("BG..", "G...", "...B")
HEIGHT, WIDTH = START.shape
THRESHOLDS, W, M, TEMPERATURE = {1: 0.75, 2: 0.5}, 2, 0.25, 0.5


def utility(cells, own, at):
    """A ramp on a bounded grid, at radius 1."""
    near = [held for cell, held in enumerate(cells) if held and max(apart(cell, at)) == 1]
    return min(1, near.count(own) / len(near) / THRESHOLDS[own]) if near else 0


def apart(one, other):
    return abs(one // WIDTH - other // WIDTH), abs(one % WIDTH - other % WIDTH)


def weights(choice, offers, home, at_home):
    """Of going to each of the offered cells, or staying at home."""
    satisfying = [cell for cell in offers if offers[cell] == 1]
    if choice == "logit":
        return {cell: math.exp(worth / TEMPERATURE) for cell, worth in (offers | {home: at_home}).items()}
    best, shortest = max(offers.values()), min((sum(apart(cell, home)) for cell in satisfying), default=0)
    chosen = {
        "any": offers,
        "best": [cell for cell in offers if offers[cell] == best and (best > at_home or best == 1)],
        "satisfying": satisfying,
        "nearest": [cell for cell in satisfying if sum(apart(cell, home)) == shortest],
    }[choice]
    return dict.fromkeys(chosen or [home], 1)


@cache
def after_trying(choice, cells, home):
    own, outcomes = cells[home], defaultdict(float)
    offers = {cell: utility(cells, own, cell) for cell, held in enumerate(cells) if not held}
    sets = [offers] if choice in ("any", "nearest") else list(combinations(offers, W))
    for candidates in sets:
        options = weights(choice, {cell: offers[cell] for cell in candidates}, home, utility(cells, own, home))
        for cell, weight in options.items():
            after = list(cells)
            after[home], after[cell] = 0, own
            outcomes[tuple(after)] += weight / sum(options.values()) / len(sets)
    return outcomes


@cache
def one_step_probabilities(order, choice):
    start = tuple(START.ravel().tolist())
    homes = frozenset(np.flatnonzero(start).tolist())
    states = {(start, homes): 1.0}
    for _ in homes:
        following = defaultdict(float)
        for (cells, waiting), chance in states.items():
            turns = [cell for cell, held in enumerate(cells) if held] if order == "drawn" else waiting
            for home in turns:
                tries = 1 if utility(start if order == "listed" else cells, cells[home], home) < 1 else M
                left = waiting if order == "drawn" else waiting - {home}
                following[cells, left] += chance * (1 - tries) / len(turns)
                for after, of_turn in after_trying(choice, cells, home).items():
                    following[after, left] += chance * tries * of_turn / len(turns)
        states = {state: chance for state, chance in following.items() if chance}
    return {cells: chance for (cells, _), chance in states.items()}


@pytest.mark.parametrize(("choice", "order"), list(product(CHOICES, ORDERS)))
def test_one_step_has_the_enumerated_probabilities(choice, order):
    rule = {"order": order, "choice": choice, "temperature": TEMPERATURE * (choice == "logit"), "w": W, "m": M}
    city = {"initial": START, "edges": "bounded", "radius": 1, "f_blue": THRESHOLDS[1], "f_green": THRESHOLDS[2]}
    plan = plan_of(**rule, **city, steps=1, replicas=40_000)
    observed = Counter(map(tuple, run_to_end(CpuBackend(), started(plan), plan.schedule).color.tolist()))
    assert p_value(observed, one_step_probabilities(order, choice)) > SIGNIFICANT
    # The test has the power to tell the orders apart.
    assert all(p_value(observed, one_step_probabilities(other, choice)) < SIGNIFICANT for other in {*ORDERS} - {order})


@pytest.mark.parametrize(
    ("model", "like_share", "moves"),
    [
        ("schelling", (0.777, 0.023), (55, 7)),
        ("netlogo", (0.750, 0.010), None),
        ("mesa", (0.820, 0.023), (216, 23)),
        ("agents-jl", (0.863, 0.014), (1661, 102)),
    ],
)
def test_named_models_give_the_values_of_plain_implementations(model, like_share, moves):
    """The pairs are a mean and the standard deviation of one run."""
    final = sg.load(sweep(model=model, replicas=500, seed=1)).isel(step=-1)
    for name, expected in {"like_share": like_share, "moves": moves}.items():
        if expected:
            assert float(final[name].mean()) == pytest.approx(expected[0], abs=0.25 * expected[1])
            assert float(final[name].std()) == pytest.approx(expected[1], rel=0.15)
    assert model == "agents-jl" or final["stall_step"].notnull().mean() > 0.9


def test_gauvins_phases():
    data = sg.load(sweep(model="gauvin", tolerance="2/3, 1/4, 5/8, 2/7", replicas=3, seed=1))
    frozen, mixed, *segregated = sg.measure(data, quiet=True)["cluster_index"][..., -1].mean("replica").values
    assert max(frozen, mixed) < 0.1 and min(segregated) > 0.7
