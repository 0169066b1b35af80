"""Population Monte Carlo with a regression at the end. It sees only numbers, and proposes whole rounds of runs.

Options are *scores*, whose prior is the standard normal distribution, so no proposal leaves a range. The first round
samples that prior. Each later one samples around the runs that came nearest so far. Importance weights undo that
preference, so the runs of all rounds count together.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from schelling_gpu.errors import UserError

KEPT_SHARE = 0.12  # of all runs so far
KEPT_PER_DIMENSION = 8  # and at least so many for each option and measure
WIDENING = 0.6  # a proposal's steps have this share of the kept runs' covariance
SMOOTHING = 0.3  # of a draw, in standard deviations of the posterior
CHANCE_MARGIN = 1.5  # slopes that explain no more than so many times what chance would are left out
REACH = 0.99  # a target that lies farther out than this share of the kept runs would is out of their reach


@dataclass(frozen=True)
class Cloud:
    """A mixture of normal distributions with one covariance."""

    centers: np.ndarray  # by member and option
    weights: np.ndarray  # they sum to 1
    covariance: np.ndarray

    def sample(self, count: int, random: np.random.Generator) -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):  # that the count is no power of two
            uniform = stats.qmc.Sobol(1 + len(self.covariance), seed=random).random(count).clip(1e-9, 1 - 1e-9)
        members = np.searchsorted(self.weights.cumsum(), uniform[:, 0]).clip(max=len(self.weights) - 1)
        return self.centers[members] + special.ndtri(uniform[:, 1:]) @ np.linalg.cholesky(self.covariance).T

    def log_density(self, scores: np.ndarray) -> np.ndarray:
        step = stats.multivariate_normal(cov=self.covariance, allow_singular=True)
        by_member = [np.atleast_1d(step.logpdf(scores - center)) for center in self.centers]
        return special.logsumexp(by_member, axis=0, b=self.weights[:, None])


class Sampler:
    def __init__(self, options: int, target: np.ndarray, seed: int) -> None:
        self.target, self.random = target, np.random.default_rng(seed)
        self.prior = Cloud(np.zeros((1, options)), np.ones(1), np.eye(options))
        self.rounds: list[tuple[Cloud, int]] = []  # each one's proposal and number of runs
        self.scores, self.measures = np.empty((0, options)), np.empty((0, len(target)))  # by run

    def propose(self, count: int) -> np.ndarray:
        """The scores of the next round. Its measures must be added before the one after."""
        proposal = self.prior
        if self.rounds:
            kept, weights = self.nearest()
            proposal = Cloud(self.scores[kept], weights, WIDENING * covariance_of(self.scores[kept], weights))
        self.rounds.append((proposal, count))
        self.scores = np.r_[self.scores, proposal.sample(count, self.random)]
        return self.scores[-count:]

    def add(self, measures: np.ndarray) -> None:
        self.measures = np.r_[self.measures, measures]

    def gaps(self) -> np.ndarray:
        """To the target, by run and measure. Each is in units of that measure's spread under the prior."""
        under_the_prior = np.ma.masked_invalid(self.measures[: self.rounds[0][1]])
        spread = under_the_prior.std(axis=0).filled(0)
        return (self.measures - self.target) / np.where(spread > 1e-12, spread, 1)

    def nearest(self) -> tuple[np.ndarray, np.ndarray]:
        """The runs to keep, and their importance weights."""
        distances = np.linalg.norm(self.gaps(), axis=1)
        defined, dimensions = np.flatnonzero(np.isfinite(distances)), self.scores.shape[1] + len(self.target)
        if len(defined) <= dimensions:
            cause = "the measures are undefined in nearly every run, as where one group has taken over the city"
            raise UserError(cause, "Narrow the ranges, run fewer steps, or match other measures.")
        count = max(round(KEPT_SHARE * len(distances)), min(KEPT_PER_DIMENSION * dimensions, len(defined) // 2), 2)
        # Runs that are as near as the last one stay too. Otherwise their order would choose among them.
        kept = defined[distances[defined] <= np.sort(distances[defined])[:count][-1]]
        proposed = [np.log(runs) + proposal.log_density(self.scores[kept]) for proposal, runs in self.rounds]
        return kept, special.softmax(self.prior.log_density(self.scores[kept]) - special.logsumexp(proposed, axis=0))

    def draws(self, count: int) -> np.ndarray:
        """Equally weighted scores from the approximate posterior."""
        kept, weights = self.nearest()
        scores = adjusted(self.scores[kept], self.gaps()[kept], weights)
        return Cloud(scores, weights, SMOOTHING**2 * covariance_of(scores, weights)).sample(count, self.random)


def covariance_of(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """With a little more along each axis, so that it has full rank."""
    covariance = np.atleast_2d(np.cov(scores.T, aweights=weights))
    return covariance + np.diag(1e-3 * covariance.diagonal() + 1e-12)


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
