"""Where an index first crosses a level."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from schelling_gpu.analysis.datasets.columns import column_of, is_text, label_at, parameter_name, varied
from schelling_gpu.analysis.datasets.selection import time_dimension
from schelling_gpu.analysis.datasets.stacking import NO_POINT, point_grid
from schelling_gpu.analysis.measuring.variables import as_dataset, by_replica, variable_names, variables_at
from schelling_gpu.analysis.studies.drift import CANNOT_TELL, DRIFTING, how_to_tell_of, verdicts_of
from schelling_gpu.declarations.keys import dataset_of
from schelling_gpu.errors import UserError, about
from schelling_gpu.numbers import parse_number
from schelling_gpu.text import shortened

RESAMPLES = 1000
INTERVAL = (0.025, 0.975)
RESULTS = ("value", "low", "high", "below", "above")


def tipping_point(data: Any, along: str, index: str = "moran_color", level: float | str = 0.5) -> xr.Dataset:
    """Find where the mean of an index at the last step first crosses a level, as one parameter rises.

    It warns if the points on either side have not settled.

    Parameters
    ----------
    data
        What `load` returned, or a part of it, unstacked or not.
    along
        The parameter that rises.
    index
        The variable that crosses.
    level
        The value that it crosses.

    Returns
    -------
    xarray.Dataset
        With a dimension for each other varied parameter. `value` is interpolated between the points on either side.
        Those two are `below` and `above`, and a jump may lie anywhere between them. `low` and `high` hold 95% of the
        values that resampling the replicas gives, so they tell only of noise. Each is NaN where it lies outside the
        sweep.

    Examples
    --------
    >>> 0 < float(sg.tipping_point(data, "f2", level=0.2)["value"].sel(f1=0)) < 0.5
    True
    """
    data = as_dataset(data)
    along = parameter_name(data, along)
    names, name = varied(data), variable_names(data, index)[0]
    if along not in names or is_text(column_of(data, along)):
        numeric = [one for one in names if not is_text(column_of(data, one))]
        raise UserError(
            f"{along} does not run through several numbers here",
            f"Use {' or '.join(numeric)}." if numeric else "Sweep it.",
        )
    with about("level"):
        level = float(parse_number(level))
    others = [one for one in names if one != along]
    axes, positions = point_grid(data, [*others, along], mirrored=True)
    final = by_replica(variables_at(data, [name], None)[name], "point")
    is_known = (positions != NO_POINT) & ~np.isnan(final).all(axis=1)[positions]

    found, decisive = np.full((len(RESULTS), *positions.shape[:-1]), np.nan), np.zeros(len(final), bool)
    for place in np.ndindex(positions.shape[:-1]):
        points, values = positions[place][is_known[place]], axes[along][is_known[place]]
        if len(points) > 1:
            found[:, *place] = estimate(values, final[points], level)
            after = np.searchsorted(values, found[0][place])
            decisive[points if np.isnan(found[0][place]) else points[max(0, after - 1) : after + 1]] = True
    if decisive.any():
        warn_of_drift(data.isel(point=decisive), name, names)
    return xr.Dataset(
        {result: (others, values) for result, values in zip(RESULTS, found, strict=True)},
        {other: (other, axes[other], data[dataset_of(other)].attrs) for other in others},
        {"along": along, "index": name, "level": level},
    )


def estimate(values: np.ndarray, final: np.ndarray, level: float) -> np.ndarray:
    """`final` is by value and replica. Replicas of different points are independent, and are resampled so."""
    random, samples = np.random.default_rng(0), [own[~np.isnan(own)] for own in final]
    means = np.array([own.mean() for own in samples])
    direction = 1 if means[0] <= level else -1
    crossing = first_crossing(values, direction * (means[None] - level))[0]
    interval = bracket = np.full(2, np.nan)
    if min(map(len, samples)) > 1:
        resampled = np.transpose([random.choice(own, (RESAMPLES, len(own))).mean(axis=1) for own in samples])
        interval = np.quantile(first_crossing(values, direction * (resampled - level)), INTERVAL, method="nearest")
    if np.isfinite(crossing):
        after = np.searchsorted(values, crossing)
        bracket = values[[max(0, after - 1), after]]
    found = np.r_[crossing, interval, bracket]
    return np.where(np.isfinite(found), found, np.nan)


def first_crossing(values: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """For each row of `excess`, the value at which it reaches 0. Infinite before the first value and past the last."""
    after, rows = (excess >= 0).argmax(axis=1), np.arange(len(excess))
    below, above = excess[rows, after - 1], excess[rows, after]
    with np.errstate(invalid="ignore", divide="ignore"):
        between = values[after] - above / (above - below) * (values[after] - values[after - 1])
    return np.select([above < 0, above == 0, after == 0], [np.inf, values[after], -np.inf], between)


def warn_of_drift(data: xr.Dataset, name: str, parameters: list[str]) -> None:
    if name in data and time_dimension(data[name]) is None:
        return
    verdicts = verdicts_of(data, [name])[name]
    if labels := labelled(data, parameters, verdicts == DRIFTING):
        warnings.warn(
            f"{name} is still drifting at {labels}, so the tipping point may move yet. "
            "Go on with `sweep -o FILE --extend --steps N`, or sweep(output=FILE, extend=True, steps=N).",
            stacklevel=3,
        )
    if labels := labelled(data, parameters, verdicts == CANNOT_TELL):
        warnings.warn(
            f"cannot tell whether {name} has settled at {labels}, so the tipping point may move yet. "
            f"{how_to_tell_of(data, name)}",
            stacklevel=3,
        )


def labelled(data: xr.Dataset, parameters: list[str], is_chosen: np.ndarray) -> str:
    """The first few of the chosen points, by their parameters."""
    labels = [
        " ".join(f"{name}={label_at(data, name, point)}" for name in parameters)
        for point in np.flatnonzero(is_chosen)[:20]
    ]
    return shortened("; ".join(labels), 200)
