"""An option's values as an axis, and how its numbers are written: as the user typed them, and all alike."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import pairwise, product, repeat
from typing import Any, Self

from schelling_gpu.errors import UserError
from schelling_gpu.numbers import PAPER_DENOMINATOR, decimal_places, parse_number, spell

# A notation is one of these, or a slash and the denominator that all values share, like "/24".
DECIMAL, PERCENT, LOWEST_TERMS, IN_METERS = "decimal", "percent", "fraction", "meters"
IN_24THS = f"/{PAPER_DENOMINATOR}"
LARGEST_DENOMINATOR = 1000  # of a fraction that is still easier to read than a decimal
METERS = {"km": 1000, "m": 1, "mi": 1609.344, "ft": 0.3048}
DISTANCE = rf"(?i)([\d.]+)\s*({'|'.join(METERS)})\b"
Axes = Mapping[str, tuple[Any, ...]]


class Axis(tuple[Any, ...]):
    """An option's values, and the notations in which they were typed."""

    typed: tuple[str, ...] = ()

    @classmethod
    def of(cls, values: Iterable[Any], given: Any) -> Self:
        axis = cls(values)
        axis.typed = typed_notations(given)
        return axis


class Column(Axis):
    """A value for each row of a design's block."""

    texts: Sequence[str]  # which parse to these values again


def without_units(text: Any) -> Any:
    """Distances like 1.5km become meters, also within a list or a range."""
    if not isinstance(text, str):
        return text
    bare = re.sub(DISTANCE, lambda found: spell(parse_number(found[1]) * parse_number(METERS[found[2].lower()])), text)
    if unit := re.search(r"\d\s*([a-z]{2,})", bare, re.IGNORECASE):
        raise UserError(f"the unit {unit[1]} is not known", f"Use one of: {', '.join(METERS)}.")
    return bare


def typed_notations(given: Any) -> tuple[str, ...]:
    """Those that occur in a value as it was given. Python's numbers have none."""
    items = given if isinstance(given, list | tuple) else [given]
    text = " ".join(item for item in items[:1000] if isinstance(item, str))
    if re.search(DISTANCE, text):
        return (IN_METERS,)
    denominators = sorted({int(digits) for digits in re.findall(r"/\s*([1-9]\d{0,3})\b(?!\.)", text)})
    if len(denominators) > 1:  # then the step of a range decides, as in 0:1/2:1/24
        of_steps = re.findall(r":[^:,]+:\s*\d+\s*(/[1-9]\d{0,3})\b(?!\.)", text)
        fractions = [*of_steps, LOWEST_TERMS]
    else:
        fractions = [f"/{denominator}" for denominator in denominators]
    return (*([PERCENT] if "%" in text else []), *([DECIMAL] if "." in text else []), *fractions)


def denominator_of(notation: str) -> int | None:
    return int(notation[1:]) if notation.startswith("/") else None


def can_write(notation: str, denominators: set[int]) -> bool:
    if shared := denominator_of(notation):
        return all(shared % denominator == 0 for denominator in denominators)
    if notation == LOWEST_TERMS:
        return max(denominators, default=1) <= LARGEST_DENOMINATOR
    return all(decimal_places(Fraction(1, denominator)) is not None for denominator in denominators)


def notation_for(values: Sequence[Any], typed: Collection[str] = (), is_threshold: bool = False) -> str:
    """The first typed notation that can write all the values. Without one, the plainest that can."""
    denominators = {value.denominator for value in values if isinstance(value, Fraction)}
    if IN_METERS in typed:
        return IN_METERS
    if max(denominators, default=1) > 10**12:  # sampled floats
        return DECIMAL
    have_two_places = all(100 % denominator == 0 for denominator in denominators)
    usual = [IN_24THS] if is_threshold and not have_two_places else []
    shared = [f"/{math.lcm(*denominators)}"] if len(denominators) < 100 and math.lcm(*denominators) <= 100 else []
    candidates = (*typed, *usual, DECIMAL, *shared, LOWEST_TERMS)
    return next((notation for notation in candidates if can_write(notation, denominators)), DECIMAL)


def spell_in(notation: str, value: Fraction | int) -> str:
    """Text that parses back to the same value. A value that the notation cannot write is written in another."""
    if notation == IN_METERS:
        return f"{spell(value)}m"
    if notation == PERCENT and "/" not in (hundredfold := spell(100 * value)):
        return f"{hundredfold}%"
    if value.denominator == 1 or (notation == LOWEST_TERMS and value.denominator <= LARGEST_DENOMINATOR):
        return str(value)
    if (shared := denominator_of(notation)) and shared % value.denominator == 0:
        return f"{value * shared}/{shared}"
    return spell(value)


def spell_list(values: Sequence[Any], notation: str) -> str:
    """As a range, if they are one."""
    gaps = (later - earlier for earlier, later in pairwise(values))
    if len(values) > 3 and (first_gap := next(gaps)) > 0 and all(gap == first_gap for gap in gaps):
        return ":".join(spell_in(notation, value) for value in (values[0], values[-1], first_gap))
    return ", ".join(spell_in(notation, value) for value in values)


def combinations(axes: Axes, *names: str) -> list[tuple[Any, ...]]:
    """The distinct ones that these options have among the points of a block."""
    if not any(isinstance(axes[name], Column) for name in names):
        return list(product(*(axes[name] for name in names)))
    columns = (axes[name] if isinstance(axes[name], Column) else repeat(axes[name][0]) for name in names)
    return list(dict.fromkeys(zip(*columns, strict=False)))
