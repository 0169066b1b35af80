"""Combine the model options of a spec, its [[points]] and the flags, and check that they fit together."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from schelling_gpu import limits
from schelling_gpu.errors import UserError
from schelling_gpu.model.grid import Grid
from schelling_gpu.options import GRID_OPTIONS, MODEL_OPTIONS
from schelling_gpu.spec.numbers import spell
from schelling_gpu.spec.options import parse_switch, parse_values, spell_values
from schelling_gpu.spec.points import FROM_GRID, Axes, Block, axes_of_grid, count_classes
from schelling_gpu.spec.starts import Files, parse_starts, warn_of_lost_settings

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
    layer: Layer = {
        name: parse_values(name, table[name]) for name in MODEL_OPTIONS if name in table and name != "initial"
    }
    if any(name in table for name in ("initial", *GRID_OPTIONS)):
        layer["initial"] = parse_starts(table, files)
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
    return {name: value for name, value in lower.items() if name not in displaced} | upper


def make_block(layer: Layer) -> Block:
    given = {name: layer[name] for name in MODEL_OPTIONS if name in layer}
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


def check_grids_fit(given: Axes) -> None:
    for grid in given["initial"]:
        for name, (own,) in axes_of_grid(grid).items():
            if given.get(name, (own,)) != (own,):
                raise UserError(
                    f"{name} is {spell_values(name, given[name])}, but the initial grid has {spell(own)}",
                    f"Leave {name} out.",
                )


def check_product(axes: Axes) -> None:
    size = min(axes["size"])
    for name in ("radius", "metric_radius"):
        check_window(name, max(axes[name]), size)
    if count_classes(axes) > limits.CLASSES:
        raise UserError(
            f"the two colors have {count_classes(axes)} thresholds in all", f"Use at most {limits.CLASSES}."
        )


def check_window(name: str, radius: int, size: int) -> None:
    if 2 * radius + 1 > size:
        smaller = f", or a {name} of at most {(size - 1) // 2}" if size > 2 else ""
        raise UserError(
            f"{name} {radius} makes a window {2 * radius + 1} cells wide, "
            f"which on a torus of size {size} would count cells twice",
            f"Use a size of at least {2 * radius + 1}{smaller}.",
        )
