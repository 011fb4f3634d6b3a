"""The online model: rows in, predictions out, and labels for any recent row at any time."""

import copy
import math
from dataclasses import field

import numpy as np

from frscn_stream.arrays import Indices, Vector
from frscn_stream.compilation.kernels import compiled
from frscn_stream.compilation.structs import Struct
from frscn_stream.instruments.checks import SUSPECT, InstrumentChecks
from frscn_stream.instruments.faults import Fault
from frscn_stream.learning.block import Block, RowStatus
from frscn_stream.learning.history import History
from frscn_stream.learning.output_model import OutputModel
from frscn_stream.learning.prediction import Flag
from frscn_stream.learning.row_buffer import RowBuffer
from frscn_stream.network.kernels import SPIKED, UNFAMILIAR, Layers, copy_into, step
from frscn_stream.network.network import Network

WASHOUT = 20
"""The rows after a start or a break that only settle the state, unless the network needs more."""

_SOUND = 0.7  # the weight from which a label shows how well the sensor does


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
        self.sample, self.past = (
            RowBuffer.of(network, self.output_models, self.checks is not None) for _ in range(2)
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

    def inherit_checks(self, old: "Learner") -> None:
        if self.checks is not None and old.checks is not None:
            self.checks.inherit(old.checks)
            self.trial_checks = None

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

    def look(self, block: Block) -> None:
        """Predict a block's one row as the next, with no change to the state."""
        if self.checks is not None:
            block.prepare_for_checks()
            self.trial_checks = self.trial_checks or copy.deepcopy(self.checks)
        self._look(block)

    @compiled
    def _look(self, block: Block) -> None:
        checks, trial, stopped = self.checks, self.trial_checks, False
        if checks is not None and trial is not None:
            trial.copy_state(checks)
            stopped = trial.finds_stopped(block.inputs[0])
        self._predict_row(trial, block, 0, stopped)
        self.sample_row, self.looked_ahead = -1, True

    @compiled
    def advance(self, block: Block, at: int) -> None:
        """Move on by one of the block's rows, and predict it."""
        sample, history, checks, status = self.sample, self.history, self.checks, block.statuses[at]
        if checks is not None:
            was_stopped, checks.stopped = checks.stopped, checks.finds_stopped(block.inputs[at])
            if checks.stopped:
                status = RowStatus.STOPPED.value
            elif was_stopped and status < RowStatus.STOPPED:
                status = RowStatus.AFTER_BREAK.value
        if status >= RowStatus.AFTER_BREAK:
            self.start_washout(status == RowStatus.NEW_RUN)
        flags = self._predict_row(checks, block, at, status == RowStatus.STOPPED)
        enough = 2 * _missing(sample.inputs) < len(sample.inputs)
        if status == RowStatus.INCOMPLETE and enough and not flags & Flag.TOO_LITTLE_LEFT.value:
            status = RowStatus.USABLE.value
        sample.record[sample.status_column] = block.statuses[at] = status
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
        checks = self.checks
        if checks is not None:
            checks.restart(forget_rows)

    @compiled
    def _predict_row(
        self, checks: InstrumentChecks | None, block: Block, at: int, stopped: bool
    ) -> int:
        """Returns the flags that the checks raise."""
        sample, unchanged = self.sample, self.looked_ahead and not len(block.bounds)
        values, flags, rate = block.inputs[at], 0, 1.0
        if checks is not None:
            flags = self._check(checks, block, at, stopped)
            values, rate = checks.values, checks.error_rate
        for k, column in enumerate(self.used):
            unchanged &= sample.inputs[k] == values[column]
            sample.inputs[k] = values[column]
        if not unchanged:
            self._predict(block, at, flags, rate)
        for output in range(len(self.output_models)):
            copy_into(block.predictions[at, output], sample.notes[output, 2:])
        return flags

    @compiled
    def _check(self, checks: InstrumentChecks, block: Block, at: int, stopped: bool) -> int:
        believed, kept = block.believed[at], self.sample.checked
        if stopped:  # a stopped plant's readings are kept out of the network and the archive
            believed[:], checks.values[:], kept[:], kept[SUSPECT] = math.nan, math.nan, 0.0, -1
            return Flag.STOPPED.value
        named = checks.run(block.inputs[at], self.rows, self.rows >= self.settles_at, kept)
        copy_into(believed, block.inputs[at])
        copy_into(believed, checks.readings)
        if not named:
            return 0
        flags, block.faults[at] = Flag.FAULTY_TAG.value, 0
        for k, fault in enumerate(checks.faults):
            block.faults[at, k] = fault
            if fault == Fault.MISSING.value and math.isfinite(believed[k]):
                checks.values[k] = believed[k]  # a spike, which the network knows as one
            elif fault >= Fault.STEPPED.value:
                believed[k] = checks.values[k]
            elif fault:
                believed[k] = math.nan
                flags |= Flag.MISSING_INPUT.value * (fault == Fault.MISSING.value)
        for output in range(len(self.output_models)):
            flags |= Flag.TOO_LITTLE_LEFT.value * checks.leaves_too_little(output)
        return flags

    @compiled
    def _predict(self, block: Block, at: int, flags: int, rate: float) -> None:
        sample = self.sample
        strangeness = step(
            self.layers, self.state, sample.inputs, self.next_state, sample.features, sample.fire
        )
        flags |= (
            Flag.WARMING_UP.value * (self.rows < self.settles_at)
            + Flag.OUT_OF_RANGE.value * (strangeness == UNFAMILIAR)
            + Flag.SPIKE.value * (strangeness == SPIKED)
            + Flag.MISSING_INPUT.value * (_missing(sample.inputs) > 0)
        )
        settled = self.rows >= self.settles_at and strangeness != SPIKED
        sample.record[sample.status_column + 1] = settled
        for output, output_model in enumerate(self.output_models):
            fed_back = sample.record[sample.fed_back_at[output] : sample.fed_back_at[output + 1]]
            bounds = (-math.inf, math.inf)
            if len(block.bounds):
                bounds = (block.bounds[at, output, 0], block.bounds[at, output, 1])
            output_model.feedback.write_features(self.rows, fed_back)
            made = output_model.predict(
                self.rows, sample.features, sample.votes(output), settled, bounds, flags,
                sample.spread(output), rate,
            )  # fmt: skip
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
        votes, usable = past.votes(output), past.settled() and not past.status()
        shift, weight = self._allow_for_faults(row, output, scaled - votes[0])
        sound = weight > _SOUND and not int(prediction.flags) & Flag.FAULTY_TAG.value
        if past.settled() and not overdue and weight > _SOUND:
            output_model.track(label, prediction)
        ordinary = row >= self.settles_at and not overdue
        if usable:
            self.recall_features(row)
            output_model.readout.learn(past.features, votes, scaled, row, overdue, shift, weight)
        else:
            output_model.readout.follow(votes, scaled, row, ordinary * weight**2)
        typical = ordinary and sound and not past.status()
        block.score(row, output, label, self.rows, prediction, math.nan, typical)

    @compiled
    def _allow_for_faults(self, row: int, output: int, error: float) -> tuple[float, float]:
        """What the instruments were thought to add to a label's error, and the label's weight."""
        output_model, past, checks = self.output_models[output], self.past, self.checks
        if checks is None or not past.spread(output):
            return 0.0, 1.0
        usual = output_model.readout.usual_error()
        misjudged = checks.weigh_label(past.checked, row, output, error, usual)
        shift, added = output_model.instrument_error.learn(
            row, past.spread(output), checks.error_rate, error, usual**2
        )
        return shift, output_model.weight(added + misjudged**2)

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
        if len(past.checked):
            past.checked[SUSPECT] = record[past.votes_at[-1] + SUSPECT]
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
