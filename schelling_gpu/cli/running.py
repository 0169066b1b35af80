"""Commands that make result files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from schelling_gpu.cli import options
from schelling_gpu.cli.options import Text, option, switch
from schelling_gpu.declarations.options import MACHINE, MODELS, OPTIONS
from schelling_gpu.paths import output_path, warn_of_suffix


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


@options.with_flags(OPTIONS)
def sweep(
    spec: Annotated[
        Path | None,
        typer.Argument(help="A TOML spec, or a result file to rerun. Flags override it.", show_default=False),
    ] = None,
    output: Annotated[Path | None, options.output("The HDF5 file to write.")] = None,
    scheduler: options.Scheduler = None,
    shard: Annotated[
        Text, option("Run part K of N, from 1, for `merge`. Needs a seed.", metavar="K/N", topic=MACHINE)
    ] = None,
    extend: Annotated[bool, switch("--extend", "Add replicas, points or steps to a finished output.")] = False,
    overwrite: options.Overwrite = False,
    dry_run: Annotated[bool, switch("--dry-run", "Print the sweep's extent, file size and time, and stop.")] = False,
    quiet: options.Quiet = False,
    **flags: Any,
) -> None:
    """Run replicas over parameter points into one HDF5 file.

    VALUES are a number (5/24, 0.3, 30%), a list (0.01,0.05) or an inclusive range (0:1:1/24). The points
    are all their combinations. If a sweep is stopped, the same command resumes it, and so does -o FILE alone.
    """
    with resumable():
        from schelling_gpu.progress import Reporter
        from schelling_gpu.runner import sweep as runner
        from schelling_gpu.runner.request import make_request

        request = make_request(spec, output, flags, scheduler, shard, overwrite, extend)
        if dry_run:
            typer.echo(runner.dry_run(request))
            return
        path = runner.run_sweep(request, Reporter(quiet))
        if not quiet:
            from schelling_gpu.analysis.reports.report import closing_table

            typer.echo(closing_table(path))


def init(
    path: Annotated[Path, typer.Argument(help="The spec to write.", parser=str, callback=output_path)] = Path(
        "sweep.toml"
    ),
    model: Annotated[
        Text, option("Write the spec of this named model, in place of the starter.", metavar="NAME")
    ] = None,
    print_spec: Annotated[bool, switch("--print-spec", "Print the spec, and write no file.")] = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a commented starter spec, or that of a named model."""
    from importlib.resources import files

    from schelling_gpu.inputs.specs import model_spec
    from schelling_gpu.store.files import check_new, written_whole
    from schelling_gpu.text import choose

    starter = (files("schelling_gpu.inputs") / "starter.toml").read_text(encoding="utf-8")
    text = model_spec(choose(model, MODELS, "model")) if model else starter
    if print_spec:
        typer.echo(text, nl=False)
        return
    warn_of_suffix(path, "TOML", (".toml", ".txt"))
    check_new(path, overwrite)
    with written_whole(path) as file:
        file.write(text.encode())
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
