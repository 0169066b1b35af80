"""Report the installation, and compare the engines on cases that reach every code path."""

import platform
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from importlib import metadata

from schelling_gpu.backends.check import MIXED, check_against_cpu, check_against_reference
from schelling_gpu.backends.choice import NoGpu, count_gpus, open_gpu
from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.backends.cuda.source import FILES, kernel_folder
from schelling_gpu.errors import RunError
from schelling_gpu.model.point import Point
from schelling_gpu.space.lattice import Shape
from schelling_gpu.version import __version__

PACKAGES = ("numpy", "numba", "h5py", "xarray", "matplotlib", "cupy-cuda12x", "cupy-cuda13x", "distributed")
SMALL = replace(MIXED, size=13, density=Fraction(4, 5), move_rate=Fraction(1, 5))
SMALL_CASES = [
    SMALL,
    replace(SMALL, size=5, move_rate=Fraction(1), candidates=1),
    replace(SMALL, radius=4, density=Fraction(1, 2), candidates=70),
    replace(SMALL, radius=1, density=Fraction(1, 10), move_rate=Fraction(0)),
    replace(SMALL, density=Fraction(1)),
    Point(bb_a=Fraction(1), bb_b=Fraction(1), bb_n=24, size=13, initial="segregated"),
]
OTHER_RULES = [
    replace(SMALL, size=Shape(9, 14), edges="bounded", utility="step", counts_itself="no", choice="nearest"),
    replace(SMALL, window="disc", utility="peaked", order="drawn", choice="logit", temperature=Fraction(1, 10)),
]
GPU_CASES = {
    "other rules": (OTHER_RULES, 5),
    "small grids": (SMALL_CASES, 20),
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

    cpu = CpuBackend()
    yield f"CPU: {cpu.device}, {cpu.workers} usable cores"
    check_against_reference(cpu, SMALL_CASES + OTHER_RULES, steps=10)
    yield f"  equals the plain reference on {len(SMALL_CASES + OTHER_RULES)} small grids"
    try:
        count = count_gpus()
    except NoGpu as problem:
        yield f"GPU: none usable, because {problem}. To use one, {problem.fix}."
        return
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


def examine_gpu(index: int) -> Iterator[str]:
    gpu = open_gpu(index)
    yield f"GPU {index}: {gpu.device}"
    for name, (points, steps) in GPU_CASES.items():
        check_against_cpu(gpu, points, steps)
        yield f"  equals the CPU engine bit for bit: {name}"
