"""The options that a calibration varies, each uniform on its range."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from schelling_gpu.declarations.keys import parameter_key, resolve
from schelling_gpu.declarations.kinds import Number
from schelling_gpu.declarations.options import USER_PARAMETER
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.axes import without_units
from schelling_gpu.inputs.options import within_bounds
from schelling_gpu.inputs.parameters import is_taken, named_values
from schelling_gpu.numbers import parse_number
from schelling_gpu.text import fold, shown

EXAMPLE = 'Write it like f_white=0..0.8, or in Python {"f_white": (0, 0.8)}.'
DIGITS = 6  # that tell values within a range apart


@dataclass(frozen=True)
class Prior:
    name: str  # a design's column
    low: float
    high: float
    is_whole: bool

    def values(self, scores: np.ndarray) -> np.ndarray:
        """From scores, whose prior is the standard normal distribution."""
        if self.is_whole:
            return np.minimum(self.low + ndtr(scores) * (self.high - self.low + 1), self.high).astype(np.int64)
        decimals = DIGITS - int(np.floor(np.log10(self.high - self.low)))
        return np.round(self.low + ndtr(scores) * (self.high - self.low), decimals).clip(self.low, self.high)


def parse_priors(vary: Any) -> list[Prior]:
    if not vary:
        raise UserError("no option is varied", f"Name at least one. {EXAMPLE}")
    with about("vary"):
        priors = [parse_prior(name, ends) for name, ends in named_values(vary, "f_white=0..0.8")]
        names = [fold(prior.name) for prior in priors]
        if twice := [name for name in names if names.count(name) > 1]:
            raise UserError(f"{twice[0]} is given twice", "Keep one.")
    return priors


def parse_prior(name: str, ends: Any) -> Prior:
    key = resolve(name, may_change=True) or parameter_key(name)
    kind: Any = key.declared.kind
    if not is_taken(key.at(None)):  # It may be a user's parameter, so only the design can check it.
        kind = USER_PARAMETER.kind
    elif not key.is_model_option or not isinstance(kind, Number):
        fix = "Give it one value, and calibrate once for each."
        raise UserError(f"{key.at(None)} is no numeric option of the model", fix)
    ends = ends.split("..") if isinstance(ends, str) else ends
    if isinstance(ends, Mapping) or not isinstance(ends, Sequence | np.ndarray) or len(ends) != 2:
        raise UserError(f"{name}: {shown(ends)} is no range", EXAMPLE)
    with about(name):
        low, high = (float(within_bounds(kind, parse_number(without_units(end)))) for end in ends)
        if low >= high:
            raise UserError(
                f"the range from {low:g} to {high:g} is empty", "Let it rise, or give the option one value."
            )
    return Prior(str(key), low, high, kind.whole)


def values_of(priors: Sequence[Prior], scores: np.ndarray) -> np.ndarray:
    """Both are by run and option."""
    return np.transpose([prior.values(own) for prior, own in zip(priors, scores.T, strict=True)])
