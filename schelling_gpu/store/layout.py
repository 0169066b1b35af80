"""The datasets of a result file. docs/file-format.md describes them for readers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from schelling_gpu.options import Number, dataset_of, declared
from schelling_gpu.quantities import RECORDED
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
    "stall_step": Variable((), np.int32, "step after which nobody could move"),
    "stop_step": Variable((), np.int32, "step at which stop_when first held"),
    "color": Variable(("snapshot_step", "y", "x"), np.int8, "0 vacant, 1 blue, 2 green, -2 outside, -1 no cell"),
    "tolerance_class": Variable(("snapshot_step", "y", "x"), np.int16, "index into thresholds, -1 where no agent is"),
    "vacancies": Variable(("slot",), np.int32, "the vacant cells at the last step, in their order, if it can go on"),
}
WHOLE_NUMBERS = [name for name, variable in VARIABLES.items() if variable.fill == MISSING]
USER_PARAMETER_NAME = "a parameter of the utility"
SIDES = ("height", "width")
SINCE_FORMAT_2 = ("like_share", "vacancies")
# The datasets that each format brought.
NEW_IN_FORMAT = {
    2: (
        *(*SINCE_FORMAT_2, *SIDES, "slot", "edges", "window", "mask"),
        *("utility", "alone", "counts_itself", "order", "choice", "temperature"),
    ),
    3: ("model",),
}
ATTRIBUTES = (
    *("format_version", "stream_version", "c_index_version", "package_version", "created"),
    *("seed", "spec", "backend", "device", "shard", "replay_of"),
)

# Finished replicas, one row each: the VARIABLES, and "point" and "replica" for where they belong.
Results = dict[str, np.ndarray]
Origin = tuple[str, str]  # a backend's name and its device


def dimensions(plan: Plan) -> dict[str, np.ndarray]:
    points, (height, width) = plan.points, plan.points.largest_shape
    lengths = {"point": len(points), "replica": plan.replicas, "class": points.most_classes, "y": height, "x": width}
    lengths["slot"] = max(1, points.most_vacancies)
    steps = {"step": plan.schedule.record_steps, "snapshot_step": plan.schedule.snapshot_steps}
    return {name: np.arange(length) for name, length in lengths.items()} | steps


def dataset_names(plan: Plan, format_version: int = FORMAT_VERSION) -> set[str]:
    """All that a sweep writes."""
    later = {name for version, names in NEW_IN_FORMAT.items() if version > format_version for name in names}
    return {
        *dimensions(plan),
        *VARIABLES,
        *map(dataset_of, plan.points.codes),
        *SIDES,
        "thresholds",
        "finished",
    } - later


def point_columns(points: PointTable) -> dict[str, np.ndarray]:
    """The parameters by point, under their datasets' names."""
    columns = {}
    for name, codes in points.codes.items():
        option = declared(name)
        if not isinstance(option.kind, Number):
            spelled = (
                points.label(name, [value]) if name == "model" else spell_value(name, value)
                for value in points.values[name]
            )
            columns[name] = np.array([*spelled, ""], object)[codes]
        else:
            numbers = points.numbers(name)
            always_whole = option.kind.whole and not option.family and not np.isnan(numbers).any()
            columns[dataset_of(name)] = numbers.astype(np.int32 if always_whole else np.float64)
    return columns | dict(zip(SIDES, points.shapes().T.astype(np.int32), strict=True))


def column_attributes(points: PointTable) -> dict[str, dict[str, str]]:
    """By dataset. They travel with a column through xarray, and tell readers how to treat and label it."""
    attributes = {dataset_of(name): {"notation": notation} for name, notation in points.notations.items()}
    for name in points.parameters:
        attributes[name]["long_name"] = USER_PARAMETER_NAME
    return attributes


def journal_folder(output: Path) -> Path:
    return output.parent / f"{output.name}.parts"
