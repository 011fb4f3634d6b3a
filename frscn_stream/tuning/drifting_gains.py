"""The evidence for labels that depend on features through gains and a bias that drift in time."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, lapack, solve_triangular

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.compilation.kernels import compiled_loop
from frscn_stream.tuning.evidence import JITTER


class Drift(NamedTuple):
    """What the inputs leave of the labels. Variances are in the labels', and times in rows."""

    bend: float  # the variance of the nonlinear part
    sharpness: float  # how quickly it varies with the inputs
    bias: float
    bias_memory: float
    creep: float  # a second, slow bias
    gain_memory: float
    noise: float


def split(values: Vector) -> tuple[Vector, Drift]:
    n_features = len(values) - len(Drift._fields)
    return values[:n_features], Drift(*values[n_features:].tolist())


class DriftingGains:
    """A Gaussian process. Two labels that are t rows apart, with weighted features a and b, have
    the covariance

        (a·b + bend e^(-sharpness |a - b|²)) e^(-t / gain memory)
        + bias e^(-t / bias memory) + creep e^(-t / creep memory) + 1.

    Its values are each feature's prior variance, and then the fields of a `Drift`. The RBF kernel
    stands for the rules and nodes, which are not grown until the inputs are known.
    """

    def __init__(
        self,
        features: Matrix,
        labels: Vector,
        rows: Indices,
        creep_memory: float,
        batches: Indices | None = None,
    ):
        """`batches` numbers the batch of each label. The bias ends with its batch."""
        self._new_batch = (
            np.zeros(len(rows), bool) if batches is None else np.diff(batches, prepend=0) > 0
        )
        self.features, self.labels, self._rows = features, labels, rows.astype(float)
        self._creep_memory = creep_memory
        # Reused, since fresh memory of this size costs more than the arithmetic on it.
        self._linear, self._bend = np.zeros((2, len(rows), len(rows)))
        self._covariance = np.zeros((len(rows), len(rows)))

    def cost(self, values: Vector) -> tuple[float, Vector]:
        (variances, drift), x = split(values), self.features
        value, factor = negative_log_evidence(self.covariance(values), self.labels)
        inverse = lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T
        solved = inverse @ self.labels + self.labels @ inverse - np.diag(inverse) * self.labels
        through, others = self._covariance, np.zeros(len(drift))
        parts = (self._linear, self._bend, self._rows, self._kept(drift), np.array(drift))
        _gradient(inverse, solved, *parts, through, others)
        return value, np.append(variances * np.einsum("nd,nd->d", through @ x, x), others)

    def value(self, values: Vector) -> float:
        """`cost` without the gradient."""
        return negative_log_evidence(self.covariance(values), self.labels)[0]

    def covariance(self, values: Vector) -> Matrix:
        """It lasts until the next call of any method."""
        variances, drift = split(values)
        weighted = self.features * np.sqrt(variances)
        np.matmul(weighted, weighted.T, out=self._linear)
        _covariance(self._linear, self._bend, self._kept(drift), np.array(drift), self._covariance)
        return self._covariance

    def expected(self, values: Vector, features: Matrix) -> Vector:
        """What the inputs alone would give for these features, at the time of the last label."""
        variances, drift = split(values)
        solved = np.linalg.solve(self.covariance(values), self.labels)
        linear = (features * variances) @ self.features.T
        distance = (features**2 @ variances)[:, None] + self.features**2 @ variances - 2 * linear
        bend = drift.bend * np.exp(-drift.sharpness * distance)
        kept = np.exp((self._rows - self._rows[-1]) / drift.gain_memory)
        return np.asarray((linear + bend) @ (kept * solved))

    def _kept(self, drift: Drift) -> Matrix:
        """How much of the gains, the bias and the creep is left at each label from the last."""
        memories = np.array([drift.gain_memory, drift.bias_memory, self._creep_memory])
        kept: Matrix = np.exp(-np.diff(self._rows, prepend=self._rows[0])[:, None] / memories)
        kept[self._new_batch, 1] = 0.0
        return kept


def negative_log_evidence(covariance: Matrix, labels: Vector) -> tuple[float, Matrix]:
    """Up to a constant, and with the covariance's lower Cholesky factor."""
    factor = cholesky(covariance.T, lower=True, check_finite=False)
    whitened = solve_triangular(factor, labels, lower=True, check_finite=False)
    return float(whitened @ whitened / 2 + np.log(np.diag(factor)).sum()), factor


@compiled_loop
def _covariance(linear: Matrix, bend: Matrix, kept: Matrix, drift: Vector, out: Matrix) -> None:
    """Also fills the upper triangle of `bend`."""
    height, sharpness, bias_variance, _, creep_variance, _, noise = drift
    for i in range(len(out)):
        gains, bias, creep = 1.0, bias_variance, creep_variance
        for j in range(i, len(out)):
            if j > i:
                gains, bias, creep = _faded(gains, bias, creep, kept[j])
            distance = linear[i, i] + linear[j, j] - 2 * linear[i, j]
            bend[i, j] = height * math.exp(-min(sharpness * distance, 50))
            out[i, j] = out[j, i] = (linear[i, j] + bend[i, j]) * gains + bias + creep + 1
        out[i, i] += noise + JITTER


@compiled_loop
def _gradient(
    inverse: Matrix, solved: Vector, linear: Matrix, bend: Matrix, rows: Vector, kept: Matrix,
    drift: Vector, through: Matrix, others: Vector,
) -> None:  # fmt: skip
    """In the logarithms of the drift's fields, into `others`. That in a feature's log variance is
    the variance times xᵀ `through` x. Only the upper triangles are read."""
    _, sharpness, bias_variance, bias_memory, creep_variance, gain_memory, noise = drift
    diagonal = np.zeros(len(rows))
    for i in range(len(rows)):
        gains, bias, creep = 1.0, bias_variance, creep_variance
        for j in range(i, len(rows)):
            if j > i:
                gains, bias, creep = _faded(gains, bias, creep, kept[j])
            slope, gap = (inverse[i, j] - solved[i] * solved[j]) / 2, rows[j] - rows[i]
            bent = 2 * sharpness * slope * gains * bend[i, j]
            through[i, j] = through[j, i] = slope * gains + bent
            diagonal[i] += bent
            if j > i:
                diagonal[j] += bent
                slope *= 2  # for the entry below the diagonal too
            else:
                others[6] += slope * noise
            others[0] += slope * gains * bend[i, j]
            others[1] -= bent * (linear[i, i] + linear[j, j] - 2 * linear[i, j])
            others[2] += slope * bias
            others[3] += slope * bias * gap / bias_memory
            others[4] += slope * creep
            others[5] += slope * gains * (linear[i, j] + bend[i, j]) * gap / gain_memory
    for i in range(len(rows)):
        through[i, i] -= diagonal[i]


@compiled_loop
def _faded(gains: float, bias: float, creep: float, kept: Vector) -> tuple[float, float, float]:
    # Cut off before subnormal numbers, which make later arithmetic far slower.
    return max(gains * kept[0], 1e-30), max(bias * kept[1], 1e-30), max(creep * kept[2], 1e-30)
