import numpy as np
import pytest
from sklearn.cross_decomposition import PLSRegression

from frscn_stream.studies.rivals import ARX, LAST_LABEL, PLS, SMOOTHED_LABELS, _pls
from frscn_stream.studies.verdict import FROZEN, OURS, Verdict


def verdict(ours, pls, alone, labels=400, shared=0.9):
    """From each method's NRMSE. Their errors have a share in common."""
    rng = np.random.default_rng(0)
    common = rng.normal(size=labels)
    sizes = {
        OURS: ours,
        FROZEN: ours / 2,
        PLS: pls,
        ARX: 2.0,
        SMOOTHED_LABELS: alone,
        LAST_LABEL: 2.0,
    }
    errors = {name: shared * common + (1 - shared) * rng.normal(size=labels) for name in sizes}
    errors = {name: each * sizes[name] / np.sqrt(np.mean(each**2)) for name, each in errors.items()}
    return Verdict("y", labels, 0, sizes[OURS], sizes, sizes, 0.9, errors)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (verdict(0.4, 0.5, 0.9), "wins on y. Its error is 20% below that of PLS"),
        (verdict(0.497, 0.5, 0.9), "no clear difference"),
        (verdict(0.45, 0.5, 0.9, labels=20, shared=0), "no clear difference"),
        (verdict(0.6, 0.5, 0.9), "does not win on y. Its error is 20% above"),
        (verdict(1.05, 1.3, 1.2), "do not predict this target"),
        (verdict(0.3, 0.4, 0.3), "do not predict this target"),
        (verdict(0.1, 0.5, 0.9, labels=5), "cannot be scored"),
    ],
)
def test_the_verdict_claims_no_more_than_the_errors_show(case, words):
    assert words in str(case)
    assert case.wins == ("wins" in words)


def test_the_pls_rival_is_scikit_learns():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(80, 20)) @ rng.normal(size=(20, 20))
    labels, features = inputs[:, 0] + rng.normal(size=80), np.c_[np.ones(80), inputs]
    for size, weights in _pls(features, labels, np.ones(80, dtype=bool)):
        expected = PLSRegression(size, scale=False).fit(inputs, labels).predict(inputs)
        assert features @ weights == pytest.approx(expected, abs=1e-6)
