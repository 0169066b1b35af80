"""One GPU behind the backend protocol."""

import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import cupy
import numpy as np

from schelling_gpu.backends.cuda.batch import DeviceBatch, scratch_bytes
from schelling_gpu.backends.cuda.layout import SHARED_BYTES, WARP, Variant, choose_variant, make_layout
from schelling_gpu.backends.cuda.source import KERNELS, OPTIONS, kernel_source
from schelling_gpu.errors import RunError
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.levels import window_cells
from schelling_gpu.model.rules import Setup
from schelling_gpu.model.schedule import Schedule

TURNS_PER_LAUNCH = 20_000  # projected at 20 to 100 ms, far below a display's watchdog
MOST_BLOCKS_PER_SM = 24  # what the register limit allows
HOST_BYTES_PER_BATCH = 2**29
LOADS_PER_MEASUREMENT = 2 * 10**10  # keeps the index kernels short at wide windows
INDEX_THREADS = 4 * WARP
CELLS_PER_INDEX_BLOCK = 4096
RETRY_SECONDS = 0.2
OUT_OF_MEMORY = 2  # the status, from both the runtime and the driver
CUDA_ERRORS = (
    cupy.cuda.memory.OutOfMemoryError,
    cupy.cuda.runtime.CUDARuntimeError,
    cupy.cuda.driver.CUDADriverError,
    cupy.cuda.compiler.CompileException,
)


class CudaBackend:
    name = "cuda"
    # Two batches on two streams: one's blocks fill the SMs that the other leaves idle, and cover its copies.
    workers = 2

    def __init__(self, index: int = 0, turns_per_launch: int = TURNS_PER_LAUNCH, shared_bytes: int = SHARED_BYTES):
        self.index, self.turns_per_launch, self.shared_bytes = index, turns_per_launch, shared_bytes
        name = cupy.cuda.runtime.getDeviceProperties(index)["name"].decode()
        with current_device(index) as device:
            self.compute_capability, self.attributes = int(device.compute_capability), device.attributes
            self.device = f"{name} (sm_{self.compute_capability})"
            self.bytes_per_batch = min(HOST_BYTES_PER_BATCH, int(0.8 * device.mem_info[0]) // self.workers)
        self.kernels: dict[Variant, dict[str, Any]] = {}
        self.compiling = threading.Lock()
        self.idle_streams: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.streams = 0

    def batch_size(self, example: Setup, schedule: Schedule) -> int:
        """As many as are resident at once, if memory allows."""
        kind = example.kind
        layout = make_layout(kind.height, kind.radius, example.vacancy_count, example.head_counts.shape[1], schedule)
        per_sm = min(MOST_BLOCKS_PER_SM, self.attributes["MaxBlocksPerMultiprocessor"])
        if choose_variant(layout, kind.radius, self.shared_bytes).in_shared:
            block_bytes = int(layout["workspace_bytes"][0]) + self.attributes["ReservedSharedMemoryPerBlock"]
            per_sm = min(per_sm, self.attributes["MaxSharedMemoryPerMultiprocessor"] // block_bytes)
        return max(1, min(per_sm * self.attributes["MultiProcessorCount"], self.room_for([example], layout, schedule)))

    def room_for(self, setups: Iterable[Setup], layout: np.ndarray, schedule: Schedule) -> int:
        """How many like these fit in a batch."""
        censuses = [setup.rules["census"][0] for setup in setups]
        widest = max(int(max(census["metric_radius"], census["boundary_reach"])) for census in censuses)
        return min(
            self.bytes_per_batch // replica_bytes(layout, schedule),
            LOADS_PER_MEASUREMENT // (int(layout["cells"][0]) * window_cells(widest)),
        )

    def advance(self, replicas: Batch, schedule: Schedule, should_pause: Callable[[], bool]) -> None:
        kind, alone = replicas.kind, self.idle_streams.qsize() == self.streams
        layout = make_layout(
            kind.height, kind.radius, replicas.vacancies.shape[1], replicas.moves_so_far.shape[1], schedule
        )
        replicas = replicas[: max(1, self.room_for(replicas.setups.values(), layout, schedule))]
        try:
            with self.own_stream():
                batch = DeviceBatch(replicas, schedule, layout)
                self.run(batch, layout, should_pause)
                batch.download()
        except CUDA_ERRORS as error:
            if not isinstance(error, MemoryError) and getattr(error, "status", None) != OUT_OF_MEMORY:
                raise RunError(f"{self.device} failed ({error})", "`schelling-gpu doctor` checks it.") from error
            # The caller offers the replicas again. Half as many are taken then, or the other stream has finished.
            if len(replicas) > 1:
                self.bytes_per_batch = len(replicas) // 2 * replica_bytes(layout, schedule)
            elif not alone or self.idle_streams.qsize() < self.streams:
                time.sleep(RETRY_SECONDS)
            else:
                raise RunError(
                    f"one replica does not fit in the free memory of {self.device}",
                    "Take fewer snapshots, free the GPU, or use --backend cpu.",
                ) from None

    def run(self, batch: DeviceBatch, layout: np.ndarray, should_pause: Callable[[], bool]) -> None:
        count = len(batch.replicas)
        variant = choose_variant(layout, batch.replicas.kind.radius, self.shared_bytes)
        kernels = self.compile(variant)
        shared_bytes = int(layout["workspace_bytes"][0]) if variant.in_shared else 0
        index_blocks = -(-int(layout["cells"][0]) // CELLS_PER_INDEX_BLOCK)
        arguments, budget = (layout, batch.pointers), np.int32(self.turns_per_launch)

        def launch_round(finish_step_only: bool) -> None:
            limits = (budget, np.int32(finish_step_only))
            kernels["advance"]((count,), (WARP,), (*arguments, *limits), shared_mem=shared_bytes)
            for name in ("neighborhood_sums", "morans_i", "c_index"):
                kernels[name]((count, index_blocks), (INDEX_THREADS,), arguments)
            kernels["record"]((count,), (WARP,), (*arguments, budget))

        # Once most have finished, the rest go back to be batched with new ones.
        launch_round(finish_step_only=False)
        while np.count_nonzero(batch.fetch("progress")["pauses_left"]) > count // 2 and not should_pause():
            launch_round(finish_step_only=False)
        while batch.fetch("carry")["mid_step"].any():
            launch_round(finish_step_only=True)

    def compile(self, variant: Variant) -> dict[str, Any]:
        with self.compiling:
            if variant not in self.kernels:
                module = cupy.RawModule(code=kernel_source(variant), options=OPTIONS)
                try:
                    kernels = {name: module.get_function(name) for name in KERNELS}
                except OSError as error:
                    cause = f"CuPy cannot write its cache of kernels ({error})"
                    raise RunError(cause, "Set CUPY_CACHE_DIR to a writable folder.") from error
                if variant.in_shared:
                    kernels["advance"].preferred_shared_memory_carveout = 100
                self.kernels[variant] = kernels
            return self.kernels[variant]

    @contextmanager
    def own_stream(self) -> Iterator[None]:
        # CuPy pools memory by stream, so streams are used again.
        with current_device(self.index):
            try:
                stream = self.idle_streams.get_nowait()
            except queue.Empty:
                stream = cupy.cuda.Stream(non_blocking=True)
                self.streams += 1
            try:
                with stream:
                    yield
            finally:
                self.idle_streams.put(stream)


@contextmanager
def current_device(index: int) -> Iterator[Any]:
    """CuPy's own `with` goes back to GPU 0 even in a thread that never used it, which opens a context there."""
    earlier = cupy.cuda.runtime.getDevice() if cupy.cuda.driver.ctxGetCurrent() else index
    try:
        yield cupy.cuda.Device(index).use()
    finally:
        if earlier != index:
            cupy.cuda.Device(earlier).use()


def replica_bytes(layout: np.ndarray, schedule: Schedule) -> int:
    """On the device."""
    cells, classes = int(layout["cells"][0]), int(layout["most_classes"][0])
    state_bytes = 2 * cells + 4 * int(layout["most_vacancies"][0]) + sum(scratch_bytes(layout).values())
    return state_bytes + schedule.replica_bytes(cells, classes)
