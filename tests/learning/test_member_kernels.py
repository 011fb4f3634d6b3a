import numpy as np
import pytest
from scipy.optimize import minimize

from frscn_stream.learning.member_kernels import dot, gather, keep_signs, quadratic, times


@pytest.mark.parametrize("size", [1, 3, 4, 9, 16])
def test_products_are_numpys(size):
    rng = np.random.default_rng(size)
    matrix, (first, second) = rng.normal(size=(size, size + 2)), rng.normal(size=(2, size))
    assert dot(first, second) == pytest.approx(first @ second)
    assert times(matrix, first) == pytest.approx(first @ matrix)
    assert quadratic(matrix @ matrix.T, first) == pytest.approx(first @ matrix @ matrix.T @ first)


def test_a_member_gathers_its_own_features_and_fades_the_last():
    own, value = gather(np.array([1.0, 2, 3]), np.array([3, 1, 0]), np.array([1.0, 5, 6, 7]), 0.5)
    assert (own.tolist(), value) == ([7, 5, 0.5], 18.5)


def test_wrong_signs_move_to_the_likeliest_right_ones():
    root = np.random.default_rng(0).normal(size=(4, 9))
    covariance, start = root @ root.T, np.array([-1.0, 0.5, 0.3, -2])
    precision, weights = np.linalg.inv(covariance), start.copy()
    keep_signs(weights, np.arange(4), covariance, np.array([1.0, -1, 1, 0]))
    bounds = [(0, None), (None, 0), (0, None), (None, None)]
    best = minimize(lambda w: (w - start) @ precision @ (w - start), np.zeros(4), bounds=bounds)
    assert weights == pytest.approx(best.x, abs=1e-3)
