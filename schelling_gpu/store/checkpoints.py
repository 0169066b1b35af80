"""Replicas in mid-run, as the arrays of one file."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from schelling_gpu.model.batch import ARRAYS, PROGRESS, Batch
from schelling_gpu.quantities import COLUMNS, INDICES

CHECKPOINT_VERSION = 2
Blank = Callable[[np.ndarray], Batch]  # gives the sweep's batch for some places


def as_arrays(batch: Batch) -> dict[str, Any]:
    return {"version": CHECKPOINT_VERSION, **{name: getattr(batch, name) for name in ("places", *ARRAYS)}}


def from_arrays(saved: Mapping[str, np.ndarray], blank: Blank) -> list[Batch]:
    """Nothing for an unknown version, whose replicas then run again."""
    if saved["version"] == 1:
        return list(from_version_1(dict(saved), blank))
    if saved["version"] != CHECKPOINT_VERSION:
        return []
    empty = blank(saved["places"])
    if not empty.group_sizes.size:  # nobody flips, as in all checkpoints of format 2, which lack this array
        saved = {**saved, "group_sizes": empty.group_sizes}
    arrays = {name: saved[name] for name in ARRAYS}
    arrays["progress"] = arrays["progress"].view(PROGRESS)  # the file does not say that it is aligned
    return [Batch(empty.setups, saved["places"], **arrays)]


def from_version_1(saved: dict[str, np.ndarray], blank: Blank) -> Iterator[Batch]:
    """Each of its arrays is flat, and holds one replica after the other without padding."""

    def fill(target: np.ndarray, name: str) -> None:
        target[...], saved[name] = saved[name][: target.size].reshape(target.shape), saved[name][target.size :]

    for place, progress in zip(saved["places"], saved["progress"], strict=True):
        batch = blank(place[None])
        classes = batch.example.head_counts.shape[1]
        for name in ("key", "step", "pauses_left", "last_move_step", "stall_step", "stop_step"):
            batch.progress[name] = progress[name]
        for name in ("color", "tolerance_class", "vacancies", "color_snapshots", "class_snapshots"):
            fill(getattr(batch, name), name)
        for name in ("moves_so_far", "moves_by_class"):
            fill(getattr(batch, name)[..., :classes], name)
        batch.records[...] = np.nan
        fill(batch.records[..., : len(INDICES)], "indices")
        fill(batch.records[..., COLUMNS["dissatisfied"]], "dissatisfied")
        batch.records[..., COLUMNS["moves"]] = batch.moves_by_class.sum(axis=-1)
        yield batch
