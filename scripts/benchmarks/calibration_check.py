"""Whether `calibrate` is honest, on simulated cities whose thresholds are known.

    python -m scripts.benchmarks.calibration_check [CITIES [RUNS ...]]

Each city's truth is drawn from the prior, so a 90% interval should hold it nine times in ten. An interval as wide as
the prior would do that too, so the widths are set beside those of plain rejection from many runs.
"""

import sys
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import schelling_gpu as sg
from schelling_gpu.analysis.measuring.comparison import Comparison
from schelling_gpu.measures.survey import Survey
from schelling_gpu.space.lattice import Lattice

SIZE = 30
STEPS = 20
REJECTION_RUNS = 20_000
ACCEPTED_RUNS = 100
MANY_MEASURES = ["group_isolation", "theil", "spatial_theil", "mixed_share", "segregated_share"]


@dataclass(frozen=True)
class Case:
    ranges: dict[str, tuple[float, float]]
    match: list[str]
    options: dict[str, Any]

    @property
    def settings(self) -> dict[str, str]:
        return {"scales": "5"} if "spatial_theil" in self.match else {}


CASES = {
    # The boundary reach only bears on an index that is not matched, so its draws should be those of its prior.
    "three options and an idle one": Case(
        {"f_blue": (0.1, 0.6), "f_green": (0.1, 0.6), "variation": (0.0, 0.6), "boundary_reach": (0, 19)},
        MANY_MEASURES,
        {},
    ),
    # Segregation jumps near 0.25, and falls again where no vacancy satisfies.
    "a tipping point and two modes": Case({"tolerance": (0.0, 0.8)}, ["theil", "isolation"], {"choice": "satisfying"}),
    # One measure cannot tell which group is the demanding one.
    "a ridge": Case({"f_blue": (0.0, 0.5), "f_green": (0.0, 0.5)}, ["theil"], {}),
}


def calibrated(case: Case, city: np.ndarray, runs: int, seed: int) -> Any:
    with warnings.catch_warnings(action="ignore"):  # of drift, which bears on both sides alike
        how = {"runs": runs, "seed": seed, "steps": STEPS, "edges": "torus", "quiet": True}
        return sg.calibrate(city=city, vary=case.ranges, match=case.match, **how, **case.settings, **case.options)


def from_the_prior(case: Case, count: int, seed: int) -> dict[str, np.ndarray]:
    random = np.random.default_rng(seed)
    return {
        name: random.integers(low, high + 1, count)
        if isinstance(low, int)
        else random.uniform(low, high, count).round(6)
        for name, (low, high) in case.ranges.items()
    }


def simulated(case: Case, design: dict[str, np.ndarray], seed: int) -> np.ndarray:
    """Return the last grid of a run at each row."""
    rows = design | {"repetition": np.arange(len(next(iter(design.values()))))}
    how = {"size": SIZE, "density": 0.9, "steps": STEPS, "record_steps": STEPS, "replicas": 1, "seed": seed}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = sg.sweep(design=rows, output=Path(folder) / "runs.h5", quiet=True, **how, **case.options)
        with sg.load(path) as runs:
            return runs["color"].values[:, 0, -1]


def measures_of(case: Case, grids: np.ndarray) -> np.ndarray:
    survey = Survey.parse(Lattice(SIZE, SIZE), ["blue", "green"], case.settings | {"observed": grids[0].ravel()})
    return Comparison(survey, case.match).of_counts(survey.counts(grids))


def judged(case: Case, truths: dict[str, np.ndarray], posteriors: list[Any]) -> dict[str, tuple[float, float]]:
    """Return for each option how often its interval holds the truth, and the interval's mean share of the range."""
    verdicts = {}
    for name, (least, most) in case.ranges.items():
        low, high = np.transpose([np.quantile(draws[name], [0.05, 0.95]) for draws in posteriors])
        covered = (low <= truths[name]) & (truths[name] <= high)
        verdicts[name] = float(covered.mean()), float((high - low).mean() / (most - least))
    return verdicts


def by_rejection(case: Case, cities: np.ndarray, runs: int = REJECTION_RUNS) -> list[dict[str, np.ndarray]]:
    """The same runs from the prior serve all cities, each of which takes the nearest."""
    design = from_the_prior(case, runs, seed=2)
    measures = measures_of(case, simulated(case, design, seed=2))
    posteriors = []
    for target in measures_of(case, cities):
        distances = np.linalg.norm((measures - target) / measures.std(axis=0), axis=1)
        nearest = distances.argsort()[:ACCEPTED_RUNS]
        posteriors.append({name: values[nearest] for name, values in design.items()})
    return posteriors


def cities_of(case: Case, count: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
    truths = from_the_prior(case, count, seed=1)
    return truths, simulated(case, truths, seed=10**6)


def stripes() -> np.ndarray:
    """Two pure halves, which 20 steps from a shuffled city cannot give."""
    city = np.repeat([[1] * (SIZE // 2) + [2] * (SIZE // 2)], SIZE, axis=0)
    city[::3, ::3] = 0
    return city


def report(method: str, verdicts: dict[str, tuple[float, float]]) -> None:
    parts = (f"{name} {covered:.0%} covered, width {width:.2f}" for name, (covered, width) in verdicts.items())
    print(f"  {method}: {'; '.join(parts)}", flush=True)


def main() -> None:
    count, *sizes = map(int, sys.argv[1:] or [50])
    for name, case in CASES.items():
        print(name.capitalize())
        truths, cities = cities_of(case, count)
        report(f"Rejection from {REJECTION_RUNS:,} runs", judged(case, truths, by_rejection(case, cities)))
        for runs in sizes or (200, 1000):
            found = [calibrated(case, city, runs, seed) for seed, city in enumerate(cities)]
            fitting = np.mean([bool(one["fits"]) for one in found])
            halves = "fit" if calibrated(case, stripes(), runs, 0)["fits"] else "do not fit"
            report(f"{runs:,} runs ({fitting:.0%} fit, two pure halves {halves})", judged(case, truths, found))


if __name__ == "__main__":
    main()
