"""A batch of replicas in device memory."""

from collections.abc import Mapping
from typing import Any

import cupy
import numpy as np

from schelling_gpu.backends.cuda.layout import CARRY, DEVICE_ARRAYS, LINK_ARRAYS, Layout
from schelling_gpu.model.batch import ARRAYS, Batch
from schelling_gpu.model.logit import engine_table
from schelling_gpu.model.rules import joined_rules
from schelling_gpu.model.schedule import Schedule
from schelling_gpu.space.space import Space

POINTERS = np.dtype([(name, "u8") for name in DEVICE_ARRAYS])


class DeviceBatch:
    """Uploads on creation. The batch changes only in `download`."""

    def __init__(self, batch: Batch, schedule: Schedule, layout: Layout, links: Mapping[str, Any]) -> None:
        self.batch, (setups, index) = batch, batch.distinct_setups()
        self.host = {
            **joined_rules(setups)._asdict(),
            "log_table": engine_table(batch.kind.rule.choice),
            "pauses": schedule.pauses,
            "rules_index": index.astype(np.int32),
            "carry": np.zeros(len(batch), CARRY),
            **{name: getattr(batch, name) for name in ARRAYS},
        }
        self.device = {name: upload(array) for name, array in self.host.items()} | dict(links)
        for name, length in layout.scratch_lengths.items():
            self.device[name] = cupy.empty(len(batch) * length * np.dtype(DEVICE_ARRAYS[name]).itemsize, np.uint8)
        addresses = (self.device[name].data.ptr if self.device[name].size else 0 for name in DEVICE_ARRAYS)
        self.pointers = np.array([tuple(addresses)], POINTERS)
        self.finished = cupy.cuda.Event(block=True, disable_timing=True)

    def wait(self) -> None:
        """Sleep until the kernels have run. A copy would wait too, but spin a core and hold up the other streams."""
        self.finished.record()
        self.finished.synchronize()

    def fetch(self, name: str) -> np.ndarray:
        """A copy of one array. Call `wait` first, as for `download`."""
        return self.device[name].get().view(self.host[name].dtype)

    def download(self) -> None:
        for name in ARRAYS:
            if self.host[name].size:
                self.device[name].get(out=as_bytes(self.host[name]))


def as_bytes(array: np.ndarray) -> np.ndarray:
    if not array.flags.c_contiguous:
        raise TypeError("expected a contiguous array")
    return array.reshape(-1).view(np.uint8)


def upload(array: np.ndarray) -> Any:
    copy = cupy.empty(array.nbytes, np.uint8)
    if array.size:
        copy.set(as_bytes(array))
    return copy


def upload_links(city: Space) -> dict[str, Any]:
    """They are there when this returns, so any stream may read them."""
    seen, seen_by = city.seen, city.seen_by
    arrays = dict(zip(LINK_ARRAYS, map(upload, (seen.first, seen.homes, seen_by.first, seen_by.homes)), strict=True))
    uploaded = cupy.cuda.Event(block=True, disable_timing=True)
    uploaded.record()
    uploaded.synchronize()
    return arrays
