"""Clusters: the patches of one group's agents, in a stack of patterns."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from schelling_gpu import limits
from schelling_gpu.analysis.settings import Settings
from schelling_gpu.model.grid import VACANT
from schelling_gpu.model.homes import Homes

Pairs = tuple[np.ndarray, np.ndarray]


def cluster_measures(color: np.ndarray, settings: Settings) -> dict[str, np.ndarray]:
    joined = with_vacancies_taken(color, settings) if settings.join == "vacancies" else color
    patches, is_agent = patches_of(joined, settings), color > VACANT
    sizes = np.bincount(patches[is_agent], minlength=patches.max() + 1)
    pattern_of, count = np.zeros(len(sizes), int), len(color)
    pattern_of[patches] = np.arange(count)[:, None, None]
    agents, largest = np.bincount(pattern_of, sizes, count), np.zeros(count)
    np.maximum.at(largest, pattern_of, sizes)
    return {
        "clusters": np.bincount(pattern_of, sizes > 0, count),
        "largest_cluster": largest / agents,
        "cluster_index": len(settings.names) * np.bincount(pattern_of, sizes.astype(float) ** 2, count) / agents**2,
    }


def with_vacancies_taken(color: np.ndarray, settings: Settings) -> np.ndarray:
    """A patch of vacancies that only one group borders gets that group's color."""
    is_vacant = color == VACANT
    patches = patches_of(is_vacant.astype(np.int8), settings)
    lowest, highest = np.full(patches.max() + 1, limits.GROUPS + 1), np.zeros(patches.max() + 1, int)
    cells = np.arange(color.size).reshape(color.shape)
    for first, second in side_by_side(cells, settings):
        for cell, beside in ((first, second), (second, first)):
            borders = is_vacant.flat[cell] & (color.flat[beside] > VACANT)
            np.minimum.at(lowest, patches.flat[cell[borders]], color.flat[beside[borders]])
            np.maximum.at(highest, patches.flat[cell[borders]], color.flat[beside[borders]])
    return np.where(is_vacant & (lowest == highest)[patches], highest[patches], color)


def side_by_side(cells: np.ndarray, settings: Settings) -> Iterator[Pairs]:
    """The numbers of all cells that touch, or that a link joins."""
    if settings.city:
        viewers, seen = link_ends(settings.city)
        yield from ((row[viewers], row[seen]) for row in cells[:, 0])
        return
    for axis in (1, 2):
        followers = np.arange(1, cells.shape[axis] + (settings.edges == "torus"))
        yield cells.take(followers - 1, axis).ravel(), cells.take(followers, axis, mode="wrap").ravel()


def link_ends(city: Homes) -> Pairs:
    return np.arange(len(city), dtype=np.int32).repeat(np.diff(city.seen.first)), city.seen.homes


def patches_of(values: np.ndarray, settings: Settings) -> np.ndarray:
    """Cells get the same number exactly if they lie in one patch of the same positive value, in one pattern."""
    if settings.city:
        viewers, seen = link_ends(settings.city)
        homes, by_pattern = len(settings.city), []
        for number in range(len(values)):
            alike = values[number, 0, viewers] == values[number, 0, seen]
            by_pattern.append([number * homes + components(homes, viewers[alike], seen[alike]).astype(np.int64)])
        return np.array(by_pattern)

    has_corners = settings.join == "corners"
    within_a_grid = np.pad(ndimage.generate_binary_structure(2, 1 + has_corners)[None], [(1, 1), (0, 0), (0, 0)])
    patches: Any = np.zeros(values.shape, np.int32)
    count = 0
    for value in range(1, values.max() + 1):
        numbers, found = ndimage.label(values == value, within_a_grid)
        patches += np.where(numbers > 0, numbers + count, 0)
        count += found
    if settings.edges != "torus":
        return patches
    seams = []
    for axis in (1, 2):
        for shift in (-1, 0, 1) if has_corners else (0,):
            alike = values.take(0, axis) == np.roll(values.take(-1, axis), shift, 1)
            seams.append([patches.take(0, axis)[alike], np.roll(patches.take(-1, axis), shift, 1)[alike]])
    return components(count + 1, *np.concatenate(seams, axis=1))[patches]


def components(count: int, first: np.ndarray, second: np.ndarray) -> Any:
    links = sparse.coo_array((np.ones(len(first), bool), (first, second)), (count, count))
    return sparse.csgraph.connected_components(links, directed=False)[1]
