"""How releases up to format 4 chose a calibration's runs. Weighing those takes the proposals that made them."""

import numpy as np

from schelling_gpu.calibration.sampler import KEPT_PER_DIMENSION, Cloud, Sampler, covariance_of

KEPT_SHARE = 0.12
WIDENING = 0.6


class EarlierSampler(Sampler):
    def next_proposal(self) -> Cloud:
        kept = self.nearest(KEPT_SHARE)
        weights = self.weights_of(kept, is_corrected=False)
        return Cloud.of(self.scores[kept], weights, WIDENING * covariance_of(self.scores[kept], weights))

    def least_kept(self, defined: int, dimensions: int) -> int:
        return min(KEPT_PER_DIMENSION * dimensions, defined // 2)


def earlier_round_sizes(runs: int) -> list[int]:
    """Return those of the search. The runs that are left were at that release's draws."""
    searching = runs - min(200, runs // 4)
    count = int(np.clip(searching // 100, 2, 5))
    return np.diff(np.linspace(0, searching, count + 1).astype(int)).tolist()
