"""The two readings of the paper's update (equations 43 and 44), for one output's weights.

The paper writes the denominator Σ G Gᵀ as a scalar, though it is a matrix. `Projection` takes it
as the scalar GᵀG, and `Rls` as the matrix.
"""

import copy
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.compilation.kernels import compiled
from frscn_stream.compilation.structs import Struct
from frscn_stream.errors import InputError
from frscn_stream.network.least_squares import Moments

_OFFSET = 1e-6  # the paper's c


class Update(msgspec.Struct, frozen=True):
    """Which update to use, and how fast it adapts."""

    rule: Literal["projection", "rls"]
    gain: float = 0.5  # projection: the paper's a
    memory: float = 0.0  # projection: 0 is the classic algorithm, 1 the printed running sum
    forgetting: float = 1.0  # rls

    def __post_init__(self) -> None:
        if self.rule not in ("projection", "rls"):
            raise InputError(f'update must be "projection" or "rls", not {self.rule!r}')
        if not 0 <= self.gain <= 1:
            raise InputError(f"gain must be from 0 to 1, not {self.gain}")
        if not 0 <= self.memory <= 1:
            raise InputError(f"memory must be from 0 to 1, not {self.memory}")
        if not 0.9 <= self.forgetting <= 1:
            raise InputError(f"forgetting must be from 0.9 to 1, not {self.forgetting}")

    def start(self, columns: Indices, moments: Moments, penalty: Vector) -> "Projection | Rls":
        """An updater of the weights at `columns`, which were solved from `moments`."""
        if self.rule == "projection":
            return Projection(columns, float(self.gain), float(self.memory))
        covariance = moments.covariance(penalty)
        return Rls(columns, covariance, penalty, float(self.forgetting))


class Correction(NamedTuple):
    """A label that was learned has been changed. Every update is linear in the labels, so the
    weights need only move by what it would have made of the change alone."""

    row: int
    features: Vector
    change: float
    later_rows: list[int]  # of the labels that were learned after it
    features_of: Callable[[int], Vector]

    def labels(self) -> Iterator[tuple[Vector, float, int]]:
        yield self.features, self.change, self.row
        for row in self.later_rows:
            yield self.features_of(row), 0.0, row


class Projection(Struct):
    """Θ += a·e·Gᵀ / (c + s), with s = m·s + GᵀG."""

    columns: Indices
    gain: float
    memory: float
    energy: float = 0.0

    @compiled
    def learn(self, weights: Vector, features: Vector, label: float) -> None:
        error, energy = label, self.memory * self.energy
        for j in self.columns:
            error -= weights[j] * features[j]
            energy += features[j] * features[j]
        stride, self.energy = self.gain * error / (_OFFSET + energy), energy
        for j in self.columns:
            weights[j] += stride * features[j]

    def correct(self, weights: Vector, correction: Correction) -> None:
        change, updater = np.zeros(len(weights)), copy.copy(self)
        for features, label, _ in correction.labels():
            updater.learn(change, features, label)
        weights += change


class Rls(Struct):
    """Θ += H G e, with H the inverse of Σ G Gᵀ, kept up to date by rank-one steps.

    Forgetting makes H grow without bound along whatever the inputs do not excite, such as a
    flat-lined tag. So each label also renews the ridge on one weight, each in its turn.
    """

    columns: Indices
    covariance: Matrix
    penalty: Vector
    forgetting: float
    drift: float = 0.0  # how far the constant wanders per label, in noise variances
    turn: int = 0

    @compiled
    def learn(self, weights: Vector, features: Vector, label: float) -> None:
        columns, covariance, penalty, turn = self.columns, self.covariance, self.penalty, self.turn
        size, forgetting = len(columns), self.forgetting
        direction, ridge = np.zeros(size), np.empty(size)
        error, variance = label, 1.0
        for i in range(size):
            row, value = covariance[i], features[columns[i]]
            error -= weights[columns[i]] * value
            for j in range(size):
                direction[j] += row[j] * value
        for i in range(size):
            variance += direction[i] * features[columns[i]]
        remaining = covariance[turn, turn] - direction[turn] ** 2 / variance
        if not (1.0 <= variance < np.inf and remaining > 0):
            # Rounding has cost H its positive definiteness. Keep the weights and start H afresh.
            for i in range(size):
                for j in range(size):
                    covariance[i, j] = min(1.0, 1 / penalty[i]) if i == j else 0.0
            return

        root = np.sqrt(variance)
        renewal = np.sqrt(1 / (1 / (size * penalty[turn]) + remaining)) if forgetting < 1 else 0.0
        for i in range(size):
            weights[columns[i]] += direction[i] * error / variance
            direction[i] /= root
        for i in range(size):
            ridge[i] = (covariance[turn, i] - direction[turn] * direction[i]) * renewal
        growth = 1 / forgetting
        for i in range(size):
            row, along, across = covariance[i], direction[i], ridge[i]
            for j in range(size):
                row[j] = (row[j] - along * direction[j] - across * ridge[j]) * growth
        covariance[0, 0] += self.drift
        self.turn = (turn + 1) % size

    def correct(self, weights: Vector, correction: Correction) -> None:
        change = correction.change * self.forgetting ** (len(correction.later_rows) + 1)
        weights[self.columns] += change * self.covariance @ correction.features[self.columns]
