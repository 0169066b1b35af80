"""One GPU behind the backend protocol."""

import queue
import random
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from typing import Any
from weakref import WeakKeyDictionary

import cupy
import numpy as np

from schelling_gpu.backends.check import check_before_sweep
from schelling_gpu.backends.cuda import policy
from schelling_gpu.backends.cuda.device_batch import DeviceBatch, upload, upload_links
from schelling_gpu.backends.cuda.layout import (
    BETWEEN_STEPS,
    LINK_ARRAYS,
    MOST_FRAMES,
    SHARED_BYTES,
    WARP,
    Layout,
    Variant,
    make_layout,
    rounded_up,
)
from schelling_gpu.backends.cuda.projection import CALM, projected_seconds
from schelling_gpu.backends.cuda.source import INDEX_KERNELS, KERNELS, OPTIONS, kernel_source
from schelling_gpu.errors import RunError
from schelling_gpu.limits import usable_memory
from schelling_gpu.model.batch import Batch
from schelling_gpu.model.point import Point
from schelling_gpu.model.rules import Setup
from schelling_gpu.model.schedule import Schedule
from schelling_gpu.space.lattice import window_cells
from schelling_gpu.space.space import Space

CELLS_PER_INDEX_BLOCK = 4096
PLENTY = 10**6  # replicas
RETRY_SECONDS = 0.2
OUT_OF_MEMORY = 2  # the status, from both the runtime and the driver
CUDA_ERRORS = (
    cupy.cuda.memory.OutOfMemoryError,
    cupy.cuda.runtime.CUDARuntimeError,
    cupy.cuda.driver.CUDADriverError,
    cupy.cuda.compiler.CompileException,
)
REPORT = "Use --backend cpu, and report this with the output of `schelling-gpu doctor`."


class CudaBackend:
    name = "cuda"
    workers = policy.STREAMS

    def __init__(
        self, index: int = 0, turns_per_launch: int = policy.TURNS_PER_LAUNCH, shared_bytes: int = SHARED_BYTES
    ):
        self.index, self.turns_per_launch, self.shared_bytes = index, turns_per_launch, shared_bytes
        self.most_frames = MOST_FRAMES
        name = cupy.cuda.runtime.getDeviceProperties(index)["name"].decode()
        with current_device(index) as device:
            attributes = device.attributes
            self.gpu = policy.Gpu(
                int(device.compute_capability),
                attributes["MultiProcessorCount"],
                attributes["MaxBlocksPerMultiprocessor"],
                attributes["MaxSharedMemoryPerMultiprocessor"],
                attributes["ReservedSharedMemoryPerBlock"],
                1e3 * attributes["ClockRate"],
            )
            self.release()  # What CuPy has kept from earlier sweeps would count as taken.
            self.bytes_per_batch = int(0.8 * device.mem_info[0]) // self.workers
        self.host_bytes_per_batch = policy.host_bytes_per_batch(usable_memory())
        self.device = f"{name} (sm_{self.gpu.compute_capability})"
        self.kernels: dict[Variant, dict[str, Any]] = {}
        self.links: WeakKeyDictionary[Space, dict[str, Any]] = WeakKeyDictionary()
        self.compiling = threading.Lock()
        self.idle_streams: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.streams: list[Any] = []
        self.longest_round = 0.0  # seconds, with any wait for a slot. No launch has lasted longer.
        self.calls = 0  # that have taken a stream

    def layout_of(self, example: Setup, schedule: Schedule, batch: Batch | None = None) -> Layout:
        """The faster one if every stream holds such a batch. Without a batch, the faster for a full device."""
        vacancies, classes, replicas = example.vacancy_count, example.head_counts.shape[1], PLENTY
        if batch:
            vacancies, classes, replicas = batch.vacancies.shape[1], batch.moves_so_far.shape[1], len(batch)
        layouts = [
            make_layout(example.kind, vacancies, classes, schedule, shared_bytes, self.most_frames)
            for shared_bytes in (self.shared_bytes, 0)
        ]
        return min(layouts, key=lambda layout: projected_seconds(self.gpu, layout, self.workers * replicas, 1, CALM))

    def get_ready(self, turns: Mapping[Point, float]) -> None:
        check_before_sweep(self, turns)  # which compiles the kernels

    def batch_size(self, example: Setup, schedule: Schedule) -> int:
        layout = self.layout_of(example, schedule)
        return min(self.gpu.batch_size(layout), self.room_for([example], layout, schedule))

    def room_for(self, setups: Iterable[Setup], layout: Layout, schedule: Schedule) -> int:
        """How many like these fit in a batch, and at least one."""
        censuses = [setup.rules["census"][0] for setup in setups]
        widest = max(int(max(census["metric_radius"], census["boundary_reach"])) for census in censuses)
        limits = (
            self.bytes_per_batch // layout.replica_bytes(schedule),
            self.host_bytes_per_batch // schedule.replica_bytes(layout.snapshot_bytes, layout["classes"]),
            self.gpu.multiprocessors
            * policy.LOADS_PER_MEASUREMENT
            // (layout["frames"] * layout["cells"] * (layout.variant.longest_list or window_cells(widest))),
        )
        return max(1, min(limits))

    def advance(self, batch: Batch, schedule: Schedule, should_pause: Callable[[], bool]) -> None:
        layout, alone, calls = self.layout_of(batch.example, schedule, batch), self.is_idle(), self.calls
        batch = batch[: self.room_for(batch.setups.values(), layout, schedule)]
        with self.own_stream():
            try:
                links = self.links_of(batch.kind.space)
                return self.run(DeviceBatch(batch, schedule, layout, links), layout, schedule.steps, should_pause)
            except CUDA_ERRORS as error:  # its traceback holds device memory, so it must go before the stream is idle
                if not isinstance(error, MemoryError) and getattr(error, "status", None) != OUT_OF_MEMORY:
                    raise RunError(f"{self.device} failed ({error})", "`schelling-gpu doctor` checks it.") from error
        # The caller offers the replicas again. Half as many are taken then, or another stream has finished.
        if len(batch) > 1:
            self.bytes_per_batch = len(batch) // 2 * layout.replica_bytes(schedule)
        elif not alone or self.calls > calls + 1:
            time.sleep(RETRY_SECONDS * random.random())  # so that those that wait do not come back together
        else:
            raise RunError(
                f"one replica does not fit in the free memory of {self.device}",
                "Take fewer snapshots, free the GPU, or use --backend cpu.",
            )

    def run(self, on_device: DeviceBatch, layout: Layout, steps: int, should_pause: Callable[[], bool]) -> None:
        kernels, replicas = self.compile(layout.variant), len(on_device.batch)
        progress, finished_before = on_device.batch.progress, on_device.batch.finished
        index_grid = replicas * layout["frames"], rounded_up(layout["cells"], CELLS_PER_INDEX_BLOCK)
        arguments = layout.record, on_device.pointers
        live, position, returning = ~finished_before, None, False
        for rounds in count(1):
            budget = np.int32(self.turns_per_launch * policy.launch_length(progress, steps, layout))
            limits, started = (budget, np.int32(returning)), time.perf_counter()
            kernels["advance"]((replicas,), (WARP,), (*arguments, *limits), shared_mem=layout.shared_bytes)
            for name in INDEX_KERNELS:
                kernels[name](index_grid, (WARP,), arguments)
            kernels["record"]((replicas,), (WARP,), (*arguments, budget))

            on_device.wait()
            self.longest_round = max(self.longest_round, time.perf_counter() - started)
            carry, progress = on_device.fetch("carry"), on_device.fetch("progress")
            turn, pauses_left = (carry["now"]["key"], carry["now"]["cell"]), progress["pauses_left"]
            earlier, position = position, np.c_[-pauses_left, carry["step"], -carry["stage"], *turn]
            if earlier is not None and not is_further(position, earlier)[live].all():
                raise RunError(f"a launch on {self.device} made no progress", REPORT)
            finished = int(((pauses_left == 0) & ~finished_before).sum())
            returning |= policy.should_return(finished, int((~finished_before).sum()), rounds) or should_pause()
            live = carry["stage"] != BETWEEN_STEPS if returning else pauses_left > 0
            if not live.any():
                return on_device.download()

    def release(self) -> None:
        with current_device(self.index):
            cupy.get_default_memory_pool().free_all_blocks()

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

    def links_of(self, space: Space) -> dict[str, Any]:
        """One copy on the device serves all batches."""
        if not space.is_network:
            return dict.fromkeys(LINK_ARRAYS, upload(np.zeros(0)))
        with self.compiling:
            if space not in self.links:
                self.links[space] = upload_links(space)
            return self.links[space]

    def is_idle(self) -> bool:
        return self.idle_streams.qsize() == len(self.streams)

    @contextmanager
    def own_stream(self) -> Iterator[None]:
        # CuPy pools memory by stream, so streams are used again.
        with current_device(self.index):
            self.calls += 1
            try:
                stream = self.idle_streams.get_nowait()
            except queue.Empty:
                self.streams.append(stream := cupy.cuda.Stream(non_blocking=True))
            try:
                with stream:
                    yield
            finally:
                self.idle_streams.put(stream)


def is_further(later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """For each row: whether the first column that differs has risen."""
    first = (later != earlier).argmax(axis=1)
    return (later > earlier)[np.arange(len(later)), first]


@contextmanager
def current_device(index: int) -> Iterator[Any]:
    """CuPy's own `with` goes back to GPU 0 even in a thread that never used it, which opens a context there."""
    earlier = cupy.cuda.runtime.getDevice() if cupy.cuda.driver.ctxGetCurrent() else index
    try:
        yield cupy.cuda.Device(index).use()
    finally:
        if earlier != index:
            cupy.cuda.Device(earlier).use()
