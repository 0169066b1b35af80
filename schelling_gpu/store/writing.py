"""Write a result file. It is built under a temporary name and is never the only copy of anything."""

import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from schelling_gpu.model.schedule import INDICES
from schelling_gpu.model.streams import STREAM_VERSION
from schelling_gpu.spec.options import BOUNDS, MODEL_OPTIONS, spell_value
from schelling_gpu.spec.plan import Plan
from schelling_gpu.store.files import ShieldedFile
from schelling_gpu.store.layout import FORMAT_VERSION, MISSING, PARAMETER_NAMES, VARIABLES, Results
from schelling_gpu.store.results import class_dtype
from schelling_gpu.version import __version__

CHUNK_LIMITS = {"point": 1, "replica": 32, "step": 128, "snapshot_step": 1}
GZIP_LEVEL = 1
SNAPSHOTS = ("color", "tolerance_class")
Origin = tuple[str, str]  # a backend's name and its device


class ResultWriter:
    def __init__(self, target: Path | int, plan: Plan) -> None:
        """The target is a path, or the descriptor of an open file."""
        self.plan = plan
        self.finished = np.zeros((len(plan.points), plan.replicas), bool)
        self.origins: dict[Origin, None] = {}
        self.stall_and_stop = {
            name: np.full(self.finished.shape, MISSING, np.int32) for name in ("stall_step", "stop_step")
        }
        self.shield = ShieldedFile(target, "w+", closefd=isinstance(target, Path))
        self.file = h5py.File(self.shield, "w", track_order=True, libver=("v108", "v110"), rdcc_nbytes=2**22)
        self.scales = {name: self.create_scale(name, values) for name, values in dimensions(plan).items()}
        self.datasets = {name: self.create_variable(name) for name in VARIABLES if VARIABLES[name].dimensions}

    def create_scale(self, name: str, values: np.ndarray) -> Any:
        scale = self.file.create_dataset(name, data=values)
        scale.make_scale(name)
        return scale

    def create(self, name: str, names: tuple[str, ...], description: str = "", **options: Any) -> Any:
        shape = tuple(len(self.scales[dimension]) for dimension in names)
        dataset = self.file.create_dataset(name, shape, compression="gzip", compression_opts=GZIP_LEVEL, **options)
        for axis, dimension in zip(dataset.dims, names, strict=True):
            axis.attach_scale(self.scales[dimension])
        if description:
            dataset.attrs["long_name"] = description
        return dataset

    def create_variable(self, name: str) -> Any:
        variable = VARIABLES[name]
        names, is_snapshot = ("point", "replica", *variable.dimensions), name in SNAPSHOTS
        most = CHUNK_LIMITS | ({"replica": 1} if is_snapshot else {})
        return self.create(
            name,
            names,
            variable.description,
            dtype=class_dtype(self.plan.points.most_classes) if name == "tolerance_class" else variable.dtype,
            chunks=tuple(min(len(self.scales[dimension]), most.get(dimension, 2**31)) for dimension in names),
            shuffle=not is_snapshot,
            fillvalue=variable.fill,
        )

    def write(self, results: Results, origins: list[Origin]) -> None:
        points, replicas = results["point"], results["replica"]
        with self.checked(), ThreadPoolExecutor(len(SNAPSHOTS)) as helpers:
            deflated = {
                name: helpers.submit(deflate, padded(results[name], self.datasets[name], MISSING)) for name in SNAPSHOTS
            }
            for name, dataset in self.datasets.items():
                if name in SNAPSHOTS:
                    write_chunks(dataset, points, replicas, deflated[name].result())
                else:  # classes that a point lacks have made no moves
                    write_rows(dataset, points, replicas, padded(results[name], dataset, 0))
        for name, steps in self.stall_and_stop.items():
            steps[points, replicas] = results[name]
        self.finished[points, replicas] = True
        self.origins |= dict.fromkeys(origins)

    def complete(self, shard: str = "") -> None:
        """Write what describes the results, and close the file."""
        with self.checked():
            for name, steps in self.stall_and_stop.items():
                self.create(name, ("point", "replica"), VARIABLES[name].description, data=steps)
            # xarray shows these as NaN. Counts and grids stay integers unless replicas are missing.
            for name in self.stall_and_stop if self.finished.all() else set(VARIABLES) - set(INDICES):
                self.file[name].attrs["_FillValue"] = self.file[name].dtype.type(MISSING)
            self.create(
                "finished", ("point", "replica"), "1 where the replica has run", data=self.finished.view(np.int8)
            )
            self.write_points()
            backends, devices = ("; ".join(origin[i] for origin in sorted(self.origins)) for i in (0, 1))
            self.file.attrs.update(
                format_version=FORMAT_VERSION,
                seed=np.int64(self.plan.seed or 0),
                spec=self.plan.toml,
                stream_version=STREAM_VERSION,
                package_version=__version__,
                backend=backends,
                device=devices,
                created=datetime.now(UTC).isoformat(timespec="seconds"),
                **({"shard": shard} if shard else {}),
            )
            self.file.close()
        self.shield.close()

    def write_points(self) -> None:
        points = self.plan.points
        for name in MODEL_OPTIONS:
            if name not in BOUNDS:
                texts = np.array([*(spell_value(name, value) for value in points.values[name]), ""], object)
                self.create(name, ("point",), data=texts[points.codes[name]], dtype=h5py.string_dtype())
            else:
                always_whole = BOUNDS[name].whole and name != "bb_n"
                numbers = points.numbers(name).astype(np.int32 if always_whole else np.float64)
                self.create(PARAMETER_NAMES.get(name, name), ("point",), data=numbers)
        self.create("thresholds", ("point", "class"), "tolerance threshold of each class", data=points.thresholds())

    @contextmanager
    def checked(self) -> Iterator[None]:
        try:
            yield
        finally:
            self.shield.raise_error()

    def close(self) -> None:
        with suppress(Exception):  # after a write error the file is garbage
            self.file.close()
        self.shield.close()


def dimensions(plan: Plan) -> dict[str, np.ndarray]:
    size = plan.points.largest_size
    lengths = {
        "point": len(plan.points),
        "replica": plan.replicas,
        "class": plan.points.most_classes,
        "y": size,
        "x": size,
    }
    steps = {"step": plan.schedule.record_steps, "snapshot_step": plan.schedule.snapshot_steps}
    return {name: np.arange(length) for name, length in lengths.items()} | steps


def padded(rows: np.ndarray, dataset: Any, fill: int) -> np.ndarray:
    rows = rows.astype(dataset.dtype, copy=False)
    lacking = [(0, whole - own) for whole, own in zip(dataset.shape[2:], rows.shape[1:], strict=True)]
    return np.pad(rows, [(0, 0), *lacking], constant_values=fill) if any(map(any, lacking)) else rows


def write_rows(dataset: Any, points: np.ndarray, replicas: np.ndarray, rows: np.ndarray) -> None:
    """One write for each run of a point's consecutive replicas."""
    ends = [*np.flatnonzero((np.diff(points) != 0) | (np.diff(replicas) != 1)) + 1, len(points)]
    for start, end in pairwise([0, *ends]):
        dataset[points[start], replicas[start] : replicas[end - 1] + 1] = rows[start:end]


def write_chunks(dataset: Any, points: np.ndarray, replicas: np.ndarray, deflated: list[list[bytes]]) -> None:
    for point, replica, chunks in zip(points.tolist(), replicas.tolist(), deflated, strict=True):
        for index, chunk in enumerate(chunks):
            dataset.id.write_direct_chunk((point, replica, index, 0, 0), chunk)


def deflate(rows: np.ndarray) -> list[list[bytes]]:
    """Each snapshot as one chunk. Run-length deflate packs these few values as well as a full search, and faster."""

    def chunk(snapshot: np.ndarray) -> bytes:
        packer = zlib.compressobj(GZIP_LEVEL, strategy=zlib.Z_RLE)
        return packer.compress(snapshot.tobytes()) + packer.flush()

    return [list(map(chunk, snapshots)) for snapshots in rows]
