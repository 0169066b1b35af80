"""Measures over tracts, which in a city are its areas. They are PySAL's."""

import numpy as np
from scipy import special

from schelling_gpu.analysis.settings import Settings
from schelling_gpu.model.grid import BLUE


def counts_by_tract(color: np.ndarray, settings: Settings) -> np.ndarray:
    """By pattern, tract and group. A city without areas has no tract."""
    colors = range(BLUE, BLUE + len(settings.names))
    if city := settings.city:
        if city.area is None:
            return np.zeros((len(color), 0, len(colors)))
        areas = int(city.area.max()) + 1 if city.people is None else len(city.people)
        counts = [[np.bincount(city.area[row == wanted], minlength=areas) for wanted in colors] for (row,) in color]
        return np.transpose(counts, (0, 2, 1))

    def by_tract(wanted: int) -> np.ndarray:
        counts = (color == wanted).astype(np.int32)
        for axis in (1, 2):
            counts = np.add.reduceat(counts, np.arange(0, color.shape[axis], settings.tract), axis)
        return counts.reshape(len(color), -1)

    return np.stack([by_tract(wanted) for wanted in colors], axis=-1)


def tract_measures(counts: np.ndarray) -> dict[str, np.ndarray]:
    """From counts by pattern, tract and group. Those of each group are by pattern and group."""
    counts = counts.astype(float)
    in_tract, in_group = counts.sum(axis=2, keepdims=True), counts.sum(axis=1)
    everyone = in_group.sum(axis=1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        overall, local = in_group / everyone, counts / np.where(in_tract > 0, in_tract, 1)
        misplaced = abs(counts - in_tract * overall[:, None]).sum(axis=1)
        most_misplaced = 2 * everyone * overall * (1 - overall)
        local_entropy = (in_tract * special.entr(local)).sum(axis=(1, 2)) / everyone[:, 0]
        isolation = (counts * local).sum(axis=1) / in_group
        return {
            "dissimilarity": misplaced.sum(axis=1) / most_misplaced.sum(axis=1),
            "isolation": isolation[:, 0],
            "theil": 1 - local_entropy / special.entr(overall).sum(axis=1),
            "group_dissimilarity": misplaced / most_misplaced,
            "group_isolation": isolation,
        }
