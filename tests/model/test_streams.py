"""The scheme that all backends share must itself give the paper's probabilities."""

from collections import Counter, defaultdict
from fractions import Fraction
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from scipy.stats import chisquare

from schelling_gpu.model import streams
from schelling_gpu.model.initial import initial_pattern
from tests.helpers import grid, plan_of, replicas_of

SIGNIFICANT = 1e-3


def test_splitmix_gives_the_published_sequence():
    assert [streams.splitmix(0, index) for index in range(3)] == [
        0xE220A8397B1DCDAF,
        0x6E789E6AA1B965F4,
        0x06C45D188009454F,
    ]


def test_cells_are_shuffled_by_their_placement_draws():
    by_draw = sorted(range(100), key=lambda cell: streams.draw(5, 0, streams.Purpose.PLACEMENT, cell))
    assert streams.shuffled_cells(5, 100).tolist() == by_draw


@pytest.mark.parametrize("rate", ["0", "1/1000000000", "1/100", "1/3", "99/100", "1"])
def test_the_gap_table_is_geometric(rate):
    rate, weights = Fraction(rate), Counter()
    for column, entry in enumerate(streams.gap_table(rate).tolist()):
        cutoff, alias = divmod(entry, 256)
        weights[column] += cutoff
        weights[alias] += 2**56 - cutoff
    for gap in range(256):
        assert abs(weights[gap] - 2**64 * (1 - rate) ** gap * (rate if gap < 255 else 1)) <= 1


def one_step_probabilities(color, thresholds, w, m):
    """Section 4 with radius 1, summed over every order, every set of candidates and every tie."""
    size = len(color)

    def utility(cells, own, at):
        around = [
            cells[(at // size + dy) % size * size + (at + dx) % size]
            for dy in (-1, 0, 1)
            for dx in (-1, 0, 1)
            if dy or dx
        ]
        agents = len(around) - around.count(0)
        if not agents:
            return 0
        have, want = around.count(own) * thresholds[own].denominator, agents * thresholds[own].numerator
        return 1 if have >= want else have / want  # equal fractions round to equal floats

    @cache
    def turn(cells, home):
        own, outcomes = cells[home], defaultdict(float)
        at_home, vacancies = utility(cells, own, home), [cell for cell, held in enumerate(cells) if not held]
        offers = {vacancy: utility(cells, own, vacancy) for vacancy in vacancies}
        sets, tries = list(combinations(vacancies, min(w, len(vacancies)))), 1 if at_home < 1 else m
        outcomes[cells] = 1 - tries
        for candidates in sets if tries else ():
            best = max(offers[vacancy] for vacancy in candidates)
            ties = [vacancy for vacancy in candidates if offers[vacancy] == best]
            for vacancy in ties:
                after = list(cells)
                if best > at_home or best == at_home == 1:
                    after[home], after[vacancy] = 0, own
                outcomes[tuple(after)] += tries / len(sets) / len(ties)
        return {after: chance for after, chance in outcomes.items() if chance}

    start = tuple(color.ravel().tolist())
    states = {(start, frozenset(np.flatnonzero(start).tolist())): 1.0}
    for _ in range(np.count_nonzero(start)):
        following = defaultdict(float)
        for (cells, waiting), chance in states.items():
            for home in waiting:
                for after, of_turn in turn(cells, home).items():
                    following[after, waiting - {home}] += chance * of_turn / len(waiting)
        states = following
    return {cells: chance for (cells, _), chance in states.items()}


def p_value(observed, probabilities):
    """Rare outcomes are pooled, by rising probability, into groups that are expected 20 times."""
    total, groups = observed.total(), [[0, 0.0]]
    for outcome in sorted(probabilities, key=probabilities.get):
        if groups[-1][1] >= 20:
            groups.append([0, 0.0])
        groups[-1][0] += observed[outcome]
        groups[-1][1] += total * probabilities[outcome]
    return chisquare(*zip(*groups, strict=True)).pvalue if set(observed) <= set(probabilities) else 0.0


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("rows", "f_blue", "f_green", "w", "m"),
    [
        (("BG..", "....", "....", "..G."), "1/2", "0", 2, 0.25),  # sparse, with empty neighborhoods
        (("BGB.", "GB..", ".G..", "...."), "1/2", "1/3", 2, 0),  # moves make others dissatisfied in mid-step
        (("BGB", "G.B", "BG."), "1/2", "1/4", 1, 0.5),  # the mover counts itself
    ],
)
def test_one_step_has_the_enumerated_probabilities(rows, f_blue, f_green, w, m):
    color, thresholds = grid(*rows), {1: Fraction(f_blue), 2: Fraction(f_green)}
    options = {"f_blue": f_blue, "f_green": f_green, "w": w, "m": m, "radius": 1, "metric_radius": 1}
    replicas = replicas_of(plan_of(initial=color, **options, steps=1, replicas=5000))
    observed = Counter(tuple(replica.color.tolist()) for replica in replicas)
    assert p_value(observed, one_step_probabilities(color, thresholds, w, m)) > SIGNIFICANT
    # The test has the power to tell a slightly different rule.
    other_rule = (w, 1.2 * m) if m else (w + 1, m)
    assert p_value(observed, one_step_probabilities(color, thresholds, *other_rule)) < SIGNIFICANT


@pytest.mark.statistical
def test_every_random_start_is_equally_likely():
    point = plan_of(tolerance=0, size=3, radius=1, metric_radius=1, density="2/9").points[0]
    starts = Counter(initial_pattern(point, point.replica_key(1, number))[0].tobytes() for number in range(3000))
    assert len(starts) == 9 * 8 and chisquare(list(starts.values())).pvalue > SIGNIFICANT


@pytest.mark.statistical
def test_each_cell_is_restless_at_the_move_rate_across_long_gaps():
    counts = Counter(
        cell // 50 for step in range(4000) for cell in streams.restless_cells(3, step, 1000, Fraction(1, 500))
    )
    assert (
        abs(counts.total() - 8000) < 3.3 * 8000**0.5
        and chisquare([counts[group] for group in range(20)]).pvalue > SIGNIFICANT
    )


def test_the_short_way_to_the_gap_table_is_exact():
    sampled = np.random.default_rng(0).random(20).tolist()
    for base in map(Fraction, [0, "1/2", "3/4", "4/5", "99/100", 1 - Fraction(1, 10**30), *map(str, sampled)]):
        assert streams.powers_in_64_bits(base).tolist() == [int(2**64 * base**gap) for gap in range(1, 256)]
