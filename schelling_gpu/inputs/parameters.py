"""Options that give values by name: above all the parameters of a user's functions. Each name is an axis."""

import inspect
import keyword
import re
from collections.abc import Iterable, Mapping
from typing import Any

from schelling_gpu.declarations.keys import parameter_key
from schelling_gpu.declarations.measures import LATER_MEASURES, QUANTITIES
from schelling_gpu.declarations.options import ALIASES, OPTIONS, RESERVED_NAMES
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.axes import Axis
from schelling_gpu.inputs.options import COMMAND_ONLY, SPEC_KEYS, parse_axis
from schelling_gpu.model.update import Update
from schelling_gpu.model.utility import Function, OwnUtility
from schelling_gpu.text import fold, shown

# Whatever came after users could name parameters is free to them.
OUR_NAMES = {*SPEC_KEYS, *COMMAND_ONLY, *ALIASES, *QUANTITIES} - {*LATER_MEASURES, "design_draws"}
TAKEN = {name for name in OUR_NAMES if name not in OPTIONS or not OPTIONS[name].is_recent} | {*RESERVED_NAMES}
FIRST_ARGUMENTS = (0, 1, 0.5)  # friends, neighbors and the threshold


def named_values(value: Any, example: str) -> list[tuple[str, Any]]:
    """From a dict, or from texts like `cap=4,9`. Several may stand in one text, parted by commas or semicolons."""
    if isinstance(value, Mapping):
        return [(str(name), values) for name, values in value.items()]
    texts = value if isinstance(value, list | tuple) else [value]
    entries = [entry for text in texts for entry in re.split(r"[,;](?=[^,;=]*=)", str(text))]
    pairs = [entry.partition("=") for entry in entries]
    if not pairs or not all(name.strip() and equals for name, equals, _ in pairs):
        raise UserError(f"{shown(value)} does not give names their values", f"Write it like {example}.")
    return [(name.strip(), values) for name, _, values in pairs]


def parse_parameters(value: Any) -> dict[str, Axis]:
    axes: dict[str, Axis] = {}
    if value == {}:
        return axes
    with about("parameters"):
        for name, values in named_values(value, "cap=4,9"):
            check_name(name)
            if fold(name) in map(fold, axes):
                raise UserError(f"{name} is given twice", "Keep one.")
            axes[parameter_key(name)] = parse_axis(parameter_key(name), values)
    return axes


def check_name(name: str) -> None:
    if not name.isidentifier() or keyword.iskeyword(name) or name.startswith("_"):
        raise UserError(f"{shown(name)} is no name for a parameter", "Use a letter, and then letters, digits and _.")
    if is_taken(name):
        raise UserError(f"{name} is the name of an option or a dataset already", "Call the parameter otherwise.")


def is_taken(name: str) -> bool:
    """Whether no parameter can have this name. Those that begin with f_ are the groups' thresholds."""
    return fold(name) in TAKEN or fold(name).startswith("f_")


def keywords_of(utility: Any) -> tuple[list[str], bool]:
    """The parameters that it names, and whether it takes any other too."""
    if isinstance(utility, OwnUtility):
        return list(utility.parameters), False
    if not isinstance(utility, Function):
        return [], False
    try:
        signature = inspect.signature(utility.call)
        filled = signature.bind_partial(*FIRST_ARGUMENTS).arguments
    except (TypeError, ValueError):  # calling it will tell
        return [], True
    rest = [parameter for parameter in signature.parameters.values() if parameter.name not in filled]
    by_name = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in rest)
    return [parameter.name for parameter in rest if parameter.kind in by_name], takes_any


def check_taken(names: Iterable[str], utilities: Iterable[Any], update: Update | None) -> None:
    """Each parameter is the update's, or else every utility of the user's must take it. Built-in ones pass it over."""
    of_the_user = [utility for utility in utilities if isinstance(utility, Function | OwnUtility)]
    for name in names:
        if update and update.takes(name):
            continue
        if update and not of_the_user:
            fix = f"It takes {', '.join(update.parameters)}." if update.parameters else "Add it after the state."
            raise UserError(f"the update {update.name} takes no parameter {name}", fix)
        if not of_the_user:
            raise UserError(f"no utility here takes the parameter {name}", "Give one that does, or an update.")
        for utility in of_the_user:
            known, takes_any = keywords_of(utility)
            if name not in known and not takes_any:
                fix = f"It takes {', '.join(known)}." if known else "Add it after the threshold, or leave it out."
                raise UserError(f"the utility {utility.name} takes no parameter {name}", fix)
