"""A point as the integers that the engines work with. The kernels get a struct for each dtype."""

import math
from bisect import bisect_left
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from schelling_gpu import limits
from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.declarations.measures import counted_groups
from schelling_gpu.declarations.options import ACCEPTANCES, CHOICES, ORDERS, RELOCATIONS
from schelling_gpu.model import logit, streams
from schelling_gpu.model.distances import DISTANCES, tiles_of, whole_places
from schelling_gpu.model.housing import HOUSING, NO_HOUSING, SATISFYING
from schelling_gpu.model.initial import cell_strata
from schelling_gpu.model.point import Kind, Phase, Point
from schelling_gpu.model.schedule import Schedule
from schelling_gpu.model.tolerance import class_of
from schelling_gpu.model.utility import Preference
from schelling_gpu.model.worths import Table, Worth, worth_of

UNREACHABLE = 2**31 - 1  # above every level
CODES = {name: code for code, name in enumerate((*ORDERS, *CHOICES, *ACCEPTANCES, *RELOCATIONS))}
TURNS_PER_BYTE = 0.2  # what it costs to start, measure and store a replica
REMEMBERED_AGENTS = 4096  # by the stall check, of those who found nobody to swap with
LARGEST_SCORE = 2**21  # a window's sum of scores fits in 32 bits

# What the indices need to know of a population. None of it changes while agents move.
CENSUS = np.dtype(
    [
        ("agents", "f8"),
        ("partitioned_cells", "f8"),  # 0 where there is no C index
        ("tolerance_mean", "f8"),
        ("tolerance_spread", "f8"),
        ("counted_groups", "i4"),
        ("metric_radius", "i4"),
        ("boundary_reach", "i4"),
        ("score", "i4", limits.CLASSES),
    ],
    align=True,
)

RULES = np.dtype(
    [
        ("agents", "i4"),
        ("vacancy_count", "i4"),
        ("candidates", "i4"),
        ("restless_per_step", "i4"),  # rounded up, so 0 only at m = 0
        ("all_restless", "i4"),
        ("move_chance", "u8"),  # out of 2**63, as is the next
        ("forced_chance", "u8"),
        ("heat", "u8"),  # see logit.py
        ("mobility", "u8", limits.GROUPS),  # out of 2**63 too
        # A *worth* is a utility at one threshold. An agent's number is its class plus its group's first.
        ("first_worth", "i4", limits.GROUPS),
        ("floor_and_need", "i4", 2 * limits.CLASSES),  # of each worth side by side, so that one load gives both
        ("highest_need", "i4"),
        ("table_count", "i4"),
        ("rises_with", "i4"),  # see worths.py
        ("ample_level", "i4", limits.CLASSES),
        ("table_of_worth", "u1", limits.CLASSES),  # which of the point's distinct tables it reads
        ("table_start", "i4", limits.CLASSES),  # by table, set by `joined_rules`
        ("takes_only_satisfying", "i4"),  # even from a closed home
        ("friend_parts", "i4", limits.GROUPS**2),  # by the attitude's holder and the neighbor's group
        ("housing", HOUSING),
        ("distances", DISTANCES),
        ("gap_table", "u8", streams.GAP_OUTCOMES),
        ("census", CENSUS),
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Setup:
    """All that it takes to start a point's replicas, and to run them through one phase."""

    phase: Phase
    classes: tuple[Fraction, ...]  # their thresholds, which may include those of other phases
    kind: Kind
    key: int  # those of its replicas are drawn from it
    rules: np.ndarray  # one RULES record
    tables: tuple[Table, ...]  # the distinct ones
    head_counts: np.ndarray  # by group and class
    strata: np.ndarray  # by cell: see initial.py
    stratum_starts: np.ndarray  # how many cells lie in the strata before each
    later: tuple["Setup", ...] = ()  # those of the phases that follow the first

    @property
    def phases(self) -> tuple["Setup", ...]:
        return self, *self.later

    @property
    def is_steered(self) -> bool:
        return self.phase.point.is_steered

    @property
    def own_classes(self) -> list[int]:
        """Those of this phase's thresholds."""
        return classes_of(self.phase.point, self.classes)

    def replica_key(self, replica: int) -> int:
        return streams.splitmix(self.key, replica if self.phase.replica is None else self.phase.replica)

    def recounted(self, color: np.ndarray, tolerance_class: np.ndarray) -> "Setup":
        """Return it for one replica, whose agents may be others than those that the options give."""
        rules = self.rules.copy()
        enter_population(rules[0], self.phase.point, int((color > VACANT).sum()))
        self.take_census(rules[0], color, tolerance_class)
        return replace(self, rules=rules)

    def take_census(self, rules: np.void, color: np.ndarray, tolerance_class: np.ndarray) -> None:
        by_class = np.bincount(tolerance_class[color > VACANT], minlength=len(self.classes))
        take_census(rules["census"], by_class.tolist(), self.classes, self.phase.point.inside, self.kind)

    def with_options_of(self, point: Point) -> "Setup":
        """Return it for a point that differs only in what an update can set."""
        phase = replace(self.phase, point=point)
        if point.kind != self.kind:
            return setup_of_phase(phase, self.classes, self.key)
        rules = self.rules.copy()
        enter_homes_and_heat(rules[0], point)
        return replace(self, phase=phase, rules=rules)

    @property
    def vacancy_count(self) -> int:
        return int(self.rules["vacancy_count"][0])

    def rough_turns(self, schedule: Schedule) -> float:
        """What a replica may cost, before anything is known of how it goes."""
        stored = schedule.replica_bytes(self.kind.snapshot_bytes, self.head_counts.shape[1])
        turns = schedule.steps * (1 + int(self.rules["restless_per_step"][0])) + TURNS_PER_BYTE * stored
        if self.phase.point.is_open:
            turns += schedule.steps * float(max(self.phase.point.by_group("turnover"))) * self.kind.space.cells
        return turns


def make_setup(point: Point, seed: int) -> Setup:
    classes = point.classes
    later = tuple(
        setup_of_phase(phase, classes, point.key(seed if phase.seed is None else phase.seed)) for phase in point.changes
    )
    return setup_of_phase(Phase(0, point), classes, point.key(seed), later)


def classes_of(point: Point, classes: tuple[Fraction, ...]) -> list[int]:
    return [class_of(threshold, classes, point.threshold_steps) for threshold in point.thresholds]


def setup_of_phase(phase: Phase, classes: tuple[Fraction, ...], key: int, later: tuple[Setup, ...] = ()) -> Setup:
    point, kind = phase.point, phase.point.kind
    strata = cell_strata(point)
    head_counts = point.head_counts.astype(np.int64, copy=False)
    if classes != point.thresholds:
        own_counts, head_counts = head_counts, np.zeros((kind.groups, len(classes)), np.int64)
        np.add.at(head_counts.T, classes_of(point, classes), own_counts.T)
    worths = [worth for preference in distinct(point.preferences) for worth in worths_of(preference, point, classes)]
    tables = {worth.table.name: worth.table for worth in worths}
    rules = make_rules(point, classes, head_counts.sum(axis=0).tolist(), worths, list(tables))
    starts = np.bincount(strata + 1).cumsum()
    return Setup(phase, classes, kind, key, rules, tuple(tables.values()), head_counts, strata, starts, later)


def distinct(preferences: Sequence[Preference]) -> list[Preference]:
    return list(dict.fromkeys(preferences))


def worths_of(preference: Preference, point: Point, classes: tuple[Fraction, ...]) -> list[Worth]:
    """Return one for each class. A class in which nobody has this preference borrows the next one's."""
    held = point.thresholds
    if point.threshold_steps:
        held = classes
    elif point.kind.rule.has_own_utilities:
        groups = [group for group, own in enumerate(point.preferences) if own == preference]
        held = tuple(sorted({threshold for group in groups for threshold in point.thresholds_of(group)}))
    if held != classes:
        classes = tuple(held[min(bisect_left(held, threshold), len(held) - 1)] for threshold in classes)
    terms = point.kind.cases, point.is_scaled, point.kind.rule.has_one_table
    return [worth_of(preference, threshold, *terms) for threshold in classes]


class Joined(NamedTuple):
    """A RULES record for each of some setups, and what those refer to. What they share is there once."""

    rules: np.ndarray
    levels: np.ndarray  # the tables of worths.py
    maps: np.ndarray  # of values, prices and places
    weights: np.ndarray  # see distances.py


class ArrayPool:
    """Arrays one after the other, each only once."""

    def __init__(self, dtype: type) -> None:
        self.arrays: list[np.ndarray] = [np.zeros(0, dtype)]
        self.starts: dict[Hashable, int] = {}
        self.size = 0

    def start_of(self, array: np.ndarray, name: Hashable = None) -> int:
        """Without a name, it is known by its identity."""
        name = name or id(array)
        if name not in self.starts:
            self.starts[name], self.size = self.size, self.size + array.size
            self.arrays.append(array)
        return self.starts[name]

    def joined(self) -> np.ndarray:
        return self.arrays[1].ravel() if len(self.arrays) == 2 else np.concatenate(self.arrays, axis=None)


def joined_rules(setups: Sequence[Setup]) -> Joined:
    levels, maps, weights = ArrayPool(np.int32), ArrayPool(np.int32), ArrayPool(np.int64)
    # As bytes, since NumPy would compare the fields of each record with those of the others.
    rules = np.concatenate([setup.rules.view(np.uint8) for setup in setups]).view(RULES)
    for table_starts, setup in zip(rules["table_start"], setups, strict=True):
        for number, table in enumerate(setup.tables):
            # Without attitudes, the engines read a table by both colors' counts, which spares them an addition.
            as_read = table.levels if setup.kind.rule.has_attitudes else table.by_color
            table_starts[number] = levels.start_of(as_read, table.name)
    if not setups[0].kind.rule.is_plain:
        for record, setup in zip(rules, setups, strict=True):
            pool_maps(record, setup.phase.point, maps, weights)
    return Joined(rules, levels.joined(), maps.joined(), weights.joined())


def pool_maps(rules: np.void, point: Point, maps: ArrayPool, weights: ArrayPool) -> None:
    if (housing := point.housing) != NO_HOUSING:
        starts = [maps.start_of(housing.value_map(group, point.cells)) for group in range(point.kind.groups)]
        rules["housing"]["value_start"][: len(starts)] = starts
        rules["housing"]["price_start"] = maps.start_of(housing.price_map(point.cells)[0])
    if distances := point.distances:
        rules["distances"]["weight_start"] = weights.start_of(distances.weights) + 1
        rules["distances"]["ring_start"] = weights.start_of(distances.rings)
        if point.city:
            rules["distances"]["place_start"] = maps.start_of(whole_places(point.city)[0])
            rules["distances"]["tile_start"] = maps.start_of(tiles_of(point.city).first)
            rules["distances"]["tiled_homes_start"] = maps.start_of(tiles_of(point.city).homes)


def make_rules(
    point: Point, thresholds: Sequence[Fraction], by_class: list[int], worths: Sequence[Worth], table_names: list[str]
) -> np.ndarray:
    """One RULES record, as an array of length 1."""
    records = np.zeros(1, RULES)
    rules = records[0]
    enter_population(rules, point, sum(by_class))
    enter_homes_and_heat(rules, point)
    rules["restless_per_step"] = -(-point.move_rate.numerator * point.cells // point.move_rate.denominator)
    rules["all_restless"] = point.move_rate == 1
    rules["move_chance"] = streams.in_63_bits(point.move_rate)
    rules["forced_chance"] = streams.in_63_bits(point.forced)
    if point.kind.rule.has_mobility:
        rules["mobility"][: point.kind.groups] = list(map(streams.in_63_bits, point.by_group("mobility")))
    if point.kind.rule.has_own_utilities:
        places = map(distinct(point.preferences).index, point.preferences)
        rules["first_worth"][: point.kind.groups] = [place * len(thresholds) for place in places]
    rules["rises_with"] = rises_with = worths[-1].rises_with  # the least tolerant set off the most alarms
    rules["ample_level"][: len(worths)] = [worth.ample_levels[rises_with] for worth in worths]
    rules["highest_need"] = SATISFYING if point.kind.rule.has_values else max(worth.need for worth in worths)
    # To these two choices, all that does not satisfy is alike.
    rules["takes_only_satisfying"] = only_satisfying = point.choice in ("satisfying", "nearest")
    pairs = [(worth.need - 1 if only_satisfying else worth.floor, worth.need) for worth in worths]
    rules["floor_and_need"][: 2 * len(worths)] = [level for pair in pairs for level in pair]
    rules["table_count"] = len(table_names)
    rules["table_of_worth"][: len(worths)] = [table_names.index(worth.table.name) for worth in worths]
    rules["gap_table"] = streams.gap_table(point.move_rate)
    for group, attitudes in enumerate(point.attitudes):
        rules["friend_parts"][group * limits.GROUPS :][: len(attitudes)] = [one * point.kind.parts for one in attitudes]
    census = rules["census"]
    census["metric_radius"], census["boundary_reach"] = point.metric_radius, point.boundary_reach
    take_census(census, by_class, thresholds, point.inside, point.kind)
    return records


def enter_population(rules: np.void, point: Point, agents: int) -> None:
    """Fill in all that the step derives from the number of agents."""
    rules["agents"] = agents
    rules["vacancy_count"] = vacancies = point.inside - agents
    rules["candidates"] = min(point.candidates, vacancies)
    if distances := point.distances:
        distances.fill_in(rules["distances"], vacancies)


def enter_homes_and_heat(rules: np.void, point: Point) -> None:
    rules["heat"] = logit.heat(point.temperature) if point.is_warm else 1
    if point.housing != NO_HOUSING:
        point.housing.fill_in(rules["housing"], point.cells)


def take_census(
    census: np.void, by_class: Sequence[int], thresholds: Sequence[Fraction], cells: int, kind: Kind
) -> None:
    """Fill in a CENSUS record that has its radii. `by_class` counts the agents."""
    neighbors = kind.space.with_square_window(int(census["metric_radius"])).whole_window
    largest = min(LARGEST_SCORE, math.isqrt(2**62 // (cells * neighbors)))
    held = [number for number, agents in enumerate(by_class) if agents]
    scores = tolerance_scores([thresholds[number] for number in held], largest)
    census["agents"], census["counted_groups"] = sum(by_class), counted_groups(kind.groups)
    census["partitioned_cells"] = cells if kind.space.has_c_index(kind.groups) else 0
    census["tolerance_mean"], census["tolerance_spread"] = mean_and_spread(scores, list(filter(None, by_class)))
    census["score"] = 0
    census["score"][held] = scores


def tolerance_scores(thresholds: Sequence[Fraction], largest: int) -> list[int]:
    """Rising thresholds shifted and scaled to integers, which leaves Moran's I as it is.

    Integer sums do not depend on their order, so every backend gets the same bits. Only thresholds
    with no common denominator up to `largest` are rounded.
    """
    if len(thresholds) < 2:
        return [0] * len(thresholds)
    ratios = [threshold.as_integer_ratio() for threshold in thresholds]
    common = math.lcm(*(denominator for _, denominator in ratios))
    numerators = [numerator * (common // denominator) for numerator, denominator in ratios]
    above_lowest = [numerator - numerators[0] for numerator in numerators]
    span = above_lowest[-1]
    unit = math.gcd(*above_lowest)
    if span // unit <= largest:
        return [distance // unit for distance in above_lowest]
    return [round(Fraction(distance * largest, span)) for distance in above_lowest]


def mean_and_spread(values: Sequence[int], counts: Sequence[int]) -> tuple[float, float]:
    """The mean, and the sum of squared deviations from it."""
    agents = max(1, sum(counts))
    total = sum(value * count for value, count in zip(values, counts, strict=True))
    squares = sum(value**2 * count for value, count in zip(values, counts, strict=True))
    return total / agents, (agents * squares - total**2) / agents
