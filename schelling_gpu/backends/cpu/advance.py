"""Take one replica through its schedule. Reads beside kernels/advance.cu."""

from typing import Any

from schelling_gpu.backends.cpu.dynamics import nobody_can_move, prepare, take_step
from schelling_gpu.backends.cpu.engine import Engine
from schelling_gpu.backends.cpu.intrinsics import call
from schelling_gpu.backends.cpu.jit import EntryPoint, inlined, pasted
from schelling_gpu.backends.cpu.watchlist import count_dissatisfied
from schelling_gpu.model.schedule import INDICES, NONE

INDEX_COUNT = len(INDICES)


@pasted
def check_stall(engine: Engine) -> None:
    """Look at the first step without a move, and at both ends of the run."""
    progress = engine.progress
    at_an_end = progress.step == 0 or progress.step == engine.pauses[engine.pause_count - 1].step
    if (at_an_end or progress.step == progress.last_move_step + 1) and nobody_can_move(engine):
        progress.stall_step = progress.last_move_step


@inlined
def update_indices(engine: Engine) -> None:
    progress = engine.progress
    if progress.measured_step < progress.last_move_step:
        call(engine.measure, engine.meter)
        for index in range(INDEX_COUNT):
            progress.indices[index] = engine.meter.indices[index]
        progress.measured_step = progress.step
        engine.work += engine.cells >> 3


@pasted
def check_stop(engine: Engine) -> None:
    progress, stop = engine.progress, engine.stop
    if stop.index != NONE:
        update_indices(engine)
        if stop.sign * (progress.indices[stop.index] - stop.value) >= 0:
            progress.stop_step = progress.step


@pasted
def record(engine: Engine, pause: Any) -> None:
    if pause.record != NONE:
        update_indices(engine)
        for index in range(INDEX_COUNT):
            engine.indices[pause.record * INDEX_COUNT + index] = engine.progress.indices[index]
        engine.dissatisfied[pause.record] = count_dissatisfied(engine)
        for index in range(engine.classes):
            engine.moves_by_class[pause.record * engine.classes + index] = engine.moves_so_far[index]
    if pause.snapshot != NONE:
        for cell in range(engine.cells):
            engine.color_snapshots[pause.snapshot * engine.cells + cell] = engine.color[cell]
            engine.class_snapshots[pause.snapshot * engine.cells + cell] = engine.tolerance_class[cell]


@EntryPoint
def advance(engine: Engine) -> None:
    """Go on until the replica has finished or the budget is spent."""
    progress = engine.progress
    if not engine.prepared:
        prepare(engine)
    engine.work = 0
    while progress.pauses_left > 0 and engine.work < engine.budget:
        pause = engine.pauses[engine.pause_count - progress.pauses_left]
        if progress.stall_step == NONE and progress.stop_step == NONE:
            if progress.step < pause.step:
                take_step(engine)
            check_stall(engine)
            check_stop(engine)
            if progress.step < pause.step:
                continue
        record(engine, pause)
        progress.pauses_left -= 1
