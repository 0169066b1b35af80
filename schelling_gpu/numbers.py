"""Exact fractions from text and from Python numbers, and back."""

import math
import numbers
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import islice
from typing import Any

import numpy as np

from schelling_gpu import limits
from schelling_gpu.errors import UserError
from schelling_gpu.text import LOOKALIKES, shown

DECIMAL = r"[+-]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:e[+-]?\d{1,2})?"
NUMBER = re.compile(rf"({DECIMAL})(?:\s*/\s*({DECIMAL})|\s*(%))?", re.ASCII | re.IGNORECASE)
LONGEST_NUMBER = 100
TYPED_DIGITS = 8  # a longer decimal may be a printed float
SHOWN_DIGITS = 6
PAPER_DENOMINATOR = 24


def real_scalar(value: Any) -> float | None:
    """What a user's function gave, if it is one real number of any library. Otherwise None."""
    try:
        array = np.asarray(value)
        is_real = not array.ndim and array.dtype.kind in "biufO" and not np.ma.is_masked(value)
        return float(value) if is_real else None
    except (TypeError, ValueError, OverflowError):
        return None


def parse_number(value: Any) -> Fraction:
    if hasattr(value, "__array__") and np.ndim(value) == 0:
        value = np.asarray(value)[()]
    if isinstance(value, str | Decimal):
        return parse_text(str(value))
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        return simple_fraction(float(value), getattr(value, "itemsize", 8))
    raise UserError(f"{shown(value)} is not a number", "Write it like 5/24, 0.3 or 30%.")


def parse_text(text: str) -> Fraction:
    plain = text.translate(LOOKALIKES).strip()
    match = NUMBER.fullmatch(plain) if len(plain) <= LONGEST_NUMBER else None
    if not match:
        if re.search(r"\d,\d", plain):
            raise UserError(
                f"{shown(text)} has a comma inside a number", "Use a decimal point, and no thousands marks."
            )
        raise UserError(f"{shown(text)} is not a number", "Write it like 5/24, 0.3 or 30%.")
    numerator, denominator, percent = match.groups()
    if denominator:
        if not Fraction(denominator):
            raise UserError(f"{shown(text)} divides by zero", "Change the denominator.")
        return Fraction(numerator) / Fraction(denominator)
    is_a_float = "." in numerator and len(Decimal(numerator).as_tuple().digits) > TYPED_DIGITS
    value = simple_fraction(float(numerator)) if is_a_float else Fraction(numerator)
    return value / 100 if percent else value


def is_far_from_simple(value: float) -> bool:
    """A quick way to tell most sampled floats: the nearest simple fraction is a convergent, and it is not near."""
    top, bottom = value.as_integer_ratio()
    rest, divisor, earlier, latest = bottom, top % bottom, 0, 1  # the last two are denominators of convergents
    while divisor and (following := earlier + rest // divisor * latest) <= 10**6:
        rest, divisor, earlier, latest = divisor, rest % divisor, latest, following
    return abs(value) < 10 and divisor > 2e-14 * abs(top) * latest


def simple_fraction(value: float, float_bytes: int = 8) -> Fraction:
    """The simple fraction that a float rounds from, such as 3/10 for 0.1 + 0.2."""
    if float_bytes == 8 and is_far_from_simple(value):
        return Fraction(Decimal(repr(value)))
    exact = Fraction(value)
    closeness, digits, text = {2: (5e-4, 2, f"{value:.3g}"), 4: (2e-7, 4, f"{value:.7g}")}.get(
        float_bytes, (1e-14, 6, repr(value))
    )
    for power in range(digits + 1):
        simple = exact.limit_denominator(10**power)
        if abs(simple - exact) <= closeness * abs(exact):
            return simple
    return Fraction(text)


def parse_numbers(value: Any) -> list[Fraction]:
    """A number, a range `start:stop:step` or a list of these, as text or as Python values."""
    parsed: list[Fraction] = []
    for item in split_list(value):
        room = limits.VALUES - len(parsed)
        parsed += parse_range(item, room) if isinstance(item, str) and ":" in item else [parse_number(item)]
    if not parsed:
        raise UserError("no value is given", "Write one like 5/24, a list like 0.1,0.2 or a range like 0:1:1/24.")
    return parsed


def split_list(value: Any) -> Sequence[Any]:
    if not isinstance(value, str):
        if hasattr(value, "__array__"):  # iterating over a pandas Series would hide the precision of its floats
            value = np.atleast_1d(np.asarray(value))
        if not isinstance(value, Iterable) or isinstance(value, Mapping | bytes):
            return [value]
        items = list(islice(value, limits.VALUES + 1))
        if len(items) > limits.VALUES:
            raise UserError(f"more than {limits.VALUES:,} values are given", "Split the sweep.")
        return items
    text = value.translate(LOOKALIKES).strip().removeprefix("[").removesuffix("]")
    has_bare_comma = re.search(r"\d,\d", text)
    # A comma is a decimal one where other marks part the values, or where a zero leads what follows it.
    if has_bare_comma and (";" in text or re.search(r"\d,0\d|\d,\d+, |, \d+,\d", text)):
        raise UserError(f"{shown(value)} seems to have a decimal comma", "Commas part values: write 0.5, not 0,5.")
    return [item for item in re.split("[,;]", text) if item.strip()]


def parse_range(text: str, room: int) -> list[Fraction]:
    parts = [parse_text(part) for part in text.split(":")]
    if len(parts) == 2 and all(part.denominator == 1 for part in parts) and parts[1] > 1:
        parts.append(Fraction(1))
    if len(parts) != 3:
        raise UserError(f"{shown(text)} is not a range", "Write start:stop:step, like 0:1:1/24.")
    start, stop, step = parts
    if step <= 0:
        raise UserError(f"the range {shown(text)} has a step of {step}", "Use a step above 0.")
    if stop < start:
        raise UserError(f"the range {shown(text)} is reversed", "Write start:stop:step, with the smaller end first.")
    count = (stop - start) // step + 1
    if count > room:
        raise UserError(f"the range {shown(text)} has over {limits.VALUES:,} values", "Use a larger step.")
    if count == 1 and (stop > start or step > stop > 0):
        first_text, middle_text, last_text = [*map(str.strip, text.split(":")), "1"][:3]
        readings = [f"For steps of {middle_text} up to {last_text}, write {first_text}:{last_text}:{middle_text}."]
        if step.denominator == 1 and step > 1 and stop > start:
            readings.append(
                f"For {step} values, write {first_text}:{middle_text}:{spell((stop - start) / (step - 1))}."
            )
        warnings.warn(
            f"the range {shown(text)} is read as start:stop:step, and holds only {first_text}. "
            + " ".join(readings[step <= stop :]),
            stacklevel=2,
        )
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
    if places and abs(float(value)) * 10**places < 10**TYPED_DIGITS:
        return f"{float(value):.{places}f}"
    is_a_float = 1e-90 < abs(float(value)) < 1e90 and is_long(value) and parse_text(repr(float(value))) == value
    return repr(float(value)) if is_a_float else str(value)


def is_long(value: Fraction | int) -> bool:
    """Neither a simple fraction nor a short decimal, as are the values of np.logspace."""
    return value.denominator > 10**4 and Fraction(f"{float(value):.{TYPED_DIGITS}g}") != value
