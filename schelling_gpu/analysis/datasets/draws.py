"""A sweep over a calibration's draws. Its rows are one sample of the posterior, and are pooled."""

import json
import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from schelling_gpu.analysis.datasets.carried import has_rows, has_scenarios
from schelling_gpu.analysis.datasets.columns import point_rows, varied
from schelling_gpu.declarations.keys import ROW, SCENARIO, dataset_of

POOLED = "pooled_draws"  # the attribute of a Dataset that has draws in the place of its replicas


def has_draws(points: xr.Dataset) -> bool:
    """Whether several are among the points."""
    return has_rows(points) and "draws" in points[ROW].attrs and len(np.unique(points[ROW])) > 1


def draws_by_point(points: xr.Dataset) -> np.ndarray:
    """Return how many equal draws each stands for."""
    return np.array(json.loads(points[ROW].attrs["draws"]))[points[ROW].values]


def pooled(points: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Return a point for each scenario, whose "replicas" are the draws. Each is the mean of its row's replicas."""
    scenarios = point_rows(points, [SCENARIO] if has_scenarios(points) else [])
    rows, first_of_row, row_numbers = np.unique(points[ROW].values, return_index=True, return_inverse=True)
    repeats = draws_by_point(points)[first_of_row]
    first = points.isel(point=np.unique(scenarios, return_index=True)[1])
    of_the_design = [ROW, *(own for name in varied(points) if name != SCENARIO for own in (name, dataset_of(name)))]
    coordinates = {
        name: column.variable
        for name, column in first.coords.items()
        if name not in of_the_design and "replica" not in (name, *column.dims)
    }

    def by_draw(variable: xr.Variable) -> xr.Variable:
        with warnings.catch_warnings(action="ignore"):  # of rows that have not run
            means = variable.load().mean("replica", keep_attrs=True) if "replica" in variable.dims else variable
        means = means.transpose("point", ...)
        values = np.full((scenarios.max() + 1, len(rows), *means.shape[1:]), np.nan)
        values[scenarios, row_numbers] = means.values
        return xr.Variable(("point", "replica", *means.dims[1:]), values.repeat(repeats, axis=1), variable.attrs)

    variables = {name: by_draw(points[name].variable) for name in names if name != "finished"}
    if "finished" in points.variables:
        variables["finished"] = (by_draw(points["finished"].variable) > 0).astype(np.int8)
    return xr.Dataset(variables, coordinates, points.attrs | {POOLED: int(repeats.sum())})
