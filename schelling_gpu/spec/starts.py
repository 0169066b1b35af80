"""The values of `initial`: named starts, grid files and snapshots of earlier sweeps."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from schelling_gpu.errors import UserError
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.initial import STARTS
from schelling_gpu.spec.grids import check_square, grid_from_table, make_grid, read_grid
from schelling_gpu.spec.numbers import shown, split_list
from schelling_gpu.spec.options import GRID_OPTIONS, about, choose, fold, parse_single
from schelling_gpu.store.reading import is_hdf5, open_result, read_snapshot

SNAPSHOT_OPTIONS = GRID_OPTIONS[1:]


def parse_starts(table: Mapping[str, Any], folder: Path) -> tuple[str | Grid, ...]:
    """`table` holds `initial` and any of GRID_OPTIONS. Paths are relative to `folder`."""
    value = table.get("initial", "random")
    with about("initial"):
        if isinstance(value, str) and not exists(folder, value):
            items = [item.strip() for item in split_list(value)] if set(",;") & set(value) else [value] * bool(value)
        elif isinstance(value, list | tuple) and not any(isinstance(item, list | tuple) for item in value):
            items = list(value)
        else:
            items = [value]
        starts = tuple(dict.fromkeys(parse_start(item, table, folder) for item in items))
        if not starts:
            raise UserError("no value is given. Use random, segregated or a grid file.")
    for name in GRID_OPTIONS:
        if name in table and not any(isinstance(start, Grid) for start in starts):
            raise UserError(f"{name} goes with a grid file. Give one as initial, beside it.")
    return starts


def exists(folder: Path, name: str | Path) -> bool:
    try:
        return bool(name) and (folder / Path(name).expanduser()).exists()
    except (OSError, ValueError, RuntimeError):
        return False


def parse_start(item: Any, table: Mapping[str, Any], folder: Path) -> str | Grid:
    if isinstance(item, str) and fold(item) in STARTS:
        return fold(item)
    if isinstance(item, str | Path) and not exists(folder, item) and not exists(folder, f"{item}.parts"):
        if str(item).isalpha():
            choose(item, STARTS, "start or file")
        raise UserError(f"there is no file {shown(str(folder / item))}. Check the path, or use random or segregated.")
    grid = grid_from_table(item) if isinstance(item, Mapping) else read_any_grid(item, table, folder)
    check_square(grid.color.shape)
    if not grid.density:
        raise UserError("the grid has no agents. Mark them with 1 for blue and 2 for green.")
    return grid


def read_any_grid(source: Any, table: Mapping[str, Any], folder: Path = Path()) -> Grid:
    thresholds = table.get("initial_thresholds")
    chosen = {
        name.removeprefix("initial_"): parse_single(name, table[name]) for name in SNAPSHOT_OPTIONS if name in table
    }
    path = folder / Path(source).expanduser() if isinstance(source, str | Path) else None
    if path and (is_hdf5(path) or (not path.exists() and exists(Path(), f"{path}.parts"))):
        grid = read_snapshot_grid(path, **chosen)
        return grid if thresholds is None else read_grid(grid.color, thresholds, folder)
    if chosen:
        raise UserError(f"a {next(iter(chosen))} can be chosen only in a sweep's HDF5 file. Leave it out.")
    return read_grid(source, thresholds, folder)


def read_snapshot_grid(path: Path, point: int | None = None, replica: int = 0, step: int | None = None) -> Grid:
    from schelling_gpu.spec.plan import stored_plan  # a plan is built from starts, and this start from a plan

    with open_result(path) as file, about(path):
        points = stored_plan(file.attrs["spec"]).points
        if point is None and len(points) > 1:
            raise UserError(
                f"it holds {len(points)} points. Choose one by its number, 0 to {len(points) - 1}: "
                "--initial-point in a sweep, --point in measure."
            )
        color, classes = read_snapshot(file, point or 0, replica, step)
        return make_grid(color, classes.astype(np.int64), list(points[point or 0].thresholds))
