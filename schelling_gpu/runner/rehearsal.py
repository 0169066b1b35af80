"""All that can be found wrong with a steered sweep before it begins."""

import warnings
from dataclasses import replace

import numpy as np

from schelling_gpu.errors import SteeringError, UserError
from schelling_gpu.inputs.updates import check_is_at_hand
from schelling_gpu.model.batch import STATE_ARRAYS, Batch
from schelling_gpu.plan.growth import check_growth_fits
from schelling_gpu.plan.plan import Plan
from schelling_gpu.runner.phases import advance
from schelling_gpu.runner.replica_queue import JobMaker


def rehearse(plan: Plan) -> None:
    """Run the first point and the last up to the update's first call, on replicas that are thrown away."""
    check_growth_fits(plan)
    if not plan.update:
        return
    check_is_at_hand(plan.update)
    every = plan.update_every or 1
    if every > plan.steps:
        cause = f"the update would first be called after step {every:,}, and the last step is {plan.steps:,}"
        raise UserError(cause, "Lower update_every, or raise steps.")
    maker = JobMaker(plan)
    try:
        first, again = (first_call(maker, 0, every) for _ in range(2))
        if len(plan.points) > 1:
            first_call(maker, len(plan.points) - 1, every)
    except SteeringError as error:
        raise UserError(error.cause, error.fix) from error.__cause__
    if not are_alike(first, again):
        cause = f"two calls of the update {plan.update.name} on the same state differ, so its runs cannot be repeated"
        fix = "Draw from state.rng, and keep nothing between calls but what is in the state."
        warnings.warn(f"{cause}. {fix}", stacklevel=2)


def first_call(maker: JobMaker, point: int, step: int) -> Batch:
    from schelling_gpu.backends.cpu.backend import CpuBackend  # loads numba

    schedule = maker.plan.schedule
    changes = tuple(change for change in schedule.change_steps if change < step)
    kept = np.union1d([0, step], changes).astype(np.int64)
    schedule = replace(schedule, record_steps=kept, snapshot_steps=kept, change_steps=changes)
    batch = replace(maker.job([(point, 0)]), schedule=schedule).assemble()
    advance(CpuBackend(1), batch, schedule, lambda: False)
    return batch


def are_alike(one: Batch, other: Batch) -> bool:
    pairs = [(getattr(one, name), getattr(other, name)) for name in STATE_ARRAYS if name != "progress"]
    pairs += [(values, other.own[0].get(key)) for key, values in one.own[0].items()]
    return len(one.own[0]) == len(other.own[0]) and all(
        theirs is not None and np.array_equal(ours, theirs, equal_nan=True) for ours, theirs in pairs
    )
