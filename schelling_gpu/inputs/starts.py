"""The values of `initial` and `mask`: named starts, grid files and snapshots of earlier sweeps."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from schelling_gpu.declarations.options import GRID_OPTIONS, READING_OPTIONS
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.grids import GridReader, check_shape, grid_from_table
from schelling_gpu.inputs.options import parse_single, parse_values, spell_value
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.groups import names_of
from schelling_gpu.model.initial import STARTS
from schelling_gpu.numbers import split_list
from schelling_gpu.readers.text import exists, is_path
from schelling_gpu.space.storage import NO_CITIES, Cities
from schelling_gpu.text import choose, fold, shown

MAY_HOLD_MAPS = ("value", "home_value", "price", "change", "design")
CHOOSING_A_SNAPSHOT = ("initial_point", "initial_replica", "initial_step")


@dataclass(frozen=True)
class Files:
    """Where a spec's paths lead."""

    folder: Path = Path()
    # The store lends this. It takes a path, a point, a replica and a step, and gives None unless a sweep lies there.
    read_snapshot: Callable[..., Grid | None] = lambda path, **place: None
    cities: Cities = NO_CITIES  # that are stored beside the spec
    keeps_city: Callable[[Any], bool] = lambda city: False  # whether stored runs that are to go on are in this one
    groups: Any = None  # as given in any layer, which grid files are read by
    layout: Any = None  # likewise, for maps


def parse_starts(table: Mapping[str, Any], files: Files) -> tuple[str | Grid, ...]:
    """`table` holds `initial` and any of GRID_OPTIONS."""
    with about("initial"):
        starts = tuple(
            dict.fromkeys(parse_start(one, table, files) for one in items_in(table.get("initial", "random"), files))
        )
    for name in GRID_OPTIONS:
        is_used = any(isinstance(start, Grid) for start in starts) or (
            name in READING_OPTIONS and ("mask" in table or "city" in table)
        )
        is_used |= name == "layout" and any(key.startswith(MAY_HOLD_MAPS) for key in table)
        if name in table and not is_used:
            raise UserError(f"{name} goes with a grid file", "Give one as initial, beside it.")
    return starts


def parse_masks(table: Mapping[str, Any], files: Files) -> tuple[Grid, ...]:
    """If there is an initial grid, `codes` are its own, all but those that say what is inside."""
    has_a_grid = any(
        not isinstance(one, str) or fold(one) not in STARTS for one in items_in(table.get("initial", "random"), files)
    )
    reader = GridReader.of(table, files.folder, files.groups)
    if has_a_grid:
        reader = replace(reader, codes=reader.codes.of_the_inside())
    with about("mask"):
        items = items_in(table["mask"], files)
        masks = [grid_from_table(item) if isinstance(item, Mapping) else reader.mask(item) for item in items]
        for mask in masks:
            check_shape(mask)
            if not mask.inside:
                raise UserError("all its cells are outside", "Mark those inside with 1.")
    return tuple(dict.fromkeys(masks))


def items_in(value: Any, files: Files) -> list[Any]:
    """One grid may be a list of lists, and one path may have commas."""
    if isinstance(value, str) and not value:
        items = []
    elif isinstance(value, str) and set(",;") & set(value) and not exists(files.folder, value):
        items = [item.strip() for item in split_list(value)]
    elif isinstance(value, list | tuple) and not any(isinstance(item, list | tuple) for item in value):
        items = list(value)
    else:
        items = [value]
    if not items:
        raise UserError("no value is given", "Name a start or a grid file.")
    return items


def parse_start(item: Any, table: Mapping[str, Any], files: Files) -> str | Grid:
    if isinstance(item, str) and fold(item) in STARTS:
        return fold(item)
    if is_path(item) and not exists(files.folder, item) and not exists(files.folder, f"{item}.parts"):
        if str(item).isalpha():
            choose(item, STARTS, "start or file")
        cause = f"there is no file {shown(str(files.folder / item))}"
        raise UserError(cause, "Check the path, or use random or segregated.")
    grid = stored_start(item, table) if isinstance(item, Mapping) else read_any_grid(item, table, files)
    if grid.color.shape[1] == 1:  # a city's pattern, which the engines take as one row
        grid = replace(grid, color=grid.color.T, tolerance_class=grid.tolerance_class.T)
    if not grid.density:
        raise UserError("the grid has no agents", "Mark them with 1 for blue, 2 for green, and so on.")
    return grid


def stored_start(item: Mapping[str, Any], table: Mapping[str, Any]) -> Grid:
    """A grid that is written in a spec has the groups that stand beside it."""
    grid, beside = grid_from_table(item), parse_values("groups", table["groups"]) if "groups" in table else ()
    if len(beside) != 1 or len(names_of(beside[0])) < grid.color.max():
        return grid
    return replace(grid, groups=beside[0], knows_its_groups=True)


def read_any_grid(source: Any, table: Mapping[str, Any], files: Files) -> Grid:
    reader, thresholds = GridReader.of(table, files.folder, files.groups), table.get("initial_thresholds")
    chosen = {
        name.removeprefix("initial_"): parse_single(name, table[name]) for name in CHOOSING_A_SNAPSHOT if name in table
    }
    grid = files.read_snapshot(files.folder / Path(source).expanduser(), **chosen) if is_path(source) else None
    if hasattr(source, "_as_grid") and not chosen:  # a live model
        grid = source._as_grid()
    if grid:
        return grid if thresholds is None else reader.with_thresholds(grid, thresholds)
    if chosen:
        raise UserError(f"a {next(iter(chosen))} can be chosen only in a sweep's HDF5 file", "Leave it out.")
    return reader.grid(source, thresholds)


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
