"""One parameter point, and the population that it describes."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from schelling_gpu.declarations.fields import cell_bytes, group_sizes
from schelling_gpu.declarations.options import MODEL_OPTIONS, UNLIMITED, Parameters
from schelling_gpu.model import streams, tolerance
from schelling_gpu.model.distances import Distances, distances_of, spans_of
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.groups import (
    apportioned,
    apportioned_by_weight,
    group_keys,
    names_of,
    own_threshold_keys,
    shares_of,
)
from schelling_gpu.model.housing import NO_HOUSING, Housing
from schelling_gpu.model.maps import Map, in_city
from schelling_gpu.model.tolerance import Distribution
from schelling_gpu.model.utility import OwnUtility, Preference, can_satisfy
from schelling_gpu.model.worths import Cases, has_one_table
from schelling_gpu.space.lattice import Lattice, shape_of
from schelling_gpu.space.space import Space

# The parts of a Rule that the usual general engine leaves out.
NOT_PLAIN = (
    "has_attitudes",
    "has_values",
    "may_close",
    "has_feedback",
    "by_distance",
    "has_own_utilities",
    "has_mobility",
)


@dataclass(frozen=True)
class Rule:
    """What of a rule the engines know by name. The rest is tables."""

    order: str = "shuffled"
    choice: str = "best"
    counts_itself: bool = True
    has_one_table: bool = True  # whether all classes read their levels from the same one: see worths.py
    accept: str = "improving"  # every choice has one: `any` and a warm logit always move, a cold one if no worse off
    is_forced: bool = False  # whether some tries accept anything
    relocation: str = "vacancy"
    has_attitudes: bool = False
    has_values: bool = False  # whether scores differ from utilities: see housing.py, as for the next two
    may_close: bool = False
    has_feedback: bool = False
    by_distance: bool = False  # whether candidates are drawn by it: see distances.py
    has_own_utilities: bool = False  # whether groups differ in theirs
    has_mobility: bool = False  # whether some agents who would try do so only by chance

    @property
    def is_plain(self) -> bool:
        return not any(getattr(self, name) for name in NOT_PLAIN)

    @property
    def all_are_hopeful(self) -> bool:
        """Whether all who try get their turn, since no best offer could show it to be in vain."""
        return self.accept == "always" or self.is_forced or self.relocation != "vacancy"


@dataclass(frozen=True)
class Kind:
    """Replicas of one kind can share a batch."""

    space: Space
    rule: Rule = Rule()
    groups: int = 2
    tracks: bool = False  # whether agents carry their origin
    parts: int = 1  # that a neighbor is divided into, so that every attitude is a whole number of them
    income_steps: int = 0  # see housing.py

    @property
    def most_parts(self) -> int:
        """Return the most that a neighborhood can have."""
        return self.space.most_neighbors * self.parts

    @property
    def cases(self) -> Cases:
        """Return those that its tables of levels cover."""
        return Cases(self.space.most_neighbors, self.parts)

    @property
    def snapshot_bytes(self) -> int:
        return self.space.cells * cell_bytes(self.tracks)


RULE_OPTIONS = ("utility", "alone", "counts_itself", "order", "choice", "accept", "forced", "relocation")
KIND_OPTIONS = tuple(name for name, option in MODEL_OPTIONS.items() if option.selects_engine)
KEYED_AS_DECLARED = tuple(name for name, option in MODEL_OPTIONS.items() if option.since > 4)  # see `departures`


@dataclass(frozen=True)
class Phase:
    """The parameters that hold after some step."""

    step: int
    point: "Point"
    seed: int | None = None  # these two, if its random numbers are others than the sweep's
    replica: int | None = None
    changed: tuple[str, ...] = ()  # the keys that its change gives


@dataclass(frozen=True)
class Point(Parameters):
    """Checked parameters. At most one way of giving thresholds is set, for the groups that have none of their own."""

    of_groups: tuple[tuple[str, Any], ...] = ()  # by keys like f_white and income_poor, unless those are declared
    track: bool = False
    has_update: bool = False
    threshold_steps: int = 0
    parameters: tuple[tuple[str, Fraction], ...] = ()  # the user's
    changes: tuple[Phase, ...] = ()  # by rising step. All else here is of the first phase, the key too.

    @property
    def phases(self) -> tuple[Phase, ...]:
        return Phase(0, self), *self.changes

    def at(self, step: int) -> "Point":
        """What held when this step was taken and recorded."""
        return next((phase.point for phase in reversed(self.changes) if phase.step < step), self)

    @property
    def classes(self) -> tuple[Fraction, ...]:
        """The thresholds of all its phases together, rising."""
        if self.threshold_steps:
            return tolerance.equal_steps(self.threshold_steps)
        if not self.changes:
            return self.thresholds
        return tuple(sorted({threshold for phase in self.phases for threshold in phase.point.thresholds}))

    @cached_property
    def is_open(self) -> bool:
        """Whether people enter and leave."""
        return any(self.by_group("turnover")) or any(self.by_group("growth"))

    @cached_property
    def is_steered(self) -> bool:
        """Whether the host must look after its replicas between steps, in any phase: see the folder steering."""
        return self.has_update or self.threshold_steps > 0 or any(phase.point.is_open for phase in self.phases)

    def in_effect(self, option: str) -> Any:
        """Return its value, or its default where it plays no part."""
        value, declared = getattr(self, option), MODEL_OPTIONS[option]
        return declared.default if value == declared.default or declared.why_idle(self) else value

    @cached_property
    def value_by_key(self) -> dict[str, Any]:
        return dict(self.of_groups)

    def own_value(self, key: str) -> Any:
        """Return what a key like income_poor gives, or None."""
        return getattr(self, key) if key in MODEL_OPTIONS else self.value_by_key.get(key)

    def by_group(self, option: str) -> list[Any]:
        """Return each group's own value of an option, or else the one for all."""
        own_values = map(self.own_value, group_keys(option, self.groups))
        return [getattr(self, option) if own is None else own for own in own_values]

    @cached_property
    def kind(self) -> Kind:
        choice = self.choice
        accept, forced = self.acceptance
        if choice == "any" or self.is_warm:
            accept = "always"
        elif choice == "logit":
            accept = "no_worse"
        # `satisfying` is `best` for agents to whom all that does not satisfy is alike: see rules.py.
        if choice == "satisfying" or (choice == "first" and self.relocation != "vacancy"):
            choice = "best"
        housing = self.housing
        rule = Rule(
            order=self.order,
            choice=choice,
            counts_itself=self.in_effect("counts_itself") == "yes",
            has_one_table=has_one_table(self.utilities, self.is_scaled),
            accept=accept,
            is_forced=forced > 0,
            relocation=self.relocation,
            has_attitudes=bool(self.attitudes),
            has_values=housing.value_weight > 0,
            may_close=housing.may_close,
            has_feedback=housing.feedback > 0,
            by_distance=self.limited_reach is not None or self.in_effect("decay") > 0,
            has_own_utilities=len(set(self.utilities)) > 1,
            has_mobility=min(self.by_group("mobility")) < 1,
        )
        tracks = self.track or self.has_update or self.threshold_steps > 0  # Origins carry an agent's own arrays.
        return Kind(self.space, rule, len(self.names), tracks, self.parts, housing.income_steps)

    @cached_property
    def attitudes(self) -> tuple[tuple[Fraction, ...], ...]:
        """By their holder and the neighbor's group. None if all are 0 but those toward one's own."""
        if not any(toward_others := self.by_group("attitude")):
            return ()
        groups, rest = range(len(self.names)), iter(toward_others)
        return tuple(tuple(Fraction(1) if other == own else next(rest) for other in groups) for own in groups)

    def friends_among(self, group: int, neighbors: list[int]) -> Fraction | int:
        """The neighbors are given by their groups."""
        if not self.attitudes:
            return neighbors.count(group)
        return sum(self.attitudes[group][other] * neighbors.count(other) for other in set(neighbors))

    @cached_property
    def parts(self) -> int:
        """Return the common denominator of the attitudes, which is how many parts a neighbor counts as."""
        return math.lcm(*(attitude.denominator for row in self.attitudes for attitude in row))

    @cached_property
    def value_maps(self) -> list[Map | None]:
        """Return each group's. One number for all homes is none."""
        sources = (in_city(source, self.city) for source in self.by_group("home_value"))
        return [source if isinstance(source, Map) else None for source in sources]

    @property
    def has_uneven_values(self) -> bool:
        return any(not own.is_flat for own in self.value_maps if own)

    @property
    def bars_homes(self) -> bool:
        return any(own.has_gaps for own in self.value_maps if own)

    @property
    def has_prices(self) -> bool:
        return bool(self.price or self.price_feedback)

    @property
    def compares_scores(self) -> bool:
        return self.choice in ("best", "logit") or (self.choice == "first" and self.acceptance[0] != "always")

    @cached_property
    def housing(self) -> Housing:
        housing = NO_HOUSING
        if any(self.value_maps):
            weight = self.value_weight if self.has_uneven_values and self.compares_scores else Fraction(0)
            heeded = tuple(
                own if own and (own.has_gaps or (weight and not own.is_flat)) else None for own in self.value_maps
            )
            housing = Housing(heeded if any(heeded) else (), weight)
        if not self.has_prices:
            return housing
        price = in_city(self.price, self.city)
        return replace(housing, incomes=tuple(self.by_group("income")), price=price, feedback=self.price_feedback)

    @property
    def limited_reach(self) -> Fraction | None:
        return None if self.reach == UNLIMITED else Fraction(self.reach)

    @property
    def reaches_every_home(self) -> bool:
        return spans_of(self.space, self.limited_reach) == spans_of(self.space, None)

    @property
    def distances(self) -> Distances | None:
        if not self.kind.rule.by_distance:
            return None
        return distances_of(self.space, self.limited_reach, self.in_effect("decay"))

    @cached_property
    def acceptance(self) -> tuple[str, Fraction]:
        """Return `accept` and `forced` as they act. To force every try is to accept always."""
        if self.in_effect("forced") == 1:
            return "always", Parameters.forced
        return self.in_effect("accept"), self.in_effect("forced")

    @property
    def ignores_neighbors(self) -> bool:
        """Whether a mover goes where it goes whoever lives there."""
        return self.choice == "any" and not self.price_feedback

    @property
    def has_c_index(self) -> bool:
        return self.space.has_c_index(len(self.names))

    @property
    def judges_vacancies(self) -> bool:
        """False under swaps and flips, and for a mover who takes its first candidate unseen."""
        takes_the_first = (self.choice, self.acceptance[0]) == ("first", "always") and not self.housing.may_close
        return self.relocation == "vacancy" and not takes_the_first

    @cached_property
    def space(self) -> Space:
        return self.city or Lattice(*shape_of(self.size), self.radius, self.window, self.edges == "torus")

    @property
    def cells(self) -> int:
        return self.space.cells

    @property
    def outline(self) -> Any:
        """The grid that tells which cells are outside, if any does. An initial grid has taken in the mask."""
        return self.initial if isinstance(self.initial, Grid) else self.mask

    @cached_property
    def inside(self) -> int:
        return self.outline.inside if self.outline else self.cells

    @cached_property
    def utilities(self) -> list[Any]:
        """Return each group's."""
        return self.by_group("utility")

    @cached_property
    def preferences(self) -> list[Preference]:
        """Return each group's."""
        return [Preference(utility, self.alone, self.space.whole_window, self.parts) for utility in self.utilities]

    @property
    def can_satisfy(self) -> bool:
        """Whether any agent could ever be satisfied."""
        return any(
            can_satisfy(preference, threshold)
            for group, preference in enumerate(self.preferences)
            for threshold in self.thresholds_of(group)
        )

    @property
    def is_warm(self) -> bool:
        return self.choice == "logit" and self.temperature > 0

    @property
    def is_scaled(self) -> bool:
        """Whether utilities count by their size, and not only by their order."""
        trades_by_logit = self.choice == "logit" and self.relocation != "vacancy"
        return self.is_warm or trades_by_logit or self.housing.value_weight > 0

    @property
    def names(self) -> tuple[str, ...]:
        """Of the groups."""
        return names_of(self.groups)

    @cached_property
    def given_thresholds(self) -> list[Fraction | Distribution | None]:
        """Return each group's one threshold or its distribution. It is None where the initial grid gives them."""
        shared = self.distribution or self.tolerance
        if self.f1 is not None and self.f2 is not None and self.alpha is not None:
            shared = tolerance.two_subgroups(self.f1, self.f2, self.alpha)
        elif self.bb_a and self.bb_b and self.bb_n:
            shared = tolerance.beta_binomial(self.bb_a, self.bb_b, self.bb_n)
        by_group = []
        for keys in own_threshold_keys(self.groups):
            own = [value for value in map(self.own_value, keys) if value is not None]
            by_group.append(own[0] if own else shared)
        return by_group

    @cached_property
    def means_and_variations(self) -> list[tuple[Any, Fraction]]:
        return list(zip(self.given_thresholds, self.by_group("variation"), strict=True))

    @cached_property
    def is_spread_out(self) -> bool:
        """Whether every group has all of VARIED_THRESHOLDS."""
        return all(
            isinstance(mean, Fraction) and tolerance.is_spread_out(mean, variation)
            for mean, variation in self.means_and_variations
        )

    @cached_property
    def distributions(self) -> tuple[Distribution, ...] | None:
        """Return the thresholds of each group's agents, unless the initial grid gives those of all."""
        if all(given is None for given in self.given_thresholds):
            return None
        return self.newcomers_distributions

    @cached_property
    def newcomers_distributions(self) -> tuple[Distribution, ...]:
        """Return each group's. Where the initial grid gives the thresholds, they are as common as they are there."""
        distributions = []
        for group, (given, variation) in enumerate(self.means_and_variations):
            if given is None:
                counts = self.initial.head_counts(len(self.names))[group].tolist()
                given = tolerance.counted(self.initial.thresholds, counts)
            distributions.append(given if isinstance(given, Distribution) else tolerance.around(given, variation))
        return tuple(distributions)

    def thresholds_of(self, group: int) -> tuple[Fraction, ...]:
        if self.is_spread_out or not self.distributions:
            return self.thresholds
        return self.distributions[group].thresholds

    @cached_property
    def thresholds(self) -> tuple[Fraction, ...]:
        """Rising."""
        if self.is_spread_out:
            return tolerance.VARIED_THRESHOLDS  # which spares a large design the shares
        if not self.distributions:
            assert isinstance(self.initial, Grid)
            return self.initial.thresholds
        if all(distribution is self.distributions[0] for distribution in self.distributions):
            return self.distributions[0].thresholds
        return tuple(
            sorted({threshold for distribution in self.distributions for threshold in distribution.thresholds})
        )

    @cached_property
    def group_sizes(self) -> list[int]:
        """At step 0."""
        if isinstance(self.initial, Grid) or self.initial == "observed":
            pattern = self.initial if isinstance(self.initial, Grid) else self.city
            return group_sizes(pattern.color, len(self.names)).tolist()
        return apportioned(round_half_up(self.density, self.inside), shares_of(self.groups, self.blue_fraction))

    @cached_property
    def head_counts(self) -> np.ndarray:
        """Agents by group and threshold, at step 0."""
        return self.head_counts_of(self.group_sizes)

    def head_counts_of(self, sizes: Sequence[int]) -> np.ndarray:
        if self.is_spread_out:
            weights = (tolerance.beta_weights(*pair) for pair in self.means_and_variations)
            return np.array(list(map(apportioned_by_weight, sizes, weights)))
        if not self.distributions:
            return self.initial.head_counts(len(self.names))
        if len(self.thresholds) == 1:
            return np.array(sizes)[:, None]
        by_group = map(Distribution.head_counts, self.distributions, sizes)
        return np.array([[counts.get(threshold, 0) for threshold in self.thresholds] for counts in by_group])

    @cached_property
    def canonical(self) -> str:
        """All that shapes the trajectory. Two spellings of one population give the same text."""
        population = ";".join(
            ":".join(map(str, [threshold, *by_group]))
            for threshold, by_group in zip(self.thresholds, self.head_counts.T.tolist(), strict=True)
            if any(by_group)
        )
        start = self.initial.digest if isinstance(self.initial, Grid) else self.initial
        if start == "observed":
            start = self.city.population_digest
        candidates = self.in_effect("candidates")
        return " ".join([f"{self.space.key} {candidates} {self.move_rate} {start} {population}", *self.departures()])

    def departures(self) -> list[str]:
        """The other options stand in the key only where they differ from the paper, whose replicas so keep theirs."""
        others = {name: getattr(self, name) for name in ("edges", "window", *RULE_OPTIONS)}
        others["accept"], others["forced"] = self.acceptance
        others["temperature"] = self.temperature if self.is_warm else Parameters.temperature
        is_masked = self.outline is self.mask and self.inside < self.cells
        others["mask"] = self.mask.outline_digest if is_masked else None
        # The name of a user's utility and its other cases must not matter.
        others["utility"] = once_if_alike(["own" if isinstance(one, OwnUtility) else one for one in self.utilities])
        if not self.judges_vacancies:
            others["counts_itself"], others["choice"] = Parameters.counts_itself, self.kind.rule.choice
        for name in KEYED_AS_DECLARED:
            others[name] = once_if_alike(self.by_group(name) or [self.in_effect(name)])
        of_homes = {
            "attitudes": ";".join(str(attitude) for row in self.attitudes for attitude in row),
            "housing": self.housing != NO_HOUSING and self.housing.canonical,
            "reach": self.limited_reach,
            "decay": self.in_effect("decay"),
        }
        departing = {name: value for name, value in others.items() if value != getattr(Parameters, name)}
        departing |= {name: value for name, value in of_homes.items() if value}
        return [f"{name}={value}" for name, value in departing.items()]

    def key(self, seed: int) -> int:
        return int.from_bytes(hashlib.sha256(f"{seed} {self.canonical}".encode()).digest()[:8], "little")

    def replica_key(self, seed: int, replica: int) -> int:
        return streams.splitmix(self.key(seed), replica)


def once_if_alike(by_group: Sequence[Any]) -> Any:
    return by_group[0] if len(set(by_group)) == 1 else ";".join(map(str, by_group))


def round_half_up(value: Fraction, times: int = 1) -> int:
    return (2 * value.numerator * times + value.denominator) // (2 * value.denominator)
