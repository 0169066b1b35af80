"""The largest inputs accepted, past which all is refused before memory is allocated, and the machine's own limit."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

SIZE = 2048  # one warp still sweeps the grid well within a short launch
RADIUS = 15  # a window row fits in one 32-bit word
BOUNDARY_REACH = 2 * RADIUS
GROUPS = 8  # that can be told apart by color
PAIRS_OF_AREAS = 100_000_000  # within one scale
HOMES = SIZE**2  # a turn has room for a cell's number up to here
LINKS = 120_000_000  # between the homes of a city, in about a gigabyte
NEIGHBORS = 1000  # of a home, which the tables of levels grow with
WEIGHED_NEIGHBORS = 2400  # the neighbors times the attitudes' common denominator, for the same reason
CLASSES = 256  # a tolerance class fits in one byte
UTILITY_CASES = 1_000_000  # of friends and neighbors, over all the classes that need a table of their own
VALUES = 100_000  # of one option
POINTS = 1_000_000
TOTAL_REPLICAS = 100_000_000
STEPS = 1_000_000_000
RECORDED_STEPS = 2_000_000
REPLICA_BYTES = 2 * 2**30  # one replica's records and snapshots are held in memory together
INPUT_FILE_BYTES = 256 * 2**20
UNPACKED_BYTES = 4 * 2**30  # of all files in an archive
SEED = 2**63 - 1
THREADS = 4096
SEED_BITS = 48  # R and spreadsheets read these exactly


def usable_cores() -> int:
    """The cores that this process may run on, which a job scheduler often narrows."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usable_memory(root: Path = Path("/")) -> int:
    """Return the machine's bytes, or fewer if a container or a scheduler allows fewer. It is 0 if that is unknown."""
    if not hasattr(os, "sysconf"):
        return 0
    allowed = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for file in memory_limit_files(root):
        with suppress(OSError, ValueError):  # A group may lack the file, or have the word `max` in it.
            allowed.append(int(file.read_text()))
    return min(allowed)


def memory_limit_files(root: Path) -> Iterator[Path]:
    """Yield those of this process's control groups and of their parents, in both versions that Linux has."""
    memberships = root / "proc/self/cgroup"
    for line in memberships.read_text().splitlines() if memberships.exists() else ():
        group = Path(line.split(":", 2)[2].lstrip("/"))
        for folder in (group, *group.parents):
            yield root / "sys/fs/cgroup" / folder / "memory.max"
            yield root / "sys/fs/cgroup/memory" / folder / "memory.limit_in_bytes"
