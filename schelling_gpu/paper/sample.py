"""An experiment's replicas in memory, for the statistics that the claims are about."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from schelling_gpu.analysis.studies.statistics import mean_and_error
from schelling_gpu.declarations.fields import MISSING
from schelling_gpu.declarations.measures import INDICES
from schelling_gpu.inputs.options import parse_values
from schelling_gpu.plan.plan import Plan
from schelling_gpu.store.header import Header
from schelling_gpu.store.views import open_result

RESAMPLES = 200


@dataclass(frozen=True)
class Sample:
    plan: Plan
    values: dict[str, np.ndarray]  # by point and replica, and most by step
    replicas: np.ndarray  # those that count, with repeats in a resample
    selections: dict[Any, np.ndarray] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "Sample":
        with open_result(path) as file:
            plan = Header.of_file(file).plan
            values = {name: file[name][:] for name in (*INDICES, "moves", "moves_by_class")}
            for event in ("stall", "stop"):
                steps = file[f"{event}_step"][:]
                values[f"{event}_step"] = np.where(steps == MISSING, np.nan, steps)[..., None]
                values[f"{event}_share"] = (steps != MISSING)[..., None]
        return cls(plan, values, np.arange(plan.replicas))

    def points(self, **where: str) -> np.ndarray:
        """The points whose parameters are among the given values, in the sweep's order."""
        key, table = tuple(where.items()), self.plan.points
        if key not in self.selections:
            kept = np.ones(len(table), bool)
            for name, text in where.items():
                wanted = (text,) if name == "initial" else parse_values(name, text)
                kept &= np.isin(
                    table.codes[name], [code for code, one in enumerate(table.values[name]) if one in wanted]
                )
            self.selections[key] = np.flatnonzero(kept)
        return self.selections[key]

    def parameter(self, name: str, **where: str) -> np.ndarray:
        return self.plan.points.numbers(name)[self.points(**where)]

    def series(self, name: str, **where: str) -> np.ndarray:
        """Means by point and recorded step."""
        return mean_and_error(self.values[name][self.points(**where)][:, self.replicas].astype(float), axis=1)[0]

    def final(self, name: str, **where: str) -> np.ndarray:
        """Means by point, at the last step."""
        return mean_and_error(self.values[name][self.points(**where), :, -1][:, self.replicas].astype(float))[0]

    def standard_error(self, statistic: Callable[["Sample"], float]) -> float:
        """By resampling the replicas. NaN with a single one."""
        random, count = np.random.default_rng(0), len(self.replicas)
        values = np.array(
            [statistic(replace(self, replicas=random.integers(count, size=count))) for _ in range(RESAMPLES)]
        )
        values = values[np.isfinite(values)]
        return float(values.std(ddof=1)) if count > 1 and len(values) > 1 else np.nan
