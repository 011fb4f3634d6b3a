"""The online model: rows in, predictions out, and labels for any recent row at any time."""

import math
from dataclasses import field

import numpy as np

from frscn_stream.arrays import Indices, Vector
from frscn_stream.compilation.kernels import compiled
from frscn_stream.compilation.structs import Struct
from frscn_stream.learning.block import Block, RowStatus
from frscn_stream.learning.history import History
from frscn_stream.learning.output_model import OutputModel
from frscn_stream.learning.prediction import Flag
from frscn_stream.learning.row_buffer import RowBuffer
from frscn_stream.network.kernels import SPIKED, UNFAMILIAR, Layers, copy_into, step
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

    used: Indices = field(init=False)  # `columns`, spelt out
    sample: RowBuffer = field(init=False)  # the row that was last predicted
    past: RowBuffer = field(init=False)  # the row that was last recalled
    sample_row: int = field(init=False)  # -1 unless `sample` is the latest row
    looked_ahead: bool = field(init=False)  # whether `sample` still holds for the next row
    layers: Layers = field(init=False)
    zero_state: Vector = field(init=False)
    next_state: Vector = field(init=False)
    rerun_state: Vector = field(init=False)  # before `rerun_row`, where the last rerun ended
    rerun_row: int = field(init=False)

    def __post_init__(self) -> None:
        network = self.network
        self.used = np.array(range(network.n_inputs) if self.columns is None else self.columns)
        self.sample, self.past = (RowBuffer.of(network, self.output_models) for _ in range(2))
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

    def published(self, row: int) -> RowBuffer:
        """A row that it `knows`, as it was predicted."""
        if row == self.sample_row:
            return self.sample
        self.recall(row, 1)
        return self.past

    @compiled
    def look(self, block: Block, at: int) -> None:
        """Predict one of the block's rows as the next, with no change to the state."""
        sample, unchanged = self.sample, self.looked_ahead and not len(block.bounds)
        for k, column in enumerate(self.used):
            unchanged &= sample.inputs[k] == block.inputs[at, column]
            sample.inputs[k] = block.inputs[at, column]
        if not unchanged:
            self._predict(block, at)
        for output in range(len(self.output_models)):
            copy_into(block.predictions[at, output], sample.notes[output, 2:])
        self.sample_row, self.looked_ahead = -1, True

    @compiled
    def advance(self, block: Block, at: int) -> None:
        """Move on by one of the block's rows, and predict it."""
        sample, history, status = self.sample, self.history, block.statuses[at]
        if status >= RowStatus.AFTER_BREAK:
            self.start_washout(status == RowStatus.NEW_RUN)
        self.look(block, at)
        if status == RowStatus.INCOMPLETE and 2 * _missing(sample.inputs) < len(sample.inputs):
            block.statuses[at] = RowStatus.USABLE.value
        sample.record[sample.status_column] = block.statuses[at]
        if history is not None:
            history.append(sample.record, self.state)
        copy_into(self.state, self.next_state)
        self.sample_row, self.looked_ahead = self.rows, False
        self.rows += 1

    @compiled
    def start_washout(self, forget_rows: bool) -> None:
        """What was learned is kept, and labels for the rows so far can still come."""
        if forget_rows:
            copy_into(self.state, self.zero_state)
        self.settles_at, self.looked_ahead = self.rows + max(self.washout, 1), False
        for output_model in self.output_models:
            output_model.feedback.restart(self.rows)

    @compiled
    def _predict(self, block: Block, at: int) -> None:
        sample = self.sample
        strangeness = step(
            self.layers, self.state, sample.inputs, self.next_state, sample.features, sample.fire
        )
        flags = (
            Flag.WARMING_UP.value * (self.rows < self.settles_at)
            + Flag.OUT_OF_RANGE.value * (strangeness == UNFAMILIAR)
            + Flag.SPIKE.value * (strangeness == SPIKED)
            + Flag.MISSING_INPUT.value * (_missing(sample.inputs) > 0)
        )
        settled = self.rows >= self.settles_at and strangeness != SPIKED
        sample.record[sample.status_column + 1] = settled
        for output, output_model in enumerate(self.output_models):
            fed_back = sample.record[sample.fed_back_at[output] : sample.fed_back_at[output + 1]]
            votes = sample.record[sample.votes_at[output] : sample.votes_at[output + 1]]
            bounds = (-math.inf, math.inf)
            if len(block.bounds):
                bounds = (block.bounds[at, output, 0], block.bounds[at, output, 1])
            output_model.feedback.write_features(self.rows, fed_back)
            made = output_model.predict(self.rows, sample.features, votes, settled, bounds, flags)
            sample.write_note(output, made)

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
    def note(self, row: int, output: int, label: float) -> None:
        """Record a label and feed it back, without learning from it."""
        history, column, self.looked_ahead = self.history, self.past.label_column(output), False
        self.output_models[output].note(row, label)
        if history is not None and row >= history.start():
            record = history.records[history.slot(row)]
            record[column], record[column + 1] = label, self.rows

    @compiled
    def accept(self, block: Block, row: int, output: int, label: float) -> None:
        """Learn the first label of a row, which has just been recalled."""
        output_model, past = self.output_models[output], self.past
        feedback, prediction = output_model.feedback, past.prediction(output)
        overdue, scaled = prediction.age > feedback.patience, output_model.scaled(label)
        if overdue or feedback.wait:
            # After an outage, rows were predicted long after the last label, but are not late.
            feedback.allow_for(min(prediction.age, self.rows - 1 - output_model.last_row))
        self.note(row, output, label)
        if past.settled() and not overdue:
            output_model.track(label, prediction)
        votes = past.record[past.votes_at[output] : past.votes_at[output + 1]]
        ordinary = row >= self.settles_at and not overdue
        if past.settled() and not past.status():
            self.recall_features(row)
            output_model.readout.learn(past.features, votes, scaled, row, overdue)
        else:
            output_model.readout.follow(votes, scaled, row, ordinary)
        typical = ordinary and not past.status()
        block.score(row, output, label, self.rows, prediction, math.nan, typical)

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
        for output in range(len(self.output_models)):  # bits have no mean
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


@compiled
def _missing(inputs: Vector) -> int:
    count = 0
    for value in inputs:
        count += not math.isfinite(value)
    return count
