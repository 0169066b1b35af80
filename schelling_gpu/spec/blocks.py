"""Make a block of points from its options, and check that they fit together."""

import warnings
from fractions import Fraction
from itertools import product
from typing import Any

from schelling_gpu import limits
from schelling_gpu.errors import UserError
from schelling_gpu.model.grid import OUTSIDE, VACANT, Grid
from schelling_gpu.model.space import shape_of, window_cells
from schelling_gpu.model.utility import OwnUtility, Renamed
from schelling_gpu.model.worths import has_one_table
from schelling_gpu.options import DISTRIBUTION_OPTIONS, MODEL_OPTIONS, THRESHOLD_OPTIONS
from schelling_gpu.spec.layers import FAMILIES, Layer, families_in, overlay
from schelling_gpu.spec.notations import Column
from schelling_gpu.spec.options import spell_value, spell_values
from schelling_gpu.spec.parameters import check_taken
from schelling_gpu.spec.points import FROM_GRID, Axes, Block, axes_of_grid, combinations, count_classes
from schelling_gpu.spec.starts import warn_of_lost_settings
from schelling_gpu.spec.utilities import Labels, Sheet, tabulated
from schelling_gpu.spec.utility_files import check_cases

DEFAULTS = {
    name: (option.default,)
    for name, option in MODEL_OPTIONS.items()
    if option.default is not None and not option.family
}


def make_block(not_given: Layer, by_the_user: Layer, labels: Labels) -> Block:
    layer = overlay(not_given, by_the_user)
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
    parameters = parameters_of(layer)
    if "rows" in layer:
        check_one_point_per_row(axes | parameters, layer)
    if not all(isinstance(utility, str) for utility in axes["utility"]):
        most = max(window_cells(*window) for window in combinations(axes, "radius", "window"))
        neighbors = range(0 if "friendless" in axes["alone"] else 1, most + 1)
        sheets = sheets_in(axes | parameters, list(parameters))
        named = (labels.named(utility) for utility in axes["utility"])
        axes["utility"] = tuple(dict.fromkeys(tabulated(item, list(parameters), sheets, neighbors) for item in named))
    used = {name: values[0] for name, values in DEFAULTS.items() if name not in (*given, *FROM_GRID, "initial")}
    for start in axes["initial"]:
        if isinstance(start, Grid):
            reach = {} if "boundary_reach" in given else {"boundary_reach": 2 * axes["metric_radius"][0]}
            warn_of_lost_settings(start, used | reach)
    triangle = layer.get("triangle", False)
    if triangle and axes.get("alpha") != (Fraction(1, 2),):
        raise UserError("triangle needs f1 and f2 with alpha 0.5, where swapping them changes nothing", "Leave it out.")
    axes = {name: axes[name] for name in MODEL_OPTIONS if name in axes}
    defaulted = tuple(name for name in axes if name not in by_the_user)
    label = {"model": layer["model"]} if "model" in layer else {}
    block = Block(axes | label | parameters, triangle, layer.get("rows", ()), defaulted)
    for part in block.products():
        check_product(part)
    return block


def parameters_of(layer: Layer) -> dict[str, tuple[Any, ...]]:
    """Those of a table of utilities that are given no values run through all that it has."""
    in_tables: dict[str, tuple[Any, ...]] = {}
    for utility in layer.get("utility", ()):
        for place, name in enumerate(getattr(utility, "parameters", ())):
            in_tables.setdefault(name, tuple(dict.fromkeys(setting[place] for setting in utility.settings)))
    parameters = in_tables | layer["parameters"]
    check_taken(parameters, layer.get("utility", ()))
    return parameters


def check_one_point_per_row(axes: Axes, layer: Layer) -> None:
    if layer.get("triangle"):
        raise UserError("triangle has no meaning for a design", "Leave it out.")
    for name, values in axes.items():
        if len(values) > 1 and not isinstance(values, Column):
            cause = f"{name} has {len(values):,} values, and with a design point i is row i"
            raise UserError(cause, "Give it one, or make it a column.")


def sheets_in(axes: Axes, parameters: list[str]) -> list[Sheet]:
    """Each threshold that some point has, with each setting of the parameters that it is met with."""
    sheets: set[Sheet] = set()
    for name in [name for name in (*THRESHOLD_OPTIONS, "bb_n", *DISTRIBUTION_OPTIONS) if name in axes] or ["initial"]:
        for value, *setting in combinations(axes, name, *parameters):
            thresholds = [value] if name in THRESHOLD_OPTIONS else getattr(value, "thresholds", None)
            if name == "bb_n":
                thresholds = [Fraction(numerator, value) for numerator in range(value + 1)]
            sheets.update(product([tuple(setting)], thresholds or ()))
    return sorted(sheets)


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
    for name in ("radius", "metric_radius"):
        for size, edges, radius in combinations(axes, "size", "edges", name):
            if edges == "torus":
                check_window(name, radius, min(shape_of(size)))
    if count_classes(axes) > limits.CLASSES:
        raise UserError(
            f"the two colors have {count_classes(axes)} thresholds in all", f"Use at most {limits.CLASSES}."
        )

    is_warm = "logit" in axes["choice"] and any(axes["temperature"])
    utilities = (utility.built_in if isinstance(utility, Renamed) else utility for utility in axes["utility"])
    if not all(has_one_table(utility, is_warm) for utility in utilities):
        check_cases(count_classes(axes), window_cells(max(axes["radius"])))


def check_window(name: str, radius: int, size: int) -> None:
    if 2 * radius + 1 > size:
        smaller = f", or a {name} of at most {(size - 1) // 2}" if size > 2 else ""
        raise UserError(
            f"{name} {radius} makes a window {2 * radius + 1} cells wide, "
            f"which on a torus of size {size} would count cells twice",
            f"Use a size of at least {2 * radius + 1}{smaller}, or --edges bounded.",
        )
