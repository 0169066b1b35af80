"""Carry out a request, or say what it would take."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from schelling_gpu.errors import RunError, UserError
from schelling_gpu.runner import estimate
from schelling_gpu.runner.cluster import ClusterPool, connected
from schelling_gpu.runner.loop import complete_sweep
from schelling_gpu.runner.pools import LocalPool, Pool
from schelling_gpu.runner.progress import Reporter, byte_size, duration
from schelling_gpu.runner.request import Machine, Request
from schelling_gpu.runner.resume import decide, left_over
from schelling_gpu.runner.supply import geometries
from schelling_gpu.spec.options import spell_values
from schelling_gpu.spec.plan import Plan
from schelling_gpu.store.files import sole_writer
from schelling_gpu.store.journal import Header, Journal
from schelling_gpu.store.layout import journal_folder


def run_sweep(request: Request, reporter: Reporter) -> Path:
    output = request.output
    if output is None:
        raise UserError("no output is given. Name the HDF5 file to write: -o results.h5, or output= in Python.")
    journal = Journal(journal_folder(output))
    try:
        with sole_writer(output):
            header, action = decide(request.plan, request.shard, journal, request.overwrite, request.extend)
            if action == "finished":
                if (begun := journal.header()) is None or left_over(begun, output):
                    journal.remove()
                reporter.say(f"{output} already holds this sweep, finished. Nothing to do.")
                return output
            plan, total = header.plan, request.shard.total(header.plan)
            journal.delete_half_written()  # a killed run leaves some
            estimate.check_disk(plan, total, count_to_run(request, journal, header, action), output)
            with open_pool(request.machine, plan, reporter) as pool:
                reporter.say(f"{extent(plan, total)}, seed {plan.seed}.")
                if action == "begin":
                    journal.begin(header)
                complete_sweep(journal, header, pool, reporter)
    except OSError as error:
        raise RunError(f"cannot write {output} ({error.strerror or error}). Make room, or write elsewhere.") from error
    reporter.say(f"Wrote {output} ({byte_size(output.stat().st_size)}).")
    return output


def count_to_run(request: Request, journal: Journal, header: Header, action: str) -> int:
    if action == "finished":
        return 0
    saved = journal.finished(header, journal.parts() if action == "resume" else [])
    return request.shard.total(header.plan) - int(saved.sum())


@contextmanager
def open_pool(machine: Machine, plan: Plan, reporter: Reporter) -> Iterator[Pool]:
    if machine.scheduler is not None:
        with connected(machine.scheduler) as client:
            reporter.say(f"Backend: {machine.backend} on each worker of {client.scheduler.address}.")
            yield ClusterPool(client, machine.backend, plan.schedule, reporter)
        return
    from schelling_gpu.backends.check import check_before_sweep

    choice = machine.choose()
    reporter.say(f"Backend: {choice}.")
    for backend in choice.backends:
        check_before_sweep(backend, geometries(plan))
    yield LocalPool(choice.backends, plan.schedule)


def extent(plan: Plan, total: int) -> str:
    share = f", {total:,} in this shard" if total != plan.total else ""
    replicas = f"{plan.replicas:,} each, {plan.total:,} in all{share}"
    return f"Points: {len(plan.points):,}. Replicas: {replicas}. Steps: {plan.steps:,}"


def work_left(request: Request) -> tuple[Plan, int]:
    """The plan as it would run, and how many of its replicas are not yet at the output."""
    if request.output is None:
        return request.plan, request.shard.total(request.plan)
    journal = Journal(journal_folder(request.output))
    header, action = decide(request.plan, request.shard, journal, request.overwrite, request.extend)
    return header.plan, count_to_run(request, journal, header, action)


def dry_run(request: Request) -> str:
    plan, to_run = work_left(request)
    total, choice = request.shard.total(plan), request.machine.choose()
    lines = [f"{extent(plan, total)}."]
    lines += [f"  {name}: {spell_values(name, plan.points.values[name])[:100]}" for name in plan.points.varied]
    if to_run != total:
        lines.append(f"Still to run: {to_run:,} replicas.")
    seconds = estimate.run_seconds(plan, to_run, choice.backends) if to_run else 0
    return "\n".join([
        *lines,
        f"File size: about {byte_size(estimate.file_bytes(plan, total))}, and "
        f"{byte_size(estimate.disk_bytes(plan, total, to_run))} of disk while it runs.",
        f"Estimated time: about {duration(seconds)} on this machine ({choice}).",
    ])  # fmt: skip
