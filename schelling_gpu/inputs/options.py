"""Parse the options' names and values as flags, specs and Python give them, and spell them again."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import groupby
from numbers import Rational
from typing import Any

from schelling_gpu import limits
from schelling_gpu.declarations.keys import declared, is_threshold, key_of, resolve
from schelling_gpu.declarations.kinds import Form, Number, Words
from schelling_gpu.declarations.measures import QUANTITY_ALIASES, RECORDED
from schelling_gpu.declarations.options import ALIASES, OPTIONS, THRESHOLD, UNLIMITED
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.axes import IN_METERS, Axis, notation_for, spell_in, spell_list, without_units
from schelling_gpu.inputs.groups import label_groups, parse_groups, spell_groups
from schelling_gpu.model.groups import NamedGroups
from schelling_gpu.model.schedule import StopRule
from schelling_gpu.model.tolerance import Distribution
from schelling_gpu.numbers import SHOWN_DIGITS, is_long, parse_number, parse_numbers, spell, split_list
from schelling_gpu.space.lattice import Shape, size_of
from schelling_gpu.text import choose, fold, shown

STORED_KEYS = ("defaults", "design_rows", "design_draws", "keeps_repeats")  # No user writes these.
SPEC_KEYS = (*OPTIONS, "points", *STORED_KEYS)
COMMAND_ONLY = ("output", "overwrite", "extend", "shard", "scheduler", "dry_run", "quiet")
MOST_LABELLED = 100
KEEPING_REPEATS = "To keep a point for every row, give them as a table with --design."


def known_keys(table: Mapping[Any, Any], allowed: Iterable[str] = SPEC_KEYS) -> dict[str, Any]:
    """The table under its keys' proper names, without the entries that are None."""
    known: dict[str, Any] = {}
    for key, value in table.items():
        if fold(key) in COMMAND_ONLY:
            raise UserError(f"{fold(key)} is no part of a spec", "Give it on the command line.")
        if fold(key) in SPEC_KEYS and fold(key) not in allowed:
            raise UserError(f"{fold(key)} holds for the whole sweep", "Move it above the first [[points]].")
        name = proper_name(key, allowed)
        if name in known and value is not None:
            raise UserError(f"{name} is given twice", "Keep one.")
        if value is not None:
            known[name] = value
    return known


def proper_name(typed: Any, allowed: Iterable[str]) -> str:
    """A key like income_poor is allowed wherever its option is."""
    key = resolve(typed)
    if key and fold(typed) not in allowed and key.is_model_option and (key.declared.flag or key.option) in allowed:
        return str(key)
    return choose(typed, allowed, "option", ALIASES | {"point": "points", "scenario": "scenarios"})


def within_bounds(bounds: Number, value: Fraction, written: Any = None) -> Any:
    top, bottom = value.as_integer_ratio()  # integers compare several times as fast
    too_low = top <= bounds.low * bottom if bounds.low_excluded else top < bounds.low * bottom
    if not too_low and top <= bounds.high * bottom and not (bounds.whole and bottom != 1):
        return int(value) if bounds.whole else value
    low = f"above {bounds.low}, up" if bounds.low_excluded else f"from {bounds.low:,}"
    hint = ""
    if bounds.high == 1 and 1 < value <= 100:
        in_24ths = f"{value}/24 or " if bounds.is_threshold and value in range(25) else ""
        hint = f" Did you mean {in_24ths}{spell(value)}%?"
    if not bounds.whole and re.search(r"(?<![\d./])\d+, ?\d+(?![\d.])", shown(written)):
        hint += " If that is a decimal comma, write a point: commas part the values of a list."
    text = spell(value) if abs(value) < 10**30 else "that"
    number = "whole number" if bounds.whole else "number"
    raise UserError(f"{text} is out of range", f"Use a {number} {low} to {bounds.high:,}.{hint}")


def parse_values(name: str, value: Any) -> tuple[Any, ...]:
    """The distinct values of an option that can be swept, in the order given."""
    return tuple(dict.fromkeys(values_as_given(name, value)))


def parse_axis(name: str, value: Any) -> Axis:
    """The same with their notation, and with a warning if values repeat."""
    values = values_as_given(name, value)
    distinct = tuple(dict.fromkeys(values))
    if repeats := len(values) - len(distinct):
        message = f"{name}: {repeats:,} of the {len(values):,} values repeat earlier ones, and are left out."
        warnings.warn(f"{message} {KEEPING_REPEATS}", stacklevel=2)
    return Axis.of(distinct, value)


def values_as_given(name: str, value: Any) -> list[Any]:
    name = key_of(name).at(None)
    with about(name):
        if isinstance(kind := name.declared.kind, Words):
            return [choose(word, kind.choices, "value", kind.aliases) for word in split_list(value) or [value]]
        if name == "groups":
            return parse_groups(value)
        if kind is Form.DISTRIBUTION:
            several = isinstance(value, list | tuple) and all(isinstance(item, str | Mapping) for item in value)
            return list(map(parse_distribution, value if several and value else [value]))
        values: list[Any] = []
        items = [without_units(item) if bounds_of(name).is_distance else item for item in split_list(value)]
        if not items:
            parse_numbers(items)  # says that no value is given
        for is_special, run in groupby(items, key=lambda item: special_value(name, item) is not None):
            if is_special:
                values += [special_value(name, item) for item in run]
            else:
                values += [within_bounds(bounds_of(name), number, value) for number in parse_numbers(list(run))]
    takes_fractions = not bounds_of(name).whole and bounds_of(name).high <= 100
    if takes_fractions and isinstance(value, str) and re.fullmatch(r"\d+,\d+", value):
        warnings.warn(
            f"{name}: {value} is read as two values. If that is a decimal comma, write {value.replace(',', '.')}.",
            stacklevel=2,
        )
    return values


def bounds_of(name: str) -> Any:
    return declared(name).kind


def special_value(name: str, item: Any) -> Any:
    """What is not written as a number: a rectangle, all candidates, or an unlimited reach. Otherwise None."""
    kind = bounds_of(name)
    if kind.is_distance and str(item).strip().lower() in ("inf", "infinity"):
        return kind.high
    may_be_a_rectangle = name == "size" and isinstance(item, str | Shape)
    if may_be_a_rectangle and (sides := re.fullmatch(r"(.+)[x×](.+)", str(item).lower())):
        return size_of(*(within_bounds(kind, parse_number(side)) for side in sides.groups()))
    return kind.high if kind.highest_word and isinstance(item, str) and fold(item) == kind.highest_word else None


def are_plain_numbers(name: str, values: Sequence[Any]) -> bool:
    kind = declared(name).kind
    if not isinstance(kind, Number) or not (kind.whole or kind.highest_word or kind.takes_maps):
        return isinstance(kind, Number)
    return not any(not isinstance(value, Rational) or (kind.highest_word and value == kind.high) for value in values)


def parse_single(name: str, value: Any, bounds: Any = None) -> int:
    """`bounds` are those of the option of this name, unless given."""
    with about(name):
        if isinstance(value, list | tuple) or (isinstance(value, str) and ":" in value):
            raise UserError(f"{shown(value)} is a list or a range", "Give one value for the whole sweep.")
        return within_bounds(bounds or bounds_of(name), parse_number(value))


def parse_word(name: str, value: Any) -> str:
    kind: Any = OPTIONS[name].kind
    with about(name):
        return choose(value, kind.choices, "value", kind.aliases)


def parse_switch(name: str, value: Any) -> bool:
    with about(name):
        return choose(value, ("true", "false"), "value", {"yes": "true", "no": "false"}) == "true"


def parse_distribution(value: Any) -> Distribution:
    """Thresholds with weights: text like `0=30%, 12/24=70%`, a table, or a list of pairs."""
    pairs = [item.split("=") for item in split_list(value)] if isinstance(value, str) else value
    if hasattr(value, "items"):  # a table, or a pandas Series
        pairs = list(zip(split_list(value.keys()), (weight for _, weight in value.items()), strict=True))
    if not isinstance(pairs, list | tuple) or any(
        not isinstance(pair, list | tuple) or len(pair) != 2 for pair in pairs
    ):
        raise UserError("these are not thresholds with weights", 'Write "0=30%, 12/24=70%", with decimal points.')
    if len(pairs) > limits.CLASSES:
        raise UserError(f"{len(pairs):,} thresholds are too many", f"Use at most {limits.CLASSES}.")
    if any(isinstance(weight, Mapping) for _, weight in pairs):
        raise UserError("a threshold with a decimal point needs quotes as a key", 'Write { "0.25" = 1 }.')
    weighted = [(within_bounds(THRESHOLD, parse_number(key)), parse_number(weight)) for key, weight in pairs]
    if not any(weight for _, weight in weighted) or any(weight < 0 for _, weight in weighted):
        raise UserError("the weights are negative or all 0", "Give at least one above 0, and none below.")
    distribution, total = Distribution.of(weighted), sum(weight for _, weight in weighted)
    read_as = f"It is read as one distribution, {spell_value('distribution', distribution)}."
    if isinstance(value, str) and (len(distribution.thresholds) < len(weighted) or {",", ";"} <= set(value)):
        several = 'To sweep several, list them in a spec or in Python: ["0=1, 1=1", "0=1, 1=3"].'
        warnings.warn(f"{shown(value)} may be several distributions. {read_as} {several}", stacklevel=2)
    elif total != 1 and any("%" in str(text) or 0 < parse_number(text) < 1 for _, text in pairs):
        warnings.warn(f"the shares in {shown(value)} add up to {float(total * 100):g}%. {read_as}", stacklevel=2)
    return distribution


def parse_stop_rule(value: Any) -> StopRule:
    with about("stop_when"):
        match = re.fullmatch(r"([^<>=]+)([<>])(=?)([^<>=]+)", str(value).replace("≥", ">=").replace("≤", "<="))
        if not match:
            fix = 'Write it with >=, >, <= or <, and in quotes, like "moran_color >= 0.8".'
            raise UserError(f"{shown(value)} is not a condition", fix)
        index, level = choose(match[1], RECORDED, "index", QUANTITY_ALIASES), parse_number(match[4])
        bounds = Number(-1, 1) if RECORDED[index].dtype == "f8" else Number(0, 2**53, whole=True)
        within_bounds(bounds, level)
        return StopRule(index, match[2] == ">", level, strict=not match[3])


def spell_value(name: str, value: Any) -> str:
    """Text for one value of any option. It parses back, unless it names a grid."""
    if isinstance(value, Distribution):
        pairs = zip(value.thresholds, value.shares, strict=True)
        return ", ".join(f"{spell(threshold, in_24ths=True)}={spell(share)}" for threshold, share in pairs)
    if isinstance(value, NamedGroups):
        return spell_groups(value)
    if isinstance(declared(name).kind, Words) and isinstance(value, str):
        return value.replace("_", "-")
    if isinstance(value, StopRule):
        return f"{value.index} {'>' if value.rising else '<'}{'' if value.strict else '='} {spell(value.value)}"
    if isinstance(kind := declared(name).kind, Number) and kind.highest_word and value == kind.high:
        return kind.highest_word
    if isinstance(value, tuple) and not isinstance(value, Shape):
        return spell_values(name, value)
    return spell(value, is_threshold(name)) if isinstance(value, Fraction) else str(value)


def label_values(name: str, values: Sequence[Any], notation: str = "") -> str:
    """For people to read: long numbers are rounded, and `select` takes them so."""
    if any(isinstance(value, NamedGroups) for value in values[:MOST_LABELLED]):
        return "; ".join(label_groups(value) if isinstance(value, NamedGroups) else str(value) for value in values)
    if not are_plain_numbers(name, values) or not any(map(is_long, values[:MOST_LABELLED])):
        return spell_values(name, values, notation)
    labels = [
        f"{float(value):.{SHOWN_DIGITS}g}" if is_long(value) else spell(value) for value in values[:MOST_LABELLED]
    ]
    return ", ".join(labels if len(values) <= MOST_LABELLED else [*labels, "..."])


def spell_values(name: str, values: Sequence[Any], notation: str = "") -> str:
    """In this notation, or else in the plainest that fits them all."""
    if are_plain_numbers(name, values):
        return spell_list(values, notation or notation_for(values, (), is_threshold(name)))
    have_commas = any(isinstance(value, Distribution | NamedGroups) for value in values)
    if notation == IN_METERS:
        return ", ".join(
            spell_value(name, value) if value == UNLIMITED else spell_in(notation, value) for value in values
        )
    return ("; " if have_commas else ", ").join(spell_value(name, value) for value in values)
