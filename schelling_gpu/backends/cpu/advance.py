"""Take replicas through their schedule. Reads beside kernels/advance.cu."""

import math
from typing import Any

from schelling_gpu.backends.cpu.engine import Engine
from schelling_gpu.backends.cpu.indices import INDEX_COUNT, copy, moran
from schelling_gpu.backends.cpu.intrinsics import call
from schelling_gpu.backends.cpu.jit import EntryPoint, called, inlined
from schelling_gpu.backends.cpu.neighborhoods import count_all_neighbors, count_pairs, lend_counts
from schelling_gpu.backends.cpu.search import MOST_SEARCHES, forget_searches
from schelling_gpu.backends.cpu.streams import CANDIDATES, ORDER, open_stream
from schelling_gpu.backends.cpu.structs import offset, row_of
from schelling_gpu.model.schedule import NONE
from schelling_gpu.quantities import COLUMNS

COLUMN_COUNT = len(COLUMNS)
MORAN_COLOR, LIKE_SHARE = COLUMNS["moran_color"], COLUMNS["like_share"]
MOVES, DISSATISFIED = COLUMNS["moves"], COLUMNS["dissatisfied"]
EVERYTHING = 2**COLUMN_COUNT - 1


@called
def update_values(engine: Engine, wanted: int) -> None:
    """`wanted` has a bit for each column of a record."""
    values, census = engine.progress.values, engine.meter.census
    is_own_window = engine.is_square and census.metric_radius == engine.radius
    from_counts = wanted == 1 << MORAN_COLOR and is_own_window
    if from_counts or wanted & 1 << LIKE_SHARE:
        blue_blue, blue_green, green_green = count_pairs(engine)
        pairs, blue_weighted = blue_blue + 2 * blue_green + green_green, blue_blue + blue_green
        values[LIKE_SHARE] = (blue_blue + green_green) / pairs if pairs else math.nan
        values[MORAN_COLOR] = moran(
            pairs, blue_blue, blue_weighted, census.agents, census.color_mean, census.color_spread
        )
        engine.work += engine.cells >> 8
    if not from_counts and wanted & 2**INDEX_COUNT - 1:
        engine.meter.wanted = wanted
        if is_own_window:
            lend_counts(engine)
        call(engine.measure, engine.meter)
        for index in range(INDEX_COUNT):
            values[index] = engine.meter.indices[index]
        engine.work += engine.cells >> 4
    if wanted & 1 << DISSATISFIED:
        call(engine.count_dissatisfied, engine)
        values[DISSATISFIED] = engine.watched_count
    moves = 0
    for own_class in range(engine.classes):
        moves += engine.moves_so_far[own_class]
    values[MOVES] = moves


@inlined
def begin_step(engine: Engine) -> None:
    progress = engine.progress
    progress.step += 1
    engine.order_stream = open_stream(progress.key, progress.step, ORDER)
    engine.candidate_stream = open_stream(progress.key, progress.step, CANDIDATES)


@inlined
def may_have_stalled(engine: Engine) -> bool:
    """Look at the first step without a move, and at both ends of the run."""
    step = engine.progress.step
    return step == 0 or step == engine.pauses[engine.pause_count - 1].step or step == engine.progress.last_move_step + 1


@inlined
def check_stop(engine: Engine) -> None:
    progress, stop = engine.progress, engine.stop
    if stop.index != NONE and progress.last_move_step == progress.step:
        update_values(engine, 1 << stop.index)
        progress.measured_step = NONE
        if stop.sign * (progress.values[stop.index] - stop.value) >= 0:
            progress.stop_step = progress.step


@inlined
def record(engine: Engine, pause: Any) -> None:
    progress, classes, cells = engine.progress, engine.classes, engine.cells
    if pause.record != NONE:
        if progress.measured_step < progress.last_move_step:
            update_values(engine, EVERYTHING)
            progress.measured_step = progress.step
        for column in range(COLUMN_COUNT):
            engine.records[pause.record * COLUMN_COUNT + column] = progress.values[column]
        copy(offset(engine.moves_by_class, pause.record * classes), engine.moves_so_far, classes)
    if pause.snapshot != NONE:
        copy(offset(engine.color_snapshots, pause.snapshot * cells), engine.color, cells)
        copy(offset(engine.class_snapshots, pause.snapshot * cells), engine.tolerance_class, cells)
        engine.work += cells >> 8
    engine.work += 1


@inlined
def advance_replica(engine: Engine, budget: int) -> None:
    progress = engine.progress
    if not engine.prepared:
        count_all_neighbors(engine)
        for slot in range(engine.vacancy_count):
            engine.slots[engine.vacancies[slot]] = slot
    engine.work = 0
    while progress.pauses_left > 0 and engine.work < budget:
        if not engine.prepared or engine.searches > MOST_SEARCHES:
            forget_searches(engine)
            engine.prepared = 1
        pause = engine.pauses[engine.pause_count - progress.pauses_left]
        if progress.stall_step == NONE and progress.stop_step == NONE:
            if progress.step < pause.step:
                begin_step(engine)
                call(engine.take_step, engine)
            if may_have_stalled(engine):
                call(engine.check_stall, engine)
            check_stop(engine)
            if progress.step < pause.step:
                continue
        record(engine, pause)
        progress.pauses_left -= 1


@EntryPoint
def advance(first: Engine) -> None:
    """Go on from this row until the batch has finished or the budget is spent."""
    budget = first.budget
    for row in range(first.rows_left):
        engine = row_of(first, row)
        if engine.progress.pauses_left > 0 and budget > 0:
            advance_replica(engine, budget)
            engine.progress.work += engine.work
            budget -= engine.work
