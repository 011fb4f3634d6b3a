"""NRMSE (equation 53), over arrays and over a rolling window of labels."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from frscn_stream.arrays import Matrix, Vector
from frscn_stream.learning.block import ScoredLabel

WINDOW = 200


def rmse(predictions: Vector, labels: Vector) -> float:
    return math.sqrt(np.mean((predictions - labels) ** 2)) if len(labels) else math.nan


def coverage(predictions: Vector, half_widths: Vector, labels: Vector) -> float:
    """The share of the labels that lie inside their intervals."""
    return float(np.mean(np.abs(predictions - labels) <= half_widths)) if len(labels) else math.nan


def nrmse(predictions: Vector, labels: Vector) -> float:
    """NaN while it is undefined: with fewer than two labels, or none that differ."""
    if len(labels) < 2 or labels.min() == labels.max():
        return math.nan
    return rmse(predictions, labels) / float(labels.std())


class Errors(NamedTuple):
    """NaN stands for undefined."""

    labels: int
    nrmse: float
    rmse: float
    bias: float
    last_label_nrmse: float
    coverage: float


class Score(msgspec.Struct):
    """The last `WINDOW` labels, each beside what was published before it was known."""

    ring: Matrix = msgspec.field(default_factory=lambda: np.zeros((WINDOW, 4)))
    count: int = 0
    last_label: float = math.nan

    def add(self, scored: ScoredLabel) -> None:
        label, replaces, value = scored.label, scored.replaces, scored.value
        entry = (label, value, scored.reach, scored.last_label)
        if math.isnan(replaces):
            self.ring[self.count % WINDOW] = entry
            self.count += 1
        else:
            self.ring[(self.ring[:, 0] == replaces) & (self.ring[:, 1] == value)] = entry
        self.last_label = label

    def errors(self) -> Errors:
        labels, predictions, half_widths, last_labels = self.ring[: self.count].T.copy()
        if len(labels) == 0:
            return Errors(0, *[math.nan] * 5)
        followed = ~np.isnan(last_labels)
        return Errors(
            len(labels),
            nrmse(predictions, labels),
            rmse(predictions, labels),
            float(np.mean(predictions - labels)),
            nrmse(last_labels[followed], labels[followed]),
            coverage(predictions, half_widths, labels),
        )
