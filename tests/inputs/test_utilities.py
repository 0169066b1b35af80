"""A researcher's own utility, and the options of other rules on their way through every command."""

import tracemalloc
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import schelling_gpu as sg
from schelling_gpu import UserError
from schelling_gpu.declarations.options import MODELS
from tests.helpers import assert_same_data, cli, datasets, plan_of, small_sweep, sweep
from tests.released import FIXTURES

TINY = {"size": 9, "radius": 1, "density": 0.8, "steps": 8, "replicas": 2, "seed": 1}


def three_friends(friends, neighbors, threshold):
    return min(friends, 3) / 3


def utility_file(rows):
    Path("mine.csv").write_text("friends,neighbors,utility\n" + "".join(f"{f},{n},{u}\n" for f, n, u in rows))
    return "mine.csv"


ROWS = [
    (friends, neighbors, three_friends(friends, 0, 0)) for neighbors in range(9) for friends in range(neighbors + 1)
]


def test_a_function_is_called_once_for_each_case_and_the_file_reruns_alone():
    calls = []
    sweep(utility=lambda *case: calls.append(case) or three_friends(*case), tolerance="1/2, 1", **TINY)
    assert sorted(calls) == sorted((f, n, threshold) for f, n, _ in ROWS if n for threshold in (0.5, 1))
    assert_same_data(sweep("b.h5", "a.h5"), "a.h5")
    by_file = datasets(sweep("c.h5", utility=utility_file(ROWS), **TINY))
    np.testing.assert_array_equal(by_file["color"][0], datasets("a.h5")["color"][1])
    with pytest.raises(UserError, match=r"lacks the threshold 0\.25"):
        sweep(extend=True, tolerance=0.25)


def test_another_function_is_another_sweep():
    for _ in range(2):
        sweep(utility=lambda friends, *_: min(friends, 3) / 3, tolerance=1, **TINY)
    other = {"utility": lambda friends, *_: min(friends, 4) / 4, "tolerance": 1, **TINY}
    with pytest.raises(UserError, match="They differ in utility"):
        sweep(**other)
    assert sg.unstack(sg.load(sweep(**other, extend=True)))["utility"].values.tolist() == ["own", "own_2"]


@pytest.mark.parametrize(
    ("utility", "message"),
    [
        (
            lambda friends, neighbors, _: 1 / friends,
            r"raises ZeroDivisionError.* for friends=0, neighbors=1, threshold=1",
        ),
        (lambda friends, neighbors, _: friends / 3, r"gives 1\.33.* for friends=4, neighbors=4"),
        (lambda friends, neighbors, _: None, "gives None for friends=0"),
        (lambda friends, neighbors, _: np.nan, "gives nan"),
        (lambda friends: 1, r"Let it take \(friends, neighbors, threshold\)"),
        (ROWS[:-1], "lacks 8 friends of 8 neighbors"),
        ([*ROWS, (2, 1, 0)], "line 47: there cannot be 2 friends among 1"),
    ],
)
def test_a_bad_utility_is_refused_with_its_case(utility, message):
    with pytest.raises(UserError, match=message):
        sweep(utility=utility if callable(utility) else utility_file(utility), tolerance=1, **TINY)
    assert not list(Path().glob("a.h5*"))


def test_what_has_no_meaning_or_is_too_large_is_refused():
    with pytest.raises(UserError, match="the limit is 1,000,000"):
        sweep(utility=three_friends, bb_a=1, bb_b=1, radius=15)
    with pytest.raises(UserError, match="no meaning without the logit choice"):
        sweep(tolerance=0, temperature=1)


@pytest.mark.parametrize("name", MODELS)
def test_a_named_model_is_its_printed_spec_and_flags_override_it(name):
    Path("mine.toml").write_text(cli("init", "--model", name, "--print-spec"))
    changes = {"size": "6x8", "steps": 3, "replicas": 1, "seed": 1}
    named, printed = datasets(sweep(model=name, **changes)), datasets(sweep("b.h5", "mine.toml", **changes))
    assert named.pop("model") != printed.pop("model")
    np.testing.assert_equal(named, printed)
    assert datasets("a.h5")["color"].shape[-2:] == (6, 8) and datasets("a.h5")["radius"] == 1


def test_every_command_takes_words_rectangles_and_masks():
    mask = np.pad(np.tri(6, 9, 3), 1)
    options = TINY | {"size": None, "mask": mask, "tolerance": 0.5, "utility": ["peaked", three_friends]}
    options |= {"counts_itself": "no"}  # as in the fixture of format 2, so that no further engine is compiled
    options |= {"choice": "nearest, logit", "temperature": 0.1, "order": "drawn", "window": "von-neumann", "w": "all"}
    sg.merge([sweep(f"{number}.h5", shard=f"{number}/2", **options) for number in (1, 2)], "merged.h5")
    sweep(**options | {"replicas": 1})
    assert_same_data(sweep(extend=True, replicas=2), "merged.h5")

    point = sg.load("a.h5", utility="three_friends", choice="Logit", size="8x11", window="diamond", w="all")
    assert point["point"] == 3 and ((point["color"] == -2) == (mask == 0)).all()
    assert ((point["color"] > 0).sum(["y", "x"]) == round(0.8 * mask.sum())).all()
    assert "ends on the stored grid" in cli("replay", "a.h5", "--where", "point=3", "--gif", "a.gif")
    assert ",three_friends," in cli("export", "a.h5", "--where", "choice=nearest").splitlines()[-1]
    assert "choice: nearest, logit" in cli("info", "a.h5")
    for kind in ("auto", "curves", "time", "patterns"):
        cli("plot", "a.h5", "--kind", kind, "-o", f"{kind}.svg")
        assert "window = diamond" in Path(f"{kind}.svg").read_text()


def test_different_utilities_have_different_labels():
    first, second, third = (lambda f, n, _, cap=cap: min(f, cap) / cap for cap in (4, 5, 6))
    small = {"size": 8, "steps": 1, "replicas": 1, "seed": 1}
    sweep(points=[{"utility": first}, {"utility": second}, {"utility": first, "tolerance": 0.5}], tolerance=1, **small)
    assert sg.load("a.h5")["utility"].values.tolist() == ["own", "own_2", "own"]
    sweep("b.h5", utility=first, tolerance=1, **small)
    sweep("b.h5", utility=third, tolerance=0.5, extend=True)
    sweep("b.h5", points=[{"utility": first, "tolerance": 0.25}], extend=True)
    assert sg.load("b.h5")["utility"].values.tolist() == ["own", "own_2", "own"]
    assert sg.unstack(sg.load(FIXTURES / "format-2-two-lambdas.h5"))["utility"].values.tolist() == ["own", "own_2"]


@pytest.mark.parametrize("kind", [lambda value: np.array(value), Decimal, Fraction, xr.DataArray, np.float32])
def test_a_utility_may_give_any_real_scalar(kind):
    plain = small_sweep("b.h5", utility=lambda friends, neighbors, _: min(friends, 8) / 8, steps=2)
    assert_same_data(small_sweep(utility=lambda friends, neighbors, _: kind(min(friends, 8) / 8), steps=2), plain)


def test_too_many_settings_are_refused_before_they_are_listed():
    tracemalloc.start()
    with pytest.raises(UserError, match="table of utilities would have"):
        plan_of(utility=lambda friends, neighbors, threshold, a, b: a, parameters="a=0:1000:1;b=0:1000:1", tolerance=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7
