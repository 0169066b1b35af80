"""The folder OUT.h5.parts, which holds a sweep's work until the result file is whole.

Files in it are written once, under a temporary name, and renamed:

    sweep.json          what the work is for
    part-*.npz          finished replicas
    checkpoint-*.npz    replicas in mid-run
"""

import json
import time
import uuid
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from schelling_gpu.errors import UserError
from schelling_gpu.model.replica import ARRAYS, Replica
from schelling_gpu.model.streams import STREAM_VERSION
from schelling_gpu.spec.plan import Plan, stored_plan
from schelling_gpu.store.files import written_whole
from schelling_gpu.store.layout import FORMAT_VERSION, VARIABLES, Results
from schelling_gpu.store.reading import blocks_of, check_format, open_file, origins_of, read_block, reading
from schelling_gpu.store.writing import Origin, ResultWriter

CHECKPOINT_VERSION = 1  # of Replica's arrays; a checkpoint of another version is computed again
UNREADABLE = (zipfile.BadZipFile, ValueError, KeyError, EOFError, NotImplementedError, FileNotFoundError)
# The header is deleted first: without it the rest is void.
OWN_FILES = ("sweep.json*", "part-*", "checkpoint-*", "result.tmp")
Place = tuple[int, int]


@dataclass(frozen=True)
class Header:
    spec: str
    shard: str = ""
    extends: bool = False  # the output file holds finished replicas of this sweep too
    format_version: int = FORMAT_VERSION
    stream_version: int = STREAM_VERSION

    @property
    def plan(self) -> Plan:
        return stored_plan(self.spec)


class Journal:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.output = folder.with_suffix("")
        self.unfinished_result = folder / "result.tmp"
        self.checkpoints: dict[Path, set[Place]] = {}  # the replicas for which each file is the latest

    def header(self) -> Header | None:
        try:
            fields = json.loads((self.folder / "sweep.json").read_bytes())
            check_format(self.folder, fields["format_version"])
            return Header(**fields)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError):
            raise UserError(f"{self.folder} is damaged. Delete it, or add --overwrite, to start again.") from None

    def begin(self, header: Header) -> None:
        self.remove()
        self.folder.mkdir(exist_ok=True)
        with written_whole(self.folder / "sweep.json") as file:
            file.write(json.dumps(asdict(header)).encode())

    def remove(self) -> None:
        self.delete(OWN_FILES)
        with suppress(OSError):  # it may hold something of the user's
            self.folder.rmdir()

    def delete_half_written(self) -> None:
        self.delete(["*.tmp"])

    def delete(self, patterns: Sequence[str]) -> None:
        for pattern in patterns:
            for path in self.folder.glob(pattern):
                path.unlink(missing_ok=True)

    def save(self, kind: str, arrays: dict[str, Any]) -> Path:
        # Names sort by time, so parts that are read back fill the file's chunks in order.
        path = self.folder / f"{kind}-{time.time_ns()}-{uuid.uuid4().hex[:8]}.npz"
        with written_whole(path) as file:
            np.savez(file, **arrays)
        return path

    def save_part(self, results: Results, origins: list[Origin]) -> None:
        self.save("part", {**results, "origins": np.array(origins)})
        self.supersede(set(zip(results["point"].tolist(), results["replica"].tolist(), strict=True)))

    def parts(self) -> list[Path]:
        return sorted(self.folder.glob("part-*.npz"))

    def finished(self, header: Header, parts: Sequence[Path]) -> np.ndarray:
        """By point and replica: whether its results are in the extended file or the given parts."""
        plan = header.plan
        finished = np.zeros((len(plan.points), plan.replicas), bool)
        if header.extends:
            with open_file(self.output) as file:
                earlier = stored_plan(file.attrs["spec"])
            finished[plan.points.locate(earlier.points), : earlier.replicas] = True
        for path in parts:
            with suppress(*UNREADABLE), path.open("rb") as handle, np.load(handle) as part:
                finished[part["point"], part["replica"]] = True
        return finished

    def saved_results(self, header: Header, parts: Sequence[Path]) -> Iterator[tuple[Results, list[Origin]]]:
        """Those of the extended file and of the given parts. A damaged part is passed over."""
        if header.extends:
            with open_file(self.output) as file, reading(self.output):
                new_index = header.plan.points.locate(stored_plan(file.attrs["spec"]).points)
                for block in blocks_of(file):
                    results = read_block(file, block)
                    yield results | {"point": new_index[results["point"]]}, origins_of(file)
        for path in parts:
            try:
                with path.open("rb") as handle, np.load(handle) as part:
                    results = {name: part[name] for name in ("point", "replica", *VARIABLES)}
                    origins = [(backend, device) for backend, device in part["origins"].tolist()]
            except UNREADABLE:
                continue
            yield results, origins

    def write_view(self, target: IO[bytes]) -> bool:
        """Write what is finished as a result file. Returns false if the journal is gone, or went meanwhile."""
        header = self.header()
        if not header:
            return False
        writer = ResultWriter(target.fileno(), header.plan)
        for results, origins in self.saved_results(header, self.parts()):
            writer.write(results, origins)
        writer.complete(header.shard)
        return self.header() == header

    def save_checkpoint(self, replicas: Sequence[Replica]) -> None:
        arrays = {name: np.concatenate([getattr(replica, name).ravel() for replica in replicas]) for name in ARRAYS}
        places = [replica.place for replica in replicas]
        path = self.save("checkpoint", {**arrays, "places": places, "version": CHECKPOINT_VERSION})
        self.supersede(set(places))
        self.checkpoints[path] = set(places)

    def supersede(self, places: set[Place]) -> None:
        for path, latest_for in list(self.checkpoints.items()):
            latest_for -= places
            if not latest_for:
                path.unlink(missing_ok=True)
                del self.checkpoints[path]

    def restore_checkpoints(self, wanted: np.ndarray, start: Callable[[Place], Replica]) -> list[Replica]:
        """The wanted replicas that have a checkpoint, each from its latest."""
        latest: dict[Place, tuple[Replica, Path]] = {}
        for path in self.folder.glob("checkpoint-*.npz"):
            self.checkpoints[path] = set()
            with suppress(*UNREADABLE):
                for replica in read_checkpoint(path, start):
                    if wanted[replica.place] and (
                        replica.place not in latest or replica.step > latest[replica.place][0].step
                    ):
                        latest[replica.place] = replica, path
        for place, (_, path) in latest.items():
            self.checkpoints[path].add(place)
        self.supersede(set())
        return [replica for replica, _ in latest.values()]


def read_checkpoint(path: Path, start: Callable[[Place], Replica]) -> list[Replica]:
    with path.open("rb") as handle, np.load(handle) as saved:
        if saved["version"] != CHECKPOINT_VERSION:
            return []
        replicas = [start((point, number)) for point, number in saved["places"].tolist()]
        for name in ARRAYS:
            targets = [getattr(replica, name) for replica in replicas]
            pieces = np.split(saved[name], np.cumsum([target.size for target in targets])[:-1])
            for target, piece in zip(targets, pieces, strict=True):
                target[...] = piece.reshape(target.shape)
    return replicas
