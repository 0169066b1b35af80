"""Finished replicas as rows of the file's datasets."""

from collections.abc import Sequence

import numpy as np

from schelling_gpu.model.grid import VACANT
from schelling_gpu.model.replica import Replica
from schelling_gpu.model.schedule import INDICES
from schelling_gpu.store.layout import MISSING, Results


def class_dtype(classes: int) -> type:
    return np.int8 if classes <= 128 else np.int16


def gather(replicas: Sequence[Replica], classes: int) -> Results:
    """The replicas have one size."""
    size = replicas[0].size
    places = np.array([replica.place for replica in replicas])
    indices = np.array([replica.indices for replica in replicas])
    by_class = np.zeros((*indices.shape[:2], classes), np.int64)
    for row, replica in zip(by_class, replicas, strict=True):
        row[:, : len(replica.moves_so_far)] = replica.moves_by_class
    color = np.array([replica.color_snapshots.reshape(-1, size, size) for replica in replicas])
    tolerance_class: np.ndarray = np.array([replica.class_snapshots for replica in replicas], class_dtype(classes))
    return {
        "point": places[:, 0],
        "replica": places[:, 1],
        **{name: indices[..., index] for index, name in enumerate(INDICES)},
        "moves": by_class.sum(axis=-1),
        "dissatisfied": np.array([replica.dissatisfied for replica in replicas], np.int32),
        "moves_by_class": by_class,
        **{name: np.array([replica.progress[name][0] for replica in replicas]) for name in ("stall_step", "stop_step")},
        "color": color,
        "tolerance_class": np.where(color == VACANT, MISSING, tolerance_class.reshape(color.shape)),
    }


def join(pieces: Sequence[Results]) -> Results:
    """The pieces' rows in the file's order."""
    joined = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    order = np.lexsort((joined["replica"], joined["point"]))
    return {name: rows[order] for name, rows in joined.items()}
