"""Measures of segregation, for a stack of patterns that share their settings."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import special

from schelling_gpu import limits
from schelling_gpu.backends.cpu.measuring import indices as engine
from schelling_gpu.declarations.fields import BLUE, OUTSIDE, VACANT
from schelling_gpu.declarations.measures import COLUMNS, OF_A_PATTERN, OF_CLUSTERS, OVER_AREAS, REGIONS
from schelling_gpu.errors import UserError
from schelling_gpu.measures.settings import Settings
from schelling_gpu.model.point import Kind
from schelling_gpu.model.rules import CENSUS, take_census
from schelling_gpu.plan.blocks import check_window
from schelling_gpu.space.space import Space

BOUNDARY, INTEGRATED = 0, 3  # the pure regions have their color's number


def make_meters(
    color: np.ndarray, classes: np.ndarray, thresholds: Sequence[Fraction], settings: Settings, values: np.ndarray
) -> Any:
    """The patterns have one outline. Their measures will go into the rows of `values`."""
    space = settings.space
    if space.torus:
        check_window("metric_radius", settings.metric_radius, min(space.shape))
        check_window("radius", space.radius, min(space.shape))
    kind, thresholds = Kind(space, groups=len(settings.names)), thresholds or [Fraction(0)]
    by_class = [
        np.bincount(own[is_agent], minlength=len(thresholds))
        for own, is_agent in zip(classes, color > VACANT, strict=True)
    ]
    populations, index = np.unique(by_class, axis=0, return_inverse=True)
    censuses, inside = np.zeros(len(populations), CENSUS), max(1, int((color[0] != OUTSIDE).sum()))
    censuses["metric_radius"], censuses["boundary_reach"] = settings.metric_radius, settings.boundary_reach
    for census, population in zip(censuses, populations.tolist(), strict=True):
        take_census(census, population, thresholds, inside, kind)
    cells = np.ascontiguousarray(color, np.int8), np.ascontiguousarray(classes, np.uint8)
    return engine.make_meters(kind, *cells, censuses, index.ravel(), values)


def measure_stack(
    color: np.ndarray, classes: np.ndarray, thresholds: Sequence[Fraction], settings: Settings, wanted: Collection[str]
) -> dict[str, np.ndarray]:
    """Only the work that the wanted measures need is done."""
    measured: dict[str, np.ndarray] = {}
    if recorded := [name for name in OF_A_PATTERN if name in wanted]:
        values = np.empty((len(color), len(COLUMNS)))
        meters = make_meters(color, classes, thresholds, settings, values)
        for row in range(len(color)):
            engine.measure(meters, row)
        measured |= {name: values[:, COLUMNS[name]] for name in recorded}
    with np.errstate(invalid="ignore", divide="ignore"):
        if any(name in wanted for name in OF_CLUSTERS):
            measured |= cluster_measures(color, settings)
        if any(name in wanted for name in OVER_AREAS):
            measured |= settings.survey.measure(settings.survey.counts(color), wanted)
    return {name: values for name, values in measured.items() if name in wanted}


def meter_of(color: np.ndarray, settings: Settings, wanted: int) -> Any:
    meter = make_meters(color[None], np.zeros((1, *color.shape), np.uint8), (), settings, np.empty((1, len(COLUMNS))))
    meter.word("wanted")[:] = wanted
    return meter


def regions(color: np.ndarray, settings: Settings) -> np.ndarray:
    if not settings.space.has_c_index(len(settings.names)):
        raise UserError("the partition behind C is only for two groups on a grid", "Look at the entropy instead.")
    engine.measure(meter := meter_of(color, settings, REGIONS))
    kinds = [color == OUTSIDE, meter.pure > 0, meter.integrated > 0]
    return np.select(kinds, [OUTSIDE, color, INTEGRATED], BOUNDARY).astype(np.int8)


def local_shares(color: np.ndarray, settings: Settings) -> np.ndarray:
    """By cell and group, of the agents in its metric window, its own included. NaN if there are none, or outside."""
    in_metric_window = replace(settings, space=settings.space.with_square_window(settings.metric_radius))
    meter, counts = meter_of(color, in_metric_window, engine.NEIGHBORS), []
    for group in range(len(settings.names)):
        meter.word("counted")[:] = BLUE + group
        engine.measure(meter)
        counts.append(np.where(color == OUTSIDE, 0, meter.neighbors & 0xFFFF))
    return shares_of(np.stack(counts, axis=-1))


def shares_of(counts: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return counts / counts.sum(axis=-1, keepdims=True)


def entropy_of(shares: np.ndarray) -> np.ndarray:
    """In bits."""
    return special.entr(shares).sum(axis=-1) / np.log(2)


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
