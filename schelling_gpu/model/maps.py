"""A number for each home: its value to a group, or its price."""

import hashlib
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from schelling_gpu.placement import Placement
from schelling_gpu.space.columns import columns_as_frame
from schelling_gpu.space.network import Network

VALUE_BITS = 30  # of a value, behind the point
BARRED = -1
HIGHEST_PRICE = 2**31 - 1  # in a map's own units


@dataclass(frozen=True, eq=False)
class Map:
    """Maps are equal when their numbers are."""

    numbers: np.ndarray = field(repr=False)  # by row and column, or by cell. NaN stands for no data.
    name: str = ""
    placement: Placement | None = field(default=None, repr=False)  # until it is laid over the homes

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(np.nan_to_num(self.numbers, nan=-1.0).tobytes()).hexdigest()

    @cached_property
    def has_gaps(self) -> bool:
        return bool(np.isnan(self.numbers).any())

    @cached_property
    def is_flat(self) -> bool:
        """Whether all homes that have a number have the same."""
        known = self.numbers[~np.isnan(self.numbers)]
        return bool((known == known[:1]).all())

    @cached_property
    def as_values(self) -> np.ndarray:
        """For the engines. They are rounded up, so that 10 × 0.7 is not rounded down to less than 7."""
        return np.nan_to_num(np.ceil(self.numbers.ravel() * 2**VALUE_BITS), nan=BARRED).astype(np.int32)

    @cached_property
    def as_prices(self) -> tuple[np.ndarray, Fraction]:
        """Whole numbers, and the power of ten that they count. They keep nine digits of the highest price."""
        prices = np.nan_to_num(self.numbers.ravel())
        exponent = -18
        while prices.max() > HIGHEST_PRICE * Fraction(10) ** exponent:
            exponent += 1
        scaled = prices * 10**-exponent if exponent < 0 else prices / 10**exponent
        whole = np.floor(scaled + 1e-5).astype(np.int64)  # what is added makes up for the floats' own error
        while whole.any() and not (whole % 10).any():
            whole, exponent = whole // 10, exponent + 1
        return whole.astype(np.int32), Fraction(10) ** exponent

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Map) and (self.digest, self.numbers.shape) == (other.digest, other.numbers.shape)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __str__(self) -> str:
        return self.name or f"map-{self.digest[:6]}"


@dataclass(frozen=True)
class KeptColumn:
    """A map that a city holds, by area."""

    name: str

    def __str__(self) -> str:
        return self.name


Source = Fraction | Map | KeptColumn  # a number stands for all homes


def in_city(source: Source, city: Any) -> Fraction | Map:
    return column_by_home(source, city) if isinstance(source, KeptColumn) else source


@lru_cache(maxsize=32)
def column_by_home(column: KeptColumn, city: Network) -> Map:
    by_area = columns_as_frame(city.columns, city.areas(0)[1])[column.name].to_numpy(float, na_value=np.nan)
    return Map(by_area[city.area], column.name)


@lru_cache(maxsize=8)
def flat_map(number: int, cells: int) -> Map:
    return Map(np.full(cells, float(number)))
