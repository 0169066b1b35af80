"""A sweep as asked for, checked before any work."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from schelling_gpu.backends.choice import BACKENDS, Choice, Devices, choose_backends
from schelling_gpu.errors import UserError
from schelling_gpu.runner.resume import stored_header
from schelling_gpu.runner.shards import Shard
from schelling_gpu.spec.blocks import warn_of_near_misses
from schelling_gpu.spec.options import RUN_OPTIONS, choose, fold, known_keys, parse_single, parse_values
from schelling_gpu.spec.plan import Plan, make_plan
from schelling_gpu.spec.spec_files import parse_spec, read_spec
from schelling_gpu.store.files import check_writable
from schelling_gpu.store.layout import journal_folder

Spec = str | PathLike[str] | Mapping[str, Any] | None


@dataclass(frozen=True)
class Machine:
    """Where a sweep runs, which never changes its results."""

    backend: str = "auto"
    threads: int | None = None
    devices: Devices = None
    scheduler: Any = None

    @classmethod
    def parse(cls, table: Mapping[str, Any], scheduler: Any = None) -> "Machine":
        backend, threads, devices = table.get("backend") or "auto", table.get("threads"), table.get("devices")
        if scheduler is not None and (threads is not None or devices is not None):
            raise UserError("threads and devices do not apply with a scheduler. Set them on its workers.")
        gpus: Devices = (
            "all" if fold(devices) == "all" else None if devices is None else parse_values("devices", devices)
        )
        threads = None if threads is None else parse_single("threads", threads)
        return cls(choose(backend, BACKENDS, "backend", {"gpu": "cuda"}), threads, gpus, scheduler)

    def choose(self) -> Choice:
        return choose_backends(self.backend, self.threads, self.devices)


@dataclass(frozen=True)
class Request:
    plan: Plan
    output: Path | None
    machine: Machine
    shard: Shard
    overwrite: bool
    extend: bool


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
    if spec is None or isinstance(spec, Mapping):
        table = known_keys(spec or {})
    else:
        path = Path(spec).expanduser()
        table, folder = read_spec(path), path.parent
    target = None if output is None else Path(output).expanduser().resolve()
    if target:
        check_writable(target)
    if extend:
        if overwrite or shard:
            raise UserError("--extend goes with neither --overwrite nor --shard. Leave one out.")
        if not target or not target.exists():
            unfinished = target and journal_folder(target).exists()
            raise UserError(
                f"--extend needs a finished sweep at the output. {'Finish it' if unfinished else 'Run one'} first."
            )
        stored = parse_spec(stored_header(target).spec)
        table = stored if spec is None else {name: stored[name] for name in RUN_OPTIONS if name in stored} | table
    plan = make_plan(table, flags, folder)
    warn_of_near_misses(plan.points)
    own_shard = Shard.parse(shard)
    if shard and plan.seed is None:
        raise UserError("shards need a fixed seed, or each would draw its own. Add --seed.")
    return Request(plan, target, Machine.parse(table | flags, scheduler), own_shard, overwrite, extend)
