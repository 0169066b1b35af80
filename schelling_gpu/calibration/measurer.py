"""The compared measures of a calibration's runs. Those that finish are measured while the others still run."""

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np

from schelling_gpu.analysis.measuring.comparison import Comparison
from schelling_gpu.store.layout import Results
from schelling_gpu.store.reading import open_file, reading

CELLS_AT_ONCE = 2**19  # The counts of so many stay in the processor's cache.
LAST = -1  # the snapshot that is matched


class Measurer:
    """A run is a row of the design, and so a point of the output."""

    def __init__(self, compared: Comparison, output: Path) -> None:
        self.compared = compared
        self.output = output
        self.runs_at_once = max(1, CELLS_AT_ONCE // compared.survey.space.cells)
        self.thread = ThreadPoolExecutor(1, "measures")  # A user's functions need not be safe for more.
        self.under_way: list[Future[None]] = []
        self.at_the_end: dict[int, np.ndarray] = {}  # by run

    def begin(self, finished: Results) -> None:
        """Start to measure these runs, and return at once."""
        last_patterns = finished["color"][:, LAST].copy()  # so that the other snapshots need not stay in memory
        self.under_way.append(self.thread.submit(self.keep, finished["point"].tolist(), last_patterns))

    def keep(self, runs: list[int], patterns: np.ndarray) -> None:
        self.at_the_end.update(zip(runs, self.of_patterns(patterns), strict=True))

    def of_patterns(self, patterns: np.ndarray) -> np.ndarray:
        starts = range(0, len(patterns), self.runs_at_once)
        counts = (self.compared.survey.counts(patterns[start : start + self.runs_at_once]) for start in starts)
        measures = np.concatenate([self.compared.of_counts(own) for own in counts])
        return np.where(np.isfinite(measures), measures, np.nan)

    def measures(self, runs: range, snapshot: int = LAST) -> np.ndarray:
        """Return them by run and measure. The snapshot is counted from the end."""
        while self.under_way:
            self.under_way.pop().result()
        if snapshot == LAST and all(run in self.at_the_end for run in runs):
            return np.array([self.at_the_end[run] for run in runs])
        with open_file(self.output) as file, reading(self.output):
            blocks = (slice(first, min(first + self.runs_at_once, runs.stop)) for first in runs[:: self.runs_at_once])
            return np.concatenate([self.of_patterns(file["color"][block, 0, snapshot]) for block in blocks])

    def close(self) -> None:
        self.thread.shutdown(cancel_futures=True)
