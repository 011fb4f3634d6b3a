"""What an aligner gives, as arrays."""

import math
from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Indices, Matrix
from frscn_stream.historian.quality import BAD
from frscn_stream.historian.rows.aligner import Item, Row, Scans
from frscn_stream.historian.rows.label_queue import Label
from frscn_stream.historian.rows.plan import Plan
from frscn_stream.learning.block import KNOWN_AT, NO_LABELS, RowStatus
from frscn_stream.learning.examples import Examples


class RowTable(NamedTuple):
    """Consecutive rows from `first_row`, and the labels that become known among them."""

    first_row: int
    times: list[int]
    inputs: Matrix
    statuses: Indices
    faulty: dict[int, Row]  # by position: those with a reason, or of a stopped plant
    labels: list[Label]
    label_table: Matrix  # the same, as a block holds them

    @classmethod
    def of(cls, items: Sequence[Item], first_row: int, n_inputs: int) -> "RowTable":
        count = sum(len(each.times) if type(each) is Scans else type(each) is Row for each in items)
        inputs, statuses = np.empty((count, n_inputs)), np.zeros(count, np.int64)
        times: list[int] = []
        faulty, labels, table = {}, [], []
        for item in items:
            at = len(times)
            if isinstance(item, Row):
                times.append(item.time)
                # A stopped plant's readings are kept out of the reservoir too.
                inputs[at] = item.inputs if item.running else math.nan
                if status := _status(item):
                    statuses[at] = status
                if item.quality or not item.running:
                    faulty[at] = item
            elif isinstance(item, Label):
                labels.append(item)
                table.append((item.row, item.output, item.value, first_row + at))
            else:
                times += item.times.tolist()
                inputs[at : len(times)] = item.inputs
        label_table = np.array(table, float) if table else NO_LABELS
        return cls(first_row, times, inputs, statuses, faulty, labels, label_table)

    def split(self, at: int) -> tuple["RowTable", "RowTable"]:
        """The first has the rows before position `at`, and every label known by then."""
        known = int(self.label_table[:, KNOWN_AT].searchsorted(self.first_row + at, "right"))
        before = self._part(0, at, slice(known))
        return before, self._part(at, len(self.times), slice(known, None))

    def _part(self, start: int, stop: int, labels: slice) -> "RowTable":
        faulty = {at - start: row for at, row in self.faulty.items() if start <= at < stop}
        return RowTable(
            self.first_row + start, self.times[start:stop], self.inputs[start:stop],
            self.statuses[start:stop], faulty, self.labels[labels], self.label_table[labels],
        )  # fmt: skip


def _status(row: Row) -> int:
    if not row.running:
        return RowStatus.STOPPED
    if row.after_break:
        return RowStatus.AFTER_BREAK
    return RowStatus.INCOMPLETE if row.quality == BAD else 0


class Recording:
    """Tables from the first row on, joined into examples."""

    def __init__(self, plan: Plan, precision: type[np.floating]) -> None:
        self._plan, self._precision = plan, precision
        self._inputs = array(np.dtype(precision).char)  # it grows without a second copy
        self._statuses, self._labels = [np.zeros(0, np.int64)], [NO_LABELS]

    def add(self, inputs: Matrix, statuses: Indices, labels: Matrix) -> None:
        with np.errstate(over="ignore"):
            self._inputs.frombytes(inputs.astype(self._precision, copy=False).tobytes())
        statuses, doubted = statuses.copy(), np.flatnonzero(statuses == RowStatus.INCOMPLETE)
        enough = 2 * np.isnan(inputs[doubted]).sum(axis=1) < inputs.shape[1]
        statuses[doubted[enough]] = RowStatus.USABLE
        self._statuses.append(statuses)
        self._labels.append(labels)

    def examples(self) -> Examples:
        """Nothing can be added after this."""
        inputs = np.frombuffer(self._inputs, self._precision).reshape(-1, len(self._plan.inputs))
        statuses, labels = np.concatenate(self._statuses), np.vstack(self._labels)
        return Examples.of(inputs, statuses, labels, len(self._plan.targets))
