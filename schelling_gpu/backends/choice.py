"""Pick the backends for this machine, and say why."""

import ctypes
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from schelling_gpu.backends.cuda import policy, projection
from schelling_gpu.backends.protocol import Backend
from schelling_gpu.errors import UserError, to_install
from schelling_gpu.model.rules import Setup
from schelling_gpu.model.schedule import Schedule

OLDEST_GPU = 75  # compute capability
LEAST_WORTH = 2  # cores that a GPU must be worth, since it takes one
CAPABILITY_ATTRIBUTES = (75, 76)  # cudaDevAttrComputeCapabilityMajor and Minor
INSTALL = f"run {to_install('cuda12')}, with cuda13 in its place if CuPy for CUDA 13 is installed already"
Devices = Sequence[int] | Literal["all"] | None


class NoGpu(Exception):
    def __init__(self, cause: str, fix: str) -> None:
        super().__init__(cause)
        self.fix = fix


@dataclass(frozen=True)
class Choice:
    backends: list[Backend]
    reason: str

    def __str__(self) -> str:
        parts = []
        for name in dict.fromkeys(backend.name for backend in self.backends):
            own = [backend for backend in self.backends if backend.name == name]
            hardware = ", ".join(backend.device for backend in own)
            if name == "cpu":
                threads = "1 thread" if own[0].workers == 1 else f"{own[0].workers} threads"
                hardware = f"{threads} of {hardware}"
            parts.append(f"{name} on {hardware}")
        return f"{' and '.join(parts)}, {self.reason}"


@dataclass(frozen=True)
class Load:
    """Enough of a sweep to tell where it runs faster."""

    replicas: int
    example: Setup  # of its largest kind
    schedule: Schedule
    core_seconds: Callable[[Backend], float]  # of all the work, from a short timed run on this CPU
    pauses_often: bool = False  # whether the host must look after its replicas between most steps


def choose_backends(
    name: str = "auto", threads: int | None = None, devices: Devices = None, load: Load | None = None
) -> Choice:
    if name == "cpu" and devices is not None:
        raise UserError("devices are GPUs, but the backend is cpu", "Leave out one of the two.")
    from schelling_gpu.backends.cpu.backend import CpuBackend

    cpu = CpuBackend(threads)
    if name == "cpu":
        return Choice([cpu], "as asked")
    if name == "cuda" or devices is not None:
        try:
            return Choice(open_gpus(devices), "as asked")
        except NoGpu as problem:
            raise UserError(f"no usable GPU: {problem}", f"To use one, {problem.fix}. Or use --backend cpu.") from None
    if surely_no_driver():
        return Choice([cpu], "because there is no NVIDIA driver")
    if load and load.pauses_often:
        return Choice([cpu], "because a pause after each step rarely pays on a GPU (--backend cuda overrides this)")
    if load and (reason := why_too_few(load, load.replicas, cpu.workers)):
        return Choice([cpu], f"because {reason} (--backend cuda overrides this)")
    core_seconds = load.core_seconds(cpu) if load else 0
    if load and (reason := why_no_gpu(load, core_seconds, load.replicas, cpu.workers)):
        return Choice([cpu], f"because {reason} (--backend cuda overrides this)")
    try:
        (gpu,) = open_gpus(None)
    except NoGpu as problem:
        return Choice([cpu], f"because {problem}")
    if not load:
        return Choice([gpu], "because a usable GPU is present")
    at_once = int(gpu.workers * gpu.batch_size(load.example, load.schedule) / policy.SURPLUS)
    if reason := why_no_gpu(load, core_seconds, at_once, cpu.workers):
        return Choice([cpu], f"because {reason} (--backend cuda overrides this)")
    beside = [CpuBackend(cpu.workers - 1)] if cpu.workers > 1 else []  # one core feeds the GPU
    return Choice([gpu, *beside], f"because the GPU adds {min(at_once, load.replicas):,} replicas at once")


def why_too_few(load: Load, room: int, cores: int) -> str:
    """Nothing if a GPU with room for so many replicas would get enough. Each runs slower there than on a core."""
    left_by_cores = max(0, load.replicas - cores)
    fewest = LEAST_WORTH * projection.slowdown(load.example.kind)
    if min(room, left_by_cores) >= fewest:
        return ""
    held = f"it holds only {room:,}" if room < left_by_cores else f"the cores leave {left_by_cores:,}"
    return f"a GPU is projected to pay from {fewest} such replicas on, and {held}"


def why_no_gpu(load: Load, core_seconds: float, room: int, cores: int) -> str:
    """Nothing if one with room for so many replicas would shorten the sweep."""
    if reason := why_too_few(load, room, cores):
        return reason
    worth_in_cores = min(room, load.replicas - cores) / projection.slowdown(load.example.kind)
    saved_seconds = core_seconds / cores - core_seconds / (cores - 1 + worth_in_cores)
    if saved_seconds < projection.START_SECONDS:
        return "by a short timed run, a GPU would save less time than it takes to get ready"
    return ""


def surely_no_driver() -> bool:
    """Spares a machine without a GPU the import of CuPy, unless CUDA's bindings are loaded anyway."""
    if "cuda.bindings" in sys.modules:
        return False
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return True
    return False


def count_gpus() -> int:
    try:
        import cupy
    except ImportError as error:
        missing = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        raise NoGpu("CuPy is not installed" if missing else "CuPy fails to import", INSTALL) from None
    except OSError as error:
        raise NoGpu(f"CuPy fails to start ({error})", "set CUPY_CACHE_DIR to a writable folder") from None
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        if getattr(error, "status", None) == 35:
            raise NoGpu(
                "there is no NVIDIA driver, or it is older than CuPy's CUDA",
                "install or update the driver, or the extra that matches it (cuda12, cuda13)",
            ) from None
        raise NoGpu(f"CUDA finds no device ({error})", "check nvidia-smi and CUDA_VISIBLE_DEVICES") from None
    try:
        cupy.cuda.nvrtc.getVersion()
    except RuntimeError:
        raise NoGpu("the CUDA compiler library NVRTC is missing", INSTALL) from None
    if not count:
        raise NoGpu("CUDA finds no device", "check nvidia-smi and CUDA_VISIBLE_DEVICES")
    return count


def open_gpus(devices: Devices) -> list[Backend]:
    """Those that are named must all be usable. `all` takes every usable one, and None the first."""
    count = count_gpus()
    if devices is not None and devices != "all":
        if missing := [index for index in devices if index >= count]:
            raise UserError(f"devices: there is no GPU {missing[0]}", f"Choose from 0 to {count - 1}, or all.")
        return [open_gpu(index) for index in devices]
    backends, problems = [], []
    for index in range(count):
        try:
            backends.append(open_gpu(index))
        except NoGpu as problem:
            problems.append(problem)
        if backends and devices is None:
            return backends
    if not backends:
        raise NoGpu("; ".join(map(str, problems)), problems[0].fix)
    for unusable in problems:
        warnings.warn(f"{unusable}, so it is left out.", stacklevel=2)
    return backends


def open_gpu(index: int) -> Backend:
    import cupy

    from schelling_gpu.backends.cuda.backend import CudaBackend

    try:
        # Device.compute_capability would open a context there, and another on the current GPU.
        major, minor = (cupy.cuda.runtime.deviceGetAttribute(attribute, index) for attribute in CAPABILITY_ATTRIBUTES)
        if (capability := 10 * major + minor) < OLDEST_GPU:
            raise NoGpu(f"GPU {index} (sm_{capability}) is too old", f"choose one from sm_{OLDEST_GPU} on")
        return CudaBackend(index)
    except RuntimeError as error:
        raise NoGpu(f"GPU {index} cannot be opened ({error})", "free it or choose another with --devices") from None
