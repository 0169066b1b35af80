"""What a cell's value means: a color, a threshold, or whether it is inside the city."""

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from schelling_gpu.errors import UserError
from schelling_gpu.model.grid import BLUE, GREEN, OUTSIDE, VACANT
from schelling_gpu.spec.cells import NO_DATA, Cells, Label
from schelling_gpu.spec.numbers import shown, spell
from schelling_gpu.spec.options import about, choose
from schelling_gpu.spec.text import parse_cell_number

KINDS = {"blue": BLUE, "green": GREEN, "vacant": VACANT, "outside": OUTSIDE}
BLANKS = ("", ".", "-", "na", "n/a", "nan", "<na>", "null", "none")
USUAL_CODES: dict[Any, int] = {
    **{kind: kind for kind in KINDS.values()},
    **KINDS,
    "b": BLUE,
    "g": GREEN,
    "empty": VACANT,
}
MOST_VALUES = 4096
MOST_LISTED = 12


def key_of(value: Any) -> Fraction | str:
    """One for all the ways to write a number, and for all blanks."""
    if str(value).strip().lower() in BLANKS:
        return ""
    with suppress(UserError):
        return parse_cell_number(value)
    return str(value).strip()


@dataclass(frozen=True)
class Codes:
    own: Mapping[Fraction | str, int] = field(default_factory=dict)  # as the user gave them

    @classmethod
    def parse(cls, value: Any) -> "Codes":
        with about("codes"):
            pairs = (
                [one.rsplit("=", 1) for one in re.split("[,;]", value) if one.strip()] if isinstance(value, str) else []
            )
            pairs = list(value.items()) if isinstance(value, Mapping) else pairs
            if value is not None and (not pairs or any(len(pair) != 2 for pair in pairs)):
                raise UserError(f"{shown(value)} does not map values to kinds", 'Write "B=blue,M=green,F=vacant".')
            own: dict[Fraction | str, int] = {}
            for written, name in pairs:
                kind = KINDS[choose(name, KINDS, "kind of cell", {"empty": "vacant"})]
                if own.setdefault(key_of("" if written == "blank" else written), kind) != kind:
                    raise UserError(f"{shown(written)} is given two meanings", "Keep one.")
            return cls(own)

    def kind_of(self, label: Label) -> int | None:
        """None for an unknown value. Letters in the other case count only where none matches exactly."""
        if label == NO_DATA:
            return OUTSIDE
        known, keys = self.own or USUAL_CODES, [key_of(name) for name in label]
        others = [other for key in keys if isinstance(key, str) for other in (key.lower(), key.upper())]
        return next((known[key] for key in (*keys, *others) if key in known), VACANT if "" in keys else None)


def colors_of(cells: Cells, codes: Codes, is_a_file: bool) -> np.ndarray:
    used = cells.used()
    kinds = {number: codes.kind_of(cells.labels[number]) for number in used[:MOST_VALUES]}
    keys = [key_of(cells.labels[number][0]) for number in kinds if cells.labels[number]]
    found = ", ".join(
        spell(key) if isinstance(key, Fraction) else shown(key) for key in sorted(keys, key=sorting)[:MOST_LISTED]
    )
    found += ", ..." * (len(keys) > MOST_LISTED)
    example = ",".join(
        f"{key}={kind}" for key, kind in zip(sorted(filter(is_filled, keys), key=sorting), KINDS, strict=False)
    )
    hint = f"Say what each value means, like --codes {shown(example)}."
    if unknown := [number for number in used if kinds.get(number) is None]:
        coding = ", so it is probably in another coding" * ({-1, 1} <= set(keys) <= {-1, 0, 1, ""} and not codes.own)
        value = shown(cells.labels[unknown[0]][-1])
        raise UserError(
            f"{cells.first_place(unknown[0])}: {value} is not a color. The grid holds {found}{coding}",
            hint if codes.own else f"{hint} Without that, 0 is a vacancy, 1 blue and 2 green.",
        )
    color = np.array([kinds.get(number, VACANT) for number in range(len(cells.labels))], np.int8)[cells.index]
    missing = [name for name in ("blue", "green") if KINDS[name] not in kinds.values()]
    if len(missing) == 1 and not codes.own:
        doubt = f"the grid has no {missing[0]} agent, so it is probably in another coding. It holds {found}"
        if {0, ""} <= set(keys):  # two kinds of vacancy
            raise UserError(doubt, hint)
        if is_a_file or 0.2 < (color == VACANT).mean() < 0.8:
            warnings.warn(f"{doubt}, with 0 read as vacant. {hint}", stacklevel=2)
    return color


def is_filled(key: Fraction | str) -> bool:
    return key != ""


def sorting(key: Fraction | str) -> tuple[bool, Any]:
    return isinstance(key, str), key


def outside_of(cells: Cells, codes: Codes) -> np.ndarray:
    """Of a mask. Zero and no data are outside, unless it marks its outside cells as a pattern does."""
    if codes.own:
        return np.array([codes.kind_of(label) == OUTSIDE for label in cells.labels])[cells.index]
    if len(cells.labels) > MOST_VALUES:  # a raster of measurements, too many to parse one by one
        is_empty = [not label or label[0] != label[0] or label[0] in (0, "0", "") for label in cells.labels]
        return np.array(is_empty)[cells.index]
    keys = [
        key_of(str(label[0]).lower() if isinstance(label[0], str) else label[0]) if label else None
        for label in cells.labels
    ]
    held = {keys[number] for number in cells.used()}
    is_a_pattern = bool(held & {OUTSIDE, "outside"}) and held <= {*USUAL_CODES, "", None}
    marks = (OUTSIDE, "outside", None) if is_a_pattern else (0, "", "false", None)
    return np.array([key in marks for key in keys])[cells.index]


def threshold_of(label: Label) -> Fraction | None:
    return None if not label or key_of(label[0]) == "" else parse_cell_number(label[0])
