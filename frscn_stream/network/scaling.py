"""Scaling to about ±1 that spikes cannot distort."""

import functools
from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Mask, Matrix, Vector
from frscn_stream.network.threads import in_parallel

SPREAD = 3.0
"""One scaled unit is this many standard deviations."""

SPIKE = 20.0
"""A value this many scaled units from the training mean is not treated as a measurement."""

_LASTING_ROWS = 5
_SPIKE_RATIO = 30


class Scaling(NamedTuple):
    """A mean and a unit for each column. A constant column has a unit of 0."""

    mean: Vector
    unit: Vector

    @classmethod
    def of(cls, columns: Matrix) -> "Scaling":
        """Measure (rows, columns), in which spikes and missing values are NaN."""
        kept = [column[~np.isnan(column)] for column in np.ascontiguousarray(columns.T)]
        mean = np.array([values.mean() if len(values) else 0.0 for values in kept])
        spread = np.array([values.std() if len(values) else 0.0 for values in kept])
        return cls(mean, np.where(spread > 1e-12 * np.abs(mean), SPREAD * spread, 0.0))

    @property
    def gain(self) -> Vector:
        """1 / unit. It is 0 for a constant column, about which training taught nothing."""
        return np.divide(1.0, self.unit, out=np.zeros_like(self.unit), where=self.unit > 0)

    def without_constants(self) -> "Scaling":
        """For targets, which may start to move later: a constant's unit is its own size."""
        size = np.where(self.mean == 0, 1.0, np.abs(self.mean))
        return Scaling(self.mean, np.where(self.unit > 0, self.unit, size))


def plausible(values: Vector) -> Mask:
    """Which values are neither missing nor spikes.

    A spike is far beyond the usual distance from the median, and brief. A valve that is shut for
    most of the year and then open for an hour is not one.

    >>> plausible(np.array([1.0, 2.0, 1e30, 3.0, np.nan, 2.5])).tolist()
    [True, True, False, True, False, True]
    """
    finite = np.abs(values) < 1e100
    if not finite.any():
        return finite
    median = np.quantile(values[finite], 0.5, method="lower")
    distance = np.abs(values - median)
    sane: Mask = finite & (distance < 1e12 * max(1.0, abs(median)))
    kept = distance[sane]
    windows = max(len(kept) - _LASTING_ROWS + 1, 0)
    shifted = (kept[n : n + windows] for n in range(_LASTING_ROWS))
    lasting = functools.reduce(np.minimum, shifted).max(initial=0)
    if kept.max() <= _SPIKE_RATIO * lasting:
        return sane
    usual = max(np.quantile(np.unique(kept[kept > 0]), 0.9, method="lower"), lasting)
    return np.asarray(sane & (distance <= _SPIKE_RATIO * usual))


def without_spikes(columns: Matrix) -> Matrix:
    """A copy of (rows, columns) with NaN in place of each spike."""
    cleaned = np.array(columns, dtype=np.float64, order="C")
    for k, sound in enumerate(in_parallel(plausible, np.ascontiguousarray(cleaned.T))):
        cleaned[np.flatnonzero(~sound), k] = np.nan
    return cleaned


def hold_last(columns: Matrix) -> Matrix:
    """Fill each NaN with the value above it, or with 0 (the scaled mean) at the top."""
    source = np.where(np.isnan(columns), 0, np.arange(len(columns))[:, None])
    held = np.take_along_axis(columns, np.maximum.accumulate(source, axis=0), axis=0)
    return np.nan_to_num(held)
