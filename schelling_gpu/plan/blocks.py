"""Make a block of points from its options, and check that they fit together."""

import warnings
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import product
from typing import Any, NamedTuple

from schelling_gpu import limits
from schelling_gpu.declarations.fields import OUTSIDE, VACANT, group_sizes
from schelling_gpu.declarations.keys import ROW, SCENARIO, key_of, keys_among, plain_name, resolve
from schelling_gpu.declarations.options import ALWAYS_STORED, FROM_GRID, GRID_ONLY, MODEL_OPTIONS
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.axes import Axes, Column, combinations
from schelling_gpu.inputs.cities import population_of
from schelling_gpu.inputs.groups import label_groups, without_shares
from schelling_gpu.inputs.options import parse_axis, spell_value, spell_values
from schelling_gpu.inputs.starts import warn_of_lost_settings
from schelling_gpu.inputs.utilities import Labels
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.groups import NamedGroups, group_keys, names_of, places_by_name
from schelling_gpu.plan.conflicts import check_city, check_groups, check_rule, check_start_fits
from schelling_gpu.plan.homes import check_homes, parts_to_round_to, with_rounded_attitudes
from schelling_gpu.plan.layers import (
    THRESHOLD_STEPS,
    UPDATE,
    Changes,
    Layer,
    changed_axes,
    check_changeable,
    keywords_in,
    overlaid_changes,
    overlay,
)
from schelling_gpu.plan.laying import check_start_lies_on_the_mask, grounds_of, with_laid_maps
from schelling_gpu.plan.points import Block, axes_of_grid
from schelling_gpu.plan.thresholds import check_thresholds, count_classes, gives_thresholds, threshold_defaults
from schelling_gpu.plan.utilities import check_tables_fit, ignore_thresholds, parameters_of, tabulated_utilities
from schelling_gpu.space.lattice import shape_of
from schelling_gpu.text import choose

# A spec spells these out. The other options have their defaults without that.
DEFAULTS = {
    name: (option.default,) for name, option in ALWAYS_STORED.items() if option.default is not None and not option.way
}


class Course(NamedTuple):
    """What a block's points go through, in the control or in one scenario."""

    phases: list[Layer]
    changed: dict[str, Any]  # the axes of its changes


def make_block(not_given: Layer, by_the_user: Layer, labels: Labels) -> Block:
    by_the_user = settled_in_all_phases(not_given, by_the_user)
    layer = overlay(not_given, by_the_user)
    start = fitted_phase(not_given, by_the_user)
    control = course_of(start, layer["change"], layer)
    axes = {name: values for name, values in start.items() if name not in ("parameters", UPDATE, THRESHOLD_STEPS)}
    if "rows" in layer:
        check_one_point_per_row(axes | start["parameters"] | control.changed, layer)
    warn_of_snapshots_settings(axes, layer)

    phases, scenarios = control.phases, {}
    for name, changes in layer["scenarios"].items():
        with about(f"scenario {name}"):
            course = course_of(start, overlaid_changes(layer["change"], changes), layer)
            scenarios[name] = own_axes(changes, course, control)
        phases = [*phases, *course.phases[1:]]

    tables = tabulated_utilities(phases, labels)
    for holder in (axes, control.changed, *scenarios.values()):
        for key in keys_among(holder, "utility"):
            holder[key] = tuple(dict.fromkeys(tables[utility] for utility in holder[key]))
    label = {"model": layer["model"]} if "model" in layer else {}
    return Block(
        axes | label | start["parameters"] | control.changed,
        triangle=layer.get("triangle", False),
        rows=layer.get("rows", ()),
        defaults=tuple(name for name in axes if name not in by_the_user),
        track=layer.get("track", False),
        keeps_repeats=layer.get("keeps_repeats", False),
        has_update=layer[UPDATE] is not None,
        threshold_steps=layer[THRESHOLD_STEPS],
        scenarios=scenarios,
        draws=layer.get("draws", ()),
    )


def course_of(start: Layer, given: Changes, layer: Layer) -> Course:
    phases, changes = [start], {}
    for step, change in sorted(given.items()):
        with about(f"change at step {step}"):
            phases.append(fitted_phase(phases[-1], change) | {"groups": start["groups"]})
        # A new table of utilities runs through the values of those of its parameters that have none yet.
        before, after = phases[-2]["parameters"], phases[-1]["parameters"]
        brought = {name: values for name, values in after.items() if name not in before}
        changes[step] = change | {"parameters": brought | change["parameters"]}
    changed = changed_axes(changes)
    check_names_differ(phases, changed, layer)
    if layer.get("triangle"):
        check_triangle(start, changes.values())
    return Course(phases, changed)


def own_axes(changes: Changes, course: Course, control: Course) -> dict[str, Any]:
    """Return those that a scenario gives, and any parameter that its table of utilities brings."""
    given = changed_axes(changes)
    axes = {key: values for key, values in course.changed.items() if key in given or key not in control.changed}
    for key, values in axes.items():
        if len(values) > 1:
            cause = f"{key_of(key).at(None)} has {len(values):,} values, and a scenario takes one"
            raise UserError(cause, "Make a scenario for each, or sweep them with --change.")
    return axes


def settled_in_all_phases(not_given: Layer, by_the_user: Layer) -> Layer:
    """Return the user's options with what takes a look at every phase: the changes' names, rounding and maps."""
    start = overlay(not_given, by_the_user)
    changes, phases = resolved_changes(start, start["change"], {})
    scenarios = {}
    for name, own in start.get("scenarios", {}).items():
        with about(f"scenario {name}"):
            scenarios[name], own_phases = resolved_changes(start, own, changes)
        phases += own_phases
    parts = parts_to_round_to(phases)
    check_start_lies_on_the_mask(start)
    grounds = next(filter(None, map(grounds_of, phases)), [])

    def settled(layer: Layer) -> Layer:
        return with_laid_maps(with_rounded_attitudes(layer, parts) if parts else layer, grounds)

    def all_settled(own: Changes) -> Changes:
        return {step: settled(change) for step, change in own.items()}

    by_name = {name: all_settled(own) for name, own in scenarios.items()}
    return settled(by_the_user) | {"change": all_settled(changes), "scenarios": by_name}


def resolved_changes(start: Layer, given: Changes, beneath: Changes) -> tuple[Changes, list[Layer]]:
    """Return them with their names resolved, and the phases that they give together with those beneath them."""
    phases, changes = [start], {}
    for step in sorted({*given, *beneath}):
        phase = overlay(phases[-1], beneath[step]) if step in beneath else phases[-1]
        if step in given:
            with about(f"change at step {step}"):
                changes[step] = with_resolved_names(phase, given[step])
            phase = overlay(phase, changes[step])
        phases.append(phase)
    return changes, phases


def with_resolved_names(before: Layer, change: Layer) -> Layer:
    """A change of `decay`, say, has been read as one of a parameter. It is that only if the user has such a one."""
    keywords, takes_any = keywords_in(before | change)
    of_the_user = [*before["parameters"], *keywords]
    resolved: Layer = change | {"parameters": {}}
    for name, values in change["parameters"].items():
        key = resolve(name, of_the_user)
        if key and not key.is_parameter:
            check_changeable([key])
            resolved[key] = values if isinstance(values, Column) else parse_axis(key, values)
            continue
        if name not in keywords and not takes_any:
            choose(name, (*MODEL_OPTIONS, *keywords), "option")
        resolved["parameters"][name] = values
    return resolved


def fitted_phase(not_given: Layer, by_the_user: Layer) -> Layer:
    """Return all the options that apply and the utility's parameters, checked to fit together."""
    layer = overlay(not_given, by_the_user)
    given = {name: values for name, values in layer.items() if key_of(name).is_model_option}
    if not gives_thresholds(given) and ignore_thresholds(DEFAULTS | given):
        given["tolerance"] = (Fraction(1),)
    axes = fitted_to_the_space(DEFAULTS | threshold_defaults(given) | given, given, by_the_user)
    check_groups(axes, by_the_user)
    check_thresholds(axes, by_the_user)
    check_rule(axes)
    check_homes(axes)
    if 2 not in axes["groups"]:
        axes.pop("blue_fraction", None)
    axes = {name: axes[name] for name in order_of_axes(axes["groups"][0]) if name in axes}
    parameters = parameters_of(layer)
    if "rows" in layer:
        check_one_point_per_row(axes, layer)
    for part in Block(axes).products():
        check_product(part, layer[THRESHOLD_STEPS])
    return axes | {"parameters": parameters, UPDATE: layer[UPDATE], THRESHOLD_STEPS: layer[THRESHOLD_STEPS]}


def order_of_axes(groups: Any) -> list[str]:
    """It is that of the points, so it must not depend on how the options were listed."""
    with_groups = (name for option in MODEL_OPTIONS for name in (option, *group_keys(option, groups)))
    return list(dict.fromkeys([*ALWAYS_STORED, *with_groups]))


def check_names_differ(phases: Sequence[Layer], changed: Axes, layer: Layer) -> None:
    options = {name for phase in phases for name in phase}
    parameters = {name for phase in phases for name in phase["parameters"]}
    if both := changed.keys() & (options | parameters):
        raise UserError(f"{min(both)} names both a change and a parameter or group of yours", "Call yours otherwise.")
    if layer.get("track"):
        options.add("origin")
    if layer["scenarios"]:
        options.add(SCENARIO)
    if "draws" in layer or (layer["scenarios"] and "rows" in layer):
        options.add(ROW)
    if both := options & parameters:
        cause = f"{min(both)} names both a parameter of yours and a part of this sweep"
        raise UserError(cause, "Call yours otherwise.")


def check_triangle(axes: Axes, changes: Iterable[Layer]) -> None:
    if axes.get("alpha") != (Fraction(1, 2),):
        raise UserError("triangle needs f1 and f2 with alpha 0.5, where swapping them changes nothing", "Leave it out.")
    if any(change.keys() & {"f1", "f2", "alpha"} and not change.keys() >= {"f1", "f2"} for change in changes):
        raise UserError("triangle swaps f1 and f2, and a change tells the two apart", "Leave it out.")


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
        if renamed := [f"{name} becomes {new}" for name, new in pairs if plain_name(name) != plain_name(new)]:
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


def check_one_point_per_row(axes: Axes, layer: Layer) -> None:
    if layer.get("triangle"):
        raise UserError("triangle has no meaning for a design", "Leave it out.")
    for name, values in axes.items():
        if len(values) > 1 and not isinstance(values, Column):
            cause = f"{name} has {len(values):,} values, and with a design point i is row i"
            raise UserError(cause, "Give it one, or make it a column.")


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


def check_product(axes: Axes, threshold_steps: int) -> None:
    if "city" not in axes:
        for name in ("radius", "metric_radius"):
            for size, edges, radius in combinations(axes, "size", "edges", name):
                if edges == "torus":
                    check_window(name, radius, min(shape_of(size)))
    if count_classes(axes) > limits.CLASSES:
        raise UserError(f"the groups have {count_classes(axes)} thresholds in all", f"Use at most {limits.CLASSES}.")
    check_tables_fit(axes, threshold_steps + 1 if threshold_steps else count_classes(axes))


def check_window(name: str, radius: int, size: int) -> None:
    if 2 * radius + 1 > size:
        smaller = f", or a {name} of at most {(size - 1) // 2}" if size > 2 else ""
        raise UserError(
            f"{name} {radius} makes a window {2 * radius + 1} cells wide, "
            f"which on a torus of size {size} would count cells twice",
            f"Use a size of at least {2 * radius + 1}{smaller}, or --edges bounded.",
        )
