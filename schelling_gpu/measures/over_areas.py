"""The indices of segregation over a city's areas, or over a grid's tracts."""

from functools import lru_cache
from typing import Any

import numpy as np

from schelling_gpu import limits
from schelling_gpu.declarations.fields import BLUE, VACANT
from schelling_gpu.errors import UserError
from schelling_gpu.space.space import Space

TINY = 1e-300
SAMPLED_AREAS = 200
ROUNDING = 1e-12  # so that a share or a distance that lies just on a bound reaches it


def counts_by_tract(color: np.ndarray, space: Space, tract: int, groups: int) -> np.ndarray:
    """By pattern, tract and group. A city without areas has no tract."""
    area, count = space.areas(tract)
    counts = np.zeros((len(color), count, groups + 1), np.int64)
    if area is not None:
        first_of_area = area * (groups + 1)
        for own, pattern in zip(counts, color.clip(VACANT), strict=True):
            own[:] = np.bincount(first_of_area + pattern.ravel(), minlength=own.size).reshape(own.shape)
    return counts[..., BLUE:]


def tract_measures(counts: np.ndarray) -> dict[str, np.ndarray]:
    """From counts by pattern, tract and group. Those of each group are by pattern and group. All are PySAL's."""
    from scipy import special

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


def pair_measures(counts: np.ndarray) -> dict[str, np.ndarray]:
    """Return them by pattern, group and other group. Both are PySAL's."""
    in_tract = counts.sum(axis=2, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        of_group = counts / counts.sum(axis=1, keepdims=True)
    gaps = [abs(of_group - of_group[..., [group]]).sum(axis=1) / 2 for group in range(counts.shape[2])]
    exposure = np.einsum("ptg,pto->pgo", of_group, counts / np.where(in_tract > 0, in_tract, 1))
    return {"pair_dissimilarity": np.stack(gaps, axis=1), "exposure": exposure}


def shares_by_bounds(counts: np.ndarray, bounds: tuple[float, float]) -> dict[str, np.ndarray]:
    """Of the people who live in mixed areas, and in segregated ones."""
    people = counts.sum(axis=2)
    with np.errstate(invalid="ignore", divide="ignore"):
        largest, everyone = counts.max(axis=2) / people + ROUNDING, people.sum(axis=1)
        return {
            "mixed_share": (people * (largest < bounds[0])).sum(axis=1) / everyone,
            "segregated_share": (people * (largest >= bounds[1])).sum(axis=1) / everyone,
        }


def misplaced_share(counts: np.ndarray, observed: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return abs(counts / counts.sum(axis=(1, 2), keepdims=True) - observed / observed.sum()).sum(axis=(1, 2)) / 2


def spatial_theil(counts: np.ndarray, nearby: Any) -> np.ndarray:
    """Reardon and O'Sullivan's index. `nearby` is from `pairs_within`."""
    own: np.ndarray = np.ascontiguousarray(counts.transpose(1, 2, 0), exact_float_type(counts))  # by area and group
    columns = own.reshape(len(own), -1)
    nearby = nearby.astype(own.dtype)
    around = (columns + nearby @ columns + nearby.T @ columns).reshape(own.shape)
    # Each pattern gets a row of its own, so that its last bits do not depend on which others are measured with it.
    entropy = np.ascontiguousarray(entropy_of(around.astype(float)).T)
    people = np.ascontiguousarray(own.sum(axis=1, dtype=float).T)
    overall = entropy_of(np.ascontiguousarray(own.T, float).sum(axis=2))
    with np.errstate(invalid="ignore", divide="ignore"):
        return 1 - (people * entropy).sum(axis=1) / people.sum(axis=1) / np.where(overall > 0, overall, np.nan)


def exact_float_type(counts: np.ndarray) -> type:
    """Return the fastest type in which sums of these counts are not rounded further."""
    are_whole = counts.dtype.kind in "iu"
    return np.float32 if are_whole and counts.max(initial=0) * counts[0].size < 2**24 else np.float64


def entropy_of(people: np.ndarray) -> np.ndarray:
    """Return that of the groups, which are the second dimension. It is 0 where nobody lives."""
    in_all = sum(people[:, group] for group in range(people.shape[1]))
    entropy = np.zeros(np.shape(in_all))
    for group in range(people.shape[1]):
        share = people[:, group] / np.maximum(in_all, TINY)
        entropy -= share * np.log(np.maximum(share, TINY))
    return entropy


@lru_cache(maxsize=8)
def pairs_within(space: Space, tract: int, scale: float) -> Any:
    """A sparse matrix with a 1 for each pair of areas, above the diagonal. The scale is in meters, or in cells."""
    from scipy import sparse, spatial

    centroids, count = space.ground_centroids(tract), space.areas(tract)[1]
    if scale == 0 or centroids is None:
        return sparse.csr_array((count, count))
    known = np.flatnonzero(~np.isnan(centroids[:, 0])).astype(np.int32)
    if space.torus:
        tree = spatial.KDTree(abs(centroids), boxsize=(space.width, space.height))
    else:
        tree = spatial.KDTree(centroids[known])
    reach = scale * (1 + 1000 * ROUNDING)
    # Counting them all would take about as long as listing them.
    sample = tree.data[np.random.default_rng(0).permutation(len(tree.data))[:SAMPLED_AREAS]]
    pairs = (tree.query_ball_point(sample, reach, return_length=True).mean() - 1) * len(tree.data) / 2
    if pairs > limits.PAIRS_OF_AREAS:
        cause = f"about {pairs:,.0f} pairs of areas lie within {scale:g}, and the limit is {limits.PAIRS_OF_AREAS:,}"
        raise UserError(cause, "Use a smaller scale, or larger areas.")
    first, second = known[tree.query_pairs(reach, output_type="ndarray")].T
    return sparse.csr_array((np.ones(len(first)), (first, second)), (count, count))
