"""Write a result file. It is built under a temporary name and is never the only copy of anything."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from schelling_gpu.declarations.fields import MISSING
from schelling_gpu.declarations.own_variables import ANY_SHAPE, LISTED, kind_of, name_of
from schelling_gpu.errors import SteeringError
from schelling_gpu.model.streams import STREAM_VERSION
from schelling_gpu.space.storage import write_cities
from schelling_gpu.store.calibrations import note_step_of_findings
from schelling_gpu.store.datasets import Datasets, set_attributes
from schelling_gpu.store.files import ShieldedFile
from schelling_gpu.store.header import Header
from schelling_gpu.store.layout import (
    FORMAT_VERSION,
    VARIABLES,
    WHOLE_NUMBERS,
    Origin,
    Results,
    Variable,
    column_attributes,
    dimensions,
    point_columns,
    variables_of,
)
from schelling_gpu.store.own_variables import dimensions_of, other_shape, own_datasets, own_keys
from schelling_gpu.store.reading import blocks_of, held_datasets, origins_of, read_block
from schelling_gpu.store.results import with_group_sizes
from schelling_gpu.store.slabs import Slabs, tile_shape
from schelling_gpu.store.user_datasets import copy_user_datasets
from schelling_gpu.version import __version__

BY_REPLICA = ("point", "replica")
RECORDS_PER_CHUNK = 2**15  # so a tile's default records lie in one


class ResultWriter:
    def __init__(self, target: Path | int, header: Header, expected: np.ndarray) -> None:
        """The target is a path, or the descriptor of an open file. `expected` marks the replicas that will come."""
        self.header, self.plan = header, header.plan
        self.finished = np.zeros(expected.shape, bool)
        self.origins: dict[Origin, None] = {}
        self.stall_and_stop = {
            name: np.full(self.finished.shape, MISSING, np.int32) for name in ("stall_step", "stop_step")
        }
        self.shield = ShieldedFile(target, "w+", closefd=isinstance(target, Path))
        # Without a cache of chunks, what is read back is what was last written.
        self.file = h5py.File(self.shield, "w", track_order=True, libver=("v108", "v110"), rdcc_nbytes=0)
        self.datasets = Datasets(self.file, dimensions(self.plan))
        self.lengths = self.datasets.lengths
        self.tile = tile_shape(self.plan)
        self.variables = variables_of(self.plan)
        datasets = {name: self.reserve(name, VARIABLES[name], own) for name, own in self.variables.items() if own}
        self.slabs = Slabs(datasets, self.tile, expected)

    def reserve(self, name: str, variable: Variable, further: tuple[str, ...]) -> Any:
        names = ("point", "replica", *further)
        most = {
            "point": self.tile[0],
            "replica": self.tile[1],
            "step": RECORDS_PER_CHUNK // (self.tile[0] * self.tile[1]),
            "snapshot_step": 1,
        }
        points = self.plan.points
        dtype = variable.fitted_type(classes=points.most_classes, cells=points.largest_space.cells)
        chunks = [min(self.lengths[dimension], most.get(dimension, 2**31)) for dimension in names]
        return self.datasets.reserve(name, names, chunks, np.array(variable.fill, dtype), variable.description)

    def make_room_for(self, own: Mapping[str, Any]) -> None:
        """Give each of these own variables a dataset, unless it has one. Their shapes end as those of the rows do."""
        for key, shape in own.items():
            name, is_a_record = name_of(key), kind_of(key).shape == ANY_SHAPE
            if key in self.slabs.datasets:
                if is_a_record and self.slabs.datasets[key].shape[3:] != shape[1:]:
                    raise other_shape(key, self.slabs.datasets[key].shape[3:], shape[1:])
                continue
            if name in map(name_of, own_keys(self.slabs.datasets)):
                raise SteeringError(f"{name} is one kind of variable in one replica, and another in another")
            further = dimensions_of(key, self.plan.points.largest_space, len(shape))
            for dimension, length in zip(further, shape, strict=True):
                if dimension not in self.lengths:
                    self.datasets.add_dimension(dimension, np.arange(length))
            self.slabs.add_dataset(key, self.reserve(name, Variable(further, "f8", kind_of(key).description), further))

    def write(self, results: Results, origins: list[Origin]) -> None:
        # Classes that a point lacks have made no moves.
        lacking = self.plan.points.most_classes - results["moves_by_class"].shape[-1]
        if lacking:
            results = results | {"moves_by_class": np.pad(results["moves_by_class"], [(0, 0), (0, 0), (0, lacking)])}
        if "group_size" in self.variables:
            results = with_group_sizes(results, self.lengths["step"], self.lengths["group"])
        with self.checked():
            self.make_room_for({key: results[key].shape[1:] for key in own_keys(results)})
            self.slabs.add(results)
        places = results["point"], results["replica"]
        for name, steps in self.stall_and_stop.items():
            steps[places] = results[name]
        self.finished[places] = True
        self.origins |= dict.fromkeys(origins)

    def take_over(self, extended: Any, check_signals: Callable[[], None]) -> None:
        """Write the replicas of the file that this one extends. Where its points come first, most need no unpacking."""
        new_index = self.plan.points.locate(Header.of_file(extended).plan.points)
        origins = origins_of(extended)
        copied = 0
        if np.array_equal(new_index, np.arange(len(new_index))) and extended["finished"][:].all():
            with self.checked():
                self.make_room_for({key: dataset.shape[2:] for key, dataset in own_datasets(extended).items()})
                copied = self.slabs.copy_tiles(held_datasets(extended), len(new_index))
        if copied:
            for name, steps in self.stall_and_stop.items():
                steps[:copied] = extended[name][:copied]
            self.finished[:copied] = True
            self.origins |= dict.fromkeys(origins)
        for block in blocks_of(extended, first_point=copied):
            check_signals()
            results = read_block(extended, block)
            self.write(results | {"point": new_index[results["point"]]}, origins)

    def complete(self, extended: Any = None) -> None:
        """Write what describes the results, and close the file. It takes over the user's datasets in `extended`."""
        shard, replay_of = self.header.shard, self.header.replay_of
        with self.checked():
            self.slabs.flush()
            for name, steps in self.stall_and_stop.items():
                self.datasets.write(name, BY_REPLICA, steps, {"long_name": VARIABLES[name].description})
            # xarray shows these as NaN. Counts and grids stay integers unless replicas are missing.
            for name in self.stall_and_stop if self.finished.all() else self.variables.keys() & WHOLE_NUMBERS:
                set_attributes(self.file[name].id, {"_FillValue": self.file[name].dtype.type(MISSING)})
            about_finished = {"long_name": "1 where the replica has run"}
            self.datasets.write("finished", BY_REPLICA, self.finished.view(np.int8), about_finished)
            self.write_points()
            self.datasets.finish()
            write_cities(self.file, self.plan.points.cities)
            backends, devices = ("; ".join(origin[i] for origin in sorted(self.origins)) for i in (0, 1))
            attributes = {
                "format_version": FORMAT_VERSION,
                "seed": np.int64(self.plan.seed or 0),
                "spec": self.plan.toml,
                "stream_version": STREAM_VERSION,
                "c_index_version": self.header.c_index_version,
                "package_version": __version__,
                "backend": backends,
                "device": devices,
                "created": datetime.now(UTC).isoformat(timespec="seconds"),
            }
            if self.plan.points.is_steered:
                attributes[LISTED] = json.dumps(sorted(own_keys(self.slabs.datasets)))
            if replay_of:
                attributes["replay_of"] = replay_of
            elif shard:
                attributes["shard"] = shard
            set_attributes(self.file["/"].id, attributes)
            if extended:
                copy_user_datasets(extended, self.file)
                note_step_of_findings(extended, self.file)
            self.file.close()
        self.shield.close()

    def write_points(self) -> None:
        points = self.plan.points
        attributes = column_attributes(points)
        for name, column in point_columns(points).items():
            self.datasets.write(name, ("point",), column, attributes.get(name, {}))
        about_thresholds = {"long_name": "tolerance threshold of each class"}
        self.datasets.write("thresholds", ("point", "class"), points.thresholds(), about_thresholds)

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
        self.slabs.helpers.shutdown()
