"""How a batch lies in device memory. source.py gives the kernels a struct for each dtype."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from schelling_gpu import limits
from schelling_gpu.declarations.fields import FIELDS, cell_bytes, held_fields
from schelling_gpu.declarations.measures import SUMS
from schelling_gpu.model.batch import PROGRESS, SNAPSHOTS
from schelling_gpu.model.point import Kind, Rule
from schelling_gpu.model.rules import REMEMBERED_AGENTS, RULES
from schelling_gpu.model.schedule import NONE, PAUSE, STOP, Schedule

WARP = 32
TOP_PER_LANE = 3  # entries in the queue's top tier, which is the only one at the paper's size
MOST_TIERS = 4
MOST_TILED_RADIUS = 2
CLAIM_LINES = 64  # columns, and rows, that kernels/claims.cuh tells apart. They take less room than a queue at 50×50.
SHARED_BYTES = 48 * 1024  # what a block may have on every GPU; past it, few replicas would be resident anyway
WORKSPACE_UNIT = 16  # bytes, to which the widest load is aligned
MOST_FRAMES = 32
FRAME_CELLS = 2**18  # in all frames of a replica, unless one frame has more


def integers(names: str) -> list[tuple[str, str]]:
    return [(name, "i4") for name in names.split()]


# A replica goes through these stages from the last. It is prepared once, and each step has the others.
BETWEEN_STEPS, CHECKING, TAKING_TURNS, PREPARING = range(4)
POSITION = np.dtype(integers("key cell"), align=True)
# What a replica keeps from one launch to the next, besides its workspace.
CARRY = np.dtype(
    [
        ("now", POSITION),
        *integers("step last_move_step has_begun stage frames"),
        ("best", "i4", limits.GROUPS),
        ("admitted", "i4", limits.GROUPS),
    ],
    align=True,
)

# A replica's state after some step, besides its arrays.
FRAME = np.dtype([*integers("step last_move_step stalled measuring"), ("sums", SUMS)], align=True)

DIVIDER = np.dtype([("factor", "u4"), ("shift", "u4")], align=True)
# Of a workspace, after the planes of a grid or the counts of a city.
SECTIONS = "color tolerance_class vacancies slots watched waiting marked seen claims"
LAYOUT = np.dtype(
    [
        *integers("height width cells cell_words plane_stride top_entries table_side parts"),
        ("by_width", DIVIDER),
        ("by_cell_words", DIVIDER),
        *integers(
            f"most_vacancies classes most_tables records snapshots pause_count frames {SECTIONS} workspace_bytes"
        ),
        ("tier", "i4", MOST_TIERS),
        ("stop", STOP),
    ],
    align=True,
)

LINK_ARRAYS = ("first_seen", "seen", "first_viewer", "viewers")  # see space/network.py
FRAMES = {name: f"frame_{name}" for name in FIELDS}
# The device arrays, and their elements. From `rules_index` on, each has a row per replica or per frame.
DEVICE_ARRAYS: dict[str, Any] = {
    "levels": "i4",  # the tables of model/worths.py, one after the other
    "maps": "i4",  # see `Joined`, as for the next
    "weights": "i8",
    "log_table": "i4",
    **dict.fromkeys(LINK_ARRAYS, "i4"),
    "pauses": PAUSE,
    "rules": RULES,
    "rules_index": "i4",
    "carry": CARRY,
    "progress": PROGRESS,
    **{name: field.dtype for name, field in FIELDS.items()},
    "vacancies": "i4",
    "moves_so_far": "u8",
    "records": "f8",
    "moves_by_class": "u8",
    "group_sizes": "i4",
    **{SNAPSHOTS[name]: field.dtype for name, field in FIELDS.items()},
    "workspace": "u1",
    "live_moves": "u8",
    "live_origin": FIELDS["origin"].dtype,
    "levels_by_outlook": "i4",
    "futile": "i4",
    "frames": FRAME,
    **{FRAMES[name]: field.dtype for name, field in FIELDS.items()},
    "frame_vacancies": "i4",
    "frame_moves": "u8",
    "neighborhoods": "u8",
}


@dataclass(frozen=True)
class Variant:
    """What a kernel is compiled for."""

    radius: int
    tiers: int
    in_shared: bool
    window: str = "square"
    torus: bool = True
    rule: Rule = field(default_factory=Rule)
    groups: int = 2
    longest_list: int = 0  # of a city's neighbors, and 0 on a grid
    tracks: bool = False

    def resident_blocks(self, is_in_a_data_center: bool) -> int:
        """On one SM, by their registers: 24 have 80 each, 16 have 128, 12 have 168 and 8 have 255. None may spill.

        Only the data-center GPUs have the shared memory for more than 16 replicas of the paper's size.
        """
        rule = self.rule
        weighs_much = rule.has_feedback and (rule.has_values or rule.has_attitudes)
        if weighs_much:
            return 8 if self.groups >= 4 else 12
        if self.groups > 4:
            return 12
        is_light = self.groups == 2 and not self.longest_list and rule.is_plain
        is_light &= rule.has_one_table or rule.order != "listed"
        return 24 if is_in_a_data_center and is_light else 16

    @property
    def planes(self) -> int:
        return plane_count(self.groups)


@dataclass(frozen=True, eq=False)
class Layout:
    variant: Variant
    record: np.ndarray  # one of LAYOUT

    def __getitem__(self, name: str) -> int:
        return int(self.record[name][0])

    @property
    def shared_bytes(self) -> int:
        return self["workspace_bytes"] if self.variant.in_shared else 0

    @property
    def snapshot_bytes(self) -> int:
        return self["cells"] * cell_bytes(self.variant.tracks)

    @property
    def scratch_lengths(self) -> dict[str, int]:
        """Per replica, of the arrays that never leave the device."""
        per_frame = {"frames": 1, "frame_vacancies": self["most_vacancies"], "frame_moves": self["classes"]}
        per_frame |= {FRAMES[name]: self["cells"] * (name in held_fields(self.variant.tracks)) for name in FIELDS}
        per_frame["neighborhoods"] = self["cells"] * rounded_up(2 * self.variant.groups + 4, 8)
        per_replica = {"workspace": self["workspace_bytes"], "live_moves": self["classes"]}
        per_replica["live_origin"] = per_frame[FRAMES["origin"]]
        per_replica["levels_by_outlook"] = 2 * limits.GROUPS * self["most_tables"]  # `best` and `admitted`
        per_replica["futile"] = REMEMBERED_AGENTS if self.variant.rule.relocation == "swap" else 0
        return per_replica | {name: self["frames"] * length for name, length in per_frame.items()}

    def replica_bytes(self, schedule: Schedule) -> int:
        scratch = sum(length * np.dtype(DEVICE_ARRAYS[name]).itemsize for name, length in self.scratch_lengths.items())
        state = self.snapshot_bytes + 4 * self["most_vacancies"]
        return scratch + state + schedule.replica_bytes(self.snapshot_bytes, self["classes"])


def rounded_up(count: int, unit: int) -> int:
    """In units."""
    return -(-count // unit)


def divider(divisor: int) -> tuple[int, int]:
    """A product with the factor, less 32 + shift bits, is the quotient of anything below 2**31. From 2 on."""
    shift = (divisor - 1).bit_length() - 1
    return rounded_up(2 ** (32 + shift), divisor), shift


def tier_entries(cells: int) -> list[int]:
    """The length of each tier of the queue, from the bottom."""
    entries = [rounded_up(cells, WARP)]
    while entries[-1] > TOP_PER_LANE * WARP:
        entries.append(rounded_up(entries[-1], WARP))
    return [WARP * above for above in entries[1:]] + [TOP_PER_LANE * rounded_up(entries[-1], TOP_PER_LANE)]


def plane_count(groups: int) -> int:
    """A plane for each bit of a color. One load takes two words or four."""
    return 2 if groups < 4 else 4


def count_bytes(longest_list: int) -> int:
    return 1 if longest_list < 2**8 else 2


def plane_shape(kind: Kind) -> tuple[int, int]:
    """The words of a plane, and of one of its strips or rows. See kernels/grid.cuh."""
    if kind.space.radius <= MOST_TILED_RADIUS:
        stride = rounded_up(kind.space.height, 4) + 1
        return rounded_up(kind.space.width, 4) * stride, stride
    stride = rounded_up(kind.space.width + 2 * kind.space.radius, WARP)
    rows = kind.space.height + 2 * kind.space.radius
    return rows * stride + 1, stride  # a window's row reads one word past its own


def cell_words_of(kind: Kind) -> int:
    """The words of a set with a bit per cell. A divider needs at least two."""
    return max(2, rounded_up(kind.space.cells, WARP))


def workspace_starts(kind: Kind, most_vacancies: int, in_shared: bool) -> np.ndarray:
    """The byte at which each of SECTIONS and then each tier of the queue begins, and last the end."""
    has_queue, cells_per_word = kind.rule.order != "drawn", 2 if in_shared else 1  # see Cell in source.py
    needs_slots = kind.rule.choice == "nearest" or kind.rule.by_distance
    words = {
        "color": rounded_up(kind.space.cells, 4) if kind.space.is_network else 0,
        "tolerance_class": rounded_up(kind.space.cells, 4),
        "vacancies": rounded_up(most_vacancies, cells_per_word),
        "slots": rounded_up(kind.space.cells, cells_per_word) if needs_slots else 0,
        **dict.fromkeys(("watched", "waiting", "marked"), cell_words_of(kind) if has_queue else 0),
        "seen": rounded_up(most_vacancies, WARP),
        "claims": 0 if has_queue or kind.space.is_network else 4 * CLAIM_LINES,
    }
    tiers = tier_entries(kind.space.cells) if has_queue else [0]
    first = plane_count(kind.groups) * plane_shape(kind)[0]
    if kind.space.is_network:
        first = rounded_up(kind.space.cells * kind.groups * count_bytes(kind.space.most_neighbors), 4)
    return 4 * np.cumsum([first, *(words[name] for name in SECTIONS.split()), *tiers])


def make_layout(
    kind: Kind,
    most_vacancies: int,
    classes: int,
    schedule: Schedule,
    shared_bytes: int = SHARED_BYTES,
    most_frames: int = MOST_FRAMES,
) -> Layout:
    """The workspace lies in shared memory if it takes at most `shared_bytes` there."""
    cells, cell_words = kind.space.cells, cell_words_of(kind)
    in_shared = bool(workspace_starts(kind, most_vacancies, in_shared=True)[-1] <= shared_bytes)
    starts = workspace_starts(kind, most_vacancies, in_shared)
    tier_starts = starts[len(SECTIONS.split()) : -1]
    frames = schedule.steps + 1 if schedule.stop["index"][0] != NONE else len(schedule.pauses)
    values = {
        "height": kind.space.height,
        "width": kind.space.width,
        "cells": cells,
        "cell_words": cell_words,
        "plane_stride": plane_shape(kind)[1],
        "top_entries": tier_entries(cells)[-1],
        "table_side": kind.cases.side,
        "parts": kind.parts,
        "by_width": divider(max(2, kind.space.width)),
        "by_cell_words": divider(cell_words),
        "most_vacancies": most_vacancies,
        "classes": classes,
        "most_tables": min(limits.CLASSES, classes * kind.groups) if kind.rule.has_own_utilities else classes,
        "records": len(schedule.record_steps),
        "snapshots": len(schedule.snapshot_steps),
        "pause_count": len(schedule.pauses),
        "frames": max(1, min(most_frames, frames, FRAME_CELLS // cells)),
        **dict(zip(SECTIONS.split(), starts, strict=False)),
        "tier": np.pad(tier_starts, (0, MOST_TIERS - len(tier_starts))),
        "workspace_bytes": WORKSPACE_UNIT * rounded_up(starts[-1], WORKSPACE_UNIT),
        "stop": schedule.stop,
    }
    record = np.zeros(1, LAYOUT)
    for name, value in values.items():
        record[name] = value
    longest_list = kind.space.most_neighbors if kind.space.is_network else 0
    shape = kind.space.radius, len(tier_starts), in_shared, kind.space.window, kind.space.torus
    return Layout(Variant(*shape, kind.rule, kind.groups, longest_list, kind.tracks), record)
