"""The online model: rows in, predictions out, and labels for any recent row at any time."""

import math
from dataclasses import field

import numpy as np

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.compilation.kernels import compiled
from frscn_stream.compilation.structs import Struct
from frscn_stream.instruments.checks import SUSPECT, InstrumentChecks
from frscn_stream.instruments.faults import Fault
from frscn_stream.learning.batches import Batches
from frscn_stream.learning.block import RowStatus
from frscn_stream.learning.grades import CODE, GradeLag
from frscn_stream.learning.history import History
from frscn_stream.learning.output_model import OutputModel
from frscn_stream.learning.row_buffer import RowBuffer
from frscn_stream.network.kernels import Layers, copy_into, step
from frscn_stream.network.network import Network

WASHOUT = 20
"""The rows after a start or a break that only settle the state, unless the network needs more."""


class Learner(Struct):
    """A network, and a model of each output. `engine.run` takes it through a block.

    Without a history it can only learn the row that it has just advanced to.
    """

    network: Network
    output_models: list[OutputModel]
    state: Vector
    washout: int = 0
    rows: int = 0  # the number of the next row
    settles_at: int = 0
    history: History | None = None
    columns: list[int] | None = None  # which of the inputs that it is given it uses; None for all
    window: int = 1  # a label is the mean over so many rows, up to its own
    checks: InstrumentChecks | None = None
    grade_lag: GradeLag | None = None
    batches: Batches | None = None

    used: Indices = field(init=False)  # `columns`, spelt out
    sample: RowBuffer = field(init=False)  # the row that was last predicted
    past: RowBuffer = field(init=False)  # the row that was last recalled
    sample_row: int = field(init=False)  # -1 unless `sample` is the latest row
    looked_ahead: bool = field(init=False)  # whether `sample` still holds for the next row
    trial_checks: InstrumentChecks | None = field(init=False)  # a copy, for a row that is looked at
    layers: Layers = field(init=False)
    zero_state: Vector = field(init=False)
    next_state: Vector = field(init=False)
    rerun_state: Vector = field(init=False)  # before `rerun_row`, where the last rerun ended
    rerun_row: int = field(init=False)

    def __post_init__(self) -> None:
        network = self.network
        self.used = np.array(range(network.n_inputs) if self.columns is None else self.columns)
        slots = self.grade_lag.slots.shape if self.grade_lag else (0, 0)
        self.sample, self.past = (
            RowBuffer.of(network, self.output_models, self.checks is not None, slots)
            for _ in range(2)
        )
        self.trial_checks = None
        self.layers, self.sample_row, self.rerun_row = network.layers, -1, -1
        self.zero_state, self.next_state, self.rerun_state = (network.start() for _ in range(3))

    def remember(self, capacity: int) -> None:
        """Keep the last `capacity` rows from now on."""
        if self.history is None:
            sizes = len(self.sample.record), len(self.state)
            self.history = History.starting_at(self.rows, capacity, *sizes)
        else:
            self.history = self.history.newest(capacity, capacity)

    def keep_published(self, old: "Learner") -> None:
        """Take over from a learner that is at the same row. What it has published stands, and
        labels still to come are scored against that."""
        assert self.history is not None and old.history is not None
        first = max(self.history.start(), old.history.start())
        own, theirs = (each.slots_between(first, self.rows) for each in (self.history, old.history))
        for output in range(len(self.output_models)):
            published = old.history.records[theirs, old.sample.prediction_columns(output)]
            self.history.records[own, self.sample.prediction_columns(output)] = published
        self.sample_row, self.looked_ahead = -1, False

    def inherit(self, old: "Learner") -> None:
        """What one at the same row knows of the instruments, and of grades that are away."""
        if self.checks is not None and old.checks is not None:
            self.checks.inherit(old.checks)
            self.trial_checks = None
        if self.grade_lag is not None and old.grade_lag is not None:
            conversion = self._grade_conversion(old)
            for own, theirs in zip(self.output_models, old.output_models):
                assert own.grades is not None and theirs.grades is not None
                own.grades.inherit(theirs.grades, conversion)

    def _grade_conversion(self, old: "Learner") -> Matrix:
        """From a grade's level and gains in `old` to the same in this one's scales."""
        own, theirs = self.grade_lag, old.grade_lag
        assert own is not None and theirs is not None
        conversion = np.zeros((1 + len(own.places), 1 + len(theirs.places)))
        conversion[0, 0] = 1.0
        for i, j in zip(*np.nonzero(self.used[own.places][:, None] == old.used[theirs.places])):
            conversion[0, 1 + j] = (own.means[i] - theirs.means[j]) * theirs.gains[j]
            conversion[1 + i, 1 + j] = theirs.gains[j] / own.gains[i]
        return conversion

    def published(self, row: int) -> RowBuffer:
        """A row that it `knows`, as it was predicted."""
        if row == self.sample_row:
            return self.sample
        self.recall(row, 1)
        return self.past

    def faults_at(self, row: int | None) -> dict[int, Fault] | None:
        """By input, for the latest row or, with None, the one last looked at. Others have None."""
        checks = self.trial_checks if row is None else self.checks
        if row not in (None, self.rows - 1):
            return None
        return {} if checks is None else checks.named()

    @compiled
    def start_washout(self, forget_rows: bool) -> None:
        """What was learned is kept, and labels for the rows so far can still come."""
        if forget_rows:
            copy_into(self.state, self.zero_state)
        self.settles_at, self.looked_ahead = self.rows + max(self.washout, 1), False
        for output_model in self.output_models:
            output_model.feedback.restart(self.rows)
        checks = self.checks
        if checks is not None:
            checks.restart(forget_rows)

    @compiled
    def knows(self, row: int) -> bool:
        """Whether a label for `row` can still be learned."""
        history = self.history
        return row == self.sample_row if history is None else history.start() <= row < self.rows

    @compiled
    def label_of(self, row: int, output: int) -> float:
        """The one that was accepted for a row that it `knows`, or NaN."""
        history = self.history
        if history is None:
            return math.nan
        return float(history.records[history.slot(row), self.past.label_column(output)])

    @compiled
    def recall(self, row: int, window: int) -> None:
        """Put a row that it `knows` into `past`, but for its features. With a `window`, that is
        the mean of so many rows, which is usable if most of them are."""
        history, past = self.history, self.past
        record = self.sample.record if history is None else history.records[history.slot(row)]
        copy_into(past.record, record)
        if history is None or window == 1:
            return
        first = max(row + 1 - window, history.start())
        total, statuses = np.zeros(len(record)), np.zeros(RowStatus.NEW_RUN.value + 1)
        for earlier in range(first, row + 1):
            for column, number in enumerate(history.records[history.slot(earlier)]):
                total[column] += number
            statuses[int(history.records[history.slot(earlier), past.status_column])] += 1
        for column in range(len(total)):
            past.record[column] = total[column] / (row + 1 - first)
        median, below = 0, statuses[0]
        while below <= (row + 1 - first) // 2:
            median, below = median + 1, below + statuses[median + 1]
        past.record[past.status_column] = median
        if len(past.checked):  # places, codes and bits have no mean
            past.checked[SUSPECT] = record[past.votes_at[-1] + SUSPECT]
        for at in range(len(past.grades)):
            slots = record[past.status_column - past.grades.size : past.status_column]
            past.grades[at, CODE] = slots[at * past.grades.shape[1] + CODE]
        for output in range(len(self.output_models)):
            past.notes[output, -1] = record[past.label_column(output + 1) - 1]

    @compiled
    def recall_features(self, row: int) -> None:
        """Into `past`. The network runs up to `row` from its checkpoint, or from where the last
        such run ended if that is nearer."""
        history, past = self.history, self.past
        total = past.features[: len(past.features) - past.input_column]
        if history is None or (row == self.sample_row and self.window == 1):
            copy_into(total, self.sample.features[: len(total)])
            return
        first = max(row + 1 - self.window, history.start())
        start, place = history.checkpoint_before(first)
        if not start < self.rerun_row <= first:
            copy_into(self.rerun_state, history.checkpoints[place])
            self.rerun_row = start
        features, after = np.empty(len(total)), np.empty(len(self.state))
        total[:] = 0.0
        while self.rerun_row <= row:
            record = history.records[history.slot(self.rerun_row)]
            if record[past.status_column] == RowStatus.NEW_RUN.value:
                copy_into(self.rerun_state, self.zero_state)
            inputs = record[past.input_column : past.input_column + len(past.inputs)]
            step(self.layers, self.rerun_state, inputs, after, features, past.fire)
            copy_into(self.rerun_state, after)
            for j in range(len(total) if self.rerun_row >= first else 0):
                total[j] += features[j]
            self.rerun_row += 1
        for j in range(len(total) if first < row else 0):
            total[j] /= row + 1 - first
