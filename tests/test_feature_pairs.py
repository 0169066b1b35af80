"""Drawn pairs of features against every reader. The model options come from their declarations."""

import csv
import io
import random
from fractions import Fraction
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import schelling_gpu as sg
from schelling_gpu import UserError, plots
from schelling_gpu.analysis.datasets.carried import plan_of
from schelling_gpu.declarations.keys import group_key, key_of
from schelling_gpu.declarations.kinds import Form, Number, Words
from schelling_gpu.declarations.measures import INDICES
from schelling_gpu.declarations.options import GRID_ONLY, MODEL_OPTIONS, RUN_OPTIONS, UTILITIES
from tests.cases import rising_to_a_plateau
from tests.helpers import assert_same_data, cli, interrupted_sweep, scattered_town, sweep

BASE = {"size": 11, "density": 0.8, "steps": 6, "replicas": 2, "seed": 3, "record_every": 2}
MASK = np.hypot(*(np.indices((11, 11)) - 5)) < 5
VALUES = np.indices((11, 11))[1] / 10
WAYS = ("shards", "resuming", "extending replicas", "extending steps")
OTHERS = {
    "own utility": {"utility": ["ramp", rising_to_a_plateau]},
    "gaps": {"points": [{"m": 0, "w": "2, 5"}, {"m": 0.2, "w": 2}]},
    "changing": {"change": {2: {"move_rate": "0, 0.3"}, 3: {"distribution": "1/8=1, 3/4=2"}}},
    "scenarios": {"scenarios": {"eager": {2: {"move_rate": "1/2"}, 3: {"seed": 9}}}},
    "tracking": {"track": True},
    "prices": {"income": "1, 3", "price": 2, "price_feedback": "1/2"},
    "values": {"value": VALUES, "value_weight": "1/2, 2"},
    "distance": {"decay": "0, 2", "change": {3: {"decay": 1}}},
    "stopping": {"stop_when": "moves>=12"},
    **{way: {} for way in WAYS},
}
BY_FORM = {
    Form.DISTRIBUTION: ["0=1, 1/2=1", "1/4=1, 1=3"],
    Form.START: ["random", "segregated"],
    Form.MASK: [MASK],
    Form.GROUPS: [2, "old=50%, new=30%, other=20%"],
    Form.CITY: [scattered_town(90, 6)],
}
# Every declared option, and for those that go by group one group's own.
OWN_KEYS = [group_key(name, *("blue", "green")[: one.by_group]) for name, one in MODEL_OPTIONS.items() if one.by_group]
FEATURES = list(dict.fromkeys(map(str, [*MODEL_OPTIONS, *OWN_KEYS])))
NEEDS = {
    "temperature": {"choice": "logit"},
    "price": {"income": 1},
    "price_feedback": {"income": 1},
    "income_blue": {"income": 1, "price_feedback": "1/2"},
    "variation": {"tolerance": "1/2"},
    "variation_blue": {"tolerance": "1/2"},
}


def two_values(rng, name):
    option = key_of(name).declared
    if isinstance(option.kind, Words) or option.kind is Form.UTILITY:
        words = getattr(option.kind, "choices", UTILITIES)
        return [words[0], rng.choice(words[1:])]
    if not isinstance(option.kind, Number):
        return BY_FORM[option.kind]
    if key_of(name).is_of("growth"):  # More would overfill the city.
        return [Fraction(-1, 16), Fraction(1, 64)]
    if name == "size":
        return [11, "9x12"]
    if option.kind.whole or option.kind.is_distance:
        return [max(2, option.kind.low), max(2, option.kind.low) + 1]
    return [Fraction(1, 4), Fraction(rng.randint(3, 7), 8)]


def way_of(name):
    """Return the way of giving thresholds to all groups that it belongs to, if any."""
    return "" if key_of(name).groups else key_of(name).declared.way


def options_of(rng, feature):
    if feature in OTHERS:
        return OTHERS[feature]
    fellows = [name for name in MODEL_OPTIONS if way_of(name) and way_of(name) == way_of(feature)]
    return (
        {name: two_values(rng, name)[1] for name in fellows}
        | NEEDS.get(feature, {})
        | {feature: two_values(rng, feature)}
    )


def drawn_pairs(seed):
    """Each model option stands in one pair at least, and each of the others in several."""
    rng = random.Random(seed)
    names = rng.sample(FEATURES, len(FEATURES))
    with_others = [(name, list(OTHERS)[number % len(OTHERS)]) for number, name in enumerate(names[::2])]
    rest = list(zip(names[1::4], names[3::4] + names[:1], strict=False))
    assert {name for pair in with_others + rest for name in pair} >= set(FEATURES)
    return with_others + rest + rng.sample(list(combinations(OTHERS, 2)), 5)


def pytest_generate_tests(metafunc):
    pairs = drawn_pairs(metafunc.config.getoption("pair_seed"))
    metafunc.parametrize("pair", pairs, ids=[" and ".join(pair) for pair in pairs])


def run_in_these_ways(options, ways):
    first = options | ({"replicas": 1} if "extending replicas" in ways else {})
    first |= {"steps": 4} if "extending steps" in ways else {}
    shards = ["1/2", "2/2"] if "shards" in ways else [None]
    outputs = [f"part-{number}.h5" for number in range(len(shards))]
    for output, shard in zip(outputs, shards, strict=True):
        if "resuming" in ways:
            interrupted_sweep(output, **first, shard=shard)
        sweep(output, **first, shard=shard)
    sg.merge(outputs, "a.h5")
    sweep("a.h5", extend=True, steps=options["steps"], replicas=options["replicas"])


def expected_refusal(options):
    """The words with which two features that exclude each other are refused. Empty for all other pairs."""

    def has(name, *values):
        given = options.get(name, [])
        return any(value in values for value in (given if isinstance(given, list) else [given]))

    keys = [key_of(name) for name in options]
    of_groups = [key for key in keys if key.groups]
    for_grids = [name for name in GRID_ONLY if name in options]
    own_thresholds = [key for key in of_groups if key.declared.way]
    has_flips = has("relocation", "flip")
    is_spread = any(key.is_of("variation") for key in keys)
    refusals = {
        "both give the thresholds": len(set(map(way_of, options)) - {""}) > 1,
        "unknown (group|pair) of": "groups" in options and of_groups,
        "is for two unnamed groups": "groups" in options and "blue_fraction" in options,
        "both give the thresholds of": len({key.groups for key in own_thresholds}) < len(own_thresholds),
        "spreads a group's one threshold": is_spread and {"variation_blue", "distribution_blue"} <= set(options),
        "a flip hands the leaver's threshold": has_flips
        and any(key.declared.way or key.declared.is_alike_in_flips for key in of_groups),
        "bears on moves to vacancies": "relocation" in options and any(key.declared.needs_vacancies for key in keys),
        "the map has 11x11": "value" in options and (has("size", "9x12") or "city" in options),
        "but the mask has 11": "mask" in options and has("size", "9x12"),
        "describes a grid": "city" in options and for_grids,
        "needs a grid": "city" in options and (has("initial", "segregated") or has("choice", "nearest")),
        "without the best or first choice": "temperature" in options and options.keys() & {"accept", "forced"},
        "picks a vacancy": "relocation" in options and has("choice", "satisfying", "any", "nearest"),
        "without the logit choice": "temperature" in options and not has("choice", "logit"),
    }
    return next((words for words, applies in refusals.items() if applies), "")


@pytest.mark.filterwarnings("ignore")
def test_what_must_hold_between_two_features(pair):
    rng = random.Random(str(pair))
    options = BASE | options_of(rng, pair[0]) | options_of(rng, pair[1])
    if not any(map(way_of, options)):
        options |= {"f1": "1/8", "f2": "5/8"}
    if "city" in pair:
        del options["size"]
        options |= {"reach": ["100m", "200m"]} if "reach" in options else {}
    if "extending steps" in pair:
        options["snapshot_steps"] = 4
    if refusal := expected_refusal(options):
        with pytest.raises(UserError, match=refusal):
            sweep("plain.h5", **options)
        assert not list(Path().iterdir())
        return
    sweep("plain.h5", **options)
    run_in_these_ways(options, pair)
    assert_same_data("a.h5", "plain.h5")
    assert_same_data(sweep("again.h5", "a.h5"), "plain.h5")

    data = sg.load("a.h5")
    number, cube = data.sizes["point"] - 1, sg.unstack(data)
    point = sg.select(data, point=number)
    place = zip(cube["point"].dims, np.argwhere(cube["point"].values == number)[0], strict=True)
    chosen = sg.select(cube, **{name: cube[name].values.tolist()[index] for name, index in place})
    for name in ("color", "tolerance_class", "moves", *INDICES):
        np.testing.assert_array_equal(chosen[name].values, point[name].values, strict=True)

    final, measured = point.isel(step=-1, replica=1), sg.measure(cube, quiet=True)
    measured = sg.select(measured, point=number).isel(snapshot_step=-1, replica=1)
    row = list(csv.DictReader(io.StringIO(cli("export", "a.h5"))))[-1]
    for name in (*INDICES, "like_share"):
        np.testing.assert_allclose([float(measured[name].squeeze()), float(row[name] or "nan")], float(final[name]))
    history = sg.replay(point, replica=1)
    xr.testing.assert_equal(history["color"][-1].variable, final["color"][-1].variable)
    assert plots.pattern(history, "color").has_data()
    assert f"Points:    {number + 1}" in cli("info", "a.h5")
    assert "Wrote" in cli("plot", "a.h5", "-o", "a.svg")
    assert "Wrote" in cli("plot", "a.h5", "--where", f"point={number}", "--kind", "patterns", "-o", "b.svg")

    plan = plan_of(data)
    spec = {name: value for name, value in plan.of_point(number).as_table().items() if name not in RUN_OPTIONS}
    spec |= {"city": plan.points[number].city}
    steps = options["steps"] if np.isnan(final["stop_step"]) else int(final["stop_step"])
    np.testing.assert_array_equal(sg.Model(**spec, seed=BASE["seed"], replica=1).step(steps).color, final["color"][-1])
