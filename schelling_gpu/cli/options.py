"""Options that several commands share. Values stay text here: `spec` parses them as it does a spec's."""

from pathlib import Path
from typing import Annotated, Any

import typer

Text = str | None


def option(help_text: str, *names: str, metavar: str = "VALUES") -> Any:
    return typer.Option(*names, help=help_text, metavar=metavar, show_default=False)


def switch(name: str, help_text: str) -> Any:
    return typer.Option(name, help=help_text, show_default=False)


def output(help_text: str, metavar: str = "FILE") -> Any:
    return option(help_text, "-o", "--output", metavar=metavar)


ResultFile = Annotated[Path, typer.Argument(metavar="FILE", help="A sweep's HDF5 file.", show_default=False)]
Overwrite = Annotated[bool, switch("--overwrite", "Replace an existing output, once the new one is whole.")]
Quiet = Annotated[bool, switch("--quiet", "Print only warnings and errors.")]
Where = Annotated[list[str] | None, option("Select points, like f1=3/24 or point=7. Repeatable.", metavar="NAME=VALUE")]
Backend = Annotated[Text, option("auto (default), cpu or cuda.", metavar="NAME")]
Threads = Annotated[Text, option("CPU threads. Default: all usable cores.", metavar="N")]
Devices = Annotated[Text, option("GPUs to share the work: all, or like 0,2. Default: 0.", metavar="LIST")]
Scheduler = Annotated[Text, option("Run on the workers of this Dask scheduler.", metavar="ADDRESS")]
