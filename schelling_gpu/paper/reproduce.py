"""Run the paper's experiments as ordinary sweeps, then draw them and judge the claims."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from schelling_gpu.analysis.datasets.loading import load
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.options import parse_single, parse_values
from schelling_gpu.inputs.specs import parse_spec
from schelling_gpu.paper.experiments import EXPERIMENTS, Experiment
from schelling_gpu.paper.figures import pictures
from schelling_gpu.paper.report import judge, reductions, report, tally
from schelling_gpu.paper.sample import Sample
from schelling_gpu.plan.plan import stored_plan
from schelling_gpu.plots import style
from schelling_gpu.progress import Reporter, duration
from schelling_gpu.runner.estimate import try_backends
from schelling_gpu.runner.request import Request, make_request
from schelling_gpu.runner.sweep import run_sweep, work_left
from schelling_gpu.store.files import written_whole
from schelling_gpu.text import aligned

PICTURE_DPI = 150
ESTIMATE_SECONDS = 1.0  # per experiment


@dataclass(frozen=True)
class Sizes:
    quick: bool = False
    replicas: Any = None
    steps: Any = None

    def spec_for(self, experiment: Experiment) -> dict[str, Any]:
        spec = parse_spec(experiment.spec)
        if self.quick:
            spec |= {"replicas": experiment.quick_replicas, "steps": experiment.quick_steps or spec["steps"]}
        if self.replicas is not None:
            spec["replicas"] = self.replicas
        return spec if self.steps is None else shortened(spec, parse_single("steps", self.steps))


def shortened(spec: dict[str, Any], steps: int) -> dict[str, Any]:
    if steps < 2:
        raise UserError("steps: the figures need at least 2", "Use more.")
    spec = spec | {"steps": min(spec["steps"], steps)}
    if "snapshot_steps" in spec:
        spec["snapshot_steps"] = [min(step, steps) for step in parse_values("snapshot_steps", spec["snapshot_steps"])]
    return spec


def reproduce(
    experiments: Sequence[Experiment],
    folder: Path | None,
    sizes: Sizes,
    machine: Mapping[str, Any],
    scheduler: Any,
    overwrite: bool,
    dry_run: bool,
    say: Callable[[str], None],
) -> None:
    if folder is None and not dry_run:
        raise UserError("no output is given", "Name a folder for the results: -o DIR.")
    if folder and folder.exists() and not folder.is_dir():
        raise UserError(f"{folder} is not a folder", "Choose another name.")
    specs = {experiment.name: sizes.spec_for(experiment) for experiment in experiments}
    for spec in specs.values():  # bad values are refused before the folder is made
        make_request(spec, None, machine, scheduler)
    if folder and not dry_run:
        folder.mkdir(parents=True, exist_ok=True)
    requests = {
        name: make_request(
            spec, folder / f"{name}.h5" if folder and folder.exists() else None, machine, scheduler, overwrite=overwrite
        )
        for name, spec in specs.items()
    }
    say(forecast(requests))
    if dry_run or folder is None:
        return
    for name, request in requests.items():
        say(f"\n{name}")
        with load(run_sweep(request, Reporter())) as data:
            for picture, figure in pictures(name, data):
                style.save(figure, folder / f"{picture}.png", PICTURE_DPI)
    say(f"\n{write_report(folder)} See {folder / 'report.md'} and the pictures beside it.")


def forecast(requests: Mapping[str, Request]) -> str:
    to_run = {name: work_left(request)[1] for name, request in requests.items()}
    rows, total = [["experiment", "points", "replicas", "steps", "backend", "time", "reduced to"]], 0.0
    for name, request in requests.items():
        plan, choice = request.plan, request.machine.choose(request.plan, to_run[name])
        seconds = try_backends(plan, to_run[name], choice.backends, ESTIMATE_SECONDS)[0] if to_run[name] else 0
        extent = (f"{number:,}" for number in (len(plan.points), plan.replicas, plan.steps))
        time = duration(seconds) if to_run[name] else "done"
        rows.append([name, *extent, choice.backends[0].name, time, reductions(name, plan) or "-"])
        total += seconds
    return f"{aligned(rows)}\nEstimated time: about {duration(total)} on this machine."


def write_report(folder: Path) -> str:
    """It covers every experiment in the folder, also those of earlier commands."""
    samples = {name: Sample.read(path) for name in EXPERIMENTS if (path := folder / f"{name}.h5").is_file()}
    # A user's own sweep may have taken one of these names.
    samples = {name: sample for name, sample in samples.items() if has_shipped_points(name, sample)}
    findings = judge(samples)
    with written_whole(folder / "report.md") as file:
        file.write(report(samples, findings).encode())
    return tally(findings)


def has_shipped_points(name: str, sample: Sample) -> bool:
    return sample.plan.blocks == stored_plan(EXPERIMENTS[name].spec).blocks
