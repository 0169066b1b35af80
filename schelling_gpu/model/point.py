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
from schelling_gpu.declarations.options import LATER_AXES, UNLIMITED, Parameters
from schelling_gpu.model import streams, tolerance
from schelling_gpu.model.distances import Distances, distances_of
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.groups import (
    apportioned,
    apportioned_by_weight,
    axis_names,
    is_green_first,
    names_of,
    shares_of,
    threshold_names,
)
from schelling_gpu.model.housing import NO_HOUSING, Housing
from schelling_gpu.model.maps import Map, in_city
from schelling_gpu.model.tolerance import Distribution
from schelling_gpu.model.utility import OwnUtility, Preference
from schelling_gpu.model.worths import has_one_table
from schelling_gpu.space.lattice import Lattice, shape_of
from schelling_gpu.space.space import Space

NOT_PLAIN = ("has_attitudes", "has_values", "may_close", "has_feedback", "by_distance")  # of a Rule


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
        """That a neighborhood can have, and the tables of levels have room for."""
        return self.space.most_neighbors * self.parts

    @property
    def snapshot_bytes(self) -> int:
        return self.space.cells * cell_bytes(self.tracks)


RULE_OPTIONS = ("utility", "alone", "counts_itself", "order", "choice", "accept", "forced", "relocation")
# All that a point's kind depends on.
KIND_OPTIONS = ("size", "radius", "window", "edges", "temperature", "groups", "city", *RULE_OPTIONS)
CHOICES_THAT_ACCEPT = ("best", "first")  # `accept` and `forced` play no part under the others


@dataclass(frozen=True)
class Phase:
    """The parameters that hold after some step."""

    step: int
    point: "Point"
    seed: int | None = None  # these two, if its random numbers are others than the sweep's
    replica: int | None = None


@dataclass(frozen=True)
class Point(Parameters):
    """Checked parameters. One way of giving thresholds is set, or none if the initial grid holds them."""

    group_thresholds: tuple[tuple[str, Fraction], ...] = ()  # like f_white. Those of blue and green are options.
    later: tuple[tuple[str, Any], ...] = ()  # those of LATER_AXES that are given, like decay or income_poor
    track: bool = False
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
        if not self.changes:
            return self.thresholds
        return tuple(sorted({threshold for phase in self.phases for threshold in phase.point.thresholds}))

    @cached_property
    def kind(self) -> Kind:
        choice, (accept, forced) = self.choice, self.acceptance
        if choice == "any" or self.is_warm:
            accept = "always"
        elif choice == "logit":
            accept = "no_worse"
        # `satisfying` is `best` for agents to whom all that does not satisfy is alike: see rules.py.
        if choice == "satisfying" or (choice == "first" and self.relocation != "vacancy"):
            choice = "best"
        housing = self.housing
        ignores_neighbors = choice == "any" and not housing.feedback
        counts_itself = self.counts_itself == "yes" or ignores_neighbors or not self.judges_vacancies
        rule = Rule(
            *(self.order, choice, counts_itself, has_one_table(self.utility, self.is_scaled)),
            *(accept, forced > 0, self.relocation),
            has_attitudes=bool(self.attitudes),
            has_values=housing.value_weight > 0,
            may_close=housing.may_close,
            has_feedback=housing.feedback > 0,
            by_distance=self.reach is not None or self.decay > 0,
        )
        return Kind(self.space, rule, len(self.names), self.track, self.preference.parts, housing.income_steps)

    def later_option(self, name: str) -> Any:
        return dict(self.later).get(name, LATER_AXES[name].default)

    def by_group(self, stem: str) -> list[Any]:
        """Each group's own value of such an option, or else the one for all."""
        given, for_all = dict(self.later), self.later_option(stem)
        return [given.get(name, for_all) for name in axis_names(stem, self.groups)]

    @cached_property
    def attitudes(self) -> tuple[tuple[Fraction, ...], ...]:
        """By their holder and the neighbor's group. None if all are 0 but those toward one's own."""
        if not self.later or not any(toward_others := self.by_group("attitude")):
            return ()
        groups, rest = range(len(self.names)), iter(toward_others)
        return tuple(tuple(Fraction(1) if other == own else next(rest) for other in groups) for own in groups)

    def friends_among(self, group: int, neighbors: list[int]) -> Fraction | int:
        """The neighbors are given by their groups."""
        if not self.attitudes:
            return neighbors.count(group)
        return sum(self.attitudes[group][other] * neighbors.count(other) for other in set(neighbors))

    @cached_property
    def housing(self) -> Housing:
        if not self.later:
            return NO_HOUSING
        sources: list[Any] = [in_city(source, self.city) for source in self.by_group("home_value")]
        compares = self.choice in ("best", "logit") or (self.choice == "first" and self.acceptance[0] != "always")
        weight = self.later_option("value_weight") * compares
        weighed = [isinstance(own, Map) and weight > 0 and not own.is_flat for own in sources]
        values = tuple(
            own if counts or getattr(own, "has_gaps", False) else None
            for own, counts in zip(sources, weighed, strict=True)
        )
        housing = Housing(values if any(values) else (), weight * any(weighed))
        feedback = self.later_option("price_feedback")
        price = in_city(self.later_option("price"), self.city)
        if not price and not feedback:
            return housing
        return replace(housing, incomes=tuple(self.by_group("income")), price=price, feedback=feedback)

    @property
    def reach(self) -> Fraction | None:
        """None if it is unlimited."""
        reach = self.later_option("reach")
        return None if reach == UNLIMITED else reach

    @property
    def decay(self) -> Fraction:
        return Fraction(0) if self.choice == "nearest" else self.later_option("decay")

    @property
    def distances(self) -> Distances | None:
        return distances_of(self.space, self.reach, self.decay) if self.kind.rule.by_distance else None

    @property
    def acceptance(self) -> tuple[str, Fraction]:
        """`accept` and `forced`, each at its default where it plays no part."""
        if self.choice not in CHOICES_THAT_ACCEPT:
            return Parameters.accept, Parameters.forced
        if self.accept == "always" or self.forced == 1:
            return "always", Parameters.forced
        return self.accept, self.forced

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
    def preference(self) -> Preference:
        parts = math.lcm(*(attitude.denominator for row in self.attitudes for attitude in row))
        return Preference(self.utility, self.alone, self.space.whole_window, parts)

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
    def distributions(self) -> tuple[Distribution, ...] | None:
        """The thresholds of each group's agents, unless the initial grid gives them."""
        if self.distribution_blue and self.distribution_green:
            in_order = self.distribution_blue, self.distribution_green
            return in_order[::-1] if is_green_first(self.groups) else in_order
        shared = self.distribution
        if self.tolerance is not None:
            shared = tolerance.common(self.tolerance)
        elif self.f1 is not None and self.f2 is not None and self.alpha is not None:
            shared = tolerance.two_subgroups(self.f1, self.f2, self.alpha)
        elif self.bb_a and self.bb_b and self.bb_n:
            shared = tolerance.beta_binomial(self.bb_a, self.bb_b, self.bb_n)
        if not self.group_thresholds and not self.has_variation and self.f_blue is None and self.f_green is None:
            return (shared,) * len(self.names) if shared else None
        return tuple(tolerance.around(*pair) for pair in self.means_and_variations)

    @property
    def has_variation(self) -> bool:
        return any(name.startswith("variation") for name, _ in self.later)

    @cached_property
    def is_spread_out(self) -> bool:
        """Whether every group has all of VARIED_THRESHOLDS."""
        return self.has_variation and all(tolerance.is_spread_out(*pair) for pair in self.means_and_variations)

    @property
    def means_and_variations(self) -> list[tuple[Any, Fraction]]:
        """Of each group's thresholds, where those are given by `tolerance` or by group."""
        means = {"f_blue": self.f_blue, "f_green": self.f_green, **dict(self.group_thresholds)}
        return [
            (self.tolerance if means.get(mean) is None else means[mean], variation)
            for mean, variation in zip(threshold_names(self.groups), self.by_group("variation"), strict=True)
        ]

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
        has_candidates = self.judges_vacancies and self.choice not in ("any", "nearest")
        candidates = self.candidates if has_candidates else Parameters.candidates
        return " ".join([f"{self.space.key} {candidates} {self.move_rate} {start} {population}", *self.departures()])

    def departures(self) -> list[str]:
        """The other options stand in the key only where they differ from the paper, whose replicas so keep theirs."""
        others = {name: getattr(self, name) for name in ("edges", "window", *RULE_OPTIONS)}
        others["accept"], others["forced"] = self.acceptance
        others["temperature"] = self.temperature if self.is_warm else Parameters.temperature
        is_masked = self.outline is self.mask and self.inside < self.cells
        others["mask"] = self.mask.outline_digest if is_masked else None
        if isinstance(self.utility, OwnUtility):
            others["utility"] = "own"  # its name and its other cases must not matter
        if not self.judges_vacancies:
            others["counts_itself"], others["choice"] = Parameters.counts_itself, self.kind.rule.choice
        later = {
            "attitudes": ";".join(str(attitude) for row in self.attitudes for attitude in row),
            "housing": self.housing != NO_HOUSING and self.housing.canonical,
            "reach": self.reach,
            "decay": self.decay,
        }
        departing = {name: value for name, value in others.items() if value != getattr(Parameters, name)}
        departing |= {name: value for name, value in later.items() if value}
        return [f"{name}={value}" for name, value in departing.items()]

    def key(self, seed: int) -> int:
        return int.from_bytes(hashlib.sha256(f"{seed} {self.canonical}".encode()).digest()[:8], "little")

    def replica_key(self, seed: int, replica: int) -> int:
        return streams.splitmix(self.key(seed), replica)


def round_half_up(value: Fraction, times: int = 1) -> int:
    return (2 * value.numerator * times + value.denominator) // (2 * value.denominator)
