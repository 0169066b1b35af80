"""The runs whose digests are pinned in fixtures/stream-1-digests.json. Never change one: add another."""

import hashlib
import json
import zlib
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

import schelling_gpu as sg

FIXTURES = Path(__file__).parent / "fixtures"
SHORT_RUN = {"f1": "1/4", "f2": "2/3", "density": 0.8, "move_rate": 0.1, "steps": 5, "replicas": 1, "seed": 11}
CITY_WITH_PLACES = str(FIXTURES / "format-4-city.h5")
SPACES = {"grid": {"size": "8x9", "radius": 1}, "city": {"city": str(FIXTURES / "format-3-city.h5")}}


def ways_to_choose(relocation):
    for choice, accept in product(("best", "first"), ("improving", "better", "no-worse", "always")):
        yield {"choice": choice, "accept": accept}
        if accept != "always":
            yield {"choice": choice, "accept": accept, "forced": "1/4"}
    yield {"choice": "logit"}
    yield {"choice": "logit", "temperature": "1/5"}
    if relocation == "vacancy":
        yield from ({"choice": choice} for choice in ("satisfying", "any", "nearest"))


def rules_under(relocation, order):
    """Every rule that the engines tell apart. The utility `peaked` takes a table for each class."""
    for choice, utility in product(ways_to_choose(relocation), ("ramp", "peaked")):
        rule = {"relocation": relocation, "order": order, "utility": utility} | choice
        if relocation == "vacancy":
            yield from (rule | {"counts_itself": word, "candidates": 5} for word in ("yes", "no"))
        else:
            yield rule


def short_runs(space, relocation, order):
    """The options of each by its label. The numbers of groups are spread among them."""
    runs = {}
    for rule in rules_under(relocation, order):
        if (space, rule["choice"]) != ("city", "nearest"):
            label = " ".join([space, *map(str, rule.values())])
            groups = (2, 2, 3, 5)[zlib.crc32(label.encode()) % 4]
            runs[label] = SHORT_RUN | SPACES[space] | rule | {"groups": groups}
    return runs


def runs_in_homes_that_differ(space, order):
    """The same for attitudes, maps and distances, each alone under every choice, and all together."""
    shape = (8, 9) if space == "grid" else len(sg.City.load(CITY_WITH_PLACES))
    levels = np.arange(np.prod(shape)).reshape(shape) * 7 % 11
    homes = {
        "attitude": {"attitude": {("blue", "green"): "1/3"}},
        "value": {"value": {"blue": np.where(levels, levels / 10, np.nan), "green": 1 - levels / 10}},
        "price": {"price": levels, "income": {"blue": 7, "green": 10}, "price_feedback": "1/3"},
        "reach": {"reach": 2 if space == "grid" else "400m"},
        "decay": {"decay": 2.5},
    }
    homes["all"] = {name: value for options in homes.values() for name, value in options.items()}
    base = SHORT_RUN | {"order": order, "candidates": 5}
    base |= SPACES[space] if space == "grid" else {"city": CITY_WITH_PLACES, "groups": "blue,green"}
    choices = ["best", "first", "any", "logit"] + ["nearest"] * (space == "grid")
    return {
        f"{space} {order} {choice} {name}": base | homes[name] | {"choice": choice}
        for choice in choices
        for name in homes
    }


def runs_of_groups_that_differ(space, order):
    """The same for a group's own distribution, utility and mobility, alone and together."""
    own = {
        "distribution": {"distribution_green": "0=1, 1/2=2, 3/4=1"},
        "utility": {"utility_blue": "peaked"},
        "mobility": {"mobility": "2/3", "mobility_blue": "1/4"},
    }
    own["all"] = {name: value for options in own.values() for name, value in options.items()}
    base = SHORT_RUN | SPACES[space] | {"order": order, "groups": 3}
    runs = {f"{space} {order} flip mobility": base | own["mobility"] | {"relocation": "flip"}}
    for relocation, name in product(("vacancy", "swap"), own):
        runs[f"{space} {order} {relocation} {name}"] = base | own[name] | {"relocation": relocation}
    return runs


def runs_between_steps(space, order):
    """The same for an open city under each way to choose, and for an update."""
    base = SHORT_RUN | SPACES[space] | {"order": order, "groups": 3, "density": 0.7}
    runs = {f"{space} {order} update": base | {"update": learn, "threshold_steps": 12, "parameters": {"rate": 0.3}}}
    for choice in ("best", "first", "satisfying", "any", "logit"):
        runs[f"{space} {order} {choice}"] = base | {
            "choice": choice,
            "turnover": 0.1,
            "growth": {"blue": 0.03, "green": -0.1},
        }
    return runs


def learn(state, rate):
    memory = state.per_agent("memory", start=1)
    memory += state.moved
    share = state.friends / np.maximum(state.neighbors, 1)
    state.thresholds += rate * (share - state.thresholds) / memory
    state.remove(state.rng.random(share.shape) < 0.05)
    state.add(1, count=2)
    state.record(mean_threshold=np.nanmean(state.thresholds))


def digest(*arrays):
    numbers = np.concatenate([np.nan_to_num(np.asarray(array, float).ravel(), nan=-9) for array in arrays])
    return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()[:12]


def digest_of_result(file):
    names = "color tolerance_class moves dissatisfied stall_step moran_color moran_tolerance c_index like_share"
    return digest(*(file[name][()] for name in names.split()))


@cache
def pinned(part):
    return json.loads((FIXTURES / "stream-1-digests.json").read_text())[part]
