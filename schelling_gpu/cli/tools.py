"""Commands that check the product: against the paper, the clock and this machine."""

from pathlib import Path
from typing import Annotated, Any

import typer

from schelling_gpu.cli import options
from schelling_gpu.cli.options import Text, option, switch
from schelling_gpu.cli.running import resumable
from schelling_gpu.declarations.options import MACHINE_OPTIONS


@options.with_flags(MACHINE_OPTIONS)
def reproduce(
    figures: Annotated[
        list[str] | None,
        typer.Argument(help="The figures to make, by number, or m0, stall, start. Default: all.", show_default=False),
    ] = None,
    output: Annotated[
        Path | None, option("The folder for results, figures and the report.", "-o", "--output", metavar="DIR")
    ] = None,
    quick: Annotated[bool, switch("--quick", "Run fewer replicas and steps: under ten minutes on two cores.")] = False,
    replicas: Annotated[
        Text, option("The replicas of each point, in place of the paper's number.", metavar="N")
    ] = None,
    steps: Annotated[Text, option("The most steps that any run takes.", metavar="N")] = None,
    print_spec: Annotated[
        bool, switch("--print-spec", "Print one figure's spec, to edit and give to `sweep`.")
    ] = False,
    dry_run: Annotated[bool, switch("--dry-run", "Print the sizes and the estimated time, and stop.")] = False,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    **machine: Any,
) -> None:
    """Regenerate the paper's figures, and check its claims."""
    with resumable():
        from schelling_gpu.paper.experiments import find_experiments, only_spec

        if print_spec:
            typer.echo(only_spec(figures or []), nl=False)
            return
        from schelling_gpu.paper.reproduce import Sizes, reproduce

        sizes = Sizes(quick, replicas, steps)
        reproduce(find_experiments(figures or []), output, sizes, machine, scheduler, overwrite, dry_run, typer.echo)


@options.with_flags(MACHINE_OPTIONS)
def bench(
    workloads: Annotated[
        list[str] | None,
        typer.Argument(
            help="What to time: calm, stuck, restless, wide, large or figure11. Default: all.", show_default=False
        ),
    ] = None,
    seconds: Annotated[float, option("The seconds to time each workload for. Default: 3.", metavar="S")] = 3.0,
    **machine: Any,
) -> None:
    """Time each available backend, after checking that they agree."""
    from schelling_gpu.diagnostics.bench import bench

    for line in bench(workloads or [], seconds, machine):
        typer.echo(line)


def doctor() -> None:
    """Report the installation, and compare the engines with each other."""
    from schelling_gpu.diagnostics.doctor import examine

    for line in examine():
        typer.echo(line)
