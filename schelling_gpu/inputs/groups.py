"""The values of `groups`: their number, or their names with shares."""

import math
import re
import warnings
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from schelling_gpu import limits
from schelling_gpu.declarations.keys import plain_name
from schelling_gpu.errors import UserError
from schelling_gpu.model.groups import Groups, NamedGroups
from schelling_gpu.numbers import decimal_places, parse_number, parse_numbers, spell
from schelling_gpu.readers.text import UNDECODED, is_number
from schelling_gpu.text import shown

EXAMPLE = 'Write a number like 3, or names with shares like "white=60%,black=25%,asian=15%".'
# Kinds of cell, and the group whose threshold would be the option f_group.
TAKEN_NAMES = ("vacant", "empty", "outside", "inside", "group")
LONGEST_NAME = 60


def parse_groups(value: Any) -> list[Groups]:
    """Several sets of names are items of a list, or are parted by semicolons."""
    if isinstance(value, NamedGroups):
        return [value]
    if hasattr(value, "items"):  # a dict, or a pandas Series
        return [named_groups(list(value.items()))]
    if isinstance(value, str) and has_a_name(value):
        if {",", ";"} <= set(value):
            return [groups for text in value.split(";") if text.strip() for groups in parse_groups(text)]
        items = [item.partition("=") for item in re.split("[,;]", value) if item.strip()]
        return [named_groups([(name, share if equals else None) for name, equals, share in items])]
    if isinstance(value, list | tuple) and any(isinstance(item, Mapping) or has_a_name(item) for item in value):
        if all(has_a_name(item) and not re.search("[,;]", item) for item in value):
            return parse_groups(",".join(value))
        return [groups for item in value for groups in parse_groups(item)]
    return [checked_count(number) for number in parse_numbers(value)]


def has_a_name(item: Any) -> bool:
    return isinstance(item, str) and not is_number(item) and ("=" in item or any(map(str.isalpha, item)))


def checked_count(count: Fraction | int) -> int:
    if count not in range(2, limits.GROUPS + 1):
        raise UserError(f"there cannot be {spell(count)} groups", f"Use 2 to {limits.GROUPS}. {EXAMPLE}")
    return int(count)


def named_groups(pairs: list[tuple[Any, Any]]) -> NamedGroups:
    """Without any share they are equal."""
    names, given = checked_names(name for name, _ in pairs), [share for _, share in pairs]
    if lacking := [name for name, share in zip(names, given, strict=True) if share is None]:
        if len(lacking) < len(names):
            raise UserError(f"{lacking[0]} has no share", f"Give each group one, with a decimal point. {EXAMPLE}")
        given = [1] * len(names)
    weights = [parse_number(share) for share in given]
    if not any(weights) or min(weights) < 0:
        raise UserError("the shares are negative or all 0", "Give at least one above 0, and none below.")
    groups = NamedGroups(names, tuple(weight / sum(weights) for weight in weights))
    if sum(weights) != 1 and any(0 < weight < 1 for weight in weights):
        read_as = f"They are read as {label_groups(groups)}."
        warnings.warn(f"the groups' shares add up to {float(100 * sum(weights)):g}%. {read_as}", stacklevel=2)
    return groups


def checked_names(given: Iterable[Any]) -> tuple[str, ...]:
    names = tuple(str(name).strip() for name in given)
    checked_count(len(names))
    for name in names:
        is_plain = name.isprintable() and not re.search(f"[,;=/{UNDECODED}]", name) and len(name) <= LONGEST_NAME
        if not is_plain or not has_a_name(name):
            fix = f"Use up to {LONGEST_NAME} characters with a letter among them, and none of , ; = or /."
            raise UserError(f"{shown(name)} is no name for a group", fix)
        if plain_name(name) in TAKEN_NAMES:
            raise UserError(f"{name} is the name of an option or a kind of cell already", "Call the group otherwise.")
        if list(map(plain_name, names)).count(plain_name(name)) > 1:
            raise UserError(f"two groups are called {name}", "Give each a name of its own.")
    return names


def without_shares(groups: Groups) -> Groups:
    """For a start that brings its own head counts."""
    return named_groups([(name, None) for name in groups.names]) if isinstance(groups, NamedGroups) else groups


def spell_groups(groups: NamedGroups) -> str:
    if len(set(groups.shares)) == 1:
        return ", ".join(groups.names)
    weights = groups.shares
    if None in map(decimal_places, weights):  # head counts read better than their fractions
        weights = tuple(share * math.lcm(*(share.denominator for share in groups.shares)) for share in weights)
    return ", ".join(f"{name}={spell(weight)}" for name, weight in zip(groups.names, weights, strict=True))


def label_groups(groups: NamedGroups) -> str:
    """For people to read."""
    if len(set(groups.shares)) == 1:
        return ", ".join(groups.names)
    return ", ".join(
        f"{name}={float(100 * share):.3g}%" for name, share in zip(groups.names, groups.shares, strict=True)
    )
