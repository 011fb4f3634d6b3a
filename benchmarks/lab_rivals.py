"""The six rivals when labels are few: two that use the labels alone, and four regressions."""

import hashlib
import itertools
import json
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sklearn
from scipy.signal import lfilter
from sklearn.cross_decomposition import PLSRegression
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import LassoCV
from threadpoolctl import threadpool_limits

from benchmarks.scoring import nrmse
from benchmarks.tasks import Case

FILTER_ROWS = (0, 3, 10, 30)
BIAS_GAINS = (0.0, 0.15, 0.3, 0.6, 1.0)
REFITS = 8
CACHE = Path(__file__).parents[1] / ".cache/lab-rivals"

Predictor = Callable[[np.ndarray], np.ndarray]
Regression = Callable[[np.ndarray, np.ndarray], Predictor]
"""Fits inputs to labels."""


def pls(inputs: np.ndarray, labels: np.ndarray, *, components: int) -> Predictor:
    rank = np.linalg.matrix_rank(inputs - inputs.mean(axis=0))
    return PLSRegression(min(components, rank), scale=False).fit(inputs, labels).predict


def lasso(inputs: np.ndarray, labels: np.ndarray) -> Predictor:
    penalties = np.logspace(0, -3, 20) * labels.std()
    return LassoCV(alphas=penalties, cv=4, max_iter=500).fit(inputs, labels).predict


def boosted_trees(inputs: np.ndarray, labels: np.ndarray) -> Predictor:
    trees = GradientBoostingRegressor(
        n_estimators=120, learning_rate=0.06, max_features=0.6, min_samples_leaf=5, random_state=0
    )
    return trees.fit(inputs, labels).predict


def local_pls(
    inputs: np.ndarray, labels: np.ndarray, *, components: int, width: float
) -> Predictor:
    """Locally weighted PLS: a new fit for each row, in which the labels near it count most."""

    def predict_row(row: np.ndarray) -> float:
        distances = np.linalg.norm(inputs - row, axis=1)
        weights = np.exp(-(distances - distances.min()) / (width * distances.std() + 1e-12))
        weights /= weights.sum()
        centre, prediction = weights @ inputs, weights @ labels
        # Each component takes what it explains out of these three.
        inputs_left, labels_left, row_left = inputs - centre, labels - prediction, row - centre
        for _ in range(min(components, len(row))):
            axis = (weights * labels_left) @ inputs_left
            scores, row_score = inputs_left @ axis, row_left @ axis
            projection = weights * scores / (weights @ scores**2 + 1e-30)
            loadings, coefficient = projection @ inputs_left, projection @ labels_left
            prediction += coefficient * row_score
            inputs_left -= np.outer(scores, loadings)
            labels_left -= coefficient * scores
            row_left -= row_score * loadings
        return prediction

    return lambda rows: np.array([predict_row(row) for row in rows])


def _prepared_inputs(case: Case) -> np.ndarray:
    """Gaps hold the last reading, constant tags go, and the rest are standardised and clipped."""
    held = case.inputs.copy()
    for before, row in itertools.pairwise(held):
        np.copyto(row, before, where=np.isnan(row))
    np.copyto(held, np.nanmedian(held[: case.train_rows], axis=0), where=np.isnan(held))
    varying = held[:, held[: case.train_rows].std(axis=0) > 1e-12]
    training = varying[: case.train_rows]
    return ((varying - training.mean(axis=0)) / training.std(axis=0)).clip(-6, 6)


def _low_pass(inputs: np.ndarray, time_constant: int) -> np.ndarray:
    kept = np.exp(-1 / time_constant) if time_constant else 0.0
    return inputs[0] + lfilter([1 - kept], [1, -kept], inputs - inputs[0], axis=0)


def _bias(residuals: np.ndarray, arrivals: np.ndarray, rows: np.ndarray, gain: float) -> np.ndarray:
    """At each of `rows`, the exponential mean of the residuals that have arrived, from zero."""
    after_each = lfilter([gain], [1, gain - 1], residuals)
    return np.append(0.0, after_each)[arrivals.searchsorted(rows, side="right")]


def _test_rows(case: Case) -> np.ndarray:
    return np.arange(case.train_rows, len(case.labels))


def _labelled_by(case: Case, row: int) -> np.ndarray:
    """The rows whose labels have arrived by `row`."""
    return case.labelled_rows[case.labelled_rows + case.delay <= row]


def smoothed_labels(case: Case, *, gain: float) -> np.ndarray:
    """With a gain of 1 this is the last label."""
    labels, arrivals = case.labels[case.labelled_rows], case.labelled_rows + case.delay
    return labels[0] + _bias(labels - labels[0], arrivals, _test_rows(case), gain)


class _Choice(NamedTuple):
    inputs: np.ndarray
    regression: Regression
    bias_gain: float


def _best_choice(case: Case, regressions: Sequence[Regression]) -> _Choice:
    """Each candidate is fitted on 70% of the training labels, and scored on the rest."""
    rows = _labelled_by(case, case.train_rows)
    labels, n_fitted = case.labels[rows], int(0.7 * len(rows))
    prepared, errors, choices = _prepared_inputs(case), [], []
    for time_constant in FILTER_ROWS:
        inputs = _low_pass(prepared, time_constant)
        for regression in regressions:
            predict = regression(inputs[rows[:n_fitted]], labels[:n_fitted])
            residuals = labels - predict(inputs[rows])
            for gain in BIAS_GAINS:
                misses = (residuals - _bias(residuals, rows + case.delay, rows, gain))[n_fitted:]
                errors.append(misses @ misses)
                choices.append(_Choice(inputs, regression, gain))
    return choices[np.nanargmin(errors)]


def with_bias_update(case: Case, *, regressions: Sequence[Regression]) -> np.ndarray:
    """The best of `regressions`, corrected by each label and fitted again `REFITS` times."""
    inputs, regression, gain = _best_choice(case, regressions)
    predictions = []
    for period in np.array_split(_test_rows(case), REFITS):
        fitted, arrived = _labelled_by(case, period[0]), _labelled_by(case, period[-1])
        predict = regression(inputs[fitted], case.labels[fitted])
        residuals = case.labels[arrived] - predict(inputs[arrived])
        bias = _bias(residuals, arrived + case.delay, period, gain)
        predictions.append(predict(inputs[period]) + bias)
    return np.concatenate(predictions)


LABELS_ALONE = {
    "last label": partial(smoothed_labels, gain=1.0),
    "smoothed labels": partial(smoothed_labels, gain=0.2),
}
_REGRESSIONS: dict[str, list[Regression]] = {
    "PLS": [partial(pls, components=count) for count in (1, 2, 3, 5, 8, 12)],
    "Lasso": [lasso],
    "locally weighted PLS": [
        partial(local_pls, components=count, width=width)
        for count, width in itertools.product((1, 3, 6), (0.5, 2.0))
    ],
    "boosted trees": [boosted_trees],
}
RIVALS: dict[str, Callable[[Case], np.ndarray]] = LABELS_ALONE | {
    name: partial(with_bias_update, regressions=candidates)
    for name, candidates in _REGRESSIONS.items()
}
"""Each gives a prediction for every test row."""


def rival_errors(case: Case, test_truth: np.ndarray) -> dict[str, float]:
    """Each rival's NRMSE. Cached, since they are slow and do not change with the product."""
    key = hashlib.sha256(f"{sklearn.__version__} {case.train_rows} {case.delay}".encode())
    for source in ("lab_rivals.py", "scoring.py"):
        key.update(Path(__file__).with_name(source).read_bytes())
    for values in (case.inputs, case.labels, test_truth):
        key.update(values.tobytes())
    file = CACHE / f"{key.hexdigest()}.json"
    if not file.exists():
        with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
            errors = {name: nrmse(rival(case), test_truth) for name, rival in RIVALS.items()}
        CACHE.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(errors))
    return json.loads(file.read_text())
