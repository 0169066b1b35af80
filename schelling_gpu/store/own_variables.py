"""The own variables of steered replicas, between a batch and the rows of a file: see declarations/own_variables.py.

Only a run tells which there are, so a file gets each dataset when its first rows come.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from schelling_gpu.declarations.own_variables import (
    ANY_SHAPE,
    CELLS,
    FIRST_HOME,
    GROUPS,
    HISTORY,
    LAST_HOME,
    Own,
    kind_of,
    listed_keys,
    name_of,
    own_dimensions,
)
from schelling_gpu.errors import SteeringError
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.initial import origins
from schelling_gpu.model.schedule import Schedule
from schelling_gpu.space.space import Space


def own_keys(names: Iterable[str]) -> list[str]:
    return [name for name in names if "." in name]


def dimensions_of(key: str, space: Space, axes: int) -> tuple[str, ...]:
    """Return those after point and replica, of which there are so many."""
    kind = kind_of(key)
    time = (kind.time,) if kind.time else ()
    if kind.shape == ANY_SHAPE:
        return *time, *own_dimensions(name_of(key), axes - len(time))
    return *time, *{CELLS: space.dimensions, GROUPS: ("group",), "": ()}[kind.shape]


def other_shape(key: str, one: tuple[int, ...], other: tuple[int, ...]) -> SteeringError:
    cause = f"the record {name_of(key)} has the shape {one} in one replica, and {other} in another"
    return SteeringError(cause, "Give it one shape throughout, as with the minlength of np.bincount.")


def own_results(batch: Batch, schedule: Schedule) -> dict[str, np.ndarray]:
    """Return them by key and row. A replica that lacks one has NaN."""
    results: dict[str, np.ndarray] = {}
    # Right after an update nobody has moved.
    needless = [] if schedule.steps % schedule.update_every else [LAST_HOME]
    for row, own in enumerate(batch.own):
        for key in own or ():
            if key.startswith(HISTORY) or not kind_of(key).is_stored or key in needless:
                continue
            values = own[HISTORY + key] if kind_of(key).time else own[key]
            if kind_of(key).shape == CELLS:
                values = values.reshape(*values.shape[:-1], *batch.kind.space.shape)
            if key not in results:
                results[key] = np.full((len(batch), *values.shape), np.nan)
            if results[key].shape[1:] != values.shape:
                raise other_shape(key, results[key].shape[2:], values.shape[1:])
            results[key][row] = values
    return results


def own_datasets(file: Any) -> dict[str, Any]:
    """Return them by key."""
    return {key: file[name_of(key)] for key in listed_keys(file.attrs) if name_of(key) in file}


def own_names(file: Any) -> set[str]:
    """Return those of the datasets and of their own dimensions."""
    datasets = own_datasets(file)
    names = {name_of(key) for key in datasets}
    return names.union(*(own_dimensions(name_of(key), dataset.ndim) for key, dataset in datasets.items()))


def fill_own(batch: Batch, stored: Mapping[str, np.ndarray]) -> None:
    """Give the rows of a longer sweep what a file holds of them. The batch has the file's last fields already."""
    lengths = {"step": batch.records.shape[1], "snapshot_step": batch.snapshots("color").shape[1]}
    space = batch.kind.space
    for row in range(len(batch)):
        own: Own = {}
        for key in own_keys(stored):
            kind, values = kind_of(key), np.array(stored[key][row])
            if kind.shape == CELLS:
                without_padding: Any = (..., *map(slice, space.shape))
                values = values[without_padding].reshape(*values.shape[: -len(space.shape)], space.cells)
            if kind.shape == GROUPS:
                values = values[: batch.kind.groups]
            if kind.shape in (CELLS, GROUPS) and np.isnan(values).all():  # Only other replicas have it.
                continue
            own[key] = np.array(values[-1]) if kind.time else values
            if kind.time:
                own[HISTORY + key] = np.full((lengths[kind.time], *values.shape[1:]), np.nan)
                own[HISTORY + key][: len(values)] = values
        if batch.example.phase.point.track:
            own[FIRST_HOME] = batch.origin[row].astype(float)
        batch.own[row] = own
    if batch.kind.tracks:
        batch.origin[:] = origins(batch.color)


def own_as_arrays(batch: Batch) -> dict[str, np.ndarray]:
    """Return them as a checkpoint holds them."""
    return {f"{row}:{key}": values for row, own in enumerate(batch.own) for key, values in (own or {}).items()}


def own_in_checkpoint(saved: Mapping[str, np.ndarray]) -> np.ndarray:
    by_row = np.empty(len(saved["places"]), object)
    for name in own_keys(saved):
        row, _, key = name.partition(":")
        by_row[int(row)] = (by_row[int(row)] or {}) | {key: saved[name]}
    return by_row
