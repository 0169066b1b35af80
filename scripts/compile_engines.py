"""Compile the general engines into numba's cache, so that the tests' workers do not each do so.

python -m scripts.compile_engines
"""

import os
from concurrent.futures import ProcessPoolExecutor

import schelling_gpu as sg

# The plain rules share one general engine, and all others a second.
RULES = [{}, {"decay": 1}]


def compile_for(rule: dict[str, int]) -> None:
    os.environ["SCHELLING_GPU_ENGINE"] = "general"
    sg.Model(tolerance=0.3, size=10, **rule).step()


if __name__ == "__main__":
    with ProcessPoolExecutor(len(RULES)) as processes:
        list(processes.map(compile_for, RULES))
