"""Running sweeps from Python."""

import glob
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from schelling_gpu.errors import UserError, file_error
from schelling_gpu.paths import output_path
from schelling_gpu.runner import shards as sharding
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


def merge(
    shards: str | PathLike[str] | Iterable[str | PathLike[str]], output: str | PathLike[str], *, overwrite: bool = False
) -> Path:
    """Join the shards of a sweep into the file that one run would give, and return its path.

    `shards` are their paths in any order, or one pattern like "shard-*.h5".
    """
    if isinstance(shards, str | PathLike):
        pattern = Path(shards).expanduser()
        shards = [pattern] if pattern.exists() else sorted(glob.glob(str(pattern))) or [pattern]
    if not (paths := [Path(shard).expanduser() for shard in shards]):
        raise UserError("no shard is given", "List their files.")
    target = output_path(output).resolve()
    try:
        sharding.merge(paths, target, overwrite)
    except OSError as error:
        raise file_error(error, target) from error
    return target
