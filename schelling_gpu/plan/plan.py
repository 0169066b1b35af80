"""A whole sweep as plain data: everything that decides its results, and nothing of where it runs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache, partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import tomli_w

from schelling_gpu import limits
from schelling_gpu.declarations.fields import cell_bytes
from schelling_gpu.declarations.keys import Key, declared, key_of, takes_maps
from schelling_gpu.declarations.kinds import Number
from schelling_gpu.declarations.options import RUN_OPTIONS
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.axes import Axes, Column
from schelling_gpu.inputs.cities import city_as_table
from schelling_gpu.inputs.designs import column_as_toml, spell_row_numbers
from schelling_gpu.inputs.grids import grid_as_table
from schelling_gpu.inputs.maps import map_as_table
from schelling_gpu.inputs.options import (
    are_plain_numbers,
    parse_single,
    parse_stop_rule,
    parse_values,
    spell_value,
    spell_values,
)
from schelling_gpu.inputs.specs import parse_spec
from schelling_gpu.inputs.starts import Files
from schelling_gpu.inputs.updates import settled_update, update_as_table
from schelling_gpu.inputs.utilities import Labels
from schelling_gpu.inputs.utility_files import utility_as_table
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.schedule import Schedule, StopRule, chosen_steps, log_spaced_steps
from schelling_gpu.model.update import Update
from schelling_gpu.model.utility import OwnUtility, Renamed
from schelling_gpu.numbers import spell
from schelling_gpu.plan.blocks import make_block
from schelling_gpu.plan.duplicates import first_duplicates
from schelling_gpu.plan.layers import THRESHOLD_STEPS, UPDATE, model_table, stacks_of
from schelling_gpu.plan.points import ABSENT, Block, PointTable
from schelling_gpu.space.storage import NO_CITIES, Cities
from schelling_gpu.text import shortened

STEP_LISTS = ("record_steps", "snapshot_steps")
DESIGN_KEYS = ("design", "design_rows", "design_draws")
STEPS_WORTH_A_LAUNCH = 1000
WRITTEN_DESIGNS: "WeakValueDictionary[str, Plan]" = WeakValueDictionary()  # by their spec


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
    update: Update | None = None
    update_every: int | None = None
    threshold_steps: int | None = None
    defaults: tuple[str, ...] = ()  # the lists of steps that only an extension has set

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
        if self.update_every and not self.update:
            raise UserError("update_every has no meaning without an update", "Add --update, or leave it out.")
        if self.stop_when and self.stop_when.index == "c_index" and not self.points.has_c_index:
            raise UserError("stop_when: the C index is only for two groups on a grid", "Stop by another index.")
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
        snapshot_bytes = self.points.largest_space.cells * cell_bytes(self.points.tracks)
        return self.schedule.replica_bytes(snapshot_bytes, self.points.most_classes)

    @cached_property
    def schedule(self) -> Schedule:
        records = chosen_steps(self.steps, self.record_every, self.record_steps or ())
        snapshots = chosen_steps(self.steps, self.snapshot_every, self.snapshot_steps or ())
        are_chosen = self.record_every or self.record_steps
        changes = tuple(step for step in self.points.change_steps if step < self.steps)
        at_changes = chosen_steps(self.steps, None, changes)
        records = np.union1d(records if are_chosen else log_spaced_steps(self.steps), at_changes)
        snapshots = np.union1d(snapshots, at_changes)
        return Schedule(records, snapshots, self.stop_when, changes, self.update, self.update_every or 1)

    @property
    def pauses_often(self) -> bool:
        """Whether a GPU would have to hand its replicas to the host after most steps."""
        if self.points.is_open or (self.points.is_steered and self.stop_when):
            return True
        return self.update is not None and (self.update_every or 1) < STEPS_WORTH_A_LAUNCH

    @cached_property
    def first_duplicates(self) -> np.ndarray:
        return first_duplicates(self.points)

    @property
    def share_to_run(self) -> float:
        """Of the points. The others copy the results of an earlier one."""
        return len(np.unique(self.first_duplicates)) / len(self.points)

    def of_point(self, index: int) -> "Plan":
        """With that point alone."""
        blocks = (self.points.block_of(index),)
        return replace(self, blocks=blocks, points=PointTable(blocks))

    def as_table(self) -> dict[str, Any]:
        """The spec, with every default written out and every grid inside it."""
        settings = {name: getattr(self, name) for name in RUN_OPTIONS if getattr(self, name) is not None}
        table: dict[str, Any] = {
            name: value if isinstance(value, int) else spell_value(name, value) for name, value in settings.items()
        }
        if self.update:
            table["update"] = update_as_table(self.update)
        blocks = [block_as_table(block, self.points.notations, self.defaults) for block in self.blocks]
        shared = {name: value for name, value in blocks[0].items() if all(block.get(name) == value for block in blocks)}
        if len(blocks) == 1:
            return shared | table
        shared = {name: value for name, value in shared.items() if name not in DESIGN_KEYS}
        table["points"] = [{name: block[name] for name in block if name not in shared} for block in blocks]
        return ({"defaults": ", ".join(self.defaults)} if self.defaults else {}) | shared | table

    @cached_property
    def toml(self) -> str:
        text = tomli_w.dumps(self.as_table())
        if self.points.is_design:  # reading its rows again would take as long as running short replicas of them
            WRITTEN_DESIGNS[text] = self
        return text

    def setting_differences(self, stored: "Plan") -> dict[str, str]:
        """How the run options differ from those of earlier work. A seed yet to be drawn matches any."""
        tracking = ["on" if plan.points.tracks else "" for plan in (stored, self)]
        of_tracking = {"track": describe_difference("track", *tracking)} if tracking[0] != tracking[1] else {}
        return of_tracking | {
            name: describe_difference(name, *(spell_value(name, value) if value is not None else "" for value in pair))
            for name in RUN_OPTIONS
            if (pair := (getattr(stored, name), getattr(self, name)))[0] != pair[1]
            and (name, pair[1]) != ("seed", None)
        }

    def differences(self, stored: "Plan") -> list[str]:
        found = list(self.setting_differences(stored).values())
        if not np.array_equal(self.points.locate(stored.points), np.arange(len(self.points))):
            names = [name for name in self.points.values | stored.points.values if name != "model"]
            both = stored.points, self.points
            found += [
                describe_difference(name, *(points.label(name, points.values.get(name, ())) for points in both))
                for name in names
                if stored.points.values.get(name) != self.points.values.get(name)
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
            own, theirs = getattr(plan.schedule, name), getattr(stored.schedule, name)
            if set(np.setxor1d(own[own <= stored.steps], theirs)) <= set(plan.points.change_steps):
                conflicts.pop(name, None)
        if conflicts:
            raise UserError(
                f"--extend adds replicas, points and steps only, but these differ: {'; '.join(conflicts.values())}",
                "Leave them out, or write a new file.",
            )
        check_same_scenarios(stored.blocks, plan.blocks)
        if (plan.points.locate(stored.points) != ABSENT).all():
            return plan
        if (stored.points.locate(plan.points) != ABSENT).all():
            return replace(plan, blocks=stored.blocks, points=stored.points)
        check_same_columns(stored.blocks, plan.blocks)
        rows_before = sum(len(block.rows) for block in stored.blocks)
        further = (replace(block, rows=tuple(rows_before + row for row in block.rows)) for block in plan.blocks)
        blocks = (*stored.blocks, *further)
        return replace(plan, blocks=blocks, points=PointTable(blocks))

    def steps_lacking_in(self, stored: "Plan") -> list[int]:
        """Return those of new changes, at which the stored replicas have no record or no snapshot."""
        kept = np.intersect1d(stored.schedule.record_steps, stored.schedule.snapshot_steps)
        return [step for step in self.points.change_steps if step < stored.steps and step not in kept]

    def holds_unchanged(self, stored: "Plan") -> bool:
        """Whether the replicas of a sweep that this one extends can be copied."""
        return self.steps == stored.steps and not self.steps_lacking_in(stored)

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
        were_given = {
            name for plan in (self, stored) for name in STEP_LISTS if getattr(plan, name) and name not in plan.defaults
        }
        return replace(
            self, **kept, defaults=tuple(name for name in STEP_LISTS if kept[name] and name not in were_given)
        )


def check_same_scenarios(stored: Sequence[Block], new: Sequence[Block]) -> None:
    for name in {name for block in stored for name in block.scenarios}:
        earlier = [block.scenarios[name] for block in stored if name in block.scenarios]
        for changes in (block.scenarios[name] for block in new if name in block.scenarios):
            if not any(are_the_same_changes(own, changes) for own in earlier):
                raise UserError(f"the stored scenario {name} has other changes", "Give the new one another name.")


def are_the_same_changes(stored: Axes, new: Axes) -> bool:
    """A table of utilities is known by its label, since new thresholds make it larger."""

    def known_by(axes: Axes) -> dict[str, Any]:
        return {key: str(value) if isinstance(value, OwnUtility) else value for key, (value,) in axes.items()}

    return known_by(stored) == known_by(new)


def check_same_columns(stored: Sequence[Block], new: Sequence[Block]) -> None:
    """A column that new rows lack would take its default in silence."""
    columns = {name for block in stored for name, values in block.axes.items() if isinstance(values, Column)}
    if lacking := columns & {name for block in new if block.rows for name in block.defaults}:
        raise UserError(f"the stored design has a column {min(lacking)}, and the new rows have none", "Add it.")


def describe_difference(name: str, there: str, here: str) -> str:
    there, here = (shortened(text or "not set", 50) for text in (there, here))
    return f"{name} ({there} there, {here} here)"


def block_as_table(block: Block, notations: Mapping[str, str], default_steps: Sequence[str]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for name, values in block.axes.items():
        if isinstance(values, Column):
            table.setdefault("design", {})[str(name)] = column_as_toml(name, values)
            continue
        changes = table.setdefault("change", {}) if key_of(name).is_change else {}
        put_axis(table, changes, key_of(name), values, notations.get(name, ""))
    for scenario, axes in block.scenarios.items():
        changes = table.setdefault("scenarios", {}).setdefault(scenario, {})
        for key, values in zip(map(key_of, axes), axes.values(), strict=True):
            put_axis(table, changes, key, values, notations.get(key.of_a_scenario(), ""))
    if block.rows:
        if "design" not in table:  # it needs a column, even if all its own are shared by the block or overridden
            table["design"] = {"order": [table.pop("order")] * len(block.rows)}
        table["design_rows"] = spell_row_numbers(block.rows)
    if block.draws:
        table["design_draws"] = list(block.draws)
    table |= {name: True for name in ("triangle", "track", "keeps_repeats") if getattr(block, name)}
    if defaults := (*block.defaults, *default_steps):
        table["defaults"] = ", ".join(defaults)
    return table


def put_axis(start: dict[str, Any], changes: dict[str, Any], key: Key, values: Sequence[Any], notation: str) -> None:
    """Into the table of the start, or into that of its step."""
    holder = changes.setdefault(str(key.step), {}) if key.is_change else start
    if key.is_parameter:
        holder = holder.setdefault("parameters", {})
    holder[str(key.at(None))] = as_toml(key, values, notation)


def as_toml(name: str, values: Sequence[Any], notation: str) -> Any:
    if takes_maps(name) and not are_plain_numbers(name, values):
        items = [spell(value) if isinstance(value, Fraction) else map_as_table(value) for value in values]
        return items if len(items) > 1 else items[0]
    if isinstance(kind := declared(name).kind, Number):
        text = spell_values(name, values, notation)
        return int(text) if kind.whole and text.isdigit() else text
    if name == "city":
        return city_as_table(values[0])
    as_tables: dict[type, Any] = {Grid: grid_as_table, OwnUtility: utility_as_table, Renamed: utility_as_table}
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
    flags, labels, blocks = flags or {}, Labels(stored_utilities), []
    settings = run_settings(spec, flags)
    of_the_run = {UPDATE: settings["update"], THRESHOLD_STEPS: settings.get("threshold_steps", 0)}
    for where, not_given, given in stacks_of(spec, flags, files or Files(), of_the_run):
        with about(where):
            blocks.append(make_block(not_given, given, labels))
    if "steps" not in settings:
        models = [model_table(block.axes["model"][0]) if "model" in block.axes else {} for block in blocks]
        settings["steps"] = max(model.get("steps", RUN_OPTIONS["steps"].default) for model in models)
    return Plan(tuple(blocks), PointTable(blocks), **settings)


def run_settings(spec: Mapping[str, Any], flags: Mapping[str, Any]) -> dict[str, Any]:
    """A spec's lists of steps give way to flags: they are cut to `steps`, and go if only an extension had set them."""
    of_spec, given = (
        {name: parse_setting(name, table[name]) for name in RUN_OPTIONS if name in table and name != "update"}
        for table in ({name: value for name, value in spec.items() if name not in flags or name == "steps"}, flags)
    )
    has_new_steps, defaults = given.get("steps", of_spec.get("steps")) != of_spec.get("steps"), []
    for name in [name for name in STEP_LISTS if name in of_spec]:
        is_default = name in str(spec.get("defaults", ""))
        if is_default and (has_new_steps or name.replace("_steps", "_every") in given):
            del of_spec[name]
        elif is_default:
            defaults.append(name)
        elif has_new_steps:
            of_spec[name] = tuple(step for step in of_spec[name] if step <= given["steps"]) or None
    settings = of_spec | given | {"defaults": tuple(defaults)}
    settings["update"] = settled_update(spec.get("update"), flags.get("update"))
    if settings["update"] and settings.get("update_every") == 1:
        del settings["update_every"]
    return settings


def parse_setting(name: str, value: Any) -> Any:
    if name == "stop_when":
        return parse_stop_rule(value)
    return tuple(sorted(parse_values(name, value))) if name in STEP_LISTS else parse_single(name, value)


@lru_cache(maxsize=2)
def stored_plan(toml: str, cities: Cities = NO_CITIES) -> Plan:
    return WRITTEN_DESIGNS.get(toml) or make_plan(parse_spec(toml), files=Files(cities=cities))
