"""Find the cases that a block's utilities meet, and make a table of those for each of the user's."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import product
from typing import Any

from schelling_gpu.declarations.keys import is_threshold, keys_among, parameter_key
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.axes import Axes, Column, combinations
from schelling_gpu.inputs.parameters import check_taken, keywords_of
from schelling_gpu.inputs.utilities import Labels, Sheet, Utility, tabulated
from schelling_gpu.inputs.utility_files import check_cases
from schelling_gpu.model.groups import group_keys, own_threshold_keys
from schelling_gpu.model.tolerance import VARIED_THRESHOLDS, equal_steps
from schelling_gpu.model.utility import Function, OwnUtility, Renamed
from schelling_gpu.model.worths import has_one_table
from schelling_gpu.plan.homes import attitude_parts, room_for_neighbors
from schelling_gpu.plan.layers import THRESHOLD_STEPS, UPDATE, Layer, utilities_in
from schelling_gpu.plan.thresholds import has_variation, holders_for, thresholds_held
from schelling_gpu.space.lattice import window_cells


def served_groups(axes: Axes) -> Iterator[tuple[Utility, list[str]]]:
    """Yield each utility that a group can have, with the options that hold that group's thresholds."""
    for groups in set(axes["groups"]):
        for own, threshold_keys in zip(group_keys("utility", groups), own_threshold_keys(groups), strict=True):
            for utility in axes.get(own, axes["utility"]):
                yield utility, holders_for(threshold_keys, axes)


def ignore_thresholds(axes: Axes) -> bool:
    """Whether no group's utility depends on its threshold."""
    return all(isinstance(utility, OwnUtility) and not utility.thresholds for utility, _ in served_groups(axes))


def parameters_of(layer: Layer) -> dict[str, tuple[Any, ...]]:
    """Those of a table of utilities that are given no values run through all that it has."""
    in_tables: dict[str, tuple[Any, ...]] = {}
    for utility in utilities_in(layer):
        for place, name in enumerate(getattr(utility, "parameters", ())):
            values = tuple(dict.fromkeys(setting[place] for setting in utility.settings))
            in_tables.setdefault(parameter_key(name), values)
    parameters = in_tables | layer["parameters"]
    check_taken(parameters, utilities_in(layer), layer[UPDATE])
    return parameters


def tabulated_utilities(phases: Sequence[Layer], labels: Labels) -> dict[Utility, Utility]:
    """Return for each utility one with a value for every case of the phases in which it holds."""
    tables: dict[Utility, Utility] = {}
    for utility in dict.fromkeys(utility for phase in phases for utility in utilities_in(phase)):
        if isinstance(utility, str):
            tables[utility] = utility
            continue
        own = [phase for phase in phases if utility in utilities_in(phase)]
        keywords, takes_any = keywords_of(utility)
        names, *later = ([name for name in phase["parameters"] if takes_any or name in keywords] for phase in own)
        if lacking := {name for taken in later for name in set(taken) ^ set(names)}:
            raise UserError(f"the parameter {min(lacking)} has no value before its change", "Add it to --parameters.")
        sheets = sorted({sheet for phase in own for sheet in sheets_in(phase | phase["parameters"], names, utility)})
        fewest = 0 if any("friendless" in phase["alone"] for phase in own) else 1
        neighbors = range(fewest, max(map(most_neighbors, own)) + 1)
        parts = math.lcm(*map(attitude_parts, own))
        tables[utility] = tabulated(labels.named(utility), list(map(str, names)), sheets, neighbors, parts)
    return tables


def sheets_in(axes: Layer, parameters: list[str], utility: Utility) -> set[Sheet]:
    """Return each threshold that the utility is met with, and with it each setting of the parameters."""
    served = list(served_groups(axes))
    holders = [holders for own, holders in served if own == utility] or [served[0][1]]  # It may serve no group.
    sheets: set[Sheet] = set()
    for name in dict.fromkeys(name for names in holders for name in names):
        counted = (name, *parameters) if is_threshold(name) and isinstance(utility, Function) else parameters
        check_cases(count_settings({one: axes[one] for one in counted}), most_neighbors(axes))  # before any is listed
        for value, *setting in combinations(axes, name, *parameters):
            thresholds = thresholds_held(name, value)
            if has_variation(axes):
                thresholds = [*thresholds, *VARIED_THRESHOLDS]
            if axes[THRESHOLD_STEPS]:
                thresholds = [*thresholds, *equal_steps(axes[THRESHOLD_STEPS])]
            sheets.update(product([tuple(setting)], thresholds))
    return sheets


def count_settings(axes: Axes) -> int:
    """Count the distinct combinations of these axes."""
    columns = [values for values in axes.values() if isinstance(values, Column)]
    rows = len(set(zip(*columns, strict=True))) if columns else 1
    return rows * math.prod(len(values) for values in axes.values() if not isinstance(values, Column))


def most_neighbors(axes: Axes) -> int:
    if "city" in axes:
        return axes["city"][0].most_neighbors
    return max(window_cells(*window) for window in combinations(axes, "radius", "window"))


def check_tables_fit(axes: Axes, classes: int) -> None:
    """Check that the engines' tables of levels stay small enough, where each class needs its own."""
    has_maps = any(not isinstance(one, Fraction) for key in keys_among(axes, "home_value") for one in axes[key])
    is_scaled = "logit" in axes["choice"] and (any(axes["temperature"]) or set(axes["relocation"]) != {"vacancy"})
    keys = keys_among(axes, "utility")
    for utilities in combinations(axes, *keys):
        built_in = [utility.built_in if isinstance(utility, Renamed) else utility for utility in utilities]
        if not has_one_table(built_in, is_scaled or has_maps):
            check_cases(classes, room_for_neighbors(axes), attitude_parts(axes))
