"""Combine the model options of a spec, its [[points]] and the flags, and check that they fit together."""

import warnings
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from schelling_gpu import limits
from schelling_gpu.errors import UserError
from schelling_gpu.model.grid import OUTSIDE, VACANT, Grid
from schelling_gpu.model.space import shape_of, window_cells
from schelling_gpu.model.utility import OwnUtility
from schelling_gpu.model.worths import has_one_table
from schelling_gpu.options import DISTRIBUTION_OPTIONS, GRID_OPTIONS, MODEL_OPTIONS, THRESHOLD_OPTIONS
from schelling_gpu.spec.options import parse_axis, parse_switch, spell_value, spell_values
from schelling_gpu.spec.points import FROM_GRID, Axes, Block, axes_of_grid, count_classes
from schelling_gpu.spec.starts import Files, parse_masks, parse_starts, warn_of_lost_settings
from schelling_gpu.spec.utilities import Labels, check_cases, parse_utilities, tabulated

DEFAULTS = {name: (one.default,) for name, one in MODEL_OPTIONS.items() if one.default is not None and not one.family}
Layer = dict[str, Any]


def threshold_families() -> dict[tuple[str, ...], dict[str, Any]]:
    """Each way of giving thresholds: the options that it needs, and those that it has defaults for."""
    members: dict[str, dict[str, Any]] = {}
    for name, option in MODEL_OPTIONS.items():
        if option.family:
            members.setdefault(option.family, {})[name] = option.default
    return {
        tuple(name for name in own if own[name] is None): {name: own[name] for name in own if own[name] is not None}
        for own in members.values()
    }


FAMILIES = threshold_families()


def parse_layer(table: Mapping[str, Any], files: Files) -> Layer:
    plain = [name for name in MODEL_OPTIONS if name in table and name not in ("initial", "mask", "utility")]
    layer: Layer = {name: parse_axis(name, table[name]) for name in plain}
    if "mask" in table:
        layer["mask"] = parse_masks(table, files)
    if "utility" in table:
        layer["utility"] = parse_utilities(table["utility"], files.folder)
    if any(name in table for name in ("initial", *GRID_OPTIONS)):
        starts = parse_starts(table, files)
        layer |= {"initial": starts} if "initial" in table else {}
    if "triangle" in table:
        layer["triangle"] = parse_switch("triangle", table["triangle"])
    named = [" and ".join(name for name in family if name in layer) for family in families_in(layer)]
    if "initial_thresholds" in table:
        named.append("initial_thresholds")
    if len(named) > 1:
        raise UserError(f"{named[0]} and {named[1]} both give the thresholds", "Keep one, or list them as [[points]].")
    return layer | ({"initial_thresholds": True} if "initial_thresholds" in table else {})


def families_in(layer: Layer) -> list[tuple[str, ...]]:
    return [family for family in FAMILIES if any(name in layer for name in family)]


def overlay(lower: Layer, upper: Layer) -> Layer:
    """`upper` wins. A new way of giving thresholds displaces the old, and a grid what it settles itself."""
    displaced: list[str] = []
    if families_in(upper) or "initial_thresholds" in upper:
        for family, defaults in FAMILIES.items():
            displaced += [] if family in families_in(upper) else [*family, *defaults]
    if "f1" in displaced:
        displaced.append("triangle")
    if all(isinstance(start, Grid) for start in upper.get("initial", ["random"])):
        displaced += FROM_GRID
    if "mask" in upper:
        displaced.append("size")
    return {name: value for name, value in lower.items() if name not in displaced} | upper


def make_block(layer: Layer, labels: Labels) -> Block:
    given = {name: layer[name] for name in MODEL_OPTIONS if name in layer}
    ignores_thresholds = all(isinstance(one, OwnUtility) and not one.thresholds for one in given.get("utility", [None]))
    if ignores_thresholds and not families_in(given):
        given["tolerance"] = (Fraction(1),)
    axes = DEFAULTS | given
    for family, defaults in FAMILIES.items():
        present = [name for name in (*family, *defaults) if name in given]
        missing = [name for name in family if name not in given]
        if present and missing:
            raise UserError(
                f"{present[0]} needs {' and '.join(missing)} beside it", "Add what is missing, or remove it."
            )
        if present:
            axes = {name: (value,) for name, value in defaults.items()} | axes
    if not families_in(given) and not all(isinstance(start, Grid) and start.thresholds for start in axes["initial"]):
        raise UserError("no tolerance is given", "Add --tolerance 5/24, or --f1 3/24 --f2 20/24, or --bb-a 1 --bb-b 1.")
    if all(isinstance(start, Grid) for start in axes["initial"]):
        check_grids_fit(given)
        axes = {name: values for name, values in axes.items() if name not in FROM_GRID}
    if "mask" in axes:
        check_masks_fit(given, "edges" in given)
        axes.pop("size", None)
    if any(axes["temperature"]) and "logit" not in axes["choice"]:
        raise UserError("a temperature has no meaning without the logit choice", "Add --choice logit, or leave it out.")
    if not all(isinstance(one, str) for one in axes["utility"]):
        most = max(window_cells(radius, window) for radius in axes["radius"] for window in axes["window"])
        neighbors = range(0 if "friendless" in axes["alone"] else 1, most + 1)
        axes["utility"] = tuple(
            dict.fromkeys(tabulated(labels.named(item), thresholds_in(axes), neighbors) for item in axes["utility"])
        )
    used = {name: values[0] for name, values in DEFAULTS.items() if name not in (*given, *FROM_GRID, "initial")}
    for start in axes["initial"]:
        if isinstance(start, Grid):
            reach = {} if "boundary_reach" in given else {"boundary_reach": 2 * axes["metric_radius"][0]}
            warn_of_lost_settings(start, used | reach)
    triangle = layer.get("triangle", False)
    if triangle and axes.get("alpha") != (Fraction(1, 2),):
        raise UserError("triangle needs f1 and f2 with alpha 0.5, where swapping them changes nothing", "Leave it out.")
    block = Block({name: axes[name] for name in MODEL_OPTIONS if name in axes}, triangle)
    for product in block.products():
        check_product(product)
    return block


def thresholds_in(axes: Axes) -> list[Fraction]:
    """All that some point of these axes has."""
    found = {one for name in THRESHOLD_OPTIONS for one in axes.get(name, ())}
    found |= {Fraction(k, n) for n in axes.get("bb_n", ()) for k in range(n + 1)}
    found |= {one for name in DISTRIBUTION_OPTIONS for holder in axes.get(name, ()) for one in holder.thresholds}
    return sorted(found or {one for grid in axes["initial"] for one in grid.thresholds})


def check_masks_fit(given: Axes, edges_are_chosen: bool) -> None:
    for mask in given["mask"]:
        starts = [start for start in given.get("initial", ()) if isinstance(start, Grid)]
        for size in {*given.get("size", ()), *(start.size for start in starts)} - {mask.size}:
            raise UserError(f"the size is {size}, but the mask has {mask.size}", "Leave size out, or match the grids.")
        if any(((mask.color == OUTSIDE) & (start.color > VACANT)).any() for start in starts):
            raise UserError("the initial grid has agents outside the mask", "Remove them, or widen the mask.")
        inside = mask.color != OUTSIDE
        if not edges_are_chosen and ((inside[0] & inside[-1]).any() or (inside[:, 0] & inside[:, -1]).any()):
            message = (
                "the city touches opposite edges of its mask, which meet on a torus. To part them, add --edges bounded."
            )
            warnings.warn(message, stacklevel=2)


def check_grids_fit(given: Axes) -> None:
    for grid in given["initial"]:
        for name, (own,) in axes_of_grid(grid).items():
            if given.get(name, (own,)) != (own,):
                raise UserError(
                    f"{name} is {spell_values(name, given[name])}, but the initial grid has {spell_value(name, own)}",
                    f"Leave {name} out.",
                )


def check_product(axes: Axes) -> None:
    size = min(min(shape_of(size)) for size in axes["size"])
    for name in ("radius", "metric_radius") if "torus" in axes["edges"] else ():
        check_window(name, max(axes[name]), size)
    if count_classes(axes) > limits.CLASSES:
        raise UserError(
            f"the two colors have {count_classes(axes)} thresholds in all", f"Use at most {limits.CLASSES}."
        )

    is_warm = "logit" in axes["choice"] and any(axes["temperature"])
    if not all(has_one_table(one, is_warm) for one in axes["utility"]):
        check_cases(count_classes(axes), window_cells(max(axes["radius"])))


def check_window(name: str, radius: int, size: int) -> None:
    if 2 * radius + 1 > size:
        smaller = f", or a {name} of at most {(size - 1) // 2}" if size > 2 else ""
        raise UserError(
            f"{name} {radius} makes a window {2 * radius + 1} cells wide, "
            f"which on a torus of size {size} would count cells twice",
            f"Use a size of at least {2 * radius + 1}{smaller}, or --edges bounded.",
        )
