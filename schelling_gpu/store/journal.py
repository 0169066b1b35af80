"""The folder OUT.h5.parts, which holds a sweep's work until the result file is whole.

Files in it are written whole, under a temporary name, and renamed:

    sweep.json          what the work is for
    cities.h5           the cities that it runs on, if any
    part-*.npz          finished replicas
    checkpoint-*.npz    replicas in mid-run
"""

import io
import json
import time
import uuid
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from schelling_gpu.errors import UserError
from schelling_gpu.model.batch import ARRAYS, Batch
from schelling_gpu.readers.hdf5 import is_hdf5, opened
from schelling_gpu.space.storage import NO_CITIES, Cities
from schelling_gpu.store.files import keep_as_private, save_cities, written_whole
from schelling_gpu.store.header import Header, check_format
from schelling_gpu.store.layout import FORMAT_VERSION, VARIABLES, Origin, Results
from schelling_gpu.store.own_variables import own_as_arrays
from schelling_gpu.store.reading import open_file, read_header, reading
from schelling_gpu.store.results import packed, unpacked
from schelling_gpu.store.upgrades import (
    CHECKPOINT_VERSION,
    LACKING_IN_EARLY_HEADERS,
    Blank,
    added_after,
    batches_in_checkpoint,
)
from schelling_gpu.store.writing import ResultWriter

# The header is deleted first: without it the rest is void.
OWN_FILES = ("sweep.json*", "part-*", "checkpoint-*", "cities.h5*", "result.tmp")
Place = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Saved:
    """The finished replicas of a sweep at one moment."""

    parts: Sequence[Path]
    mask: np.ndarray  # by point and replica: whether it is in those parts, or in the file being extended


def checksum_of(fields: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(fields, sort_keys=True).encode())


def places_in(places: np.ndarray) -> list[Place]:
    return [(point, replica) for point, replica in places.tolist()]


class Journal:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.output = folder.with_suffix("")
        self.unfinished_result = folder / "result.tmp"
        self.checkpoints: dict[Path, set[Place]] = {}  # the replicas for which each file is the latest

    def header(self) -> Header | None:
        try:
            fields = json.loads((self.folder / "sweep.json").read_bytes())
            if fields.pop("checksum", None) not in (None, checksum_of(fields)):
                raise KeyError("checksum")
            check_format(self.folder, fields["format_version"])
            # A sweep that finishes meanwhile leaves its cities in the output.
            if holders := [path for path in (self.folder / "cities.h5", self.output) if is_hdf5(path)]:
                with suppress(OSError), opened(h5py.File, holders[0]) as file:
                    return Header.of(cities=Cities.in_file(file), **LACKING_IN_EARLY_HEADERS | fields)
            return Header.of(cities=NO_CITIES, **LACKING_IN_EARLY_HEADERS | fields)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError, AttributeError):
            raise UserError(f"{self.folder} is damaged", "Delete it, or add --overwrite, to start again.") from None

    def begin(self, header: Header) -> None:
        self.remove()
        self.folder.mkdir(exist_ok=True)
        keep_as_private(self.output, self.folder)
        if cities := header.plan.points.cities:
            save_cities(cities, self.folder / "cities.h5", is_compressed=False)
        self.write_header(header)

    def write_header(self, header: Header) -> None:
        fields = {name: value for name, value in vars(header).items() if name != "plan"}
        fields["format_version"] = FORMAT_VERSION  # the spec has been upgraded, and new parts will follow
        with written_whole(self.folder / "sweep.json") as file:
            file.write(json.dumps(fields | {"checksum": checksum_of(fields)}).encode())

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

    def save_part(self, pieces: Sequence[Results], origins: list[Origin]) -> None:
        self.save("part", {**(results := packed(pieces)), "origins": np.array(origins)})
        if self.checkpoints:
            self.supersede(set(places_in(np.c_[results["point"], results["replica"]])))

    def saved(self, header: Header, parts: Sequence[Path] | None = None) -> Saved:
        plan, parts = header.plan, sorted(self.folder.glob("part-*.npz")) if parts is None else parts
        mask = np.zeros((len(plan.points), plan.replicas), bool)
        if header.extends and plan.holds_unchanged(earlier := read_header(self.output).plan):
            mask[plan.points.locate(earlier.points), : earlier.replicas] = True
        for path in parts:
            if part := read_archive(path, only=("point", "replica")):
                mask[part["point"], part["replica"]] = True
        return Saved(parts, mask)

    def copy_into(self, writer: ResultWriter, parts: Sequence[Path], check_signals: Callable[[], None]) -> None:
        """Write the replicas of the extended file, unless its runs grow longer, and those of the given parts."""
        header = writer.header
        if header.extends and header.plan.holds_unchanged(read_header(self.output).plan):
            with open_file(self.output) as file, reading(self.output):
                writer.take_over(file, check_signals)
        for results, origins in self.saved_results(parts):
            check_signals()
            writer.write(results, origins)

    def saved_results(self, parts: Sequence[Path]) -> Iterator[tuple[Results, list[Origin]]]:
        """Damaged parts are skipped."""
        for path in parts:
            part = unpacked(read_archive(path))
            # A damaged list of the archive's members loses the last ones, and "origins" is the very last.
            if part.keys() >= {
                "point",
                "replica",
                "origins",
                *VARIABLES.keys() - {*added_after(1), "group_size", "origin"},
            }:
                yield part, [(backend, device) for backend, device in part.pop("origins").tolist()]

    def save_checkpoint(self, batch: Batch) -> None:
        arrays = own_as_arrays(batch) | {name: getattr(batch, name) for name in ("places", *ARRAYS)}
        path, places = self.save("checkpoint", {"version": CHECKPOINT_VERSION, **arrays}), set(places_in(batch.places))
        self.supersede(places)
        self.checkpoints[path] = places

    def supersede(self, places: set[Place]) -> None:
        for path, latest_for in list(self.checkpoints.items()):
            latest_for -= places
            if not latest_for:
                path.unlink(missing_ok=True)
                del self.checkpoints[path]

    def restore_checkpoints(self, wanted: np.ndarray, blank: Blank) -> list[Batch]:
        """The wanted replicas that have a checkpoint, each from its latest."""
        lacking, restored = wanted.copy(), []
        for path in sorted(self.folder.glob("checkpoint-*.npz"), reverse=True):
            self.checkpoints[path] = set()
            with suppress(KeyError):  # of an array that damage has taken
                for batch in batches_in_checkpoint(read_archive(path), blank):
                    if len(kept := batch[lacking[tuple(batch.places.T)]]):
                        lacking[tuple(kept.places.T)] = False
                        self.checkpoints[path].update(places_in(kept.places))
                        restored.append(kept)
        self.supersede(set())
        return restored


def read_archive(path: Path, only: Collection[str] | None = None) -> dict[str, np.ndarray]:
    """Its arrays by name. Empty if the file is damaged or has gone.

    NumPy's own reader stops where an array's header says that it ends, so a damaged header escapes the checksum.
    """
    try:
        file = path.open("rb")
    except FileNotFoundError:
        return {}
    try:
        with file, zipfile.ZipFile(file) as archive:
            members = {name.removesuffix(".npy"): name for name in archive.namelist()}
            wanted = members if only is None else only
            return {name: np.lib.format.read_array(io.BytesIO(archive.read(members[name]))) for name in wanted}
    except MemoryError:
        raise
    except Exception:  # a flipped bit can make zipfile raise almost anything
        return {}
