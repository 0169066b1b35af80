"""The rules themselves are right: their frequencies match probabilities enumerated here, without the product's code."""

import math
from collections import Counter, defaultdict
from fractions import Fraction
from functools import cache, partial
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pytest

import schelling_gpu as sg
from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.backends.protocol import run_to_end
from schelling_gpu.declarations.options import CHOICES, ORDERS
from schelling_gpu.model.groups import USUAL_NAMES
from tests.helpers import plan_of, started, sweep
from tests.model.test_streams import SIGNIFICANT, p_value

pytestmark = pytest.mark.statistical

START = ((1, 2, 0, 0), (2, 0, 0, 0), (0, 0, 0, 1))
HEIGHT, WIDTH = np.shape(START)
W, M, TEMPERATURE = 2, 0.25, 0.5


class Rule(NamedTuple):
    order: str
    choice: str
    accept: str = "improving"
    forced: float = 0
    relocation: str = "vacancy"
    start: tuple = START
    thresholds: tuple = (0.75, 0.5)  # by group

    def utility(self, cells, own, at):
        return ramp(tuple(cells[cell] for cell in window(at)), own, self.thresholds[own - 1])


@cache
def window(at):
    """On a bounded grid, at radius 1."""
    return [cell for cell in range(HEIGHT * WIDTH) if max(apart(cell, at)) == 1]


@cache
def ramp(near, own, threshold):
    """Fractions this small stay distinct as floats."""
    neighbors = len(near) - near.count(0)
    return float(min(1, Fraction(near.count(own), neighbors) / Fraction(threshold))) if neighbors else 0


@cache
def apart(one, other):
    return abs(one // WIDTH - other // WIDTH), abs(one % WIDTH - other % WIDTH)


def accepts(accept, offer, at_home):
    also = {"improving": offer == 1, "better": False, "no-worse": offer == at_home, "always": True}
    return offer > at_home or also[accept]


def weights(choice, accept, offers, home, at_home):
    """Of going to each of the offered cells, or staying at home."""
    satisfying = [cell for cell in offers if offers[cell] == 1]
    if choice == "logit":
        return {cell: math.exp(worth / TEMPERATURE) for cell, worth in (offers | {home: at_home}).items()}
    best, shortest = max(offers.values()), min((sum(apart(cell, home)) for cell in satisfying), default=0)
    chosen = {
        "any": offers,
        "best": [cell for cell in offers if offers[cell] == best and accepts(accept, best, at_home)],
        "first": [cell for cell in offers if accepts(accept, offers[cell], at_home)],
        "satisfying": satisfying,
        "nearest": [cell for cell in satisfying if sum(apart(cell, home)) == shortest],
    }[choice]
    return dict.fromkeys(chosen or [home], 1)


def changed(cells, *changes):
    after = list(cells)
    for cell, held in changes:
        after[cell] = held
    return tuple(after)


def moves(rule, accept, cells, home):
    own = cells[home]
    offers = {cell: rule.utility(cells, own, cell) for cell, held in enumerate(cells) if not held}
    sets = [offers] if rule.choice in ("any", "nearest") else list(combinations(offers, W))
    for candidates in sets:
        offered = {cell: offers[cell] for cell in candidates}
        options = weights(rule.choice, accept, offered, home, rule.utility(cells, own, home))
        for cell, weight in options.items():
            yield changed(cells, (home, 0), (cell, own)), weight / sum(options.values()) / len(sets)


def trades(rule, accept, cells, home):
    own, worth = cells[home], partial(rule.utility, cells)
    if rule.relocation == "flip":
        others = set(range(1, len(rule.thresholds) + 1)) - {own}
        options = [(changed(cells, (home, group)), [(worth(group, home), worth(own, home))]) for group in others]
    else:
        options = []
        for other, theirs in ((cell, held) for cell, held in enumerate(cells) if held):
            after = changed(cells, (home, theirs), (other, own)) if max(apart(home, other)) > 1 else cells
            options.append(
                (after, [(worth(own, other), worth(own, home)), (worth(theirs, home), worth(theirs, other))])
            )
    for after, parties in options:
        chance = all(accepts(accept, *party) for party in parties)
        if rule.choice == "logit":
            chance = 1 / (1 + math.exp(sum(at_home - offer for offer, at_home in parties) / TEMPERATURE))
        yield from ((after, chance / len(options)), (cells, (1 - chance) / len(options)))


@cache
def after_trying(rule, cells, home):
    outcomes = defaultdict(float)
    for accept, share in ((rule.accept, 1 - rule.forced), ("always", rule.forced)):
        for after, chance in (
            (moves if rule.relocation == "vacancy" else trades)(rule, accept, cells, home) if share else ()
        ):
            outcomes[after] += share * chance
    return outcomes


@cache
def one_step_probabilities(rule):
    start = tuple(np.ravel(rule.start).tolist())
    homes = frozenset(np.flatnonzero(start).tolist())
    states, in_any_order = {(start, homes): 1.0}, rule._replace(order=None)
    for _ in homes:
        following = defaultdict(float)
        for (cells, waiting), chance in states.items():
            turns = [cell for cell, held in enumerate(cells) if held] if rule.order == "drawn" else waiting
            for home in turns:
                judged = start if rule.order == "listed" else cells
                tries = 1 if rule.utility(judged, judged[home], home) < 1 else M
                left = waiting if rule.order == "drawn" else waiting - {home}
                following[cells, left] += chance * (1 - tries) / len(turns)
                for after, of_turn in after_trying(in_any_order, cells, home).items():
                    following[after, left] += chance * tries * of_turn / len(turns)
        states = {state: chance for state, chance in following.items() if chance}
    return {cells: chance for (cells, _), chance in states.items()}


def assert_has_its_probabilities(rule, unlike):
    options = {name: getattr(rule, name) for name in ("order", "choice", "accept", "forced", "relocation")}
    options |= {"temperature": TEMPERATURE * (rule.choice == "logit"), "m": M, "groups": len(rule.thresholds)}
    options |= {"w": W} if rule.relocation == "vacancy" else {}
    city = {"initial": np.array(rule.start), "edges": "bounded", "radius": 1}
    plan = plan_of(
        **options, **city, f_group=dict(zip(USUAL_NAMES, rule.thresholds, strict=False)), steps=1, replicas=40_000
    )
    observed = Counter(map(tuple, run_to_end(CpuBackend(), started(plan), plan.schedule).color.tolist()))
    assert p_value(observed, one_step_probabilities(rule)) > SIGNIFICANT
    # The test has the power to tell rules apart.
    assert all(p_value(observed, one_step_probabilities(other)) < SIGNIFICANT for other in set(unlike) - {rule})


@pytest.mark.parametrize(("choice", "order"), [pair for pair in product(CHOICES, ORDERS) if pair[0] != "first"])
def test_one_step_has_the_enumerated_probabilities(choice, order):
    assert_has_its_probabilities(Rule(order, choice), [Rule(other, choice) for other in ORDERS])


CROWDED = ((1, 1, 0, 2), (2, 0, 0, 0), (0, 0, 2, 1))
OF_THREE = ((1, 2, 0, 3), (1, 0, 0, 3), (0, 0, 2, 1))


@pytest.mark.parametrize(
    "rule",
    [
        Rule("shuffled", "first", "better"),
        Rule("shuffled", "first", "better", 0.3),
        Rule("drawn", "best", "better", 0.3),
        Rule("drawn", "best", "no-worse"),
        Rule("shuffled", "best", "better", 0, "swap", OF_THREE, (1, 0.5, 0.75)),
        Rule("listed", "best", "improving", 0.3, "swap", CROWDED),
        Rule("drawn", "logit", "improving", 0, "swap", CROWDED),
        Rule("drawn", "logit", "improving", 0, "flip", CROWDED, (0.75, 0.75)),
        Rule("drawn", "best", "always", 0, "flip", CROWDED, (0.5, 0.5)),
        Rule("shuffled", "best", "no-worse", 0, "flip", OF_THREE, (0.5, 0.5, 0.5)),
    ],
    ids=lambda rule: "-".join(map(str, rule[:5])),
)
def test_offers_swaps_and_flips_have_the_enumerated_probabilities(rule):
    other_order = rule._replace(order="shuffled" if rule.order != "shuffled" else "drawn")
    other_accept = rule._replace(accept="always" if rule.accept != "always" else "better")
    assert_has_its_probabilities(rule, [other_order, *[other_accept] * (rule.choice != "logit")])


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
