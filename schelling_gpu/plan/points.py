"""A sweep's points, held as columns of small integers so that a million take little time and memory."""

import itertools
import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from numbers import Rational
from typing import Any

import numpy as np

from schelling_gpu import limits
from schelling_gpu.declarations.fields import OUTSIDE
from schelling_gpu.declarations.options import (
    DISTRIBUTION_OPTIONS,
    FROM_GRID,
    MODEL_OPTIONS,
    UNLIMITED,
    USER_PARAMETER,
    Changed,
    Later,
    Number,
    Parameters,
    declared,
    is_group_threshold,
    is_threshold,
    later_in,
    option_of,
)
from schelling_gpu.errors import UserError
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.groups import names_by_color
from schelling_gpu.model.point import KIND_OPTIONS, RULE_OPTIONS, Kind, Phase, Point, round_half_up
from schelling_gpu.model.tolerance import VARIED_THRESHOLDS
from schelling_gpu.model.utility import OwnUtility, Renamed
from schelling_gpu.plan.conflicts import NEEDED_CHOICES, without_idle_options
from schelling_gpu.plan.layers import after_change, family_of
from schelling_gpu.space.lattice import Lattice, Shape, shape_of
from schelling_gpu.space.network import Network
from schelling_gpu.space.space import Space
from schelling_gpu.values.axes import Axes, Axis, Column, combinations, notation_for
from schelling_gpu.values.options import KEEPING_REPEATS, label_values

ABSENT = -1  # the code of a parameter that does not apply
LEADERS = ("model", "city")  # which bring values of other options with them


def masked(start: Any, mask: Grid | None) -> Any:
    if not mask or not isinstance(start, Grid):
        return start
    return replace(start, color=np.where(mask.color == OUTSIDE, mask.color, start.color))


@dataclass(frozen=True)
class Block:
    """The product of its axes. Or a part of a design, whose axes are Columns, or else have one value."""

    axes: Axes  # by option, then "model", a utility's parameters and what is Changed, if it has them
    triangle: bool = False
    rows: tuple[int, ...] = ()  # of a design: the place of each of these points in it
    defaults: tuple[str, ...] = ()  # the options that were not given
    track: bool = False

    def products(self) -> Iterator[Axes]:
        """The same points, split wherever one parameter follows from another."""
        starts = self.axes["initial"]
        apart = [(start,) for start in starts] if any(isinstance(s, Grid) for s in starts) else [starts]
        for start, mask in product(apart, self.axes.get("mask", [None])):
            axes = {**self.axes, "initial": tuple(masked(pattern, mask) for pattern in start)}
            if mask:
                axes |= {"mask": (mask,), "size": (mask.size,)}
            if isinstance(grid := axes["initial"][0], Grid):
                axes |= axes_of_grid(grid)
            if 2 not in axes["groups"]:
                axes.pop("blue_fraction", None)
            if "city" in axes:
                yield axes | {"size": (Shape(1, len(axes["city"][0])),)}
            else:
                yield from with_reaches(axes, self.following_reaches())

    def following_reaches(self) -> dict[str, str]:
        """The boundary reach is twice the metric radius until it is given. These are such reaches, by their radius."""
        if "boundary_reach" in self.axes:
            return {}
        changes = [name for name in self.axes if isinstance(name, Changed)]
        given_at = min((name.step for name in changes if name.option == "boundary_reach"), default=math.inf)
        radii = [name for name in changes if name.option == "metric_radius" and name.step < given_at]
        return {"metric_radius": "boundary_reach"} | {name: Changed("boundary_reach", name.step) for name in radii}


def with_reaches(axes: Axes, reaches: Mapping[str, str]) -> Iterator[Axes]:
    columns = {name: reach for name, reach in reaches.items() if isinstance(axes[name], Column)}
    axes = {**axes, **{reach: Column(2 * radius for radius in axes[name]) for name, reach in columns.items()}}
    others = [name for name in reaches if name not in columns]
    for radii in product(*(axes[name] for name in others)):
        own = dict(axes)
        for name, radius in zip(others, radii, strict=True):
            own[name], own[reaches[name]] = (radius,), (2 * radius,)
        yield own


class PointTable:
    """Its columns are "model", the model options, and then those that only some sweeps have."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.products = [(axes, block) for block in blocks for axes in block.products()]
        count = sum(len(block.rows) or math.prod(map(len, axes.values())) for axes, block in self.products)
        if count > limits.POINTS:
            raise UserError(
                f"the sweep has {count:,} points", f"Use at most {limits.POINTS:,}: fewer values or larger steps."
            )
        names = dict.fromkeys(["model", *MODEL_OPTIONS, *(name for axes, _ in self.products for name in axes)])
        self.code_of: dict[str, dict[Any, int]] = {name: {} for name in names}
        further = list(names)[1 + len(MODEL_OPTIONS) :]
        self.group_thresholds = [name for name in further if is_group_threshold(name)]
        self.changes = [name for name in further if isinstance(name, Changed)]
        self.later, self.variations = later_in(further), later_in(further, "variation")
        self.parameters = [name for name in further if declared(name) is USER_PARAMETER and name not in self.changes]
        self.tracks = any(block.track for block in blocks)
        if len({"city" in block.axes for block in blocks}) > 1:
            raise UserError("one file cannot hold both grids and cities", "Run them as two sweeps.")
        self.is_design = any(block.rows for block in blocks)
        pieces = [self.encode(axes, block) for axes, block in self.products]
        self.values = {name: tuple(codes) for name, codes in self.code_of.items()}
        self.codes, self.given_count = pieces[0], sum(len(piece["size"]) for piece in pieces)
        if len(pieces) > 1:
            self.codes = {name: np.concatenate([piece[name] for piece in pieces]) for name in names}
            kept = self.order_of(pieces)
            self.codes = {name: column[kept] for name, column in self.codes.items()}

    def encode(self, axes: Axes, block: Block) -> dict[str, np.ndarray]:
        count = stride = len(block.rows) or math.prod(map(len, axes.values()))
        columns = {}
        for name, code_of in self.code_of.items():
            codes = [code_of.setdefault(value, len(code_of)) for value in axes[name]] if name in axes else [ABSENT]
            stride = count // len(codes) if block.rows else stride // len(codes)
            shape = count // stride // len(codes), len(codes), stride
            columns[name] = np.broadcast_to(np.array(codes, np.int32)[:, None], shape).reshape(count)
        if block.triangle:
            kept = np.repeat(outside_mirror(axes["f1"], axes["f2"]), count // len(axes["f1"]) // len(axes["f2"]))
            columns = {name: column[kept] for name, column in columns.items()}
        return columns

    def order_of(self, pieces: Sequence[Mapping[str, np.ndarray]]) -> np.ndarray:
        """Which of the joined pieces' points stay: a design's all, by row, and of the others those that are new."""
        pairs = zip(pieces, self.products, strict=True)
        rows = np.concatenate([block.rows or np.full(len(piece["size"]), ABSENT) for piece, (_, block) in pairs])
        order, in_design = np.arange(len(rows)), np.flatnonzero(rows != ABSENT)
        order[in_design] = in_design[np.argsort(rows[in_design], kind="stable")]
        return order[(rows != ABSENT) | (occurrences(row_numbers(self.codes))[order] == 0)]

    def __len__(self) -> int:
        return len(self.codes["size"])

    def values_at(self, index: int) -> dict[str, Any]:
        """Those of the columns that apply there."""
        codes = ((name, column.item(index)) for name, column in self.varying_codes.items())
        return self.fixed_values | {name: self.values[name][code] for name, code in codes if code != ABSENT}

    def __getitem__(self, index: int) -> Point:
        if not -len(self) <= index < len(self):
            raise IndexError(index)
        values, changes = parted(self.values_at(index))
        phases, later = [], values
        for step, change in changes.items():
            later = after_change(later, change)
            phases.append(Phase(step, point_of(later, self.tracks), later.get("seed"), later.get("replica")))
        return point_of(values, self.tracks, tuple(phases))

    def ever(self, option: str) -> list[Any]:
        """The values that an option has at the start or after any change."""
        return [value for name in self.values if option_of(name) == option for value in self.values[name]]

    @cached_property
    def change_steps(self) -> tuple[int, ...]:
        return tuple(sorted({name.step for name in self.changes}))

    @cached_property
    def varying_codes(self) -> dict[str, np.ndarray]:
        return {name: column for name, column in self.codes.items() if (column != column[0]).any()}

    @cached_property
    def fixed_values(self) -> dict[str, Any]:
        fixed = {name: column[0] for name, column in self.codes.items() if name not in self.varying_codes}
        return {name: self.values[name][code] for name, code in fixed.items() if code != ABSENT}

    def block_of(self, index: int) -> Block:
        """With that point alone."""
        later, changes = parted(self.values_at(index))
        values = held = without_idle_options(later)
        for step, change in changes.items():
            later = after_change(later, change)
            before, held = held, without_idle_options(later)
            # An option that was idle, and so left out, may begin to count with this change.
            names = [*change, *(name for name in NEEDED_CHOICES if held[name] != before[name])]
            values = values | {Changed(name, step): held[name] for name in names if name in held}
        if "city" in values:
            del values["size"]
        axes = {name: Axis([value]) for name, value in values.items()}
        for name, axis in axes.items():
            axis.typed = (self.notations[name],) if name in self.notations else ()
        if isinstance(values["utility"], OwnUtility) and not changes:
            axes["utility"] = Axis([values["utility"].at(values)])
        return Block(axes, track=self.tracks)

    @cached_property
    def notations(self) -> dict[str, str]:
        """How the values of each column that holds fractions are written."""
        notations = {}
        for name, values in self.values.items():
            if isinstance(kind := declared(name).kind, Number) and not kind.whole and values:
                typed = dict.fromkeys(
                    form for axes, _ in self.products for form in getattr(axes.get(name), "typed", ())
                )
                notations[name] = notation_for(values, typed, kind.is_threshold)
        return notations

    def label(self, name: str, values: Sequence[Any] | None = None) -> str:
        """Some values of a column for people to read, or all."""
        values = self.values[name] if values is None else values
        if name == "city":
            return ", ".join(self.city_labels.get(city, str(city)) for city in values)
        return label_values(name, values, self.notations.get(name, ""))

    @cached_property
    def city_labels(self) -> dict[Any, str]:
        """Different cities of one name are numbered."""
        labels: dict[Any, str] = {}
        for city in self.cities:
            numbered = (f"{city}_{number}" if number > 1 else str(city) for number in range(1, len(labels) + 2))
            labels[city] = next(label for label in numbered if label not in labels.values())
        return labels

    @cached_property
    def group_names(self) -> list[str]:
        return names_by_color(self.values["groups"])

    def numbers(self, name: str) -> np.ndarray:
        """A numeric parameter at every point, NaN where it does not apply."""
        values = [float(value) if isinstance(value, Rational) else np.nan for value in self.values[name]]
        return np.array([*values, np.nan])[self.codes[name]]

    def shapes(self) -> np.ndarray:
        """Each point's height and width."""
        return np.array([shape_of(size) for size in self.values["size"]])[self.codes["size"]]

    def thresholds(self) -> np.ndarray:
        """By point and tolerance class, padded with NaN."""
        table = np.full((len(self), self.most_classes), np.nan)
        given = np.sort([self.numbers(name) for name in self.values if is_threshold(name)], axis=0).T  # NaN sorts last
        plain = given[:, :2]
        plain[plain[:, 0] == plain[:, 1], 1] = np.nan
        plain[~np.isnan(given[:, 2])] = np.nan  # more than two are worked out one by one
        table[:, :2] = plain[:, : self.most_classes]
        for index in np.flatnonzero(np.isnan(table[:, 0]) | self.has_further_classes).tolist():
            own, table[index] = self[index].classes, np.nan
            table[index, : len(own)] = own
        return table

    @cached_property
    def varied(self) -> list[str]:
        """Without the options that only follow from the model or the city."""
        return without_followers(self.varying_codes, [name for name in LEADERS if (self.codes[name] != ABSENT).all()])

    @property
    def follows_the_paper(self) -> bool:
        """Whether every point has the paper's rule, with two groups on a grid."""
        is_plain = all(kind.rule.is_plain for kind in self.kinds)
        return (
            self.has_c_index
            and is_plain
            and all(set(self.ever(name)) == {getattr(Parameters, name)} for name in RULE_OPTIONS)
        )

    @cached_property
    def most_classes(self) -> int:
        most = 1 if self.variations else max(count_classes(axes) for axes, _ in self.products)
        if self.has_further_classes:
            names = ["size", "initial", "groups", *filter(family_of, self.codes)]
            examples = np.unique(row_numbers({name: self.codes[name] for name in names}), return_index=True)[1]
            most = max(most, *(len(self[index].classes) for index in examples.tolist()))
        if most > limits.CLASSES:
            raise UserError(f"a point has {most} thresholds in all its phases", f"Use at most {limits.CLASSES}.")
        return most

    @property
    def has_further_classes(self) -> bool:
        """Whether a point may have other thresholds than those given for its start."""
        return bool(self.variations) or any(map(family_of, self.changes))

    @cached_property
    def kinds_and_ranks(self) -> tuple[list[Kind], np.ndarray]:
        columns = {name: codes for name, codes in self.codes.items() if option_of(name) in KIND_OPTIONS}
        for name in columns:  # of these numbers it matters only whether they are given, and 0 or 1
            if option_of(name) in ("temperature", "forced"):
                numbers = self.numbers(name)
                columns[name] = np.select([numbers == 0, numbers == 1, numbers > 0], [1, 2, 3])
        rows = row_numbers(columns | self.later_traits())
        points = (self[index] for index in np.unique(rows, return_index=True)[1].tolist())
        examples = [tuple(dict.fromkeys(phase.point.kind for phase in point.phases)) for point in points]
        distinct = sorted(dict.fromkeys(examples), key=lambda kinds: (-kinds[0].space.cells, -kinds[0].space.radius))
        rank = {kinds: index for index, kinds in enumerate(distinct)}
        all_kinds = list(dict.fromkeys(kind for kinds in distinct for kind in kinds))
        return all_kinds, np.array([rank[kinds] for kinds in examples])[rows]

    def later_traits(self) -> dict[str, np.ndarray]:
        """By point: as much of each later option as its kind can depend on."""
        traits, incomes = {}, [name for name in self.codes if later_in([option_of(name)], "income")]
        for name, codes in self.codes.items():
            if isinstance(option := option_of(name), Later) and option.stem != "variation":
                of_values = [trait_of(option, value) for value in self.values[name]]
                numbers = {trait: number for number, trait in enumerate(dict.fromkeys(of_values))}
                traits[name] = np.array([*map(numbers.get, of_values), ABSENT])[codes]
        for first, second in itertools.combinations(incomes, 2):
            traits[f"{first} {second}"] = (self.numbers(first) == self.numbers(second)).astype(int)
        return traits

    @property
    def kinds(self) -> list[Kind]:
        """The distinct ones of all phases."""
        return self.kinds_and_ranks[0]

    @property
    def kind_ranks(self) -> np.ndarray:
        """By point: equal where they go through the same kinds, and lowest for the largest grids."""
        return self.kinds_and_ranks[1]

    @cached_property
    def largest_space(self) -> Space:
        """One whose patterns have room for those of every point."""
        if self.cities:
            return max(self.cities, key=len)
        return Lattice(*np.max([shape_of(size) for size in self.values["size"]], axis=0).tolist())

    @property
    def cities(self) -> tuple[Network, ...]:
        return self.values["city"]

    @property
    def has_c_index(self) -> bool:
        """Whether every point has."""
        return self.largest_space.has_c_index(len(self.group_names))

    @cached_property
    def most_vacancies(self) -> int:
        most = 0
        for axes, _ in self.products:
            outline = axes["initial"][0] if isinstance(axes["initial"][0], Grid) else axes.get("mask", [None])[0]
            least_density = min(axes["density"])
            for inside in [outline.inside] if outline else [math.prod(shape_of(size)) for size in set(axes["size"])]:
                most = max(most, inside - round_half_up(least_density, inside))
        return most

    def codes_for(self, name: str, values: tuple[Any, ...]) -> Iterable[int]:
        """Return the codes that these values have in a column here."""
        own = self.values.get(name, ())
        if values[: len(own)] == own[: len(values)]:  # as after an extension. It spares hashing each Fraction.
            return range(len(values))
        return (code_among(self.code_of.get(name, {}), value) for value in values)

    def locate(self, other: "PointTable") -> np.ndarray:
        """Where each of the other's points stands here, or ABSENT."""
        joined = {}
        for name in self.code_of.keys() | other.code_of.keys():
            if name == "model" and not (self.values[name] and other.values[name]):
                continue  # it is only a label, which files of earlier formats lack
            recoded = np.array([*self.codes_for(name, other.values.get(name, ())), ABSENT])
            ours, theirs = (table.codes.get(name, np.full(len(table), ABSENT)) for table in (self, other))
            joined[name] = np.concatenate([ours, recoded[theirs]])
        rows = row_numbers(joined)
        # The second of two equal rows of a design stands where the other design has its second.
        rows = row_numbers({"size": rows, "nth": np.r_[occurrences(rows[: len(self)]), occurrences(rows[len(self) :])]})
        index_of_row = np.full(rows.max() + 1, ABSENT)
        index_of_row[rows[: len(self)]] = np.arange(len(self))
        return index_of_row[rows[len(self) :]]


def parted(values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[int, dict[str, Any]]]:
    """Those of the start, and the changes by rising step."""
    start, changes = {}, defaultdict[int, dict[str, Any]](dict)
    for name, value in values.items():
        if isinstance(name, Changed):
            changes[name.step][name.option] = value
        else:
            start[name] = value
    return start, dict(sorted(changes.items()))


def point_of(values: Mapping[str, Any], track: bool, changes: tuple[Phase, ...] = ()) -> Point:
    options = {name: value for name, value in values.items() if name in MODEL_OPTIONS}
    if isinstance(utility := values["utility"], OwnUtility | Renamed):
        options["utility"] = utility.at(values) if isinstance(utility, OwnUtility) else utility.built_in
    by_group = tuple((name, values[name]) for name in values if name not in options and is_group_threshold(name))
    later = tuple((str(name), values[name]) for name in later_in(values))
    return Point(**options, group_thresholds=by_group, later=later, track=track, changes=changes)


def trait_of(option: Later, value: Any) -> Any:
    if not isinstance(value, Rational):
        return value
    return value == 0, value == UNLIMITED, value.denominator if option.stem == "attitude" else 1


def occurrences(numbers: np.ndarray) -> np.ndarray:
    """For each, how many equal ones come before it."""
    order = np.argsort(numbers, kind="stable")
    counts = np.empty(len(numbers), np.int64)
    counts[order] = np.arange(len(numbers)) - np.searchsorted(numbers[order], numbers[order])
    return counts


def without_followers(varying: Mapping[str, np.ndarray], leaders: Sequence[str]) -> list[str]:
    """The names of these columns of codes, less those that a leader settles. Only one that all points have counts."""

    def follows(name: str, leader: str) -> bool:
        leading = varying[leader]
        return len(np.unique(np.c_[varying[name], leading], axis=0)) == len(np.unique(leading))

    leaders = [leader for leader in leaders if leader in varying]
    others = [name for name in varying if name not in LEADERS and not any(follows(name, leader) for leader in leaders)]
    return [name for name in varying if name in leaders or name in others]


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


def has_variation(axes: Axes) -> bool:
    return any(any(axes[name]) for name in later_in(axes, "variation"))


def count_classes(axes: Axes) -> int:
    """The most tolerance classes that a point of this product can have."""
    if thresholds := sum(map(is_threshold, axes)):
        return thresholds + (len(VARIED_THRESHOLDS) if has_variation(axes) else 0)
    if "bb_n" in axes:
        return max(axes["bb_n"]) + 1
    both, blue, _ = (axes.get(name, ()) for name in DISTRIBUTION_OPTIONS)
    if blue:
        return max(
            len({*one.thresholds, *other.thresholds}) for one, other in combinations(axes, *DISTRIBUTION_OPTIONS[1:])
        )
    return max(len(holder.thresholds) for holder in both or axes["initial"])


def axes_of_grid(grid: Grid) -> Axes:
    """The parameters that a grid settles."""
    return dict(zip(FROM_GRID, [(grid.size,), (grid.density,), (grid.blue_fraction,)], strict=True))
