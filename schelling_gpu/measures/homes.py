"""What each home is worth and costs under one pattern, and to whom it is closed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schelling_gpu.declarations.fields import BLUE
from schelling_gpu.model.housing import HOUSING
from schelling_gpu.model.maps import Map, in_city
from schelling_gpu.model.point import Point

OPEN, TOO_DEAR, BARRED = range(3)


@dataclass(frozen=True, eq=False)
class Homes:
    """Its arrays have the pattern's shape."""

    point: Point
    color: np.ndarray

    @cached_property
    def neighbors(self) -> np.ndarray:
        """By cell, and then by group."""
        space, colors = self.point.space, range(BLUE, BLUE + len(self.point.names))
        return np.stack([space.neighbor_sums(self.color == color) for color in colors], axis=-1)

    def value(self, group: int) -> np.ndarray:
        """NaN where the group is barred."""
        source = in_city(self.point.by_group("home_value")[group], self.point.city)
        if isinstance(source, Map):
            return source.numbers.reshape(self.color.shape)
        return np.full(self.color.shape, float(source))

    @cached_property
    def price(self) -> np.ndarray:
        housing = self.point.housing
        prices, unit = housing.price_map(self.point.cells)
        fixed, feedback = prices.reshape(self.color.shape) * float(unit), float(housing.feedback)
        if not feedback:
            return fixed
        count = self.neighbors.sum(axis=-1)
        mean_income = self.neighbors @ np.array(housing.incomes, float) / count.clip(1)
        return np.where(count > 0, (1 - feedback) * fixed + feedback * mean_income, fixed)

    def access(self, group: int) -> np.ndarray:
        """OPEN, TOO_DEAR or BARRED, by the engines' own sums."""
        housing, terms = self.point.housing, np.zeros(1, HOUSING)[0]
        housing.fill_in(terms, self.point.cells)
        prices = housing.price_map(self.point.cells)[0].reshape(self.color.shape).astype(np.int64)
        is_dear = prices * terms["fixed_unit"] > terms["income"][group]
        if housing.feedback:
            count, shares = self.neighbors.sum(axis=-1), self.neighbors @ terms["share"][: len(housing.incomes)]
            is_dear = np.where(
                count > 0, shares > count * (terms["income"][group] - prices * terms["own_unit"]), is_dear
            )
        return np.select([np.isnan(self.value(group)), is_dear], [BARRED, TOO_DEAR], OPEN)
