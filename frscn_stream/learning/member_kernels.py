"""The arithmetic of `members` and `mixture`, compiled."""

import math

import numpy as np

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.network.compiled import compiled
from frscn_stream.network.scaling import SPREAD

NO_EVIDENCE = 4.0
"""The leverage beyond which a row is not like any that was labelled: twice the usual error."""

Parts = tuple[Indices, Vector, Matrix, float, bool]
"""A member's columns and weights, their covariance, its usual squared error, and whether draws from
the covariance stand in for it."""

_OFFSET = 1e-12  # the paper's c
_SWEEPS = 30
ERROR_MEMORY = 0.98
_POWER = 6  # a tenth more error halves the weight, nearly
_LABEL_ERROR = 0.8 / SPREAD  # of always guessing the mean
_USUAL_RANGE = 2 / SPREAD
_LEAST_ERROR = 1e-12


@compiled
def _gather(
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
def _times(matrix: Matrix, vector: Vector) -> Vector:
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
def _dot(first: Vector, second: Vector) -> float:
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
def _quadratic(matrix: Matrix, vector: Vector) -> float:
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
    return total + 2 * _dot(below, vector)


@compiled
def vote(parts: Parts, features: Vector, fade: float) -> tuple[float, float]:
    """A member's prediction and its leverage."""
    columns, weights, spread, usual, drawn = parts
    own, value = _gather(weights, columns, features, fade)
    if drawn:
        scatter = _times(spread, own)
        return value, _dot(scatter, scatter) / len(scatter)
    return value, _quadratic(spread, own) / usual


@compiled
def mix(
    members: tuple[Parts, ...], fades: tuple[float, ...], errors: Vector, last: float,
    smoothed: float, overdue: bool, falls_back: bool, features: Vector, votes: Vector,
    trust: Vector,
) -> tuple[float, float]:  # fmt: skip
    """Write each vote and the trust in it. Returns their mixture, and the members' mean leverage,
    which is at least 1."""
    votes[-2], votes[-1], doubt = last, smoothed, 1.0
    if overdue:
        value, leverage = vote(members[0], features, fades[0])
        doubt = max(leverage, 1.0)
        for at in range(len(votes) - 1):
            votes[at], trust[at] = value, at == 0
        trust[-1] = min(math.sqrt(doubt - 1) * errors[0] / _LABEL_ERROR, 1e9) ** _POWER
        trust[-1] *= falls_back
    else:
        least = errors.min()
        for at in range(len(errors)):
            trust[at] = (least / errors[at]) ** _POWER
        usual = trust.sum()
        for at in range(len(members)):
            votes[at], leverage = vote(members[at], features, fades[at])
            if leverage > 1:
                doubt += (leverage - 1) * trust[at] / usual
                trust[at] /= max(falls_back * leverage / NO_EVIDENCE, 1) ** 2
    value = _dot(votes, trust) / trust.sum()
    if falls_back and doubt > NO_EVIDENCE:  # beyond the usual labels and the last, it is a guess
        known = min(max(value, min(last, -_USUAL_RANGE)), max(last, _USUAL_RANGE))
        value = known + (value - known) * NO_EVIDENCE / doubt
    return value, doubt


@compiled
def track_errors(errors: Vector, votes: Vector, label: float) -> None:
    for at in range(len(errors)):
        errors[at] += (1 - ERROR_MEMORY) * (abs(votes[at] - label) - errors[at]) + _LEAST_ERROR


@compiled
def project(
    weights: Vector, columns: Indices, features: Vector, label: float,
    fade: float, metric: Vector, gain: float,
) -> None:  # fmt: skip
    own, value = _gather(weights, columns, features, fade)
    direction = metric * own
    stride = gain * (label - value) / (_OFFSET + _dot(direction, own))
    for i in range(len(weights)):
        weights[i] += stride * direction[i]


@compiled
def _kept(rates: Vector, rows: int) -> Vector:
    """The share of each weight that is left after so many rows."""
    kept = np.empty(len(rates))
    for i in range(len(rates)):
        kept[i] = kept[i - 1] if i and rates[i] == rates[i - 1] else math.exp(-rows * rates[i])
    return kept


@compiled
def kalman(
    weights: Vector, columns: Indices, features: Vector, label: float,
    covariance: Matrix, variances: Vector, rates: Vector, noise: float, gap: int,
    influences: Matrix, slot: int,
) -> float:  # fmt: skip
    """Let `gap` rows pass, and learn. A negative gap is a label that a newer one overtook.

    `influences` are the weights' derivatives in recent labels. This one's goes in `slot`.
    """
    size, kept = len(weights), _kept(rates, max(gap, 0))
    fade = 1.0 if gap > 0 else math.exp(gap * rates[-1])
    renewed = (1 - kept * kept) * variances
    weights *= kept
    own, value = _gather(weights, columns, features, fade)
    # Time turns P into kept·P·kept + renewed. P is large, so it is read once and then written once.
    faded = kept * own
    direction = kept * _times(covariance, faded) + renewed * own
    variance = noise + (1 - fade * fade) * variances[-1] + max(_dot(own, direction), 0.0)
    influences[slot] = 0.0
    for at in range(len(influences)):
        influence = influences[at]
        share = ((at == slot) - _dot(faded, influence)) / variance
        for i in range(size):
            influence[i] = influence[i] * kept[i] + share * direction[i]
    root = math.sqrt(variance)
    for i in range(size):
        direction[i] /= root
        weights[i] += direction[i] * (label - value) / root
    for i in range(size):
        row, own_share, along = covariance[i], kept[i], direction[i]
        for j in range(size):
            row[j] = row[j] * (own_share * kept[j]) - along * direction[j]
        row[i] += renewed[i]
    return float(variance)


@compiled
def keep_signs(parts: Parts, signs: Vector) -> None:
    """Move to the likeliest weights that have the `signs` of their features, where those are not 0.

    This is Hildreth's method: each wrong weight in turn is pushed to zero, and the others move
    with it as the covariance says, until none needs pushing.
    """
    columns, weights, covariance, _, drawn = parts
    pushes = np.zeros(len(weights))
    for _ in range(0 if drawn else _SWEEPS):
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
