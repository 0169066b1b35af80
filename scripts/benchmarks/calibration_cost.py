"""What a calibration costs beside the bare sweep of its runs, what tracking costs, and how measuring at a scale grows.

    python -m scripts.benchmarks.calibration_cost [CALIBRATED.h5]

With a file, its calibration is done again beside a sweep of its design. Without one, the other two are timed.
"""

import sys
import time

import numpy as np

import schelling_gpu as sg
from schelling_gpu.measures.over_areas import pairs_within, spatial_theil
from schelling_gpu.space.lattice import Lattice
from schelling_gpu.store.calibrations import varied_options
from scripts.benchmarks.harness import commands_at_once, our_steps, settled, side_by_side
from tests.helpers import scattered_town

TRACKED = {  # options, and steps
    "calm": ({"tolerance": "8/24"}, 5000),
    "m = 1": ({"tolerance": "8/24", "m": 1}, 100),
    "gauvin": ({"model": "gauvin"}, 100),
    "500×500": ({"tolerance": "8/24", "size": 500}, 100),
    "a city of 30,000": ({"tolerance": "6/24", "groups": 4, "city": scattered_town(30_000, 24)}, 300),
}


def beside_its_sweep(path: str) -> str:
    found, runs = sg.calibrate(output=path), sg.load(path)
    ranges = [f"--vary={name}={found[name].low}..{found[name].high}" for name in varied_options(found)]
    options = ["--city", path, "--steps", int(runs["step"][-1]), "--runs", runs.sizes["point"], "--seed", found.seed]
    calibration = ["calibrate", *ranges, "--match", ",".join(found["index"].values), *options]
    (seconds, megabytes), (bare_seconds, _) = commands_at_once(calibration, ["sweep", path])
    return f"{seconds:.0f} s and {megabytes:.0f} MB, against {bare_seconds:.0f} s: {seconds / bare_seconds:.2f}×"


def at_a_scale(side: int, scale: float = 4) -> str:
    """Each cell is an area, with about 50 others within the scale."""
    counts, started = np.random.default_rng(1).integers(0, 9, (1, side**2, 4)), time.process_time()
    spatial_theil(counts, nearby := pairs_within(Lattice(side, side), 1, scale))
    seconds = time.process_time() - started
    return f"{side**2:,} areas, {nearby.nnz:,} pairs: {seconds:.2f} s, {1e9 * seconds / nearby.nnz:.0f} ns a pair"


def main() -> None:
    for path in sys.argv[1:]:
        print(f"Calibrating: {beside_its_sweep(path)}")
    if sys.argv[1:]:
        return
    at_a_scale(10)  # imports
    print(*map(at_a_scale, (100, 317, 1000)), sep="\n")
    for name, (options, steps) in TRACKED.items():
        starts = (settled(options | {"track": track}, 100)[1] for track in (False, True))
        plain, tracked = side_by_side(*(our_steps(start, steps) for start in starts))
        print(f"Tracking, {name}: {tracked[0] / plain[0]:.2f}×")


if __name__ == "__main__":
    main()
