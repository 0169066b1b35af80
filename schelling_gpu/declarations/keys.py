"""The names of a sweep's axes, like density, income_poor or tolerance_at_100, and what each stands for."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, Self

from schelling_gpu.declarations.kinds import Number, Option
from schelling_gpu.declarations.options import (
    ALIASES,
    DATASETS,
    LABELS,
    MODEL_OPTIONS,
    OPTIONS,
    REPLICA,
    USER_PARAMETER,
)
from schelling_gpu.text import fold

DECLARED = OPTIONS | MODEL_OPTIONS | LABELS | {"replica": REPLICA}
OPTION_BY_SPELLING = {name: name for name in DECLARED} | ALIASES
OPTION_BY_SPELLING |= {option.flag: name for name, option in MODEL_OPTIONS.items() if option.flag}
OPTION_BY_PREFIX = {
    prefix: name
    for name, option in MODEL_OPTIONS.items()
    for prefix in (name, option.flag, option.group_prefix)
    if prefix and option.by_group
}


class Key(str):
    """The name of one axis. As text it is that of its column, so it serves wherever a name does."""

    option: str  # or the name of a user's parameter
    groups: str  # that it is for, like poor or poor_rich. It is empty for all.
    step: int | None  # after which it holds, if it is a change
    is_parameter: bool  # whether it is a user's, who may have given it the name of an option
    in_scenario: bool  # whether it is a scenario's change, which has no column

    def __new__(
        cls,
        option: str,
        groups: str = "",
        step: int | None = None,
        is_parameter: bool = False,
        in_scenario: bool = False,
    ) -> Self:
        text = option
        if groups:
            text = f"{MODEL_OPTIONS[option].group_prefix or option}_{groups}"
        if step is not None:
            text = f"{text}_at_{step}"
        if in_scenario:
            text = f"{text} in a scenario"
        key = super().__new__(cls, text)
        key.option = str(option)
        key.groups = groups
        key.step = step
        key.is_parameter = is_parameter
        key.in_scenario = in_scenario
        return key

    def __reduce__(self) -> tuple[Any, ...]:
        return Key, (self.option, self.groups, self.step, self.is_parameter, self.in_scenario)

    def at(self, step: int | None) -> "Key":
        """Return the key of its change after this step, or with None that of the start."""
        return self if step == self.step else Key(self.option, self.groups, step, self.is_parameter)

    def of_a_scenario(self) -> "Key":
        return Key(self.option, self.groups, self.step, self.is_parameter, in_scenario=True)

    def is_of(self, *options: str) -> bool:
        return self.option in options and not self.is_parameter

    @property
    def is_change(self) -> bool:
        return self.step is not None

    @property
    def is_model_option(self) -> bool:
        return self.option in MODEL_OPTIONS and not self.is_parameter

    @property
    def has_a_fallback(self) -> bool:
        """Whether it has a value without being given: the option's default, or for a group the value for all."""
        if not self.is_model_option or self.is_change:
            return False
        return not self.declared.way if self.groups else self.declared.is_recent

    @property
    def declared(self) -> Option:
        if self.is_parameter:
            return USER_PARAMETER
        return DECLARED.get(self.at(None)) or DECLARED[self.option]  # A few keys, like f_blue, are declared too.


SCENARIO, ROW = Key("scenario"), Key("row")


def parameter_key(name: str) -> Key:
    return Key(name, is_parameter=True)


def plain_name(group: str) -> str:
    """Return a group's name as keys have it. Two groups are the same if these are."""
    return re.sub(r"[-\s]+", "_", group.lower())


@lru_cache(maxsize=1024)
def group_key(option: str, *groups: str) -> Key:
    joined = "_".join(map(plain_name, groups))
    if MODEL_OPTIONS[option].is_recent:  # A colon parts the groups of a pair.
        joined = joined.replace(":", "_")
    return Key(option, joined)


def resolve(typed: object, parameters: Iterable[str] = (), may_change: bool = False) -> Key | None:
    """Return the key that a user means by this name, if any. The user's own parameters win over options."""
    name = fold(typed)
    for parameter in parameters:
        if fold(parameter) == name:
            return parameter_key(parameter)
    change = re.fullmatch(r"(.+)_at_(\d{1,9})", name) if may_change else None
    if change and (changed := resolve(change[1], parameters)):
        return changed.at(int(change[2]))
    return option_named(str(typed))


@lru_cache(maxsize=1024)
def option_named(typed: str) -> Key | None:
    name = fold(typed)
    is_declared_by_group = name in MODEL_OPTIONS and name.rpartition("_")[2] in ("blue", "green")
    if name in OPTION_BY_SPELLING and not is_declared_by_group:
        return Key(OPTION_BY_SPELLING[name])
    for prefix, option in OPTION_BY_PREFIX.items():
        if name.startswith(f"{prefix}_") and name != f"{prefix}_":
            return group_key(option, typed.strip().lstrip("-")[len(prefix) + 1 :])
    return None


def key_of(name: str) -> Key:
    """Return the key of an axis. Plain text serves for an option at the start, since nothing else can have its name."""
    if isinstance(name, Key):
        return name
    return option_named(name) or parameter_key(name)


def declared(name: str) -> Option:
    return key_of(name).declared


def keys_among(names: Iterable[str], *options: str) -> list[Key]:
    """Return those that give one of these options, for all groups or for one, at any step."""
    return [key for key in map(key_of, names) if key.is_of(*options)]


def changes_among(names: Iterable[str]) -> list[Key]:
    return [key for key in map(key_of, names) if key.is_change]


def takes_maps(name: str) -> bool:
    kind = declared(name).kind
    return isinstance(kind, Number) and kind.takes_maps


def is_threshold(name: str) -> bool:
    """Whether its values are single thresholds."""
    kind = declared(name).kind
    return isinstance(kind, Number) and kind.is_threshold


def dataset_of(name: str) -> str:
    return DATASETS.get(name, str(name))
