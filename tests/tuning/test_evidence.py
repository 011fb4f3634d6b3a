"""The evidence and its gradients, against plain NumPy and finite differences."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from frscn_stream.tuning.drifting_gains import Drift, DriftingGains
from frscn_stream.tuning.evidence import FixedGains
from frscn_stream.tuning.members import _kalman

RNG = np.random.default_rng(0)
FEATURES, LABELS = RNG.normal(size=(30, 3)), RNG.normal(size=30)
ROWS = np.cumsum(RNG.integers(1, 9, 30))
VARIANCES = np.array([0.5, 0.1, 0.02])
DRIFT = Drift(
    bend=0.2, sharpness=0.7, bias=0.3, bias_memory=9, creep=0.1, gain_memory=80, noise=0.05
)


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (DriftingGains(FEATURES, LABELS, ROWS, 200), np.r_[VARIANCES, DRIFT]),
        (FixedGains(FEATURES, LABELS), np.r_[VARIANCES, 0.4]),
    ],
)
def test_the_gradient_is_that_of_the_value(model, values):
    steps = np.exp(1e-6 * np.eye(len(values)))
    slopes = [(model.value(values * each) - model.value(values / each)) / 2e-6 for each in steps]
    assert model.cost(values)[1] == pytest.approx(slopes, rel=1e-4)


def test_the_evidence_for_fixed_gains_is_a_normal_density():
    covariance = FEATURES * VARIANCES @ FEATURES.T + 0.4 * np.eye(30)
    density = multivariate_normal(cov=covariance).logpdf(LABELS) + 15 * np.log(2 * np.pi)
    assert FixedGains(FEATURES, LABELS).value(np.r_[VARIANCES, 0.4]) == pytest.approx(-density)


def test_the_update_per_label_predicts_what_the_gaussian_process_does():
    """The member works in scaled units, which are three standard deviations."""
    values = np.r_[VARIANCES, DRIFT._replace(bend=0)]
    covariance = DriftingGains(FEATURES, LABELS, ROWS, 200).covariance(values)
    expected = covariance[-1, :-1] @ np.linalg.solve(covariance[:-1, :-1], LABELS[:-1])
    member = _kalman(np.r_[0, VARIANCES], DRIFT, 200)
    features = np.column_stack([np.ones(30), FEATURES / 3])
    member.row, member.shrinking_rows = int(ROWS[0]), np.diff(ROWS).max()
    for case in zip(features[:-1], LABELS[:-1] / 3, ROWS[:-1].tolist()):
        member.learn(*case)
    # Between labels only the bias fades, so the other weights are faded here.
    member.weights[:-1] *= np.exp(-(ROWS[-1] - ROWS[-2]) * member.rates[:-1])
    value, leverage = member.vote(features[-1], ROWS[-1])
    assert 3 * value == pytest.approx(expected, rel=1e-5)
    assert leverage > 0
