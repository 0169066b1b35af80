"""Tidy CSV: one row per point, replica and step, or per point and step."""

from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import xarray as xr

from schelling_gpu.analysis.dataset import COORDINATES, applies, load, parse_where, select
from schelling_gpu.analysis.statistics import mean_and_error
from schelling_gpu.model.schedule import INDICES
from schelling_gpu.spec.options import fold, parse_single
from schelling_gpu.store.reading import reading, step_index

COUNTS = ("moves", "dissatisfied", "stall_step", "stop_step")
ROWS_AT_ONCE = 200_000
FORMULA_START = r"^(?=[=+\-@\t\r])"


def export_file(path: Path, target: IO[bytes], summary: bool, step: str, where: list[str] | None) -> None:
    with load(path) as whole, reading(path):
        data = select(whole, **parse_where(where))
        data = whole.sel(point=np.atleast_1d(data["point"].values))
        if fold(step) != "all":
            wanted = None if fold(step) == "last" else parse_single("step", step)
            data = data.isel(step=[step_index(data["step"].values, wanted)])
        write_csv(data, target, summary)


def write_csv(data: xr.Dataset, target: IO[bytes], summary: bool) -> None:
    for number, frame in enumerate(frames(data, summary)):
        target.write(frame.to_csv(index=False, header=number == 0, lineterminator="\n").encode())


def frames(data: xr.Dataset, summary: bool) -> Iterator[pd.DataFrame]:
    parameters = [name for name in COORDINATES.values() if applies(data[name].values).any()]
    stride = max(1, ROWS_AT_ONCE // (data.sizes["replica"] * data.sizes["step"]))
    for start in range(0, data.sizes["point"], stride):
        block = data[[*INDICES, *COUNTS, "finished"]].isel(point=slice(start, start + stride)).load()
        table = summarized(block) if summary else per_replica(block)
        points = block[parameters].reset_coords()[parameters].to_dataframe().reset_index()
        for name in points.select_dtypes(exclude="number"):  # a spreadsheet must not take text for a formula
            points[name] = points[name].str.replace(FORMULA_START, "'", regex=True)
        yield points.merge(table, on="point")


def per_replica(block: xr.Dataset) -> pd.DataFrame:
    table = block.reset_coords(drop=True).to_dataframe(["point", "replica", "step"]).reset_index()
    return table[table.pop("finished") == 1].astype(dict.fromkeys(COUNTS, "Int64"))


def summarized(block: xr.Dataset) -> pd.DataFrame:
    columns = {"replicas": block["finished"].sum("replica")}
    for name in (*INDICES, *COUNTS):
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
