"""Decide what a request means for the work already at its output."""

import secrets
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from schelling_gpu.errors import UserError
from schelling_gpu.runner.request import Request
from schelling_gpu.runner.shards import Shard
from schelling_gpu.spec.plan import Plan, describe_difference
from schelling_gpu.store.header import Header
from schelling_gpu.store.holdings import Holdings
from schelling_gpu.store.journal import Saved

SEED_BITS = 48  # R and spreadsheets read these exactly


@dataclass(frozen=True, eq=False)
class Work:
    """A sweep with its seed settled, and what there is of it."""

    header: Header
    saved: Saved
    resumes: bool  # from the journal that is there

    @cached_property
    def wanted(self) -> np.ndarray:
        return Shard.parse(self.header.shard).mask(self.header.plan)

    @cached_property
    def total(self) -> int:
        return int(self.wanted.sum())

    @cached_property
    def to_run(self) -> int:
        return int((self.wanted & ~self.saved.mask).sum())


def differences(plan: Plan, shard: Shard, stored: Header) -> str:
    of_shard = [describe_difference("shard", stored.shard, str(shard))] if stored.shard != str(shard) else []
    return "; ".join(plan.differences(stored.plan) + of_shard)


def decide(request: Request, there: Holdings) -> Work | None:
    """None if the output holds this sweep, finished. Nothing changes."""
    plan, journal, begun = request.plan, there.journal, there.begun
    if there.finished and not request.overwrite:
        if isinstance(there.finished, UserError):
            raise UserError(there.finished.cause, "Choose another output, or add --overwrite to replace it.")
        if request.extend:
            check_extensible(there.finished, there)
            plan = plan.extending(there.finished.plan)
        if not (different := differences(plan, request.shard, there.finished)):
            return None
        if not request.extend:
            raise UserError(
                f"{there.output} holds another sweep. They differ in {different}",
                "Choose another output, add --overwrite to replace it, or --extend to add to it.",
            )
    if isinstance(begun, Header):
        if not (different := differences(plan, request.shard, begun)) and begun.extends == request.extend:
            begun.check_streams(journal.folder)
            return Work(begun, journal.saved(begun), resumes=True)
        if not request.overwrite and not there.journal_is_spent:
            raise UserError(
                f"{journal.folder} holds another sweep's unfinished work. They differ in {different or '--extend'}",
                "Finish it by naming the output alone, choose another output, or delete that folder.",
            )
    elif begun and not request.overwrite:
        raise begun
    if plan.seed is None:
        plan = replace(plan, seed=secrets.randbits(SEED_BITS))
    header = Header(plan.toml, str(request.shard), request.extend, replay_of=request.replay_of)
    return Work(header, journal.saved(header, parts=[]), resumes=False)


def check_extensible(stored: Header, there: Holdings) -> None:
    stored.check_streams(there.output)
    if stored.replay_of:
        raise UserError(f"{there.output} is a replay of {stored.replay_of}", "Extend that sweep instead.")
    if stored.shard:
        raise UserError(f"{there.output} is shard {stored.shard}", "Merge the shards, then extend the result.")
