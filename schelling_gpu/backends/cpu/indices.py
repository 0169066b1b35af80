"""Moran's I and the C index. Reads beside kernels/indices.cu, and gives the same bits."""

import math
from typing import Annotated, Any

import numba
import numpy as np

from schelling_gpu.backends.cpu.jit import EntryPoint, called, inlined
from schelling_gpu.backends.cpu.structs import Float64s, Int8s, Int32s, Pointer, Struct, Uint8s, offset, rows_of
from schelling_gpu.model.grid import BLUE, GREEN, VACANT
from schelling_gpu.model.rules import CENSUS
from schelling_gpu.quantities import INDICES

INDEX_COUNT = len(INDICES)
COLOR, TOLERANCE, MIXING = (1 << index for index in range(INDEX_COUNT))
NEIGHBORS = 0  # in the agents' own window, and no index


class Meter(Struct):
    """A pattern to measure, room to work in, and the results."""

    height: int
    width: int
    color: Int8s
    tolerance_class: Uint8s
    census: Annotated[Any, numba.from_dtype(CENSUS)]
    score: Int32s  # by class
    ones: Int32s
    scores: Int32s
    neighbors: Int32s  # blue + (green << 16), the cell itself included
    neighbor_scores: Int32s
    pure: Int32s
    near_pure: Int32s
    padded: Int32s
    row_sums: Int32s
    indices: Float64s
    radius: int  # of the agents' window
    wanted: int = COLOR | TOLERANCE | MIXING


def make_meters(color: np.ndarray, classes: np.ndarray, censuses: np.ndarray, index: np.ndarray, radius: int) -> Meter:
    """One for each of a stack of grids, all with the same room. `index` tells each grid's census."""
    count, height, width = color.shape
    margin = 2 * int(max(censuses["metric_radius"].max(), censuses["boundary_reach"].max(), radius))
    planes = ("ones", "scores", "neighbors", "neighbor_scores", "pure", "near_pure")
    return Meter(
        None,
        count,
        height=height,
        width=width,
        radius=radius,
        color=rows_of(color),
        tolerance_class=rows_of(classes),
        census=rows_of(censuses, index),
        score=rows_of(censuses["score"], index),
        **{name: np.zeros((height, width), np.int32) for name in planes},
        padded=np.empty((height + margin, width + margin), np.int32),
        row_sums=np.empty((height + margin, width + margin), np.int32),
        indices=np.empty(INDEX_COUNT),
    )


@inlined
def one_neighbor(color: int) -> int:
    """What a cell of this color adds to the counts around it."""
    return (color & 1) | (color >> 1) << 16


@inlined
def copy(target: Pointer, source: Pointer, length: int) -> None:
    for index in range(length):
        target[index] = source[index]


@inlined
def sum_taps(target: Pointer, source: Pointer, length: int, taps: int, spacing: int) -> None:
    """target[i] = source[i] + source[i + spacing] + ..., an odd number of taps, in long loops that vectorize."""
    copy(target, source, length)
    for tap in range(1, taps, 2):
        first, second = offset(source, tap * spacing), offset(source, (tap + 1) * spacing)
        for index in range(length):
            target[index] += first[index] + second[index]


@called
def window_sums(meter: Meter, sums: Pointer, values: Pointer, radius: int) -> None:
    """Sum `values` over each cell's window on the torus, its center included."""
    height, width, padded = meter.height, meter.width, meter.padded
    stride, taps = width + 2 * radius, 2 * radius + 1
    for y in range(height + 2 * radius):
        row = offset(padded, y * stride + radius)
        copy(row, offset(values, (y - radius) % height * width), width)
        for x in range(radius):
            row[width + x], row[-1 - x] = row[x], row[width - 1 - x]
    sum_taps(meter.row_sums, padded, (height + 2 * radius) * stride - 2 * radius, taps, 1)
    sum_taps(padded, meter.row_sums, height * stride - 2 * radius, taps, stride)
    for y in range(height):
        copy(offset(sums, y * width), offset(padded, y * stride), width)


@inlined
def count_neighbors(meter: Meter, radius: int) -> None:
    for cell in range(meter.height * meter.width):
        meter.ones[cell] = one_neighbor(meter.color[cell])
    window_sums(meter, meter.neighbors, meter.ones, radius)


@inlined
def moran(pairs: int, products: int, weighted: int, agents: float, mean: float, spread: float) -> float:
    """From sums over ordered pairs (i, j) of neighbors: of 1, of x_i × x_j and of x_i."""
    if pairs == 0 or spread == 0:
        return math.nan
    covariation = float(products) - 2.0 * mean * float(weighted) + mean * mean * float(pairs)
    return agents * covariation / (float(pairs) * spread)


@inlined
def moran_of_color(meter: Meter) -> int:
    """Returns the number of ordered pairs of neighbors."""
    census, pairs, products, weighted = meter.census, 0, 0, 0
    for cell in range(meter.height * meter.width):
        color, blue = meter.color[cell], meter.neighbors[cell] & 0xFFFF
        others = blue + (meter.neighbors[cell] >> 16) - 1
        pairs += others if color > VACANT else 0
        products += blue - 1 if color == BLUE else 0
        weighted += others if color == BLUE else 0
    meter.indices[0] = moran(pairs, products, weighted, census.agents, census.color_mean, census.color_spread)
    return pairs


@inlined
def moran_of_tolerance(meter: Meter, pairs: int) -> None:
    census, products, weighted = meter.census, 0, 0
    if census.tolerance_spread > 0:
        for cell in range(meter.height * meter.width):
            meter.scores[cell] = meter.score[meter.tolerance_class[cell]] * (meter.color[cell] > VACANT)
        window_sums(meter, meter.neighbor_scores, meter.scores, census.metric_radius)
        for cell in range(meter.height * meter.width):
            score, others = meter.scores[cell], (meter.neighbors[cell] & 0xFFFF) + (meter.neighbors[cell] >> 16) - 1
            products += score * np.int32(meter.neighbor_scores[cell] - score)
            weighted += score * np.int32(others)
    meter.indices[1] = moran(pairs, products, weighted, census.agents, census.tolerance_mean, census.tolerance_spread)


@inlined
def c_index(meter: Meter) -> None:
    cells = meter.height * meter.width
    pure_blue = pure_green = integrated = 0
    for cell in range(cells):
        blue, green = meter.neighbors[cell] & 0xFFFF, meter.neighbors[cell] >> 16
        is_pure_blue = (meter.color[cell] == BLUE) & (blue > 1) & (green == 0)
        is_pure_green = (meter.color[cell] == GREEN) & (green > 1) & (blue == 0)
        meter.pure[cell] = is_pure_blue | is_pure_green
        pure_blue += is_pure_blue
        pure_green += is_pure_green
    window_sums(meter, meter.near_pure, meter.pure, meter.census.boundary_reach)
    for cell in range(cells):
        integrated += meter.near_pure[cell] == 0
    meter.indices[2] = min(pure_blue, pure_green, integrated) / cells


@EntryPoint
def measure(meter: Meter) -> None:
    """Fill in the wanted `indices`. The planes `pure` and `near_pure` are left holding the partition."""
    count_neighbors(meter, meter.radius if meter.wanted == NEIGHBORS else meter.census.metric_radius)
    if meter.wanted & (COLOR | TOLERANCE):
        pairs = moran_of_color(meter)
        if meter.wanted & TOLERANCE:
            moran_of_tolerance(meter, pairs)
    if meter.wanted & MIXING:
        c_index(meter)
