"""What a cell's value means: a color or a threshold."""

import re
import shlex
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from schelling_gpu.declarations.fields import BLUE, GREEN, OUTSIDE, VACANT
from schelling_gpu.errors import UserError, about
from schelling_gpu.model.groups import USUAL_NAMES, Groups, names_of
from schelling_gpu.numbers import spell
from schelling_gpu.readers.cells import NO_DATA, Cells, Label
from schelling_gpu.readers.text import parse_cell_number
from schelling_gpu.text import choose, fold, shown

BLANKS = ("", ".", "-", "na", "n/a", "nan", "<na>", "null", "none")
MOST_VALUES = 4096
MOST_LISTED = 12
MOST_CODES = 30  # a grid with more distinct numbers holds amounts
Key = Fraction | str


def kinds_of(groups: Groups) -> dict[str, int]:
    """The kinds of cell, by name."""
    return {name: color for color, name in enumerate(names_of(groups), BLUE)} | {"vacant": VACANT, "outside": OUTSIDE}


def key_of(value: Any) -> Key:
    """One for all the ways to write a number, and for all blanks."""
    if str(value).strip().lower() in BLANKS:
        return ""
    with suppress(UserError):
        return parse_cell_number(value)
    return str(value).strip()


@dataclass(frozen=True)
class Codes:
    own: Mapping[Key, int] = field(default_factory=dict)  # as the user gave them
    inside: frozenset[Key] = frozenset()  # those of them that are for a mask, which takes them as vacant
    groups: Groups = 2

    @cached_property
    def usual(self) -> dict[Any, int]:
        """What holds where the user gives none: each kind's number and name."""
        kinds = {name.lower(): kind for name, kind in kinds_of(self.groups).items()}
        initials = {"b": BLUE, "g": GREEN} if isinstance(self.groups, int) else {}
        return {kind: kind for kind in kinds.values()} | kinds | initials | {"empty": VACANT}

    @property
    def listed_kinds(self) -> str:
        return f"{', '.join(names_of(self.groups))}, vacant or outside"

    @classmethod
    def parse(cls, value: Any, groups: Groups | None = None) -> "Codes":
        """Without groups, the codes may name any of the usual ones."""
        kinds = {fold(name): kind for name, kind in kinds_of(groups or len(USUAL_NAMES)).items()}
        with about("codes"):
            pairs = (
                [one.rsplit("=", 1) for one in re.split("[,;]", value) if one.strip()] if isinstance(value, str) else []
            )
            pairs = list(value.items()) if isinstance(value, Mapping) else pairs
            if value is not None and (not pairs or any(len(pair) != 2 for pair in pairs)):
                raise UserError(f"{shown(value)} does not map values to kinds", 'Write "B=blue,M=green,F=vacant".')
            meanings: dict[Key, str] = {}
            for written, name in pairs:
                meaning = choose(name, (*kinds, "inside"), "kind of cell", {"empty": "vacant"})
                if meanings.setdefault(key_of("" if written == "blank" else written), meaning) != meaning:
                    raise UserError(f"{shown(written)} is given two meanings", "Keep one.")
            inside = frozenset(key for key, meaning in meanings.items() if meaning == "inside")
            own = {key: kinds.get(meaning, VACANT) for key, meaning in meanings.items()}
            return cls(own, inside, groups or max([GREEN, *own.values()]))

    def for_a_start(self) -> "Codes":
        return Codes({key: kind for key, kind in self.own.items() if key not in self.inside}, groups=self.groups)

    def of_the_inside(self) -> "Codes":
        return Codes(dict.fromkeys(self.inside, VACANT), self.inside, self.groups)

    def kind_of(self, label: Label, blank: int | None = VACANT) -> int | None:
        """None for an unknown value. Letters in the other case count only where none matches exactly."""
        if label == NO_DATA:
            return OUTSIDE
        known, keys = self.own or self.usual, [key_of(name) for name in label]
        others = [other for key in keys if isinstance(key, str) for other in (key.lower(), key.upper())]
        return next((known[key] for key in (*keys, *others) if key in known), blank if "" in keys else None)

    def unknown_in(self, cells: Cells) -> int | None:
        """The number of the first label that they have no meaning for."""
        used = cells.used()
        return next((n for n in used if len(used) > MOST_VALUES or self.kind_of(cells.labels[n]) is None), None)


def colors_of(cells: Cells, codes: Codes, is_a_file: bool) -> np.ndarray:
    """An image goes by its palette's numbers only where its colors have no meaning."""
    if cells.by_palette and codes.unknown_in(cells) is not None and codes.unknown_in(cells.by_palette) is None:
        warn_of_palette(cells, codes.listed_kinds)
        cells = cells.by_palette
    keys = keys_in(cells)
    if (unknown := codes.unknown_in(cells)) is not None:
        raise not_a_color(cells, unknown, codes)
    blank = OUTSIDE if cells.nan_is_no_data else VACANT
    if cells.nan_is_no_data and "" in keys and "" not in codes.own:
        fix = 'If they are vacant, say what each value means, like --codes "nan=vacant,0=vacant,1=blue,2=green".'
        warnings.warn(f"the raster's cells with NaN are read as outside, as no-data would be. {fix}", stacklevel=2)
    kinds = {number: codes.kind_of(cells.labels[number], blank) for number in cells.used()}
    color = np.array([kinds.get(number, VACANT) for number in range(len(cells.labels))], np.int8)[cells.index]
    missing = [name for color, name in enumerate(names_of(codes.groups), BLUE) if color not in kinds.values()]
    if len(missing) == 1 and codes.groups == 2 and not codes.own:
        doubt = f"the grid has no {missing[0]} agent, so it is probably in another coding. It holds {listed(keys)}"
        if {0, ""} <= keys and blank == VACANT:  # two kinds of vacancy
            raise UserError(doubt, codes_hint(cells, codes.listed_kinds))
        if is_a_file or 0.2 < (color == VACANT).mean() < 0.8:
            warnings.warn(f"{doubt}, with 0 read as vacant. {codes_hint(cells, codes.listed_kinds)}", stacklevel=2)
    return color


def not_a_color(cells: Cells, number: int, codes: Codes) -> UserError:
    keys, value = keys_in(cells), shown(cells.labels[number][-1])
    cause = f"{cells.first_place(number)}: {value} is not a color. The grid holds {listed(keys)}"
    numbers = [key for key in keys if isinstance(key, Fraction)]
    if not cells.is_picture and (len(numbers) > MOST_CODES or any(key.denominator > 1 for key in numbers)):
        return UserError(
            f"{cause}. These are amounts, not groups", "Give each cell one group first: 1, 2, or 0 for none."
        )
    if {-1, 1} <= keys <= {-1, 0, 1, ""} and not codes.own:
        cause += ", so it is probably in another coding"
    numbered = [f"{color} {name}" for color, name in enumerate(names_of(codes.groups), BLUE)]
    usual = f" Without that, 0 is a vacancy, {', '.join(numbered[:-1])} and {numbered[-1]}. --groups names more."
    usual = "" if codes.own else usual
    return UserError(cause, codes_hint(cells, codes.listed_kinds) + usual)


def warn_of_palette(cells: Cells, kinds: str) -> None:
    warnings.warn(
        f"the image's colors have no meaning here, so its palette's numbers are read instead, which another program "
        f"may order otherwise. {codes_hint(cells, kinds)}",
        stacklevel=2,
    )


def keys_in(cells: Cells) -> set[Key]:
    return {key_of(cells.labels[number][0]) for number in cells.used()[:MOST_VALUES] if cells.labels[number]}


def rising(keys: Iterable[Key]) -> list[Key]:
    return sorted(keys, key=lambda key: (isinstance(key, str), key))


def listed(keys: set[Key]) -> str:
    texts = [f"{float(key):.10g}" if isinstance(key, Fraction) else shown(key) for key in rising(keys)[:MOST_LISTED]]
    return ", ".join(texts if len(keys) <= MOST_LISTED else [*texts, "..."])


def codes_hint(cells: Cells, kinds: str) -> str:
    """It guesses no meaning, so pasted as it stands it is refused, and never misreads."""
    texts = [spell(key) if isinstance(key, Fraction) else key for key in rising(keys_in(cells) - {""})]
    if len(texts) > MOST_LISTED or not all(
        re.fullmatch(r"[^,;=]{1,30}", text) and text.isprintable() for text in texts
    ):
        texts = ["VALUE"]
    form = shlex.quote(",".join(f"{text}=KIND" for text in texts))
    return f"Say what each value means with --codes {form}, where KIND is {kinds}."


def threshold_of(label: Label) -> Fraction | None:
    return None if not label or key_of(label[0]) == "" else parse_cell_number(label[0])
