"""Fill a file's large datasets from replicas that finish in any order.

A *tile* is a few points by a few replicas, and no chunk reaches beyond one. Its rows gather in memory as
a *slab*, which is compressed and written in one go once it is full.
"""

import math
import zlib
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import islice, product
from typing import Any

import numpy as np
from isal import isal_zlib

from schelling_gpu.plan.plan import Plan
from schelling_gpu.store.datasets import GZIP_LEVEL
from schelling_gpu.store.layout import Results

TILE_BYTES = 2**21
MOST_TILE_ROWS = 256
PENDING_BYTES = 2**26  # past this the oldest slabs are written as they are, and read back when more rows come
DEFLATING_THREADS = 4
CHUNKS_AT_ONCE = 32
Tile = tuple[int, int]
Slab = dict[str, np.ndarray]


def tile_shape(plan: Plan) -> tuple[int, int]:
    """Points and replicas. A sweep runs a column of tiles at a time, so it has at least four where it can."""
    rows = max(1, min(MOST_TILE_ROWS, TILE_BYTES // plan.replica_bytes))
    replicas = max(1, min(rows, plan.replicas // 4))
    return min(len(plan.points), rows // replicas), replicas


class Slabs:
    def __init__(self, datasets: Mapping[str, Any], shape: tuple[int, int], expected: np.ndarray) -> None:
        """`expected` marks, by point and replica, the rows that will come."""
        self.shape = shape
        self.datasets: dict[str, Any] = {}
        # h5py asks the file for these each time.
        self.chunks: dict[str, tuple[int, ...]] = {}
        self.shuffled: dict[str, bool] = {}
        self.blanks: dict[str, tuple[Any, ...]] = {}
        self.lacking = expected.copy()
        self.pending: dict[Tile, Slab] = {}
        self.filled = np.zeros(expected.shape, bool)
        self.helpers = ThreadPoolExecutor(DEFLATING_THREADS)
        self.file_bytes = 0
        for name, dataset in datasets.items():
            self.add_dataset(name, dataset)

    def add_dataset(self, name: str, dataset: Any) -> None:
        """Rows that have come already keep its fill value."""
        self.datasets[name], self.chunks[name], self.shuffled[name] = dataset, dataset.chunks, dataset.shuffle
        self.blanks[name] = self.shape + dataset.shape[2:], dataset.fillvalue, dataset.dtype
        self.file_bytes += dataset.nbytes
        self.most_pending = PENDING_BYTES * self.filled.size // self.file_bytes // math.prod(self.shape)
        for slab in self.pending.values():
            slab[name] = np.full(*self.blanks[name])

    def area(self, tile: Tile) -> tuple[slice, ...]:
        return tuple(
            slice(index * length, (index + 1) * length) for index, length in zip(tile, self.shape, strict=True)
        )

    def add(self, results: Results) -> None:
        points, replicas = results["point"], results["replica"]
        if not len(points):
            return
        tiles, inside = np.divmod(np.c_[points, replicas], self.shape)
        order = np.lexsort(tiles.T[::-1])
        due: dict[Tile, Slab] = {}  # full, or pushed out of `pending`
        tile_starts = np.flatnonzero(np.diff(tiles[order], axis=0).any(axis=1)) + 1
        for rows in np.split(order, tile_starts):
            tile: Tile = tuple(tiles[rows[0]].tolist())
            slab = self.pending.pop(tile, None) or due.pop(tile, None) or self.open_slab(tile)
            places = tuple(inside[rows].T)
            for name in slab.keys() & results.keys():
                slab[name][(*places, *map(slice, results[name].shape[1:]))] = results[name][rows]
            self.filled[points[rows], replicas[rows]], self.lacking[points[rows], replicas[rows]] = True, False
            (self.pending if self.lacking[self.area(tile)].any() else due)[tile] = slab
            if len(self.pending) > self.most_pending:
                oldest = next(iter(self.pending))
                due[oldest] = self.pending.pop(oldest)
            if len(due) > self.most_pending // 4:
                self.write(due)
        self.write(due)

    def copy_tiles(self, source: Mapping[str, Any], points: int) -> int:
        """Copy the compressed chunks of the first so many points from the datasets of a file that has them all.

        Return how many points that has given. It gives none unless the two files are laid out alike.
        """
        if not all(name in source and is_laid_out_alike(source[name], own) for name, own in self.datasets.items()):
            return 0
        copied = points - points % self.shape[0]
        for name, dataset in self.datasets.items():
            lengths = (copied, *dataset.shape[1:])
            corners = product(*map(range, [0] * len(lengths), lengths, self.chunks[name]))
            stored = source[name].id
            while some := list(islice(corners, CHUNKS_AT_ONCE)):
                contents = [stored.read_direct_chunk(corner)[1] for corner in some]
                for corner, content in zip(some, self.helpers.map(checked, contents), strict=True):
                    dataset.id.write_direct_chunk(corner, content)
        self.filled[:copied] = True
        self.lacking[:copied] = False
        return copied

    def open_slab(self, tile: Tile) -> Slab:
        slab = {name: np.full(*blank) for name, blank in self.blanks.items()}
        if self.filled[self.area(tile)].any():
            for name, dataset in self.datasets.items():
                stored = dataset[self.area(tile)]
                slab[name][: len(stored), : stored.shape[1]] = stored
        return slab

    def write(self, slabs: dict[Tile, Slab]) -> None:
        each = self.helpers.map if len(slabs) > 1 else map
        for chunks in each(lambda item: list(self.deflate(*item)), slabs.items()):
            for name, corner, content in chunks:
                self.datasets[name].id.write_direct_chunk(corner, content)
        slabs.clear()

    def deflate(self, tile: Tile, slab: Slab) -> Iterator[tuple[str, tuple[int, ...], bytes]]:
        """What HDF5's own filters would make, several times as fast and without its lock."""
        first = tuple(part.start for part in self.area(tile))
        for name, values in slab.items():
            shape = self.chunks[name]
            for corner in product(*(range(0, whole, part) for whole, part in zip(values.shape, shape, strict=True))):
                chunk = values[tuple(slice(start, start + part) for start, part in zip(corner, shape, strict=True))]
                if chunk.shape != shape:
                    chunk = np.pad(chunk, [(0, part - own) for part, own in zip(shape, chunk.shape, strict=True)])
                chunk = np.ascontiguousarray(chunk)
                if self.shuffled[name]:
                    chunk = np.ascontiguousarray(chunk.view(np.uint8).reshape(-1, chunk.itemsize).T)
                yield name, first + corner[2:], isal_zlib.compress(chunk.data, GZIP_LEVEL)

    def flush(self) -> None:
        self.write(self.pending)


def is_laid_out_alike(stored: Any, own: Any) -> bool:
    def layout(dataset: Any) -> tuple[Any, ...]:
        return dataset.shape[1:], dataset.dtype, dataset.chunks, dataset.compression, dataset.shuffle

    if layout(stored) != layout(own) or stored.fletcher32:
        return False
    return stored.id.get_num_chunks() == np.ceil(np.divide(stored.shape, stored.chunks)).prod()


def checked(chunk: bytes) -> bytes:
    """Return it if it inflates. A damaged one must not pass into the new file."""
    try:
        isal_zlib.decompress(chunk)
    except isal_zlib.error as error:  # type: ignore[misc]
        raise zlib.error(*error.args) from error
    return chunk
