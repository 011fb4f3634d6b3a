"""What the engine works on: consecutive rows, and the labels that become known among them."""

import enum
from dataclasses import field
from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import IndexMatrix, Indices, Matrices, Matrix
from frscn_stream.compilation.kernels import compiled
from frscn_stream.compilation.structs import Struct
from frscn_stream.learning.prediction import PREDICTION_SIZE, Prediction

ROW, OUTPUT, LABEL, KNOWN_AT = range(4)
"""The columns of a table of labels. A label may first help to predict the row `KNOWN_AT`."""

NO_LABELS, _NO_BOUNDS = np.zeros((0, 4)), np.zeros((0, 0, 2))


class RowStatus(enum.IntEnum):
    """What a row, and a label for it, are good for."""

    USABLE = 0
    INCOMPLETE = 1  # inputs are missing; a learner that has over half of its own makes it USABLE
    STOPPED = 2  # the plant is not running
    AFTER_BREAK = 3  # the first row after a break, which starts a washout
    NEW_RUN = 4  # the same, and the network forgets the rows before it


class ScoredLabel(NamedTuple):
    """An accepted label, beside the prediction that was made before it was known."""

    row: int
    output: int
    known_at: int
    typical: bool  # past the washout, with sound inputs and a recent label
    label: float
    replaces: float  # an earlier label for the row, or NaN
    value: float
    reach: float  # of the interval, on the label's side
    last_label: float
    flags: int


class Block(Struct):
    """A learner fills in the predictions and all that follows them. A single row, or a single
    label, is a block too, and one that can be run again with other contents."""

    inputs: Matrix  # NaN is a missing input
    statuses: Indices
    labels: Matrix  # in the order that they become known; one that is NaN is passed over
    predictions: Matrices  # (rows, outputs, the fields of a `Prediction`)
    bounds: Matrices = field(init=False)  # (rows, outputs, 2) on the predictions, if there are any
    believed: Matrix = field(init=False)  # the inputs less their offsets; NaN if unsound
    faults: IndexMatrix = field(init=False)  # of each input, at the rows whose flags say so
    first_row: int = field(init=False)
    labels_done: int = field(init=False)
    expired: int = field(init=False)  # labels whose rows are too old
    n_scored: int = field(init=False)
    score_table: Matrix = field(init=False)

    def __post_init__(self) -> None:
        self.bounds, self.believed = _NO_BOUNDS, self.inputs
        self.score_table = np.empty((len(self.labels), len(ScoredLabel._fields)))
        self.held: list[tuple[int, float]] = []  # by the lab check: which label, what was expected
        self.answers: list[list[dict[str, float]]] = []  # by row and output, if any were asked for

    @classmethod
    def of(
        cls,
        inputs: Matrix,
        n_outputs: int,
        statuses: Indices | None = None,
        labels: Matrix = NO_LABELS,
    ) -> "Block":
        statuses = np.zeros(len(inputs), np.int64) if statuses is None else statuses.copy()
        return cls(inputs, statuses, labels, np.empty((len(inputs), n_outputs, PREDICTION_SIZE)))

    def scored(self) -> list[ScoredLabel]:
        table = self.score_table[: self.n_scored].tolist() if self.n_scored else ()
        return [
            ScoredLabel(int(row), int(output), int(known_at), bool(typical), *others, int(flags))  # type: ignore[call-arg]
            for row, output, known_at, typical, *others, flags in table
        ]

    def prepare_for_checks(self) -> None:
        if self.believed is self.inputs:
            self.believed = np.empty(self.inputs.shape)
            self.faults = np.empty(self.inputs.shape, np.int64)

    def row_of_label(self, at: int, first_row: int) -> int:
        """The position of the row that a label comes before; the number of rows if it is last."""
        return int(min(max(self.labels.item(at, KNOWN_AT) - first_row, 0), len(self.inputs)))

    def cut(self, first_row: int, row_stop: int, label: int, label_stop: int) -> tuple[int, int]:
        """Where the rows and the labels from `label` end, if they stop at the first of two ends."""
        label_stop = min(label_stop, len(self.labels))
        if (arrival := self.row_of_label(label_stop - 1, first_row)) <= row_stop:
            return arrival, label_stop
        known_at = self.labels[label:label_stop, KNOWN_AT]
        return row_stop, label + int(known_at.searchsorted(first_row + row_stop, "right"))

    def part(self, rows: slice, labels: slice) -> "Block":
        """Its predictions are this block's too."""
        return Block(
            self.inputs[rows], self.statuses[rows], self.labels[labels], self.predictions[rows]
        )

    def copy(self, with_labels: bool = True) -> "Block":
        """For another learner to run."""
        labels = self.labels if with_labels else NO_LABELS
        return Block.of(self.inputs, self.predictions.shape[1], self.statuses, labels)

    def make_room(self, count: int) -> None:
        """To score so many labels for the one that is being learned."""
        spare = len(self.score_table) - self.n_scored - (len(self.labels) - self.labels_done)
        self.score_table = np.pad(self.score_table, ((0, max(count - 1 - spare, 0)), (0, 0)))

    @compiled
    def score(
        self, row: int, output: int, label: float, known_at: int, prediction: Prediction,
        replaces: float, typical: bool,
    ) -> None:  # fmt: skip
        value, half_width = prediction.value, prediction.half_width
        if label > value:
            reach = min(value + half_width, prediction.ceiling) - value
        else:
            reach = value - max(value - half_width, prediction.floor)
        cells = self.score_table[self.n_scored]
        cells[0], cells[1], cells[2], cells[3] = row, output, known_at, typical
        for column, number in enumerate((label, replaces, value, reach, prediction.last_label)):
            cells[4 + column] = number
        cells[-1] = prediction.flags
        self.n_scored += 1
