"""Measures of segregation, for a stack of patterns that share their settings."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import special

from schelling_gpu.analysis.clusters import cluster_measures
from schelling_gpu.analysis.settings import Settings
from schelling_gpu.analysis.tracts import counts_by_tract, tract_measures
from schelling_gpu.backends.cpu import indices as engine
from schelling_gpu.errors import UserError
from schelling_gpu.model.grid import BLUE, OUTSIDE, VACANT
from schelling_gpu.model.point import Kind
from schelling_gpu.model.rules import CENSUS, take_census
from schelling_gpu.quantities import INDICES
from schelling_gpu.spec.blocks import check_window

BOUNDARY, INTEGRATED = 0, 3  # the pure regions have their color's number


def make_meters(color: np.ndarray, classes: np.ndarray, thresholds: Sequence[Fraction], settings: Settings) -> Any:
    """The patterns have equally many agents of each class."""
    if settings.edges == "torus":
        for name in ("metric_radius", "radius"):
            check_window(name, getattr(settings, name), min(color.shape[1:]))
    (_, height, width), torus, groups = color.shape, settings.edges == "torus", len(settings.names)
    kind = Kind(height, width, settings.radius, settings.window, torus, groups=groups, city=settings.city)
    census, thresholds = np.zeros(1, CENSUS), thresholds or [Fraction(0)]
    census["metric_radius"], census["boundary_reach"] = settings.metric_radius, settings.boundary_reach
    by_class = np.bincount(classes[0][color[0] > VACANT], minlength=len(thresholds)).tolist()
    take_census(census[0], by_class, thresholds, max(1, int((color[0] != OUTSIDE).sum())), kind)
    cells = np.ascontiguousarray(color, np.int8), np.ascontiguousarray(classes, np.uint8)
    return engine.make_meters(*cells, census, np.zeros(len(color), int), kind)


def measure_stack(
    color: np.ndarray, classes: np.ndarray, thresholds: Sequence[Fraction], settings: Settings
) -> dict[str, np.ndarray]:
    meters = make_meters(color, classes, thresholds, settings)
    indices = np.empty((len(color), len(INDICES)))
    for row in range(len(color)):
        engine.measure(meters, row)
        indices[row] = meters.indices
    with np.errstate(invalid="ignore", divide="ignore"):
        return {
            **dict(zip(INDICES, indices.T, strict=True)),
            "like_share": like_share(color, meters, len(settings.names)),
            **cluster_measures(color, settings),
            **tract_measures(counts_by_tract(color, settings)),
        }


def agents_around(meters: Any, counted: int) -> tuple[np.ndarray, np.ndarray]:
    """By pattern and cell: those of this color and all others in the agents' own window, the cell's own included."""
    meters.set("wanted", engine.NEIGHBORS)
    meters.set("counted", counted)
    around = np.empty((len(meters.words), *meters.neighbors.shape), np.int32)
    for row in range(len(around)):
        engine.measure(meters, row)
        around[row] = meters.neighbors
    return around & 0xFFFF, around >> 16


def like_share(color: np.ndarray, meters: Any, groups: int) -> np.ndarray:
    alike, others = agents_around(meters, BLUE)
    neighbors, friends = alike + others - 1, np.where(color == BLUE, alike, others) - 1
    if groups > 2:  # then the others are no single group
        for counted in range(BLUE + 1, BLUE + groups):
            friends = np.where(color == counted, agents_around(meters, counted)[0] - 1, friends)
    is_agent = color > VACANT
    return (friends * is_agent).sum(axis=(1, 2)) / (neighbors * is_agent).sum(axis=(1, 2))


def meter_of(color: np.ndarray, settings: Settings) -> Any:
    return make_meters(color[None], np.zeros((1, *color.shape), np.uint8), (), settings)


def regions(color: np.ndarray, settings: Settings) -> np.ndarray:
    if settings.city or len(settings.names) > 2:
        raise UserError("the partition behind C is only for two groups on a grid", "Look at the entropy instead.")
    meter = meter_of(color, settings)
    meter.set("wanted", engine.MIXING)
    engine.measure(meter)
    kinds = [color == OUTSIDE, meter.pure > 0, meter.integrated > 0]
    return np.select(kinds, [OUTSIDE, color, INTEGRATED], BOUNDARY).astype(np.int8)


def local_shares(color: np.ndarray, settings: Settings) -> np.ndarray:
    """By cell and group, of the agents in its metric window, its own included. NaN if there are none, or outside."""
    meter = meter_of(color, replace(settings, radius=settings.metric_radius, window="square"))
    counts = np.stack([agents_around(meter, BLUE + group)[0][0] for group in range(len(settings.names))], axis=-1)
    return shares_of(np.where((color == OUTSIDE)[..., None], 0, counts))


def shares_of(counts: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return counts / counts.sum(axis=-1, keepdims=True)


def entropy_of(shares: np.ndarray) -> np.ndarray:
    """In bits."""
    return special.entr(shares).sum(axis=-1) / np.log(2)
