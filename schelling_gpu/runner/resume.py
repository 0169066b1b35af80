"""Decide what a request means for the work already at its output."""

import secrets
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from schelling_gpu.errors import UserError
from schelling_gpu.inputs.updates import named_again
from schelling_gpu.limits import SEED_BITS
from schelling_gpu.plan.plan import Plan, describe_difference
from schelling_gpu.runner.request import Request
from schelling_gpu.runner.shards import Shard
from schelling_gpu.store.existing_output import ExistingOutput
from schelling_gpu.store.files import Stamp
from schelling_gpu.store.header import Header, check_streams
from schelling_gpu.store.journal import Saved
from schelling_gpu.store.reading import open_file
from schelling_gpu.store.upgrades import C_INDEX_VERSION, warn_of_early_c
from schelling_gpu.store.user_datasets import check_can_keep


@dataclass(frozen=True, eq=False)
class Work:
    """A sweep with its seed settled, and what there is of it."""

    header: Header
    saved: Saved
    resumes: bool  # from the journal that is there
    replaceable: Stamp  # of the file at the output, as it was when that was decided

    @cached_property
    def wanted(self) -> np.ndarray:
        return Shard.parse(self.header.shard).mask(self.header.plan)

    @cached_property
    def total(self) -> int:
        return int(self.wanted.sum())

    @cached_property
    def to_run(self) -> int:
        return int((self.wanted & ~self.saved.mask).sum())


def is_the_same(plan: Plan, shard: Shard, stored: Header) -> bool:
    return len(plan.points) == len(stored.plan.points) and not differences(plan, shard, stored)


def differences(plan: Plan, shard: Shard, stored: Header) -> str:
    of_shard = [describe_difference("shard", stored.shard, str(shard))] if stored.shard != str(shard) else []
    return "; ".join(plan.differences(stored.plan) + of_shard)


def decide(request: Request, there: ExistingOutput) -> Work | None:
    """None if the output holds this sweep, finished. Nothing changes."""
    plan, journal, begun = request.plan, there.journal, there.begun
    if request.is_inherited and (request.overwrite or request.extend):
        check_inherited_leave(there)
    if not request.overwrite and there.finished:
        if isinstance(there.finished, UserError):
            raise UserError(there.finished.cause, "Choose another output, or add --overwrite to replace it.")
        if request.extend:
            check_extensible(there.finished, there)
            plan = plan.extending(there.finished.plan)
        if is_the_same(plan, request.shard, there.finished):
            return None
        if not request.extend:
            different = differences(plan, request.shard, there.finished)
            raise UserError(
                f"{there.output} holds another sweep. They differ in {different}",
                "Choose another output, add --overwrite to replace it, or --extend to add to it.",
            )
        with open_file(there.output) as file:
            check_can_keep(file, plan, there.output)
    c_index_version = C_INDEX_VERSION
    if request.extend and isinstance(there.finished, Header):
        c_index_version = there.finished.c_index_version
    elif request.extend:
        raise UserError(f"{there.output} is gone, and {journal.folder} only extends it", "Put that file back.")
    if isinstance(begun, Header):
        if not (different := differences(plan, request.shard, begun)) and begun.extends == request.extend:
            check_streams(journal.folder, begun.stream_version)
            c_index_version = min(c_index_version, begun.c_index_version)
            warn_of_early_c(c_index_version, plan, there.output if begun.extends else journal.folder)
            header = replace(begun, c_index_version=c_index_version, replaces=there.digest)
            return Work(with_function_of(plan, header), journal.saved(begun), resumes=True, replaceable=there.stamp)
        if not request.overwrite and not there.journal_is_spent:
            raise UserError(
                f"{journal.folder} holds another sweep's unfinished work. They differ in {different or '--extend'}",
                "Finish it by naming the output alone, choose another output, or delete that folder.",
            )
    elif begun and not request.overwrite:
        raise begun
    if plan.seed is None:
        plan = replace(plan, seed=secrets.randbits(SEED_BITS))
    warn_of_early_c(c_index_version, plan, there.output)
    header = Header.of_plan(plan, shard=str(request.shard), extends=request.extend, replay_of=request.replay_of)
    header = replace(header, c_index_version=c_index_version, replaces=there.digest)
    return Work(with_function_of(plan, header), journal.saved(header, parts=[]), resumes=False, replaceable=there.stamp)


def with_function_of(plan: Plan, header: Header) -> Header:
    """A header's plan is read from text, so its update cannot be called."""
    if not plan.update or not header.plan.update:
        return header
    return replace(header, plan=replace(header.plan, update=named_again(header.plan.update, plan.update)))


def check_inherited_leave(there: ExistingOutput) -> None:
    """Unfinished work may replace only the very file that lay at the output when it was begun."""
    begun, folder = there.begun, there.journal.folder
    if not isinstance(begun, Header) or not there.finished or begun.replaces == there.digest:
        return
    if begun.replaces is None and begun.extends:  # an early journal, which is then held to the file's spec alone
        return
    flag, verb = ("--extend", "extend") if begun.extends else ("--overwrite", "replace")
    raise UserError(
        f"{folder} holds unfinished work, and {there.output} is not the file that this work was allowed to {verb}",
        f"Move {there.output.name} away, or add {flag} to {verb} it as it is now, or delete {folder.name}.",
    )


def check_extensible(stored: Header, there: ExistingOutput) -> None:
    check_streams(there.output, stored.stream_version)
    if stored.replay_of:
        raise UserError(f"{there.output} is a replay of {stored.replay_of}", "Extend that sweep instead.")
    if stored.shard:
        raise UserError(f"{there.output} is shard {stored.shard}", "Merge the shards, then extend the result.")
