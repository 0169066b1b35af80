"""Part what is given for an option into the values for single groups, and those for all."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from schelling_gpu.declarations.keys import Key, group_key, key_of
from schelling_gpu.declarations.kinds import Form
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.groups import has_a_name
from schelling_gpu.inputs.maps import is_stored_map
from schelling_gpu.inputs.parameters import named_values
from schelling_gpu.readers.text import exists
from schelling_gpu.text import shown

PAIR_EXAMPLE = "poor:rich=1/2"


def values_by_key(name: str, value: Any, folder: Path) -> Iterator[tuple[Key, Any]]:
    """Yield a key for each group that the value names, and the option's own for the rest. Values stay unparsed."""
    if name == "f_group":
        if value:
            with about(name):
                yield from values_of_groups("tolerance", value)
        return
    key = key_of(name)
    if key.groups or not key.declared.by_group:
        yield key, value
        return
    items = list(value) if isinstance(value, list | tuple) else [value]
    of_groups = [item for item in items if names_groups(key.option, item, folder)]
    for_all = [item for item in items if not names_groups(key.option, item, folder)]
    if not of_groups and (items or not key.declared.is_recent):
        is_one_text = len(items) == 1 and isinstance(items[0], str)  # as a flag that can be repeated gives it
        yield key, items[0] if is_one_text else value
        return
    with about(name):
        for item in of_groups:
            yield from values_of_groups(key.option, item)
    if for_all:
        yield key, for_all if len(for_all) > 1 else for_all[0]


def names_groups(option: str, item: Any, folder: Path) -> bool:
    """Text that names a file is that file, and a dict of utilities labels the points of an axis."""
    kind = key_of(option).declared.kind
    if isinstance(item, Mapping) and kind is Form.DISTRIBUTION:
        return bool(item) and all(map(has_a_name, item))
    if isinstance(item, Mapping):
        return kind is not Form.UTILITY and not is_stored_map(item)
    if not isinstance(item, str) or "=" not in item:
        return False
    if kind is Form.DISTRIBUTION:
        return has_a_name(item.partition("=")[0])
    are_files = all(exists(folder, part.strip()) for part in re.split("[,;]", item) if "=" in part)
    return not are_files and not exists(folder, item)


def values_of_groups(option: str, item: Any) -> Iterator[tuple[Key, Any]]:
    declared = key_of(option).declared
    if isinstance(item, Mapping):
        pairs = list(item.items())
    elif declared.kind is Form.DISTRIBUTION:
        pairs = [named_distribution(item)]
    else:
        pairs = named_values(item, PAIR_EXAMPLE if declared.by_group == 2 else "GROUP=VALUES")
    for groups, values in pairs:
        names = pair_in(groups) if declared.by_group == 2 else [str(groups).strip()]
        if not all(names):
            raise UserError(f"{shown(item)} names no group", "Put its name first.")
        yield group_key(option, *names), values


def named_distribution(text: str) -> tuple[str, str]:
    """Read white:0=30%,1/2=70%, or the same with = after the group."""
    head, _, tail = text.partition("=")
    group, _, threshold = head.rpartition(":")
    if group and not has_a_name(threshold):
        return group, f"{threshold}={tail}"
    return head, tail


def pair_in(groups: Any) -> list[str]:
    names = [str(group).strip() for group in (groups if isinstance(groups, tuple) else str(groups).split(":"))]
    if len(names) < 2 and "_" not in names[0]:  # In a key, that parts the two.
        raise UserError(f"{shown(groups)} is no pair of groups", f"Write it like {PAIR_EXAMPLE}.")
    return names
