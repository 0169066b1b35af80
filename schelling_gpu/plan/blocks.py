"""Make a block of points from its options, and check that they fit together."""

import math
import warnings
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import product
from typing import Any

from schelling_gpu import limits
from schelling_gpu.declarations.fields import OUTSIDE, VACANT, group_sizes
from schelling_gpu.declarations.options import (
    DISTRIBUTION_OPTIONS,
    FROM_GRID,
    GRID_ONLY,
    LATER_AXES,
    MODEL_OPTIONS,
    Later,
    group_threshold,
    is_model_option,
    is_spelled_as_later,
    is_threshold,
    later_in,
    option_of,
)
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.cities import population_of
from schelling_gpu.inputs.starts import warn_of_lost_settings
from schelling_gpu.inputs.utilities import Labels, Sheet, Utility, tabulated
from schelling_gpu.inputs.utility_files import check_cases
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.groups import NamedGroups, axis_names, names_of, places_by_name, threshold_names
from schelling_gpu.model.tolerance import VARIED_THRESHOLDS
from schelling_gpu.model.utility import Function, OwnUtility, Renamed
from schelling_gpu.model.worths import has_one_table
from schelling_gpu.plan.conflicts import check_city, check_groups, check_rule, check_start_fits
from schelling_gpu.plan.homes import attitude_parts, fitted_to_the_homes, room_for_neighbors, warn_of_idle_options
from schelling_gpu.plan.layers import (
    Layer,
    changed_axes,
    families_in,
    keywords_in,
    overlay,
    threshold_defaults,
)
from schelling_gpu.plan.points import Block, axes_of_grid, count_classes, has_variation
from schelling_gpu.space.lattice import shape_of, window_cells
from schelling_gpu.text import choose
from schelling_gpu.values.axes import Axes, Column, combinations
from schelling_gpu.values.groups import label_groups, without_shares
from schelling_gpu.values.options import known_keys, parse_axis, spell_value, spell_values
from schelling_gpu.values.parameters import check_taken

DEFAULTS = {
    name: (option.default,)
    for name, option in MODEL_OPTIONS.items()
    if option.default is not None and not option.family
}


def make_block(not_given: Layer, by_the_user: Layer, labels: Labels) -> Block:
    layer = overlay(not_given, by_the_user)
    phases, changes = [fitted_phase(not_given, by_the_user)], {}
    for step, change in sorted(layer["change"].items()):
        with about(f"change at step {step}"):
            change = with_later_options(phases[-1], change)
            phases.append(changed_phase(phases[-1], change))
        # A new table of utilities runs through the values of those of its parameters that have none yet.
        brought = {
            name: values for name, values in phases[-1]["parameters"].items() if name not in phases[-2]["parameters"]
        }
        changes[step] = change | {"parameters": brought | change["parameters"]}
    axes = {name: values for name, values in phases[0].items() if name != "parameters"}
    parameters, changed = phases[0]["parameters"], changed_axes(changes)
    if both := changed.keys() & {*axes, *parameters}:
        raise UserError(f"{min(both)} names both a change and a parameter or group of yours", "Call yours otherwise.")
    taken = {name for phase in phases for name in phase} | ({"origin"} if layer.get("track") else set())
    if both := taken & {name for phase in phases for name in phase["parameters"]}:
        raise UserError(
            f"{min(both)} names both a parameter of yours and a part of this sweep", "Call yours otherwise."
        )
    if "rows" in layer:
        check_one_point_per_row(axes | parameters | changed, layer)
    if layer.get("triangle"):
        check_triangle(axes, changes.values())
    warn_of_snapshots_settings(axes, layer)
    warn_of_idle_options(phases)

    tables = tabulated_utilities(phases, labels)
    for holder in (axes, changed):
        for name in [name for name in holder if option_of(name) == "utility"]:
            holder[name] = tuple(dict.fromkeys(tables[utility] for utility in holder[name]))
    defaulted = tuple(name for name in axes if name not in by_the_user)
    label = {"model": layer["model"]} if "model" in layer else {}
    return Block(
        axes | label | parameters | changed,
        layer.get("triangle", False),
        layer.get("rows", ()),
        defaulted,
        layer.get("track", False),
    )


def fitted_phase(not_given: Layer, by_the_user: Layer) -> Layer:
    """All the options that apply and the utility's parameters, checked to fit together."""
    layer = overlay(not_given, by_the_user)
    given = {name: layer[name] for name in (*MODEL_OPTIONS, *layer) if name in layer and is_model_option(name)}
    ignores_thresholds = all(isinstance(one, OwnUtility) and not one.thresholds for one in given.get("utility", [None]))
    if ignores_thresholds and not families_in(given):
        given["tolerance"] = (Fraction(1),)
    axes = DEFAULTS | threshold_defaults(given) | given
    if not families_in(given) and not all(isinstance(start, Grid) and start.thresholds for start in axes["initial"]):
        raise UserError("no tolerance is given", "Add --tolerance 5/24, or --f1 3/24 --f2 20/24, or --bb-a 1 --bb-b 1.")
    axes = fitted_to_the_space(axes, given, by_the_user)
    check_rule(axes, by_the_user)
    check_groups(axes, by_the_user)
    axes = fitted_to_the_homes(axes)
    if 2 not in axes["groups"]:
        axes.pop("blue_fraction", None)
    # The order of the axes is that of the points, so it must not depend on how the options were listed.
    later = [name for stem in LATER_AXES for name in (Later(stem), *axis_names(stem, axes["groups"][0]))]
    later = [name for name in later if name in later_in(axes)]
    axes = {name: axes[name] for name in (*MODEL_OPTIONS, *threshold_names(axes["groups"][0]), *later) if name in axes}
    parameters = parameters_of(layer)
    if "rows" in layer:
        check_one_point_per_row(axes, layer)
    for part in Block(axes).products():
        check_product(part)
    return axes | {"parameters": parameters}


def with_later_options(before: Layer, change: Layer) -> Layer:
    """A change of `decay`, say, has been read as one of a parameter. It is that only if the utility has such a one."""
    of_the_user = {*before["parameters"], *keywords_in(before | change)[0]}
    names = [name for name in change["parameters"] if is_spelled_as_later(name) and name not in of_the_user]
    options = {Later(key): change["parameters"][name] for name in names for key in known_keys({name: name})}
    for name, values in options.items():
        with about(name):
            options[name] = values if isinstance(values, Column) else parse_axis(name, values)
    return (
        change
        | options
        | {"parameters": {name: own for name, own in change["parameters"].items() if name not in names}}
    )


def changed_phase(before: Layer, change: Layer) -> Layer:
    keywords, takes_any = keywords_in(before | change)
    for name in change["parameters"]:
        if name not in keywords and not takes_any:
            choose(name, (*MODEL_OPTIONS, *keywords), "option")
    return fitted_phase(before, change) | {"groups": before["groups"]}


def check_triangle(axes: Axes, changes: Iterable[Layer]) -> None:
    if axes.get("alpha") != (Fraction(1, 2),):
        raise UserError("triangle needs f1 and f2 with alpha 0.5, where swapping them changes nothing", "Leave it out.")
    if any(change.keys() & {"f1", "f2", "alpha"} and not change.keys() >= {"f1", "f2"} for change in changes):
        raise UserError("triangle swaps f1 and f2, and a change tells the two apart", "Leave it out.")


def tabulated_utilities(phases: Sequence[Layer], labels: Labels) -> dict[Utility, Utility]:
    """For each utility, one with a value for every case of the phases in which it holds."""
    tables: dict[Utility, Utility] = {}
    for utility in dict.fromkeys(utility for phase in phases for utility in phase["utility"]):
        if isinstance(utility, str):
            tables[utility] = utility
            continue
        own = [phase for phase in phases if utility in phase["utility"]]
        names = list(own[0]["parameters"])
        if lacking := {name for phase in own for name in phase["parameters"].keys() ^ names}:
            raise UserError(f"the parameter {min(lacking)} has no value before its change", "Add it to --parameters.")
        is_called = isinstance(utility, Function)
        sheets = sorted({sheet for phase in own for sheet in sheets_in(phase | phase["parameters"], names, is_called)})
        fewest = 0 if any("friendless" in phase["alone"] for phase in own) else 1
        neighbors = range(fewest, max(map(most_neighbors, own)) + 1)
        tables[utility] = tabulated(
            labels.named(utility), names, sheets, neighbors, math.lcm(*map(attitude_parts, own))
        )
    return tables


def warn_of_snapshots_settings(axes: Axes, given: Axes) -> None:
    no_defaults = (*given, *FROM_GRID, "initial", "groups")
    defaults = {name: axes[name][0] for name in DEFAULTS if name in axes and name not in no_defaults}
    if "metric_radius" in axes and "boundary_reach" not in given:
        defaults["boundary_reach"] = 2 * axes["metric_radius"][0]
    for start in axes["initial"]:
        if isinstance(start, Grid):
            warn_of_lost_settings(start, defaults)


def fitted_to_the_space(axes: Axes, given: Axes, by_the_user: Layer) -> dict[str, tuple[Any, ...]]:
    """Without the options that a city, a mask or the initial grids settle."""
    settled, grids = set(), [start for start in axes["initial"] if isinstance(start, Grid)]
    with about("initial"):
        for grid in grids:
            check_start_fits(grid, axes["city"][0] if "city" in axes else None)
    if "city" in axes:
        check_city(axes, by_the_user)
        settled |= set(GRID_ONLY)
    if "observed" in axes["initial"]:
        check_observed(axes)
    if grids:
        all_groups = groups_of_grids(grids, axes["groups"], "groups" in by_the_user)
        starts = [in_colors_of(all_groups, start) if isinstance(start, Grid) else start for start in axes["initial"]]
        axes = {**axes, "initial": tuple(dict.fromkeys(starts)), "groups": all_groups}
    if all(isinstance(start, Grid) for start in axes["initial"]):
        check_grids_fit(axes["initial"], given)
        axes = {**axes, "groups": with_the_grids_shares(axes["initial"], axes["groups"], "groups" in by_the_user)}
        settled |= set(FROM_GRID)
    if "mask" in axes:
        check_masks_fit(given, "edges" in given)
        settled.add("size")
    return {name: values for name, values in axes.items() if name not in settled}


def check_observed(axes: Axes) -> None:
    if not (observed := population_of(axes["city"][0]) if "city" in axes else {}):
        raise UserError("there is no observed population to start from", "Give a --city that was made from areas.")
    for name, (value,) in observed.items():
        if set(axes[name]) != {value}:
            raise UserError(f"{name} is given, but the observed start has its own head counts", "Leave it out.")


def groups_of_grids(grids: list[Grid], all_groups: tuple[Any, ...], given: bool) -> tuple[Any, ...]:
    """Those that were given. Otherwise the most that the default or any grid has, with names if there are any."""
    if not given:
        known = (*all_groups, *(grid.groups for grid in grids))
        all_groups = (max(known, key=lambda groups: (len(names_of(groups)), isinstance(groups, NamedGroups))),)
    for groups, grid in product(all_groups, grids):
        if grid.recolored(groups).color.max() > len(names_of(groups)):
            cause = f"the initial grid has {grid.color.max()} groups, and groups is {spell_value('groups', groups)}"
            raise UserError(cause, "Name them all, or leave groups out.")
    return all_groups


def in_colors_of(all_groups: tuple[Any, ...], grid: Grid) -> Grid:
    """A snapshot's groups go by their names."""
    first, *others = dict.fromkeys(grid.recolored(groups) for groups in dict.fromkeys(all_groups))
    if others:
        raise UserError("the values of groups put the snapshot's groups in several orders", "List them in one order.")
    if grid.knows_its_groups and isinstance(grid.groups, NamedGroups):
        ours, theirs = names_of(first.groups), grid.groups.names
        pairs = [
            (name, ours[place])
            for name, place in zip(theirs, places_by_name(theirs, first.groups), strict=True)
            if place < len(ours)
        ]
        if renamed := [f"{name} becomes {new}" for name, new in pairs if group_threshold(name) != group_threshold(new)]:
            warnings.warn(
                f"the snapshot's groups have other names than those here: {', '.join(renamed)}.", stacklevel=2
            )
    return first


def with_the_grids_shares(grids: Sequence[Grid], all_groups: tuple[Any, ...], given: bool) -> tuple[Any, ...]:
    """Without shares of their own."""
    for groups, grid in product(all_groups, grids):
        if given and isinstance(groups, NamedGroups) and groups != without_shares(groups):
            shares = [Fraction(size, grid.agents) for size in group_sizes(grid.color, len(groups.names)).tolist()]
            if any(abs(ours - theirs) > 0.01 for ours, theirs in zip(shares, groups.shares, strict=True)):
                found = label_groups(NamedGroups(groups.names, tuple(shares)))
                warnings.warn(f"the groups' shares are left out, since the initial grid has {found}.", stacklevel=2)
    return all_groups if isinstance(all_groups, Column) else tuple(dict.fromkeys(map(without_shares, all_groups)))


def most_neighbors(axes: Axes) -> int:
    if "city" in axes:
        return axes["city"][0].most_neighbors
    return max(window_cells(*window) for window in combinations(axes, "radius", "window"))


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


def count_settings(axes: Axes) -> int:
    """The distinct combinations of these axes."""
    columns = [values for values in axes.values() if isinstance(values, Column)]
    rows = len(set(zip(*columns, strict=True))) if columns else 1
    return rows * math.prod(len(values) for values in axes.values() if not isinstance(values, Column))


def sheets_in(axes: Axes, parameters: list[str], needs_thresholds: bool) -> set[Sheet]:
    """Each threshold that some point has, with each setting of the parameters that it is met with."""
    sheets: set[Sheet] = set()
    holders = [name for name in axes if is_threshold(name) or name in ("bb_n", *DISTRIBUTION_OPTIONS)]
    for name in holders or ["initial"]:
        counted = (name, *parameters) if is_threshold(name) and needs_thresholds else parameters
        check_cases(count_settings({one: axes[one] for one in counted}), most_neighbors(axes))  # before any is listed
        for value, *setting in combinations(axes, name, *parameters):
            thresholds = [value] if is_threshold(name) else getattr(value, "thresholds", ())
            if name == "bb_n":
                thresholds = [Fraction(numerator, value) for numerator in range(value + 1)]
            if has_variation(axes):
                thresholds = [*thresholds, *VARIED_THRESHOLDS]
            sheets.update(product([tuple(setting)], thresholds))
    return sheets


def check_masks_fit(given: Axes, edges_are_chosen: bool) -> None:
    for mask in given["mask"]:
        starts = [start for start in given.get("initial", ()) if isinstance(start, Grid)]
        if other_sizes := {*given.get("size", ()), *(start.size for start in starts)} - {mask.size}:
            cause = f"the size is {other_sizes.pop()}, but the mask has {mask.size}"
            raise UserError(cause, "Leave size out, or match the grids.")
        if any(((mask.color == OUTSIDE) & (start.color > VACANT)).any() for start in starts):
            raise UserError("the initial grid has agents outside the mask", "Remove them, or widen the mask.")
        inside = mask.color != OUTSIDE
        if not edges_are_chosen and ((inside[0] & inside[-1]).any() or (inside[:, 0] & inside[:, -1]).any()):
            message = (
                "the city touches opposite edges of its mask, which meet on a torus. To part them, add --edges bounded."
            )
            warnings.warn(message, stacklevel=2)


def check_grids_fit(grids: Sequence[Grid], given: Axes) -> None:
    for grid in grids:
        for name, (own,) in axes_of_grid(grid).items():
            if given.get(name, (own,)) != (own,):
                raise UserError(
                    f"{name} is {spell_values(name, given[name])}, but the initial grid has {spell_value(name, own)}",
                    f"Leave {name} out.",
                )


def check_product(axes: Axes) -> None:
    if "city" not in axes:
        for name in ("radius", "metric_radius"):
            for size, edges, radius in combinations(axes, "size", "edges", name):
                if edges == "torus":
                    check_window(name, radius, min(shape_of(size)))
    if count_classes(axes) > limits.CLASSES:
        raise UserError(
            f"the two colors have {count_classes(axes)} thresholds in all", f"Use at most {limits.CLASSES}."
        )

    is_scaled = "logit" in axes["choice"] and (any(axes["temperature"]) or set(axes["relocation"]) != {"vacancy"})
    is_scaled |= any(not isinstance(one, Fraction) for name in later_in(axes, "home_value") for one in axes[name])
    utilities = (utility.built_in if isinstance(utility, Renamed) else utility for utility in axes["utility"])
    if not all(has_one_table(utility, is_scaled) for utility in utilities):
        check_cases(count_classes(axes), room_for_neighbors(axes), attitude_parts(axes))


def check_window(name: str, radius: int, size: int) -> None:
    if 2 * radius + 1 > size:
        smaller = f", or a {name} of at most {(size - 1) // 2}" if size > 2 else ""
        raise UserError(
            f"{name} {radius} makes a window {2 * radius + 1} cells wide, "
            f"which on a torus of size {size} would count cells twice",
            f"Use a size of at least {2 * radius + 1}{smaller}, or --edges bounded.",
        )
