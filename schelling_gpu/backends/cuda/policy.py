"""How work is cut up for a GPU. It needs no CuPy, so that scripts/benchmarks/gpu_projection.py can drive it too.

Several streams each hold a batch. Together they hold more replicas than are resident at once, so the slot of
a block that leaves is taken at once, and the device works on while the host deals with one stream.
"""

from dataclasses import dataclass

import numpy as np

from schelling_gpu.backends.cuda.layout import WARP, Layout

STREAMS = 8  # as many as a GPU has hardware queues by default. Streams that share one wait for each other.
SURPLUS = 1.3  # replicas on the device, for each that can be resident
RETURN_SHARE = 0.25  # once this share of a batch has finished, the rest goes back to be joined by new replicas
TURNS_PER_LAUNCH = 20_000  # projected at some 20 ms, far below a display's watchdog
# Costly replicas get longer launches, so that they wait for a slot no more often than the others.
LAUNCHES_PER_RUN = 70
LONGEST_LAUNCH = 4  # times the usual
MOST_CELLS_FOR_LONG_LAUNCHES = 2**18  # a launch may also make a few passes over all cells
MOST_INSTRUCTIONS = 50_000_000  # of a block in one launch, which tests hold the kernels to
LOADS_PER_MEASUREMENT = 5 * 10**8  # for each SM. It keeps the index kernels short at wide windows.
HOST_SHARE = 1 / 8  # of the machine's memory, for the results of all batches. Saving them takes a few copies more.
LEAST_HOST_BYTES_PER_BATCH = 2**27
MOST_ROUNDS = 15  # then a batch goes back anyway, and tells how costly its points are


@dataclass(frozen=True)
class Gpu:
    compute_capability: int
    multiprocessors: int
    blocks_per_sm: int
    shared_bytes_per_sm: int
    reserved_bytes_per_block: int
    hertz: float

    def resident_per_sm(self, layout: Layout) -> int:
        by_memory = self.shared_bytes_per_sm // max(1, layout.shared_bytes + self.reserved_bytes_per_block)
        by_registers = layout.variant.resident_blocks(
            self.compute_capability == 80 or 90 <= self.compute_capability < 120
        )
        return min(by_registers, self.blocks_per_sm, by_memory)

    def slots(self, layout: Layout) -> int:
        return self.multiprocessors * self.resident_per_sm(layout)

    def batch_size(self, layout: Layout) -> int:
        return max(1, round(SURPLUS * self.slots(layout) / STREAMS))


def host_bytes_per_batch(memory: int) -> int:
    return max(LEAST_HOST_BYTES_PER_BATCH, int(HOST_SHARE * memory / STREAMS))


def has_light_turns(layout: Layout) -> bool:
    """Whether even the longest launch stays below MOST_INSTRUCTIONS."""
    variant = layout.variant
    sees_few = variant.radius <= 2 and variant.longest_list <= WARP
    is_plain = variant.groups == 2 and variant.rule.has_one_table and variant.rule.is_plain and sees_few
    return is_plain and layout["cells"] <= MOST_CELLS_FOR_LONG_LAUNCHES


def launch_length(progress: np.ndarray, steps: int, layout: Layout) -> float:
    """For a batch, against the usual one."""
    if not has_light_turns(layout):
        return 1
    live = progress[progress["pauses_left"] > 0]
    turns_per_run = steps * live["work"].sum() / max(1, live["step"].sum())
    return float(np.clip(turns_per_run / LAUNCHES_PER_RUN / TURNS_PER_LAUNCH, 1, LONGEST_LAUNCH))


def should_return(finished: int, count: int, rounds: int) -> bool:
    return finished >= RETURN_SHARE * count or rounds >= MOST_ROUNDS
