"""Carry out a request, or say what it would take."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from schelling_gpu.errors import UserError, file_error
from schelling_gpu.inputs.grids import head_counts
from schelling_gpu.model.grid import Grid
from schelling_gpu.plan.plan import Plan
from schelling_gpu.progress import Reporter, byte_size, duration
from schelling_gpu.runner import estimate
from schelling_gpu.runner.cluster import ClusterPool, connected
from schelling_gpu.runner.loop import complete_sweep
from schelling_gpu.runner.pools import LocalPool, Pool
from schelling_gpu.runner.rehearsal import rehearse
from schelling_gpu.runner.request import Machine, Request
from schelling_gpu.runner.resume import decide
from schelling_gpu.runner.saver import Listener
from schelling_gpu.runner.trial import get_ready
from schelling_gpu.store.existing_output import look_at_output
from schelling_gpu.store.locks import sole_writer
from schelling_gpu.text import shortened

MOST_CITIES_TOLD = 10
COMPILING = "Compiling the engine, which later runs will find ready."


def run_sweep(request: Request, reporter: Reporter, listener: Listener | None = None) -> Path:
    output = request.output
    if output is None:
        raise UserError("no output is given", "Name the HDF5 file to write: -o results.h5, or output= in Python.")
    try:
        with sole_writer(output):
            there = look_at_output(output)
            journal, work = there.journal, decide(request, there)
            if work is None:
                if there.journal_is_spent:
                    journal.remove()
                reporter.say(f"{output} already holds this sweep, finished. Nothing to do.")
                return output
            plan = work.header.plan
            with reporter.if_slow(COMPILING):
                rehearse(plan)
            journal.delete_half_written()  # a killed run leaves some
            estimate.check_disk(plan, work.total, work.to_run, output)
            with open_pool(request.machine, plan, work.to_run, reporter) as pool:
                reporter.say("\n".join([*grids_read(plan), f"{extent(plan, work.total)}, seed {plan.seed}."]))
                if work.resumes:
                    journal.write_header(work.header)  # Record a newly given --overwrite.
                else:
                    journal.begin(work.header)
                complete_sweep(journal, work, pool, reporter, listener)
    except OSError as error:
        raise file_error(error, output) from error
    reporter.say(f"Wrote {output} ({byte_size(output.stat().st_size)}).")
    return output


@contextmanager
def open_pool(machine: Machine, plan: Plan, to_run: int, reporter: Reporter) -> Iterator[Pool]:
    if machine.scheduler is not None:
        with connected(machine.scheduler) as client:
            backend = "cpu" if machine.backend == "auto" and plan.pauses_often else machine.backend
            reporter.say(f"Backend: {backend} on each worker of {client.scheduler.address}.")
            yield ClusterPool(client, backend, reporter)
        return
    with reporter.if_slow(COMPILING):
        choice = machine.choose(plan, to_run)  # which may take a trial run
        reporter.say(f"Backend: {choice}.")
        get_ready(choice.backends, plan, to_run)
    first = choice.backends[0]
    if plan.update and first.name == "cpu" and first.workers > 1:
        from schelling_gpu.runner.processes import ProcessPool

        yield ProcessPool(first.workers, plan.update)
    else:
        yield LocalPool(choice.backends)


def in_words(counts: list[tuple[str, int]]) -> str:
    return ", ".join(f"{count:,} {kind}" for kind, count in counts)


def grids_read(plan: Plan) -> Iterator[str]:
    for mask in plan.points.values["mask"]:
        rows, columns, *_, outside = head_counts(mask)
        yield f"Mask {mask}: {in_words([rows, columns, outside, ('inside', mask.inside)])}."
    for start in plan.points.values["initial"]:
        if isinstance(start, Grid):
            counts = head_counts(start)
            if plan.points.cities:  # it has no rows and columns, and no outside
                counts = counts[2:-1]
            yield f"Initial {start}: {in_words(counts)}."
    for city, label in list(plan.points.labels("city").items())[:MOST_CITIES_TOLD]:
        yield f"City {label}: {city.summary}."


def extent(plan: Plan, total: int) -> str:
    share = f", {total:,} in this shard" if total != plan.total else ""
    replicas = f"{plan.replicas:,} each, {plan.total:,} in all{share}"
    return f"Points: {len(plan.points):,}. Replicas: {replicas}. Steps: {plan.steps:,}"


def work_left(request: Request) -> tuple[Plan, int]:
    """The plan as it would run, and how many of its replicas are not yet at the output."""
    if request.output is None:
        return request.plan, request.shard.total(request.plan)
    work = decide(request, look_at_output(request.output))
    return (work.header.plan, work.to_run) if work else (request.plan, 0)


def dry_run(request: Request) -> str:
    plan, to_run = work_left(request)
    if to_run:
        rehearse(plan)
    total, choice = request.shard.total(plan), request.machine.choose(plan, to_run)
    lines = [*grids_read(plan), f"{extent(plan, total)}."]
    lines += [f"  {name}: {shortened(plan.points.label(name), 60)}" for name in plan.points.varied]
    if to_run != total:
        lines.append(f"Still to run: {to_run:,} replicas.")
    seconds, trial = estimate.try_backends(plan, to_run, choice.backends) if to_run else (0, None)
    return "\n".join([
        *lines,
        f"File size: about {byte_size(estimate.file_bytes(plan, total, trial))}, and "
        f"{byte_size(estimate.disk_bytes(plan, total, to_run, trial))} of disk while it runs.",
        f"Estimated time: about {duration(seconds)} on this machine ({choice}).",
    ])  # fmt: skip
