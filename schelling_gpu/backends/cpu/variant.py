"""What the engine is compiled for."""

from dataclasses import dataclass
from typing import Annotated, Any

import numba
import numpy as np

from schelling_gpu.backends.cpu.structs import PointerType
from schelling_gpu.model.point import Kind
from schelling_gpu.model.rules import CODES
from schelling_gpu.model.space import window_cells

BEST, ANY, NEAREST, LOGIT = (CODES[name] for name in ("best", "any", "nearest", "logit"))
SHUFFLED, LISTED, DRAWN = (CODES[name] for name in ("shuffled", "listed", "drawn"))


@dataclass(frozen=True)
class Variant:
    """Each field is a Constant of the structs that need it, so a rule pays only for what it uses."""

    count_bits: int  # that a cell's number of neighbors of one color takes, and an alarm's weight for them
    order: int
    choice: int
    has_one_table: bool
    counts_itself: bool
    takes_anything: bool

    @classmethod
    def of(cls, kind: Kind) -> "Variant":
        # An alarm's weights reach twice the window's cells, and have a sign.
        count_bits, rule = 8 if 2 * window_cells(kind.radius) < 2**7 else 16, kind.rule
        order, choice = CODES[rule.order], CODES[rule.choice]
        return cls(count_bits, order, choice, rule.has_one_table, rule.counts_itself, rule.takes_anything)

    @property
    def decides_at_start(self) -> bool:
        return self.order == LISTED

    @property
    def pair(self) -> np.dtype:
        """Holds a number for blue in its lower half, and one for green in its upper."""
        return np.dtype(np.uint16 if self.count_bits == 8 else np.int32)


Pairs = Annotated[Any, lambda variant: PointerType(numba.from_dtype(variant.pair))]
