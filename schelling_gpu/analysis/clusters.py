"""Clusters: the patches of one group's agents, in a stack of patterns."""

import numpy as np

from schelling_gpu import limits
from schelling_gpu.analysis.settings import Settings
from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.space.space import Space


def cluster_measures(color: np.ndarray, settings: Settings) -> dict[str, np.ndarray]:
    joined = with_vacancies_taken(color, settings.space) if settings.join == "vacancies" else color
    patches, is_agent = settings.space.patches(joined, settings.join == "corners"), color > VACANT
    sizes = np.bincount(patches[is_agent], minlength=patches.max() + 1)
    pattern_of, count = np.zeros(len(sizes), int), len(color)
    pattern_of[patches.reshape(count, -1)] = np.arange(count)[:, None]
    agents, largest = np.bincount(pattern_of, sizes, count), np.zeros(count)
    np.maximum.at(largest, pattern_of, sizes)
    return {
        "clusters": np.bincount(pattern_of, sizes > 0, count),
        "largest_cluster": largest / agents,
        "cluster_index": len(settings.names) * np.bincount(pattern_of, sizes.astype(float) ** 2, count) / agents**2,
    }


def with_vacancies_taken(color: np.ndarray, space: Space) -> np.ndarray:
    """A patch of vacancies that only one group borders gets that group's color."""
    is_vacant, (first, second) = color == VACANT, space.touching()
    patches = space.patches(is_vacant.astype(np.int8), has_corners=False)
    lowest, highest = np.full(patches.max() + 1, limits.GROUPS + 1), np.zeros(patches.max() + 1, int)
    for pattern, patch in zip(color.reshape(len(color), -1), patches.reshape(len(color), -1), strict=True):
        for cell, beside in ((first, second), (second, first)):
            borders = (pattern[cell] == VACANT) & (pattern[beside] > VACANT)
            np.minimum.at(lowest, patch[cell[borders]], pattern[beside[borders]])
            np.maximum.at(highest, patch[cell[borders]], pattern[beside[borders]])
    return np.where(is_vacant & (lowest == highest)[patches], highest[patches], color)
