"""The labels known so far, as inputs to the readout."""

import math
from bisect import bisect_left

import msgspec

CYCLE_FEATURES = 3

_MARGIN = 1.5
_RETURN = 0.01  # of the extra patience, at each label that does not need it


class Feedback(msgspec.Struct, dict=True):
    """The newest scaled labels by row, however late and out of order they came."""

    lags: int = 0  # how many of the last labels are features
    cycle: int = 0  # the rows in a repeating pattern, such as a day; 0 for none
    patience: float = math.inf  # the age in rows past which the last label is overdue
    since: int = 0  # the first row of the present unbroken run
    rows: list[int] = []
    values: list[float] = []
    extra_patience: float = 0.0  # the part of `patience` that is there since labels come later
    wait: float = 0.0  # for the last label, in rows

    def __post_init__(self) -> None:
        self._newest: list[float] | None = None

    @property
    def width(self) -> int:
        return self.lags + (CYCLE_FEATURES if self.cycle else 0)

    def restart(self, row: int) -> None:
        """Labels from before a break say nothing about the rows after it."""
        self.since, self._newest = row, None
        self.rows.clear()
        self.values.clear()

    def add(self, row: int, value: float) -> None:
        """Take in a label, in place of any earlier one for its row."""
        rows, values = self.rows, self.values
        if row < self.since:
            return
        self._newest = None
        if not rows or row > rows[-1]:
            rows.append(row)
            values.append(value)
        elif rows[at := bisect_left(rows, row)] == row:
            values[at] = value
        else:
            rows.insert(at, row)
            values.insert(at, value)
        while len(rows) > self.lags + 2 and rows[1] < rows[-2] - self.cycle:
            del rows[0], values[0]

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

    def features(self, row: int) -> list[float]:
        """The last labels, newest first, then how the label moved one cycle before `row`."""
        if not self.rows:
            return [0.0] * self.width
        if self._newest is None:
            self._newest = self._since_last_gap()
        return self._newest + self._cycle_features(row) if self.cycle else self._newest

    def _since_last_gap(self) -> list[float]:
        """The last `lags` labels, with the oldest repeated in place of those before a gap."""
        rows, usable = self.rows, min(self.lags, len(self.rows))
        unlabelled = rows[-1] - rows[-usable] - (usable - 1)
        if usable and unlabelled + 1 > self.patience:  # or else no gap can be that long
            gaps = (n for n in range(1, usable) if rows[-n] - rows[-n - 1] > self.patience)
            usable = next(gaps, usable)
        labels = self.values[: -usable - 1 : -1]
        return labels + labels[-1:] * (self.lags - usable)

    def _cycle_features(self, row: int) -> list[float]:
        rows = self.rows
        if len(rows) < 2 or rows[-2] - self.cycle < rows[0]:
            return [0.0] * CYCLE_FEATURES
        now, last, before = (self._at(n - self.cycle) for n in (row, rows[-1], rows[-2]))
        return [now - last, last - before, now - self.values[-1]]

    def _at(self, row: int) -> float:
        """The label at `row`, interpolated between known ones."""
        rows, values = self.rows, self.values
        at = bisect_left(rows, row, lo=1)
        if at == len(rows):
            return values[-1]
        share = (row - rows[at - 1]) / (rows[at] - rows[at - 1])
        return values[at - 1] + share * (values[at] - values[at - 1])
