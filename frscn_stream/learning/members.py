"""The members of a tuned readout. Each has weights on some of the features, and its own update.

A member's vote comes with its *leverage*: the variance that the uncertainty of its weights gives
this row, over its usual squared error. Above 1, the labels so far say little about such a row.
"""

import math
from dataclasses import replace

import numpy as np

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.compilation.kernels import compiled
from frscn_stream.compilation.structs import Struct
from frscn_stream.learning.member_kernels import dot, gather, keep_signs, quadratic, times
from frscn_stream.learning.updates import Correction, Rls

_OFFSET = 1e-12  # the paper's c
_LEVELS = 3  # the weights of a Kalman member that are not gains: its mean, creep and bias


class KalmanMember(Struct):
    """The paper's matrix update, from the prior's covariance, with weights that drift in time.

    The last weight is a bias that fades with the age of the newest label, and ends with its batch.
    """

    columns: Indices
    weights: Vector
    covariance: Matrix
    variances: Vector  # of each weight, before any label
    rates: Vector  # at which each weight drifts, per row
    noise: float  # the variance of a label
    influences: Matrix  # the weights' derivatives in the last few labels, as a ring
    label_rows: Indices  # theirs
    labels: int = 0
    usual: float = 1.0  # the variance that it expects of its error on an ordinary row
    row: int = 0  # of the newest label
    shrinking_rows: float = 0.0  # the most of the time between two labels in which gains shrink
    age_column: int = -1  # the feature that is a batch's age, if any
    age_unit: float = 0.0  # in rows

    @compiled
    def takes_labels(self) -> bool:
        """As features, which then carry any lasting error into its votes."""
        return False

    @compiled
    def fade(self, features: Vector, row: int) -> float:
        age = features[self.age_column] * self.age_unit if self.age_unit else math.inf
        return _fade(row - self.row, self.rates[-1], age)

    @compiled
    def vote(self, features: Vector, row: int) -> tuple[float, float]:
        own, value = gather(self.weights, self.columns, features, self.fade(features, row))
        return value, quadratic(self.covariance, own) / self.usual

    @compiled
    def learn(self, features: Vector, label: float, row: int) -> float:
        """Let time pass up to `row`, and learn. Returns the variance that it expected of its error.

        Time makes a gain less certain, but leaves it near to what was learned.
        """
        weights, covariance, size = self.weights, self.covariance, len(self.weights)
        bias_left = self.fade(features, row)
        fade = 1.0 if row > self.row else bias_left  # a newer label has overtaken this one
        gap, self.row = float(max(row - self.row, 0)), max(row, self.row)
        kept, left = _kept(self.rates, gap), _kept(self.rates, min(gap, self.shrinking_rows))
        kept[-1] = bias_left if gap else 1.0
        for i in range(size):
            left[i] = left[i] if i < size - _LEVELS else kept[i]
            weights[i] *= left[i]
        own, value = gather(weights, self.columns, features, fade)
        # Time turns P into kept·P·kept + renewed. P is large, so it is read once and written once.
        renewed, faded = np.empty(size), np.empty(size)
        for i in range(size):
            renewed[i], faded[i] = (1 - kept[i] * kept[i]) * self.variances[i], kept[i] * own[i]
        direction = times(covariance, faded)
        for i in range(size):
            direction[i] = kept[i] * direction[i] + renewed[i] * own[i]
        variance = self.noise + (1 - fade * fade) * self.variances[-1]
        variance += max(dot(own, direction), 0.0)
        self._track_influences(row, own, left, direction, variance)
        root = math.sqrt(variance)
        for i in range(size):
            direction[i] /= root
            weights[i] += direction[i] * (label - value) / root
        for i in range(size):
            line, own_share, along = covariance[i], kept[i], direction[i]
            for j in range(size):
                line[j] = line[j] * (own_share * kept[j]) - along * direction[j]
            line[i] += renewed[i]
        return float(variance)

    @compiled
    def _track_influences(
        self, row: int, own: Vector, left: Vector, direction: Vector, variance: float
    ) -> None:
        slot, faded = self.labels % len(self.label_rows), np.empty(len(own))
        self.label_rows[slot], self.labels = row, self.labels + 1
        self.influences[slot][:] = 0.0
        for i in range(len(own)):
            faded[i] = left[i] * own[i]
        for at in range(len(self.influences)):
            influence = self.influences[at]
            share = ((at == slot) - dot(faded, influence)) / variance
            for i in range(len(own)):
                influence[i] = influence[i] * left[i] + share * direction[i]

    @compiled
    def keep_signs(self, signs: Vector) -> None:
        keep_signs(self.weights, self.columns, self.covariance, signs)

    def correct(self, correction: Correction) -> None:
        """A label that has left the ring has little bearing any more, and is left as it was."""
        for slot in np.flatnonzero(self.label_rows == correction.row)[:1]:
            self.weights += correction.change * self.influences[slot]


@compiled
def _fade(rows: int, rate: float, batch_age: float) -> float:
    """The share of a bias that is left so many rows after its label."""
    return math.exp(-abs(rows) * rate) if rows < batch_age + 0.5 else 0.0


@compiled
def _kept(rates: Vector, rows: float) -> Vector:
    """The share of each weight's deviation that is left after so many rows."""
    kept = np.empty(len(rates))
    for i in range(len(rates)):
        kept[i] = kept[i - 1] if i and rates[i] == rates[i - 1] else math.exp(-rows * rates[i])
    return kept


class RlsMember(Struct):
    """The paper's matrix update with forgetting, for weights that include past labels'."""

    columns: Indices
    weights: Vector
    rls: Rls

    @compiled
    def takes_labels(self) -> bool:
        return True

    def fade(self, features: Vector, row: int) -> float:
        return 1.0

    @compiled
    def vote(self, features: Vector, row: int) -> tuple[float, float]:
        own, value = gather(self.weights, self.columns, features, 1.0)
        return value, quadratic(self.rls.covariance, own)

    @compiled
    def learn(self, features: Vector, label: float, row: int) -> None:
        self.rls.learn(self.weights, gather(self.weights, self.columns, features, 1.0)[0], label)

    @compiled
    def keep_signs(self, signs: Vector) -> None:
        keep_signs(self.weights, self.columns, self.rls.covariance, signs)

    def correct(self, correction: Correction) -> None:
        self.rls.correct(
            self.weights, correction._replace(features=correction.features[self.columns])
        )


class ProjectionMember(Struct):
    """The projection update, with each feature scaled by how far its weight is free to move.

    Its size is linear in the features. In place of a covariance it has a few fixed draws from the
    one that training ended with, whose scatter at a row estimates the leverage.
    """

    columns: Indices
    weights: Vector
    metric: Vector
    draws: Matrix  # (weights, draws)
    gain: float
    rate: float  # at which the last weight fades, per row
    row: int = 0
    age_column: int = -1  # as in a `KalmanMember`
    age_unit: float = 0.0

    @compiled
    def takes_labels(self) -> bool:
        return not self.rate

    @compiled
    def fade(self, features: Vector, row: int) -> float:
        age = features[self.age_column] * self.age_unit if self.age_unit else math.inf
        return _fade(row - self.row, self.rate, age)

    @compiled
    def vote(self, features: Vector, row: int) -> tuple[float, float]:
        own, value = gather(self.weights, self.columns, features, self.fade(features, row))
        scatter = times(self.draws, own)
        return value, dot(scatter, scatter) / len(scatter)

    @compiled
    def learn(self, features: Vector, label: float, row: int) -> None:
        weights, fade = self.weights, self.fade(features, row)
        if row > self.row:
            weights[-1] *= fade
            self.row, fade = row, 1.0
        own, value = gather(weights, self.columns, features, fade)
        direction = np.empty(len(own))
        for i in range(len(own)):
            direction[i] = self.metric[i] * own[i]
        stride = self.gain * (label - value) / (_OFFSET + dot(direction, own))
        for i in range(len(own)):
            weights[i] += stride * direction[i]

    @compiled
    def keep_signs(self, signs: Vector) -> None:
        keep_signs(self.weights, self.columns, self.draws[:0], signs)

    def correct(self, correction: Correction) -> None:
        change = replace(self, weights=np.zeros(len(self.weights)), row=correction.row)
        for features, label, row in correction.labels():
            change.learn(features, label, row)
        self.weights += change.weights


Member = KalmanMember | RlsMember | ProjectionMember
