"""The errors that the benchmarks report. They are worked out here, apart from the product's own."""

import numpy as np
from numpy.typing import ArrayLike


def rmse(predictions: np.ndarray, truth: np.ndarray) -> float:
    """Over the rows that have a true value. NaN if one of those has no prediction."""
    known = ~np.isnan(truth)
    return float(np.sqrt(np.mean((predictions[known] - truth[known]) ** 2)))


def nrmse(predictions: np.ndarray, truth: np.ndarray) -> float:
    """RMSE over the standard deviation of the true values, so that their mean scores 1."""
    return rmse(predictions, truth) / float(np.nanstd(truth))


def geometric_mean(ratios: ArrayLike) -> float:
    return float(np.exp(np.log(ratios).mean()))
