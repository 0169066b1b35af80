"""Means over replicas."""

import warnings

import numpy as np


def mean_and_error(values: np.ndarray, axis: int = -1) -> tuple[np.ndarray, np.ndarray]:
    """The mean and its standard error, of the values that are not NaN. NaN where there are too few."""
    known = ~np.isnan(values)
    count = known.sum(axis)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.where(known, values, 0).sum(axis) / count
        squares = np.where(known, (values - np.expand_dims(mean, axis)) ** 2, 0).sum(axis)
        return mean, np.sqrt(squares / (count - 1) / count)


def margin_of(error: np.ndarray, count: np.ndarray | int, confidence: float = 0.95) -> np.ndarray:
    """Return half the width of the interval of a mean of so many values, by Student's t."""
    from scipy.special import stdtrit  # Loading it takes longer than a small sweep.

    return stdtrit(np.subtract(count, 1), (1 + confidence) / 2) * error


def interval_95(values: np.ndarray, are_draws: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Return that of the mean along the last axis. Of a calibration's draws it is their middle 95%."""
    if are_draws:
        with warnings.catch_warnings(action="ignore"):  # of rows without a value
            low, high = np.nanquantile(values, [0.025, 0.975], axis=-1)
        return low, high
    mean, error = mean_and_error(values)
    margin = margin_of(error, (~np.isnan(values)).sum(axis=-1))
    return mean - margin, mean + margin
