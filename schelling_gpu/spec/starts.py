"""The values of `initial`: named starts, grid files and snapshots of earlier sweeps."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from schelling_gpu.errors import UserError
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.initial import STARTS
from schelling_gpu.options import GRID_OPTIONS
from schelling_gpu.spec.grids import check_square, grid_from_table, read_grid
from schelling_gpu.spec.numbers import shown, split_list
from schelling_gpu.spec.options import about, choose, fold, parse_single, spell_value

SNAPSHOT_OPTIONS = tuple(GRID_OPTIONS)[1:]


@dataclass(frozen=True)
class Files:
    """Where a spec's paths lead."""

    folder: Path = Path()
    # The store lends this. It takes a path, a point, a replica and a step, and gives None unless a sweep lies there.
    read_snapshot: Callable[..., Grid | None] = lambda path, **place: None


def parse_starts(table: Mapping[str, Any], files: Files) -> tuple[str | Grid, ...]:
    """`table` holds `initial` and any of GRID_OPTIONS."""
    value = table.get("initial", "random")
    with about("initial"):
        if isinstance(value, str) and not exists(files.folder, value):
            items = [item.strip() for item in split_list(value)] if set(",;") & set(value) else [value] * bool(value)
        elif isinstance(value, list | tuple) and not any(isinstance(item, list | tuple) for item in value):
            items = list(value)
        else:
            items = [value]
        starts = tuple(dict.fromkeys(parse_start(item, table, files) for item in items))
        if not starts:
            raise UserError("no value is given", "Use random, segregated or a grid file.")
    for name in GRID_OPTIONS:
        if name in table and not any(isinstance(start, Grid) for start in starts):
            raise UserError(f"{name} goes with a grid file", "Give one as initial, beside it.")
    return starts


def exists(folder: Path, name: str | Path) -> bool:
    try:
        return bool(name) and (folder / Path(name).expanduser()).exists()
    except (OSError, ValueError, RuntimeError):
        return False


def parse_start(item: Any, table: Mapping[str, Any], files: Files) -> str | Grid:
    folder = files.folder
    if isinstance(item, str) and fold(item) in STARTS:
        return fold(item)
    if isinstance(item, str | Path) and not exists(folder, item) and not exists(folder, f"{item}.parts"):
        if str(item).isalpha():
            choose(item, STARTS, "start or file")
        raise UserError(f"there is no file {shown(str(folder / item))}", "Check the path, or use random or segregated.")
    grid = grid_from_table(item) if isinstance(item, Mapping) else read_any_grid(item, table, files)
    check_square(grid.color.shape)
    if not grid.density:
        raise UserError("the grid has no agents", "Mark them with 1 for blue and 2 for green.")
    return grid


def read_any_grid(source: Any, table: Mapping[str, Any], files: Files) -> Grid:
    thresholds = table.get("initial_thresholds")
    chosen = {
        name.removeprefix("initial_"): parse_single(name, table[name]) for name in SNAPSHOT_OPTIONS if name in table
    }
    if isinstance(source, str | Path) and (
        grid := files.read_snapshot(files.folder / Path(source).expanduser(), **chosen)
    ):
        if thresholds is None:
            return grid
        return replace(read_grid(grid.color, thresholds, files.folder), source=grid.source, settings=grid.settings)
    if chosen:
        raise UserError(f"a {next(iter(chosen))} can be chosen only in a sweep's HDF5 file", "Leave it out.")
    return read_grid(source, thresholds, files.folder)


def warn_of_lost_settings(grid: Grid, defaults: Mapping[str, Any]) -> None:
    """A snapshot brings its agents, but not the rule that it ran under. `defaults` are those that apply instead."""
    lost = {name: grid.settings[name] for name, value in defaults.items() if grid.settings.get(name, value) != value}
    if lost:
        here = ", ".join(f"{name} {spell_value(name, defaults[name])}" for name in lost)
        flags = " ".join(f"--{name.replace('_', '-')} {spell_value(name, value)}" for name, value in lost.items())
        warnings.warn(
            f"the snapshot ({grid.source}) ran under other settings than the defaults that apply here: {here}. "
            f"To keep its own, add {flags}.",
            stacklevel=2,
        )
