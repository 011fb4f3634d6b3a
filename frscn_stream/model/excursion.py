"""A spell in which a tag is far from where it was at earlier labels, and the sensor is wrong.

Such a tag need not be in use: a throughput that never moved has taught nothing. So it counts only
once a label has missed. What is learned meanwhile is of no use when the tag comes back.
"""

import msgspec
import numpy as np

from frscn_stream.arrays import Matrix
from frscn_stream.instruments.stops import SampledRange
from frscn_stream.learning.block import ROW
from frscn_stream.model.archive import Archive

_FEWEST_LABELS = 40  # before it
_SOUND_LABELS = 8  # in a row, after which the sensor is believed again
_LASTING_MISSES = 4


class Excursion(msgspec.Struct):
    input: int
    low: float  # of its usual range
    high: float
    start: int
    tuned_from: int  # the row from which the sensor's labels counted before
    misses: int = 1
    hits: int = 0  # since the last miss
    stop: int | None = None

    @classmethod
    def behind_miss(cls, archive: Archive, row: int, tuned_from: int) -> "Excursion | None":
        """One that was under way at `row`, and still is."""
        labelled = np.unique(archive.labels_between(max(archive.start, tuned_from), row)[:, ROW])
        if len(labelled) < _FEWEST_LABELS:
            return None
        values = archive.values_at(np.r_[labelled, row, archive.end - 1].astype(np.int64))
        values[:, list(archive.changes)] = np.nan
        usual = SampledRange.of(values[:-2])
        far = usual.is_far(values[-2:]).all(axis=0) & (usual.high > usual.low)
        if not far.any():
            return None
        distances = np.abs(values[-1] - usual.median)[far] / (usual.high - usual.low)[far]
        k = int(np.flatnonzero(far)[distances.argmax()])
        start = int(labelled[np.flatnonzero(~usual.is_far(values[:-2])[:, k])[-1]]) + 1
        return cls(k, float(usual.low[k]), float(usual.high[k]), start, tuned_from)

    @property
    def is_doubted(self) -> bool:
        return self.stop is None and self.hits < _SOUND_LABELS

    @property
    def has_taught_much(self) -> bool:
        return self.misses >= _LASTING_MISSES

    def count(self, missed: bool) -> None:
        self.misses, self.hits = self.misses + missed, 0 if missed else self.hits + 1

    def rows_until_back(self, inputs: Matrix) -> int | None:
        """How many of these rows it takes for the tag to be back in its range."""
        back = (self.low <= inputs[:, self.input]) & (inputs[:, self.input] <= self.high)
        return int(back.argmax()) + 1 if back.any() else None
