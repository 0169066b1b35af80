"""A sweep's points, held as columns of small integers so that a million take little time and memory."""

import itertools
import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from numbers import Rational
from typing import Any

import numpy as np

from schelling_gpu import limits
from schelling_gpu.declarations.fields import OUTSIDE
from schelling_gpu.declarations.keys import SCENARIO, Key, changes_among, declared, is_threshold, key_of, keys_among
from schelling_gpu.declarations.kinds import Number
from schelling_gpu.declarations.options import ALWAYS_STORED, CONTROL, FROM_GRID, MODEL_OPTIONS, Parameters
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.axes import Axes, Axis, Column, notation_for
from schelling_gpu.inputs.options import KEEPING_REPEATS, label_values, spell_value
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.groups import names_by_color
from schelling_gpu.model.maps import Map
from schelling_gpu.model.point import KIND_OPTIONS, RULE_OPTIONS, Kind, Phase, Point, round_half_up
from schelling_gpu.model.utility import OwnUtility, Renamed
from schelling_gpu.plan.conflicts import WITH_NEEDS, without_refused_options
from schelling_gpu.plan.layers import after_change, overlaid_values
from schelling_gpu.plan.thresholds import bears_on_thresholds, count_classes
from schelling_gpu.space.lattice import Lattice, Shape, shape_of
from schelling_gpu.space.network import Network
from schelling_gpu.space.space import Space

ABSENT = -1  # the code of a parameter that does not apply
LEADERS = ("model", "city")  # which bring values of other options with them


def masked(start: Any, mask: Grid | None) -> Any:
    if not mask or not isinstance(start, Grid):
        return start
    return replace(start, color=np.where(mask.color == OUTSIDE, mask.color, start.color))


@dataclass(frozen=True)
class Block:
    """The product of its axes. Or a part of a design, whose axes are Columns, or else have one value."""

    axes: Axes  # by option, then "model", a utility's parameters and the changes, if it has them
    triangle: bool = False
    rows: tuple[int, ...] = ()  # of a design: the place of each of these points in it
    defaults: tuple[str, ...] = ()  # the options that were not given
    track: bool = False
    keeps_repeats: bool = False  # whether a point that only spells out a default is another one, as up to format 4
    has_update: bool = False
    threshold_steps: int = 0
    scenarios: Mapping[str, Axes] = field(default_factory=dict)  # the changes of each but the control
    draws: tuple[int, ...] = ()  # by row: how many of a calibration's draws it stands for

    def in_scenario(self, name: str) -> "Block":
        changes: Axes = {key_of(key).of_a_scenario(): values for key, values in self.scenarios.get(name, {}).items()}
        return replace(self, axes={**self.axes, SCENARIO: (name,), **changes})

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
        given_at = min((key.step or 0 for key in keys_among(self.axes, "boundary_reach")), default=math.inf)
        radii = [key for key in keys_among(self.axes, "metric_radius") if key.step is None or key.step < given_at]
        return {radius: Key("boundary_reach", step=radius.step, in_scenario=radius.in_scenario) for radius in radii}


def with_scenarios(blocks: Sequence[Block]) -> Sequence[Block]:
    """Return all blocks in the control, and then in each scenario. So a further one adds points at the end."""
    if not (names := dict.fromkeys(name for block in blocks for name in block.scenarios)):
        return blocks
    controls = [block.in_scenario(CONTROL) for block in blocks]
    return controls + [block.in_scenario(name) for name in names for block in blocks if name in block.scenarios]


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
    """Its columns are "model", the options that every result has, and then those that some point gives.

    A column is a tuple of distinct `values`, and by point the *code* that is a place in it. `given_codes` has ABSENT
    where a point does not give an option, and `codes` has the value that is then in effect.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.products = [(axes, block) for block in with_scenarios(blocks) for axes in block.products()]
        count = sum(len(block.rows) or math.prod(map(len, axes.values())) for axes, block in self.products)
        if count > limits.POINTS:
            raise UserError(
                f"the sweep has {count:,} points", f"Use at most {limits.POINTS:,}: fewer values or larger steps."
            )
        if len({"city" in block.axes for block in blocks}) > 1:
            raise UserError("one file cannot hold both grids and cities", "Run them as two sweeps.")
        self.tracks = any(block.track for block in blocks)
        self.has_update = blocks[0].has_update
        self.threshold_steps = blocks[0].threshold_steps
        self.has_scenarios = any(block.scenarios for block in blocks)
        self.is_design = any(block.rows for block in blocks)
        self.keys = distinct_keys(["model", *ALWAYS_STORED, *(name for axes, _ in self.products for name in axes)])
        self.code_of: dict[str, dict[Any, int]] = {key: {} for key in self.keys}
        pieces = [self.encode(axes, block) for axes, block in self.products]
        self.given_count = sum(len(piece["size"]) for piece in pieces)
        self.given_codes = pieces[0]
        self.codes = dict(pieces[0])
        self.rows = self.of_design_rows(pieces, "rows")  # by point, or ABSENT
        self.draws = self.of_design_rows(pieces, "draws")
        if len(pieces) > 1:
            self.join(pieces)
        self.values = {name: tuple(codes) for name, codes in self.code_of.items()}

    def of_design_rows(self, pieces: Sequence[Mapping[str, np.ndarray]], name: str) -> np.ndarray:
        pairs = zip(pieces, self.products, strict=True)
        return np.concatenate([getattr(block, name) or np.full(len(one["size"]), ABSENT) for one, (_, block) in pairs])

    def join(self, pieces: Sequence[Mapping[str, np.ndarray]]) -> None:
        self.given_codes = {key: np.concatenate([piece[key] for piece in pieces]) for key in self.keys}
        self.codes = dict(self.given_codes)
        for key in sorted(self.keys, key=lambda key: bool(key.groups)):  # A group's own falls back on that for all.
            self.fill_in(key)
        kept = self.order_of(pieces)
        self.rows, self.draws = self.rows[kept], self.draws[kept]
        self.given_codes = {name: column[kept] for name, column in self.given_codes.items()}
        self.codes = {name: column[kept] for name, column in self.codes.items()}

    def fill_in(self, key: Key) -> None:
        """Give the points that lack this option the value that is in effect."""
        is_lacking = self.codes[key] == ABSENT
        values, codes = self.implied(key)
        column = self.codes[key].copy()
        for code in np.unique(codes[is_lacking & (codes != ABSENT)]).tolist():
            column[is_lacking & (codes == code)] = self.code_of[key].setdefault(values[code], len(self.code_of[key]))
        self.codes[key] = column

    def implied(self, key: Key) -> tuple[tuple[Any, ...], np.ndarray]:
        """Return the values and the codes that an option has where it is not given."""
        if key.is_of(SCENARIO):
            return (CONTROL,), np.zeros(len(self), np.int32)
        if key.has_a_fallback and key.groups:
            return self.column(Key(key.option))
        if key.has_a_fallback and key.declared.default is not None:
            return (key.declared.default,), np.zeros(len(self), np.int32)
        return (), np.full(len(self), ABSENT, np.int32)

    def column(self, key: Key) -> tuple[tuple[Any, ...], np.ndarray]:
        """Return the values and the codes of any key, whether or not a point here gives it."""
        return (tuple(self.code_of[key]), self.codes[key]) if key in self.codes else self.implied(key)

    def outlasts_a_change(self, key: Key) -> np.ndarray:
        """By point: whether a group has this as its own value, and so keeps it when that for all groups changes."""
        outlasts = np.zeros(len(self), np.int32)
        if key.groups and key.has_a_fallback and key in self.codes:
            for change in changes_among(keys_among(self.keys, key.option)):
                if not change.groups:
                    outlasts |= (self.given_codes[key] != ABSENT) & (self.codes[change] != ABSENT)
        return outlasts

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
        rows, scenarios = self.rows, self.column(SCENARIO)[1] * self.has_scenarios
        order, in_design = np.arange(len(rows)), np.flatnonzero(rows != ABSENT)
        order[in_design] = in_design[np.lexsort((rows[in_design], scenarios[in_design]))]
        lengths = [len(piece["size"]) for piece in pieces]
        keeps_repeats = np.repeat([block.keeps_repeats for _, block in self.products], lengths)
        in_effect = self.codes | {f"own {key}": self.outlasts_a_change(key) for key in self.keys if key.groups}
        is_new = occurrences(row_numbers(in_effect)) == 0
        is_new |= keeps_repeats & (occurrences(row_numbers(self.given_codes)) == 0)
        return order[(rows != ABSENT) | is_new[order]]

    def __len__(self) -> int:
        return len(self.codes["size"])

    def values_at(self, index: int) -> dict[str, Any]:
        """Return those that this point gives."""
        codes = ((name, column.item(index)) for name, column in self.varying_codes.items())
        return self.fixed_values | {name: self.values[name][code] for name, code in codes if code != ABSENT}

    def __getitem__(self, index: int) -> Point:
        if not -len(self) <= index < len(self):
            raise IndexError(index)
        values, changes = parted(self.values_at(index))
        phases, later = [], values
        for step, change in changes.items():
            later = after_change(later, change)
            streams = later.get("seed"), later.get("replica")
            phases.append(Phase(step, point_of(later, **self.shared), *streams, changed=tuple(map(str, change))))
        return point_of(values, **self.shared, changes=tuple(phases))

    @property
    def shared(self) -> dict[str, Any]:
        """Return what all points and blocks have in common, apart from any option."""
        return {"track": self.tracks, "has_update": self.has_update, "threshold_steps": self.threshold_steps}

    @property
    def columns(self) -> list[Key]:
        """Return the keys that a result file has a column for."""
        return [key for key in self.keys if not key.in_scenario]

    @property
    def tells_rows(self) -> bool:
        """Whether a result file has the column `row`."""
        return self.is_design and (self.has_scenarios or bool((self.draws != ABSENT).any()))

    def changes_of(self, scenario: str) -> dict[Key, Any]:
        """Return their values by key."""
        values = self.values_at(int((self.codes[SCENARIO] == self.code_of[SCENARIO][scenario]).argmax()))
        return {key: value for key, value in zip(map(key_of, values), values.values(), strict=True) if key.in_scenario}

    @cached_property
    def is_open(self) -> bool:
        """Whether people enter and leave at any point."""
        return any(self.ever("turnover")) or any(self.ever("growth"))

    @property
    def is_steered(self) -> bool:
        return self.has_update or self.threshold_steps > 0 or self.is_open

    def ever(self, option: str) -> list[Any]:
        """Return the values that an option is given, for any group, at the start or after any change."""
        return [value for key in keys_among(self.keys, option) for value in self.values[key]]

    @cached_property
    def change_steps(self) -> tuple[int, ...]:
        return tuple(sorted({key.step for key in self.keys if key.step is not None}))

    @cached_property
    def varying_codes(self) -> dict[str, np.ndarray]:
        return {name: column for name, column in self.given_codes.items() if (column != column[0]).any()}

    @cached_property
    def fixed_values(self) -> dict[str, Any]:
        fixed = {name: column[0] for name, column in self.given_codes.items() if name not in self.varying_codes}
        return {name: self.values[name][code] for name, code in fixed.items() if code != ABSENT}

    def block_of(self, index: int) -> Block:
        """Return one with that point alone."""
        given, changes = parted(self.values_at(index))
        values = held = without_refused_options(given)
        for step, change in changes.items():
            given = after_change(given, change)
            before, held = held, without_refused_options(given)
            # An option that was idle, and so left out, may begin to count with this change.
            names = [*change, *(name for name in WITH_NEEDS if held[name] != before[name])]
            values = values | {key_of(name).at(step): held[name] for name in names if name in held}
        if "city" in values:
            del values["size"]
        for key in keys_among(values, "utility"):
            if isinstance(values[key], OwnUtility) and not changes:
                values[key] = values[key].at(values)
        axes = {name: Axis([value]) for name, value in values.items()}
        for name, axis in axes.items():
            axis.typed = (self.notations[name],) if name in self.notations else ()
        return Block(axes, **self.shared)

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
        if any(isinstance(value, Map | Network) for value in values):
            labels = self.labels(name) if name in self.values else {}
            return ", ".join(labels.get(value) or spell_value(name, value) for value in values)
        return label_values(name, values, self.notations.get(name, ""))

    def labels(self, name: str) -> dict[Any, str]:
        """Return the text that stands for each value of a column. Different cities or maps of one name are numbered."""
        labels: dict[Any, str] = {}
        taken: set[str] = set()
        for value in self.values[name]:
            label = spelled = spell_value(name, value)
            numbers = itertools.count(2)
            while isinstance(value, Map | Network) and label in taken:
                label = f"{spelled}_{next(numbers)}"
            labels[value] = label
            taken.add(label)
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
        if self.threshold_steps:
            return np.tile(np.array(self[0].classes, float), (len(self), 1))
        table = np.full((len(self), self.most_classes), np.nan)
        singles = [key for key in self.keys if is_threshold(key) and not key.is_change]
        given = np.sort([self.numbers(key) for key in singles], axis=0).T  # NaN sorts last
        plain = given[:, :2]
        plain[plain[:, 0] == plain[:, 1], 1] = np.nan
        plain[~np.isnan(given[:, 2])] = np.nan  # more than two are worked out one by one
        table[:, :2] = plain[:, : self.most_classes]
        for index in np.flatnonzero(np.isnan(table[:, 0]) | self.has_further_classes | self.mixes_ways()).tolist():
            own, table[index] = self[index].classes, np.nan
            table[index, : len(own)] = own
        return table

    def mixes_ways(self) -> np.ndarray:
        """By point: whether some group has thresholds of its own, and others may have them in another way."""
        is_given = {key: self.codes[key] != ABSENT for key in self.keys}
        own = [key for key in keys_among(self.keys, "tolerance", "distribution") if key.groups]
        others = keys_among(self.keys, "f1", "bb_n", "distribution")
        has_thresholds = np.array([bool(getattr(start, "thresholds", ())) for start in self.values["initial"]])
        has_own = np.any([is_given[key] for key in own], axis=0)
        return has_own & (np.any([is_given[key] for key in others], axis=0) | has_thresholds[self.codes["initial"]])

    @cached_property
    def varied(self) -> list[str]:
        """Without the options that only follow from the model or the city."""
        varying: dict[str, np.ndarray] = {
            key: self.codes[key] for key in self.columns if (self.codes[key] != self.codes[key][0]).any()
        }
        return without_followers(varying, [name for name in LEADERS if (self.codes[name] != ABSENT).all()])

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
        has_variation = any(not key.is_change for key in keys_among(self.keys, "variation"))
        most = 1 if has_variation else max(count_classes(axes) for axes, _ in self.products)
        if self.threshold_steps:
            most = self.threshold_steps + 1
        elif self.has_further_classes:
            names = ["initial", "groups", *filter(bears_on_thresholds, self.codes)]
            most = max(most, *(len(point.classes) for point in self.examples(names)))
        if most > limits.CLASSES:
            raise UserError(f"a point has {most} thresholds in all its phases", f"Use at most {limits.CLASSES}.")
        if any(key.groups for key in keys_among(self.keys, "utility")):
            self.check_worths(most)
        return most

    def check_worths(self, most_classes: int) -> None:
        """The engines number each utility at each threshold, as they do the classes."""
        if most_classes * limits.GROUPS <= limits.CLASSES:
            return
        names = ["initial", "groups", *filter(bears_on_thresholds, self.keys), *keys_among(self.keys, "utility")]
        for point in self.examples(names):
            utilities = max(len(set(phase.point.utilities)) for phase in point.phases)
            if utilities * len(point.classes) > limits.CLASSES:
                cause = f"a point has {utilities} utilities and {len(point.classes)} thresholds"
                raise UserError(cause, f"Use fewer: their product is at most {limits.CLASSES}.")

    @property
    def has_further_classes(self) -> bool:
        """Whether a point may have other thresholds than those given for its start."""
        return any(key.is_of("variation") or (key.is_change and bears_on_thresholds(key)) for key in self.keys)

    def examples(self, names: Iterable[str]) -> Iterator[Point]:
        """Yield a point for each combination that these columns have."""
        rows = row_numbers({name: self.codes[name] for name in ("size", *names)})
        return (self[index] for index in np.unique(rows, return_index=True)[1].tolist())

    @cached_property
    def kinds_and_ranks(self) -> tuple[list[Kind], np.ndarray]:
        rows = row_numbers(self.engine_traits())
        points = (self[index] for index in np.unique(rows, return_index=True)[1].tolist())
        examples = [(tuple(dict.fromkeys(phase.point.kind for phase in one.phases)), one.is_steered) for one in points]
        distinct = sorted(dict.fromkeys(examples), key=lambda one: (-one[0][0].space.cells, -one[0][0].space.radius))
        rank = {example: index for index, example in enumerate(distinct)}
        all_kinds = list(dict.fromkeys(kind for kinds, _ in distinct for kind in kinds))
        return all_kinds, np.array([rank[example] for example in examples])[rows]

    def engine_traits(self) -> dict[str, np.ndarray]:
        """Reduce each option to what selects a compiled engine."""
        traits: dict[str, np.ndarray] = {}
        for key in keys_among(self.keys, *KIND_OPTIONS):
            of_values = [engine_trait(key, value) for value in self.values[key]]
            numbers = {trait: number for number, trait in enumerate(dict.fromkeys(of_values))}
            traits[key] = np.array([*map(numbers.get, of_values), ABSENT])[self.given_codes[key]]
        incomes = keys_among(self.keys, "income")
        for first, second in itertools.combinations(incomes, 2):
            traits[f"{first} {second}"] = (self.numbers(first) == self.numbers(second)).astype(int)
        return traits

    @property
    def kinds(self) -> list[Kind]:
        """The distinct ones of all phases."""
        return self.kinds_and_ranks[0]

    @property
    def kind_ranks(self) -> np.ndarray:
        """By point: equal where they can share a batch, and lowest for the largest grids."""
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
            least_density = Fraction(0) if self.is_steered else min(axes["density"])
            for inside in [outline.inside] if outline else [math.prod(shape_of(size)) for size in set(axes["size"])]:
                most = max(most, inside - round_half_up(least_density, inside))
        return most

    def codes_for(self, key: Key, values: tuple[Any, ...]) -> Iterable[int]:
        """Return the codes that these values have in a column here."""
        own = self.column(key)[0]
        if values[: len(own)] == own[: len(values)]:  # as after an extension. It spares hashing each Fraction.
            return range(len(values))
        code_of = self.code_of.get(key) or {value: code for code, value in enumerate(own)}
        return (code_among(code_of, value) for value in values)

    def locate(self, other: "PointTable") -> np.ndarray:
        """Where each of the other's points stands here, or ABSENT."""
        joined = {}
        for key in dict.fromkeys(self.keys + other.keys):
            if key == "model" and not (self.values[key] and other.values[key]):
                continue  # it is only a label, which files of earlier formats lack
            values, codes = other.column(key)
            recoded = np.array([*self.codes_for(key, values), ABSENT])
            joined[str(key)] = np.concatenate([self.column(key)[1], recoded[codes]])
            if key.groups:
                joined[f"own {key}"] = np.concatenate([self.outlasts_a_change(key), other.outlasts_a_change(key)])
        rows = row_numbers(joined)
        # The second of two equal rows of a design stands where the other design has its second.
        rows = row_numbers({"size": rows, "nth": np.r_[occurrences(rows[: len(self)]), occurrences(rows[len(self) :])]})
        index_of_row = np.full(rows.max() + 1, ABSENT)
        index_of_row[rows[: len(self)]] = np.arange(len(self))
        return index_of_row[rows[len(self) :]]


def parted(values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[int, dict[str, Any]]]:
    """Those of the start, and the changes by rising step."""
    start: dict[str, Any] = {}
    changes = defaultdict[int, dict[str, Any]](dict)
    of_the_scenario = defaultdict[int, dict[str, Any]](dict)
    for name, value in values.items():
        key = key_of(name)
        if key.step is not None:
            (of_the_scenario if key.in_scenario else changes)[key.step][key.at(None)] = value
        elif not key.is_of(SCENARIO):
            start[key] = value
    for step, change in of_the_scenario.items():
        changes[step] = overlaid_values(changes[step], change)
    return start, dict(sorted(changes.items()))


def distinct_keys(names: Iterable[str]) -> list[Key]:
    keys: dict[str, Key] = {}
    for key in map(key_of, names):
        first = keys.setdefault(key, key)
        if (first.is_parameter, first.step) != (key.is_parameter, key.step):
            raise UserError(f"{key} names both a parameter of yours and a part of this sweep", "Call yours otherwise.")
    return list(keys.values())


def point_of(values: Mapping[str, Any], **rest: Any) -> Point:
    options = {}
    of_groups = []
    parameters = []
    for name, value in values.items():
        if isinstance(value, OwnUtility):
            value = value.at(values)
        elif isinstance(value, Renamed):
            value = value.built_in
        if key_of(name).is_parameter:
            parameters.append((str(name), value))
        elif name in MODEL_OPTIONS:
            options[str(name)] = value
        elif key_of(name).is_model_option:
            of_groups.append((str(name), value))
    return Point(**options, of_groups=tuple(of_groups), parameters=tuple(parameters), **rest)


def engine_trait(key: Key, value: Any) -> Any:
    """Of a fraction it matters only whether it is 0, 1 or the default. An attitude's denominator counts too."""
    kind = key.declared.kind
    if not isinstance(kind, Number) or kind.whole or not isinstance(value, Rational):
        return value
    return value == 0, value == 1, value == key.declared.default, value.denominator if key.is_of("attitude") else 1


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


def axes_of_grid(grid: Grid) -> Axes:
    """The parameters that a grid settles."""
    return dict(zip(FROM_GRID, [(grid.size,), (grid.density,), (grid.blue_fraction,)], strict=True))
