"""The datasets of a result file. docs/file-format.md describes them for readers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from schelling_gpu.model.schedule import INDICES

FORMAT_VERSION = 1
MISSING = -1  # in integer datasets: padding, a vacancy's class, a step that never came, or a replica not yet run
PARAMETER_NAMES = {"tolerance": "common_tolerance"}  # where a dataset's name is not its option's


@dataclass(frozen=True)
class Variable:
    dimensions: tuple[str, ...]  # after point and replica
    dtype: type
    description: str

    @property
    def fill(self) -> float:
        return np.nan if self.dtype is np.float64 else MISSING


INDEX_DESCRIPTIONS = ("Moran's I of color", "Moran's I of tolerance", "C index")
VARIABLES = {
    **{name: Variable(("step",), np.float64, text) for name, text in zip(INDICES, INDEX_DESCRIPTIONS, strict=True)},
    "moves": Variable(("step",), np.int64, "moves so far"),
    "dissatisfied": Variable(("step",), np.int32, "dissatisfied agents"),
    "moves_by_class": Variable(("step", "class"), np.int64, "moves so far by tolerance class"),
    "stall_step": Variable((), np.int32, "step after which nobody could move"),
    "stop_step": Variable((), np.int32, "step at which stop_when first held"),
    "color": Variable(("snapshot_step", "y", "x"), np.int8, "0 vacant, 1 blue, 2 green, -1 no cell"),
    "tolerance_class": Variable(("snapshot_step", "y", "x"), np.int16, "index into thresholds, -1 where no agent is"),
}

# Finished replicas, one row each: the VARIABLES, and "point" and "replica" for where they belong.
Results = dict[str, np.ndarray]


def journal_folder(output: Path) -> Path:
    return output.parent / f"{output.name}.parts"
