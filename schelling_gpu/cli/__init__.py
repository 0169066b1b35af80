"""The command line. Commands import what they need when they run, so that --help is quick."""

import atexit
import gc
import os
import signal
import sys
import warnings
from typing import Any

import typer

from schelling_gpu.cli import cities, options, results, running, tools, viewing
from schelling_gpu.errors import RunError, UserError, file_error
from schelling_gpu.version import __version__

app = typer.Typer(
    help="Exact, fast parameter sweeps of the Schelling segregation model with mixed tolerances.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (
    *(running.sweep, running.init, running.merge, viewing.view),
    *(results.info, results.plot, results.export, results.flows, results.replay, results.measure),
    *(cities.city, cities.fit, cities.calibrate, cities.score),
    *(tools.reproduce, tools.bench, tools.doctor),
):
    app.command(cls=options.Command)(command)


@app.callback(invoke_without_command=True)
def show_version(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    if version:
        typer.echo(f"schelling-gpu {__version__}")
        raise typer.Exit


def show_warning(message: Any, *_: Any, **__: Any) -> None:
    typer.echo(f"Warning: {message}", err=True)


def main() -> None:
    # Importing numba makes many lasting objects. Searching them for garbage would slow both start and exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    warnings.showwarning = show_warning
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        app(prog_name="schelling-gpu")
    except UserError as error:
        leave(f"Error: {error}", 2)
    except RunError as error:
        leave(f"Error: {error}", 1)
    except OSError as error:
        leave(f"Error: {file_error(error)}", 1)
    except running.Stopped as stopped:
        leave(stopped.message, 128 + (stopped.signal_number or signal.SIGINT))


def leave(message: str, status: int) -> None:
    """Exit at once: a worker thread may be deep in a long step or a compilation, and all is saved."""
    try:
        typer.echo(message, err=True)
        sys.stdout.flush()
    finally:
        os._exit(status)
