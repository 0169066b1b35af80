"""Attitudes, values, prices and distances follow their laws, as worked out here without the product's code."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from fractions import Fraction
from itertools import permutations

import numpy as np
import pytest
from scipy import ndimage

import schelling_gpu as sg
from schelling_gpu import plots
from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.backends.protocol import run_to_end
from schelling_gpu.model.distances import distances_of
from schelling_gpu.space.lattice import Lattice
from tests.helpers import plan_of, scattered_town, started, sweep
from tests.model.test_known_values import assert_mean
from tests.model.test_streams import SIGNIFICANT, p_value

pytestmark = pytest.mark.statistical

GIBBS = {"size": "3x4", "edges": "bounded", "radius": 1, "order": "drawn", "choice": "logit", "w": 1, "m": 1}
GIBBS |= {"counts_itself": "no", "alone": "friendless", "tolerance": 1, "utility": lambda friends, *_: friends / 8}
COLUMNS = np.tile(np.arange(4), (3, 1))
RING = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]])


def last_grids(replicas=20_000, steps=1, **options):
    plan = plan_of(**options, steps=steps, record_every=steps, replicas=replicas)
    colors = run_to_end(CpuBackend(), started(plan), plan.schedule).color
    return colors.reshape(replicas, *plan.points[0].space.shape)


def around(is_counted):
    return ndimage.correlate(is_counted.astype(int), RING[None], mode="constant")


def pairs(grids, one, other):
    return (around(grids == other) * (grids == one)).sum(axis=(1, 2)) / (2 if one == other else 1)


@pytest.mark.parametrize(("half", "like", "of_a_and_b"), [("1/2", 5.7429, 4.5243), (0, 6.1174, 3.5957)])
def test_attitudes_give_the_gibbs_law(half, like, of_a_and_b):
    attitude = dict.fromkeys(["a:b", "b:a", "b:c", "c:b"], half)
    grids = last_grids(**GIBBS, groups="a,b,c", density="9/12", attitude=attitude, temperature="1/8", steps=60)
    assert_mean(sum(pairs(grids, group, group) for group in (1, 2, 3)), like)
    assert_mean(pairs(grids, 1, 2), of_a_and_b)


@pytest.mark.parametrize(
    ("is_barred", "like", "columns"), [(False, 6.8977, [1.8193] * 2), (True, 7.6527, [2.3271, 1.1177])]
)
def test_values_and_bars_give_the_gibbs_law(is_barred, like, columns):
    value = {"blue": COLUMNS / 3, "green": np.where(is_barred & (COLUMNS == 3), np.nan, COLUMNS / 3)}
    grids = last_grids(**GIBBS, density="8/12", value=value, value_weight="1/2", temperature="1/4", steps=100)
    assert_mean(pairs(grids, 1, 1) + pairs(grids, 2, 2), like)
    for group, column in enumerate(columns, 1):
        assert_mean(((grids == group) * COLUMNS).sum(axis=(1, 2)) / 4, column)


LONE = {"tolerance": 1, "radius": 1, "metric_radius": 1, "m": 1}


def test_a_lone_agent_goes_down_a_row_by_the_inverse_square():
    start = np.array([[1, 0, 0, 0], [-2] * 4, [-2] * 4])
    grids = last_grids(**LONE, initial=start, edges="bounded", choice="any", decay=2)
    assert p_value(Counter(grids[:, 0].argmax(axis=1).tolist()), {1: 36 / 49, 2: 9 / 49, 3: 4 / 49}) > SIGNIFICANT


def best_of_weighted_draws(weights, scores, count):
    """The chance of each to have the highest score among so many that are drawn without replacement."""
    chances = defaultdict(float)
    for drawn in permutations(weights, min(count, len(weights))):
        chance, left = 1.0, sum(weights.values())
        for cell in drawn:
            chance, left = chance * weights[cell] / left, left - weights[cell]
        chances[max(drawn, key=scores.__getitem__)] += chance
    return chances


@pytest.mark.parametrize(
    ("space", "reach", "decay", "w"),
    [("torus", None, 1.5, 2), ("bounded", 3, 4, 3), ("torus", 1, 0, 2), ("city", None, 1, 2), ("city", 150, 2, 3)],
)
def test_candidates_are_drawn_by_distance_without_replacement(space, reach, decay, w):
    """A lone agent takes the candidate of the highest value. Some homes are barred, and still use up a draw."""
    home, start, options = 7, np.zeros(24, int), {"edges": space, "radius": 1, "metric_radius": 1}
    start[home], values = 1, np.random.default_rng(1).permutation(24) / 24 + 1 / 48
    values[[home, 2, 8, 20]] = 0, np.nan, np.nan, np.nan
    if space == "city":
        places = np.random.default_rng(2).random((24, 2)) * 500
        options = {"city": replace(scattered_town(24, 3), places=places, meters_per_unit=1.0)}
        distances = np.hypot(*(places - places[home]).T)
        weights = np.maximum(1, distances / 100) ** -decay
    else:
        start, apart = start.reshape(4, 6), abs(np.indices((4, 6)).reshape(2, -1) - [[1], [1]])
        distances = (np.minimum(apart, [[4], [6]] - apart) if space == "torus" else apart).max(axis=0)
        weights = distances.clip(1) ** -float(decay)
    within_reach = {
        cell: weights[cell] for cell in range(24) if cell != home and distances[cell] <= (reach or math.inf)
    }
    chances = defaultdict(float)
    for cell, chance in best_of_weighted_draws(within_reach, dict(enumerate(np.nan_to_num(values, nan=-1))), w).items():
        chances[home if np.isnan(values[cell]) else cell] += chance
    rule = {"utility": lambda *_: 0, "tolerance": 1, "value": values, "reach": reach, "decay": decay, "w": w}
    grids = last_grids(**options, **rule, initial=start)
    assert p_value(Counter(grids.reshape(-1, 24).argmax(axis=1).tolist()), chances) > SIGNIFICANT


@pytest.mark.parametrize(("decay", "reach"), [(2, None), (0, 900), (4, 2000)])
def test_in_a_larger_city_near_and_far_homes_have_their_chances(decay, reach):
    """Here most vacancies lie outside the nine tiles. The agent takes the farther of two candidates."""
    places, start = np.random.default_rng(3).normal(0, 700, (400, 2)), np.eye(400, dtype=int)[0]
    places[0] = 300, -200
    city = replace(scattered_town(400, 3), places=places, meters_per_unit=1.0)
    distances = np.hypot(*(places - places[0]).T)
    weights = np.maximum(1, distances / 100) ** -decay * (distances <= (reach or np.inf))
    values = np.r_[0, distances[1:] / distances.max()]
    chances = best_of_weighted_draws({cell: weights[cell] for cell in np.flatnonzero(weights)[1:]}, values, 2)
    rule = {"utility": lambda *_: 0, "tolerance": 1, "value": values, "reach": reach, "decay": decay, "w": 2}
    found = last_grids(city=city, **rule, initial=start).argmax(axis=1)
    assert p_value(Counter(found.tolist()), chances) > SIGNIFICANT


@pytest.mark.parametrize("decay", [0.1, 1, 2.7, 4.1])
def test_weights_are_within_a_hundredth(decay):
    on_a_grid = distances_of(Lattice(1, 2048, torus=False), None, Fraction(decay))
    weights = np.array([on_a_grid.weight(0, cell) for cell in range(1, 2048)], float)
    np.testing.assert_allclose(weights / weights[0], np.arange(1, 2048.0) ** -decay, rtol=0.01)
    places = np.c_[np.r_[0, np.geomspace(10, 30_000, 999)], np.zeros(1000)]
    city = replace(scattered_town(1000, 2), places=places / 0.3048, meters_per_unit=0.3048)
    weights = np.array([distances_of(city, None, Fraction(decay)).weight(0, home) for home in range(1000)], float)
    np.testing.assert_allclose(weights / weights[0], np.maximum(1, places[:, 0] / 100) ** -decay, rtol=0.01)


@pytest.mark.parametrize("incomes", [(1, 3), (0.1, 0.3), (17_000, 51_000)])
def test_a_home_is_open_to_the_poor_where_half_its_neighbors_are_poor(incomes):
    prices = {
        "groups": "poor,rich",
        "income": dict(zip(("poor", "rich"), incomes, strict=True)),
        "price_feedback": "1/2",
    }
    model = sg.Model(**prices, tolerance=0, alone="satisfied", radius=1, edges="bounded", density=0.6, m=0, seed=1)
    color = model.color[None]
    is_priced_out = (color == 1) & (around(color == 1) < around(color == 2))
    assert model.measure()["dissatisfied"] == is_priced_out.sum() > 100
    assert ((color == 1) & (around(color == 1) == around(color == 2))).sum() > 50
    shown = plots.pattern(model, "closed_poor").images[0].get_array()
    np.testing.assert_array_equal(shown, (around(color == 1) < around(color == 2))[0])


@pytest.mark.parametrize(
    ("options", "chances"),
    [
        ({"choice": "any"}, {0: 1 / 3, 2: 1 / 3, 3: 1 / 3}),  # a closed candidate is not replaced
        ({"choice": "first", "accept": "always", "w": 2}, {2: 1 / 2, 3: 1 / 2}),
        ({"choice": "best", "forced": 1, "w": 1}, {0: 1 / 3, 2: 1 / 3, 3: 1 / 3}),
        ({"choice": "best", "w": 2}, {2: 1 / 3, 3: 2 / 3}),  # any open home is better than a closed one
        ({"choice": "logit", "temperature": 1, "w": 3}, {2: 1 / (1 + math.e), 3: math.e / (1 + math.e)}),
        ({"choice": "nearest", "alone": "satisfied"}, {2: 1}),
        ({"choice": "satisfying"}, {0: 1}),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_an_agent_leaves_a_home_that_is_too_dear(options, chances):
    start, maps = np.array([[1, 0, 0, 0], [-2] * 4, [-2] * 4]), {"price": 3 - COLUMNS, "value": 1.0 * (COLUMNS == 3)}
    grids = last_grids(**LONE | options | {"m": 0}, **maps, income=1, initial=start, edges="bounded", replicas=4000)
    found = Counter(grids[:, 0].argmax(axis=1).tolist())
    assert found.keys() == chances.keys() and (len(chances) == 1 or p_value(found, chances) > SIGNIFICANT)


@pytest.mark.parametrize(("w", "can_move"), [(2, True), (3, False)])
def test_an_offer_that_satisfies_helps_only_if_it_can_be_the_best(w, can_move):
    """The home scores 2. Of the vacancies one satisfies and scores 1, one scores 1.5, and one 0."""
    start = np.array([[1, -2, 0, -2, 0], [-2] * 5, [1, 1, 0, -2, -2]])
    values = np.array([[1, 0, 0.75, 0, 0], [0] * 5, [1, 1, 0, 0, 0]])
    rule = {"value": values, "value_weight": 2, "w": w, "edges": "bounded", "initial": start}
    data = sg.load(sweep(**LONE | rule | {"m": 0}, steps=50, replicas=5, seed=1))
    assert (data["moves"][0, :, -1] > 0).all() == can_move and (data["stall_step"] == 0).all() != can_move


@pytest.mark.parametrize(("decay", "published"), [(0, 0.7933), (2, 0.7695)])
def test_gambetta_and_others_results(decay, published):
    city = {"edges": "bounded", "density": 0.7, "blue_fraction": 0.3, "radius": 1}
    rule = {"utility": "step", "tolerance": 0.3, "alone": "satisfied", "choice": "any", "m": 0, "decay": decay}
    grids = last_grids(**city, **rule, steps=500, replicas=400)
    friends = sum(around(grids == group) * (grids == group) for group in (1, 2))
    shares = friends / around(grids > 0).clip(1)
    assert_mean(shares.sum(axis=(1, 2)) / 1750, published, slack=0.002)
