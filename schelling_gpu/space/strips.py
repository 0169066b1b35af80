"""A compact form of who sees whom, for cities whose neighborhoods are wide and overlap.

The homes are put in an order in which near homes follow each other, and cut into *blocks* of 16. A home's *seat* is
its number in that order, and its *lane* is its place in the block. Those who see one home fill a few blocks. So its
400 viewers are some 34 *strips*: each is a block, and a bit for each lane of it that sees the home.
"""

from dataclasses import dataclass

import numpy as np

LANE_BITS = 4
HOMES_PER_BLOCK = 2**LANE_BITS
MOST_BLOCKS = 2**16  # so that a strip takes 32 bits
FEWEST_LINKS_PER_STRIP = 6  # with fewer, plain lists are as fast
SAMPLED_HOMES = 200
CURVE_BITS = 16


@dataclass(frozen=True, eq=False)
class Strips:
    seat_of_home: np.ndarray
    home_at_seat: np.ndarray
    first: np.ndarray  # Home h is seen from `strips[first[h] : first[h + 1]]`.
    strips: np.ndarray  # The block is in the upper 16 bits, and the lanes are in the lower.

    @property
    def blocks(self) -> int:
        return -(-len(self.seat_of_home) // HOMES_PER_BLOCK)

    @property
    def most_per_home(self) -> int:
        return int(np.diff(self.first).max(initial=0))


NO_STRIPS = Strips(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(1, np.int32), np.zeros(0, np.uint32))


def strips_of(first: np.ndarray, seen: np.ndarray, places: np.ndarray | None) -> Strips:
    """Return the strips for these lists of neighbors, or NO_STRIPS if they would save too little."""
    homes = len(first) - 1
    if homes > MOST_BLOCKS * HOMES_PER_BLOCK or len(seen) < FEWEST_LINKS_PER_STRIP * homes:
        return NO_STRIPS
    if places is None:
        home_at_seat = np.arange(homes, dtype=np.int32)
    else:
        home_at_seat = np.argsort(along_hilbert_curve(places), kind="stable").astype(np.int32)
    seat_of_home = np.argsort(home_at_seat).astype(np.int32)
    if links_per_strip(first, seen, seat_of_home) < FEWEST_LINKS_PER_STRIP:
        return NO_STRIPS
    return Strips(seat_of_home, home_at_seat, *gather_viewers(first, seen, home_at_seat))


def links_per_strip(first: np.ndarray, seen: np.ndarray, seat_of_home: np.ndarray) -> float:
    """Estimate it from the neighbors of some homes, which lie much as their viewers do."""
    homes = len(seat_of_home)
    links = 0
    strips = 0
    for home in range(0, homes, -(-homes // SAMPLED_HOMES)):
        neighbors = seen[first[home] : first[home + 1]]
        links += len(neighbors)
        strips += len(np.unique(seat_of_home[neighbors] >> LANE_BITS))
    return links / max(1, strips)


def gather_viewers(first: np.ndarray, seen: np.ndarray, home_at_seat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each home's strips begin, and all strips. A product of matrices adds up the bits of the lanes."""
    from scipy import sparse

    homes = len(home_at_seat)
    seats = np.arange(homes, dtype=np.int32)
    lane_bits = (1 << (seats % HOMES_PER_BLOCK)).astype(np.uint16)
    block_by_viewer = sparse.csr_array((lane_bits, (seats >> LANE_BITS, home_at_seat)))
    viewer_by_seen = sparse.csr_array((np.ones(len(seen), np.uint16), seen, first), (homes, homes))
    block_by_seen = (block_by_viewer @ viewer_by_seen).tocsc()
    strips = (block_by_seen.indices.astype(np.uint32) << HOMES_PER_BLOCK) | block_by_seen.data
    return block_by_seen.indptr.astype(np.int32), strips


def along_hilbert_curve(places: np.ndarray) -> np.ndarray:
    """Return how far along the curve each place lies. Places that are near on the curve are near on the ground."""
    from_corner = np.nan_to_num(places - np.nanmin(places, axis=0))
    last = 2**CURVE_BITS - 1
    x, y = (from_corner * (last / (from_corner.max() or 1))).astype(np.int64).T
    distance = np.zeros(len(places), np.int64)
    for bit in reversed(range(CURVE_BITS)):
        is_right = (x >> bit) & 1
        is_up = (y >> bit) & 1
        distance = 4 * distance + ((3 * is_right) ^ is_up)
        # In the two lower quarters the curve runs mirrored at a diagonal, and in the right one also backward.
        mirrored_x = np.where(is_right, last - y, y)
        mirrored_y = np.where(is_right, last - x, x)
        x = np.where(is_up, x, mirrored_x)
        y = np.where(is_up, y, mirrored_y)
    return distance
