"""Warn of options that are given, and play no part at any point of a sweep or in any of its phases."""

import warnings
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from schelling_gpu.declarations.keys import Key, key_of
from schelling_gpu.model.groups import group_keys, own_threshold_keys
from schelling_gpu.model.point import Point
from schelling_gpu.plan.points import ABSENT, PointTable

MOST_SAMPLED_POINTS = 200
ALL_HAVE_THEIR_OWN = ", since every group has its own"


def warn_of_idle_options(points: PointTable) -> None:
    point_at = cache(points.__getitem__)
    messages = []
    for key in given_keys(points):
        if key.is_of(*may_be_wanted_between_steps(points)):
            continue
        if reason := why_idle_throughout(key, points, point_at):
            name = key if key.is_change else key.declared.flag or key.option
            messages.append(f"{name} plays no part{reason}.")
    for message in dict.fromkeys(messages):
        warnings.warn(message, stacklevel=2)


def may_be_wanted_between_steps(points: PointTable) -> list[str]:
    """Newcomers draw candidates under `nearest` too. An update may add them, and may set prices and values."""
    if points.has_update:
        return ["candidates", "income", "value_weight"]
    return ["candidates"] if points.is_open and "nearest" in points.ever("choice") else []


def given_keys(points: PointTable) -> Iterator[Key]:
    """Yield the model options that a user has given, and not a default or a named model."""
    given = (name for _, block in points.products for name in block.axes if name not in block.defaults)
    for key in map(key_of, dict.fromkeys(given)):
        if key.is_model_option and (key.declared.idle or key.declared.by_group or key.declared.way):
            yield key


def why_idle_throughout(key: Key, points: PointTable, point_at: Callable[[int], Point]) -> str:
    """Return the reason that holds at its first point, or nothing if it plays a part anywhere."""
    reasons = []
    for index in examples(key, points):
        reasons.append(why_idle(key, point_at(index), points.values_at(index)[key]))
        if not reasons[-1]:
            return ""
    return reasons[0] if reasons else ""


def examples(key: Key, points: PointTable) -> list[int]:
    """Return some of the points that give it a value of note: of every kind, with both extremes, and evenly spread."""
    values = points.values[key]
    # To give a default does no harm, unless it is meant to replace the groups' own.
    may_be_shadowed = key.declared.by_group and not key.groups and (key.is_change or key.declared.is_recent)
    is_of_note = np.array([bool(may_be_shadowed) or value != key.declared.default for value in values] + [False])
    rows = np.flatnonzero(is_of_note[points.given_codes[key]] & (points.given_codes[key] != ABSENT))
    if len(rows) <= MOST_SAMPLED_POINTS:
        return rows.tolist()
    numbers = np.nan_to_num(points.numbers(key)[rows])
    of_each_kind = np.unique(points.kind_ranks[rows], return_index=True)[1]
    spread = np.linspace(0, len(rows) - 1, MOST_SAMPLED_POINTS).astype(int)
    return rows[np.r_[numbers.argmin(), numbers.argmax(), of_each_kind, spread]].tolist()


def why_idle(key: Key, point: Point, value: object) -> str:
    """Return the reason why a value plays no part at this point, in any phase from its own on."""
    phases = [phase.point for phase in point.phases if phase.step >= (key.step or 0)]
    if not key.groups and all(all_have_their_own(key, phase) for phase in phases):
        return ALL_HAVE_THEIR_OWN
    if value == key.declared.default:
        return ""
    reasons = [key.declared.why_idle(phase) for phase in phases]
    return reasons[0] if all(reasons) else ""


def all_have_their_own(key: Key, point: Point) -> bool:
    if key.declared.way:
        by_group = own_threshold_keys(point.groups)
    else:
        by_group = tuple((own,) for own in group_keys(key.option, point.groups))
    return bool(by_group) and all(any(point.own_value(own) is not None for own in keys) for keys in by_group)
