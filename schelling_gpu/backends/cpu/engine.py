"""All that compiled code knows of one replica. The working memory is rebuilt whenever a replica is taken up."""

from functools import cache
from typing import Annotated, Any

import numba
import numpy as np

from schelling_gpu.backends.cpu.indices import Meter, make_meter, measure
from schelling_gpu.backends.cpu.intrinsics import LANES
from schelling_gpu.backends.cpu.structs import (
    Float64s,
    Int8s,
    Int32s,
    Int64s,
    PointerType,
    Struct,
    Uint8s,
    Uint64,
    Uint64s,
)
from schelling_gpu.model.levels import levels, window_cells
from schelling_gpu.model.replica import ARRAYS, PROGRESS, Replica
from schelling_gpu.model.schedule import PAUSE, STOP, Schedule

BUCKETS_PER_TURN = 2
FEWEST_BUCKETS = 64


class Engine(Struct):
    # The point: see model/rules.py.
    size: int
    cells: int
    radius: int
    classes: int
    vacancy_count: int
    candidates: int
    restless_per_step: int
    all_restless: int
    lowest_restless_need: Int32s
    need: Int32s
    gap_table: Uint64s
    row_divider: int  # cell × this >> 40 is the cell's row
    row_starts: Int32s  # the first cell of each row, from row -radius on
    count_limit: int  # one more than a neighborhood holds
    level_count: int
    levels: Int32s  # by blue neighbors, green neighbors and color
    agent_alarms: Int32s  # by level and color: goes off below that level
    vacancy_alarms: Int32s  # by level and color: goes off above that level

    # The replica: see model/replica.py.
    progress: Annotated[Any, numba.from_dtype(PROGRESS)]
    color: Int8s
    tolerance_class: Uint8s
    vacancies: Int32s
    moves_so_far: Int64s
    indices: Float64s
    dissatisfied: Int64s
    moves_by_class: Int64s
    color_snapshots: Int8s
    class_snapshots: Uint8s

    # The schedule.
    pauses: Annotated[Any, PointerType(numba.from_dtype(PAUSE))]
    pause_count: int
    stop: Annotated[Any, numba.from_dtype(STOP)]
    meter: Annotated[Any, Meter.numba_type()]
    measure: int  # the function's address
    budget: int  # the work after which a call returns

    # Working memory.
    counts: Int32s  # by cell: blue neighbors + (green neighbors << 16)
    alarms: Int32s  # by cell; 0 at vacancies
    ringing: Int32s  # the cells whose alarm the last move set off
    is_served: Int64s  # a bit per cell whose agent was queued in this step, or has moved there
    last_seen: Int64s  # by vacancy slot: the search that drew it last
    scratch: Int64s  # turns
    best: Int64s  # by color: no vacancy offers a higher level
    best_slot: Int64s  # by color: where `best` was last found
    admitted: Int64s  # by color: all who want at most this level are in the queue
    order_stream: Uint64 = 0
    candidate_stream: Uint64 = 0
    wasted: int = 0  # candidates drawn in vain since `best` was exact
    vacated_slot: int = 0  # by the last move
    searches: int = 0
    work: int = 0  # roughly in turns
    prepared: int = 0

    # The dissatisfied: see watchlist.py.
    watched: Int32s  # cells, from entry 1 on
    wishes: Int32s  # by entry
    entries: Int32s  # by cell; 0 if not watched
    watched_count: int = 0

    # The queue: see queue.py.
    turns: Int64s
    links: Int32s
    filled: Int64s  # a bit per bucket
    now: int = 0  # the turn being taken
    queued: int = 0  # in this step
    bucket_shift: int = 0
    bucket_words: int = 0
    bucket_word: int = 0  # the earlier words of `filled` are empty


def make_engine(replica: Replica, schedule: Schedule, budget: int) -> Engine:
    size, cells, rules = replica.size, replica.size**2, replica.rules[0]
    most_buckets = max(FEWEST_BUCKETS, 2 * BUCKETS_PER_TURN * cells)
    level_table, agent_alarms, vacancy_alarms = lookup_tables(replica.radius)
    return Engine(
        size=size,
        cells=cells,
        radius=replica.radius,
        classes=len(replica.moves_so_far),
        **{name: rules[name] for name in replica.rules.dtype.names or () if name != "census"},
        row_divider=2**40 // size + 1,
        row_starts=np.arange(-replica.radius, size + replica.radius, dtype=np.int32) % size * size,
        level_count=len(agent_alarms) // 2,
        count_limit=window_cells(replica.radius) + 1,
        levels=level_table,
        agent_alarms=agent_alarms,
        vacancy_alarms=vacancy_alarms,
        **{name: getattr(replica, name) for name in ARRAYS},
        pauses=schedule.pauses,
        pause_count=len(schedule.pauses),
        stop=schedule.stop,
        meter=make_meter(replica.color.reshape(size, size), replica.tolerance_class, replica.rules["census"]),
        measure=measure.address,
        budget=budget,
        counts=np.zeros(cells + LANES, np.int32),
        alarms=np.zeros(cells + LANES, np.int32),
        ringing=np.empty(2 * window_cells(replica.radius), np.int32),
        watched=np.empty(cells + 1, np.int32),
        wishes=np.zeros(cells + 1 + LANES, np.int32),
        entries=np.zeros(cells, np.int32),
        is_served=np.zeros(cells // 64 + 1, np.int64),
        last_seen=np.zeros(len(replica.vacancies), np.int64),
        scratch=np.empty(cells + 1, np.int64),
        best=np.zeros(3, np.int64),
        best_slot=np.zeros(3, np.int64),
        admitted=np.zeros(3, np.int64),
        turns=np.empty(cells + 1, np.int64),
        links=np.zeros(cells + 1 + most_buckets, np.int32),
        filled=np.zeros(most_buckets // 64 + 1, np.int64),
    )


@cache
def lookup_tables(radius: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An Engine's levels, agent_alarms and vacancy_alarms."""
    known = levels(radius)
    # The mediant of two neighboring fractions lies strictly between them. So a neighborhood is above
    # a level exactly when friends × per_friend + strangers × per_stranger > 0, which an empty one never is.
    numerators = known.numerators + np.r_[known.numerators[1:], 1]
    denominators = known.denominators + np.r_[known.denominators[1:], 0]
    per_friend, per_stranger = denominators - numerators, -numerators
    above = np.stack([np.c_[per_friend, per_stranger], np.c_[per_stranger, per_friend]], axis=1).astype(np.int16)
    return (
        np.stack([known.table, known.table.T], axis=-1).ravel(),
        np.roll(above, 1, axis=0).view(np.int32).ravel(),
        (-above).view(np.int32).ravel(),
    )
