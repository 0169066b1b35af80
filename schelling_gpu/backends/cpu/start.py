"""model/initial.py, compiled. Only where an agent of another kind comes next must the order be exact."""

from typing import Annotated, Any

import numba
import numpy as np

from schelling_gpu.backends.cpu.compiler.intrinsics import below
from schelling_gpu.backends.cpu.compiler.jit import EntryPoint, inlined
from schelling_gpu.backends.cpu.compiler.structs import (
    Each,
    Int8s,
    Int32s,
    Int64s,
    Struct,
    Uint8s,
    Uint16s,
    Uint64,
    pointers_to,
    row_of,
    rows_of,
)
from schelling_gpu.backends.cpu.streams import PLACEMENT, open_stream, splitmix
from schelling_gpu.declarations.fields import BLUE, OUTSIDE, VACANT
from schelling_gpu.model.batch import PROGRESS, Batch
from schelling_gpu.model.initial import OUTSIDE_STRATUM, origins, shuffled_within_areas


class Starter(Struct):
    rows: int
    cells: int
    groups: int
    classes: int
    point_key: Uint64
    replica: int
    head_counts: Int64s
    strata: Uint16s
    stratum_starts: Int64s

    progress: Annotated[Any, numba.from_dtype(PROGRESS)]
    color: Int8s
    tolerance_class: Uint8s
    vacancies: Int32s

    buckets: Int32s  # by cell: about the rank that it will have
    starts: Int32s  # by bucket: the first rank
    shuffled: Int32s  # cells, by rank


def start(batch: Batch) -> Batch:
    """Place the agents of a blank batch."""
    (setups, index), cells = batch.distinct_setups(), batch.kind.space.cells
    start_rows(
        Starter(
            None,
            len(batch),
            rows=len(batch),
            cells=cells,
            groups=batch.kind.groups,
            strata=strata_by_row(batch),
            classes=Each(np.array([setup.head_counts.shape[1] for setup in setups])[index]),
            point_key=Each(np.array([setup.key for setup in setups], np.uint64)[index]),
            replica=Each(batch.places[:, 1]),
            **{
                name: pointers_to([getattr(setup, name) for setup in setups], index)
                for name in ("head_counts", "stratum_starts")
            },
            **{name: rows_of(getattr(batch, name)) for name in ("progress", "color", "tolerance_class", "vacancies")},
            **{name: np.empty(cells + 1, np.int32) for name in ("buckets", "starts", "shuffled")},
        )
    )
    if batch.kind.tracks:
        batch.origin[:] = origins(batch.color)
    return batch


def strata_by_row(batch: Batch) -> Each:
    setups, index = batch.distinct_setups()
    strata = [setup.strata for setup in setups]
    is_observed = np.array([setup.phase.point.initial == "observed" for setup in setups])
    for row in np.flatnonzero(is_observed[index]).tolist():
        setup, index[row] = setups[index[row]], len(strata)
        key = setup.replica_key(int(batch.places[row, 1]))
        strata.append(shuffled_within_areas(setup.strata, batch.kind.space, key))
    return pointers_to(strata, index)


@inlined
def sort_into_buckets(starter: Starter, stream: Any) -> None:
    cells, starts = starter.cells, starter.starts
    for bucket in range(cells + 1):
        starts[bucket] = 0
    for cell in range(cells):
        first, end = starter.stratum_starts[starter.strata[cell]], starter.stratum_starts[starter.strata[cell] + 1]
        bucket = first + below(splitmix(stream, cell), end - first)
        starter.buckets[cell] = bucket
        starts[bucket] += 1
    total = 0
    for bucket in range(cells + 1):
        total += starts[bucket]
        starts[bucket] = total
    for cell in range(cells):
        rank = starts[starter.buckets[cell]] - 1
        starts[starter.buckets[cell]] = rank
        starter.shuffled[rank] = cell


@inlined
def sort_bucket_of(starter: Starter, stream: Any, rank: int) -> None:
    shuffled, bucket = starter.shuffled, starter.buckets[starter.shuffled[rank]]
    first = starter.starts[bucket]
    for place in range(first + 1, starter.starts[bucket + 1]):
        cell = shuffled[place]
        while place > first and splitmix(stream, shuffled[place - 1]) > splitmix(stream, cell):
            shuffled[place] = shuffled[place - 1]
            place -= 1
        shuffled[place] = cell


@EntryPoint
def start_rows(first: Starter) -> None:
    for row in range(first.rows):
        starter = row_of(first, row)
        starter.progress.key = splitmix(starter.point_key, starter.replica)
        stream = open_stream(starter.progress.key, 0, PLACEMENT)
        sort_into_buckets(starter, stream)
        dealt = 0
        for color in range(BLUE, BLUE + starter.groups):
            for own_class in range(starter.classes):
                end = dealt + starter.head_counts[(color - BLUE) * starter.classes + own_class]
                if end > dealt:
                    sort_bucket_of(starter, stream, end - 1)
                for rank in range(dealt, end):
                    cell = starter.shuffled[rank]
                    starter.color[cell], starter.tolerance_class[cell] = color, own_class
                dealt = end
        vacant = 0
        for cell in range(starter.cells):
            starter.shuffled[vacant] = cell
            if starter.strata[cell] == OUTSIDE_STRATUM:
                starter.color[cell] = OUTSIDE
            vacant += starter.color[cell] == VACANT
        for slot in range(vacant):
            starter.vacancies[slot] = starter.shuffled[slot]
