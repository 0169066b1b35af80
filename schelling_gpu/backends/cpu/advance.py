"""Take replicas through their schedule. Reads beside kernels/advance.cu.

This is compiled apart from the step, which it calls by address, and so only once for each kind of space.
"""

from typing import Annotated, Any

import numba
import numpy as np

from schelling_gpu.backends.cpu.compiler.intrinsics import call
from schelling_gpu.backends.cpu.compiler.jit import EntryPoint, called, inlined
from schelling_gpu.backends.cpu.compiler.structs import (
    Each,
    Float64s,
    Int32s,
    Int64s,
    PointerType,
    Struct,
    bytes_at,
    offset,
    row_of,
    rows_of,
)
from schelling_gpu.backends.cpu.measuring.indices import Meter, copy, make_meters, measure, needs_neighbors
from schelling_gpu.backends.cpu.measuring.view_sums import count_views, lend_views, sum_views
from schelling_gpu.backends.cpu.step.engine import Progress, make_engines
from schelling_gpu.backends.cpu.step.standstill import check_stall, count_dissatisfied
from schelling_gpu.backends.cpu.step.step import prepare, take_step
from schelling_gpu.backends.cpu.step.views import Space
from schelling_gpu.backends.cpu.variant import Variant
from schelling_gpu.declarations.fields import BLUE, FIELDS
from schelling_gpu.declarations.measures import ALL_PASSES, COLOR_PAIRS, DISSATISFACTION, FRIENDS, RECORDED
from schelling_gpu.model.batch import RECORD_ARRAYS, Batch
from schelling_gpu.model.rules import joined_rules
from schelling_gpu.model.schedule import NONE, PAUSE, STOP, Schedule

STEP_FUNCTIONS = {one.function.__name__: one for one in (prepare, take_step, count_dissatisfied, check_stall)}
COLUMN_COUNT, FIELD_COUNT = len(RECORDED), len(FIELDS)


class Course(Struct):
    """A replica on its way through the schedule."""

    rows_left: int  # in the batch, this one included
    budget: int  # the work after which a call returns
    is_prepared: int = 0  # whether the working memory holds this replica's
    looks_for_stalls: int

    pauses: Annotated[Any, PointerType(numba.from_dtype(PAUSE))]
    pause_count: int
    stop: Annotated[Any, numba.from_dtype(STOP)]
    stop_passes: int  # that its measure needs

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
    fields: Int64s  # for each: its address, that of its snapshots, and its bytes

    # The addresses of the replica's Engine and of entry points.
    engine: int
    prepare: int
    take_step: int
    count_dissatisfied: int
    check_stall: int
    measure: int


def make_courses(batch: Batch, variant: Variant, schedule: Schedule, budget: int) -> Course:
    """Its attribute `joined` has the rules that the structs point into."""
    kind, (setups, index) = batch.kind, batch.distinct_setups()
    joined = joined_rules(setups)
    rules = joined.rules
    meters = make_meters(kind, batch.color, batch.tolerance_class, rules["census"], index, batch.progress["values"])
    engines, space = make_engines(batch, variant, joined, index, meters.sums), kind.space
    shares_window = (rules["census"]["metric_radius"] == space.radius) & (space.window == "square") | space.is_network
    fields = np.empty((len(batch), FIELD_COUNT, 3), np.int64)
    for number, name in enumerate(FIELDS):
        values = getattr(batch, name)
        fields[:, number, 0], fields[:, number, 1] = rows_of(values).words, rows_of(batch.snapshots(name)).words
        fields[:, number, 2] = values[0].nbytes
    return Course(
        variant,
        len(batch),
        rows_left=Each(np.arange(len(batch), 0, -1)),
        joined=joined,
        budget=budget,
        looks_for_stalls=True,
        pauses=schedule.pauses,
        pause_count=len(schedule.pauses),
        stop=schedule.stop,
        stop_passes=RECORDED[schedule.stop_rule.index].passes if schedule.stop_rule else 0,
        space=engines.space,
        meter=meters,
        shares_window=Each(shares_window[index]),
        changing_groups=batch.group_sizes.shape[2],
        classes=batch.moves_so_far.shape[1],
        **{name: rows_of(getattr(batch, name)) for name in ("progress", "moves_so_far", *RECORD_ARRAYS)},
        fields=rows_of(fields),
        engine=engines,
        **{name: function.address(variant) for name, function in STEP_FUNCTIONS.items()},
        measure=measure.address(),
    )


@called
def update_values(course: Course, wanted: int) -> None:
    """Those of the measures that need no more than the wanted passes. The views spare the meter some of them."""
    progress, space, meter = course.progress, course.space, course.meter
    from_views = FRIENDS | COLOR_PAIRS if course.shares_window else FRIENDS
    if space.has_attitudes and not space.is_network:
        from_views = 0
    if wanted & from_views:
        sum_views(space, meter.sums)
        progress.work += space.cells >> 8
    if wanted & DISSATISFACTION:
        call(course.count_dissatisfied, course.engine)
    moves = 0
    for tolerance_class in range(course.classes):
        moves += course.moves_so_far[tolerance_class]
    meter.sums.moves = moves
    meter.wanted = wanted & ~(from_views | DISSATISFACTION)
    if needs_neighbors(meter):
        if course.shares_window and not space.has_attitudes:
            lend_views(space, meter)
        progress.work += space.cells >> 4
    call(course.measure, meter)


@inlined
def may_have_stalled(course: Course) -> bool:
    """Look at the first step without a move, and at both ends of the run."""
    step = course.progress.step
    return step == 0 or step == course.pauses[course.pause_count - 1].step or step == course.progress.last_move_step + 1


@inlined
def check_stop(course: Course) -> None:
    progress, stop = course.progress, course.stop
    # The step after a change is checked though nobody moved, and a change counts as the last move.
    if stop.index != NONE and progress.last_move_step >= progress.step - 1:
        update_values(course, course.stop_passes)
        progress.measured_step = NONE
        if stop.sign * (progress.values[stop.index] - stop.value) >= 0:
            progress.stop_step = progress.step


@inlined
def record(course: Course, pause: Any) -> None:
    progress, space, classes, cells = course.progress, course.space, course.classes, course.space.cells
    if pause.record != NONE:
        if progress.measured_step < progress.last_move_step:
            update_values(course, ALL_PASSES)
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
        for field in range(FIELD_COUNT):
            entry = offset(course.fields, 3 * field)
            values, snapshots, size = entry[0], entry[1], entry[2]
            copy(bytes_at(snapshots + pause.snapshot * size), bytes_at(values), size)
        progress.work += cells >> 8
    progress.work += 1


@inlined
def advance_replica(course: Course, budget: int) -> None:
    progress = course.progress
    if not course.is_prepared:
        count_views(course.space, course.meter, course.measure)
        call(course.prepare, course.engine)
        course.is_prepared = 1
    work_limit = progress.work + budget  # so that even the least budget takes a step
    while progress.pauses_left > 0 and progress.work < work_limit:
        pause = course.pauses[course.pause_count - progress.pauses_left]
        if progress.stall_step == NONE and progress.stop_step == NONE:
            if progress.step < pause.step:
                call(course.take_step, course.engine)
            if may_have_stalled(course) and course.looks_for_stalls:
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
