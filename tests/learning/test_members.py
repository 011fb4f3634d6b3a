import numpy as np
import pytest

from frscn_stream.learning.members import KalmanMember
from frscn_stream.learning.updates import Correction

NOISE, SHRINKING = 0.1, 20
ROWS = [1, 2, 2, 9, 5, 40, 41, 38, 300]  # with a repeat, gaps, and labels that others overtook


def started(size):
    variances = np.linspace(0.5, 2, size)
    rates = np.r_[0, np.full(size - 2, 0.01), 0.2]
    return KalmanMember(
        np.arange(size), np.zeros(size), np.diag(variances), variances, rates, NOISE,
        np.zeros((4, size)), [-1] * 4, shrinking_rows=SHRINKING,
    )  # fmt: skip


def labelled_rows(size):
    rng = np.random.default_rng(size)
    return [(rng.normal(size=size), rng.normal(), row) for row in ROWS]


@pytest.mark.parametrize("size", [3, 8, 11])
def test_the_kalman_member_is_the_textbook_filter(size):
    member, newest = started(size), 0
    weights, covariance, prior = np.zeros(size), member.covariance.copy(), member.covariance.copy()
    for features, label, row in labelled_rows(size):
        transition = np.diag(np.exp(-max(row - newest, 0) * member.rates))
        gaps = np.r_[np.full(size - 3, min(row - newest, SHRINKING)), np.full(3, row - newest)]
        weights = np.exp(-np.maximum(gaps, 0) * member.rates) * weights
        covariance = transition @ (covariance - prior) @ transition + prior
        fade = np.exp(min(row - newest, 0) * member.rates[-1])
        seen, newest = np.r_[features[:-1], fade * features[-1]], max(row, newest)
        variance = seen @ covariance @ seen + NOISE + (1 - fade**2) * prior[-1, -1]
        gain = covariance @ seen / variance
        weights = weights + gain * (label - seen @ weights)
        covariance = covariance - np.outer(gain, seen) @ covariance

        assert member.learn(features, label, row) == pytest.approx(variance)
        assert member.weights == pytest.approx(weights, abs=1e-12)
        assert member.covariance == pytest.approx(covariance, abs=1e-12)
        assert (member.covariance == member.covariance.T).all()


@pytest.mark.parametrize("wrong", [5, 7, 8])
def test_a_corrected_label_leaves_the_weights_as_if_it_had_been_right(wrong):
    right, corrected, rows = started(8), started(8), labelled_rows(8)
    for at, (features, label, row) in enumerate(rows):
        right.learn(features, label, row)
        corrected.learn(features, label + 3 * (at == wrong), row)
    assert corrected.weights != pytest.approx(right.weights, abs=1e-3)
    corrected.correct(Correction(ROWS[wrong], rows[wrong][0], -3, ROWS[wrong + 1 :], None))
    assert corrected.weights == pytest.approx(right.weights, abs=1e-12)
