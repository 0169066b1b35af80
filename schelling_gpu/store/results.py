"""Finished replicas as rows of the file's datasets."""

from collections.abc import Sequence

import numpy as np

from schelling_gpu.model.batch import Batch, stacked
from schelling_gpu.model.grid import BLUE, VACANT
from schelling_gpu.model.schedule import NONE
from schelling_gpu.quantities import COLUMNS, RECORDED
from schelling_gpu.store.layout import MISSING, Results


def class_dtype(classes: int) -> type:
    return np.int8 if classes <= 128 else np.int16


def cell_dtype(cells: int) -> type:
    return np.int16 if cells <= 2**15 else np.int32


def results_of(batch: Batch) -> Results:
    kind = batch.kind
    pattern_shape = (kind.cells,) if kind.city else (kind.height, kind.width)
    color = batch.color_snapshots.reshape(len(batch), -1, *pattern_shape)
    classes: np.ndarray = batch.class_snapshots.reshape(color.shape).astype(class_dtype(batch.moves_so_far.shape[1]))
    classes += (color <= VACANT) * np.int8(MISSING)  # they hold 0 there
    can_go_on = (batch.progress["stall_step"] == NONE) & (batch.progress["stop_step"] == NONE)
    vacancies = batch.vacancies[:, : batch.vacancies.shape[1] * int(can_go_on.any())]
    return {
        "point": batch.places[:, 0],
        "replica": batch.places[:, 1],
        **{name: batch.records[..., COLUMNS[name]].astype(quantity.dtype) for name, quantity in RECORDED.items()},
        "moves_by_class": batch.moves_by_class,
        **({"group_size": batch.group_sizes} if batch.group_sizes.size else {}),
        **{name: batch.progress[name] for name in ("stall_step", "stop_step")},
        "color": color,
        "tolerance_class": classes,
        "vacancies": np.where(can_go_on[:, None], vacancies, MISSING).astype(cell_dtype(batch.kind.cells)),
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


def shape_of_rows(results: Results) -> tuple[int, ...]:
    """Results can be joined if this is the same."""
    return (*results["color"].shape[1:], results["group_size"].shape[-1] if "group_size" in results else 0)


def join(pieces: Sequence[Results]) -> Results:
    return {name: stacked([piece[name] for piece in pieces]) for name in pieces[0]} if pieces[1:] else pieces[0]


def bytes_of(results: Results) -> int:
    return sum(rows.nbytes for rows in results.values())
