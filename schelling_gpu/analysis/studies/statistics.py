"""Means over replicas."""

import numpy as np


def mean_and_error(values: np.ndarray, axis: int = -1) -> tuple[np.ndarray, np.ndarray]:
    """The mean and its standard error, of the values that are not NaN. NaN where there are too few."""
    known = ~np.isnan(values)
    count = known.sum(axis)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.where(known, values, 0).sum(axis) / count
        squares = np.where(known, (values - np.expand_dims(mean, axis)) ** 2, 0).sum(axis)
        return mean, np.sqrt(squares / (count - 1) / count)
