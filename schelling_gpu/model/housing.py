"""What homes are worth apart from their neighbors, and which of them are *closed* to a group: barred, or too dear."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from schelling_gpu import limits
from schelling_gpu.model.logit import WORTH_BITS
from schelling_gpu.model.maps import VALUE_BITS, Map, flat_map

WEIGHT_BITS = 28  # of the values' weight, behind the point
VALUE_SHIFT = VALUE_BITS + WEIGHT_BITS - WORTH_BITS
CLOSED = -1  # the level of a closed home, which lies below all others
SATISFYING = 12 << WORTH_BITS  # above every score. So much does an offer that satisfies count under `improving`.
LARGEST_SUM = 2**52  # of money. It fits 63 bits when it is multiplied by a number of neighbors.

# A home with n neighbors is too dear if n × price × own_unit + their shares > n × income. Without any neighbor or
# without feedback, it is so if price × fixed_unit > income.
HOUSING = np.dtype(
    [
        ("value_start", "i8", limits.GROUPS),  # where each map begins, set by `joined_rules`
        ("price_start", "i8"),
        ("value_weight", "i8"),
        ("fixed_unit", "i8"),
        ("own_unit", "i8"),
        ("income", "i8", limits.GROUPS),
        ("share", "i8", limits.GROUPS),  # the feedback times the income
    ],
    align=True,
)


@dataclass(frozen=True)
class Housing:
    """Whatever plays no part stands at its default."""

    values: tuple[Map | None, ...] = ()  # by group
    value_weight: Fraction = Fraction(0)
    incomes: tuple[Fraction, ...] = ()  # by group
    price: Fraction | Map = Fraction(0)
    feedback: Fraction = Fraction(0)

    @property
    def may_close(self) -> bool:
        return bool(self.incomes) or any(own.has_gaps for own in self.values if own)

    @property
    def income_steps(self) -> int:
        """From the lowest income to the highest, as far as prices follow the neighbors."""
        return max(1, len(set(self.incomes)) - 1) if self.feedback else 0

    @property
    def canonical(self) -> str:
        values = [own.digest if own else "" for own in self.values]
        price = self.price.digest if isinstance(self.price, Map) else self.price
        return ";".join(map(str, [*values, self.value_weight, *self.incomes, price, self.feedback]))

    def value_map(self, group: int, cells: int) -> np.ndarray:
        return ((self.values and self.values[group]) or flat_map(0, cells)).as_values

    def price_map(self, cells: int) -> tuple[np.ndarray, Fraction]:
        """Whole numbers, and their unit."""
        if isinstance(self.price, Map):
            return self.price.as_prices
        return flat_map(1, cells).as_prices[0], self.price

    @property
    def rounded_weight(self) -> int:
        return math.ceil(self.value_weight * 2**WEIGHT_BITS)

    def worth(self, group: int, cell: int, cells: int) -> Fraction:
        """What an open home adds to the utility."""
        return Fraction(int(self.value_map(group, cells)[cell]) * self.rounded_weight >> VALUE_SHIFT, 2**WORTH_BITS)

    def price_among(self, cell: int, cells: int, neighbors: list[int]) -> Fraction:
        """The neighbors are given by their groups."""
        prices, unit = self.price_map(cells)
        if not neighbors or not self.feedback:
            return int(prices[cell]) * unit
        mean_income = Fraction(
            sum(self.incomes[group] * neighbors.count(group) for group in set(neighbors)), len(neighbors)
        )
        return (1 - self.feedback) * int(prices[cell]) * unit + self.feedback * mean_income

    def is_closed(self, group: int, cell: int, cells: int, neighbors: list[int]) -> bool:
        if self.value_map(group, cells)[cell] < 0:
            return True
        return bool(self.incomes) and self.price_among(cell, cells, neighbors) > self.incomes[group]

    def fill_in(self, record: np.void, cells: int) -> None:
        """A HOUSING record. Its sums are exact, unless their common denominator is too large for that."""
        record["value_weight"] = self.rounded_weight
        if not self.incomes:
            return
        prices, unit = self.price_map(cells)
        shares = [self.feedback * income for income in self.incomes]
        sums = [unit, (1 - self.feedback) * unit, *self.incomes, *shares]
        highest = max(max(1, int(prices.max())) * unit, *self.incomes)
        scale: Fraction | int = math.lcm(*(one.denominator for one in sums))
        if highest * scale > LARGEST_SUM:
            scale = Fraction(2) ** math.floor(math.log2(LARGEST_SUM / highest))
        record["fixed_unit"], record["own_unit"], *by_group = (math.floor(one * scale) for one in sums)
        record["income"][: len(shares)], record["share"][: len(shares)] = np.reshape(by_group, (2, -1))


NO_HOUSING = Housing()
