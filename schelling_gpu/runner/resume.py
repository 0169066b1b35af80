"""Decide what a command means for the work already at its output."""

import secrets
from dataclasses import replace
from pathlib import Path

from schelling_gpu.errors import UserError
from schelling_gpu.runner.shards import Shard
from schelling_gpu.spec.plan import Plan, describe_difference
from schelling_gpu.store.journal import Header, Journal
from schelling_gpu.store.reading import check_streams, open_file

SEED_BITS = 48  # R and spreadsheets read these exactly


def stored_header(output: Path) -> Header:
    with open_file(output) as file:
        return Header(file.attrs["spec"], file.attrs.get("shard", ""), stream_version=int(file.attrs["stream_version"]))


def differences(plan: Plan, shard: Shard, stored: Header) -> str:
    of_shard = [describe_difference("shard", stored.shard, str(shard))] if stored.shard != str(shard) else []
    return "; ".join(plan.differences(stored.plan) + of_shard)


def decide(plan: Plan, shard: Shard, journal: Journal, overwrite: bool, extend: bool) -> tuple[Header, str]:
    """The sweep with its seed settled, and whether it is "finished", to "resume" or to "begin". Nothing changes."""
    output = journal.output
    if output.exists() and not overwrite:
        try:
            stored = stored_header(output)
        except UserError as error:
            cause = str(error).rsplit(". ", 1)[0]
            raise UserError(f"{cause}. Choose another output, or add --overwrite to replace it.") from None
        if extend:
            check_streams(output, stored.stream_version)
            if stored.shard:
                raise UserError(f"{output} is shard {stored.shard}. Merge the shards, then extend the result.")
            plan = plan.extending(stored.plan)
        if not (different := differences(plan, shard, stored)):
            return stored, "finished"
        if not extend:
            raise UserError(
                f"{output} holds another sweep. They differ in {different}. Choose another output, add --overwrite "
                "to replace it, or --extend to add replicas or points."
            )

    try:
        begun = journal.header()
    except UserError:
        if not overwrite:
            raise
        begun = None
    if begun and not (different := differences(plan, shard, begun)) and begun.extends == extend:
        check_streams(journal.folder, begun.stream_version)
        return begun, "resume"
    if begun and not overwrite and not left_over(begun, output):
        raise UserError(
            f"{journal.folder} holds another sweep's unfinished work. They differ in {different or '--extend'}. "
            "Finish it with its own command, choose another output, or delete that folder."
        )
    if plan.seed is None:
        plan = replace(plan, seed=secrets.randbits(SEED_BITS))
    return Header(plan.toml, str(shard), extend), "begin"


def left_over(begun: Header, output: Path) -> bool:
    """Whether the journal's sweep is in the output already: its process died while clearing up."""
    return output.exists() and stored_header(output).spec == begun.spec
