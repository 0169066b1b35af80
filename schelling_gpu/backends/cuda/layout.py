"""How a batch lies in device memory. kernels/types.cuh has the same structs."""

from dataclasses import dataclass

import numpy as np

from schelling_gpu.model.batch import ARRAYS
from schelling_gpu.model.schedule import STOP, Schedule

WARP = 32
TOP_ENTRIES = 3 * WARP  # in the queue's top tier, which is the only one at the paper's size
MOST_TIERS = 4
SHARED_BYTES = 48 * 1024  # what a block may have on every GPU; past it, few replicas would be resident anyway
NEIGHBORHOOD_BYTES = 8

SUMS = ("pairs", "blue_products", "blue_weighted", "products", "weighted", "pure_blue", "pure_green", "integrated")
CARRY = np.dtype(
    [("now", "i8")]
    + [(name, "u8") for name in SUMS]
    + [("best", "i4", 2), ("admitted", "i4", 2)]
    + [(name, "i4") for name in ("prepared", "mid_step", "measuring", "dissatisfied")],
    align=True,
)

SECTIONS = ("tolerance_class", "vacancies", "watched", "waiting", "restless", "arrived", "seen")
LAYOUT = np.dtype(
    [(name, "i4") for name in ("size", "cells", "cell_words", "row_words")]
    + [("row_divider", "u4"), ("row_shift", "u4")]
    + [(name, "i4") for name in ("most_vacancies", "most_classes", "records", "snapshots", "pause_count", *SECTIONS)]
    + [("tier", "i4", MOST_TIERS), ("workspace_bytes", "i4"), ("stop", STOP)],
    align=True,
)

POINTERS = ("levels", "pauses", "rules", "rules_index", "carry", "workspace", "neighborhoods", *ARRAYS)
BATCH = np.dtype([(name, "u8") for name in POINTERS], align=True)


@dataclass(frozen=True)
class Variant:
    """What a kernel is compiled for."""

    radius: int
    tiers: int
    in_shared: bool


def words(bits: int) -> int:
    return -(-bits // WARP)


def tier_entries(cells: int) -> list[int]:
    """The length of each tier of the queue, from the bottom."""
    entries = [words(cells)]
    while entries[-1] > TOP_ENTRIES:
        entries.append(words(entries[-1]))
    return [WARP * above for above in entries[1:]] + [TOP_ENTRIES]


def make_layout(size: int, radius: int, most_vacancies: int, most_classes: int, schedule: Schedule) -> np.ndarray:
    """One LAYOUT record, as an array of length 1."""
    layout = np.zeros(1, LAYOUT)
    cells, row_words, row_shift = size**2, words(size + 2 * radius), (size - 1).bit_length() - 1
    layout[["size", "cells", "cell_words", "row_words"]] = size, cells, words(cells), row_words
    layout[["row_divider", "row_shift"]] = -(-(2 ** (32 + row_shift)) // size), row_shift
    layout[["most_vacancies", "most_classes", "pause_count"]] = most_vacancies, most_classes, len(schedule.pauses)
    layout[["records", "snapshots"]] = len(schedule.record_steps), len(schedule.snapshot_steps)
    layout["stop"] = schedule.stop

    plane_words = 2 * ((size + 2 * radius) * row_words + 1)  # a window row reads one word past its own
    section_words = [-(-cells // 4), most_vacancies, *[words(cells)] * 4, words(most_vacancies)]
    starts = 4 * np.cumsum([plane_words, *section_words, *tier_entries(cells)])
    layout[list(SECTIONS)] = tuple(starts[: len(SECTIONS)])
    tiers = starts[len(SECTIONS) : -1]
    layout["tier"][0, : len(tiers)] = tiers
    layout["workspace_bytes"] = -(-starts[-1] // 8) * 8
    return layout


def choose_variant(layout: np.ndarray, radius: int, shared_bytes: int = SHARED_BYTES) -> Variant:
    return Variant(
        radius, len(tier_entries(int(layout["cells"][0]))), bool(layout["workspace_bytes"][0] <= shared_bytes)
    )
