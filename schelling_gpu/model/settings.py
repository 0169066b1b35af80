"""The options that an update has set, as the replica's own variables hold them."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from schelling_gpu.declarations.options import MODEL_OPTIONS
from schelling_gpu.declarations.own_variables import IS_A_MAP, SET, SETTING, Own, map_key, setting_key
from schelling_gpu.model.maps import Map
from schelling_gpu.model.point import Point
from schelling_gpu.numbers import simple_fraction

Settings = Mapping[str, Fraction | Map]  # by keys like price and income_poor


def settings_in(own: Mapping[str, Any]) -> dict[str, Fraction | Map]:
    settings: dict[str, Fraction | Map] = {}
    for key, value in own.items():
        if key.startswith(f"{SETTING}.") and not np.isnan(value):
            option = key.removeprefix(f"{SETTING}.{SET}")
            is_a_map = value == IS_A_MAP
            settings[option] = (
                Map(np.array(own[map_key(option)]).ravel()) if is_a_map else simple_fraction(float(value))
            )
    return settings


def put_setting(own: Own, option: str, value: Fraction | Map | None) -> None:
    """None takes it away."""
    if isinstance(value, Map):
        own[setting_key(option)] = np.array(IS_A_MAP)
        own[map_key(option)] = value.numbers.ravel()
        return
    own[setting_key(option)] = np.array(np.nan if value is None else float(value))
    if map_key(option) in own:
        own[map_key(option)] = np.full_like(own[map_key(option)], np.nan)


def with_settings(point: Point, settings: Settings) -> Point:
    if not settings:
        return point
    declared: dict[str, Any] = {key: value for key, value in settings.items() if key in MODEL_OPTIONS}
    of_groups = dict(point.of_groups) | {key: value for key, value in settings.items() if key not in MODEL_OPTIONS}
    return replace(point, **declared, of_groups=tuple(of_groups.items()))
