"""One parameter point, and the population that it describes."""

import hashlib
import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from schelling_gpu.model import streams, tolerance
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.space import Shape, shape_of, window_cells
from schelling_gpu.model.tolerance import Distribution
from schelling_gpu.model.utility import OwnUtility, Preference
from schelling_gpu.model.worths import has_one_table
from schelling_gpu.options import Parameters


@dataclass(frozen=True)
class Rule:
    """What of a rule the engines know by name. The rest is tables."""

    order: str = "shuffled"
    choice: str = "best"
    counts_itself: bool = True
    has_one_table: bool = True  # whether all classes read their levels from the same one: see worths.py
    is_warm: bool = False  # whether the choice is a logit with a temperature

    @property
    def takes_anything(self) -> bool:
        """Whether a mover may take any vacancy, however little it is worth."""
        return self.choice == "any" or self.is_warm


@dataclass(frozen=True)
class Kind:
    """Replicas of one kind can share a batch."""

    height: int
    width: int
    radius: int
    window: str = "square"
    torus: bool = True
    rule: Rule = Rule()

    @property
    def cells(self) -> int:
        return self.height * self.width


RULE_OPTIONS = ("utility", "alone", "counts_itself", "order", "choice")
# All that a point's kind depends on.
KIND_OPTIONS = ("size", "radius", "window", "edges", "utility", "counts_itself", "order", "choice", "temperature")


@dataclass(frozen=True)
class Point(Parameters):
    """Checked parameters. One way of giving thresholds is set, or none if the initial grid holds them."""

    @cached_property
    def kind(self) -> Kind:
        # `satisfying` is `best` for agents to whom all that does not satisfy is alike: see rules.py.
        choice = "best" if self.choice == "satisfying" else self.choice
        counts_itself = self.counts_itself == "yes" or choice == "any"  # under which no vacancy is judged
        rule = Rule(self.order, choice, counts_itself, has_one_table(self.utility, self.is_warm), self.is_warm)
        return Kind(*self.shape, self.radius, self.window, self.edges == "torus", rule)

    @property
    def shape(self) -> Shape:
        return shape_of(self.size)

    @cached_property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def outline(self) -> Any:
        """The grid that tells which cells are outside, if any does. An initial grid has taken in the mask."""
        return self.initial if isinstance(self.initial, Grid) else self.mask

    @cached_property
    def inside(self) -> int:
        return self.outline.inside if self.outline else self.cells

    @cached_property
    def preference(self) -> Preference:
        return Preference(self.utility, self.alone, window_cells(self.radius, self.window))

    @property
    def is_warm(self) -> bool:
        """Whether utilities count by their size, and not only by their order."""
        return self.choice == "logit" and self.temperature > 0

    @cached_property
    def distributions(self) -> tuple[Distribution, Distribution] | None:
        """The thresholds of blue and of green agents, unless the initial grid gives them."""
        if self.f_blue is not None and self.f_green is not None:
            return tolerance.common(self.f_blue), tolerance.common(self.f_green)
        if self.distribution_blue and self.distribution_green:
            return self.distribution_blue, self.distribution_green
        both = self.distribution
        if self.tolerance is not None:
            both = tolerance.common(self.tolerance)
        elif self.f1 is not None and self.f2 is not None and self.alpha is not None:
            both = tolerance.two_subgroups(self.f1, self.f2, self.alpha)
        elif self.bb_a and self.bb_b and self.bb_n:
            both = tolerance.beta_binomial(self.bb_a, self.bb_b, self.bb_n)
        return (both, both) if both else None

    @cached_property
    def thresholds(self) -> tuple[Fraction, ...]:
        """The threshold of each tolerance class, rising."""
        if self.distributions:
            blue, green = self.distributions
            return blue.thresholds if blue is green else tuple(sorted({*blue.thresholds, *green.thresholds}))
        assert isinstance(self.initial, Grid)
        return self.initial.thresholds

    @cached_property
    def head_counts(self) -> np.ndarray:
        """Agents by color (blue, green) and tolerance class."""
        if not self.distributions:
            assert isinstance(self.initial, Grid)
            return self.initial.head_counts
        agents = round_half_up(self.density, self.inside)
        blue = round_half_up(self.blue_fraction, agents)
        if len(self.thresholds) == 1:
            return np.array([[blue], [agents - blue]])
        by_color = self.distributions[0].head_counts(blue), self.distributions[1].head_counts(agents - blue)
        return np.array([[counts.get(threshold, 0) for threshold in self.thresholds] for counts in by_color])

    @cached_property
    def canonical(self) -> str:
        """All that shapes the trajectory. Two spellings of one population give the same text."""
        population = ";".join(
            f"{threshold}:{blue}:{green}"
            for threshold, (blue, green) in zip(self.thresholds, self.head_counts.T.tolist(), strict=True)
            if blue or green
        )
        start = self.initial.digest if isinstance(self.initial, Grid) else self.initial
        candidates = Parameters.candidates if self.choice in ("any", "nearest") else self.candidates
        text = f"{self.size} {self.radius} {candidates} {self.move_rate} {start} {population}"
        # Other options stand here only where they differ from the paper, whose replicas so keep their keys.
        others = {name: getattr(self, name) for name in ("edges", "window", *RULE_OPTIONS)}
        others["temperature"] = self.temperature if self.is_warm else Parameters.temperature
        others["mask"] = self.mask.digest if self.outline is self.mask and self.inside < self.cells else None
        if isinstance(self.utility, OwnUtility):
            others["utility"] = "own"  # its name and its other cases must not matter
        return " ".join([text, *(f"{name}={one}" for name, one in others.items() if one != getattr(Parameters, name))])

    def key(self, seed: int) -> int:
        return int.from_bytes(hashlib.sha256(f"{seed} {self.canonical}".encode()).digest()[:8], "little")

    def replica_key(self, seed: int, replica: int) -> int:
        return streams.splitmix(self.key(seed), replica)


def round_half_up(value: Fraction, times: int = 1) -> int:
    return (2 * value.numerator * times + value.denominator) // (2 * value.denominator)
