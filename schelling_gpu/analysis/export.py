"""Tidy CSV: one row per point, replica and step, or per point and step."""

import bz2
import gzip
import lzma
import sys
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import xarray as xr

from schelling_gpu.analysis.columns import applies, parameters_in
from schelling_gpu.analysis.dataset import load
from schelling_gpu.analysis.selection import parse_where, select
from schelling_gpu.analysis.statistics import mean_and_error
from schelling_gpu.analysis.variables import check_are_used, variable_names, with_measures
from schelling_gpu.declarations.measures import INDICES, ON_SNAPSHOTS, split_group
from schelling_gpu.declarations.options import DATASETS, STEP
from schelling_gpu.paths import check_suffix
from schelling_gpu.progress import Reporter
from schelling_gpu.store.files import check_new, written_whole
from schelling_gpu.store.layout import SIDES
from schelling_gpu.store.reading import check_not_a_selection, reading, step_index
from schelling_gpu.text import fold
from schelling_gpu.values.options import parse_single

COUNTS = ("moves", "dissatisfied", "stall_step", "stop_step")
ROWS_AT_ONCE = 200_000
PACKERS: dict[str, Callable[[IO[bytes]], Any]] = {
    ".gz": lambda file: gzip.GzipFile("", "wb", 6, file),
    ".bz2": lambda file: bz2.BZ2File(file, "wb"),
    ".xz": lambda file: lzma.LZMAFile(file, "wb"),  # noqa: SIM115  (the caller closes it)
}
FORMULA_START = r"^(?=[=+\-@\t\r])"


@dataclass(frozen=True)
class Wanted:
    summary: bool
    step: str
    where: list[str] | None
    measures: list[str] | None  # of the snapshots, beside all that was recorded
    settings: dict[str, Any]  # for those measures


def export_to(path: Path, output: Path, overwrite: bool, wanted: Wanted) -> None:
    """The output's name says how its cells are parted, and whether it is compressed."""
    packer = PACKERS.get(output.suffix.lower())
    table = output.with_suffix("") if packer else output
    check_new(output, overwrite, source=path)
    check_suffix(table, "CSV", (".csv", ".tsv", ".txt"))
    with written_whole(output) as file, packer(file) if packer else nullcontext(file) as target:
        export_file(path, target, wanted, "\t" if table.suffix.lower() == ".tsv" else ",")


def export_file(path: Path, target: IO[bytes], wanted: Wanted, separator: str = ",") -> None:
    check_not_a_selection(path)
    with load(path) as whole, reading(path):
        data = select(whole, **parse_where(whole, wanted.where))
        data = whole.sel(point=np.atleast_1d(data["point"].values))
        measures = [
            name for name in variable_names(data, wanted.measures or []) if split_group(name)[0] in ON_SNAPSHOTS
        ]
        check_are_used(wanted.settings, measures)
        time = "snapshot_step" if measures else "step"
        if fold(wanted.step) != "all":
            step = None if fold(wanted.step) == "last" else parse_single("step", wanted.step, STEP)
            steps = data[time].values[[step_index(data[time].values, step)]]
            data = data.sel({time: steps})
        else:
            steps = np.union1d(data["step"], data[time])
        data = with_measures(data, measures, wanted.settings, Reporter(quiet=not sys.stderr.isatty()))
        for number, frame in enumerate(frames(data, steps, wanted.summary, measures)):
            target.write(frame.to_csv(sep=separator, index=False, header=number == 0, lineterminator="\n").encode())


def frames(data: xr.Dataset, steps: np.ndarray, summary: bool, measures: list[str]) -> Iterator[pd.DataFrame]:
    """Rows for these steps. One that has no record or no snapshot has empty cells for those."""
    options, beside = list(DATASETS.values()), [name for name in parameters_in(data) if name not in DATASETS]
    parameters = [
        name for name in (*options, *SIDES, *beside) if name in data.coords and applies(data[name].values).any()
    ]
    sizes = variable_names(data, "group_size") if "group" in data.dims else []
    stride = max(1, ROWS_AT_ONCE // (data.sizes["replica"] * len(steps)))
    for start in range(0, data.sizes["point"], stride):
        block = with_measures(data.isel(point=slice(start, start + stride)), sizes)
        block = block[[*INDICES, *COUNTS, "finished", "like_share", *sizes, *measures]]
        if measures:
            block = block.reindex(step=steps, snapshot_step=steps)
            block = block.assign({name: (block["moves"].dims, block[name].values) for name in measures})
            block = block.drop_vars("snapshot_step")
        block = block.load()
        table = summarized(block) if summary else per_replica(block)
        points = block[parameters].reset_coords()[parameters].to_dataframe().reset_index()
        for name in points.select_dtypes(exclude="number"):  # a spreadsheet must not take text for a formula
            points[name] = points[name].str.replace(FORMULA_START, "'", regex=True)
        yield points.merge(table, on="point")


def per_replica(block: xr.Dataset) -> pd.DataFrame:
    table = block.reset_coords(drop=True).to_dataframe(["point", "replica", "step"]).reset_index()
    counts = [name for name in table if split_group(name)[0] in (*COUNTS, "clusters", "group_size")]
    return table[table.pop("finished") == 1].astype(dict.fromkeys(counts, "Int64"))


def summarized(block: xr.Dataset) -> pd.DataFrame:
    columns = {"replicas": block["finished"].sum("replica")}
    for name in map(str, block.drop_vars("finished")):
        variable = block[name]
        dimensions = [dimension for dimension in variable.dims if dimension != "replica"]
        mean, error = mean_and_error(variable.values.astype(np.float64), variable.dims.index("replica"))
        columns[f"{name}_mean"], columns[f"{name}_se"] = (
            xr.DataArray(mean, dims=dimensions),
            xr.DataArray(error, dims=dimensions),
        )
        if name.endswith("_step"):  # their means are over the replicas that stalled or stopped
            columns[f"{name}_count"] = variable.count("replica")
    table = xr.Dataset(columns, {"step": block["step"]}).reset_coords(drop=True)
    return table.to_dataframe(["point", "step"]).reset_index()
