"""Measures of segregation, for a stack of grids that share their settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import ndimage, sparse, special

from schelling_gpu.backends.cpu import indices as engine
from schelling_gpu.model.grid import BLUE, COLORS, GREEN, OUTSIDE, VACANT, Grid
from schelling_gpu.model.point import Kind
from schelling_gpu.model.rules import take_census
from schelling_gpu.options import MODEL_OPTIONS, TRACT
from schelling_gpu.quantities import INDICES
from schelling_gpu.spec.blocks import check_window
from schelling_gpu.spec.options import parse_single, parse_word

OWN_SETTINGS = ("metric_radius", "boundary_reach", "radius", "window", "edges")  # that each point has
BOUNDARY, INTEGRATED = 0, 3  # the pure regions have their color's number
SIDE_BY_SIDE = np.pad(ndimage.generate_binary_structure(2, 1)[None], [(1, 1), (0, 0), (0, 0)])  # within one grid


@dataclass(frozen=True)
class Settings:
    metric_radius: int
    boundary_reach: int
    radius: int  # of the agents' own window
    window: str
    edges: str
    tract: int

    @classmethod
    def parse(cls, **given: Any) -> "Settings":
        """Those that are None or missing take their defaults. That of the radius is the metric radius."""
        own = {name: value for name, value in given.items() if value is not None}
        metric_radius = parse_single("metric_radius", own.get("metric_radius", MODEL_OPTIONS["metric_radius"].default))
        return cls(
            metric_radius,
            parse_single("boundary_reach", own.get("boundary_reach", 2 * metric_radius)),
            parse_single("radius", own.get("radius", metric_radius)),
            parse_word("window", own.get("window", MODEL_OPTIONS["window"].default)),
            parse_word("edges", own.get("edges", MODEL_OPTIONS["edges"].default)),
            parse_single("tract", own.get("tract", TRACT["tract"].default), TRACT["tract"].kind),
        )

    @classmethod
    def over(cls, brought: Mapping[str, Any], given: Mapping[str, Any]) -> "Settings":
        """Those that a snapshot brings, unless others are given. A new metric radius brings its own reach."""
        given = {name: value for name, value in given.items() if value is not None}
        left_out = {"boundary_reach": None} if "metric_radius" in given else {}
        return cls.parse(**{**brought, **left_out, **given})


def make_meters(color: np.ndarray, classes: np.ndarray, thresholds: Sequence[Fraction], settings: Settings) -> Any:
    """The grids hold the same agents."""
    for name in ("metric_radius", "radius") if settings.edges == "torus" else ():
        check_window(name, getattr(settings, name), min(color.shape[1:]))
    first = Grid(color[0], classes[0], tuple(thresholds))
    census = take_census(
        first.head_counts,
        thresholds or [Fraction(0)],
        max(1, first.inside),
        settings.metric_radius,
        settings.boundary_reach,
    )
    kind = Kind(color.shape[1], color.shape[2], settings.radius, settings.window, settings.edges == "torus")
    cells = np.ascontiguousarray(color, np.int8), np.ascontiguousarray(classes, np.uint8)
    return engine.make_meters(*cells, census, np.zeros(len(color), int), kind)


def measure_stack(
    color: np.ndarray, classes: np.ndarray, thresholds: Sequence[Fraction], settings: Settings
) -> dict[str, np.ndarray]:
    meters = make_meters(color, classes, thresholds, settings)
    indices, around = np.empty((len(color), len(INDICES))), np.empty(color.shape, np.int32)
    for row in range(len(color)):
        engine.measure(meters, row)
        indices[row] = meters.indices
    meters.set("wanted", engine.NEIGHBORS)
    for row in range(len(color)):
        engine.measure(meters, row)
        around[row] = meters.neighbors
    with np.errstate(invalid="ignore", divide="ignore"):
        return {
            **dict(zip(INDICES, indices.T, strict=True)),
            "like_share": like_share(color, around & 0xFFFF, around >> 16),
            **cluster_measures(color, settings.edges == "torus"),
            **tract_measures(color, settings.tract),
        }


def like_share(color: np.ndarray, blue: np.ndarray, green: np.ndarray) -> np.ndarray:
    """From the agents in each cell's window, the cell's own included."""
    is_agent = color > VACANT
    friends, neighbors = np.where(color == BLUE, blue, green) - 1, blue + green - 1
    return (friends * is_agent).sum(axis=(1, 2)) / (neighbors * is_agent).sum(axis=(1, 2))


def cluster_measures(color: np.ndarray, torus: bool) -> dict[str, np.ndarray]:
    (blue, blue_count), (green, green_count) = (ndimage.label(color == own, SIDE_BY_SIDE) for own in COLORS)
    labels, count = np.where(green > 0, green + blue_count, blue), 1 + blue_count + green_count
    grid_of, sizes = np.zeros(count, int), np.bincount(labels.ravel(), minlength=count)
    grid_of[labels], sizes[0] = np.arange(len(color))[:, None, None], 0
    if torus:
        seams = [
            (labels.take(0, axis), labels.take(-1, axis), color.take(0, axis) == color.take(-1, axis))
            for axis in (1, 2)
        ]
        pairs = np.concatenate([[one[alike], other[alike]] for one, other, alike in seams], axis=1)
        links = sparse.coo_array((np.ones(pairs.shape[1]), pairs), (count, count))
        joined = sparse.csgraph.connected_components(links, directed=False)[1]
        sizes, grid_of = np.bincount(joined, sizes), grid_of[np.unique(joined, return_index=True)[1]]
    agents, largest = np.bincount(grid_of, sizes, len(color)), np.zeros(len(color))
    np.maximum.at(largest, grid_of, sizes)
    return {
        "clusters": np.bincount(grid_of, sizes > 0, len(color)),
        "largest_cluster": largest / agents,
        "cluster_index": 2 * np.bincount(grid_of, sizes.astype(float) ** 2, len(color)) / agents**2,
    }


def tract_measures(color: np.ndarray, tract: int) -> dict[str, np.ndarray]:
    def by_tract(own: int) -> np.ndarray:
        counts = (color == own).astype(np.int32)
        for axis in (1, 2):
            counts = np.add.reduceat(counts, np.arange(0, color.shape[axis], tract), axis)
        return counts.reshape(len(color), -1)

    blue, green = by_tract(BLUE), by_tract(GREEN)
    of_blue, of_green = (counts / counts.sum(axis=1, keepdims=True) for counts in (blue, green))
    return {
        "dissimilarity": abs(of_blue - of_green).sum(axis=1) / 2,
        "isolation": (of_blue * blue / np.maximum(1, blue + green)).sum(axis=1),
    }


def run_meter(color: np.ndarray, settings: Settings) -> Any:
    meter = make_meters(color[None], np.zeros((1, *color.shape), np.uint8), (), settings)
    meter.set("wanted", engine.MIXING)
    engine.measure(meter)
    return meter


def regions(color: np.ndarray, settings: Settings) -> np.ndarray:
    meter = run_meter(color, settings)
    kinds = [color == OUTSIDE, meter.pure > 0, meter.integrated > 0]
    return np.select(kinds, [OUTSIDE, color, INTEGRATED], BOUNDARY).astype(np.int8)


def local_entropy(color: np.ndarray, settings: Settings) -> np.ndarray:
    """In bits, of the agents in each cell's metric window, its own included. NaN where there are none, and outside."""
    around = run_meter(color, settings).neighbors
    with np.errstate(invalid="ignore"):
        share = (around & 0xFFFF) / ((around & 0xFFFF) + (around >> 16))
    return np.where(color == OUTSIDE, np.nan, (special.entr(share) + special.entr(1 - share)) / np.log(2))
