"""How a live run came about, which is all that it takes to repeat it."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from schelling_gpu.declarations.keys import key_of
from schelling_gpu.declarations.kinds import Form
from schelling_gpu.declarations.options import OPTIONS, SETTLED_AT_THE_START
from schelling_gpu.live.replica import LiveReplica

Options = Mapping[str, Any]  # as typed


@dataclass(frozen=True)
class History:
    options: Options  # those of the start. A utility's parameters stand among them under their own names.
    seed: int | None  # None for that of the sweep
    replica: int = 0
    sweep: tuple[Path, int] | None = None  # the result file and the point that the options build on
    changes: Mapping[int, Options] = field(default_factory=dict)  # by the step after which they were made, rising

    @property
    def city_file(self) -> Path:
        """The one that holds the city of a run that has one."""
        if self.sweep and "city" not in self.options:
            return self.sweep[0]
        return Path(self.options["city"]).expanduser()

    def start(self) -> LiveReplica:
        return LiveReplica(as_keywords(self.options) | {"change": self.changes}, self.seed, self.replica, self.sweep)

    def with_change(self, step: int, options: Options, held: Mapping[str, Any]) -> Self:
        """`held` is the spec that results. Changes at one step become one."""
        change = still_held({**self.changes.get(step, {}), **options}, held)
        return replace(self, changes=dict(sorted({**self.changes, step: change}.items())))

    def before(self, step: int) -> Self:
        return replace(self, changes={when: change for when, change in self.changes.items() if when < step})

    def from_the_start(self, held: Mapping[str, Any]) -> Self:
        """With all changes made before the first step."""
        options = dict(self.options)
        for change in self.changes.values():
            options |= change
        seed = options.pop("seed", self.seed)
        return replace(self, options=still_held(options, held), seed=seed, changes={})

    def as_python(self, step: int) -> str:
        keywords = as_keywords(self.options) | {"seed": self.seed, "replica": self.replica or None}
        if self.sweep:
            maker, arguments = "sg.Model.from_sweep", [repr(str(self.sweep[0])), str(self.sweep[1])]
        else:
            maker, arguments = "sg.Model", []
        lines = ["import schelling_gpu as sg", f"model = {maker}({', '.join(arguments + as_arguments(keywords))})"]
        reached = 0
        for when, change in self.changes.items():
            if when <= step:
                lines.append(f"model.step({when - reached}).set({', '.join(as_arguments(change))})")
                reached = when
        return "\n".join([*lines, f"model.step({step - reached})"])

    def as_commands(self, step: int) -> str:
        """That of the viewer, and for a run that is from no file that of a sweep whose last replica it is."""
        flags = as_flags(as_keywords(self.options) | {"seed": self.seed, "steps": step})
        view = ["schelling-gpu", "view"]
        if self.sweep:
            view += [str(self.sweep[0]), "--point", str(self.sweep[1])]
        view += flags + as_flags({"replica": self.replica or None}) + self.before(step + 1).change_flags()
        if self.sweep:
            return shlex.join(view)
        sweep = [
            "schelling-gpu",
            "sweep",
            *flags,
            *self.before(step).change_flags(),
            "--replicas",
            str(self.replica + 1),
            "-o",
            "run.h5",
        ]
        return f"{shlex.join(view)}\n{shlex.join(sweep)}"

    def change_flags(self) -> list[str]:
        changes = [f"{when}:{name}={value}" for when, change in self.changes.items() for name, value in change.items()]
        return as_flags({"change": changes})


def still_held(options: Options, spec: Mapping[str, Any]) -> dict[str, Any]:
    """Without those that later ones have displaced, as a tolerance does f1 and f2."""
    defaults = str(spec.get("defaults", "")).split(", ")
    may_be_displaced = [name for name in options if key_of(name).is_model_option and name not in SETTLED_AT_THE_START]
    displaced = [name for name in may_be_displaced if name not in spec or name in defaults]
    return {name: value for name, value in options.items() if name not in displaced}


def as_keywords(options: Options) -> dict[str, Any]:
    """Put the groups' own values and the utility's parameters under the options that take them."""
    keywords: dict[str, Any] = {}
    for name, value in options.items():
        key = key_of(name)
        if key.is_parameter:
            keywords.setdefault("parameters", []).append(f"{name}={value}")
        elif key.groups and name not in OPTIONS:
            mark = ":" if key.declared.kind is Form.DISTRIBUTION else "="
            keywords.setdefault(key.declared.flag or key.option, []).append(f"{key.groups}{mark}{value}")
        elif key.declared.by_group:
            keywords.setdefault(key.declared.flag or key.option, []).append(value)
        else:
            keywords[str(name)] = value
    for name, values in keywords.items():
        if key_of(name).declared.by_group and len(values) == 1:
            keywords[name] = values[0]
    return keywords


def as_arguments(keywords: Options) -> list[str]:
    given = {name: value for name, value in keywords.items() if value is not None}
    others = {name: given.pop(name) for name in list(given) if not name.isidentifier()}
    return [f"{name}={value!r}" for name, value in given.items()] + ([f"**{others!r}"] if others else [])


def as_flags(keywords: Options) -> list[str]:
    flags = []
    for name, value in keywords.items():
        if value is None:
            continue
        for item in value if isinstance(value, list) else [value]:
            flags += [f"--{name.replace('_', '-')}", str(item)]
    return flags
