"""Split a sweep among independent jobs, and join their files."""

import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from schelling_gpu.errors import UserError
from schelling_gpu.paths import warn_of_suffix
from schelling_gpu.plan.plan import Plan, describe_difference
from schelling_gpu.readers.hdf5 import opened
from schelling_gpu.store.files import check_new, written_whole
from schelling_gpu.store.header import Header, check_streams
from schelling_gpu.store.layout import journal_folder
from schelling_gpu.store.locks import sole_writer
from schelling_gpu.store.reading import blocks_of, open_file, origins_of, read_block, read_header, reading
from schelling_gpu.store.upgrades import warn_of_early_c
from schelling_gpu.store.writing import ResultWriter
from schelling_gpu.text import shown


@dataclass(frozen=True)
class Shard:
    """Every `count`-th replica of a sweep, so that shards cost about the same. `number` runs from 1."""

    number: int = 1
    count: int = 1

    @classmethod
    def parse(cls, text: object) -> "Shard":
        match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", str(text or "1/1"))
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise UserError(f"shard: {shown(text)} is not K/N with K from 1 to N", "Write it like 3/10.")
        return cls(int(match[1]), int(match[2]))

    def __str__(self) -> str:
        return f"{self.number}/{self.count}" if self.count > 1 else ""

    def total(self, plan: Plan) -> int:
        return len(range(self.number - 1, plan.total, self.count))

    def mask(self, plan: Plan) -> np.ndarray:
        """By point and replica."""
        own = np.zeros(plan.total, bool)
        own[self.number - 1 :: self.count] = True
        return own.reshape(-1, plan.replicas)


def merge(paths: Sequence[Path], output: Path, overwrite: bool = False) -> Plan:
    output = output.resolve()
    check_new(output, overwrite)
    plan = check_shards(paths)
    warn_of_suffix(output)
    c_versions = {read_header(path).c_index_version: path for path in paths}
    if len(c_versions) > 1:
        warn_of_early_c(min(c_versions), plan, c_versions[min(c_versions)])
    header = Header.of_plan(plan, c_index_version=min(c_versions))
    with open_file(paths[0]) as first:
        blocks = list(blocks_of(first))
    with (
        sole_writer(output),
        written_whole(output) as target,
        closing(ResultWriter(target.fileno(), header, Shard().mask(plan))) as writer,
    ):
        for block in blocks:
            for path in paths:  # there may be more than a process can hold open
                with reading(path), opened(h5py.File, path) as file:
                    writer.write(read_block(file, block), origins_of(file))
        writer.complete()
    return plan


def check_shards(paths: Sequence[Path]) -> Plan:
    found: dict[int, Path] = {}
    for path in paths:
        if not path.is_file() and (path.suffix == ".parts" or journal_folder(path).is_dir()):
            raise UserError(f"the shard {path} is unfinished", "Run its command again to finish it.")
        header = read_header(path)
        check_streams(path, header.stream_version)
        if header.replay_of:
            raise UserError(f"{path} is a replay, not a shard", "Leave it out.")
        own_plan, shard = header.plan, Shard.parse(header.shard)
        if not found:
            plan, count = own_plan, shard.count
        if shard.count == 1 and len(paths) > 1:
            raise UserError(f"{path} is a whole sweep, not a shard", "Leave it out.")
        differences = own_plan.differences(plan)
        if shard.count != count:
            differences.append(describe_difference("the number of shards", str(count), str(shard.count)))
        if differences:
            raise UserError(
                f"{path} is not a shard of the sweep in {paths[0]}. They differ in {'; '.join(differences)}",
                "Leave it out.",
            )
        if shard.number in found:
            raise UserError(f"{found[shard.number]} and {path} are both shard {shard}", "Give each once.")
        found[shard.number] = path
    missing = [f"{number}/{count}" for number in range(1, count + 1) if number not in found]
    if missing:
        more = f" and {len(missing) - 50} more" if missing[50:] else ""
        raise UserError(f"missing shards: {', '.join(missing[:50])}{more}", f"Run them, and give all {count} files.")
    return plan
