"""A sweep's points, held as columns of small integers so that a million take little time and memory."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from schelling_gpu import limits
from schelling_gpu.errors import UserError
from schelling_gpu.model.grid import OUTSIDE, Grid
from schelling_gpu.model.point import KIND_OPTIONS, RULE_OPTIONS, Kind, Point, round_half_up
from schelling_gpu.model.space import Shape, shape_of
from schelling_gpu.model.utility import OwnUtility
from schelling_gpu.options import DISTRIBUTION_OPTIONS, MODEL_OPTIONS, THRESHOLD_OPTIONS, Parameters
from schelling_gpu.spec.options import KEEPING_REPEATS

Axes = Mapping[str, tuple[Any, ...]]
ABSENT = -1  # the code of a parameter that does not apply
FROM_GRID = ("size", "density", "blue_fraction")


def axes_of_grid(grid: Grid) -> Axes:
    """The parameters that a grid settles."""
    return dict(zip(FROM_GRID, [(grid.size,), (grid.density,), (grid.blue_fraction,)], strict=True))


def masked(start: Any, mask: Grid | None) -> Any:
    if not mask or not isinstance(start, Grid):
        return start
    return replace(start, color=np.where(mask.color == OUTSIDE, mask.color, start.color))


@dataclass(frozen=True)
class Block:
    """The product of its axes."""

    axes: Axes
    triangle: bool = False

    @classmethod
    def of(cls, point: Point) -> "Block":
        return cls({name: (value,) for name in MODEL_OPTIONS if (value := getattr(point, name)) is not None})

    def products(self) -> Iterator[Axes]:
        """The same points, split wherever one parameter follows from another."""
        starts, radii = self.axes["initial"], self.axes["metric_radius"]
        apart = [(start,) for start in starts] if any(isinstance(s, Grid) for s in starts) else [starts]
        for start, mask in product(apart, self.axes.get("mask", [None])):
            axes = {**self.axes, "initial": tuple(masked(one, mask) for one in start)}
            if mask:
                axes |= {"mask": (mask,), "size": (mask.size,)}
            if isinstance(grid := axes["initial"][0], Grid):
                axes |= axes_of_grid(grid)
            if "boundary_reach" in axes:
                yield axes
            else:
                yield from ({**axes, "metric_radius": (radius,), "boundary_reach": (2 * radius,)} for radius in radii)


class PointTable:
    def __init__(self, blocks: Sequence[Block]) -> None:
        self.products = [(axes, block.triangle) for block in blocks for axes in block.products()]
        count = sum(math.prod(map(len, axes.values())) for axes, _ in self.products)
        if count > limits.POINTS:
            raise UserError(
                f"the sweep has {count:,} points", f"Use at most {limits.POINTS:,}: fewer values or larger steps."
            )
        self.code_of: dict[str, dict[Any, int]] = {name: {} for name in MODEL_OPTIONS}
        pieces = [self.encode(axes, triangle) for axes, triangle in self.products]
        self.values = {name: tuple(codes) for name, codes in self.code_of.items()}
        self.codes, self.given_count = pieces[0], sum(len(piece["size"]) for piece in pieces)
        if len(pieces) > 1:
            joined = {name: np.concatenate([piece[name] for piece in pieces]) for name in MODEL_OPTIONS}
            first = np.sort(np.unique(row_numbers(joined), return_index=True)[1])
            self.codes = {name: column[first] for name, column in joined.items()}

    def encode(self, axes: Axes, triangle: bool) -> dict[str, np.ndarray]:
        count = stride = math.prod(map(len, axes.values()))
        columns = {}
        for name, code_of in self.code_of.items():
            own = [code_of.setdefault(value, len(code_of)) for value in axes[name]] if name in axes else [ABSENT]
            stride //= len(own)
            shape = count // stride // len(own), len(own), stride
            columns[name] = np.broadcast_to(np.array(own, np.int32)[:, None], shape).reshape(count)
        if triangle:
            kept = np.repeat(outside_mirror(axes["f1"], axes["f2"]), count // len(axes["f1"]) // len(axes["f2"]))
            columns = {name: column[kept] for name, column in columns.items()}
        return columns

    def __len__(self) -> int:
        return len(self.codes["size"])

    def __getitem__(self, index: int) -> Point:
        codes = {name: column[index] for name, column in self.codes.items()}
        return Point(**{name: self.values[name][code] for name, code in codes.items() if code != ABSENT})

    def numbers(self, name: str) -> np.ndarray:
        """A numeric parameter at every point, NaN where it does not apply."""
        values = [np.nan if isinstance(value, Shape) else float(value) for value in self.values[name]]
        return np.array([*values, np.nan])[self.codes[name]]

    def shapes(self) -> np.ndarray:
        """Each point's height and width."""
        return np.array([shape_of(size) for size in self.values["size"]])[self.codes["size"]]

    def thresholds(self) -> np.ndarray:
        """By point and tolerance class, padded with NaN."""
        table = np.full((len(self), self.most_classes), np.nan)
        plain = np.sort([self.numbers(name) for name in THRESHOLD_OPTIONS], axis=0)[:2].T  # NaN sorts last
        plain[plain[:, 0] == plain[:, 1], 1] = np.nan
        table[:, :2] = plain[:, : self.most_classes]
        for index in np.flatnonzero(np.isnan(table[:, 0])).tolist():
            own = self[index].thresholds
            table[index, : len(own)] = own
        return table

    @cached_property
    def varied(self) -> list[str]:
        return [name for name, column in self.codes.items() if (column != column[0]).any()]

    @property
    def follows_the_paper(self) -> bool:
        """Whether every point has the paper's rule."""
        return all(self.values[name] == (getattr(Parameters, name),) for name in RULE_OPTIONS)

    @cached_property
    def most_classes(self) -> int:
        return max(count_classes(axes) for axes, _ in self.products)

    @cached_property
    def kinds_and_ranks(self) -> tuple[list[Kind], np.ndarray]:
        rows = row_numbers({name: self.codes[name] for name in KIND_OPTIONS})
        examples = [self[index].kind for index in np.unique(rows, return_index=True)[1].tolist()]
        kinds = sorted(dict.fromkeys(examples), key=lambda kind: (-kind.cells, -kind.radius))
        rank = {kind: index for index, kind in enumerate(kinds)}
        return kinds, np.array([rank[kind] for kind in examples])[rows]

    @property
    def kinds(self) -> list[Kind]:
        """The distinct ones, large grids first."""
        return self.kinds_and_ranks[0]

    @property
    def kind_ranks(self) -> np.ndarray:
        """Each point's index into `kinds`."""
        return self.kinds_and_ranks[1]

    @cached_property
    def largest_shape(self) -> Shape:
        """The one that holds each."""
        return Shape(*np.max([shape_of(size) for size in self.values["size"]], axis=0).tolist())

    @cached_property
    def most_vacancies(self) -> int:
        most = 0
        for axes, _ in self.products:
            outline = axes["initial"][0] if isinstance(axes["initial"][0], Grid) else axes.get("mask", [None])[0]
            for inside in [outline.inside] if outline else [math.prod(shape_of(size)) for size in axes["size"]]:
                most = max(most, inside - round_half_up(inside * min(axes["density"])))
        return most

    def locate(self, other: "PointTable") -> np.ndarray:
        """Where each of the other's points stands here, or ABSENT."""
        joined = {}
        for name, code_of in self.code_of.items():
            recoded = np.array([*(code_among(code_of, value) for value in other.values[name]), ABSENT], np.int32)
            joined[name] = np.concatenate([self.codes[name], recoded[other.codes[name]]])
        rows = row_numbers(joined)
        index_of_row = np.full(rows.max() + 1, ABSENT)
        index_of_row[rows[: len(self)]] = np.arange(len(self))
        return index_of_row[rows[len(self) :]]


def warn_of_repeats(points: PointTable) -> None:
    if repeats := points.given_count - len(points):
        message = f"{repeats:,} of the {points.given_count:,} points repeat earlier ones, and are left out."
        warnings.warn(f"{message} {KEEPING_REPEATS}", stacklevel=2)


def code_among(code_of: Mapping[Any, int], value: Any) -> int:
    """A new one for a value that is not there. A table of utilities stands for any part of itself."""
    if value not in code_of and isinstance(value, OwnUtility):
        value = next((own for own in code_of if isinstance(own, OwnUtility) and own.covers(value)), value)
    return code_of.get(value, len(code_of))


def row_numbers(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """Small numbers that are equal exactly where the rows are."""
    rows = np.zeros(len(columns["size"]), np.int64)
    for column in columns.values():
        if (column != column[0]).any():
            rows = np.unique(rows * (int(column.max()) + 2) + column + 1, return_inverse=True)[1]
    return rows


def outside_mirror(f1: Sequence[Fraction], f2: Sequence[Fraction]) -> np.ndarray:
    """For each pair: whether F1 ≤ F2, or the swapped pair is not in the sweep."""
    rank = {value: index for index, value in enumerate(sorted({*f1, *f2}))}
    first, second = np.array([rank[value] for value in f1]), np.array([rank[value] for value in f2])
    return ~((first[:, None] > second) & np.isin(first, second)[:, None] & np.isin(second, first)).ravel()


def count_classes(axes: Axes) -> int:
    """The most tolerance classes that a point of this product can have."""
    if "tolerance" in axes:
        return 1
    if "f1" in axes or "f_blue" in axes:
        return 2
    if "bb_n" in axes:
        return max(axes["bb_n"]) + 1
    both, blue, green = (axes.get(name, ()) for name in DISTRIBUTION_OPTIONS)
    if blue:
        return max(len({*one.thresholds, *other.thresholds}) for one in blue for other in green)
    return max(len(holder.thresholds) for holder in both or axes["initial"])
