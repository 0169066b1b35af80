"""Replicas as the rows of one array per field, and back."""

from collections.abc import Mapping, Sequence

import numpy as np

from schelling_gpu.model.replica import ARRAYS, Replica


def pack(replicas: Sequence[Replica]) -> dict[str, np.ndarray]:
    distinct_rules = {id(replica.rules): replica.rules for replica in replicas}
    rules_index = {identity: index for index, identity in enumerate(distinct_rules)}
    return {
        "rules": stack_padded(list(distinct_rules.values())),
        "rules_index": np.array([rules_index[id(replica.rules)] for replica in replicas], np.int32),
        **{name: stack_padded([getattr(replica, name) for replica in replicas]) for name in ARRAYS},
    }


def unpack(packed: Mapping[str, np.ndarray], replicas: Sequence[Replica]) -> None:
    for name in ARRAYS:
        for replica, row in zip(replicas, packed[name], strict=True):
            own = getattr(replica, name)
            own[...] = row[..., : own.shape[-1]]


def stack_padded(arrays: list[np.ndarray]) -> np.ndarray:
    """Stack arrays that may differ in the length of their last axis."""
    longest = max(array.shape[-1] for array in arrays)
    stacked = np.zeros((len(arrays), *arrays[0].shape[:-1], longest), arrays[0].dtype)
    for row, array in zip(stacked, arrays, strict=True):
        row[..., : array.shape[-1]] = array
    return stacked
