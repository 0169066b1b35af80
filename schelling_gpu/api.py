"""Running sweeps from Python."""

import glob
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

from schelling_gpu.declarations.keywords import SweepKeywords, with_keywords
from schelling_gpu.declarations.options import OPTIONS
from schelling_gpu.errors import UserError, file_error
from schelling_gpu.paths import output_path
from schelling_gpu.progress import Reporter
from schelling_gpu.runner import shards as sharding
from schelling_gpu.runner.request import Spec, make_request
from schelling_gpu.runner.sweep import run_sweep


@with_keywords(OPTIONS)
def sweep(
    spec: Spec = None,
    output: str | PathLike[str] | None = None,
    *,
    scheduler: Any = None,
    shard: str | None = None,
    overwrite: bool = False,
    extend: bool = False,
    quiet: bool = False,
    **options: Unpack[SweepKeywords],
) -> Path:
    """Run a sweep into an HDF5 file, or resume it.

    The options are the command line's, with underscores, and override the spec. A model option takes a value, a
    list, or a range like "0:1:1/24". The points are all their combinations.

    Parameters
    ----------
    spec
        A TOML file, an earlier result file or a dict.
    output
        The HDF5 file to write.
    scheduler
        A Dask scheduler's address, or a `distributed.Client`, whose workers run the replicas.
    shard
        The part of the sweep to run, like "3/10", for `merge`.
    overwrite
        Whether to replace an existing output, once the new one is whole.
    extend
        Whether to add replicas, points or steps to a finished output.
    quiet
        Whether to print only warnings.
    points
        A list of dicts of model options, for points that are no product.
    {options}

    Returns
    -------
    Path
        That of the output.

    Raises
    ------
    UserError
        For bad input, before any work.
    RunError
        If the run cannot go on. Finished work is saved.

    Examples
    --------
    >>> sg.sweep(f1="3/24", f2="0:1:1/2", steps=100, replicas=2, output="a.h5", quiet=True).name
    'a.h5'
    """
    return run_sweep(make_request(spec, output, options, scheduler, shard, overwrite, extend), Reporter(quiet))


def merge(
    shards: str | PathLike[str] | Iterable[str | PathLike[str]], output: str | PathLike[str], *, overwrite: bool = False
) -> Path:
    """Join the shards of a sweep into the file that one run would give.

    Parameters
    ----------
    shards
        Their paths in any order, or one pattern like "shard-*.h5".
    output
        The HDF5 file to write.
    overwrite
        Whether to replace an existing output.

    Returns
    -------
    Path
        That of the output.

    Examples
    --------
    >>> parts = [sg.sweep("study.h5", f"part-{k}.h5", shard=f"{k}/2", quiet=True) for k in (1, 2)]
    >>> sg.load(sg.merge(parts, "whole.h5"))["moves"].equals(data["moves"])
    True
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
