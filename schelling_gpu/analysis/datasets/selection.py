"""Choose points by their parameters."""

from collections.abc import Iterable
from decimal import Decimal
from numbers import Rational
from typing import Any

import numpy as np
import xarray as xr

from schelling_gpu.analysis.datasets.columns import (
    Data,
    column_of,
    distinct_values,
    is_text,
    notation_of,
    parameter_name,
    spell_stored,
    varied,
)
from schelling_gpu.analysis.datasets.stacking import as_points, parameter_dimensions, with_whole_types
from schelling_gpu.declarations.keys import declared, key_of, takes_maps
from schelling_gpu.declarations.kinds import Form
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.maps import are_numbers, label_of_map
from schelling_gpu.inputs.options import parse_values, spell_value
from schelling_gpu.numbers import is_long, parse_numbers, simple_fraction
from schelling_gpu.store.reading import step_index
from schelling_gpu.text import shown


def select(data: Data, **parameters: Any) -> Data:
    """Choose points by their parameters.

    Parameters
    ----------
    data
        What `load` returned, or a part of it, unstacked or not.
    **parameters
        A value, a list or a range for any option, for `model`, for a parameter of your utility, or for `point`, which
        is a point's number. Values are written as for a sweep, and matched as exact fractions.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The chosen points. If single values leave a single point, the `point` dimension is dropped. After `unstack`, a
        single value drops its parameter's dimension.

    Examples
    --------
    >>> sg.select(data, f1="3/24", f2="1/2:1:1/2")["point"].values.tolist()
    [4, 5]
    """
    if not parameters:
        return data
    wanted = [(parameter_name(data, typed, may_be_implied=True), value) for typed, value in parameters.items()]
    if parameter_dimensions(data):
        return select_unstacked(data, dict(wanted))
    if "point" not in data.dims:
        data = data.expand_dims("point")
    kept, all_single = np.ones(data.sizes["point"], bool), True
    for name, value in wanted:
        kept, is_single = matching(name, value, column_of(data, name), kept, notation_of(data, name))
        all_single &= is_single
    points = np.flatnonzero(kept)
    return with_whole_types(without_padding(data.isel(point=points[0] if all_single and len(points) == 1 else points)))


def select_unstacked(data: Data, parameters: dict[str, Any]) -> Data:
    for name in [name for name in parameter_dimensions(data) if name in parameters]:
        column, every = data[name].values, np.ones(data.sizes[name], bool)
        kept, is_single = matching(name, parameters.pop(name), column, every, data[name].attrs.get("notation", ""))
        data = data.isel({name: int(kept.argmax()) if is_single else kept})
    if "point" in data.coords and (data["point"] < 0).all():
        raise UserError("no point of the sweep has these values together", "Choose others.")
    if parameters:
        points = as_points(data)
        if (chosen := select(points, **parameters))["point"].size < points["point"].size:
            return chosen
    return with_whole_types(without_padding(data))


def matching(name: str, value: Any, column: np.ndarray, kept: np.ndarray, notation: str) -> tuple[np.ndarray, bool]:
    """Which of the kept have one of the wanted values, and whether a single one was wanted."""
    has_labels = key_of(name).is_of("utility", "city") or takes_maps(name)
    if has_labels and isinstance(value, str) and is_text(column) and value in column:  # A label may have commas.
        return kept & (column == value), True
    wanted = [as_stored(name, one, column[kept]) for one in wanted_values(name, value, is_text(column))]
    present = column[kept].tolist()
    for one in wanted:
        if one not in present:
            raise UserError(
                f"no point has {name} = {spell_stored(name, one, notation)}", offer(name, column[kept], notation)
            )
    return kept & np.isin(column, wanted), len(wanted) == 1 and not isinstance(value, list | tuple)


def without_padding(data: Data) -> Data:
    """As far as the points have any in common."""
    sides = {"y": "height", "x": "width", "home": "width"}
    return data.isel(
        {
            axis: slice(int(data[side].max()))
            for axis, side in sides.items()
            if axis in data.dims and side in data.coords
        }
    )


def wanted_values(name: str, value: Any, as_text: bool) -> list[Any]:
    if name == "point":
        return [float(number) for number in parse_numbers(value)]
    if takes_maps(name) and not are_numbers(value):
        value = value.split(",") if isinstance(value, str) else value if isinstance(value, list | tuple) else [value]
        return [label_of_map(item) for item in value]
    if declared(name).kind in (Form.START, Form.MASK, Form.UTILITY, Form.CITY, Form.LABEL):
        if isinstance(value, str):
            value = value.split(",")
        return [str(item).strip() for item in (value if isinstance(value, Iterable) else [value])]
    values = parse_values(name, value)
    return [spell_value(name, one) if as_text or not isinstance(one, Rational) else float(one) for one in values]


def as_stored(name: str, wanted: Any, column: np.ndarray) -> Any:
    """Text matches in any letter case. A long number is printed rounded, so three or more of its digits will do."""
    if isinstance(wanted, str):
        return next((text for text in column.tolist() if str(text).lower() == wanted.lower()), wanted)
    if wanted in column:
        return wanted
    digits = max(3, len(Decimal(repr(wanted)).normalize().as_tuple().digits))
    near = distinct_values(column[np.isclose(column, wanted, rtol=0.01, atol=0)]).tolist()
    matches = [one for one in near if float(f"{one:.{digits}g}") == wanted and is_long(simple_fraction(one))]
    if len(matches) > 1:
        raise UserError(f"several values of {name} round to {wanted:g}", f"Choose from {str(matches[:30])[1:-1]}.")
    return matches[0] if matches else wanted


def offer(name: str, column: np.ndarray, notation: str) -> str:
    values = distinct_values(column)
    if not len(values):
        return f"Leave it out: these points have no {name}."
    listed = ", ".join(spell_stored(name, value, notation) for value in values[:30])
    return f"Choose from {listed}{', ...' * (len(values) > 30)}."


def parse_where(data: xr.Dataset, conditions: list[str] | None) -> dict[str, str]:
    """From the command line's NAME=VALUE, by the name of the data's parameter. Values of one name add up."""
    wanted: dict[str, str] = {}
    for condition in conditions or ():
        key, equals, value = condition.partition("=")
        if not equals:
            raise UserError(f"--where {shown(condition)} has no value", "Write it like --where f1=3/24.")
        name = parameter_name(data, key, may_be_implied=True)
        wanted[name] = f"{wanted[name]}, {value}" if name in wanted else value
    return wanted


def single_point(data: xr.Dataset, what: str = "this picture shows") -> xr.Dataset:
    if data.sizes.get("point", 1) > 1:
        fix = f"Select a value of {' and '.join(varied(data)) or 'point'}."
        raise UserError(f"{what} one point, and these are {data.sizes['point']:,}", fix)
    return data.squeeze("point") if "point" in data.dims else data


def time_dimension(data: Data) -> str | None:
    """That of the records, or else of the snapshots."""
    return next((name for name in ("step", "snapshot_step") if name in data.dims), None)


def at_step(data: Data, step: int | None, dimension: str | None = None) -> Data:
    """The last step by default."""
    if (dimension := dimension or time_dimension(data)) is None or dimension not in data.dims:
        return data
    return data.isel({dimension: step_index(data[dimension].values, step)})
