"""The command that opens the viewer."""

import os
import signal
from pathlib import Path
from typing import Annotated, Any

import typer

from schelling_gpu.cli import options
from schelling_gpu.cli.options import Text, option, switch
from schelling_gpu.declarations.options import LIVE_OPTIONS
from schelling_gpu.errors import UserError


@options.with_flags({name: option for name, option in LIVE_OPTIONS.items() if name != "track"})
def view(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A sweep's file to click through, or a city to run.", show_default=False),
    ] = None,
    where: options.Where = None,
    point: Annotated[Text, option("Run this point of FILE live.", metavar="N")] = None,
    replica: Annotated[Text, option("The replica to run. Default: 0.", metavar="N")] = None,
    seed: Annotated[
        Text, option("The seed of all random numbers. Default: drawn, or that of FILE.", metavar="N")
    ] = None,
    steps: Annotated[
        Text, option("The step at which the model stands when the page opens. Default: 0.", metavar="N")
    ] = None,
    port: Annotated[
        int,
        typer.Option(
            min=0, max=65535, help="The port to listen on. Default: a free one.", metavar="N", show_default=False
        ),
    ] = 0,
    no_browser: Annotated[bool, switch("--no-browser", "Only print the address.")] = False,
    output: Annotated[Path | None, options.output("Write the grid at --steps as CSV, and open no viewer.")] = None,
    palette: options.Palette = None,
    overwrite: options.Overwrite = False,
    **flags: Any,
) -> None:
    """Watch a model run in a browser, or click through a result.

    Each model option takes one value. Ctrl-C ends the viewer.
    """
    if output is None:
        # The viewer has nothing to save, and its threads may be deep in a step or a compilation.
        signal.signal(signal.SIGINT, lambda *_: os._exit(128 + signal.SIGINT))
    from schelling_gpu.viewer import launch

    wanted = launch.Wanted(file, where, point, replica, seed, steps, flags)
    if output is None:
        launch.view(
            wanted, port, not no_browser, palette, lambda address: typer.echo(f"Viewing at {address}\nCtrl-C ends it.")
        )
        return
    if palette:
        raise UserError("--palette is for the page, and -o opens none", "Leave it out.")
    launch.write_grid(wanted, output, overwrite)
    typer.echo(f"Wrote {output}.")
