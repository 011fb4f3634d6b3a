"""Rows and labels to train on."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Indices, Matrix
from frscn_stream.learning.block import KNOWN_AT, ROW, Block, RowStatus


class Examples(NamedTuple):
    """Consecutive rows, from `first_row`. The label at position n may first help to predict the
    row at position `known_at[n]`."""

    inputs: Matrix
    labels: Matrix  # (rows, outputs), NaN where there is none
    known_at: Matrix  # (rows, outputs)
    statuses: Indices
    first_row: int = 0
    first_whole: int = 0  # the rows before this position may be averages of several

    @classmethod
    def delayed(cls, inputs: Matrix, labels: Matrix, delay: int, breaks: Indices) -> "Examples":
        """Rows whose labels each come `delay` rows late. Each of `breaks` starts a washout."""
        statuses = np.zeros(len(labels), np.int64)
        statuses[breaks] = RowStatus.AFTER_BREAK
        known_at = np.zeros_like(labels) + np.arange(len(labels))[:, None] + delay
        return cls(inputs, labels, known_at, statuses)

    @classmethod
    def of(
        cls, inputs: Matrix, statuses: Indices, table: Matrix, n_outputs: int, first_row: int = 0
    ) -> "Examples":
        """From a table of labels, in which a later one for a row replaces an earlier."""
        labels = np.full((len(inputs), n_outputs), np.nan)
        known_at = np.full_like(labels, np.inf)
        rows, outputs, values, arrivals = table.T
        places = (rows.astype(int) - first_row, outputs.astype(int))
        labels[places], known_at[places] = values, arrivals - first_row
        return cls(inputs, labels, known_at, statuses, first_row)

    @property
    def end(self) -> int:
        return self.first_row + len(self.inputs)

    def known(self) -> "Examples":
        """Without the labels that are still to come after the last row."""
        return self._replace(
            labels=np.where(self.known_at <= len(self.inputs), self.labels, np.nan)
        )

    def stopped(self, spells: Iterable[tuple[int, int]]) -> "Examples":
        """With the plant stopped from each start to each stop, which are row numbers."""
        inputs, statuses = self.inputs, self.statuses.copy()
        for start, stop in np.reshape(list(spells), (-1, 2)) - self.first_row:
            inputs = inputs.copy() if inputs is self.inputs else inputs
            inputs[start:stop], statuses[start:stop] = np.nan, RowStatus.STOPPED
            if stop < len(statuses) and statuses[stop] < RowStatus.STOPPED:
                statuses[stop] = RowStatus.AFTER_BREAK
        return self._replace(inputs=inputs, statuses=statuses)

    def without(self, spells: Iterable[tuple[int, int, int, int]]) -> "Examples":
        """With no reading of each input from its start to its stop, which are row numbers."""
        inputs = self.inputs
        for k, start, stop, _ in spells:
            inputs = inputs.copy() if inputs is self.inputs else inputs
            inputs[start - self.first_row : stop - self.first_row, k] = np.nan
        return self._replace(inputs=inputs)

    def label_table(self) -> Matrix:
        """As a block holds labels."""
        places = rows, outputs = np.nonzero(np.isfinite(self.labels))
        table = np.column_stack([rows, outputs, self.labels[places], self.known_at[places]])
        table[:, [ROW, KNOWN_AT]] += self.first_row
        return table[np.argsort(table[:, KNOWN_AT], kind="stable")]

    def block(self, start: int = 0) -> Block:
        """The rows from position `start`, and the labels that become known among them."""
        labels = self.known().label_table()
        labels = labels[labels[:, KNOWN_AT] >= self.first_row + start]
        return Block.of(self.inputs[start:], self.labels.shape[1], self.statuses[start:], labels)
