"""Exact fractions from text and from Python numbers, and back."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import islice, pairwise
from typing import Any

from schelling_gpu import limits
from schelling_gpu.errors import UserError

DECIMAL = r"[+-]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:e[+-]?\d{1,2})?"
NUMBER = re.compile(rf"({DECIMAL})(?:\s*/\s*({DECIMAL})|\s*(%))?", re.ASCII | re.IGNORECASE)
# Full-width forms, and what word processors put for a minus and a space.
LOOKALIKES = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {0x2212: ord("-"), 0xA0: ord(" ")}
LONGEST_NUMBER = 100
TYPED_DIGITS = 8  # a longer decimal may be a printed float
PAPER_DENOMINATOR = 24


def shown(value: Any) -> str:
    """A user's value, fit for a one-line message."""
    if isinstance(value, int) and value.bit_length() > 300:
        return "a huge number"
    text = repr(value) if isinstance(value, str) else " ".join(str(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def parse_number(value: Any) -> Fraction:
    if isinstance(value, str | Decimal):
        return parse_text(str(value))
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        return simple_fraction(float(value), single_precision=getattr(value, "itemsize", 8) < 8)
    raise UserError(f"{shown(value)} is not a number. Write it like 5/24, 0.3 or 30%.")


def parse_text(text: str) -> Fraction:
    plain = text.translate(LOOKALIKES).strip()
    match = NUMBER.fullmatch(plain) if len(plain) <= LONGEST_NUMBER else None
    if not match:
        if re.search(r"\d,\d", plain):
            raise UserError(f"{shown(text)} has a comma inside a number. Use a decimal point, and no thousands marks.")
        raise UserError(f"{shown(text)} is not a number. Write it like 5/24, 0.3 or 30%.")
    numerator, denominator, percent = match.groups()
    value = Fraction(numerator)
    if denominator:
        if not Fraction(denominator):
            raise UserError(f"{shown(text)} divides by zero. Change the denominator.")
        return value / Fraction(denominator)
    if "." in numerator and len(Decimal(numerator).as_tuple().digits) > TYPED_DIGITS:
        value = simple_fraction(float(numerator))
    return value / 100 if percent else value


def simple_fraction(value: float, single_precision: bool = False) -> Fraction:
    """The simple fraction that a float rounds from, such as 3/10 for 0.1 + 0.2."""
    exact = Fraction(value)
    closeness, digits = (2e-7, 4) if single_precision else (1e-14, 6)
    for power in range(digits + 1):
        simple = exact.limit_denominator(10**power)
        if abs(simple - exact) <= closeness * abs(exact):
            return simple
    return Fraction(f"{value:.7g}" if single_precision else repr(value))


def parse_numbers(value: Any) -> list[Fraction]:
    """A number, a range `start:stop:step` or a list of these, as text or as Python values."""
    parsed: list[Fraction] = []
    for item in split_list(value):
        room = limits.VALUES - len(parsed)
        parsed += parse_range(item, room) if isinstance(item, str) and ":" in item else [parse_number(item)]
    if not parsed:
        raise UserError("no value is given. Write one like 5/24, a list like 0.1,0.2 or a range like 0:1:1/24.")
    return parsed


def split_list(value: Any) -> Sequence[Any]:
    if not isinstance(value, str):
        if getattr(value, "ndim", None) == 0:
            return [value.item() if hasattr(value, "__len__") else value]
        if not isinstance(value, Iterable) or isinstance(value, Mapping | bytes):
            return [value]
        items = list(islice(value, limits.VALUES + 1))
        if len(items) > limits.VALUES:
            raise UserError(f"more than {limits.VALUES:,} values are given. Split the sweep.")
        return items
    text = value.translate(LOOKALIKES).strip().removeprefix("[").removesuffix("]")
    has_bare_comma = re.search(r"\d,\d", text)
    # A comma is a decimal one where other marks part the values, or where a zero leads what follows it.
    if has_bare_comma and (";" in text or re.search(r"\d,0\d|\d,\d+, |, \d+,\d", text)):
        raise UserError(f"{shown(value)} seems to have a decimal comma. Commas part values: write 0.5, not 0,5.")
    return [item for item in re.split("[,;]", text) if item.strip()]


def parse_range(text: str, room: int) -> list[Fraction]:
    parts = [parse_text(part) for part in text.split(":")]
    if len(parts) == 2 and all(part.denominator == 1 for part in parts) and parts[1] > 1:
        parts.append(Fraction(1))
    if len(parts) != 3:
        raise UserError(f"{shown(text)} is not a range. Write start:stop:step, like 0:1:1/24.")
    start, stop, step = parts
    if step <= 0:
        raise UserError(f"the range {shown(text)} has a step of {step}. Use a step above 0.")
    if stop < start:
        raise UserError(f"the range {shown(text)} is reversed. Put the smaller end first: start:stop:step.")
    count = (stop - start) // step + 1
    if count > room:
        raise UserError(f"the range {shown(text)} has over {limits.VALUES:,} values. Use a larger step.")
    scale = math.lcm(start.denominator, step.denominator)
    first, stride = int(start * scale), int(step * scale)
    return [Fraction(first + index * stride, scale) for index in range(count)]


def decimal_places(value: Fraction) -> int | None:
    """How many it takes to write the value exactly, if a few do."""
    return next((places for places in range(13) if 10**places % value.denominator == 0), None)


def spell(value: Fraction | int, in_24ths: bool = False) -> str:
    """Text that parses back to the same value."""
    if value.denominator == 1:
        return str(value)
    if in_24ths and PAPER_DENOMINATOR % value.denominator == 0:
        return f"{value * PAPER_DENOMINATOR}/{PAPER_DENOMINATOR}"
    places = decimal_places(Fraction(value))
    return f"{float(value):.{places}f}" if places and abs(float(value)) * 10**places < 10**TYPED_DIGITS else str(value)


def spell_list(values: Sequence[Any], in_24ths: bool = False) -> str:
    if len(values) > 3 and values[1] > values[0] and len({b - a for a, b in pairwise(values)}) == 1:
        return ":".join(spell(value, in_24ths) for value in (values[0], values[-1], values[1] - values[0]))
    return ", ".join(spell(value, in_24ths) for value in values)
