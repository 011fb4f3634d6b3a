"""The linear algebra of `members`, in a fixed order of sums."""

import numpy as np

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.compilation.kernels import compiled

_SWEEPS = 30


@compiled
def gather(
    weights: Vector, columns: Indices, features: Vector, fade: float
) -> tuple[Vector, float]:
    """A member's own features, and equation 32 on them."""
    own, value = np.empty(len(columns)), 0.0
    for i in range(len(own)):
        own[i] = features[columns[i]]
    own[-1] *= fade
    for i in range(len(own)):
        value += weights[i] * own[i]
    return own, value


@compiled
def times(matrix: Matrix, vector: Vector) -> Vector:
    """matrixᵀ · vector. Four rows at a time keep the sums in registers, in a fixed order."""
    product, whole = np.zeros(matrix.shape[1]), len(vector) // 4 * 4
    for i in range(0, whole, 4):
        a, b, c, d = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
        p, q, r, s = vector[i], vector[i + 1], vector[i + 2], vector[i + 3]
        for j in range(len(product)):
            product[j] += (a[j] * p + b[j] * q) + (c[j] * r + d[j] * s)
    for i in range(whole, len(vector)):
        a, p = matrix[i], vector[i]
        for j in range(len(product)):
            product[j] += a[j] * p
    return product


@compiled
def dot(first: Vector, second: Vector) -> float:
    """In four sums, so that each addition need not wait for the one before."""
    a = b = c = d = 0.0
    for i in range(len(first) // 4):
        a += first[4 * i] * second[4 * i]
        b += first[4 * i + 1] * second[4 * i + 1]
        c += first[4 * i + 2] * second[4 * i + 2]
        d += first[4 * i + 3] * second[4 * i + 3]
    for i in range(len(first) // 4 * 4, len(first)):
        a += first[i] * second[i]
    return (a + b) + (c + d)


@compiled
def quadratic(matrix: Matrix, vector: Vector) -> float:
    """vectorᵀ · matrix · vector, from the lower triangle of a symmetric matrix."""
    below, total, whole = np.zeros(len(vector)), 0.0, len(vector) // 4 * 4
    for i in range(0, whole, 4):
        a, b, c, d = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
        p, q, r, s = vector[i], vector[i + 1], vector[i + 2], vector[i + 3]
        for j in range(i):
            below[j] += (a[j] * p + b[j] * q) + (c[j] * r + d[j] * s)
    for i in range(len(vector)):
        a, p = matrix[i], vector[i]
        for j in range(i // 4 * 4 if i < whole else 0, i):
            below[j] += a[j] * p
        total += a[i] * p * p
    return total + 2 * dot(below, vector)


@compiled
def keep_signs(weights: Vector, columns: Indices, covariance: Matrix, signs: Vector) -> None:
    """Move to the likeliest weights that have the `signs` of their features, where those are not 0.

    This is Hildreth's method: each wrong weight in turn is pushed to zero, and the others move
    with it as the covariance says, until none needs pushing. With no covariance, it is zeroed.
    """
    pushes = np.zeros(len(weights))
    for _ in range(_SWEEPS if len(covariance) else 0):
        for i in range(len(weights)):
            sign = signs[columns[i]]
            if sign != 0 and covariance[i, i] > 0:
                push = max(-sign * weights[i] / covariance[i, i], -pushes[i])
                pushes[i] += push
                for j in range(len(weights) if push != 0 else 0):
                    weights[j] += sign * push * covariance[i, j]
    for i in range(len(weights)):
        if signs[columns[i]] * weights[i] < 0:
            weights[i] = 0.0
