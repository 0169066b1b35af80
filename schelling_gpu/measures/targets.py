"""A *target* is a later census of a city: a second one of the same areas and groups."""

import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from schelling_gpu.errors import UserError
from schelling_gpu.measures.over_areas import counts_by_tract
from schelling_gpu.readers.text import is_path
from schelling_gpu.space.columns import columns_as_frame, id_column
from schelling_gpu.space.network import Network
from schelling_gpu.space.space import Space
from schelling_gpu.store.reading import city_in
from schelling_gpu.text import shortened, shown

MAKE_ONE = "Make it with `schelling-gpu city`, from the later counts of the same areas and groups."


class Target(NamedTuple):
    """Both are in the order of the earlier city's areas and groups."""

    people: np.ndarray
    agents: np.ndarray


def target_city(given: Any) -> Network | None:
    if given is None:
        return None
    if is_path(given) and not Path(given).expanduser().exists():
        raise UserError(f"the target {given} does not exist", MAKE_ONE)
    city = city_in(given)
    if not city or city.people is None or city.color is None:
        raise UserError(f"the target {shown(given)} is no city with a census", MAKE_ONE)
    return city


@lru_cache(maxsize=4)
def matched(city: Space, target: Network) -> Target:
    if not isinstance(city, Network) or city.people is None:
        raise UserError(
            "a target needs runs in a city that was made from areas", "Give such a --city, or leave it out."
        )
    if set(target.groups) != set(city.groups):
        cause = f"the target has the groups {', '.join(target.groups)}, and the city has {', '.join(city.groups)}"
        raise UserError(cause, "Make both with the same names in --groups.")
    assert target.people is not None and target.color is not None
    order = np.ix_(rows_in(target, city), [target.groups.index(name) for name in city.groups])
    agents = counts_by_tract(target.color[None], target, 1, len(target.groups))[0]
    return Target(target.people[order], agents[order])


def rows_in(target: Network, city: Network) -> list[int]:
    """Return the target's row for each of the city's areas."""
    ours, theirs = ids_of(city), ids_of(target)
    if (ours is None) != (theirs is None):
        cause = f"areas are matched by their ids, and the {'city' if ours is None else 'target'} has none"
        raise UserError(cause, "Make both with --id.")
    if ours is None or theirs is None:
        count, other_count = city.areas(1)[1], target.areas(1)[1]
        if count != other_count:
            raise UserError(f"the target has {other_count:,} areas, and the city has {count:,}", MAKE_ONE)
        warnings.warn("the areas have no ids, so the target's are matched by their order. Give --id.", stacklevel=2)
        return list(range(count))
    row_of = {name: row for row, name in enumerate(theirs)}
    for holder, other, lone in (
        ("city", "target", set(ours) - set(theirs)),
        ("target", "city", set(theirs) - set(ours)),
    ):
        if lone:
            cause = f"the {other} lacks {len(lone):,} of the {holder}'s areas: {shortened(', '.join(sorted(lone)), 60)}"
            raise UserError(cause, "Keep in both tables only the areas that they share.")
    return [row_of[name] for name in ours]


def ids_of(city: Network) -> list[str] | None:
    name = id_column(city.columns)
    return None if name is None else columns_as_frame(city.columns, city.areas(1)[1])[name].astype(str).tolist()
