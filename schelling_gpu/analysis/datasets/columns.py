"""The parameters of a Dataset's points, and which of them vary."""

import math
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from schelling_gpu.analysis.datasets.carried import changes_in, has_rows, marked_axes, with_scenario_changes
from schelling_gpu.declarations.keys import ROW, Key, dataset_of, declared, is_threshold, key_of, resolve
from schelling_gpu.declarations.kinds import Number
from schelling_gpu.declarations.options import ALWAYS_STORED, DATASETS, FROM_GRID
from schelling_gpu.inputs.axes import notation_for
from schelling_gpu.inputs.options import label_values, parse_values, spell_value
from schelling_gpu.model.groups import NamedGroups, group_keys, names_by_color
from schelling_gpu.numbers import PAPER_DENOMINATOR, simple_fraction
from schelling_gpu.plan.points import LEADERS, without_followers
from schelling_gpu.space.lattice import size_of
from schelling_gpu.store.layout import SIDES
from schelling_gpu.text import choose, fold

MOST_NAMED = 12
MOST_COMPARED = 100  # values of a column, to find a notation for all
Data = TypeVar("Data", xr.Dataset, xr.DataArray)


def column_of(data: xr.Dataset | xr.DataArray, name: str) -> np.ndarray:
    """A parameter at each point of the data, by its option's name. It is text unless all its values are numbers."""
    count = data.sizes.get("point", 1)
    column = np.broadcast_to(values_in_effect(data, key_of(name)), count)
    if is_text(column):
        return column
    if name == "size" and np.isnan(column).any() and all(side in data.coords for side in SIDES):
        sides = (np.broadcast_to(data[side].values, count).tolist() for side in SIDES)
        return np.array([str(size_of(*shape)) for shape in zip(*sides, strict=True)])
    if isinstance(kind := declared(name).kind, Number) and kind.highest_word and (column == kind.high).any():
        return np.array(
            ["" if np.isnan(value) else spell_value(name, simple_fraction(float(value))) for value in column]
        )
    return column


def values_in_effect(data: xr.Dataset | xr.DataArray, key: Key) -> Any:
    stored = dataset_of(key)
    if stored in data.coords or stored in getattr(data, "data_vars", ()):
        return data[stored].values
    if key.has_a_fallback and key.groups:
        return values_in_effect(data, Key(key.option))
    if key.has_a_fallback and key.declared.default is not None:
        return float(key.declared.default)
    return np.nan  # No point gives it, or the user has averaged it away.


def with_options_names(data: Data) -> Data:
    """A dataset that is not named after its option gets that name too: `tolerance` beside `common_tolerance`."""
    held = {*data.coords, *getattr(data, "data_vars", ())}
    further = {name: data[stored].variable for name, stored in DATASETS.items() if stored in held and name not in held}
    return data.assign_coords(further)


def parameters_in(data: xr.Dataset | xr.DataArray) -> list[str]:
    """All that may tell points apart: the model, the options, groups' thresholds, parameters and changes."""
    return ["model", *ALWAYS_STORED, *marked_axes(data.coords.variables)]


def rows_in(data: xr.Dataset | xr.DataArray) -> list[str]:
    """Return `row`, if the data have it. It tells points apart, but is no parameter."""
    return [ROW] if has_rows(data) else []


def with_parameters_apart_from(data: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """A user's parameter that is named like one of these results, such as mean, becomes parameter_mean."""
    return data.rename({name: f"parameter_{name}" for name in names if name in marked_axes(data.coords.variables)})


def group_names(data: xr.Dataset | xr.DataArray) -> list[str]:
    """Those of the data's points, by color."""
    all_groups = (parse_values("groups", value)[0] for value in distinct_values(column_of(data, "groups")).tolist())
    return names_by_color(all_groups) or names_by_color([2])


def has_c_index(data: xr.Dataset) -> bool:
    """It is defined for two groups on a grid."""
    return "home" not in data.dims and len(group_names(data)) == 2


def notation_of(data: xr.Dataset | xr.DataArray, name: str) -> str:
    """How the user wrote this parameter's numbers. Empty if it holds words or whole numbers."""
    if not isinstance(kind := declared(name).kind, Number) or kind.whole or dataset_of(name) not in data.coords:
        return ""
    return data[dataset_of(name)].attrs.get("notation") or plainest_notation(name, column_of(data, name))


def plainest_notation(name: str, column: np.ndarray) -> str:
    values = [] if is_text(column) else distinct_values(column)[:MOST_COMPARED].tolist()
    return notation_for([simple_fraction(float(value)) for value in values], (), is_threshold(name))


def in_24ths(values: np.ndarray) -> bool:
    """Whether all that are not NaN are."""
    numerators = PAPER_DENOMINATOR * values[~np.isnan(values)]
    return bool(np.allclose(numerators, numerators.round()))


def is_text(column: np.ndarray | xr.Variable) -> bool:
    return column.dtype.kind in "OUT"


def applies(column: np.ndarray) -> np.ndarray:
    return column != "" if is_text(column) else ~np.isnan(column)


def distinct_values(column: np.ndarray) -> np.ndarray:
    """Without those of points to which the parameter does not apply. Numbers rise, and words keep their order."""
    values, first = np.unique(column[applies(column)], return_index=True)
    return values[np.argsort(first)] if is_text(column) else values


def spell_stored(name: str, value: Any, notation: str = "") -> str:
    """A value from a file, as users write it."""
    if name == "groups" and isinstance(value, str) and value:
        return label_values(name, parse_values(name, value))
    return str(value) if isinstance(value, str) else label_values(name, [simple_fraction(float(value))], notation)


def label_at(data: xr.Dataset | xr.DataArray, name: str, point: int) -> str:
    """A parameter's value at one of the data's points, as the user wrote it."""
    return spell_stored(name, column_of(data, name)[point], notation_of(data, name))


def parameter_name(data: xr.Dataset | xr.DataArray, typed: str, may_be_implied: bool = False) -> str:
    """Return the name of the column that is meant. An *implied* one is not there, since no point gives that option."""
    known = {fold(name): name for name in ("point", *rows_in(data), *parameters_in(data))}
    if fold(typed) in known:
        return known[fold(typed)]
    key = resolve(typed, may_change=True)
    if key and key in known:
        return known[key]
    if key and may_be_implied and key.has_a_fallback:
        groups = NamedGroups(tuple(group_names(data)), ())
        if not key.groups or key in group_keys(key.option, groups):
            return key
    return known[choose(typed, known, "parameter")]


def point_rows(data: xr.Dataset | xr.DataArray, names: list[str]) -> np.ndarray:
    """Numbers from 0 on, in the order of appearance, that are equal where the points agree in these parameters."""
    codes = [np.unique(column_of(data, name), return_inverse=True)[1] for name in names]
    rows = np.transpose([np.zeros(data.sizes.get("point", 1), int), *codes])
    _, first, numbers = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[numbers.ravel()]


def varied(data: xr.Dataset | xr.DataArray) -> list[str]:
    """Without those that only follow from the model, a grid or the metric radius."""
    codes = {name: np.unique(column_of(data, name), return_inverse=True)[1] for name in parameters_in(data)}
    varying = {name: column for name, column in codes.items() if column.any()}
    names = without_followers(varying, [name for name in LEADERS if applies(column_of(data, name)).all()])
    following: list[str] = [
        key
        for key in changes_in(data.coords.variables)
        if key.is_of("boundary_reach") and follows_its_radius(data, key)
    ]
    if (column_of(data, "boundary_reach") == 2 * column_of(data, "metric_radius")).all():
        following.append("boundary_reach")
    if any(
        str(one).startswith("grid") for name in ("initial", "mask") for one in distinct_values(column_of(data, name))
    ):
        following += FROM_GRID
    if not applies(column_of(data, "blue_fraction")).all():  # only points with two groups have it
        following.append("blue_fraction")
    return without_needless(data, names, following)


def follows_its_radius(data: xr.Dataset | xr.DataArray, reach: Key) -> bool:
    return np.array_equal(
        column_of(data, reach), 2 * column_of(data, Key("metric_radius", step=reach.step)), equal_nan=True
    )


def change_steps(data: xr.Dataset | xr.DataArray) -> dict[int, np.ndarray]:
    """The steps of the points' changes, rising, and for each which points have one there."""
    steps: dict[int, Any] = {}
    data = with_scenario_changes(data)
    for key in changes_in(data.coords.variables):
        step = key.step or 0
        steps[step] = steps.get(step, False) | applies(column_of(data, key))
    return {step: has_one for step, has_one in steps.items() if has_one.any()}


def without_needless(data: xr.Dataset | xr.DataArray, names: list[str], candidates: list[str]) -> list[str]:
    """Leave out each of the candidates that the other parameters tell the points apart without."""
    for name in candidates:
        others = [other for other in names if other != name]
        if name in names and point_rows(data, others).max() == point_rows(data, names).max():
            names = others
    return names


def is_product(data: xr.Dataset | xr.DataArray) -> bool:
    """Whether the points fill over half of a grid of the varied parameters, as a triangle does."""
    columns = [column_of(data, name) for name in varied(data)]
    cells = math.prod(len(distinct_values(column)) for column in columns)
    return all(applies(column).all() for column in columns) and (len(columns) < 2 or 2 * len(columns[0]) > cells)


def is_a_sample(data: xr.Dataset | xr.DataArray) -> bool:
    """Whether the points are scattered or repeat, as those of a design do, and too many to name one by one."""
    names, count = varied(data), data.sizes.get("point", 1)
    if not names or not all(applies(column_of(data, name)).all() for name in names):
        return False
    return point_rows(data, names).max() < count - 1 or (count > MOST_NAMED and not is_product(data))
