"""What a Dataset carries beside its values: its axes, its settings, its cities and its plan."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from schelling_gpu.declarations.keys import ROW, SCENARIO, Key, key_of, parameter_key
from schelling_gpu.measures.settings import GRID_SETTINGS
from schelling_gpu.plan.plan import Plan, stored_plan
from schelling_gpu.readers.hdf5 import is_hdf5
from schelling_gpu.space.lattice import Lattice
from schelling_gpu.space.network import Network
from schelling_gpu.space.storage import CITIES, NO_CITIES, Cities, read_cities
from schelling_gpu.store.layout import AXIS, OPTION, PARAMETER, ROW_OF_A_DESIGN
from schelling_gpu.store.upgrades import key_by_label


def carried_settings(snapshot: Any) -> dict[str, Any]:
    """Those of its point, if it is out of a Dataset."""
    coordinates = with_scenario_changes(snapshot).coords if hasattr(snapshot, "coords") else {}
    columns = {name: coordinates[name].values.item() for name in setting_columns(coordinates)}
    step = coordinates["snapshot_step"].values.item() if "snapshot_step" in coordinates else math.inf
    return settings_at(step, columns) | {"city": city_of(snapshot)}


def observed_grids(data: Any) -> dict[str, np.ndarray]:
    """The colors of each grid file that the data's points have as their city, by its label."""
    has_a_mask = "mask" in data.coords and any(np.ravel(data["mask"].values))
    if not has_a_mask or "spec" not in data.attrs:
        return {}
    return {str(mask): mask.color for mask in plan_of(data).points.values["mask"] if mask.agents}


def cities_of(data: Any) -> Cities:
    """The coordinate `city` carries them in its encoding. Where xarray has dropped that, they are read again."""
    if "city" not in getattr(data, "coords", ()):
        return NO_CITIES
    column = data.coords.variables["city"]
    if CITIES not in column.encoding and is_hdf5(path := Path(column.attrs.get("file", ""))):
        column.encoding[CITIES] = Cities.of(read_cities(path, Network))
    return column.encoding.get(CITIES, NO_CITIES)


def city_of(data: Any, label: str | None = None) -> Network | None:
    """The one with this label, or else that of the data's first point. None on a grid."""
    if "city" not in getattr(data, "coords", ()) or "digests" not in data["city"].attrs:
        return None
    return cities_of(data)[json.loads(data["city"].attrs["digests"])[label or data["city"].values.flat[0]]]


def plan_of(data: Any) -> Plan:
    """That of the sweep which the data are from."""
    return stored_plan(data.attrs["spec"], cities_of(data))


def number_in_plan(point: Any) -> int:
    """Of the one point in the data. A replay keeps its number from the sweep, but its plan has no other point."""
    return 0 if "replay_of" in point.attrs else int(point.coords.get("point", 0))


def cell_dimensions(data: Any) -> tuple[str, ...]:
    return Network.dimensions if set(Network.dimensions) <= set(data.dims) else Lattice.dimensions


def marked_axes(variables: Mapping[Any, Any]) -> list[Key]:
    """Return the axes that only some sweeps have: parameters and thresholds, other options, and changes by step."""
    keys = dict.fromkeys(filter(None, (key_of_column(name, variables) for name in variables)))
    return sorted(keys, key=lambda key: (key.is_change, key.step or 0, not key.is_change and key.has_a_fallback))


def key_of_column(name: Any, variables: Mapping[Any, Any]) -> Key | None:
    """Return None for a dataset that is no such axis, like one that the user has added."""
    marks = variables[name].attrs
    if AXIS not in marks:
        return key_by_label(name, variables)
    if marks[AXIS] == ROW_OF_A_DESIGN:
        return None
    at_start = str(marks.get("option", name))
    key = parameter_key(at_start) if marks[AXIS] == PARAMETER else key_of(at_start)
    key = key.at(int(marks["step"])) if "step" in marks else key
    return key.of_a_scenario() if "in_scenario" in marks else key


def has_rows(data: Any) -> bool:
    """Whether its coordinate `row` is that of a design, and no parameter of the user's."""
    return ROW in data.coords and data.coords[ROW].attrs.get(AXIS) == ROW_OF_A_DESIGN


def has_scenarios(data: Any) -> bool:
    return SCENARIO in data.coords and data.coords[SCENARIO].attrs.get(AXIS) == OPTION


def with_scenario_changes(data: Any) -> Any:
    """Return the data with a column of text for each change that a scenario makes."""
    if not has_scenarios(data):
        return data
    names = data.coords[SCENARIO].variable
    columns: dict[str, tuple[Any, Any, Any]] = {}
    for scenario, changes in json.loads(names.attrs.get("changes", "{}")).items():
        for marks in changes:
            name = str(key_of(marks["option"]).at(marks["step"]).of_a_scenario())
            _, values, _ = columns.get(name, (None, "", None))
            values = np.where(names.values == scenario, marks["value"], values)
            columns[name] = names.dims, values, marks | {"in_scenario": 1}
    return data.assign_coords(columns)


def changes_in(variables: Mapping[Any, Any]) -> list[Key]:
    """Return them by rising step."""
    return [key for key in marked_axes(variables) if key.is_change]


def settings_at(step: float, columns: Mapping[str, Any]) -> dict[str, Any]:
    """Those that held at this step, from one point's values of the settings and then of their changes."""
    settings = {}
    for name, value in columns.items():
        key = key_of(name)
        applies = value == value and value != ""
        if key.step is None or (applies and key.step < step):
            settings[key.option] = value
    return settings


def setting_columns(coordinates: Mapping[Any, Any]) -> list[str]:
    names = (*GRID_SETTINGS, "groups", *(key for key in changes_in(coordinates) if key.is_of(*GRID_SETTINGS)))
    return [name for name in names if name in coordinates]
