"""What the engine is compiled for."""

from dataclasses import dataclass
from typing import Annotated, Any

import numba
import numpy as np

from schelling_gpu.backends.cpu.compiler.intrinsics import LANES, PLANES_PER_RECORD
from schelling_gpu.backends.cpu.compiler.structs import PointerType
from schelling_gpu.model.point import Kind
from schelling_gpu.model.rules import CODES

BEST, FIRST, ANY, NEAREST, LOGIT = (CODES[name] for name in ("best", "first", "any", "nearest", "logit"))
ACCEPTS_BETTER, ACCEPTS_NO_WORSE, ACCEPTS_ALWAYS = (CODES[name] for name in ("better", "no_worse", "always"))
TO_VACANCY, SWAP, FLIP = (CODES[name] for name in ("vacancy", "swap", "flip"))
SHUFFLED, LISTED, DRAWN = (CODES[name] for name in ("shuffled", "listed", "drawn"))
CACHED_CELLS, CACHED_LINKS = 2**14, 2**18


@dataclass(frozen=True)
class Variant:
    """Each field is a Constant of the structs that need it.

    A rule's *own* engine has them compiled in, and pays only for what it uses. The *general* engine reads them as it
    runs, and so serves all rules.
    """

    count_bits: int  # that a cell's number of neighbors of one color takes, and an alarm's weight for them
    groups: int
    is_network: bool
    torus: bool
    usual_radius: int  # of a square window, if that is 1 or 2, and otherwise 0
    is_large: bool  # whether a move finds little of what it needs in the processor's cache
    order: int
    choice: int
    accept: int
    relocation: int
    has_one_table: bool
    counts_itself: bool
    is_forced: bool
    all_are_hopeful: bool
    tracks: bool
    is_general: bool

    @classmethod
    def of(cls, kind: Kind, is_general: bool) -> "Variant":
        # An alarm's weights reach twice the most neighbors, and have a sign.
        space = kind.space
        has_usual_window = not space.is_network and space.window == "square" and space.radius <= 2
        return cls(
            count_bits=8 if 2 * space.most_neighbors < 2**7 and not is_general else 16,
            groups=kind.groups,
            is_network=space.is_network,
            torus=space.torus,
            usual_radius=space.radius if has_usual_window else 0,
            is_large=space.cells > CACHED_CELLS or len(space.seen.homes) > CACHED_LINKS,
            **{name: CODES[getattr(kind.rule, name)] for name in ("order", "choice", "accept", "relocation")},
            has_one_table=kind.rule.has_one_table,
            counts_itself=kind.rule.counts_itself,
            is_forced=kind.rule.is_forced,
            all_are_hopeful=kind.rule.all_are_hopeful,
            tracks=kind.tracks,
            is_general=is_general,
        )

    def fixes(self, constant: str) -> bool:
        """The width of the counts settles the types of arrays, so even the general engine must know it."""
        return not self.is_general or constant == "count_bits"

    @property
    def has_many_groups(self) -> bool:
        return self.groups > 2

    @property
    def has_records(self) -> bool:
        """See views.py."""
        return self.is_network and self.has_many_groups

    @property
    def cell_stride(self) -> int:
        """From one cell's view to the next one's. A city keeps all views and alarms of a home together."""
        if not self.is_network:
            return 1
        return LANES * -(-self.groups // PLANES_PER_RECORD) if self.has_many_groups else 2

    @property
    def group_bits(self) -> int:
        return (self.groups - 1).bit_length()

    @property
    def decides_at_start(self) -> bool:
        return self.order == LISTED

    @property
    def pair(self) -> np.dtype:
        """Holds a number for one group in its lower half, and one for all others in its upper: see views.py."""
        return np.dtype(np.uint16 if self.count_bits == 8 else np.int32)


Pairs = Annotated[Any, lambda variant: PointerType(numba.from_dtype(variant.pair))]
