"""The values of `change` and of `scenarios`: which options are given new values after which step."""

import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from schelling_gpu.declarations.keys import parameter_key, resolve
from schelling_gpu.declarations.options import CONTROL, STEP
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.by_group import names_groups, values_by_key
from schelling_gpu.inputs.options import parse_single
from schelling_gpu.inputs.parameters import named_values
from schelling_gpu.text import fold, shown

EXAMPLE = 'Write it like 100:tolerance=1/2, or in Python {100: {"tolerance": "1/2"}}.'
SCENARIO_EXAMPLE = 'Write it like aid:50:income=poor=2, or in Python {"aid": {50: {"income_poor": 2}}}.'
SCENARIO_NAME = r"\w([\w .+%/-]*[\w%])?"  # It must survive a list in --where, and a column in a spreadsheet.


def changes_by_scenario(value: Any) -> dict[str, Any]:
    """Read a dict, or texts like `aid:50:income=2`. Each scenario's changes stay as they were given."""
    scenarios: dict[str, Any] = {}
    if isinstance(value, Mapping):
        scenarios |= {str(name): {} if changes is None else changes for name, changes in value.items()}
    else:
        for text in value if isinstance(value, list | tuple) else [value]:
            if not (parts := re.fullmatch(r"([^:=]+):([^:=]+:.*)", str(text), re.DOTALL)):
                raise UserError(f"scenario: {shown(text)} lacks a name, a step or an option", SCENARIO_EXAMPLE)
            scenarios.setdefault(parts[1].strip(), []).append(parts[2])
    for name, changes in scenarios.items():
        if fold(name) == CONTROL:
            raise UserError(f"the scenario {CONTROL} is always there, and has no changes", "Call yours otherwise.")
        if isinstance(changes, Mapping) and not all(isinstance(one, Mapping) for one in changes.values()):
            raise UserError(f"scenario: {shown(name)} lacks a name, a step or an option", SCENARIO_EXAMPLE)
        if not re.fullmatch(SCENARIO_NAME, name):
            raise UserError(f"{shown(name)} is no name for a scenario", "Use letters, digits, blanks and _ . + % / -.")
        if sum(fold(other) == fold(name) for other in scenarios) > 1:
            raise UserError(f"two scenarios are named like {name}", "Spell them alike, or call one otherwise.")
    return scenarios


def changes_by_step(value: Any, folder: Path = Path()) -> dict[int, dict[str, Any]]:
    """Read a dict, or texts like `100:tolerance=1/2`. The steps rise, and the values stay as they were given."""
    changes: dict[int, dict[str, Any]] = {}
    for given_step, options in value.items() if isinstance(value, Mapping) else entries_in(value, folder):
        step = parse_single("change", given_step, STEP)
        if not isinstance(options, Mapping) or all(values is None for values in options.values()):
            raise UserError(f"change: {shown(options)} at step {step} names no option", EXAMPLE)
        change = changes.setdefault(step, {})
        for name in change.keys() & options.keys():
            several = "To sweep several values, part them by commas."
            warnings.warn(f"{name} is changed twice at step {step}, and only the last counts. {several}", stacklevel=2)
        change |= options
    return dict(sorted(changes.items()))


def entries_in(texts: Any, folder: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    for text in texts if isinstance(texts, list | tuple) else [texts]:
        parts = re.fullmatch(r"([^:=]+):([^=]+)=(.*)", str(text), re.DOTALL)
        if not parts:
            raise UserError(f"change: {shown(text)} is no change at a step", EXAMPLE)
        step, name, values = parts.groups()
        with about(f"change at step {step.strip()}"):
            yield from ((step, {key: own}) for key, own in parted(name.strip(), values, folder))


def parted(name: str, text: str, folder: Path) -> list[tuple[str, Any]]:
    """Give each group or parameter that the text names a key of its own, so that changes for several all hold."""
    if fold(name) == "parameters":
        return [(parameter_key(parameter), values) for parameter, values in named_values(text, "cap=4,9")]
    key = resolve(name)
    if key and (key == "f_group" or (key.declared.by_group and names_groups(key.option, text, folder))):
        return list(values_by_key(key, text, folder))
    return [(name, text)]
