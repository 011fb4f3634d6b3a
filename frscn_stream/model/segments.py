"""Rows, or the means of runs of rows, at 16 bits a value."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.compilation.kernels import compiled

_LARGEST = 60_000.0  # that 16 bits hold


class Segments(NamedTuple):
    """A block of consecutive segments. It never changes, so copies of an archive share it."""

    deviations: NDArray[np.float16]  # (segments, inputs)
    centres: Vector
    scales: Vector
    lengths: Indices  # in rows
    statuses: Indices
    averaged: bool

    def __deepcopy__(self, memo: object) -> "Segments":
        return self

    @classmethod
    def of(cls, values: Matrix, lengths: Indices, statuses: Indices, averaged: bool) -> "Segments":
        values = np.array(values, np.float64, order="C")
        centres = _quantiles(values, 0.5)[0]
        centres[np.isnan(centres)] = 0.0
        scales = _to_deviations(values, centres)
        return cls(values.astype(np.float16), centres, scales, lengths, statuses, averaged)

    @property
    def values(self) -> Matrix:
        return self.deviations.astype(np.float32) * self.scales + self.centres


def means_without_spikes(values: Matrix, starts: Indices) -> Matrix:
    """Of each run of rows. A spike could no longer be told once it was averaged."""
    low, high = _quantiles(values, 0.004, 0.996)
    return _means_within(values, np.append(starts, len(values)), (low + high) / 2, high - low)


def _quantiles(values: Matrix, *shares: float) -> Matrix:
    """Of each column's finite values."""
    columns, counts = _finite_columns(values)
    columns.sort()
    return np.asarray(columns[np.arange(len(columns)), np.outer(shares, counts).astype(int)])


@compiled
def _finite_columns(values: Matrix) -> tuple[Matrix, Indices]:
    columns, counts = np.empty(values.shape[::-1]), np.zeros(values.shape[1], np.int64)
    for k in range(len(columns)):
        for n in range(len(values)):
            finite = math.isfinite(values[n, k])
            columns[k, n] = values[n, k] if finite else math.nan
            counts[k] += finite
    return columns, counts


@compiled
def _to_deviations(values: Matrix, centres: Vector) -> Vector:
    """In place, and scaled to fill 16 bits. Returns the scales."""
    scales = np.full(len(centres), 1e-300)
    for row in values:
        for k, centre in enumerate(centres):
            row[k] -= centre
            # A sentinel such as 1e30 would leave no bits for the measurements beside it.
            if abs(row[k]) < 1e9 * max(abs(centre), 1.0):
                scales[k] = max(scales[k], abs(row[k]))
            else:
                row[k] = math.nan
    for k in range(len(scales)):
        scales[k] /= _LARGEST
    for row in values:
        for k in range(len(scales)):
            row[k] /= scales[k]
    return scales


@compiled
def _means_within(values: Matrix, edges: Indices, middles: Vector, spans: Vector) -> Matrix:
    means, counts = np.zeros((len(edges) - 1, len(middles))), np.zeros(len(middles))
    for run, mean in enumerate(means):
        for n in range(edges[run], edges[run + 1]):
            for k, value in enumerate(values[n]):
                sound = abs(value - middles[k]) <= 10 * spans[k]
                mean[k] += value if sound else 0.0
                counts[k] += sound
        for k in range(len(mean)):
            mean[k], counts[k] = mean[k] / counts[k], 0.0
    return means
