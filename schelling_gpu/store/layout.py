"""The datasets of a result file. docs/file-format.md describes them for readers."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from schelling_gpu.options import Number, dataset_of, declared
from schelling_gpu.quantities import RECORDED
from schelling_gpu.spec.cities.files import GROUP as CITIES
from schelling_gpu.spec.options import spell_value
from schelling_gpu.spec.plan import Plan
from schelling_gpu.spec.points import PointTable

FORMAT_VERSION = 3
MISSING = -1  # in integer datasets: padding, a vacancy's class, a step that never came, or a replica not yet run


@dataclass(frozen=True)
class Variable:
    dimensions: tuple[str, ...]  # after point and replica
    dtype: type
    description: str

    @property
    def fill(self) -> float:
        return np.nan if self.dtype is np.float64 else MISSING


VARIABLES = {
    **{name: Variable(("step",), np.dtype(one.dtype).type, one.description) for name, one in RECORDED.items()},
    "moves_by_class": Variable(("step", "class"), np.int64, "moves so far by tolerance class"),
    "group_size": Variable(("step", "group"), np.int32, "agents of each group"),
    "stall_step": Variable((), np.int32, "step after which nobody could move"),
    "stop_step": Variable((), np.int32, "step at which stop_when first held"),
    "color": Variable(("snapshot_step", "y", "x"), np.int8, "0 vacant, from 1 the groups, -2 outside, -1 no cell"),
    "tolerance_class": Variable(("snapshot_step", "y", "x"), np.int16, "index into thresholds, -1 where no agent is"),
    "vacancies": Variable(("slot",), np.int32, "the vacant cells at the last step, in their order, if it can go on"),
}
WHOLE_NUMBERS = [name for name, variable in VARIABLES.items() if variable.fill == MISSING]
USER_PARAMETER_NAME = "a parameter of the utility"
GROUP_THRESHOLD_NAME = "the threshold of a group"
SIDES = ("height", "width")
SINCE_FORMAT_2 = ("like_share", "vacancies")
# The datasets that each format brought.
NEW_IN_FORMAT = {
    2: (
        *(*SINCE_FORMAT_2, *SIDES, "slot", "edges", "window", "mask"),
        *("utility", "alone", "counts_itself", "order", "choice", "temperature"),
    ),
    3: ("model", "accept", "forced", "relocation", "groups", "city"),
}
ATTRIBUTES = (
    *("format_version", "stream_version", "c_index_version", "package_version", "created"),
    *("seed", "spec", "backend", "device", "shard", "replay_of"),
)

# Finished replicas, one row each: the VARIABLES, and "point" and "replica" for where they belong.
Results = dict[str, np.ndarray]
Origin = tuple[str, str]  # a backend's name and its device


def variables_of(plan: Plan) -> dict[str, tuple[str, ...]]:
    """Those that its file holds, each with its dimensions after point and replica."""
    values, held = plan.points.values, {name: variable.dimensions for name, variable in VARIABLES.items()}
    if values["city"]:
        held |= dict.fromkeys(("color", "tolerance_class"), ("snapshot_step", "home"))
    if values["groups"] == (2,) and "flip" not in values["relocation"]:
        del held["group_size"]
    return held


def dimensions(plan: Plan) -> dict[str, np.ndarray]:
    points, (height, width) = plan.points, plan.points.largest_shape
    lengths = {"point": len(points), "replica": plan.replicas, "class": points.most_classes}
    lengths |= {"home": width} if points.values["city"] else {"y": height, "x": width}
    lengths["slot"] = max(1, points.most_vacancies)
    labelled = {"step": plan.schedule.record_steps, "snapshot_step": plan.schedule.snapshot_steps}
    if "group_size" in variables_of(plan):
        labelled["group"] = np.array(points.group_names, object)
    return {name: np.arange(length) for name, length in lengths.items()} | labelled


def dataset_names(plan: Plan, format_version: int = FORMAT_VERSION) -> set[str]:
    """All that a sweep writes."""
    later = {name for version, names in NEW_IN_FORMAT.items() if version > format_version for name in names}
    names = {
        *dimensions(plan),
        *variables_of(plan),
        *map(dataset_of, plan.points.codes),
        *SIDES,
        "thresholds",
        "finished",
    }
    return names - later | ({CITIES} if plan.points.values["city"] else set())


def point_columns(points: PointTable) -> dict[str, np.ndarray]:
    """The parameters by point, under their datasets' names."""
    columns = {}
    for name, codes in points.codes.items():
        option = declared(name)
        if name == "groups" and all(isinstance(value, int) for value in points.values[name]):
            columns[name] = points.numbers(name).astype(np.int32)
        elif not isinstance(option.kind, Number):
            spelled = (
                points.city_labels[value] if name == "city" else spell_value(name, value)
                for value in points.values[name]
            )
            columns[name] = np.array([*spelled, ""], object)[codes]
        else:
            numbers = points.numbers(name)
            always_whole = option.kind.whole and not option.family and not np.isnan(numbers).any()
            columns[dataset_of(name)] = numbers.astype(np.int32 if always_whole else np.float64)
    are_blue_and_green = np.array([value == 2 for value in points.values["groups"]])[points.codes["groups"]]
    columns["blue_fraction"][~are_blue_and_green] = np.nan
    return columns | dict(zip(SIDES, points.shapes().T.astype(np.int32), strict=True))


def column_attributes(points: PointTable) -> dict[str, dict[str, str]]:
    """By dataset. They travel with a column through xarray, and tell readers how to treat and label it."""
    attributes = {dataset_of(name): {"notation": notation} for name, notation in points.notations.items()}
    for name in points.parameters:
        attributes[name]["long_name"] = USER_PARAMETER_NAME
    for name in points.group_thresholds:
        attributes[name]["long_name"] = GROUP_THRESHOLD_NAME
    if points.city_labels:
        attributes["city"] = {
            "digests": json.dumps({label: city.identity for city, label in points.city_labels.items()})
        }
    return attributes


def journal_folder(output: Path) -> Path:
    return output.parent / f"{output.name}.parts"
