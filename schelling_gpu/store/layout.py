"""The datasets of a result file. docs/file-format.md describes them for readers."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from schelling_gpu.declarations.fields import FIELDS, MISSING, held_fields
from schelling_gpu.declarations.keys import ROW, SCENARIO, Key, dataset_of, takes_maps
from schelling_gpu.declarations.kinds import Number
from schelling_gpu.declarations.measures import RECORDED
from schelling_gpu.declarations.options import ALWAYS_STORED
from schelling_gpu.declarations.own_variables import LISTED
from schelling_gpu.inputs.options import are_plain_numbers
from schelling_gpu.plan.plan import Plan
from schelling_gpu.plan.points import PointTable
from schelling_gpu.space.storage import CITIES

FORMAT_VERSION = 5


@dataclass(frozen=True)
class Variable:
    dimensions: tuple[str, ...]  # after point and replica
    dtype: str
    description: str
    numbers: str = ""  # if its type is fitted to how many of these there are

    @property
    def fill(self) -> float:
        return np.nan if self.dtype == "f8" else MISSING

    def fitted_type(self, **counts: int) -> np.dtype:
        """For so many groups, classes and cells."""
        return np.promote_types(self.dtype, np.min_scalar_type(-counts.get(self.numbers, 1)))


VARIABLES = {
    **{name: Variable(("step",), one.dtype, one.description) for name, one in RECORDED.items()},
    "moves_by_class": Variable(("step", "class"), "i8", "moves so far by tolerance class"),
    "group_size": Variable(("step", "group"), "i4", "agents of each group"),
    "stall_step": Variable((), "i4", "step after which nobody could move"),
    "stop_step": Variable((), "i4", "step at which stop_when first held"),
    **{name: Variable(("snapshot_step",), "i1", one.description, one.numbers) for name, one in FIELDS.items()},
    "vacancies": Variable(
        ("slot",), "i2", "the vacant cells at the last step, in their order, if it can go on", "cells"
    ),
}
WHOLE_NUMBERS = [name for name, variable in VARIABLES.items() if variable.fill == MISSING]
AXIS = "sweep_axis"  # the attribute that marks a column which only some results have, with one of the next three
OPTION, PARAMETER, ROW_OF_A_DESIGN = "option", "parameter", "design"
SIDES = ("height", "width")
ATTRIBUTES = (
    *("format_version", "stream_version", "c_index_version", "package_version", "created"),
    *("seed", "spec", "backend", "device", "shard", "replay_of", LISTED),
)

# Finished replicas, one row each: the VARIABLES, any own ones by their keys, and their "point" and "replica".
Results = dict[str, np.ndarray]
Origin = tuple[str, str]  # a backend's name and its device


def variables_of(plan: Plan) -> dict[str, tuple[str, ...]]:
    """Those that its file holds, each with its dimensions after point and replica."""
    values, held = plan.points.values, {name: variable.dimensions for name, variable in VARIABLES.items()}
    for name in FIELDS:
        held[name] += plan.points.largest_space.dimensions
    for name in FIELDS.keys() - held_fields(plan.points.tracks):
        del held[name]
    if values["groups"] == (2,) and "flip" not in plan.points.ever("relocation") and not plan.points.is_steered:
        del held["group_size"]
    return held


def dimensions(plan: Plan) -> dict[str, np.ndarray]:
    points, space = plan.points, plan.points.largest_space
    lengths = {"point": len(points), "replica": plan.replicas, "class": points.most_classes}
    lengths |= zip(space.dimensions, space.shape, strict=True)
    lengths["slot"] = max(1, points.most_vacancies)
    labelled = {"step": plan.schedule.record_steps, "snapshot_step": plan.schedule.snapshot_steps}
    if "group_size" in variables_of(plan):
        labelled["group"] = np.array(points.group_names, object)
    return {name: np.arange(length) for name, length in lengths.items()} | labelled


def dataset_names(plan: Plan) -> set[str]:
    """All that a sweep writes."""
    of_points = *map(dataset_of, plan.points.columns), *SIDES, "thresholds", *([ROW] if plan.points.tells_rows else [])
    return {*dimensions(plan), *variables_of(plan), *of_points, "finished", *([CITIES] if plan.points.cities else [])}


def point_columns(points: PointTable) -> dict[str, np.ndarray]:
    """The parameters by point, under their datasets' names."""
    columns = {dataset_of(key): point_column(points, key) for key in points.columns}
    if points.tells_rows:
        columns[str(ROW)] = points.rows.astype(np.int32)
    are_blue_and_green = np.array([value == 2 for value in points.values["groups"]])[points.codes["groups"]]
    columns["blue_fraction"][~are_blue_and_green] = np.nan
    return columns | dict(zip(SIDES, points.shapes().T.astype(np.int32), strict=True))


def point_column(points: PointTable, key: Key) -> np.ndarray:
    option, values, codes = key.declared, points.values[key], points.codes[key]
    if key == "groups" and all(isinstance(value, int) for value in values):
        return points.numbers(key).astype(np.int32)
    if not isinstance(option.kind, Number) or (takes_maps(key) and not are_plain_numbers(key, values)):
        return np.array([*points.labels(key).values(), ""], object)[codes]
    column = points.numbers(key)
    if option.kind.whole and not option.way and not np.isnan(column).any():
        return np.array(values, np.int32 if option.kind.high < 2**31 else np.int64)[codes]
    return column


def column_attributes(points: PointTable) -> dict[str, dict[str, Any]]:
    """By dataset. They travel with a column through xarray, and tell readers how to treat and label it."""
    attributes: dict[str, dict[str, Any]] = {}
    for key in points.columns:
        own = {"notation": points.notations[key]} if key in points.notations else {}
        if key != "model" and key not in ALWAYS_STORED:
            own |= {"long_name": long_name_of(key)} | marks_of(key)
        if own:
            attributes[dataset_of(key)] = own
    if points.has_scenarios:
        attributes[SCENARIO]["changes"] = json.dumps(
            {name: changes_of(points, name) for name in points.values[SCENARIO]}
        )
    if points.tells_rows:
        attributes[str(ROW)] = {"long_name": "the row of the design", AXIS: ROW_OF_A_DESIGN}
    if (points.draws > 0).all():
        first_of_row = np.unique(points.rows, return_index=True)[1]
        attributes[ROW]["draws"] = json.dumps(points.draws[first_of_row].tolist())
    if points.cities:
        digests = {label: city.identity for city, label in points.labels("city").items()}
        attributes["city"] = {"digests": json.dumps(digests)}
    return attributes


def changes_of(points: PointTable, scenario: str) -> list[dict[str, Any]]:
    """Return the marks that each would have as a column, and its value as text."""
    changes = points.changes_of(scenario).items()
    return [marks_of(key) | {"value": points.label(key, [value])} for key, value in changes]


def marks_of(key: Key) -> dict[str, Any]:
    """Return the attributes from which a reader makes the key again."""
    marks: dict[str, Any] = {AXIS: PARAMETER if key.is_parameter else OPTION}
    if key.is_change:
        marks |= {"option": str(key.at(None)), "step": key.step}
    return marks


def long_name_of(key: Key) -> str:
    """It is only a label, which users may change."""
    if key.is_change:
        return "the value of an option after a change"
    if key.is_parameter:
        return "a parameter of the utility"
    described = {"tolerance": "the threshold of a group", "variation": "the variation of thresholds within a group"}
    described[SCENARIO] = "the name of the scenario"
    return described.get(key.option, f"the option {key.option}")


def journal_folder(output: Path) -> Path:
    return output.parent / f"{output.name}.parts"
