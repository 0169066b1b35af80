"""All that compiled code knows of a replica. A batch's replicas use one working memory in turn."""

from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any

import numba
import numpy as np

from schelling_gpu.backends.cpu.indices import Meter, make_meters, measure
from schelling_gpu.backends.cpu.intrinsics import LANES
from schelling_gpu.backends.cpu.jit import EntryPoint
from schelling_gpu.backends.cpu.structs import (
    Each,
    Float64s,
    Int8s,
    Int32s,
    Int64s,
    PointerType,
    Struct,
    Uint8s,
    Uint64,
    Uint64s,
    rows_of,
)
from schelling_gpu.model.batch import ARRAYS, PROGRESS, Batch
from schelling_gpu.model.levels import NO_FRIENDS, levels
from schelling_gpu.model.logit import log_table
from schelling_gpu.model.rules import CODES, joined_rules
from schelling_gpu.model.schedule import PAUSE, STOP, Schedule
from schelling_gpu.model.space import window_cells, window_rows
from schelling_gpu.model.worths import BY_FRIENDS, BY_SHARE

BUCKETS_PER_TURN = 2
FEWEST_BUCKETS = 64
EARLY_ATTEMPTS = 16
NARROW_TABLE = 2**14  # entries for one color, where counts take 8 bits
WISH_BITS = 8
LOOKAHEAD = 4  # turns, for which a large grid's cells are fetched in advance
BUSY_SHARE = 1 / 4  # of the cells. With fewer restless agents than this in a step, direct steps never pay.


@dataclass(frozen=True)
class Variant:
    """What an engine is compiled for. Compiled code reads these as constant fields."""

    count_bits: int  # that a cell's number of neighbors of one color takes, and an alarm's weight for them

    @property
    def highest_weight(self) -> int:
        return 2 ** (self.count_bits - 1) - 1

    @property
    def pair(self) -> np.dtype:
        return np.dtype(np.uint16 if self.count_bits == 8 else np.int32)


@dataclass(frozen=True)
class Rule:
    """Compiled apart from the rest, so that a sweep compiles only its own."""

    take_step: EntryPoint
    count_dissatisfied: EntryPoint  # leaves only those on the watchlist
    check_stall: EntryPoint
    take_direct_step: EntryPoint | None = None  # where it is not part of `take_step`


Pairs = Annotated[Any, lambda variant: PointerType(numba.from_dtype(variant.pair))]


class Engine(Struct):
    rows_left: int  # in the batch, this one included
    budget: int  # the work after which a call returns

    # The point: see model/rules.py.
    height: int
    width: int
    cells: int
    radius: int
    torus: int
    is_square: int
    window_rows: Int64s
    classes: int
    agents: int
    vacancy_count: int
    candidates: int
    restless_per_step: int
    all_restless: int
    lowest_restless_need: Int32s
    need: Int32s
    gap_table: Uint64s
    row_divider: int  # cell × this >> 40 is the cell's row
    row_starts: Int32s  # the first cell of each row, from row -radius on. Beyond an edge lies one spare row.
    columns_of_three: int  # whose window is 3 by 3 and does not cross the seam
    columns_of_five: int
    count_limit: int  # one more than a neighborhood holds
    level_count: int
    wish_shift: int  # a wish without so many bits fits in a turn
    levels: Pairs  # by color and counts
    agent_alarms: Pairs  # by level and color: goes off below that level
    vacancy_alarms: Pairs  # by level and color: goes off above that level

    # What only rules other than the paper's need.
    order: int
    choice: int
    counts_itself: int
    move_chance: Uint64
    heat: int
    is_warm: int
    rises_with: int
    floor: Int32s
    table_start: Int32s
    tables: Int32s
    log_table: Int32s
    class_alarms: Pairs  # by class and color: goes off when a satisfied agent may have ceased to be
    alarm_bar: int  # the margin at which it does
    offer_bounds: Int32s  # by class and color
    drawn: Int32s  # slots
    is_watched: Uint8s  # by cell
    tie_stream: Uint64 = 0
    recent_moves: int = 0

    # The replica: see model/batch.py.
    progress: Annotated[Any, numba.from_dtype(PROGRESS)]
    color: Int8s
    tolerance_class: Uint8s
    vacancies: Int32s
    moves_so_far: Int64s
    records: Float64s
    moves_by_class: Int64s
    color_snapshots: Int8s
    class_snapshots: Uint8s

    # The schedule.
    pauses: Annotated[Any, PointerType(numba.from_dtype(PAUSE))]
    pause_count: int
    stop: Annotated[Any, numba.from_dtype(STOP)]
    meter: Annotated[Any, Meter.numba_type()]
    # The addresses of functions.
    measure: int
    take_step: int
    count_dissatisfied: int
    check_stall: int
    take_direct_step: int  # or 0 if this replica never needs it

    # Working memory.
    counts: Pairs  # by cell: blue neighbors + (green neighbors << count_bits)
    alarms: Pairs  # by cell; 0 at vacancies
    ringing: Int32s  # the cells whose alarm the last move set off
    is_served: Int64s  # a bit per cell whose agent joined the queue late in this step, or has moved there
    scratch: Int64s  # turns
    admitted: Int64s  # by color: all who want at most this level are in the queue
    order_stream: Uint64 = 0
    candidate_stream: Uint64 = 0
    work: int = 0  # roughly in turns
    prepared: int = 0
    watching: int = 0  # whether the alarms, the watchlist and `best` are current

    # The vacancies: see search.py.
    best: Int64s  # by color: no vacancy offers a higher level
    best_slot: Int64s  # by color: where `best` was last found
    best_has_fallen: Int64s  # by color, while `keeps_offers`: whether it may have
    slots: Int32s  # by vacant cell
    misses: int = 0  # in this step: glances whose first candidate did not satisfy
    is_easy: int = 0  # whether those were rare in the last
    early_attempts: int  # that are worth a glance
    offers: Pairs  # by color and slot: the vacancy's level, while `keeps_offers`
    last_seen: Int32s  # by slot: the search that drew it last
    keeps_offers: int = 0
    wasted: int = 0  # candidates drawn in vain since `best` was exact
    vacated_slot: int = 0  # by the last move
    searches: int = 0  # that went through all candidates
    search_credit: int = 0  # positive if there have lately been many of those for each move

    # The dissatisfied: see watchlist.py.
    watched: Int32s  # cells, from entry 1 on
    wishes: Int32s  # by entry
    entries: Int32s  # by cell; 0 if not watched
    watched_count: int = 0

    # The queue: see queue.py.
    listed: Int64s
    bucket_places: Int32s
    late_turns: Int64s  # by node
    links: Int32s
    filled: Int64s  # a bit per bucket
    now: int = 0  # the turn being taken
    late_count: int = 0  # in this step
    late_waiting: int = 0
    earliest_late: int = 0
    bucket_shift: int = 0


def make_engines(batch: Batch, schedule: Schedule, budget: int, rule: Rule) -> Engine:
    kind, (setups, index) = batch.kind, batch.distinct_setups()
    height, width, cells, radius = kind.height, kind.width, kind.cells, kind.radius
    variant = Variant(8 if 2 * window_cells(radius) < 2**7 else 16)
    rules, tables = joined_rules(setups)
    level_table, agent_alarms, vacancy_alarms = lookup_tables(radius, variant)
    meters = make_meters(batch.color.reshape(-1, height, width), batch.tolerance_class, rules["census"], index, kind)
    busy = rules["restless_per_step"][index] > BUSY_SHARE * cells
    direct = rule.take_direct_step.address(variant) if rule.take_direct_step and busy.any() else 0
    rows, is_square = np.arange(-radius, height + radius, dtype=np.int32), kind.window == "square"
    with_spare_row = cells + width + LANES
    alarms_by_class, alarm_bars = class_alarms(rules, agent_alarms, variant)
    most_buckets, most_vacancies = max(FEWEST_BUCKETS, 2 * BUCKETS_PER_TURN * cells), batch.vacancies.shape[1]
    listed = np.zeros(2 * cells + 3 + LOOKAHEAD, np.int64)
    return Engine(
        variant,
        len(batch),
        rows_left=Each(np.arange(len(batch), 0, -1)),
        budget=budget,
        height=height,
        width=width,
        cells=cells,
        radius=radius,
        classes=batch.moves_so_far.shape[1],
        **{
            name: rows_of(rules[name], index) if rules[name].ndim > 1 else Each(rules[name][index])
            for name in rules.dtype.names or ()
            if name != "census"
        },
        row_divider=2**40 // width + 1,
        torus=kind.torus,
        is_square=is_square,
        window_rows=np.array(window_rows(kind.window, radius), np.int64),
        row_starts=width * (rows % height if kind.torus else np.where(rows % height == rows, rows, height)),
        columns_of_three=(is_square and radius == 1) * (width - 2),
        columns_of_five=(is_square and radius == 2) * max(0, width - 4),
        order=CODES[kind.rule.order],
        choice=CODES[kind.rule.choice],
        counts_itself=kind.rule.counts_itself,
        tables=tables,
        log_table=np.array(log_table() if kind.rule.choice == "logit" else [], np.int32),
        class_alarms=rows_of(alarms_by_class, index),
        alarm_bar=Each(alarm_bars[index]),
        offer_bounds=np.empty(2 * batch.moves_so_far.shape[1], np.int32),
        drawn=np.empty(most_vacancies + 2, np.int32),
        is_watched=np.empty(cells, np.uint8),
        count_limit=window_cells(radius) + 1,
        level_count=len(agent_alarms) // 2,
        wish_shift=max(0, (len(agent_alarms) // 2 - 1).bit_length() - WISH_BITS),
        levels=level_table,
        agent_alarms=agent_alarms,
        vacancy_alarms=vacancy_alarms,
        **{name: rows_of(getattr(batch, name)) for name in ARRAYS},
        pauses=schedule.pauses,
        pause_count=len(schedule.pauses),
        stop=schedule.stop,
        meter=meters,
        measure=measure.address(),
        **{name: getattr(rule, name).address(variant) for name in ("take_step", "count_dissatisfied", "check_stall")},
        take_direct_step=Each(busy * direct),
        counts=np.zeros(with_spare_row, variant.pair),
        alarms=np.full(with_spare_row, variant.highest_weight * (2**variant.count_bits + 1), variant.pair),
        ringing=np.empty(2 * window_cells(radius), np.int32),
        is_served=np.zeros(cells // 64 + 1, np.int64),
        scratch=np.empty(2 * cells + 1, np.int64),
        admitted=np.zeros(3, np.int64),
        best=np.zeros(3, np.int64),
        best_slot=np.zeros(3, np.int64),
        best_has_fallen=np.zeros(3, np.int64),
        slots=np.empty(cells, np.int32),
        offers=np.empty(2 * most_vacancies, variant.pair),
        early_attempts=Each(np.minimum(EARLY_ATTEMPTS, rules["candidates"][index])),
        last_seen=np.empty(most_vacancies, np.int32),
        watched=np.empty(cells + 2, np.int32),
        wishes=np.zeros(cells + 1 + LANES, np.int32),
        entries=np.zeros(cells, np.int32),
        listed=listed[1:],
        bucket_places=np.empty(4 * cells + 2, np.int32),
        late_turns=np.empty(cells + 1, np.int64),
        links=np.zeros(cells + 1 + most_buckets, np.int32),
        filled=np.zeros(most_buckets // 64 + 1, np.int64),
    )


def class_alarms(rules: np.ndarray, agent_alarms: np.ndarray, variant: Variant) -> tuple[np.ndarray, np.ndarray]:
    """An Engine's class_alarms and alarm_bar, for each of these rules. An alarm may go off too often."""
    rises_with, need = rules["rises_with"][:, None, None], rules["need"][..., None]
    by_share = agent_alarms.reshape(-1, 2)[np.minimum(rules["need"], len(agent_alarms) // 2 - 1)]
    # One friend too few does not reach over the bar. Where none is needed, any neighbor does.
    bar, friends = variant.highest_weight - 1, need - NO_FRIENDS
    per_friend = np.where(friends > 1, bar // np.maximum(1, friends - 1), bar + 1)
    weights = np.array([1, 2**variant.count_bits])
    by_friends = per_friend * weights + (friends == 0) * (bar + 1) * weights[::-1]
    alarms = np.select([rises_with == BY_SHARE, rises_with == BY_FRIENDS], [by_share, by_friends], 0)
    return alarms.astype(variant.pair), bar * (rules["rises_with"] == BY_FRIENDS)


@cache
def lookup_tables(radius: int, variant: Variant) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An Engine's levels, agent_alarms and vacancy_alarms."""
    known = levels(radius)
    by_counts = np.stack([known.table.T, known.table])  # by color, green and blue
    if variant.count_bits == 8:  # the counts themselves are the index
        by_counts = np.pad(
            by_counts, [(0, 0), (0, NARROW_TABLE // 2**8 - len(known.table)), (0, 2**8 - len(known.table))]
        )
    # The mediant of two neighboring fractions lies strictly between them. So a neighborhood is above
    # a level exactly when friends × per_friend + strangers × per_stranger > 0, which an empty one never is.
    numerators = known.numerators + np.r_[known.numerators[1:], 1]
    denominators = known.denominators + np.r_[known.denominators[1:], 0]
    per_friend, per_stranger = denominators - numerators, -numerators
    above = np.stack([np.c_[per_friend, per_stranger], np.c_[per_stranger, per_friend]], axis=1)
    above = above.astype(f"i{variant.count_bits // 8}")
    return (
        np.ascontiguousarray(by_counts, variant.pair).reshape(2, -1),
        np.roll(above, 1, axis=0).view(variant.pair).ravel(),
        (-above).view(variant.pair).ravel(),
    )
