"""Short runs of every kind of rule and space, with digests of the grids that the plain reference gives."""

import hashlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from schelling_gpu.cities.city import City
from schelling_gpu.model.point import Point
from schelling_gpu.plan.plan import make_plan

STEPS = 10
SMALL = {"f1": "3/24", "f2": "20/24", "density": "4/5", "move_rate": "1/5"}
WARM = {"choice": "logit", "temperature": "1/10"}
PRICED = {"income": {"blue": 1, "green": 3}, "price_feedback": "1/2"}
BY_COLUMN = np.tile([np.nan, *np.arange(12) / 16], (13, 1))  # the first column has no data, and so is barred


class Case(NamedTuple):
    digest: str
    options: dict[str, Any]

    @property
    def points(self) -> list[Point]:
        space = {"city": ring_town()} if "city" in self.options else {"size": self.options.get("size", 13)}
        points = make_plan(SMALL | self.options | space | {"seed": 0}).points
        return [points[index] for index in range(len(points))]


def ring_town(homes: int = 150) -> City:
    """Each home sees those up to 4 away on a ring. Every third also sees one far off, which does not see it."""
    links = np.zeros((homes, homes), bool)
    for home in range(homes):
        links[home, (home + np.arange(-4, 5)) % homes] = True
        links[home, home * 7 % homes] |= home % 3 == 0
    places = [(100 * (home % 15), 100 * (home // 15)) for home in range(homes)]
    return replace(City.from_network(links, places), meters_per_unit=1.0)


def digest(grids: Iterable[Any]) -> str:
    return hashlib.sha256(np.concatenate(list(grids)).astype("<i2").tobytes()).hexdigest()[:12]


CASES = {
    "the paper's rule": Case(
        "9f78cbd26dba", {"density": "1/10, 4/5, 1", "move_rate": "0, 1/5, 1", "candidates": "1, 70"}
    ),
    "a wide window, listed turns, three groups": Case(
        "d3ef40f270d9", {"radius": 4, "order": "listed", "choice": "satisfying", "groups": 3}
    ),
    "a bounded oblong, the nearest vacancy": Case(
        "deb3da8373f4",
        {"size": "9x14", "edges": "bounded", "utility": "step", "counts_itself": "no", "choice": "nearest"},
    ),
    "drawn turns, a peaked utility, logit": Case(
        "b34332755943", WARM | {"window": "disc", "utility": "peaked", "order": "drawn"}
    ),
    "a mask, any vacancy": Case(
        "eca028dd68ca", {"mask": np.tri(13, k=4, dtype=bool), "edges": "torus", "order": "drawn", "choice": "any"}
    ),
    "forced tries, eight groups": Case(
        "7e9e8da1bd14", {"choice": "first", "accept": "better", "forced": "1/5", "groups": 8}
    ),
    "swaps": Case("decb7101d745", WARM | {"relocation": "swap"}),
    "flips": Case("c570a0d86794", {"relocation": "flip", "order": "drawn", "window": "diamond", "accept": "no-worse"}),
    "a city, four groups, tracked": Case("01966bbeebb3", {"city": "ring town", "groups": 4, "track": True}),
    "a city, drawn turns": Case("01f3a93aa658", {"city": "ring town", "order": "drawn", "move_rate": 1}),
    "attitudes, values, bars and prices": Case(
        "f777a359bf44", PRICED | {"attitude": {"blue:green": "1/3"}, "value": {"green": BY_COLUMN}}
    ),
    "near vacancies first": Case("1474cbd958c0", {"decay": 2, "reach": "2, unlimited"}),
    "a city with prices and distances": Case(
        "f6b5254c627f", PRICED | {"city": "ring town", "decay": 1, "reach": "800m"}
    ),
    "groups with their own thresholds, utility and mobility": Case(
        "ab03dea47473", {"distribution_blue": "0=1, 1/2=2", "utility_green": "peaked", "mobility": {"blue": "1/3"}}
    ),
}
