"""Population Monte Carlo with a regression at the end. It sees only numbers, and proposes whole rounds of runs.

Options are *scores*, whose prior is the standard normal distribution, so no proposal leaves a range. The first round
samples that prior. Each later one samples around the runs that came nearest so far, each with the spread of its own
neighbors, so that ridges and separate modes stay narrow. Importance weights undo that preference, so the runs of all
rounds count together.
"""

import warnings
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from scipy import spatial, special, stats

from schelling_gpu.errors import UserError

KEPT_SHARE = 0.04  # of all runs so far, around which the next round samples and from which the draws are made
KEPT_PER_DIMENSION = 8  # and at least so many for each option and measure
LEAST_WEIGHT = 20  # The draws' runs are so many that their weights are worth this many equal ones,
MOST_KEPT_SHARE = 0.25  # unless that takes more than this share.
NEIGHBORING_SHARE = 0.3  # of a cloud's members, whose spread is the covariance of one
WIDENING = 0.7  # a proposal's steps have this share of that covariance
SMOOTHING = 0.1  # and a draw's steps this share
WIDE_SHARE = 0.3  # of a proposal's steps, which have the covariance of the whole cloud instead
CHANCE_MARGIN = 1.5  # slopes that explain no more than so many times what chance would are left out
REACH = 0.99  # a target that lies farther out than this share of the kept runs would is out of their reach
JUDGING_RUNS = 5  # the nearest so many tell how near runs come at some scores
MOST_MEMBERS = 400  # of a proposal, which bounds the time that weights take


@dataclass(frozen=True)
class Cloud:
    """A mixture of normal distributions."""

    centers: np.ndarray  # by member and option
    weights: np.ndarray  # they sum to 1
    roots: np.ndarray  # by member: the Cholesky factor of its covariance

    @classmethod
    def of(cls, centers: np.ndarray, weights: np.ndarray, covariances: np.ndarray) -> "Cloud":
        """One covariance may serve all members."""
        shape = (*centers.shape, centers.shape[1])
        return cls(centers, weights, np.broadcast_to(np.linalg.cholesky(covariances), shape))

    def joined(self, other: "Cloud") -> "Cloud":
        return Cloud(*(np.concatenate(parts) for parts in zip(astuple(self), astuple(other), strict=True)))

    def sample(self, count: int, random: np.random.Generator) -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):  # that the count is no power of two
            uniform = stats.qmc.Sobol(1 + self.centers.shape[1], seed=random).random(count).clip(1e-9, 1 - 1e-9)
        members = np.searchsorted(self.weights.cumsum(), uniform[:, 0]).clip(max=len(self.weights) - 1)
        return self.centers[members] + np.einsum("rij,rj->ri", self.roots[members], special.ndtri(uniform[:, 1:]))

    def log_density(self, scores: np.ndarray, without_own_member: bool = False) -> np.ndarray:
        """Return it but for a constant that all clouds share."""
        by_member = []
        for center, root in zip(self.centers, self.roots, strict=True):
            squares = np.square((scores - center) @ np.linalg.inv(root).T).sum(axis=1)
            if without_own_member:
                squares[squares == 0] = np.inf
            by_member.append(-squares / 2 - np.log(root.diagonal()).sum())
        return special.logsumexp(by_member, axis=0, b=self.weights[:, None])


class Sampler:
    def __init__(self, options: int, target: np.ndarray, seed: Any) -> None:
        self.target = target
        self.random = np.random.default_rng(seed)
        self.prior = Cloud.of(np.zeros((1, options)), np.ones(1), np.eye(options))
        self.rounds: list[tuple[Cloud, int]] = []  # each one's proposal and number of runs
        self.scores = np.empty((0, options))  # by run, as are the measures
        self.measures = np.empty((0, len(target)))

    def propose(self, count: int) -> np.ndarray:
        """Return the scores of the next round. Its measures must be added before the one after."""
        proposal = self.next_proposal() if self.rounds else self.prior
        self.rounds.append((proposal, count))
        self.scores = np.r_[self.scores, proposal.sample(count, self.random)]
        return self.scores[-count:]

    def next_proposal(self) -> Cloud:
        leading = self.nearest(KEPT_SHARE)
        if len(leading) > MOST_MEMBERS:
            leading = self.random.choice(leading, MOST_MEMBERS, replace=False)
        weights = self.weights_of(leading)
        centers = self.scores[leading]
        local = Cloud.of(centers, (1 - WIDE_SHARE) * weights, WIDENING * local_covariances(centers))
        # Some steps are as wide as the whole cloud, so that the ends of a ridge or an idle option's tails are met.
        wide = Cloud.of(centers, WIDE_SHARE * weights, covariance_of(centers, weights))
        return local.joined(wide)

    def add(self, measures: np.ndarray) -> None:
        self.measures = np.r_[self.measures, measures]

    def gaps(self) -> np.ndarray:
        """Return those to the target, by run and measure. Each is in units of that measure's spread under the prior."""
        under_the_prior = np.ma.masked_invalid(self.measures[: self.rounds[0][1]])
        spread = under_the_prior.std(axis=0).filled(0)
        return (self.measures - self.target) / np.where(spread > 1e-12, spread, 1)

    def distances(self) -> np.ndarray:
        """Return them by run. One whose measures are undefined is infinitely far."""
        return np.nan_to_num(np.linalg.norm(self.gaps(), axis=1), nan=np.inf, posinf=np.inf)

    def nearest(self, share: float) -> np.ndarray:
        """Return this share of the runs, or more if that is too few."""
        distances = self.distances()
        defined = np.flatnonzero(np.isfinite(distances))
        dimensions = self.scores.shape[1] + len(self.target)
        if len(defined) <= dimensions:
            cause = "the measures are undefined in nearly every run, as where one group has taken over the city"
            raise UserError(cause, "Narrow the ranges, run fewer steps, or match other measures.")
        count = max(round(share * len(distances)), self.least_kept(len(defined), dimensions), 2)
        # Runs that are as near as the last one stay too. Otherwise their order would choose among them.
        return defined[distances[defined] <= np.sort(distances[defined])[:count][-1]]

    def least_kept(self, defined: int, dimensions: int) -> int:
        return min(KEPT_PER_DIMENSION * dimensions, defined // 4)

    def weights_of(self, runs: np.ndarray, is_corrected: bool = True) -> np.ndarray:
        """A run that a member was put on seems likelier than it was. Uncorrected, the tails get too little weight."""
        scores = self.scores[runs]
        proposed = [
            np.log(count) + proposal.log_density(scores, is_corrected and proposal is not self.prior)
            for proposal, count in self.rounds
        ]
        return special.softmax(self.prior.log_density(scores) - special.logsumexp(proposed, axis=0))

    def kept(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the runs that stand for the posterior, and their weights."""
        share = KEPT_SHARE
        while True:
            runs = self.nearest(share)
            weights = self.weights_of(runs)
            if 1 / (weights @ weights) >= LEAST_WEIGHT or share > MOST_KEPT_SHARE:
                return runs, weights
            share *= 1.25

    def draws(self, count: int) -> np.ndarray:
        """Return equally weighted scores from the approximate posterior."""
        kept, weights = self.kept()
        scores = self.scores[kept]
        moved = adjusted(scores, self.gaps()[kept], weights)
        # A straight line misleads across a tipping point or between two modes. Other runs show where it does.
        if weights @ self.remoteness(moved, kept) <= weights @ self.remoteness(scores, kept):
            scores = moved
        return Cloud.of(scores, weights, SMOOTHING * local_covariances(scores)).sample(count, self.random)

    def best(self, within: float) -> np.ndarray:
        """Return the scores of the run whose worst measure is the nearest, allowing for how each one scatters."""
        runs = self.nearest(KEPT_SHARE)
        allowed = within + self.measures[runs].std(axis=0) + 1e-12
        worst = (abs(self.measures - self.target) / allowed).max(axis=1)
        return self.scores[np.nan_to_num(worst, nan=np.inf).argmin()]

    def remoteness(self, scores: np.ndarray, own_runs: np.ndarray) -> np.ndarray:
        """Return for each of these scores the mean rank, by distance to the target, of the other runs around it."""
        around = spatial.KDTree(self.scores).query(scores, JUDGING_RUNS + 1)[1]
        ranks = stats.rankdata(self.distances())[around]
        return np.average(ranks, axis=1, weights=around != own_runs[:, None])


def covariance_of(scores: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Return it with a little more along each axis, so that it has full rank."""
    covariance = np.atleast_2d(np.cov(scores.T, aweights=weights))
    return covariance + np.diag(1e-3 * covariance.diagonal() + 1e-12)


def local_covariances(scores: np.ndarray) -> np.ndarray:
    """Return for each the spread of its nearest others around it. Many options need many of those."""
    count = min(len(scores), max(round(NEIGHBORING_SHARE * len(scores)), 5 * scores.shape[1]))
    whitened = scores @ np.linalg.inv(np.linalg.cholesky(covariance_of(scores))).T
    neighbors = spatial.KDTree(whitened).query(whitened, count)[1]
    return np.array([covariance_of(scores[near]) for near in neighbors])


def adjusted(scores: np.ndarray, gaps: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Move each run to where a linear regression says that it would have met the target.

    Nothing moves if the target is out of the runs' reach, since the line would then be only a guess.
    """
    mean_gap, root = weights @ gaps, np.sqrt(weights)[:, None]
    left, spreads, axes = np.linalg.svd(root * (gaps - mean_gap), full_matrices=False)
    varies = spreads > 1e-9
    left, spreads, axes = left[:, varies], spreads[varies], axes[varies]
    target = -(axes @ mean_gap) / spreads  # in standard deviations of the runs, along their main axes
    if not varies.any() or len(scores) < 3 * len(spreads) or target @ target > stats.chi2.ppf(REACH, len(spreads)):
        return scores
    mean = weights @ scores
    slopes = left.T @ (root * (scores - mean))
    # An option keeps only as much of its slopes as chance does not explain, so that an idle one keeps its prior.
    by_chance = (weights[:, None] * left**2).sum(axis=1) @ (scores - mean) ** 2
    slopes *= (1 - CHANCE_MARGIN * by_chance / (slopes**2).sum(axis=0)).clip(0)
    residuals = scores - mean - (left / root) @ slopes
    # A fitted line lies nearer to its own runs than to new ones, by this factor.
    leverage = (weights + (left**2).sum(axis=1)).clip(max=0.5)
    return mean + target @ slopes + residuals / (1 - leverage)[:, None]
