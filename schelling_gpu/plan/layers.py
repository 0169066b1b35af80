"""Model options come in *layers*: a named model, a spec, its [[points]], a design and the flags. The upper one wins."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

from schelling_gpu.declarations.options import (
    BLOCK_OPTIONS,
    FROM_GRID,
    GRID_ONLY,
    GRID_OPTIONS,
    LIVE_OPTIONS,
    MODEL_OPTIONS,
    SETTLED_AT_THE_START,
    STREAM_OPTIONS,
    Changed,
    declared,
    is_group_threshold,
    is_model_option,
    is_named_by_a_group,
)
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.cities import as_a_grid, parse_cities, population_of
from schelling_gpu.inputs.designs import Design, parse_row_numbers
from schelling_gpu.inputs.later import parse_later
from schelling_gpu.inputs.maps import are_numbers
from schelling_gpu.inputs.specs import model_spec, parse_spec
from schelling_gpu.inputs.starts import Files, parse_masks, parse_starts
from schelling_gpu.inputs.utilities import parse_utilities
from schelling_gpu.model.grid import Grid
from schelling_gpu.plan.conflicts import (
    NEEDED_CHOICES,
    all_have_thresholds,
)
from schelling_gpu.readers.numbers import parse_numbers
from schelling_gpu.values.axes import Axes, Column
from schelling_gpu.values.options import SPEC_KEYS, known_keys, parse_axis, parse_switch
from schelling_gpu.values.parameters import (
    changes_by_step,
    check_name,
    keywords_of,
    parse_group_thresholds,
    parse_parameters,
)

Layer = dict[str, Any]  # values by option. Under "parameters" by a utility's parameter; "change" has a Layer by step.
BLOCK_KEYS = (*BLOCK_OPTIONS, "defaults", "design_rows")
CHANGE_KEYS = (*SPEC_KEYS, "replica")
READ_APART = ("initial", "mask", "utility", "city")  # since they may name files


def family_of(name: str) -> str:
    """The way of giving thresholds that it belongs to, if any. `tolerance` serves the groups that have none."""
    return declared("tolerance" if is_group_threshold(name) else name).family


def families_in(layer: Layer) -> list[str]:
    """An option that has a default, like alpha, starts none."""
    return list(dict.fromkeys(family_of(name) for name in layer if family_of(name) and declared(name).default is None))


def parse_layer(table: Mapping[str, Any], files: Files) -> Layer:
    plain = [name for name in ("model", *MODEL_OPTIONS) if name not in READ_APART and not is_group_threshold(name)]
    layer: Layer = {name: parse_axis(name, table[name]) for name in plain if name in table}
    layer |= parse_group_thresholds(table) | parse_later(table, files)
    if "city" in table:
        layer["city"] = parse_cities(table, files)
    if "mask" in table:
        layer["mask"] = parse_masks(table, files)
    if "utility" in table:
        layer["utility"] = parse_utilities(table["utility"], files.folder)
    if "parameters" in table:
        layer["parameters"] = parse_parameters(table["parameters"])
    if any(name in table for name in ("initial", *GRID_OPTIONS)):
        starts = parse_starts(table, files)
        layer |= {"initial": starts} if "initial" in table else {}
    layer |= {name: parse_switch(name, table[name]) for name in ("triangle", "track") if name in table}
    if "initial_thresholds" in table:
        layer["initial_thresholds"] = True
    if "change" in table:
        changes = changes_by_step(table["change"])
        layer["change"] = {step: parse_change(step, options, files) for step, options in changes.items()}
    if "defaults" in table:
        layer["defaults"] = [name.strip() for name in str(table["defaults"]).split(",")]
    check_one_family(layer)
    return layer


def parse_change(step: int, options: Mapping[str, Any], files: Files) -> Layer:
    """A name that is no option's is that of a utility's parameter."""
    with about(f"change at step {step}"):
        parameters = {name: values for name, values in options.items() if is_a_parameter(name, values)}
        table = known_keys({name: options[name] for name in options if name not in parameters}, CHANGE_KEYS)
        check_changeable(table)
        layer: Layer = parse_layer(table, files) | {
            name: parse_axis(name, table[name]) for name in STREAM_OPTIONS if name in table
        }
        return layer | {"parameters": layer.get("parameters", {}) | parse_parameters(parameters)}


def is_a_parameter(name: Any, values: Any) -> bool:
    if name == "price" and not are_numbers(values):
        return False
    try:
        check_name(str(name))
        return bool(parse_numbers(values))
    except UserError:
        return False


def check_changeable(names: Iterable[str]) -> None:
    for name in names:
        if name in SETTLED_AT_THE_START:
            raise UserError(
                f"{name} is settled when a model is made", "Start anew with it, from a snapshot if you like."
            )
        if name not in (*LIVE_OPTIONS, *STREAM_OPTIONS) and not is_named_by_a_group(name):
            raise UserError(f"{name} belongs to a sweep, and cannot change in mid-run", "Leave it out.")


def changed_axes(changes: Mapping[int, Layer]) -> dict[str, Any]:
    """By step, and then in an order that does not depend on how they were listed."""
    axes: dict[str, Any] = {}
    for step, change in sorted(changes.items()):
        others = sorted(change.keys() - {*MODEL_OPTIONS, "parameters", "change"})
        axes |= {Changed(name, step): change[name] for name in (*MODEL_OPTIONS, *others) if name in change}
        axes |= {Changed(name, step): values for name, values in change["parameters"].items()}
    return axes


def after_change(values: Mapping[str, Any], change: Mapping[str, Any]) -> dict[str, Any]:
    """What `overlay` does, for the options of one point."""
    lower, upper = ({name: (value,) for name, value in options.items()} for options in (values, change))
    displaced = displaced_by(upper, lower)
    given = {name: values for name, values in lower.items() if name not in displaced} | upper
    return {name: value for name, (value,) in (threshold_defaults(given) | given).items()}


def check_one_family(layer: Layer) -> None:
    named = [
        " and ".join(name for name in layer if family_of(name) == family and declared(name).default is None)
        for family in families_in(layer)
    ]
    named += ["initial_thresholds"] if "initial_thresholds" in layer else []
    if len(named) > 1:
        raise UserError(f"{named[0]} and {named[1]} both give the thresholds", "Keep one, or list them as [[points]].")


def displaced_by(upper: Layer, lower: Layer) -> list[str]:
    """The options of the lower layer that the upper one settles itself, or leaves without a meaning."""
    displaced: list[str] = []
    if (families := families_in(upper)) or "initial_thresholds" in upper:
        displaced += [name for name in (*lower, "f1") if family_of(name) not in ("", *families)]
    if "f1" in displaced:
        displaced.append("triangle")
    if "tolerance" in upper and "tolerance" not in lower and not any(map(is_group_threshold, upper)):
        displaced += filter(is_group_threshold, lower)
    if any(map(is_group_threshold, upper)) and all_have_thresholds(lower | upper, (lower | upper).get("groups", [2])):
        displaced.append("tolerance")

    if all(isinstance(start, Grid) for start in upper.get("initial", ["random"])):
        displaced += FROM_GRID
    if "mask" in upper:
        displaced.append("size")
    if "city" in upper:
        displaced += ("size", "mask") if isinstance(upper["city"][0], Grid) else GRID_ONLY
    if set(upper.get("groups", [2])) != {2}:
        displaced.append("blue_fraction")
    if "choice" in upper:
        displaced += [name for name, choices in NEEDED_CHOICES.items() if not set(choices) & set(upper["choice"])]
    if set(upper.get("accept", ())) == {"always"}:
        displaced.append("forced")
    return displaced


def overlay(lower: Layer, upper: Layer) -> Layer:
    """`upper` wins."""
    displaced = displaced_by(upper, lower)
    parameters = lower.get("parameters", {})
    if "utility" in upper and "utility" in lower:  # the old utility's parameters go with it
        keywords, takes_any = keywords_in(upper)
        parameters = {name: values for name, values in parameters.items() if takes_any or name in keywords}
    joined = {name: value for name, value in lower.items() if name not in displaced} | upper
    changes = dict(lower.get("change", {}))
    for step, change in upper.get("change", {}).items():
        changes[step] = overlay(changes.get(step, {}), change)
    return joined | {"parameters": parameters | upper.get("parameters", {}), "change": changes}


def keywords_in(layer: Layer) -> tuple[list[str], bool]:
    """The parameters that its utilities name, and whether they take any other too."""
    found = [keywords_of(utility) for utility in layer.get("utility", ())]
    return [name for names, _ in found for name in names], any(takes_any for _, takes_any in found)


@cache
def model_table(name: str) -> dict[str, Any]:
    return parse_spec(model_spec(name))


def stacks_of(spec: Mapping[str, Any], flags: Mapping[str, Any], files: Files) -> Iterator[tuple[str, Layer, Layer]]:
    """For each block: its name in messages, the options that were not given, and those that were, as one layer."""
    files = replace(files, **{name: flags.get(name, spec.get(name)) for name in ("groups", "layout")})
    here = replace(files, folder=Path())
    if "city" in flags:  # the spec's own need not be at hand
        spec = {name: value for name, value in spec.items() if name != "city"}
    base, top = parse_layer(spec, files), parse_layer(flags, here)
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
            given = {*top, *top.get("parameters", ()), *changed_axes(top.get("change", {}))}
            if is_a_flag and (twice := options.keys() & given):
                raise UserError(f"{min(twice)} is given both as a column and beside the design", "Keep one.")
            if not is_a_flag:  # flags win over a spec, and their way of giving thresholds over its own
                others = [name for name in displaced_by(top, layer) if family_of(name) not in ("", *families_in(top))]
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
    check_one_family(joined)
    return joined


def layer_of_rows(options: Mapping[str, Any], files: Files) -> Layer:
    """From a block's Columns, which are parsed already, and the cells that its rows share."""
    layer: Layer = {"parameters": {}, "change": {}}
    cells, changes = {}, defaultdict[int, dict[str, Any]](dict)
    for name, values in options.items():
        if isinstance(name, Changed):
            changes[name.step][name.option] = values
        elif not isinstance(values, Column):
            cells[name] = values
        elif is_model_option(name) or name in STREAM_OPTIONS:
            layer[name] = values
        else:
            layer["parameters"][name] = values
    for step, change in changes.items():
        check_changeable(filter(is_model_option, change))
        layer["change"][step] = layer_of_rows(change, files)
        check_one_family(layer["change"][step])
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


def threshold_defaults(given: Axes) -> dict[str, tuple[Any, ...]]:
    """Those of the way in which thresholds are given. It must have all the options that it needs."""
    defaults: dict[str, tuple[Any, ...]] = {}
    for name in given:
        if not family_of(name) or family_of(name) == family_of("tolerance"):
            continue
        fellows = {other: option.default for other, option in MODEL_OPTIONS.items() if option.family == family_of(name)}
        if missing := [other for other, default in fellows.items() if default is None and other not in given]:
            raise UserError(f"{name} needs {' and '.join(missing)} beside it", "Add what is missing, or remove it.")
        defaults |= {other: (default,) for other, default in fellows.items() if default is not None}
    return defaults
