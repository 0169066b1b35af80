"""Whether the 95% intervals of effects and of time averages hold a known value 19 times in 20.

python -m scripts.benchmarks.interval_check [TRIALS [CITIES]]
"""

import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import schelling_gpu as sg
from schelling_gpu.analysis.datasets.draws import pooled
from schelling_gpu.analysis.studies.statistics import interval_95

REPLICAS = 8  # of one trial
ONSAGER_LIKE_SHARE = 0.60706  # of the Ising model at our T = 5/8
ISING = {"relocation": "flip", "density": 1, "radius": 1, "window": "diamond", "tolerance": 1, "order": "drawn"}
ISING |= {"choice": "logit", "move_rate": 1}


def run(**options: Any) -> xr.Dataset:
    with tempfile.TemporaryDirectory() as folder:
        path = sg.sweep(output=Path(folder) / "runs.h5", backend="cpu", quiet=True, **options)
        with sg.load(path) as data:
            return data.load()


def coverage(by_replica: xr.DataArray, truth: float) -> float:
    """Replicas are independent, so each few of them serve as a trial with a seed of its own."""
    low, high = interval_95(by_replica.values.reshape(-1, REPLICAS))
    return float(((low <= truth) & (truth <= high)).mean())


def of_an_effect(trials: int) -> float:
    """Half of the 80 agents move in a step, and under a mobility of 1/5 a tenth. That makes 320 fewer in ten steps."""
    rule = {"size": 10, "density": 0.8, "tolerance": 0, "alone": "satisfied", "move_rate": 0.5, "choice": "any"}
    data = run(**rule, scenarios={"slow": {5: {"mobility": "1/5"}}}, steps=15, replicas=trials * REPLICAS, seed=1)
    return coverage(sg.effect(data)["moves"].isel(step=-1), -320)


def of_a_time_average(trials: int) -> float:
    data = run(**ISING, size=16, temperature="5/8", steps=120, record_every=2, replicas=trials * REPLICAS, seed=1)
    return coverage(sg.average(data["like_share"], 40), ONSAGER_LIKE_SHARE)


def over_a_calibration(cities: int) -> float:
    """Each city's threshold is drawn from the prior. Its true effect is the mean of 200 pairs at that threshold."""
    study = {"scenarios": {"eager": {20: {"move_rate": 0.5}}}, "steps": 30, "record_every": 10}
    hits = 0
    for seed, truth in enumerate(np.random.default_rng(1).uniform(0, 0.5, cities).round(4).tolist()):
        town = sg.Model(tolerance=truth, size=20, seed=10**6 + seed).step(20).color
        how = {"steps": 20, "runs": 300, "edges": "torus", "seed": seed, "quiet": True}
        found = sg.calibrate(city=town, vary={"tolerance": (0, 0.5)}, **how)
        effects = sg.effect(run(design=found, **study, replicas=REPLICAS)).isel(step=-1)
        low, high = interval_95(pooled(effects, ["like_share"])["like_share"].values[0], are_draws=True)
        at_the_truth = sg.effect(run(tolerance=truth, size=20, **study, replicas=200, seed=seed))
        hits += bool(low <= at_the_truth["like_share"].isel(step=-1).mean() <= high)
    return hits / cities


def main() -> None:
    trials, cities = [*map(int, sys.argv[1:]), *(2000, 100)[len(sys.argv) - 1 :]]
    print(f"An effect: {of_an_effect(trials):.1%} of {trials:,} trials")
    print(f"A time average: {of_a_time_average(trials):.1%} of {trials:,} trials")
    with warnings.catch_warnings(action="ignore"):  # of calibrations that drift
        print(f"An effect over a calibration's draws: {over_a_calibration(cities):.1%} of {cities:,} cities")


if __name__ == "__main__":
    main()
