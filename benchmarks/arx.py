"""The rival when labels are many: a linear model with lags, adapted by recursive least squares."""

import itertools
from collections.abc import Sequence

import numpy as np

from benchmarks.scoring import rmse
from benchmarks.tasks import Sampling, Task

LAG_SETS = ((0,), (0, 1, 2, 3), (0, 1, 2, 4, 8, 12, 16))
RIDGES = (1e-8, 1e-5, 1e-3)
FORGETTING = (1.0, 0.999, 0.995)
WASHOUT = 50


class RecursiveLeastSquares:
    """Starts as ridge regression on the rows that it is given."""

    def __init__(
        self, features: np.ndarray, labels: np.ndarray, ridge: float, forgetting: float
    ) -> None:
        count, width = features.shape
        inverse = np.linalg.inv(features.T @ features + ridge * count * np.eye(width))
        self._covariance = (inverse + inverse.T) / 2
        self._forgetting = forgetting
        # Forgetting would let the covariance grow without end while the inputs are still.
        self._largest_trace = 100 * self._covariance.trace()
        self.weights = self._covariance @ features.T @ labels

    def learn(self, features: np.ndarray, label: float) -> None:
        spread = self._covariance @ features
        variance = self._forgetting + features @ spread
        self.weights += spread * (label - self.weights @ features) / variance
        self._covariance -= np.outer(spread, spread) / variance
        if self._covariance.trace() < self._largest_trace:
            self._covariance /= self._forgetting


def scaled(values: np.ndarray, train_rows: int) -> np.ndarray:
    """Three standard deviations of the training rows, either way, become -1 and 1."""
    training = values[:train_rows]
    return (values - training.mean(axis=0)) / (3 * training.std(axis=0))


def lagged(signals: np.ndarray, lags: Sequence[int]) -> np.ndarray:
    """(rows, signals) -> (rows, lags * signals). The first row stands in for those before it."""
    rows = np.arange(len(signals))
    return np.hstack([signals[np.maximum(rows - lag, 0)] for lag in lags])


def adaptive_arx(task: Task, sampling: Sampling) -> np.ndarray:
    """Predictions for the test rows. The last 30% of the training rows choose the settings."""
    train_rows = task.train_rows
    target = scaled(task.target, train_rows)
    labels = sampling.labels(target)
    signals = np.column_stack([scaled(task.inputs, train_rows), sampling.last_label(target)])
    features = {lags: np.c_[lagged(signals, lags), np.ones(len(target))] for lags in LAG_SETS}

    def predict(rows: range, lags: tuple[int, ...], ridge: float, forgetting: float) -> np.ndarray:
        fitted = WASHOUT + np.flatnonzero(~np.isnan(labels[WASHOUT : rows.start]))
        model = RecursiveLeastSquares(features[lags][fitted], labels[fitted], ridge, forgetting)
        predictions = np.empty(len(rows))
        for at, row in enumerate(rows):
            due = row - sampling.delay
            if due in rows and not np.isnan(labels[due]):
                model.learn(features[lags][due], labels[due])
            predictions[at] = model.weights @ features[lags][row]
        return predictions

    validation = range(int(0.7 * train_rows), train_rows)
    best = min(
        itertools.product(LAG_SETS, RIDGES, FORGETTING),
        key=lambda settings: rmse(predict(validation, *settings), labels[validation]),
    )
    training = task.target[:train_rows]
    return training.mean() + 3 * training.std() * predict(range(train_rows, len(target)), *best)
