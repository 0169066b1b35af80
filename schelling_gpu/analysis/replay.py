"""Regenerate one replica from its file alone, with dense snapshots."""

import tempfile
import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from schelling_gpu.analysis.dataset import load
from schelling_gpu.errors import RunError, UserError
from schelling_gpu.model.schedule import log_spaced_steps
from schelling_gpu.paths import output_path, warn_of_suffix
from schelling_gpu.runner.progress import Reporter
from schelling_gpu.runner.request import Machine, Request
from schelling_gpu.runner.shards import Shard
from schelling_gpu.runner.sweep import run_sweep
from schelling_gpu.spec.options import about, parse_single
from schelling_gpu.spec.points import Block, PointTable
from schelling_gpu.store.files import check_new
from schelling_gpu.store.header import Header
from schelling_gpu.store.reading import check_not_a_selection
from schelling_gpu.store.snapshots import read_snapshot
from schelling_gpu.store.views import open_result


def replay(
    path: str | PathLike[str],
    *,
    replica: int = 0,
    every: int | None = None,
    output: str | PathLike[str] | None = None,
    overwrite: bool = False,
    **parameters: Any,
) -> xr.Dataset:
    """Run one replica again, and check that it ends on the stored grid.

    `parameters` choose the point, as in `select`. Snapshots and records are taken `every` so many steps,
    or by default at 100 log-spaced ones. With `output` they are also kept as a result file.
    """
    path = Path(path).expanduser()
    if output is not None:
        output = output_path(output).resolve()
        warn_of_suffix(output)
        check_new(output, overwrite, source=path)
    check_not_a_selection(path)
    with warnings.catch_warnings(action="ignore"), load(path, **parameters) as chosen:
        if chosen["point"].size > 1:
            raise UserError(f"{chosen['point'].size} points match", "Choose one by its parameters or its number.")
        index = int(chosen["point"].values.item())
    with open_result(path) as file, about(path):
        header = Header.of_file(file)
        header.check_streams(path)
        stored, final = header.plan, read_snapshot(file, index, replica)

    point, every = stored.points[index], every if every is None else parse_single("snapshot_every", every)
    blocks = (Block.of(point),)
    plan = replace(
        stored,
        blocks=blocks,
        points=PointTable(blocks),
        replicas=replica + 1,
        record_every=every,
        record_steps=None,
        snapshot_every=every,
        snapshot_steps=None if every else tuple(log_spaced_steps(stored.steps).tolist()),
    )
    last_replica_only = Shard(replica + 1, replica + 1)
    with tempfile.TemporaryDirectory() as folder:
        target = Path(output or Path(folder) / "replay.h5")
        source = f"{path.name}, point {index}, replica {replica}"
        request = Request(plan, target, Machine("cpu", 1), last_replica_only, overwrite, False, replay_of=source)
        run_sweep(request, Reporter(quiet=True))
        with open_result(target) as file:
            if not all(map(np.array_equal, read_snapshot(file, 0, replica), final)):
                raise RunError(
                    f"the replay does not end on the grid stored in {path}", "The file may have been changed."
                )
        with load(target) as data:
            return data.isel(point=0, replica=replica).assign_coords(point=index).load()
