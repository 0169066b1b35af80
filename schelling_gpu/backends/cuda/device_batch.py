"""A batch of replicas in device memory."""

from typing import Any

import cupy
import numpy as np

from schelling_gpu.backends.cuda.layout import BATCH, CARRY, NEIGHBORHOOD_BYTES
from schelling_gpu.model.batch import ARRAYS, Batch
from schelling_gpu.model.levels import levels
from schelling_gpu.model.schedule import Schedule


class DeviceBatch:
    """Uploads on creation. The replicas change only in `download`, so a fault before it costs nothing saved."""

    def __init__(self, replicas: Batch, schedule: Schedule, layout: np.ndarray) -> None:
        self.replicas, (setups, index) = replicas, replicas.distinct_setups()
        self.host = {
            "levels": levels(replicas.kind.radius).table,
            "pauses": schedule.pauses,
            "carry": np.zeros(len(replicas), CARRY),
            "rules": np.concatenate([setup.rules for setup in setups], dtype=setups[0].rules.dtype),
            "rules_index": index.astype(np.int32),
            **{name: getattr(replicas, name) for name in ARRAYS},
        }
        self.device = {name: upload(array) for name, array in self.host.items()}
        for name, row_bytes in scratch_bytes(layout).items():
            self.device[name] = cupy.empty(len(replicas) * row_bytes, np.uint8)
        self.pointers = np.array([tuple(self.device[name].data.ptr for name in BATCH.names or ())], BATCH)

    def fetch(self, name: str) -> np.ndarray:
        """Wait for the kernels, then copy one array to the host."""
        if self.host[name].size:
            self.device[name].get(out=as_bytes(self.host[name]))
        return self.host[name]

    def download(self) -> None:
        for name in ARRAYS:
            self.fetch(name)


def scratch_bytes(layout: np.ndarray) -> dict[str, int]:
    """Per replica, of the arrays that never leave the device."""
    return {
        "workspace": int(layout["workspace_bytes"][0]),
        "neighborhoods": int(layout["cells"][0]) * NEIGHBORHOOD_BYTES,
    }


def as_bytes(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1).view(np.uint8)


def upload(array: np.ndarray) -> Any:
    copy = cupy.empty(array.nbytes, np.uint8)
    if array.size:
        copy.set(as_bytes(array))
    return copy
