"""Model options come in *layers*: a named model, a spec, its [[points]], a design and the flags. The upper one wins."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

from schelling_gpu.declarations.keys import Key, key_of, keys_among, resolve, takes_maps
from schelling_gpu.declarations.kinds import Form
from schelling_gpu.declarations.options import (
    ALWAYS_STORED,
    BLOCK_OPTIONS,
    FROM_GRID,
    GRID_ONLY,
    GRID_OPTIONS,
    LIVE_OPTIONS,
    SETTLED_AT_THE_START,
    STREAM_OPTIONS,
    UPDATE_OPTIONS,
)
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.axes import Column
from schelling_gpu.inputs.by_group import values_by_key
from schelling_gpu.inputs.changes import changes_by_scenario, changes_by_step
from schelling_gpu.inputs.cities import as_a_grid, parse_cities, population_of
from schelling_gpu.inputs.designs import Design, parse_draws, parse_row_numbers
from schelling_gpu.inputs.maps import are_numbers, parse_maps
from schelling_gpu.inputs.options import SPEC_KEYS, STORED_KEYS, known_keys, parse_axis, parse_switch
from schelling_gpu.inputs.parameters import check_name, keywords_of, parse_parameters
from schelling_gpu.inputs.specs import model_spec, parse_spec
from schelling_gpu.inputs.starts import Files, parse_masks, parse_starts
from schelling_gpu.inputs.utilities import parse_utilities
from schelling_gpu.model.grid import Grid
from schelling_gpu.numbers import parse_numbers
from schelling_gpu.plan.conflicts import WITH_NEEDS, unmet_need
from schelling_gpu.plan.thresholds import (
    bears_on_thresholds,
    check_one_way,
    displaced_thresholds,
    gives_thresholds,
    threshold_defaults,
)

# Values by option, and under "parameters" by a user's parameter. "change" holds Changes, and "scenarios" those by name.
Layer = dict[str, Any]
Changes = dict[int, Layer]  # by step
BLOCK_KEYS = (*BLOCK_OPTIONS, *STORED_KEYS)
UPDATE, THRESHOLD_STEPS = "the update", "the threshold steps"  # Layers carry them along, under names that no axis has.
CHANGE_KEYS = (*SPEC_KEYS, "replica")


def parse_layer(table: Mapping[str, Any], files: Files) -> Layer:
    layer: Layer = {}
    for name, value in table.items():
        if name not in ("model", "f_group") and not key_of(name).is_model_option:
            continue
        for key, given in values_by_key(name, value, files.folder):
            if key in layer:
                raise UserError(f"{key} is given twice", "Keep one.")
            layer[key] = parse_option(key, given, table, files)
    if "initial" not in table and any(name in table for name in GRID_OPTIONS):
        parse_starts(table, files)  # It refuses those that nothing here uses.
    if "parameters" in table:
        layer["parameters"] = parse_parameters(table["parameters"])
    for name in ("triangle", "track", "keeps_repeats"):
        if name in table:
            layer[name] = parse_switch(name, table[name])
    if "initial_thresholds" in table:
        layer["initial_thresholds"] = True
    if "change" in table:
        layer["change"] = parse_changes(table["change"], files)
    for name, changes in changes_by_scenario(table.get("scenarios", {})).items():
        with about(f"scenario {name}"):
            layer.setdefault("scenarios", {})[name] = parse_changes(changes, files)
    if "defaults" in table:
        layer["defaults"] = [name.strip() for name in str(table["defaults"]).split(",")]
    check_one_way(layer)
    return layer


def parse_option(key: Key, given: Any, table: Mapping[str, Any], files: Files) -> tuple[Any, ...]:
    """Return its values. Where those are files, the rest of the table may say how to read them."""
    kind = key.declared.kind
    if kind is Form.START:
        return parse_starts(table, files)
    if kind is Form.MASK:
        return parse_masks(table, files)
    if kind is Form.CITY:
        return parse_cities(table, files)
    if kind is Form.UTILITY:
        return parse_utilities(given, files.folder, files.groups)
    return parse_maps(key, given, table, files) if takes_maps(key) else parse_axis(key, given)


def parse_changes(given: Any, files: Files) -> Changes:
    return {step: parse_change(step, options, files) for step, options in changes_by_step(given, files.folder).items()}


def parse_change(step: int, options: Mapping[str, Any], files: Files) -> Layer:
    """Whatever could be a parameter of a utility is read as one. See `with_resolved_names` in blocks.py."""
    with about(f"change at step {step}"):
        parameters = {name: values for name, values in options.items() if may_be_a_parameter(name, values)}
        table = known_keys({name: options[name] for name in options if name not in parameters}, CHANGE_KEYS)
        check_changeable(table)
        layer = parse_layer(table, files)
        layer |= {name: parse_axis(name, table[name]) for name in STREAM_OPTIONS if name in table}
        return layer | {"parameters": layer.get("parameters", {}) | parse_parameters(parameters)}


def may_be_a_parameter(name: Any, values: Any) -> bool:
    if isinstance(name, Key):
        return name.is_parameter
    key = resolve(name)
    if key and takes_maps(key) and not are_numbers(values):
        return False
    try:
        check_name(str(name))
        return bool(parse_numbers(values))
    except UserError:
        return False


def check_changeable(names: Iterable[str]) -> None:
    for name in names:
        if name in UPDATE_OPTIONS:
            raise UserError(f"{name} has one value, and cannot change in mid-run", "Change a parameter of the update.")
        if name in SETTLED_AT_THE_START:
            raise UserError(
                f"{name} is settled when a model is made", "Start anew with it, from a snapshot if you like."
            )
        if name not in (*LIVE_OPTIONS, *STREAM_OPTIONS) and not key_of(name).is_model_option:
            raise UserError(f"{name} belongs to a sweep, and cannot change in mid-run", "Leave it out.")


def changed_axes(changes: Mapping[int, Layer]) -> dict[str, Any]:
    """Return them by step, and then in an order that does not depend on how they were listed."""
    axes: dict[str, Any] = {}
    for step, change in sorted(changes.items()):
        others = sorted(change.keys() - {*ALWAYS_STORED, "parameters", "change", "scenarios"})
        axes |= {key_of(name).at(step): change[name] for name in (*ALWAYS_STORED, *others) if name in change}
        axes |= {key.at(step): values for key, values in change["parameters"].items()}
    return axes


def after_change(values: Mapping[str, Any], change: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options of one point after a change, with the defaults of any new way of giving thresholds."""
    given = overlaid_values(values, change)
    defaults = threshold_defaults({name: (value,) for name, value in given.items()})
    return {name: value for name, (value,) in defaults.items()} | given


def overlaid_values(values: Mapping[str, Any], winning: Mapping[str, Any]) -> dict[str, Any]:
    """What `overlay` does, for the options of one point."""
    lower, upper = ({name: (value,) for name, value in options.items()} for options in (values, winning))
    displaced = displaced_by(upper, lower)
    return {name: value for name, value in values.items() if name not in displaced} | dict(winning)


def displaced_by(upper: Layer, lower: Layer) -> list[str]:
    """Return the options of the lower layer that the upper one settles itself, or leaves without a meaning."""
    displaced = []
    if gives_thresholds(upper) or "initial_thresholds" in upper:
        displaced += displaced_thresholds(upper, lower, groups_in(lower | upper))
    if all(isinstance(start, Grid) for start in upper.get("initial", ["random"])):
        displaced += FROM_GRID
    if "mask" in upper:
        displaced.append("size")
    if "city" in upper:
        displaced += ("size", "mask") if isinstance(upper["city"][0], Grid) else GRID_ONLY
    if set(upper.get("groups", [2])) != {2}:
        displaced.append("blue_fraction")
    return displaced + [name for name in WITH_NEEDS if unmet_need(name, upper)]


def groups_in(layer: Layer) -> set[Any]:
    """Return the values of `groups` as far as the layer tells. A city brings its own."""
    of_cities = [groups for city in layer.get("city", ()) for groups in population_of(city).get("groups", ())]
    return set(layer.get("groups") or of_cities or [2])


def overlay(lower: Layer, upper: Layer) -> Layer:
    """`upper` wins."""
    displaced = displaced_by(upper, lower)
    joined = {name: value for name, value in lower.items() if name not in displaced} | upper
    parameters = lower.get("parameters", {})
    if utilities_in(upper) and utilities_in(lower):  # The parameters of a replaced utility go with it.
        keywords, takes_any = keywords_in(joined)
        parameters = {name: values for name, values in parameters.items() if takes_any or name in keywords}
    joined["parameters"] = parameters | upper.get("parameters", {})
    joined["change"] = overlaid_changes(lower.get("change", {}), upper.get("change", {}))
    if "scenarios" in lower and "scenarios" in upper:
        joined["scenarios"] = lower["scenarios"] | upper["scenarios"]
    return joined


def overlaid_changes(lower: Changes, upper: Changes) -> Changes:
    return lower | {step: overlay(lower.get(step, {}), change) for step, change in upper.items()}


def utilities_in(layer: Layer) -> list[Any]:
    """Return those for all groups and those for one."""
    return list(dict.fromkeys(utility for key in keys_among(layer, "utility") for utility in layer[key]))


def keywords_in(layer: Layer) -> tuple[list[str], bool]:
    """The parameters that the user's functions name, and whether they take any other too."""
    found = [keywords_of(utility) for utility in utilities_in(layer)]
    if update := layer.get(UPDATE):
        found.append((list(update.parameters), update.takes_any))
    return [name for names, _ in found for name in names], any(takes_any for _, takes_any in found)


@cache
def model_table(name: str) -> dict[str, Any]:
    return parse_spec(model_spec(name))


def stacks_of(
    spec: Mapping[str, Any], flags: Mapping[str, Any], files: Files, of_the_run: Layer
) -> Iterator[tuple[str, Layer, Layer]]:
    """For each block: its name in messages, the options that were not given, and those that were, as one layer."""
    files = replace(files, **{name: flags.get(name, spec.get(name)) for name in ("groups", "layout")})
    here = replace(files, folder=Path())
    if "city" in flags:  # the spec's own need not be at hand
        spec = {name: value for name, value in spec.items() if name != "city"}
    base, top = parse_layer(spec, files) | of_the_run, parse_layer(flags, here)
    if "points" in flags:  # they take the spec's place, and build on the flags beside them
        base, top = overridden(base, top), {}
        spec, flags, files = flags, {}, here
    for where, table in point_tables(spec, "design" in flags):
        with about(where):
            lower = overlay(base, parse_layer(table, files))
            is_a_flag = "design" in flags
            holder, source = (flags, here) if is_a_flag else (table if "design" in table else spec, files)
            uppers = design_layers(holder, source, lower, top, is_a_flag) if "design" in holder else [top]
            for layer in (overridden(lower, upper) for upper in uppers):
                if "rows" in layer and max(len(layer.get(name, ())) for name in ("model", "city")) > 1:
                    raise UserError("a design takes one model and one city", "Name one, or make it a column.")
                yield from ((where, *pair) for pair in with_defaults(layer, files))


def overridden(lower: Layer, upper: Layer) -> Layer:
    """A stored spec lists which of its options were not given. A new model or city displaces them."""
    defaults = [name for name in lower.get("defaults", ()) if name not in upper]
    if "model" in upper or "city" in upper:
        lower, defaults = {name: values for name, values in lower.items() if name not in defaults}, []
    return overlay(lower, upper) | {"defaults": defaults}


def point_tables(spec: Mapping[str, Any], has_new_design: bool) -> list[tuple[str, dict[str, Any]]]:
    """A new design takes the place of the blocks of an old one."""
    if "points" not in spec:
        return [("", {})]
    tables = spec["points"]
    if not isinstance(tables, list | tuple) or not tables or not all(isinstance(table, Mapping) for table in tables):
        raise UserError("points is a list of tables", "Start each with [[points]].")
    named = []
    for number, table in enumerate(tables, 1):
        with about(where := f"[[points]] number {number}"):
            named.append((where, known_keys(table, BLOCK_KEYS)))
    if has_new_design and all("design_rows" in table for _, table in named):
        return named[:1]
    if (has_new_design or "design" in spec) and len(named) > 1:
        raise UserError("a design and [[points]] both list the points", "Keep one.")
    return named


def design_layers(
    holder: Mapping[str, Any], files: Files, lower: Layer, top: Layer, is_a_flag: bool
) -> Iterator[Layer]:
    """For each block of the design in this table: its columns, and the flags beside them."""
    design = Design.read(holder["design"], files.folder)
    numbers = parse_row_numbers(holder["design_rows"]) if "design_rows" in holder else None
    with about("design"):
        for rows, options in design.blocks(*keywords_in(overlay(lower, top))):
            layer = layer_of_rows(options, files)
            layer["rows"] = tuple(rows if numbers is None else (numbers[row] for row in rows))
            if "design_draws" in holder:
                layer["draws"] = tuple(parse_draws(holder["design_draws"], len(design))[row] for row in rows)
            given = {*top, *top.get("parameters", ()), *changed_axes(top.get("change", {}))}
            if is_a_flag and (twice := options.keys() & given):
                raise UserError(f"{min(twice)} is given both as a column and beside the design", "Keep one.")
            if not is_a_flag:  # flags win over a spec, and their way of giving thresholds over its own
                others = [name for name in displaced_by(top, layer) if bears_on_thresholds(name)]
                if keys_among(top, "tolerance"):  # That serves the groups which have no column.
                    others = [name for name in others if not key_of(name).is_of("tolerance")]
                layer = {name: values for name, values in layer.items() if name not in others}
                for name in sorted(options.keys() & {*given, *others}):
                    warnings.warn(f"the design's column {name} gives way to the options beside it.", stacklevel=2)
            yield side_by_side(layer, top)


def side_by_side(columns: Layer, flags: Layer) -> Layer:
    """One layer, in which neither displaces the other. So a column acts, or is refused as its flag would be."""
    joined = columns | flags
    joined["parameters"] = columns.get("parameters", {}) | flags.get("parameters", {})
    ours, theirs = columns.get("change", {}), flags.get("change", {})
    joined["change"] = {step: side_by_side(ours.get(step, {}), theirs.get(step, {})) for step in ours | theirs}
    check_one_way(joined)
    return joined


def layer_of_rows(options: Mapping[str, Any], files: Files) -> Layer:
    """From a block's Columns, which are parsed already, and the cells that its rows share."""
    layer: Layer = {"parameters": {}, "change": {}}
    cells: dict[str, Any] = {}
    changes = defaultdict[int, dict[str, Any]](dict)
    for name, values in options.items():
        key = key_of(name)
        if key.step is not None:
            changes[key.step][key.at(None)] = values
        elif not isinstance(values, Column):
            cells[key] = values
        elif key.is_parameter:
            layer["parameters"][key] = values
        else:
            layer[key] = values
    for step, change in changes.items():
        check_changeable(key for key in map(key_of, change) if key.is_model_option)
        layer["change"][step] = layer_of_rows(change, files)
        check_one_way(layer["change"][step])
    return parse_layer(cells, files) | layer


def with_defaults(layer: Layer, files: Files) -> Iterator[tuple[Layer, Layer]]:
    """For each of the layer's models and cities: the options that were not given, and those that were."""
    kept = {name: values for name, values in layer.items() if name in layer["defaults"]}
    given = {name: values for name, values in layer.items() if name not in kept and name != "city"}
    for name, city in product(layer.get("model", [None]), layer.get("city", [None])):
        not_given = parse_layer(model_table(name), files) if name else {}
        labels: Layer = {"model": (name,)} if name else {}
        if isinstance(city, Grid):
            if "mask" in given:
                raise UserError("city and mask both give the outline", "Keep one.")
            labels |= as_a_grid(city, given.get("initial", ()))
        elif city:
            labels["city"] = (city,)
        observed = population_of(city) if city else {}
        yield overlay(overlay(not_given, observed), kept), given | labels
