"""The labels known so far, as inputs to the readout."""

import math
from dataclasses import field

import numpy as np

from frscn_stream.arrays import Indices, Vector
from frscn_stream.compilation.kernels import compiled
from frscn_stream.compilation.structs import Struct

CYCLE_FEATURES = 3

_MARGIN = 1.5
_RETURN = 0.01  # of the extra patience, at each label that does not need it


class Feedback(Struct):
    """The newest scaled labels by row, however late and out of order they came."""

    lags: int = 0  # how many of the last labels are features
    cycle: int = 0  # the rows in a repeating pattern, such as a day; 0 for none
    patience: float = math.inf  # the age in rows past which the last label is overdue
    since: int = 0  # the first row of the present unbroken run
    count: int = 0  # of the `rows` and `values` that are in use
    rows: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    values: Vector = field(default_factory=lambda: np.zeros(0))
    extra_patience: float = 0.0  # the part of `patience` that is there since labels come later
    wait: float = 0.0  # for the last label, in rows

    def __post_init__(self) -> None:
        if room := self.lags + self.cycle + 4 - len(self.rows):
            self.rows, self.values = np.pad(self.rows, (0, room)), np.pad(self.values, (0, room))

    @property
    def width(self) -> int:
        return self.lags + (CYCLE_FEATURES if self.cycle else 0)

    def has(self, row: int) -> bool:
        return row in self.rows[: self.count]

    @compiled
    def restart(self, row: int) -> None:
        """Labels from before a break say nothing about the rows after it."""
        self.since, self.count = row, 0

    @compiled
    def add(self, row: int, value: float) -> None:
        """Take in a label, in place of any earlier one for its row."""
        rows, values, at = self.rows, self.values, self._place(row)
        if row < self.since:
            return
        if at == self.count or rows[at] != row:
            for n in range(self.count, at, -1):
                rows[n], values[n] = rows[n - 1], values[n - 1]
            self.count += 1
        rows[at], values[at] = row, value
        while self.count > self.lags + 2 and rows[1] < rows[self.count - 2] - self.cycle:
            self.count -= 1
            for n in range(self.count):
                rows[n], values[n] = rows[n + 1], values[n + 1]

    @compiled
    def allow_for(self, wait: float) -> None:
        """Follow labels that keep coming later than they did in training."""
        trained, lasting = self.patience - self.extra_patience, min(wait, self.wait)
        self.wait = wait
        if lasting > trained and _MARGIN * lasting > self.patience:
            self.patience = min(_MARGIN * lasting, 2 * self.patience + 1)
        elif self.extra_patience:
            self.patience -= _RETURN * self.extra_patience
        else:
            return
        self.extra_patience = self.patience - trained

    @compiled
    def write_features(self, row: int, out: Vector) -> None:
        """The last labels, newest first, then how the label moved one cycle before `row`.

        The oldest label since a gap is repeated in place of those before it.
        """
        rows, newest = self.rows, self.count - 1
        out[:], at = 0.0, newest
        for lag in range(self.lags if self.count else 0):
            out[lag] = self.values[at]
            if at and rows[at] - rows[at - 1] <= self.patience:
                at -= 1
        if self.cycle and self.count > 1 and rows[newest - 1] - self.cycle >= rows[0]:
            now, last = self._label_at(row - self.cycle), self._label_at(rows[newest] - self.cycle)
            out[-3] = now - last
            out[-2] = last - self._label_at(rows[newest - 1] - self.cycle)
            out[-1] = now - self.values[newest]

    @compiled
    def _label_at(self, row: int) -> float:
        """Interpolated between the known ones."""
        rows, values, at = self.rows, self.values, max(self._place(row), 1)
        if at == self.count:
            return float(values[at - 1])
        share = (row - rows[at - 1]) / (rows[at] - rows[at - 1])
        return float(values[at - 1] + share * (values[at] - values[at - 1]))

    @compiled
    def _place(self, row: int) -> int:
        """How many of the labels are of earlier rows."""
        low, high = 0, self.count
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if self.rows[middle] < row else (low, middle)
        return low
