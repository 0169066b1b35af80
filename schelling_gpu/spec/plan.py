"""A whole sweep as plain data: everything that decides its results, and nothing of where it runs."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial, reduce
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from schelling_gpu import limits
from schelling_gpu.errors import UserError
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.schedule import Schedule, StopRule, chosen_steps, log_spaced_steps
from schelling_gpu.model.utility import OwnUtility
from schelling_gpu.options import BLOCK_OPTIONS, MODEL_OPTIONS, NUMBERS, RUN_OPTIONS
from schelling_gpu.spec.blocks import make_block, overlay, parse_layer
from schelling_gpu.spec.grids import grid_as_table
from schelling_gpu.spec.options import (
    about,
    known_keys,
    label_values,
    parse_single,
    parse_stop_rule,
    parse_values,
    spell_value,
    spell_values,
)
from schelling_gpu.spec.points import ABSENT, Block, PointTable
from schelling_gpu.spec.spec_files import model_spec, parse_spec
from schelling_gpu.spec.starts import Files
from schelling_gpu.spec.utilities import Labels, utility_as_table
from schelling_gpu.text import shortened

STEP_LISTS = ("record_steps", "snapshot_steps")


@dataclass(frozen=True, eq=False)
class Plan:
    blocks: tuple[Block, ...]
    points: PointTable
    steps: int = RUN_OPTIONS["steps"].default
    replicas: int = RUN_OPTIONS["replicas"].default
    seed: int | None = None  # until one is drawn, or taken from earlier work
    record_every: int | None = None
    record_steps: tuple[int, ...] | None = None
    snapshot_every: int | None = None
    snapshot_steps: tuple[int, ...] | None = None
    stop_when: StopRule | None = None

    def __post_init__(self) -> None:
        if self.total > limits.TOTAL_REPLICAS:
            raise UserError(
                f"the sweep has {self.total:,} replicas", f"Split it into sweeps of {limits.TOTAL_REPLICAS:,}."
            )
        for name in ("record_every", "snapshot_every"):
            if self.steps // (getattr(self, name) or self.steps + 1) > limits.RECORDED_STEPS:
                raise UserError(f"{name} gives over {limits.RECORDED_STEPS:,} steps to keep", "Use a larger one.")
        for name in STEP_LISTS:
            if max(getattr(self, name) or [0]) > self.steps:
                raise UserError(f"{name} go past the last step, {self.steps}", "Remove those, or raise steps.")
        if (needed := self.replica_bytes) > limits.REPLICA_BYTES:
            raise UserError(
                f"one replica's results would take {needed / 2**30:,.1f} GB, "
                f"and the limit is {limits.REPLICA_BYTES >> 30} GB",
                "Raise snapshot_every or record_every.",
            )

    @property
    def total(self) -> int:
        return len(self.points) * self.replicas

    @property
    def replica_bytes(self) -> int:
        return self.schedule.replica_bytes(math.prod(self.points.largest_shape), self.points.most_classes)

    @cached_property
    def schedule(self) -> Schedule:
        records = chosen_steps(self.steps, self.record_every, self.record_steps or ())
        snapshots = chosen_steps(self.steps, self.snapshot_every, self.snapshot_steps or ())
        are_chosen = self.record_every or self.record_steps
        return Schedule(records if are_chosen else log_spaced_steps(self.steps), snapshots, self.stop_when)

    def of_point(self, index: int) -> "Plan":
        """With that point alone."""
        blocks = (Block.of(self.points[index]),)
        return replace(self, blocks=blocks, points=PointTable(blocks))

    def as_table(self) -> dict[str, Any]:
        """The spec, with every default written out and every grid inside it."""
        settings = {name: getattr(self, name) for name in RUN_OPTIONS if getattr(self, name) is not None}
        table: dict[str, Any] = {
            name: value if isinstance(value, int) else spell_value(name, value) for name, value in settings.items()
        }
        blocks = [{**block.axes, **({"triangle": True} if block.triangle else {})} for block in self.blocks]
        shared = {name: value for name, value in blocks[0].items() if all(own.get(name) == value for own in blocks)}
        table = {name: as_toml(name, value) for name, value in shared.items()} | table
        if len(blocks) > 1:
            table["points"] = [{name: as_toml(name, own[name]) for name in own if name not in shared} for own in blocks]
        return table

    @cached_property
    def toml(self) -> str:
        return tomli_w.dumps(self.as_table())

    def setting_differences(self, stored: "Plan") -> dict[str, str]:
        """How the run options differ from those of earlier work. A seed yet to be drawn matches any."""
        return {
            name: describe_difference(name, *(spell_value(name, value) if value is not None else "" for value in pair))
            for name in RUN_OPTIONS
            if (pair := (getattr(stored, name), getattr(self, name)))[0] != pair[1]
            and (name, pair[1]) != ("seed", None)
        }

    def differences(self, stored: "Plan") -> list[str]:
        found = list(self.setting_differences(stored).values())
        if not np.array_equal(self.points.locate(stored.points), np.arange(len(self.points))):
            values = {name: (stored.points.values[name], self.points.values[name]) for name in MODEL_OPTIONS}
            found += [
                describe_difference(name, label_values(name, there), label_values(name, here))
                for name, (there, here) in values.items()
                if there != here
            ] or [f"the points or their order ({len(stored.points)} there, {len(self.points)} here)"]
        return found

    def extending(self, stored: "Plan") -> "Plan":
        """This plan with the stored points in it: where it lists them all, in its own order."""
        plan = self.keeping_steps_of(stored) if self.steps >= stored.steps else self
        conflicts = plan.setting_differences(stored)
        for name in ("replicas", "steps"):
            if getattr(plan, name) >= getattr(stored, name):
                conflicts.pop(name, None)
        for name in STEP_LISTS:
            own = getattr(plan.schedule, name)
            if np.array_equal(own[own <= stored.steps], getattr(stored.schedule, name)):
                conflicts.pop(name, None)
        if conflicts:
            raise UserError(
                f"--extend adds replicas, points and steps only, but these differ: {'; '.join(conflicts.values())}",
                "Leave them out, or write a new file.",
            )
        if (plan.points.locate(stored.points) != ABSENT).all():
            return plan
        blocks = stored.blocks + plan.blocks
        joined = PointTable(blocks)
        if len(joined) == len(stored.points):
            blocks = stored.blocks
        return replace(plan, blocks=blocks, points=joined)

    def keeping_steps_of(self, stored: "Plan") -> "Plan":
        """With every record and snapshot of a plan that may be shorter."""
        lists = {name: {*(getattr(self, name) or ()), *(getattr(stored, name) or ())} for name in STEP_LISTS}
        if self.steps > stored.steps:
            for steps in lists.values():
                steps.add(stored.steps)
            if not stored.record_every:
                later = {step for step in lists["record_steps"] if step > stored.steps}
                later = later or {step for step in log_spaced_steps(self.steps).tolist() if step > stored.steps}
                lists["record_steps"] |= {*stored.schedule.record_steps.tolist(), *later}
        kept: dict[str, Any] = {name: tuple(sorted(steps)) or None for name, steps in lists.items()}
        return replace(self, **kept)


def describe_difference(name: str, there: str, here: str) -> str:
    there, here = (shortened(text or "not set", 50) for text in (there, here))
    return f"{name} ({there} there, {here} here)"


def as_toml(name: str, values: Any) -> Any:
    if name == "triangle":
        return values
    if name in NUMBERS:
        text = spell_values(name, values)
        return int(text) if NUMBERS[name].whole and text.isdigit() else text
    as_tables: dict[type, Any] = {Grid: grid_as_table, OwnUtility: utility_as_table}
    items = [as_tables.get(type(value), partial(spell_value, name))(value) for value in values]
    return items if len(items) > 1 else items[0]


def make_plan(
    spec: Mapping[str, Any],
    flags: Mapping[str, Any] | None = None,
    files: Files | None = None,
    stored_utilities: Iterable[Any] = (),
) -> Plan:
    """Both tables have known keys, and the flags win. Paths in the flags are relative to the working folder.

    `stored_utilities` are those of a sweep that this one extends, whose labels are taken.
    """
    flags, files, labels = flags or {}, files or Files(), Labels(stored_utilities)
    here = replace(files, folder=Path())
    settings = {name: value for name, value in {**spec, **flags}.items() if name in RUN_OPTIONS}
    parsed = {name: parse_setting(name, value) for name, value in settings.items()}
    model_above, model_on_top = spec.get("model"), flags.get("model")
    base, top = parse_layer(spec, files), parse_layer(flags, here)
    if "points" in flags:  # they take the spec's place, and build on the flags beside them
        spec, base, top, files = flags, overlay(base, top), {}, here
        model_above, model_on_top = model_on_top or model_above, None
    tables = spec.get("points", [{}])
    if not isinstance(tables, list | tuple) or not tables or not all(isinstance(table, Mapping) for table in tables):
        raise UserError("points is a list of tables", "Start each with [[points]].")
    blocks, models = [], []
    for number, table in enumerate(tables, 1):
        with about(f"[[points]] number {number}" if "points" in spec else None):
            table = known_keys(table, BLOCK_OPTIONS)
            own, names = parse_layer(table, files), model_on_top or table.get("model", model_above)
            for model in [parse_spec(model_spec(name)) for name in parse_values("model", names)] if names else [{}]:
                blocks.append(make_block(reduce(overlay, [parse_layer(model, files), base, own, top]), labels))
                models.append(model)
    if "steps" not in parsed:
        parsed["steps"] = max(model.get("steps", RUN_OPTIONS["steps"].default) for model in models)
    return Plan(tuple(blocks), PointTable(blocks), **parsed)


def parse_setting(name: str, value: Any) -> Any:
    if name == "stop_when":
        return parse_stop_rule(value)
    return tuple(sorted(parse_values(name, value))) if name in STEP_LISTS else parse_single(name, value)


@lru_cache(maxsize=2)
def stored_plan(toml: str) -> Plan:
    return make_plan(parse_spec(toml))
