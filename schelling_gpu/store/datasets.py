"""Datasets with dimension scales, made through HDF5's own interface.

A result file has some sixty. Made through h5py's conveniences they took most of a small sweep's time.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5ds, h5p, h5r, h5s, h5t

GZIP_LEVEL = 1
FEW_VALUES = 256  # take less room as they are than in a compressed chunk
MOST_PER_CHUNK = 2**16  # values of a dataset that is written at once
TEXT = h5py.string_dtype()
LISTS_OF_REFERENCES = h5py.vlen_dtype(h5py.ref_dtype)
USER = np.dtype([("dataset", h5py.ref_dtype), ("dimension", "u4")], align=True)


def types_of(dtype: np.dtype) -> tuple[Any, Any]:
    """In the file and in memory. Plain objects are text."""
    is_of_references = dtype.metadata == LISTS_OF_REFERENCES.metadata
    return cached_types(dtype, is_of_references)


@cache
def cached_types(dtype: np.dtype, is_of_references: bool) -> tuple[Any, Any]:
    dtype = TEXT if dtype.kind == "O" and not is_of_references else dtype
    return h5t.py_create(dtype, logical=True), h5t.py_create(dtype)


def set_attributes(holder: Any, attributes: Mapping[str, Any]) -> None:
    for name, value in attributes.items():
        array = np.array(str(value), object) if isinstance(value, str) else np.asarray(value)
        stored_type, own_type = types_of(array.dtype)
        h5a.create(holder, name.encode(), stored_type, space_of(array.shape)).write(array, own_type)


@lru_cache(maxsize=64)
def space_of(shape: tuple[int, ...]) -> Any:
    return h5s.create_simple(shape)


class Datasets:
    def __init__(self, file: Any, labels: Mapping[str, np.ndarray]) -> None:
        """`labels` has the values along each dimension."""
        self.file = file.id
        self.plain = h5p.create(h5p.DATASET_CREATE)
        self.plain.set_obj_track_times(False)
        self.links = h5p.create(h5p.LINK_CREATE)
        self.links.set_char_encoding(h5t.CSET_UTF8)
        self.lengths: dict[str, int] = {}
        self.scales: dict[str, Any] = {}
        self.references: dict[str, np.ndarray] = {}
        self.users = defaultdict[str, list[Any]](list)
        for name, values in labels.items():
            self.add_dimension(name, values)

    def add_dimension(self, name: str, values: np.ndarray) -> None:
        self.lengths[name] = len(values)
        self.scales[name] = scale = self.filled(name, values, self.plain)
        h5ds.set_scale(scale, name.encode())
        self.references[name] = np.array([h5r.create(scale, b".", h5r.OBJECT)], h5py.ref_dtype)

    def write(self, name: str, dimensions: Sequence[str], values: np.ndarray, attributes: Mapping[str, Any]) -> None:
        settings = self.plain
        if values.size > FEW_VALUES:
            rows = max(1, MOST_PER_CHUNK // math.prod(values.shape[1:]))
            settings = self.compressed((min(rows, len(values)), *np.minimum(values.shape[1:], MOST_PER_CHUNK)), False)
        self.describe(self.filled(name, values, settings), dimensions, attributes)

    def reserve(
        self, name: str, dimensions: Sequence[str], chunks: Sequence[int], fill: np.ndarray, description: str
    ) -> Any:
        """To be filled chunk by chunk. Values of several bytes are shuffled."""
        settings = self.compressed(chunks, fill.itemsize > 1)
        settings.set_fill_value(fill)
        dataset = self.created(name, tuple(self.lengths[one] for one in dimensions), fill.dtype, settings)
        self.describe(dataset, dimensions, {"long_name": description})
        return h5py.Dataset(dataset)

    def compressed(self, chunks: Sequence[int], is_shuffled: bool) -> Any:
        settings = self.plain.copy()
        settings.set_chunk(tuple(map(int, chunks)))
        if is_shuffled:
            settings.set_shuffle()
        settings.set_deflate(GZIP_LEVEL)
        return settings

    def created(self, name: str, shape: tuple[int, ...], dtype: np.dtype, settings: Any) -> Any:
        return h5d.create(self.file, name.encode(), types_of(dtype)[0], space_of(shape), settings, self.links)

    def filled(self, name: str, values: np.ndarray, settings: Any) -> Any:
        dataset = self.created(name, values.shape, values.dtype, settings)
        dataset.write(h5s.ALL, h5s.ALL, np.ascontiguousarray(values), types_of(values.dtype)[1])
        return dataset

    def describe(self, dataset: Any, dimensions: Sequence[str], attributes: Mapping[str, Any]) -> None:
        """HDF5's own `attach_scale` would write a scale's list of users anew for each."""
        scales, reference = np.empty(len(dimensions), LISTS_OF_REFERENCES), h5r.create(dataset, b".", h5r.OBJECT)
        for axis, dimension in enumerate(dimensions):
            scales[axis] = self.references[dimension]
            self.users[dimension].append((reference, axis))
        set_attributes(dataset, {"DIMENSION_LIST": scales, **attributes})

    def finish(self) -> None:
        for name, users in self.users.items():
            set_attributes(self.scales[name], {"REFERENCE_LIST": np.array(users, USER)})
