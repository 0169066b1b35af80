"""A sweep as asked for, checked before any work."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from schelling_gpu.backends.choice import Choice, Devices, Load, choose_backends
from schelling_gpu.backends.protocol import Backend
from schelling_gpu.declarations.options import MACHINE_OPTIONS, MODEL_OPTIONS, RULE, RUN_OPTIONS
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.options import known_keys, parse_single, parse_values
from schelling_gpu.inputs.specs import parse_spec, read_spec
from schelling_gpu.inputs.starts import Files
from schelling_gpu.inputs.updates import settled_update
from schelling_gpu.model.rules import make_setup
from schelling_gpu.paths import output_path, warn_of_suffix
from schelling_gpu.plan.doubts import warn_of_distances, warn_of_doubts
from schelling_gpu.plan.layers import model_table, parse_layer
from schelling_gpu.plan.plan import Plan, make_plan
from schelling_gpu.plan.points import warn_of_repeats
from schelling_gpu.readers.hdf5 import is_hdf5
from schelling_gpu.runner.posterior import Posterior
from schelling_gpu.runner.shards import Shard
from schelling_gpu.runner.trial import run_trial
from schelling_gpu.space.storage import Cities
from schelling_gpu.store.existing_output import look_at_output
from schelling_gpu.store.files import check_writable
from schelling_gpu.store.header import Header
from schelling_gpu.store.layout import journal_folder
from schelling_gpu.store.reading import read_header
from schelling_gpu.store.snapshots import snapshot_grid
from schelling_gpu.text import choose, fold

Spec = str | PathLike[str] | Mapping[str, Any] | None
TRIAL_SECONDS = 0.5  # for which `auto` may time the cores, before it takes a GPU or not


@dataclass(frozen=True)
class Machine:
    """Where a sweep runs, which never changes its results."""

    backend: str = "auto"
    threads: int | None = None
    devices: Devices = None
    scheduler: Any = None
    rounds: int = 1  # sweeps of like size that it is to run. The choice for the first holds for all.
    chosen: list[Choice] = field(default_factory=list, init=False, compare=False)

    @classmethod
    def parse(cls, table: Mapping[str, Any], scheduler: Any = None) -> "Machine":
        backend, threads, devices = table.get("backend") or "auto", table.get("threads"), table.get("devices")
        if scheduler is not None and (threads is not None or devices is not None):
            raise UserError("threads and devices do not apply with a scheduler", "Set them on its workers.")
        gpus: Devices = None
        if devices is not None:
            gpus = "all" if fold(devices) == "all" else parse_values("devices", devices)
        threads = None if threads is None else parse_single("threads", threads)
        backends: Any = MACHINE_OPTIONS["backend"].kind
        return cls(choose(backend, backends.choices, "backend", backends.aliases), threads, gpus, scheduler)

    def choose(self, plan: Plan | None = None, replicas: int = 0) -> Choice:
        """For running so many of the plan's replicas."""
        if not self.chosen:
            load = self.load_of(plan, replicas) if plan and self.backend == "auto" else None
            self.chosen.append(choose_backends(self.backend, self.threads, self.devices, load))
        return self.chosen[0]

    def load_of(self, plan: Plan, replicas: int) -> Load:
        def core_seconds(cpu: Backend) -> float:
            trial = run_trial(plan, replicas, cpu, TRIAL_SECONDS)
            return self.rounds * replicas * plan.share_to_run * trial.seconds

        largest = plan.points[int(plan.points.kind_ranks.argmin())]
        return Load(
            replicas, make_setup(replace(largest, changes=()), 0), plan.schedule, core_seconds, plan.pauses_often
        )


@dataclass(frozen=True)
class Request:
    plan: Plan
    output: Path | None
    machine: Machine
    shard: Shard
    overwrite: bool
    extend: bool
    replay_of: str = ""
    is_inherited: bool = False  # whether the journal gave the plan, and with it the permission to replace or to extend


def make_request(
    spec: Spec,
    output: str | PathLike[str] | None,
    flags: Mapping[str, Any],
    scheduler: Any = None,
    shard: str | None = None,
    overwrite: bool = False,
    extend: bool = False,
) -> Request:
    flags, folder = known_keys(flags), Path()
    stored: list[Header] = []  # of the result files that bring cities
    is_stored = False  # whether the points come from a result file, whose extensions may overlap
    if spec is None or isinstance(spec, Mapping):
        table = known_keys(spec or {})
    else:
        path = Path(spec).expanduser()
        folder, is_stored = path.parent, is_hdf5(path)
        stored += [read_header(path)] if is_stored else []
        table = parse_spec(stored[0].spec) if is_stored else read_spec(path)
    target = None if output is None else output_path(output).resolve()
    if target:
        check_writable(target)
        warn_of_suffix(target)
    if extend and (overwrite or shard):
        raise UserError("--extend goes with neither --overwrite nor --shard", "Leave one out.")
    if target and spec is None and flags.keys() <= {*MACHINE_OPTIONS, "update"}:  # the output alone names the sweep
        there = look_at_output(target)
        if isinstance(there.begun, UserError) and not there.finished:
            raise there.begun
        if isinstance(begun := there.begun, Header) and not there.journal_is_spent:
            own_shard, machine = Shard.parse(shard or begun.shard), Machine.parse(flags, scheduler)
            warn_of_distances(begun.plan.points)
            replaces = not begun.extends and not shard
            is_permitted_anew = extend if begun.extends else overwrite
            is_inherited = not is_permitted_anew
            plan = with_update(begun.plan, flags.get("update"))
            return Request(plan, target, machine, own_shard, replaces, begun.extends, is_inherited=is_inherited)
        if isinstance(there.finished, Header) and not overwrite and not extend and not there.finished.replay_of:
            table, shard, is_stored = parse_spec(there.finished.spec), shard or there.finished.shard, True
            stored.append(there.finished)
    utilities: tuple[Any, ...] = ()
    if extend:
        if not target or not target.exists():
            unfinished = target and journal_folder(target).exists()
            raise UserError(
                "--extend needs a finished sweep at the output", f"{'Finish it' if unfinished else 'Run one'} first."
            )
        header, is_stored = read_header(target), is_stored or spec is None
        earlier, utilities = parse_spec(header.spec), tuple(header.plan.points.ever("utility"))
        table = earlier if spec is None else {name: earlier[name] for name in RUN_OPTIONS if name in earlier} | table
        stored.append(header)
    if posterior := Posterior.given_in(flags, Path()):
        table, flags = posterior.defaults | table, flags | posterior.design
    elif "design" not in flags and (posterior := Posterior.given_in(table, folder)):
        table = posterior.defaults | table | posterior.design
    stored += [posterior.header] if posterior else []
    files = Files(folder, snapshot_grid, Cities.of(city for header in stored for city in header.plan.points.cities))
    if target and not overwrite:
        files = replace(files, keeps_city=partial(is_at_the_output, target))
    if is_stored and "model" in flags and not lists_defaults(table):
        check_same_models(make_plan(table, files=files), flags)
        del flags["model"]
    plan = make_plan(table, flags, files, utilities)
    if late := [step for step in plan.points.change_steps if step >= plan.steps]:
        cause = f"the change at step {late[0]:,} would have no effect, since the last step is {plan.steps:,}"
        raise UserError(cause, "Make it earlier, or raise steps.")
    warn_of_doubts(plan.points)
    if not is_stored:
        warn_of_repeats(plan.points)
    own_shard = Shard.parse(shard)
    if shard and plan.seed is None:
        raise UserError("shards need a fixed seed, or each would draw its own", "Add --seed.")
    return Request(plan, target, Machine.parse(table | flags, scheduler), own_shard, overwrite, extend)


def with_update(stored: Plan, given: Any) -> Plan:
    """Return it with the function that the user has named again."""
    if given is None:
        return stored
    if not stored.update:
        raise UserError("these runs were made without an update", "Leave it out, or start a new sweep.")
    return replace(stored, update=settled_update(replace(stored.update, call=None), given))


def is_at_the_output(output: Path, city: Any) -> bool:
    there = look_at_output(output)
    return any(city in one.plan.points.cities for one in (there.begun, there.finished) if isinstance(one, Header))


def lists_defaults(spec: Mapping[str, Any]) -> bool:
    """Whether a stored spec tells which of its model options were not given."""
    listed = " ".join(str(table.get("defaults", "")) for table in (spec, *spec.get("points", ())))
    return not MODEL_OPTIONS.keys().isdisjoint(listed.replace(",", " ").split())


def check_same_models(stored: Plan, flags: Mapping[str, Any]) -> None:
    """A model only supplies defaults, so it can do nothing beneath a spec that does not tell its own apart."""
    for model in parse_values("model", flags["model"]):
        rule = parse_layer(model_table(model), Files())
        names = [name for name in rule if name not in flags and MODEL_OPTIONS[name].topic == RULE]
        if not any(all(rule[name][0] in block.axes[name] for name in names) for block in stored.blocks):
            raise UserError(
                f"--model {model} would have no effect: the file spells out every option, and has another rule",
                "Start a new sweep from the model, with the options that you want to keep.",
            )
