"""Which cells of a mask lie outside the city.

A mask has two plain values and perhaps no-data. Anything else is read too, with a warning that says how.
"""

import warnings
from fractions import Fraction

import numpy as np

from schelling_gpu import limits
from schelling_gpu.declarations.fields import OUTSIDE
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.codes import MOST_VALUES, Codes, Key, codes_hint, key_of, listed, warn_of_palette
from schelling_gpu.readers.cells import NO_DATA, Cells, Label

EMPTY = (0, "", "false")  # outside, unless the mask marks its outside cells as a pattern does
PATTERN_MARKS = (OUTSIDE, "outside")
KINDS = "inside or outside"


def outside_of(cells: Cells, codes: Codes) -> np.ndarray:
    """An image goes by its palette's numbers only where its colors tell nothing."""
    if cells.by_palette and not tells_apart(cells, codes) and tells_apart(cells.by_palette, codes):
        warn_of_palette(cells, KINDS)
        cells = cells.by_palette
    is_outside = outside_labels(cells, codes)[cells.index]
    if doubt := doubt_about_codes(cells, codes) if codes.own else doubt_about_values(cells, is_outside):
        reading = f"{is_outside.sum():,} of its {len(is_outside):,} × {is_outside.shape[1]:,} cells are read as outside"
        warnings.warn(f"{doubt}. {reading}. {codes_hint(cells, KINDS)}", stacklevel=2)
    return is_outside


def tells_apart(cells: Cells, codes: Codes) -> bool:
    outside = outside_labels(cells, codes)
    return len({outside[number] for number in cells.used() if cells.labels[number] != NO_DATA}) == 2


def mask_key(label: Label) -> Key:
    return key_of(label[0].lower() if isinstance(label[0], str) else label[0])


def held_keys(cells: Cells) -> set[Key]:
    return {mask_key(cells.labels[number]) for number in cells.used()[:MOST_VALUES] if cells.labels[number]}


def is_a_pattern(held: set[Key]) -> bool:
    return bool(held & set(PATTERN_MARKS)) and held <= {*Codes(groups=limits.GROUPS).usual, ""}


def outside_labels(cells: Cells, codes: Codes) -> np.ndarray:
    """For each label: whether its cells are outside."""
    if codes.own:
        # Values that the codes leave out are inside, unless the codes name only what is inside.
        rest = OUTSIDE if OUTSIDE not in codes.own.values() and codes.inside else None
        kinds = [codes.kind_of(label, blank=None) for label in cells.labels]
        return np.array([(rest if kind is None else kind) == OUTSIDE for kind in kinds])
    if len(cells.labels) > MOST_VALUES:  # a raster of measurements, too many to parse one by one
        return np.array([not label or label[0] != label[0] or label[0] in (0, "0", "") for label in cells.labels])
    held = held_keys(cells)
    marks: tuple[Key | int, ...] = PATTERN_MARKS if is_a_pattern(held) else EMPTY
    if held == {0} and any(cells.labels[number] == NO_DATA for number in cells.used()):
        marks = ()  # a black shape on a clear ground
    return np.array([label == NO_DATA or mask_key(label) in marks for label in cells.labels])


def doubt_about_codes(cells: Cells, codes: Codes) -> str:
    labels = [cells.labels[number] for number in cells.used()[:MOST_VALUES] if cells.labels[number]]
    unnamed = {mask_key(label) for label in labels if codes.kind_of(label, blank=None) is None}
    if codes.inside and OUTSIDE in codes.own.values() and unnamed:
        raise UserError(f"the codes do not say whether {listed(unnamed)} is {KINDS}", "Add that to them.")
    if unnamed and len(unnamed) == len(held_keys(cells)):
        return f"the codes name none of the mask's values, which are {listed(unnamed)}"
    return ""


def doubt_about_values(cells: Cells, is_outside: np.ndarray) -> str:
    """Nothing if it is a plain mask."""
    held = held_keys(cells)
    if is_a_pattern(held):
        if held & set(EMPTY) and held - {*EMPTY, *PATTERN_MARKS}:
            return "the mask marks outside cells as a pattern does, with -2, so its zeros and blanks are inside"
        return ""
    others = held - set(EMPTY)
    if len(others) > 1 or any(isinstance(key, Fraction) and key < 0 for key in others):
        return f"a mask has two values, and this holds {listed(held)}. Only zero, black and no-data are outside"
    border = np.concatenate([is_outside[0], is_outside[-1], is_outside[:, 0], is_outside[:, -1]])
    if cells.is_picture and held & set(EMPTY) and is_outside.any() and not border.any():
        return "black is outside, so the picture's whole border is inside the city, and what is drawn on it is not"
    return ""
