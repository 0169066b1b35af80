"""One snapshot of a result file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from schelling_gpu.declarations.options import ALWAYS_STORED
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.grids import make_grid
from schelling_gpu.model.grid import Grid
from schelling_gpu.readers.hdf5 import is_hdf5
from schelling_gpu.store.header import Header
from schelling_gpu.store.layout import journal_folder
from schelling_gpu.store.reading import step_index
from schelling_gpu.store.views import open_result


def read_snapshot(file: Any, point: int, replica: int, step: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Colors and tolerance classes, without padding. A city is one row."""
    for name, number, count in zip(("point", "replica"), (point, replica), file["finished"].shape, strict=True):
        if not 0 <= number < count:
            raise UserError(f"there is no {name} {number}", f"Choose one from 0 to {count - 1}.")
    if not file["finished"][point, replica]:
        raise UserError(f"replica {replica} of point {point} has not run yet", "Choose another, or finish the sweep.")
    height, width = Header.of_file(file).plan.points.shapes()[point]
    snapshot = point, replica, step_index(file["snapshot_step"][:], step)
    color, classes = (np.atleast_2d(file[name][snapshot])[:height, :width] for name in ("color", "tolerance_class"))
    return color, classes


def snapshot_grid(path: Path, point: int | None = None, replica: int = 0, step: int | None = None) -> Grid | None:
    """None unless a sweep lies at the path."""
    if not is_hdf5(path) and (path.exists() or not journal_folder(path).exists()):
        return None
    with open_result(path) as file, about(path):
        plan = Header.of_file(file).plan
        if point is None and len(plan.points) > 1:
            raise UserError(
                f"it holds {len(plan.points)} points",
                f"Choose one from 0 to {len(plan.points) - 1}: --initial-point in a sweep, --point in measure.",
            )
        point, step = point or 0, plan.steps if step is None else step
        color, classes = read_snapshot(file, point, replica, step)
    return replace(
        make_grid(color, classes.astype(np.int64), list(plan.points[point].classes)),
        source=f"{path.name}, seed {plan.seed}, point {point}, replica {replica}, step {step}",
        settings={name: getattr(plan.points[point].at(step), name) for name in ALWAYS_STORED},
        groups=plan.points[point].groups,
        knows_its_groups=True,
    )
