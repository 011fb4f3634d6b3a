"""Find the spells in which a plant was stopped, and know the next one.

A stop is a spell in which several tags sit far from where the lab ever samples the plant.
"""

import math
from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Indices, Mask, Matrix, Vector
from frscn_stream.compilation.kernels import compiled
from frscn_stream.compilation.structs import Struct

_FEWEST_TAGS = 3
_FEWEST_LABELS = 10
_FEWEST_ROWS = 12
_MISSED_LABELS = 2.0  # in a spell's time, at the least
_SAMPLED = 0.25  # of the usual labels, that show a plant to be running
_FAR, _NEAR = 1.0, 0.25  # beyond the sampled range, in its own span
_MOST_TAGS = 12
_STOPPED = 0.25  # of the way from a tag's stopped value to its usual one


class SampledRange(NamedTuple):
    """Where each tag is when the lab takes its samples, but for the odd one."""

    low: Vector
    median: Vector
    high: Vector

    @classmethod
    def of(cls, sampled: Matrix) -> "SampledRange":
        last = np.maximum((~np.isnan(sampled)).sum(axis=0) - 1, 0)
        places = np.outer((0.03, 0.5, 0.97), last).round().astype(int)
        return cls(*np.sort(sampled, axis=0)[places, np.arange(len(last))])

    def is_far(self, values: Matrix, spans: float = _FAR) -> Mask:
        with np.errstate(all="ignore"):
            margin = spans * (self.high - self.low)
            return np.asarray((values < self.low - margin) | (values > self.high + margin))


class StopSignature(Struct):
    """The plant is stopped while most of these tags are near to where they were in its stops."""

    columns: Indices
    running: Vector
    stopped: Vector

    @compiled
    def holds(self, row: Vector, otherwise: bool) -> bool:
        """`otherwise` is the answer if too few of the tags have a reading."""
        near = heard = 0
        for at, column in enumerate(self.columns):
            heard += not math.isnan(row[column])
            way = abs(self.running[at] - self.stopped[at])
            near += abs(row[column] - self.stopped[at]) < _STOPPED * way
        return otherwise if 2 * heard <= len(self.columns) else 2 * near > heard


def find_stops(values: Matrix, labelled: Indices, first: int) -> tuple[Mask, StopSignature | None]:
    """The rows of every stop, with its run-down and start-up. `labelled` are the sampled rows,
    and stops are learned from the rows after `first`."""
    stopped = np.zeros(len(values), bool)
    if len(labelled) < _FEWEST_LABELS:
        return stopped, None
    sampled = SampledRange.of(values[labelled])
    far = sampled.is_far(values)
    spacing = float(np.median(np.diff(labelled)))
    for start, stop in spells(far.sum(axis=1) >= _FEWEST_TAGS):
        samples = np.diff(np.searchsorted(labelled, (start, stop)))[0]
        long = stop - max(start, first) >= max(_MISSED_LABELS * spacing, _FEWEST_ROWS)
        stopped[start:stop] = long and samples <= _SAMPLED * (stop - start) / spacing
    if not stopped.any():
        return stopped, None
    shares = far[stopped].mean(axis=0)
    columns = np.sort(np.argsort(-shares, kind="stable")[: min((shares > 0.5).sum(), _MOST_TAGS)])
    if len(columns) < _FEWEST_TAGS:  # each spell was of other tags
        return np.zeros(len(values), bool), None
    own = values[:, columns]
    signature = StopSignature(columns, sampled.median[columns], np.nanmedian(own[stopped], axis=0))
    near = np.abs(own - signature.stopped) < _STOPPED * np.abs(
        signature.running - signature.stopped
    )
    stopped = 2 * near.sum(axis=1) > len(columns)
    outside = SampledRange(*(each[columns] for each in sampled)).is_far(own, _NEAR).sum(axis=1)
    for start, stop in spells(stopped | (outside > 1)):
        stopped[start:stop] = stopped[start:stop].any()
    return stopped, signature


def spells(holds: Mask) -> list[tuple[int, int]]:
    """Where each run of True starts and stops.

    >>> spells(np.array([True, True, False, True]))
    [(0, 2), (3, 4)]
    """
    edges = np.flatnonzero(np.diff(holds, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2]))
