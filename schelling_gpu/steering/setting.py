"""Read and check what an update sets. It may do so at every step, so no plan is made."""

import warnings
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from schelling_gpu.declarations.keys import Key, key_of, resolve, takes_maps
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.by_group import values_by_key
from schelling_gpu.inputs.maps import check_range
from schelling_gpu.inputs.starts import Files
from schelling_gpu.inputs.utility_files import check_cases
from schelling_gpu.model.maps import KeptColumn, Map, in_city
from schelling_gpu.model.point import Point
from schelling_gpu.numbers import simple_fraction
from schelling_gpu.plan.conflicts import check_names_a_group, check_rule
from schelling_gpu.plan.homes import check_all_have_a_price, check_column, check_incomes, check_shape_of
from schelling_gpu.plan.idle import ALL_HAVE_THEIR_OWN, all_have_their_own
from schelling_gpu.plan.layers import parse_option
from schelling_gpu.plan.laying import laid_over_all

SETTABLE = ("price", "home_value", "income", "temperature")


def parse_settings(options: Mapping[str, Any], point: Point) -> dict[str, Fraction | Map]:
    settings: dict[str, Fraction | Map] = {}
    for name, given in options.items():
        named = resolve(name)
        if not named or not named.is_of(*SETTABLE):
            raise UserError(f"an update cannot set {name}", "It can set price, value, income and temperature.")
        for key, value in values_by_key(named, given, Path()) if given is not None else ():
            if key.groups:
                check_names_a_group(key, point.groups)
            settings[str(key)] = parse_setting(key, value, point)
    return settings


def parse_setting(key: Key, given: Any, point: Point) -> Fraction | Map:
    is_plain_map = type(given) is np.ndarray and given.ndim > 0 and (given.dtype == float or given.dtype.kind in "biu")
    if takes_maps(key) and is_plain_map:
        source: Any = Map(given + 0.0)
    else:
        source, *others = parse_option(key, given, {}, Files())
        if others:
            raise UserError(f"{key} has several values", "Give one number, or an array with one for each home.")
    if isinstance(source, Fraction):
        return simple_fraction(float(source))  # as it will be read back from a checkpoint
    with about(key):
        if isinstance(source, KeptColumn):
            check_column(source, point.space)
        ground = point.city or (point.outline if getattr(point.outline, "placement", None) else None)
        found: Any = in_city(laid_over_all(source, [ground] if ground else []), point.city)
        check_shape_of(found, point.space)
        check_range(key, found)
        if key == "price":
            check_all_have_a_price(found, point.space, point.outline)
    return Map(found.numbers.ravel())


def check_settings_fit(keys: list[str], point: Point, classes: int) -> None:
    """`point` has them already. Call it when they are new to the replica."""
    given = {name: getattr(point, name) for name in (*SETTABLE, "groups", "choice", "relocation")}
    axes = {name: (value,) for name, value in (given | dict(point.of_groups)).items() if value is not None}
    check_rule(axes)
    check_incomes(axes)
    if not point.kind.rule.has_one_table:
        check_cases(classes, point.space.most_neighbors, point.parts)
    for key in map(key_of, keys):
        if key.declared.by_group and not key.groups and all_have_their_own(key, point):
            warnings.warn(f"the update sets {key}, which plays no part{ALL_HAVE_THEIR_OWN}.", stacklevel=2)
        elif key.is_of("home_value") and not point.compares_scores and (reason := key.declared.why_idle(point)):
            warnings.warn(f"the update sets a value, which plays no part{reason}.", stacklevel=2)
