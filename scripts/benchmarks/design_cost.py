"""What a point of its own costs, in short replicas of one point, and how a design's cost grows with its rows.

python -m scripts.benchmarks.design_cost
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from scripts.benchmarks.harness import sweeps_at_once

ROWS, ROUNDS = 3000, 5
RANGES = {"tolerance": (0.2, 0.7), "density": (0.6, 0.95), "blue_fraction": (0.3, 0.7), "move_rate": (0, 0.05)}
MODEL = "--model mesa --steps 20"
FOLDER = tempfile.TemporaryDirectory()


def design_of(rows: int) -> list[str]:
    random, path = np.random.default_rng(0), Path(FOLDER.name) / f"{rows}.csv"
    pd.DataFrame({name: random.uniform(*ends, rows) for name, ends in RANGES.items()}).to_csv(path, index=False)
    return ["--design", str(path), "--replicas", "1"]


def middle_point(replicas: int) -> list[str]:
    flags = [f"--{name.replace('_', '-')}={np.mean(ends):.4g}" for name, ends in RANGES.items()]
    return [*flags, "--replicas", str(replicas)]


def at_once(*sweeps: list[str]) -> np.ndarray:
    return sweeps_at_once(*([*MODEL.split(), *flags] for flags in sweeps))


def main() -> None:
    at_once(middle_point(1))  # compiles
    rounds = [at_once(middle_point(1), design_of(ROWS), middle_point(ROWS))[:, 0] for _ in range(ROUNDS)]
    start_up, design, replicas = np.mean(rounds, axis=0)
    print(f"{ROWS:,} rows take {design:.2f} s, and as many replicas {replicas:.2f} s: {design / replicas:.1f}×")
    print(f"Without the start-up of {start_up:.2f} s: {(design - start_up) / (replicas - start_up):.1f}×")
    costs = at_once(middle_point(1), design_of(10_000), design_of(100_000))
    for rows, (seconds, megabytes) in zip((10_000, 100_000), costs[1:] - costs[0], strict=True):
        print(f"{rows:,} rows: {1e6 * seconds / rows:.0f} µs and {1e3 * megabytes / rows:.1f} kB more for each")


if __name__ == "__main__":
    main()
