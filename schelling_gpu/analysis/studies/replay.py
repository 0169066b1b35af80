"""Regenerate one replica from its file alone, with dense snapshots."""

import tempfile
import warnings
from contextlib import nullcontext
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from schelling_gpu.analysis.datasets.carried import cell_dimensions, number_in_plan, plan_of
from schelling_gpu.analysis.datasets.columns import parameters_in
from schelling_gpu.analysis.datasets.loading import load
from schelling_gpu.analysis.datasets.selection import select, without_padding
from schelling_gpu.analysis.datasets.stacking import as_points, with_whole_types
from schelling_gpu.declarations.fields import FIELDS, held_fields
from schelling_gpu.declarations.options import POSITION
from schelling_gpu.errors import RunError, UserError
from schelling_gpu.inputs.options import parse_single
from schelling_gpu.model.schedule import log_spaced_steps
from schelling_gpu.paths import output_path, warn_of_suffix
from schelling_gpu.plan.doubts import warn_of_distances
from schelling_gpu.progress import Reporter
from schelling_gpu.runner.request import Machine, Request, with_update
from schelling_gpu.runner.shards import Shard
from schelling_gpu.runner.sweep import run_sweep
from schelling_gpu.store.files import check_new
from schelling_gpu.store.header import check_streams
from schelling_gpu.store.reading import check_not_a_selection, reading
from schelling_gpu.text import storable


def replay(
    path: str | PathLike[str] | xr.Dataset,
    *,
    replica: int | None = None,
    every: int | None = None,
    output: str | PathLike[str] | None = None,
    overwrite: bool = False,
    update: Any = None,
    **parameters: Any,
) -> xr.Dataset:
    """Run one replica again with dense snapshots, and check that it ends on the stored grid.

    Parameters
    ----------
    path
        A result file, or a Dataset from one.
    replica
        Which one to run. It is the first by default.
    every
        The steps between two snapshots and records. By default they are taken at 100 log-spaced steps.
    output
        A result file to keep them in.
    overwrite
        Whether to replace an existing output.
    update
        The sweep's function again, if it had one.
    **parameters
        The point, as in `select`.

    Returns
    -------
    xarray.Dataset
        The history of that replica.

    Examples
    --------
    >>> sg.replay(data, f1=0, f2=1, replica=1, every=100)["snapshot_step"].values.tolist()
    [0, 100, 200]
    """
    is_loaded = isinstance(path, xr.Dataset)
    file = Path(path.encoding.get("source", "the data") if isinstance(path, xr.Dataset) else path).expanduser()
    if output is not None:
        output = output_path(output).resolve()
        warn_of_suffix(output)
        check_new(output, overwrite, source=file)
    if not is_loaded:
        check_not_a_selection(file)
    with warnings.catch_warnings(action="ignore"):  # of replicas that have not run
        opened = nullcontext(path) if isinstance(path, xr.Dataset) else load(file)
    with opened as data, reading(file):
        if update is not None and "update" in parameters_in(data):  # The user's parameter had that name first.
            parameters["update"], update = update, None
        final = last_snapshot(select(data, **parameters), replica).load()
    check_streams(file, int(final.attrs["stream_version"]))
    stored, index, replica = with_update(plan_of(final), update), number_in_plan(final), int(final["replica"])
    if final["snapshot_step"] != stored.steps:
        raise UserError("these data lack the last snapshot, which a replay is checked against", "Keep it in them.")

    every = every if every is None else parse_single("snapshot_every", every)
    plan = replace(
        stored.of_point(index),
        replicas=replica + 1,
        record_every=every,
        record_steps=None,
        snapshot_every=every,
        snapshot_steps=None if every else tuple(log_spaced_steps(stored.steps).tolist()),
    )
    warn_of_distances(plan.points)
    last_replica_only = Shard(replica + 1, replica + 1)
    with tempfile.TemporaryDirectory() as folder:
        target = Path(output or Path(folder) / "replay.h5")
        source = f"{storable(file.name)}, point {index}, replica {replica}"
        request = Request(plan, target, Machine("cpu", 1), last_replica_only, overwrite, False, replay_of=source)
        run_sweep(request, Reporter(quiet=True))
        with load(target) as data:
            history = (
                with_whole_types(data.isel(point=0, replica=replica)).assign_coords(point=int(final["point"])).load()
            )
    for name in held_fields(plan.points.tracks):
        if not np.array_equal(history[name][-1], final[name].transpose(*cell_dimensions(final))):
            raise RunError(f"the replay does not end on the grid stored in {file}", "It may have been changed.")
    return history


def last_snapshot(data: xr.Dataset, replica: int | None) -> xr.Dataset:
    """Of the one point in the data."""
    data = as_points(data)
    if not {*held_fields(tracks=False), "finished", "point"} <= set(data.variables) or "spec" not in data.attrs:
        raise UserError("these data are no sweep with its snapshots", "Give what `load` or `select` returned.")
    if data["point"].size > 1:
        raise UserError(f"{data['point'].size} points match", "Choose one by its parameters or its number.")
    replicas = np.atleast_1d(data["replica"].values).tolist()
    replica = replicas[0] if replica is None else parse_single("replica", replica, POSITION)
    if replica not in replicas:
        raise UserError(f"there is no replica {replica}", f"Choose one from {min(replicas)} to {max(replicas)}.")
    last = {"point": 0, "replica": replicas.index(replica), "snapshot_step": -1}
    final = data[[*(name for name in FIELDS if name in data.data_vars), "finished"]].isel(last, missing_dims="ignore")
    if not final["finished"]:
        cause = f"replica {replica} of point {int(final['point'])} has not run yet"
        raise UserError(cause, "Choose another, or finish the sweep.")
    return with_whole_types(without_padding(final))
