"""Whether `calibrate` is honest, on simulated cities whose thresholds are known.

    python -m scripts.benchmarks.calibration_check [CITIES [RUNS]]

Each city's truth is drawn from the prior, so a 90% interval should hold it nine times in ten. The boundary reach only
bears on an index that is not matched, so its draws should be those of its prior.
"""

import sys
import warnings

import numpy as np

import schelling_gpu as sg

RANGES = {"f_blue": (0.1, 0.6), "f_green": (0.1, 0.6), "variation": (0.0, 0.6)}
WITHOUT_EFFECT = {"boundary_reach": (0, 19)}
SIZE, STEPS = 30, 20
MEASURES = {"match": ["group_isolation", "theil", "spatial_theil", "mixed_share", "segregated_share"], "scales": "5"}


def calibrated(city: np.ndarray, runs: int, seed: int):
    with warnings.catch_warnings(action="ignore"):  # of drift, which bears on both sides alike
        vary = RANGES | WITHOUT_EFFECT
        return sg.calibrate(
            city=city, vary=vary, runs=runs, seed=seed, steps=STEPS, edges="torus", quiet=True, **MEASURES
        )


def trial(number: int, runs: int) -> dict[str, float]:
    random = np.random.default_rng(number)
    truth = {name: round(random.uniform(*ends), 6) for name, ends in RANGES.items()}
    city = sg.Model(size=SIZE, density=0.9, seed=10**6 + number, **truth).step(STEPS).color
    found, outcome = calibrated(city, runs, number), {}
    for name, (least, most) in (RANGES | WITHOUT_EFFECT).items():
        low, high = np.quantile(found[name], [0.05, 0.95])
        outcome[f"{name}: the interval's share of the range"] = (high - low) / (most - least)
        if name in truth:
            outcome[f"{name}: covered"] = low <= truth[name] <= high
        else:
            outcome[f"{name}: the mean's place in the range"] = (float(found[name].mean()) - least) / (most - least)
    return outcome | {"fits": bool(found["fits"])}


def means_of(cities: int, runs: int) -> dict[str, float]:
    trials = [trial(number, runs) for number in range(cities)]
    return {name: float(np.mean([one[name] for one in trials])) for name in trials[0]}


def stripes() -> np.ndarray:
    """Two pure halves, which 20 steps from a shuffled city cannot give."""
    city = np.repeat([[1] * (SIZE // 2) + [2] * (SIZE // 2)], SIZE, axis=0)
    city[::3, ::3] = 0
    return city


def main() -> None:
    cities, runs = [*map(int, sys.argv[1:]), *(100, 2000)[len(sys.argv) - 1 :]]
    for name, mean in means_of(cities, runs).items():
        print(f"{name}: {mean:.2f}")
    print(f"Two pure halves fit: {bool(calibrated(stripes(), runs, 0)['fits'])}")


if __name__ == "__main__":
    main()
