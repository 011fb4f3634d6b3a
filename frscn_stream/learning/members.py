"""The members of a tuned readout. Each has weights on some of the features, and its own update.

A member's vote comes with its *leverage*: the variance that the uncertainty of its weights gives
this row, over its usual squared error. Above 1, the labels so far say little about such a row.
"""

import math

import msgspec
import numpy as np
from msgspec.structs import replace

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.learning.member_kernels import Parts, kalman, project
from frscn_stream.learning.updates import Correction, Rls


class KalmanMember(msgspec.Struct, tag="kalman"):
    """The paper's matrix update, from the prior's covariance, with weights that drift in time.

    The last weight is a bias that fades with the age of the newest label.
    """

    columns: Indices
    weights: Vector
    covariance: Matrix
    variances: Vector  # of each weight, before any label
    rates: Vector  # at which each weight drifts, per row
    noise: float  # the variance of a label
    influences: Matrix  # of the last few labels on the weights, as a ring
    label_rows: list[int]  # theirs
    labels: int = 0
    usual: float = 1.0  # the variance that it expects of its error on an ordinary row
    row: int = 0  # of the newest label

    def fade(self, row: int) -> float:
        return math.exp(-abs(row - self.row) * self.rates.item(-1))

    @property
    def parts(self) -> Parts:
        return self.columns, self.weights, self.covariance, self.usual, False

    def learn(self, features: Vector, label: float, row: int) -> float:
        """Returns the variance that it expected of its error."""
        gap, self.row = row - self.row, max(row, self.row)
        slot, self.labels = self.labels % len(self.label_rows), self.labels + 1
        self.label_rows[slot] = row
        return kalman(
            self.weights, self.columns, features, label,
            self.covariance, self.variances, self.rates, self.noise, gap, self.influences, slot,
        )  # fmt: skip

    def correct(self, correction: Correction) -> None:
        """A label that has left the ring has little bearing any more, and is left as it was."""
        if correction.row in self.label_rows:
            slot = self.label_rows.index(correction.row)
            self.weights += correction.change * self.influences[slot]


class RlsMember(msgspec.Struct, tag="rls"):
    """The paper's matrix update with forgetting, for weights that include past labels'."""

    columns: Indices
    weights: Vector
    rls: Rls

    def fade(self, row: int) -> float:
        return 1.0

    @property
    def parts(self) -> Parts:
        return self.columns, self.weights, self.rls.covariance, 1.0, False

    def learn(self, features: Vector, label: float, row: int) -> None:
        self.rls.learn(self.weights, features.take(self.columns), label)

    def correct(self, correction: Correction) -> None:
        self.rls.correct(
            self.weights, correction._replace(features=correction.features[self.columns])
        )


class ProjectionMember(msgspec.Struct, tag="projection"):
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

    def fade(self, row: int) -> float:
        return math.exp(-abs(row - self.row) * self.rate)

    @property
    def parts(self) -> Parts:
        return self.columns, self.weights, self.draws, 1.0, True

    def learn(self, features: Vector, label: float, row: int) -> None:
        fade = self.fade(row)
        if row > self.row:
            self.weights[-1] *= fade
            self.row, fade = row, 1.0
        project(self.weights, self.columns, features, label, fade, self.metric, self.gain)

    def correct(self, correction: Correction) -> None:
        change = replace(self, weights=np.zeros(len(self.weights)), row=correction.row)
        for features, label, row in correction.labels():
            change.learn(features, label, row)
        self.weights += change.weights


Member = KalmanMember | RlsMember | ProjectionMember
