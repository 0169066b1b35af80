"""Finished replicas as rows of the file's datasets."""

from collections.abc import Hashable, Sequence

import numpy as np

from schelling_gpu.declarations.fields import BLUE, FIELDS, MISSING, held_fields
from schelling_gpu.declarations.measures import COLUMNS, RECORDED
from schelling_gpu.model.batch import Batch, stacked
from schelling_gpu.model.schedule import NONE, Schedule
from schelling_gpu.store.layout import VARIABLES, Results
from schelling_gpu.store.own_variables import own_keys, own_results


def results_of(batch: Batch, schedule: Schedule) -> Results:
    space = batch.kind.space
    counts = {"classes": batch.moves_so_far.shape[1], "cells": space.cells}
    fields = held_fields(batch.example.phase.point.track)
    snapshots = {name: batch.snapshots(name).reshape(len(batch), -1, *space.shape) for name in fields}
    stored_fields = {
        name: field.as_stored(snapshots[name], snapshots["color"], VARIABLES[name].fitted_type(**counts))
        for name, field in fields.items()
    }
    records = np.where(np.isnan(batch.records), np.nan, batch.records)  # processors differ in the NaN of 0 / 0
    can_go_on = (batch.progress["stall_step"] == NONE) & (batch.progress["stop_step"] == NONE)
    vacancies = np.where(can_go_on[:, None], batch.vacancies, MISSING)
    if not can_go_on.any():  # stalled and stopped replicas need no list of vacancies
        vacancies = vacancies[:, :0]
    return {
        "point": batch.places[:, 0],
        "replica": batch.places[:, 1],
        **{name: records[..., COLUMNS[name]].astype(quantity.dtype) for name, quantity in RECORDED.items()},
        "moves_by_class": batch.moves_by_class,
        **({"group_size": batch.group_sizes} if batch.group_sizes.size else {}),
        **{name: batch.progress[name] for name in ("stall_step", "stop_step")},
        **stored_fields,
        "vacancies": vacancies.astype(VARIABLES["vacancies"].fitted_type(**counts)),
        **own_results(batch, schedule),
    }


def with_group_sizes(results: Results, records: int, groups: int) -> Results:
    """For so many groups. Where no flip changes them, they are those of the first snapshot."""
    if "group_size" in results:
        sizes = results["group_size"]
        return results | {"group_size": np.pad(sizes, [(0, 0), (0, 0), (0, groups - sizes.shape[-1])])}
    first = results["color"][:, 0]
    sizes = np.stack(
        [(first == BLUE + group).sum(axis=tuple(range(1, first.ndim))) for group in range(groups)], axis=-1
    )
    return results | {"group_size": np.broadcast_to(sizes[:, None], (len(first), records, groups))}


def shape_of_rows(results: Results) -> tuple[Hashable, ...]:
    """Results can be joined if this is the same."""
    groups = results["group_size"].shape[-1] if "group_size" in results else 0
    return (*results["color"].shape[1:], groups, *((key, results[key].shape[1:]) for key in sorted(own_keys(results))))


def join(pieces: Sequence[Results]) -> Results:
    return {name: stacked([piece[name] for piece in pieces]) for name in pieces[0]} if pieces[1:] else pieces[0]


def packed(pieces: Sequence[Results]) -> dict[str, np.ndarray]:
    """Joined, as a journal holds them. A field's values are small, so it keeps only the bits that any of them uses."""
    arrays = {}
    for name, first in pieces[0].items():
        if name not in FIELDS or first.itemsize > 1:
            arrays[name] = stacked([piece[name] for piece in pieces])
            continue
        fill = FIELDS[name].stored_fill
        lowest, highest = min(piece[name].min() for piece in pieces), max(piece[name].max() for piece in pieces)
        bits = (int(highest) - fill).bit_length() if lowest >= fill else 8
        arrays[f"{name}_bits"] = np.concatenate([bit_planes(piece[name] - fill, max(1, bits)) for piece in pieces])
        arrays[f"{name}_shape"] = np.array(first.shape[1:])
    return arrays


def bit_planes(values: np.ndarray, bits: int) -> np.ndarray:
    """By row, bit and eight values."""
    rows = values.view(np.uint8).reshape(len(values), -1)
    return np.stack([np.packbits(rows & 1 << bit, axis=1) for bit in range(bits)], axis=1)


def unpacked(arrays: dict[str, np.ndarray]) -> Results:
    """Formats before the fourth hold their fields as they are."""
    results = dict(arrays)
    for name, field in FIELDS.items():
        if f"{name}_bits" in arrays and f"{name}_shape" in arrays:
            planes, shape = results.pop(f"{name}_bits"), results.pop(f"{name}_shape")
            values = np.full((len(planes), shape.prod()), field.stored_fill, np.int8)
            for bit in range(planes.shape[1]):
                values += (np.unpackbits(planes[:, bit], axis=1, count=shape.prod()) << bit).view(np.int8)
            results[name] = values.reshape(-1, *shape)
    return results


def bytes_of(results: Results) -> int:
    return sum(rows.nbytes for rows in results.values())
