"""A group's own distribution, utility and mobility."""

import pickle
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import schelling_gpu as sg
from schelling_gpu import UserError
from tests.helpers import assert_same_data, cli, datasets, flags, plan_of, saved, sweep

CITY = {"groups": "white=50%,black=30%,asian=20%", "size": 10, "density": 1, "seed": 1}
RUN = CITY | {"density": 0.8, "steps": 8, "replicas": 2}
SURVEY = "0=30%,12/24=70%"


def counts_of(model, color):
    return Counter(model.thresholds[model.color == color].tolist())


@pytest.mark.parametrize(
    ("others", "of_black", "of_asian"),
    [
        ({"tolerance": 0.25}, {0.25: 30}, {0.25: 20}),
        ({"f_group": {"black": 1, "asian": 0}}, {1: 30}, {0: 20}),
        ({"tolerance": ["0.25", "asian=1"]}, {0.25: 30}, {1: 20}),
        ({"distribution": "1/4=1,1=4"}, {0.25: 6, 1: 24}, {0.25: 4, 1: 16}),
        ({"f1": 0, "f2": 1, "f_asian": 0.5}, {0: 15, 1: 15}, {0.5: 20}),
        ({"tolerance": 0.5, "variation": {"black": 1}}, {0: 15, 1: 15}, {0.5: 20}),
    ],
)
def test_each_group_gets_its_own_thresholds_or_else_the_shared_ones(others, of_black, of_asian):
    model = sg.Model(**CITY, distribution_white=SURVEY, **others)
    assert [counts_of(model, color) for color in (1, 2, 3)] == [{0: 15, 0.5: 35}, of_black, of_asian]


def test_all_spellings_give_one_sweep():
    by_keyword = {"distribution_white": SURVEY, "utility_black": "peaked", "mobility_asian": 0.5, "f_black": 0.5}
    sweep(**RUN, tolerance=0.25, **by_keyword)
    words = f"--distribution white:{SURVEY} --utility black=peaked --mobility asian=0.5 --tolerance black=0.5"
    cli("sweep", *flags(RUN), "--tolerance", 0.25, *words.split(), "-o", "flags.h5")
    dicts = {"distribution": {"white": {0: 3, 0.5: 7}}, "mobility": {"asian": 0.5}, "f_group": {"black": 0.5}}
    sweep("dicts.h5", **RUN, tolerance=0.25, utility="black=peaked", **dicts)
    spec = "\n".join(f'{name} = "{value}"' for name, value in by_keyword.items())
    sweep("spec.h5", saved("spec.toml", spec + "\n[[points]]\ntolerance = 0.25\nf_black = 0.5"), **RUN)
    sweep("design.h5", **RUN, tolerance=0.25, design={name: [value] for name, value in by_keyword.items()})
    for path in ("flags.h5", "dicts.h5", "spec.h5", "design.h5", sweep("again.h5", "a.h5")):
        assert_same_data(path, "a.h5")


@pytest.mark.filterwarnings("ignore:the snapshot")
def test_the_other_groups_keep_the_thresholds_of_a_snapshot():
    first = sg.Model(**CITY, bb_a=1, bb_b=1, bb_n=4)
    second = sg.Model(initial=first, distribution_white=SURVEY)
    assert counts_of(second, 1) == {0: 15, 0.5: 35}
    np.testing.assert_array_equal(second.thresholds[first.color > 1], first.thresholds[first.color > 1])


def test_a_change_replaces_one_groups_thresholds_and_no_others():
    model = sg.Model(**CITY, f1=0, f2=1, f_white=0.25)
    before = model.thresholds
    assert counts_of(model.set(distribution_white=SURVEY), 1) == {0: 15, 0.5: 35}
    assert counts_of(model.set(f_white=1), 1) == {1: 50}
    np.testing.assert_array_equal(model.thresholds[model.color > 1], before[model.color > 1])
    model.set(distribution={"black": "0=1", "asian": "1=1"})
    assert set(model.set(tolerance=0.5).thresholds.ravel()) == {0.5}


def test_a_file_with_an_equals_sign_in_its_name_is_that_file():
    rows = "".join(f"{friends},{size},{friends / size}\n" for size in range(1, 25) for friends in range(size + 1))
    point = plan_of(**CITY, utility=saved("white=own.csv", "friends,neighbors,utility\n" + rows)).points[0]
    assert len(set(point.utilities)) == 1


def test_each_group_judges_by_its_own_utility():
    """By hand: with F = 1, one that is content anywhere is never dissatisfied, and under `step` nearly all are."""
    model = sg.Model(**CITY, tolerance=1, utility="step", utility_white=lambda friends, neighbors, F: 1)
    assert model.measure()["dissatisfied"] == 50
    assert pickle.loads(pickle.dumps(model)).set(tolerance=0.99).measure()["dissatisfied"] == 50
    assert model.set(utility_black=lambda *_: 1).measure()["dissatisfied"] == 20


def test_a_groups_table_needs_only_that_groups_thresholds():
    rows = "".join(f"1/4,{friends},{size},1\n" for size in range(1, 25) for friends in range(size + 1))
    table = saved("white.csv", "threshold,friends,neighbors,utility\n" + rows)
    data = sg.load(sweep(**RUN, tolerance=1, f_white=0.25, utility_white=table))
    assert data["thresholds"].values.tolist() == [[0.25, 1]] and (data["dissatisfied"][..., 0] == 40).all()


def test_the_same_utility_and_full_mobility_for_each_group_change_nothing():
    plain = datasets(sweep(**RUN, tolerance=0.5, utility="step"))
    own = {f"utility_{name}": "step" for name in ("white", "black", "asian")} | {"mobility_white": 1, "mobility": 1}
    np.testing.assert_array_equal(datasets(sweep("b.h5", **RUN, tolerance=0.5, **own))["color"], plain["color"])


def test_a_dict_of_utilities_labels_points_and_says_so():
    with pytest.warns(UserWarning, match="labels the points of a sweep"):
        assert len(plan_of(**CITY, tolerance=0, utility={"white": "peaked", "black": "step"}).points) == 2


@pytest.mark.parametrize(
    ("options", "refusal"),
    [
        ({"utility_white": "step", "relocation": "flip"}, "so utility_white cannot hold"),
        ({"distribution_white": SURVEY, "relocation": "flip"}, "are given different ones"),
        ({"distribution_white": SURVEY, "f_white": 0}, "both give the thresholds of white"),
        ({"distribution_white": SURVEY, "variation_white": 0.5}, "here it has none"),
        ({"distribution": f"whit:{SURVEY}"}, "Did you mean white"),
        ({"mobility": {"white": 1.2}}, "out of range"),
        ({"tolerance": None, "bb_a": 1, "bb_b": 1, "bb_n": 128, "utility_white": "step"}, "2 utilities and 129"),
        ({"tolerance": None, "distribution_white": SURVEY}, "needs distribution_black beside it"),
    ],
)
def test_refusals(options, refusal):
    with pytest.raises(UserError, match=refusal):
        plan_of(**CITY | {"tolerance": 0.5} | options)


@pytest.mark.parametrize("order", ["shuffled", "listed", "drawn"])
@pytest.mark.parametrize(("tolerance", "move_rate", "would_try"), [(1, 0, 1), (0, 0.5, 0.5)])
def test_an_agent_who_would_try_does_so_by_its_mobility(order, tolerance, move_rate, would_try):
    """Every try is a move, and the classes are the groups. The drawn order adds the variance of its draws."""
    thresholds = {"f_blue": tolerance, "f_green": abs(tolerance - Fraction(1, 1000))}
    rule = {"utility": lambda *_: 1 - tolerance, "choice": "any", "order": order, "m": move_rate}
    mobility = {"blue": 0.1, "green": 0.7}
    data = datasets(sweep(**thresholds, **rule, mobility=mobility, size=20, density=0.5, steps=50, replicas=4, seed=1))
    moves = data["moves_by_class"][0, :, -1].sum(axis=0)
    by_class = sorted(mobility, key=lambda group: thresholds[f"f_{group}"])
    for count, group in zip(moves, by_class, strict=True):
        turns, chance = 4 * 50 * 200, would_try * mobility[group] / 2
        assert stats.binomtest(int(count), turns, chance).pvalue > 0.001


def test_agents_without_mobility_stay_and_let_a_replica_stall():
    options = {"size": 12, "density": 0.7, "seed": 2, "m": 0, "f_blue": 1, "f_green": 0.3, "choice": "any"}
    model = sg.Model(**options, mobility_blue=0)
    were_blue = model.color == 1
    assert model.step(300).stalled and model.measure()["dissatisfied"] > 0
    np.testing.assert_array_equal(model.color == 1, were_blue)
    assert not model.set(mobility_blue=0.001).step(1).stalled


def test_in_a_swap_the_partners_mobility_is_not_asked():
    model = sg.Model(size=12, tolerance=1, relocation="swap", accept="always", mobility_blue=0, seed=1)
    assert ((model.color == 1) != (model.step(1).color == 1)).any()
