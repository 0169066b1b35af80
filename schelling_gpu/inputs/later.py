"""The options of LATER_AXES, as flags, specs and Python give them."""

from collections.abc import Iterator, Mapping
from typing import Any

from schelling_gpu.declarations.options import BY_GROUP, Later, group_axis, is_spelled_as_later, takes_maps
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.maps import is_stored_map, parse_maps
from schelling_gpu.inputs.starts import Files
from schelling_gpu.readers.text import exists
from schelling_gpu.text import shown
from schelling_gpu.values.axes import Axis
from schelling_gpu.values.options import parse_axis
from schelling_gpu.values.parameters import named_values

EXAMPLES = {"variation": "white=0.3", "attitude": "poor:rich=1/2", "value": "poor=MAP", "income": "poor=1"}


def parse_later(table: Mapping[str, Any], files: Files) -> dict[str, Axis]:
    """From the options that may name groups, and from keys that are an axis already, like income_poor."""
    given = [(Later(name), table[name]) for name in table if is_spelled_as_later(name) and name not in BY_GROUP]
    for option in [option for option in BY_GROUP if option in table]:
        with about(option):
            given += by_axis(option, table[option], files)
    axes: dict[str, Axis] = {}
    for name, values in given:
        if name in axes:
            raise UserError(f"{name} is given twice", "Keep one.")
        axes[name] = parse_maps(name, values, table, files) if takes_maps(name) else parse_axis(name, values)
    return axes


def by_axis(option: str, value: Any, files: Files) -> Iterator[tuple[Later, Any]]:
    def names_groups(item: Any) -> bool:
        if isinstance(item, str):
            return "=" in item and not exists(files.folder, item)
        return isinstance(item, Mapping) and not is_stored_map(item)

    items = value if isinstance(value, list | tuple) else [value]
    for item in filter(names_groups, items):
        pairs = item.items() if isinstance(item, Mapping) else named_values(item, EXAMPLES[option])
        for key, values in pairs:
            yield group_axis(BY_GROUP[option], *groups_in(option, key)), values
    if for_all := [item for item in items if not names_groups(item)]:
        yield Later(BY_GROUP[option]), for_all if len(for_all) > 1 else for_all[0]


def groups_in(option: str, key: Any) -> list[str]:
    if option != "attitude":
        return [str(key).strip()]
    groups = [str(group).strip() for group in (key if isinstance(key, tuple) else str(key).split(":"))]
    if len(groups) < 2 and "_" not in groups[0]:  # as in its axis
        raise UserError(f"{shown(key)} is no pair of groups", f"Write it like {EXAMPLES[option]}.")
    return groups
