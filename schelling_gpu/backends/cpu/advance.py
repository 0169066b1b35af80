"""Take replicas through their schedule. Reads beside kernels/advance.cu.

This is compiled apart from the step, which it calls by address, and so only once for all rules.
"""

from typing import Annotated, Any

import numba
import numpy as np

from schelling_gpu.backends.cpu.engine import Progress, make_engines
from schelling_gpu.backends.cpu.indices import INDEX_COUNT, NEIGHBORS, Meter, copy, make_meters, measure
from schelling_gpu.backends.cpu.intrinsics import call
from schelling_gpu.backends.cpu.jit import EntryPoint, called, inlined
from schelling_gpu.backends.cpu.standstill import check_stall, count_dissatisfied
from schelling_gpu.backends.cpu.step import prepare, take_step
from schelling_gpu.backends.cpu.structs import (
    Each,
    Float64s,
    Int8s,
    Int32s,
    Int64s,
    PointerType,
    Struct,
    Uint8s,
    offset,
    row_of,
    rows_of,
)
from schelling_gpu.backends.cpu.view_sums import lend_views, like_share_and_moran, take_views
from schelling_gpu.backends.cpu.views import Space, plane_count
from schelling_gpu.model.batch import RESULT_ARRAYS, Batch
from schelling_gpu.model.grid import BLUE
from schelling_gpu.model.rules import joined_rules
from schelling_gpu.model.schedule import NONE, PAUSE, STOP, Schedule
from schelling_gpu.quantities import COLUMNS

COLUMN_COUNT = len(COLUMNS)
MORAN_COLOR, LIKE_SHARE = COLUMNS["moran_color"], COLUMNS["like_share"]
MOVES, DISSATISFIED = COLUMNS["moves"], COLUMNS["dissatisfied"]
EVERYTHING, ALL_INDICES = 2**COLUMN_COUNT - 1, 2**INDEX_COUNT - 1


class Course(Struct):
    """A replica on its way through the schedule."""

    rows_left: int  # in the batch, this one included
    budget: int  # the work after which a call returns
    is_prepared: int = 0  # whether the working memory holds this replica's

    pauses: Annotated[Any, PointerType(numba.from_dtype(PAUSE))]
    pause_count: int
    stop: Annotated[Any, numba.from_dtype(STOP)]

    space: Space
    meter: Meter
    shares_window: int  # whether the indices use the agents' own

    # See model/batch.py.
    progress: Progress
    classes: int
    moves_so_far: Int64s
    records: Float64s
    moves_by_class: Int64s
    changing_groups: int
    group_sizes: Int32s
    color_snapshots: Int8s
    class_snapshots: Uint8s

    # The addresses of the replica's Engine and of entry points.
    engine: int
    prepare: int
    take_step: int
    count_dissatisfied: int
    check_stall: int
    measure: int


def make_courses(batch: Batch, schedule: Schedule, budget: int) -> Course:
    kind, (setups, index) = batch.kind, batch.distinct_setups()
    rules, tables = joined_rules(setups)
    engines, grids = make_engines(batch, rules, tables, index), batch.color.reshape(-1, kind.height, kind.width)
    shares_window = (rules["census"]["metric_radius"] == kind.radius) & (kind.window == "square") | bool(kind.city)
    return Course(
        engines.variant,
        len(batch),
        rows_left=Each(np.arange(len(batch), 0, -1)),
        budget=budget,
        pauses=schedule.pauses,
        pause_count=len(schedule.pauses),
        stop=schedule.stop,
        space=engines.space,
        meter=make_meters(grids, batch.tolerance_class, rules["census"], index, kind),
        shares_window=Each(shares_window[index]),
        changing_groups=batch.group_sizes.shape[2],
        classes=batch.moves_so_far.shape[1],
        **{name: rows_of(getattr(batch, name)) for name in ("progress", "moves_so_far", *RESULT_ARRAYS)},
        engine=engines,
        prepare=prepare.address(engines.variant),
        take_step=take_step.address(engines.variant),
        count_dissatisfied=count_dissatisfied.address(engines.variant),
        check_stall=check_stall.address(engines.variant),
        measure=measure.address(),
    )


@called
def update_values(course: Course, wanted: int) -> None:
    """`wanted` has a bit for each column of a record."""
    progress, space, meter = course.progress, course.space, course.meter
    values, of_the_meter = progress.values, wanted & ALL_INDICES
    if course.shares_window:
        of_the_meter &= ~(1 << MORAN_COLOR)
    if wanted & ALL_INDICES != of_the_meter or wanted & 1 << LIKE_SHARE:
        values[LIKE_SHARE], values[MORAN_COLOR] = like_share_and_moran(space, meter.census.agents)
        progress.work += space.cells >> 8
    if of_the_meter:
        meter.wanted = of_the_meter
        if course.shares_window:
            lend_views(space, meter)
        call(course.measure, meter)
        for index in range(INDEX_COUNT):
            if of_the_meter & 1 << index:
                values[index] = meter.indices[index]
        progress.work += space.cells >> 4
    if wanted & 1 << DISSATISFIED:
        call(course.count_dissatisfied, course.engine)
    moves = 0
    for tolerance_class in range(course.classes):
        moves += course.moves_so_far[tolerance_class]
    values[MOVES] = moves


@inlined
def may_have_stalled(course: Course) -> bool:
    """Look at the first step without a move, and at both ends of the run."""
    step = course.progress.step
    return step == 0 or step == course.pauses[course.pause_count - 1].step or step == course.progress.last_move_step + 1


@inlined
def check_stop(course: Course) -> None:
    progress, stop = course.progress, course.stop
    if stop.index != NONE and progress.last_move_step == progress.step:
        update_values(course, 1 << stop.index)
        progress.measured_step = NONE
        if stop.sign * (progress.values[stop.index] - stop.value) >= 0:
            progress.stop_step = progress.step


@inlined
def record(course: Course, pause: Any) -> None:
    progress, space, classes, cells = course.progress, course.space, course.classes, course.space.cells
    if pause.record != NONE:
        if progress.measured_step < progress.last_move_step:
            update_values(course, EVERYTHING)
            progress.measured_step = progress.step
        for column in range(COLUMN_COUNT):
            course.records[pause.record * COLUMN_COUNT + column] = progress.values[column]
        copy(offset(course.moves_by_class, pause.record * classes), course.moves_so_far, classes)
        for group in range(course.changing_groups):
            size = 0
            for cell in range(cells):
                size += space.color[cell] == BLUE + group
            course.group_sizes[pause.record * course.changing_groups + group] = size
    if pause.snapshot != NONE:
        copy(offset(course.color_snapshots, pause.snapshot * cells), space.color, cells)
        copy(offset(course.class_snapshots, pause.snapshot * cells), space.tolerance_class, cells)
        progress.work += cells >> 8
    progress.work += 1


@inlined
def advance_replica(course: Course, budget: int) -> None:
    progress = course.progress
    if not course.is_prepared:
        course.meter.wanted, course.is_prepared = NEIGHBORS, 1
        for plane in range(plane_count(course.space)):
            course.meter.counted = BLUE + plane
            call(course.measure, course.meter)
            take_views(course.space, course.meter, plane)
        call(course.prepare, course.engine)
    work_limit = progress.work + budget  # so that even the least budget takes a step
    while progress.pauses_left > 0 and progress.work < work_limit:
        pause = course.pauses[course.pause_count - progress.pauses_left]
        if progress.stall_step == NONE and progress.stop_step == NONE:
            if progress.step < pause.step:
                call(course.take_step, course.engine)
            if may_have_stalled(course):
                call(course.check_stall, course.engine)
            check_stop(course)
            if progress.step < pause.step:
                continue
        record(course, pause)
        progress.pauses_left -= 1


@EntryPoint
def advance(first: Course) -> None:
    """Go on from this row until the batch has finished or the budget is spent."""
    budget = first.budget
    for row in range(first.rows_left):
        course = row_of(first, row)
        if course.progress.pauses_left > 0 and budget > 0:
            work_before = course.progress.work
            advance_replica(course, budget)
            budget -= course.progress.work - work_before
