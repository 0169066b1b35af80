"""What the engine is compiled for."""

from dataclasses import dataclass
from typing import Annotated, Any

import numba
import numpy as np

from schelling_gpu.backends.cpu.compiler.intrinsics import LANES, PLANES_PER_RECORD
from schelling_gpu.backends.cpu.compiler.structs import PointerType
from schelling_gpu.declarations.options import ACCEPTANCES
from schelling_gpu.model.point import NOT_PLAIN, Kind
from schelling_gpu.model.rules import CODES
from schelling_gpu.space.strips import NO_STRIPS

BEST, FIRST, ANY, NEAREST, LOGIT = (CODES[name] for name in ("best", "first", "any", "nearest", "logit"))
ACCEPTS_IMPROVING, ACCEPTS_BETTER, ACCEPTS_NO_WORSE, ACCEPTS_ALWAYS = (CODES[name] for name in ACCEPTANCES)
TO_VACANCY, SWAP, FLIP = (CODES[name] for name in ("vacancy", "swap", "flip"))
SHUFFLED, LISTED, DRAWN = (CODES[name] for name in ("shuffled", "listed", "drawn"))
WINDOWS, LISTS, RECORDS, STRIPS = range(4)  # how a change reaches the views: see step/space.py
CACHED_CELLS, CACHED_LINKS = 2**14, 2**18


@dataclass(frozen=True)
class Variant:
    """Each field is a Constant of the structs that need it.

    A rule's *own* engine has them compiled in, and pays only for what it uses. The *general* engine reads them as it
    runs, and so serves all rules. The plain rules have one to themselves, which is smaller and compiles sooner.
    """

    count_bits: int  # that a cell's number of neighbors of one color takes, and an alarm's weight for them
    groups: int
    is_network: bool
    has_strips: bool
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
    has_attitudes: bool
    has_values: bool
    may_close: bool
    has_feedback: bool
    by_distance: bool
    has_own_utilities: bool
    has_mobility: bool
    income_steps: int
    tracks: bool
    is_general: bool

    @classmethod
    def of(cls, kind: Kind, is_general: bool) -> "Variant":
        # An alarm's weights reach twice the most neighbors, and have a sign.
        space = kind.space
        has_usual_window = not space.is_network and space.window == "square" and space.radius <= 2
        # A block has one count for each group, so neither attitudes nor prices can weigh the neighbors.
        has_strips = not (kind.rule.has_attitudes or kind.rule.has_feedback) and space.strips is not NO_STRIPS
        return cls(
            count_bits=8 if 2 * kind.most_parts < 2**7 and not is_general else 16,
            groups=kind.groups,
            is_network=space.is_network,
            has_strips=has_strips,
            torus=space.torus,
            usual_radius=space.radius if has_usual_window else 0,
            is_large=space.cells > CACHED_CELLS or len(space.seen.homes) > CACHED_LINKS,
            order=CODES[kind.rule.order],
            choice=CODES[kind.rule.choice],
            accept=CODES[kind.rule.accept],
            relocation=CODES[kind.rule.relocation],
            has_one_table=kind.rule.has_one_table,
            counts_itself=kind.rule.counts_itself,
            is_forced=kind.rule.is_forced,
            all_are_hopeful=kind.rule.all_are_hopeful,
            **{name: getattr(kind.rule, name) for name in NOT_PLAIN},
            income_steps=kind.income_steps,
            tracks=kind.tracks,
            is_general=is_general,
        )

    def fixes(self, constant: str) -> bool:
        """The width of the counts settles the types of arrays, so even the general engine must know it."""
        if constant in (*NOT_PLAIN, "is_weighted") and not any(getattr(self, name) for name in NOT_PLAIN):
            return True
        return not self.is_general or constant in ("count_bits", "keeps_bytes")

    @property
    def has_many_groups(self) -> bool:
        return self.groups > 2

    # See views.py for these.

    @property
    def has_own_planes(self) -> bool:
        return self.has_many_groups or self.has_attitudes

    @property
    def group_planes(self) -> int:
        return self.groups if self.has_own_planes else 1

    @property
    def planes(self) -> int:
        return self.group_planes + self.income_steps

    @property
    def is_weighted(self) -> bool:
        return self.has_attitudes or self.has_feedback

    @property
    def has_records(self) -> bool:
        return self.layout == RECORDS

    @property
    def layout(self) -> int:
        if not self.is_network:
            return WINDOWS
        if self.has_strips:
            return STRIPS
        return RECORDS if self.planes > 1 else LISTS

    @property
    def is_countable(self) -> bool:
        """Whether the meter can count the views."""
        return not self.is_network and not self.is_weighted

    @property
    def cell_stride(self) -> int:
        """From one cell's view to the next one's. A city keeps all views and alarms of a home together."""
        records = -(-self.planes // PLANES_PER_RECORD)
        return {WINDOWS: 1, LISTS: 2, RECORDS: LANES * records, STRIPS: 0}[self.layout]

    @property
    def group_bits(self) -> int:
        return (self.groups - 1).bit_length()

    @property
    def decides_at_start(self) -> bool:
        return self.order == LISTED

    @property
    def keeps_bytes(self) -> bool:
        """The narrower the levels that offers.py keeps, the more stay in the cache. The 5×5 window has 182."""
        return self.usual_radius > 0 and not self.has_attitudes and not self.is_general

    @property
    def kept_level(self) -> np.dtype:
        return np.dtype(np.uint8) if self.keeps_bytes else self.pair

    @property
    def pair(self) -> np.dtype:
        """Holds a number for one group in its lower half, and one for all others in its upper: see views.py."""
        return np.dtype(np.uint16 if self.count_bits == 8 else np.int32)


KeptLevels = Annotated[Any, lambda variant: PointerType(numba.from_dtype(variant.kept_level))]
Pairs = Annotated[Any, lambda variant: PointerType(numba.from_dtype(variant.pair))]
