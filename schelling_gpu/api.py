"""Running sweeps from Python."""

from os import PathLike
from pathlib import Path
from typing import Any

from schelling_gpu.runner.progress import Reporter
from schelling_gpu.runner.request import Spec, make_request
from schelling_gpu.runner.sweep import run_sweep


def sweep(
    spec: Spec = None,
    output: str | PathLike[str] | None = None,
    *,
    scheduler: Any = None,
    shard: str | None = None,
    overwrite: bool = False,
    extend: bool = False,
    quiet: bool = False,
    **options: Any,
) -> Path:
    """Run a sweep into the HDF5 file `output`, or resume it, and return that path.

    `spec` is a TOML file, an earlier result file or a dict. `options` are the command line's long
    names with underscores, and override the spec: `sweep(f1="3/24", f2="0:1:1/24", output="a.h5")`.
    `scheduler` is a Dask scheduler's address or a `distributed.Client`.

    Raises UserError for bad input, before any work, and RunError if the run cannot go on.
    """
    return run_sweep(make_request(spec, output, options, scheduler, shard, overwrite, extend), Reporter(quiet))
