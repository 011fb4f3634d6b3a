"""NRMSE (equation 53), over arrays and over a rolling window of labels."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from frscn_stream.network.arrays import Matrix, Vector
from frscn_stream.online.head import Forecast

WINDOW = 200


def nrmse(predictions: Vector, labels: Vector) -> float:
    """NaN while it is undefined: with fewer than two labels, or none that differ."""
    if len(labels) < 2 or labels.min() == labels.max():
        return math.nan
    return math.sqrt(np.mean((predictions - labels) ** 2) / labels.var())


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

    def add(self, label: float, forecast: Forecast) -> None:
        self.ring[self.count % WINDOW] = (
            label,
            forecast.value,
            forecast.half_width,
            forecast.last_label,
        )
        self.count += 1
        self.last_label = label

    def errors(self) -> Errors:
        labels, predictions, half_widths, last_labels = self.ring[: self.count].T.copy()
        if len(labels) == 0:
            return Errors(0, *[math.nan] * 5)
        error, followed = predictions - labels, ~np.isnan(last_labels)
        return Errors(
            len(labels),
            nrmse(predictions, labels),
            math.sqrt(np.mean(error**2)),
            float(error.mean()),
            nrmse(last_labels[followed], labels[followed]),
            float(np.mean(np.abs(error) <= half_widths)),
        )
