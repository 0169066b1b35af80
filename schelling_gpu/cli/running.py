"""Commands that make result files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from schelling_gpu.cli import options
from schelling_gpu.cli.options import Text, option, switch


class Stopped(Exception):
    """Carries an interruption past typer, which would swallow it."""

    def __init__(self, interruption: KeyboardInterrupt) -> None:
        self.message = str(interruption) or "Interrupted. Run the same command again to resume."
        self.signal_number = getattr(interruption, "signal_number", 0)


@contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interruption:
        raise Stopped(interruption) from None


def sweep(
    spec: Annotated[
        Path | None,
        typer.Argument(help="A TOML spec, or a result file to rerun. Flags override it.", show_default=False),
    ] = None,
    output: Annotated[Path | None, options.output("The HDF5 file to write.")] = None,
    tolerance: Annotated[Text, option("One threshold F for all agents.")] = None,
    f1: Annotated[Text, option("The threshold of the first of two subgroups.")] = None,
    f2: Annotated[Text, option("The threshold of the second.")] = None,
    alpha: Annotated[Text, option("The share of agents with F1. Default: 0.5.")] = None,
    triangle: Annotated[bool | None, switch("--triangle", "Run only F1 <= F2 of a symmetric grid.")] = None,
    bb_a: Annotated[Text, option("Beta-binomial thresholds: a.")] = None,
    bb_b: Annotated[Text, option("Beta-binomial thresholds: b.")] = None,
    bb_n: Annotated[Text, option("Beta-binomial thresholds run from 0/n to n/n. Default: 24.")] = None,
    f_blue: Annotated[Text, option("The threshold of blue agents.")] = None,
    f_green: Annotated[Text, option("The threshold of green agents.")] = None,
    distribution: Annotated[Text, option('Thresholds with weights, like "0=30%,12/24=70%".', metavar="PAIRS")] = None,
    distribution_blue: Annotated[Text, option("The same for blue agents alone.", metavar="PAIRS")] = None,
    distribution_green: Annotated[Text, option("The same for green agents alone.", metavar="PAIRS")] = None,
    size: Annotated[Text, option("Cells along a side of the torus. Default: 50.")] = None,
    density: Annotated[Text, option("The share of cells with an agent. Default: 0.98.")] = None,
    radius: Annotated[Text, option("Of the neighborhood. Default: 2, the 5x5 window.")] = None,
    candidates: Annotated[Text, option("Vacancies that a mover considers. Default: 30.", "-w", "--candidates")] = None,
    move_rate: Annotated[
        Text, option("Chance that a satisfied agent tries. Default: 0.01.", "-m", "--move-rate")
    ] = None,
    blue_fraction: Annotated[
        Text, option("The share of blue agents. Default: 0.5.", "--blue-fraction", "--beta")
    ] = None,
    initial: Annotated[
        Text, option("random (default), segregated, a grid file or a result file.", metavar="START")
    ] = None,
    initial_thresholds: Annotated[Text, option("A grid of thresholds that matches --initial.", metavar="FILE")] = None,
    initial_point: Annotated[Text, option("Which point of that result file.", metavar="N")] = None,
    initial_replica: Annotated[Text, option("Which replica of it. Default: 0.", metavar="N")] = None,
    initial_step: Annotated[Text, option("Which snapshot of it. Default: the last.", metavar="STEP")] = None,
    metric_radius: Annotated[Text, option("Of the window for the indices. Default: 2.")] = None,
    boundary_reach: Annotated[Text, option("Of a pure agent, for C. Default: twice the metric radius.")] = None,
    steps: Annotated[Text, option("Time steps. Default: 50000.", metavar="N")] = None,
    replicas: Annotated[Text, option("Runs per point. Default: 30.", metavar="N")] = None,
    seed: Annotated[Text, option("Default: drawn, and stored in the file.", metavar="N")] = None,
    record_every: Annotated[Text, option("Default: 100 log-spaced steps.", metavar="N")] = None,
    snapshot_every: Annotated[Text, option("Default: only step 0 and the last.", metavar="N")] = None,
    snapshot_steps: Annotated[Text, option("More steps to take snapshots at.")] = None,
    stop_when: Annotated[Text, option('Stop a replica once, say, "moran_color>=0.8".', metavar="CONDITION")] = None,
    backend: options.Backend = None,
    threads: options.Threads = None,
    devices: options.Devices = None,
    scheduler: options.Scheduler = None,
    shard: Annotated[Text, option("Run part K of N, from 1, for `merge`. Needs a seed.", metavar="K/N")] = None,
    extend: Annotated[bool, switch("--extend", "Add replicas or points to a finished output.")] = False,
    overwrite: options.Overwrite = False,
    dry_run: Annotated[bool, switch("--dry-run", "Print the sweep's extent, file size and time, and stop.")] = False,
    quiet: options.Quiet = False,
) -> None:
    """Run replicas over parameter points into one HDF5 file.

    VALUES are a number (5/24, 0.3, 30%), a list (0.01,0.05) or an inclusive range (0:1:1/24). The points
    are all their combinations. If a sweep is stopped, the same command resumes it.
    """
    given = dict(locals())
    with resumable():
        from schelling_gpu.analysis.report import closing_table
        from schelling_gpu.runner import sweep as runner
        from schelling_gpu.runner.progress import Reporter
        from schelling_gpu.runner.request import make_request
        from schelling_gpu.spec.options import SPEC_KEYS

        flags = {name: value for name, value in given.items() if name in SPEC_KEYS}
        request = make_request(spec, output, flags, scheduler, shard, overwrite, extend)
        if dry_run:
            typer.echo(runner.dry_run(request))
            return
        path = runner.run_sweep(request, Reporter(quiet))
        if not quiet:
            typer.echo(closing_table(path))


def init(
    path: Annotated[Path, typer.Argument(help="The spec to write.")] = Path("sweep.toml"),
    overwrite: options.Overwrite = False,
) -> None:
    """Write a commented starter spec."""
    from importlib.resources import files

    from schelling_gpu.store.files import check_new, written_whole

    check_new(path, overwrite)
    with written_whole(path) as file:
        file.write((files("schelling_gpu.spec") / "starter.toml").read_bytes())
    typer.echo(f"Wrote {path}. Edit it, then give it to `schelling-gpu sweep`.")


def merge(
    shards: Annotated[list[Path], typer.Argument(help="The files of all shards, in any order.", show_default=False)],
    output: Annotated[Path, options.output("The HDF5 file to write.")],
    overwrite: options.Overwrite = False,
) -> None:
    """Join the shards of a sweep into the file that one run would give."""
    from schelling_gpu.runner.shards import merge

    plan = merge(shards, output, overwrite)
    typer.echo(f"Wrote {output}: {plan.total:,} replicas from {len(shards)} shards.")
