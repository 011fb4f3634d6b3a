"""Every candidate input and every label for as far back as fits, to tune on again.

Rows are kept at 16 bits a value. When the archive is full, old rows are averaged into segments
that lengthen with their distance from the next label, since a filter only sees their mean anyway.
When that is not enough, the oldest rows go. The codes of grades and batches are kept exactly.
"""

import math
from collections.abc import Iterable

import msgspec
import numpy as np

from frscn_stream.arrays import Indices, Matrix
from frscn_stream.learning.block import KNOWN_AT, ROW, RowStatus
from frscn_stream.learning.examples import Examples
from frscn_stream.model.segments import Segments, means_without_spikes

_SEGMENTS = 8_192
_MOST_VALUES = 40_000_000  # once the segments are rows again
_BLOCK_ROWS = 128
_BATCH_ROWS = 1_024  # are averaged at a time, and as many of the newest never are
_EXACT_ROWS = 8  # before a label
_GROWTH = 4 / 3  # from one segment's distance to the next
_OVERHEAD = 8  # a block's centres and scales, in segments


class Archive(msgspec.Struct):
    """Holds the rows from `start` to `end`. Labels are (row, output, label, row known at)."""

    start: int
    end: int
    blocks: list[Segments] = []
    labels: Matrix = msgspec.field(default_factory=lambda: np.zeros((0, 4)))
    new_rows: Matrix = msgspec.field(default_factory=lambda: np.zeros((0, 0)))  # with room for more
    new_statuses: list[int] = []  # one for each of them that is in use
    new_labels: list[tuple[int, int, float, int]] = []
    changes: dict[
        int, Matrix
    ] = {}  # for each input that holds names: each row where it changed, and to what
    set_aside: list[tuple[int, int]] = []  # spans of rows whose labels are not to be tuned on

    def __post_init__(self) -> None:
        if len(self.new_statuses) > _BLOCK_ROWS:  # as a migration leaves it
            self.close_block()

    @classmethod
    def of(cls, examples: Examples, name_inputs: Iterable[int] = ()) -> "Archive":
        archive, labels = (
            cls(examples.first_row, examples.first_row),
            examples.known().label_table(),
        )
        archive.changes = {k: np.zeros((0, 2)) for k in name_inputs}
        archive._note_changes(examples.inputs)
        archive._extend(examples.inputs, examples.statuses, labels)
        return archive

    def append(self, inputs: Matrix, statuses: Indices) -> None:
        """The labels that became known among these rows are to be in `new_labels` already."""
        done = 0
        self._note_changes(inputs)
        while done < len(inputs):
            if len(self.new_statuses) == len(self.new_rows):
                self.close_block()
                self.new_rows = np.zeros((_BLOCK_ROWS, inputs.shape[1]))
            used = len(self.new_statuses)
            count = min(len(self.new_rows) - used, len(inputs) - done)
            self.new_rows[used : used + count] = inputs[done : done + count]
            self.new_statuses += statuses[done : done + count].tolist()
            self.end, done = self.end + count, done + count

    def close_block(self) -> None:
        """After this, what is held so far does not change for the next `_BLOCK_ROWS` rows."""
        if self.new_statuses:
            rows, statuses = self.new_rows[: len(self.new_statuses)], np.array(self.new_statuses)
            known = sum(each[KNOWN_AT] <= self.end for each in self.new_labels)
            labels = np.array(self.new_labels[:known]).reshape(-1, 4)
            self.new_rows, self.new_statuses = np.zeros((0, 0)), []
            self.new_labels = self.new_labels[known:]
            self.end -= len(rows)
            self._extend(rows, statuses, labels)

    def add_inputs(self, count: int) -> None:
        """The rows so far have no value for them."""
        self.close_block()
        more = (0, count)
        self.blocks = [
            block._replace(
                deviations=np.pad(block.deviations, ((0, 0), more), constant_values=np.nan),
                centres=np.pad(block.centres, more),
                scales=np.pad(block.scales, more),
            )
            for block in self.blocks
        ]

    def labels_between(self, start: int, stop: int) -> Matrix:
        """Those of these rows, in the order that they came."""
        labels = np.vstack([self.labels, np.array(self.new_labels).reshape(-1, 4)])
        return np.asarray(labels[(labels[:, ROW] >= start) & (labels[:, ROW] < stop)])

    def forget_labels(self, start: int, stop: int) -> None:
        self.labels = self.labels[(self.labels[:, ROW] < start) | (self.labels[:, ROW] >= stop)]
        self.new_labels = [each for each in self.new_labels if not start <= each[0] < stop]

    def copy(self) -> "Archive":
        """One that another thread can read while this one grows."""
        new = self.new_rows.copy(), [*self.new_statuses], [*self.new_labels]
        return Archive(
            self.start,
            self.end,
            [*self.blocks],
            self.labels,
            *new,
            {**self.changes},
            [*self.set_aside],
        )

    def examples(self, start: int, stop: int, n_outputs: int) -> Examples:
        """These rows, with the labels that were known by `stop`."""
        labels = self.labels_between(start, stop)
        labels = labels[labels[:, KNOWN_AT] <= stop]
        averaged = sum(int(block.lengths.sum()) for block in self.blocks if block.averaged)
        examples = Examples.of(*self.rows(start, stop), labels, n_outputs, start)
        for first, last in self.set_aside:
            statuses = examples.statuses[max(first - start, 0) : max(last - start, 0)]
            np.maximum(statuses, RowStatus.INCOMPLETE, out=statuses)
        return examples._replace(first_whole=max(self.start + averaged - start, 0))

    def rows(self, start: int, stop: int) -> tuple[Matrix, Indices]:
        """The inputs and the status of each of these rows."""
        width = len(self.blocks[0].centres) if self.blocks else self.new_rows.shape[1]
        inputs, statuses, first = (
            np.empty((stop - start, width)),
            np.empty(stop - start, np.int64),
            self.start,
        )

        def fill(values: Matrix, own_statuses: Indices, segments: Indices) -> None:
            segments = segments[max(start - first, 0) : stop - first]
            place = slice(max(first - start, 0), max(first - start, 0) + len(segments))
            inputs[place], statuses[place] = values[segments], own_statuses[segments]

        for block in self.blocks:
            if (last := first + int(block.lengths.sum())) > start and first < stop:
                segments = np.repeat(np.arange(len(block.lengths)), block.lengths)
                fill(block.values, block.statuses, segments)
            first = last
        if self.new_statuses and stop > first:
            fill(self.new_rows, np.array(self.new_statuses), np.arange(len(self.new_statuses)))
        for k, changes in self.changes.items():
            latest = changes[:, 0].searchsorted(np.arange(start, stop), "right")
            inputs[:, k] = np.append(np.nan, changes[:, 1])[latest]
        return inputs, statuses

    def values_at(self, rows: Indices) -> Matrix:
        """The inputs at a few sorted rows, without unpacking the others."""
        found, first = [], self.start
        for block in self.blocks:
            ends = first + np.cumsum(block.lengths)
            if len(own := rows[(first <= rows) & (rows < ends[-1])]):
                deviations = block.deviations[ends.searchsorted(own, "right")]
                found.append(block._replace(deviations=deviations).values)
            first = int(ends[-1])
        newest = rows[rows >= first] - first
        return np.vstack(found + [self.new_rows[newest]] * bool(len(newest)))

    def _note_changes(self, inputs: Matrix) -> None:
        """In rows that are about to be added."""
        for k, changes in self.changes.items():
            named = np.flatnonzero(~np.isnan(inputs[:, k]))
            codes = inputs[named, k]
            new = np.diff(codes, prepend=changes[-1, 1] if len(changes) else np.nan) != 0
            if new.any():
                first = max(int(changes[:, 0].searchsorted(self.start, "right")) - 1, 0)
                added = np.column_stack([self.end + named[new], codes[new]])
                self.changes[k] = np.vstack([changes[first:], added])

    def _extend(self, inputs: Matrix, statuses: Indices, labels: Matrix) -> None:
        batches = np.maximum(labels[:, ROW] - self.end, 0) // _BATCH_ROWS
        for batch, first in enumerate(range(0, len(inputs), _BATCH_ROWS)):
            part = slice(first, first + _BATCH_ROWS)
            lengths = np.ones(len(inputs[part]), dtype=np.int64)
            self.blocks.append(Segments.of(inputs[part], lengths, statuses[part].copy(), False))
            self.labels = np.vstack([self.labels, labels[batches == batch]])
            self.end += len(lengths)
            self._make_room()

    def _make_room(self) -> None:
        blocks, width = self.blocks, len(self.blocks[0].centres)
        while True:
            too_long = (self.end - self.start) * width > _MOST_VALUES and len(blocks) > 1
            segments = sum([len(each.lengths) for each in blocks]) + _OVERHEAD * len(blocks)
            if not too_long and segments <= _SEGMENTS:
                return
            if too_long or not self._average_a_batch():
                self.start += int(blocks.pop(0).lengths.sum())
                self.labels = self.labels[self.labels[:, ROW] >= self.start]

    def _average_a_batch(self) -> bool:
        """False if there are too few whole rows left."""
        first = sum(block.averaged for block in self.blocks)
        rows = np.cumsum([len(block.lengths) for block in self.blocks[first:]])
        count = int(np.searchsorted(rows, _BATCH_ROWS)) + 1
        if count > len(rows) or rows[-1] - rows[count - 1] < _BATCH_ROWS:
            return False
        batch = self.blocks[first : first + count]
        numbers = np.arange(rows[count - 1]) + self.end - rows[-1]
        labelled = np.append(np.unique(self.labels[:, ROW]), self.end)
        distances = labelled[np.searchsorted(labelled, numbers)] - numbers
        far = np.log(np.maximum(distances / _EXACT_ROWS, 1)) // math.log(_GROWTH)
        statuses = np.concatenate([block.statuses for block in batch])
        # A batch's first row, with its starting values, is a segment to itself.
        runs = [
            each[:, 0].searchsorted(numbers - n) for each in self.changes.values() for n in (-1, 0)
        ]
        keys = np.column_stack(
            [np.minimum(distances, _EXACT_ROWS), far, distances + numbers, statuses, *runs]
        )
        starts = np.flatnonzero(np.append(True, np.diff(keys, axis=0).any(axis=1)))
        means = means_without_spikes(np.vstack([block.values for block in batch]), starts)
        lengths = np.diff(starts, append=len(numbers))
        self.blocks[first : first + count] = [Segments.of(means, lengths, statuses[starts], True)]
        return True
