"""Seeded random sweeps that lean toward the edges of the model."""

import random
from dataclasses import replace
from fractions import Fraction
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

import schelling_gpu as sg
from schelling_gpu.declarations.options import GRID_ONLY, MODEL_OPTIONS, ORDERS
from schelling_gpu.model.groups import USUAL_NAMES

THRESHOLD_NAMES = [name for name, option in MODEL_OPTIONS.items() if option.way] + ["f_group"]


def random_thresholds(rng):
    def threshold():
        return rng.choice([0, 1, Fraction(3, 10), Fraction(1, 2), *[Fraction(rng.randint(0, 24), 24)] * 4])

    return rng.choice(
        [
            {"tolerance": threshold()},
            {"f1": threshold(), "f2": threshold(), "alpha": rng.choice([0.5, 0.1])},
            {"f1": Fraction(rng.randint(0, 5), 24), "f2": Fraction(rng.randint(16, 24), 24)},
            {"f_blue": threshold(), "f_green": threshold()},
            {"bb_a": rng.choice([0.2, 1, 5]), "bb_b": rng.choice([0.2, 2])},
            {"distribution_blue": [(threshold(), 1), (threshold(), 2)], "distribution_green": [(threshold(), 1)]},
        ]
    )


def random_point(rng, size, radius):
    cells = size**2
    few_vacancies = [Fraction(cells - vacancies, cells) for vacancies in (0, 1, 2, 3)]
    return random_thresholds(rng) | {
        "size": size,
        "radius": radius,
        "metric_radius": rng.randint(1, min(3, (size - 1) // 2)),
        "boundary_reach": rng.choice([0, 1, 2, 4]),
        "density": rng.choice([Fraction(2, cells), 0.1, 0.5, 0.7, 0.8, 0.9, 0.95, *few_vacancies]),
        "blue_fraction": rng.choice([0.5, 0.5, 0.5, 0.2, 0, 1]),
        "move_rate": rng.choice([0, 0, 0.01, 0.1, 0.5, 1]),
        "candidates": rng.choice([1, 2, 5, 16, 30, 33, 70, 1000]),
        "initial": rng.choice(["random", "random", "segregated"]),
    }


def random_sweep(seed, size, radius, points, steps):
    rng = random.Random(seed)
    schedule = {"steps": steps, "record_every": rng.choice([1, 3]), "snapshot_every": rng.choice([2, 100])}
    return {"points": [random_point(rng, size, radius) for _ in range(points)], "replicas": 1, "seed": seed, **schedule}


def rising_to_a_plateau(friends, neighbors, threshold):
    """Not even monotonic, and never 1 for high thresholds."""
    return min(1, (friends % 5 + (neighbors - friends) % 2) / (1 + 8 * threshold))


class Compiled(NamedTuple):
    """What an engine is compiled for. The choice `warm` is a logit with a temperature."""

    order: str
    choice: str
    has_one_table: bool
    counts_itself: bool
    accept: str = "improving"
    is_forced: bool = False
    relocation: str = "vacancy"
    groups: int = 2
    longest_list: int = 0  # of a city's neighbors
    homes: str = ""  # some of the words in HOME_OPTIONS, or utilities or mobility

    def __str__(self):
        departures = (
            f"{name}={value}"
            for name, value in self._asdict().items()
            if value != self._field_defaults.get(name, value)
        )
        return "-".join([*map(str, self[:4]), *departures])


def rule(order, choice, has_one_table=True, counts_itself=True, **more):
    return Compiled(order, choice, has_one_table and choice != "warm", counts_itself or choice == "any", **more)


def drawn_rule(rng):
    relocation = rng.choice(["vacancy", "vacancy", "swap", "flip"])
    longest_list = rng.choice([0, 0, 6, 70])
    choices = ["best", "first", "logit", "warm"] + (["any"] + ["nearest"] * (not longest_list)) * (
        relocation == "vacancy"
    )
    choice, more = rng.choice(choices), {}
    if choice in ("best", "first"):
        more["accept"] = rng.choice(["improving", "better", "no-worse", "always"])
        more["is_forced"] = more["accept"] != "always" and rng.random() < 0.3
    parts = rng.choice(ORDERS), choice, rng.random() < 0.6, relocation != "vacancy" or rng.random() < 0.6
    return rule(*parts, **more, relocation=relocation, groups=rng.choice([2, 3, 4, 8]), longest_list=longest_list)


COMPILED_CHOICES = ("best", "any", "nearest", "logit", "warm")
EVERY_RULE = sorted({rule(*parts) for parts in product(ORDERS, COMPILED_CHOICES, (True, False), (True, False))})
EVERY_RULE += [drawn_rule(random.Random(seed)) for seed in range(60)]  # all of the rest would be thousands
# These hold each acceptance and each relocation under every order, with many groups and in cities.
WIDER_RULES = [
    rule("shuffled", "best", groups=4),
    rule("listed", "first", counts_itself=False, accept="no-worse", groups=3, longest_list=6),
    rule("drawn", "best", has_one_table=False, accept="no-worse", groups=8),
    rule("shuffled", "first", accept="better", is_forced=True),
    rule("listed", "best", accept="better", longest_list=70),
    rule("drawn", "first", accept="always", groups=3, longest_list=6),
    rule("shuffled", "best", accept="better", relocation="swap", groups=3),
    rule("listed", "logit", relocation="swap", longest_list=6),
    rule("drawn", "warm", relocation="swap"),
    rule("shuffled", "first", is_forced=True, relocation="flip", groups=4, longest_list=6),
    rule("drawn", "warm", relocation="flip"),
]
HOME_OPTIONS = ("attitudes", "values", "bars", "prices", "feedback", "distance")


def drawn_home_rule(number):
    """Every order meets every choice, on a grid and in a city."""
    rng = random.Random(number)
    order, choice = ORDERS[number % 3], ("best", "first", "any", "nearest", "logit", "warm", "best")[number % 7]
    homes = [word for word in HOME_OPTIONS if rng.random() < 0.4] or [rng.choice(HOME_OPTIONS)]
    more = {"groups": rng.choice([2, 2, 3, 4, 8]), "homes": " ".join(homes)}
    if choice in ("best", "first"):
        more["accept"] = rng.choice(["improving", "improving", "better", "no-worse", "always"])
        more["is_forced"] = more["accept"] != "always" and rng.random() < 0.2
    longest_list = rng.choice([6, 6, 70]) * (number % 2) * (choice != "nearest")
    return rule(order, choice, rng.random() < 0.7, rng.random() < 0.6, longest_list=longest_list, **more)


HOME_RULES = [
    rule("shuffled", "best", homes="attitudes prices feedback"),
    rule("listed", "best", counts_itself=False, groups=3, homes="values bars feedback distance"),
    rule("drawn", "first", groups=3, longest_list=6, homes="attitudes values prices distance"),
    rule("shuffled", "logit", longest_list=70, homes="values feedback distance"),
    rule("drawn", "any", homes="bars distance"),
    rule("drawn", "nearest", homes="prices distance"),
    rule("drawn", "best", accept="no-worse", homes="bars feedback"),
    rule("drawn", "warm", relocation="swap", groups=3, homes="attitudes"),
]
EVERY_RULE += WIDER_RULES + HOME_RULES + [drawn_home_rule(number) for number in range(42)]
EVERY_RULE += [rule("shuffled", "best", relocation="flip", groups=4, longest_list=6, homes="attitudes")]
# Each order meets each way of relocating. A listed swap may bring another group to a turn.
GROUP_RULES = [
    rule("shuffled", "best", homes="utilities mobility"),
    rule("listed", "logit", relocation="swap", groups=3, homes="utilities mobility"),
    rule("drawn", "first", counts_itself=False, groups=3, homes="utilities mobility"),
    rule("listed", "best", groups=4, longest_list=70, homes="utilities mobility"),
    rule("shuffled", "warm", relocation="swap", homes="utilities mobility"),
    rule("drawn", "best", relocation="flip", groups=3, longest_list=6, homes="mobility"),
]
EVERY_RULE += GROUP_RULES + [
    rule(order, choice, relocation=relocation, groups=groups, longest_list=longest_list, homes=homes)
    for order in ORDERS
    for choice, relocation, groups, longest_list, homes in [
        ("nearest", "vacancy", 2, 0, "utilities mobility"),
        ("any", "vacancy", 2, 6, "mobility"),
        ("best", "vacancy", 3, 0, "utilities values feedback distance attitudes"),
        ("best", "swap", 2, 0, "mobility"),
        ("warm", "flip", 2, 0, "mobility"),
    ]
]
PAPERS_RULE = rule("shuffled", "best")


def random_options_of(rng, compiled):
    order, choice, has_one_table, counts_itself = compiled[:4]
    best = ["best", "best", "satisfying" if compiled[4:7] == PAPERS_RULE[4:7] else "best"]
    with_one_table, others = ["ramp", "step", "count"], ["peaked", rising_to_a_plateau]
    utilities = with_one_table if has_one_table else others + with_one_table * (choice == "warm")
    return {
        "order": order,
        "choice": {"best": rng.choice(best), "warm": "logit"}.get(choice, choice),
        "temperature": rng.choice([0.05, 1]) if choice == "warm" else 0,
        "utility": rng.choice(utilities),
        "counts_itself": "yes" if counts_itself else "no",
        "accept": compiled.accept,
        "forced": rng.choice([0.05, 0.5]) if compiled.is_forced else 0,
        "relocation": compiled.relocation,
    }


def random_homes(rng, compiled, shape):
    """Maps have few distinct numbers, so that scores tie and prices meet incomes."""
    names, words = USUAL_NAMES[: compiled.groups], compiled.homes.split()
    generator = np.random.default_rng(rng.randrange(2**32))
    options = {}
    if "attitudes" in words:
        parts = rng.choice([1, 2, 3, 12])
        options["attitude"] = {pair: Fraction(rng.randint(0, parts), parts) for pair in permutations(names, 2)}
        options["attitude"][names[:2]] = Fraction(1, parts)
    if "values" in words or "bars" in words:
        options["value"] = {name: generator.integers(0, 4, shape) / 3 * ("values" in words) for name in names[:2]}
        for values in options["value"].values():
            values.flat[:2] = 0, "values" in words
            values[generator.random(shape) < 0.3 * ("bars" in words)] = np.nan
            values.flat[2] = np.nan if "bars" in words else 0
        options["value_weight"] = rng.choice([0.1, 0.5, 1, 10]) if "values" in words else 1
    if "prices" in words or "feedback" in words:
        options["income"] = {name: rng.choice([1, 2, 3, 3, rng.uniform(1, 3)]) for name in names}
        options["price"] = generator.choice([0, 1, 1.5, 2, 3.5], shape) if "prices" in words else rng.choice([0, 1])
        options["price_feedback"] = rng.choice([0.5, 0.75, 1, rng.random()]) if "feedback" in words else 0
    if "distance" in words:
        reaches = ["150m", "400m", "2km"] if compiled.longest_list else [1, 1, 2, 4]
        options["decay"] = rng.choice([0, 0.5, 2, 5]) if compiled.choice != "nearest" else 0
        options |= {"reach": rng.choice(reaches)} if not options["decay"] or rng.random() < 0.5 else {}
    if "utilities" in words:
        utilities = rng.sample(["ramp", "step", "count", "peaked", rising_to_a_plateau], 2)
        options |= {f"utility_{name}": utility for name, utility in zip(names, utilities, strict=False)}
    if "mobility" in words:
        options["mobility"] = {name: rng.choice([0, 0.3, 0.8, 1]) for name in names} | {names[1]: rng.choice([0, 0.5])}
    return options


def random_city(seed, longest_list):
    """With one-way links, a home that all see, one that sees many, and one that sees and is seen by nobody."""
    rng, homes = np.random.default_rng(seed), max(45, longest_list + 5)
    links = rng.random((homes, homes)).argsort(axis=1) < rng.integers(0, 6, (homes, 1))
    links[:, 0], links[1] = True, np.arange(homes) > homes - longest_list - 2
    links[-1] = links[:, -1] = False
    return replace(sg.City.from_network(links), places=rng.random((homes, 2)) * 1000, meters_per_unit=1.0)


def fitted(rng, point, compiled):
    """Without what this rule's groups, relocation or space leave no meaning."""
    left_out = set()
    by_color = {"f_blue", "f_green", "distribution_blue", "distribution_green"} & set(point)
    if by_color and (compiled.groups > 2 or compiled.relocation == "flip"):
        left_out, point["tolerance"] = by_color, Fraction(rng.randint(0, 12), 12)
        point |= {} if compiled.relocation == "flip" else {"f_group": {"orange": Fraction(rng.randint(0, 6), 6)}}
        point |= {"distribution_green": "1/8=1, 5/8=2"} if "utilities" in compiled.homes else {}
    if compiled.groups > 2:
        shares = {name: rng.randint(number == 0, 3) for number, name in enumerate(USUAL_NAMES[: compiled.groups])}
        point["groups"], left_out = rng.choice([compiled.groups, shares]), left_out | {"blue_fraction"}
    if compiled.relocation != "vacancy":
        left_out |= {"candidates"}
    if compiled.longest_list:
        point |= {"city": random_city(rng.randrange(3), compiled.longest_list), "initial": "random"}
        left_out |= set(GRID_ONLY)
    return {name: value for name, value in point.items() if name not in left_out}


def random_rule_point(rng, compiled, **fixed):
    """Every option is drawn that this rule leaves open, on a tiny grid."""
    radius = fixed.get("radius", rng.choice([1, 1, 2, 2, 3]))
    edges = fixed.get("edges", rng.choice(["torus", "bounded"]))
    least = 2 * radius + 1 if edges == "torus" else 3
    height, width = fixed.pop("shape", None) or (rng.randint(least, 10) for _ in range(2))
    point = random_point(rng, max(height, width), radius) | {
        "size": f"{height}x{width}",
        "metric_radius": rng.randint(1, min(3, (min(height, width) - 1) // 2) if edges == "torus" else 3),
        "edges": edges,
        "window": rng.choice(["square", "square", "diamond", "disc"]),
        "alone": rng.choice(["dissatisfied", "satisfied", "friendless"]),
        **random_options_of(rng, compiled),
    }
    if rng.random() < 0.4:
        point["mask"] = np.array([[rng.random() < 0.75 or x + y == 0 for x in range(width)] for y in range(height)])
    point = fitted(rng, point | fixed, compiled)
    if compiled.homes:
        point |= random_homes(rng, compiled, len(point["city"]) if compiled.longest_list else (height, width))
    return point


def random_rule_sweep(seed, compiled, points, steps, **fixed):
    rng = random.Random(seed)
    schedule = {"steps": steps, "record_every": rng.choice([1, 3]), "snapshot_every": rng.choice([2, 100])}
    drawn = [random_rule_point(rng, compiled, **fixed) for _ in range(points)]
    return {"points": drawn, "replicas": 1, "seed": seed, **schedule}


def stuck_rule_sweep(seed, compiled, points, steps, **fixed):
    """Crowded cities with few restless agents, in which the demanding get stuck and now and then come free."""
    rng, drawn = random.Random(seed), []
    for _ in range(points):
        point = random_rule_point(rng, compiled, **fixed)
        point = {name: value for name, value in point.items() if name not in THRESHOLD_NAMES}
        point |= {
            "f1": Fraction(rng.randint(0, 6), 24),
            "f2": Fraction(rng.randint(13, 24), 24),
            "density": rng.choice([0.8, 0.93, 0.97]),
            "blue_fraction": 0.5,
            "move_rate": rng.choice([0.005, 0.03]),
            "candidates": rng.choice([2, 5]),
        }
        drawn.append(fitted(rng, point, compiled))
    return {"points": drawn, "replicas": 1, "seed": seed, "steps": steps, "record_every": steps // 2}


def large_sweep(size, radius):
    """Cheap enough for the reference, which looks at w candidates for every dissatisfied agent."""
    points = [{"f1": "3/24", "f2": "11/24", "move_rate": 0.05}, {"tolerance": "20/24", "initial": "segregated"}]
    return {"points": points, "size": size, "radius": radius, "candidates": 3, "steps": 2, "replicas": 1}
