"""Report the installation, and check the engines on cases that reach every code path."""

import platform
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from importlib import metadata

from schelling_gpu.backends.check import MIXED, check_against_cpu, check_against_reference, short_run
from schelling_gpu.backends.choice import NoGpu, count_gpus, open_gpu
from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.backends.cuda.source import FILES, kernel_folder
from schelling_gpu.backends.protocol import Backend
from schelling_gpu.diagnostics.cases import CASES, STEPS, Case, digest
from schelling_gpu.errors import RunError
from schelling_gpu.version import __version__

PACKAGES = ("numpy", "numba", "h5py", "xarray", "matplotlib", "cupy-cuda12x", "cupy-cuda13x", "distributed")
LARGER_GRIDS = {  # with their steps
    "the paper's size": ([MIXED, replace(MIXED, f2=Fraction(8, 24))], 20),
    "100×100 in shared memory": ([replace(MIXED, size=100, radius=4, candidates=120, initial="segregated")], 3),
    "170×170 in global memory": ([replace(MIXED, size=170, initial="segregated")], 3),
}


def examine() -> Iterator[str]:
    """Lines of the report. Raises RunError at a mismatch. Having no GPU is no fault."""
    yield f"schelling-gpu {__version__}, Python {platform.python_version()}, {platform.platform()}"
    yield "Packages: " + ", ".join(
        f"{name} {found.version}" for name in PACKAGES for found in list(metadata.distributions(name=name))[:1]
    )
    if missing := [name for name in FILES if not (kernel_folder() / name).is_file()]:
        raise RunError(f"{kernel_folder()} lacks {', '.join(missing)}", "Install the package again.")
    yield f"Kernel sources: {kernel_folder()}"
    yield from examine_cpu()
    try:
        count = count_gpus()
    except NoGpu as problem:
        yield f"GPU: none usable, because {problem}. To use one, {problem.fix}."
        return
    yield cuda_versions()
    failures = []
    for index in range(count):
        try:
            yield from examine_gpu(index)
        except NoGpu as problem:
            yield f"GPU {index}: not usable. {problem}. To use one, {problem.fix}."
        except RunError as error:
            failures.append(error.concerning(f"GPU {index}"))
            yield f"  FAILED: {error.cause}"
    if failures:
        raise failures[0]


def examine_cpu() -> Iterator[str]:
    cpu = CpuBackend()
    yield f"CPU: {cpu.device}, {cpu.workers} usable cores"
    cpu.get_ready({point: 0 for case in CASES.values() for point in case.points})  # the general engines serve them all
    papers_points = CASES["the paper's rule"].points
    check_against_reference(cpu, papers_points, STEPS)
    yield f"  equals the plain reference on {len(papers_points)} small grids"
    for name, case in CASES.items():
        check_digest(cpu, name, case)
    yield f"  gives the stored digests of {len(CASES)} kinds of rule and space"


def cuda_versions() -> str:
    import cupy

    major, minor = divmod(cupy.cuda.runtime.driverGetVersion() // 10, 100)
    return f"CUDA: the driver is for {major}.{minor}, and NVRTC is {'.'.join(map(str, cupy.cuda.nvrtc.getVersion()))}"


def examine_gpu(index: int) -> Iterator[str]:
    gpu = open_gpu(index)
    yield f"GPU {index}: {gpu.device}"
    for name, case in CASES.items():
        check_digest(gpu, name, case)
        check_against_cpu(gpu, case.points, STEPS)
        yield f"  gives the stored digest, and equals the CPU engine bit for bit: {name}"
    for name, (points, steps) in LARGER_GRIDS.items():
        check_against_cpu(gpu, points, steps)
        yield f"  equals the CPU engine bit for bit: {name}"


def check_digest(backend: Backend, name: str, case: Case) -> None:
    ends = [short_run(backend, point, STEPS) for point in case.points]
    if digest(grid for end in ends for grid in (end.color[0], end.tolerance_class[0])) != case.digest:
        raise RunError(f"{backend.device} does not give the stored grids for {name}", "Please report this.")
