"""What the sensor would have published after its training rows, beside simpler methods."""

from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.errors import InputError
from frscn_stream.instruments.stops import spells
from frscn_stream.learning.batches import ages
from frscn_stream.learning.block import Block
from frscn_stream.learning.examples import Examples
from frscn_stream.learning.grades import CODE, STRENGTH, GradeLag, slots_at
from frscn_stream.learning.prediction import VALUE
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.sensor.fitting import ExportStream, Training
from frscn_stream.sensor.row_table import Recording, RowTable
from frscn_stream.sensor.scores import coverage, nrmse, rmse
from frscn_stream.studies.fewer_labels import SHARES, FewerLabels
from frscn_stream.studies.rivals import Rivals, with_named_features
from frscn_stream.studies.runs import Run, labels_left, run, window_means
from frscn_stream.studies.spells import Spell, run_spells, training_spells
from frscn_stream.studies.untested import are_long, untested_in_batches, untested_range
from frscn_stream.studies.verdict import FROZEN, OURS, Verdict


@dataclass
class Backtest:
    fitted: FittedSensor  # as it was after training
    train_rows: int
    run: Run
    predictions: list[dict[str, Vector]]  # of each output's scored rows, by method
    inputs: Matrix  # those that the fitted network uses, after training
    training_times: Indices
    names: dict[str, Vector]  # for the grade and the batch, the code at every row from the first
    untested: list[str]  # for each output, what its labels leave out, if anything
    fewer_labels: list[FewerLabels]  # if they were asked for

    def batch_ages(self) -> Vector:
        """At every row from the first."""
        assert self.fitted.choices.batch is not None
        return ages(self.names[self.fitted.model.inputs[self.fitted.choices.batch]])

    def has_long_batches(self) -> bool:
        return self.fitted.choices.batch is not None and are_long(self.batch_ages())

    def grades_at(self, rows: Indices) -> Vector:
        """The code of the grade that most of the product is of, at these of the run's rows."""
        lag = self.fitted.model.learner.grade_lag
        assert lag is not None
        codes = np.ascontiguousarray(self.names[self.fitted.model.inputs[lag.column]])
        fresh = GradeLag.of(0, lag.places[:0], np.zeros((2, 0)), len(lag.line), lag.rate)
        slots = slots_at(fresh, codes, np.zeros((len(codes), 1)), rows + self.train_rows)
        return np.asarray(slots[np.arange(len(rows)), slots[:, :, STRENGTH].argmax(axis=1), CODE])

    def spells(self) -> list[Spell]:
        return training_spells(self.fitted, self.training_times) + run_spells(self.run)

    def fire_strengths(self) -> Matrix:
        """(rows, rules), of the rules as trained."""
        learner = self.fitted.model.learner
        chunks = learner.network.run(self.inputs, learner.state.copy())
        return np.vstack([chunk.fire for chunk in chunks])

    def verdicts(self) -> list[Verdict]:
        return [self._verdict(output) for output in range(len(self.run.outputs))]

    def _verdict(self, output: int) -> Verdict:
        result, predictions = self.run, self.predictions[output]
        rows = result.scored(output)
        labels, (_, lower, upper) = result.labels[rows, output], result.compared(output)
        return Verdict(
            result.outputs[output],
            len(labels),
            int(result.held[:, output].sum()),
            result.nrmse(output, with_held=True),
            {name: nrmse(each, labels) for name, each in predictions.items()},
            {name: rmse(each, labels) for name, each in predictions.items()},
            coverage((lower + upper) / 2, (upper - lower) / 2 * (1 + 1e-12), labels),
            {name: each - labels for name, each in predictions.items()},
            labels,
            self.untested[output],
        )


def backtest(
    stream: ExportStream, training: Training, fitted: FittedSensor, sample_less: bool = False
) -> Backtest:
    """Continue `stream`, whose first rows were `training`."""
    fewer_labels = [FewerLabels(fitted, every) for every in SHARES if sample_less]
    sensor, frozen = fitted.start(), fitted.start(regrow=False).model
    sensor.aligner, frozen.frozen = stream.aligner, True
    before, frozen_parts = training.examples, []
    recording, train_rows = Recording(stream.plan, np.float32), len(before.inputs)
    recording.add(before.inputs, before.statuses, before.label_table())
    name_inputs, frozen.outlook = fitted.choices.name_inputs, None
    codes = [before.inputs[:, name_inputs]]  # which need more bits than the recording has

    def run_frozen(table: RowTable) -> Matrix:
        frozen.run(block := Block.of(table.inputs, len(frozen.outputs), table.statuses))
        return block.predictions[:, :, VALUE].copy()

    def tables(other_thread: Executor) -> Iterator[RowTable]:
        for table in stream:
            recording.add(table.inputs, table.statuses, table.label_table)
            codes.append(table.inputs[:, name_inputs])
            frozen_part = other_thread.submit(run_frozen, table)
            for each in fewer_labels:
                each.run(table)
            yield table
            frozen_parts.append(frozen_part.result())

    with ThreadPoolExecutor(1) as other_thread:
        result = run(tables(other_thread), sensor)
    if len(result.times) == 0:
        raise InputError(
            f"all {train_rows:,} rows are training rows; lower --train-rows, or pass an "
            "earlier --train-until"
        )
    recording.add(before.inputs[:0], before.statuses[:0], labels_left(sensor))
    examples, unlearned = recording.examples(), np.vstack(frozen_parts)
    examples.labels[train_rows:][result.held] = np.nan
    # The rivals are spared the stops that the sensor found.
    stops = [(train_rows + start, train_rows + stop) for start, stop in spells(~result.running)]
    examples = examples.stopped(
        [*(fitted.model.chosen.stops if fitted.model.chosen else ()), *stops]
    )
    names = dict(zip(name_inputs, np.vstack(codes).T))
    for_rivals, predictions = with_named_features(examples, names, fitted.choices, train_rows), []
    for output in range(len(result.outputs)):
        scored = np.flatnonzero(result.scored(output))
        rivals = Rivals(for_rivals, output, train_rows, fitted.choices)
        own = {
            OURS: result.compared(output)[0],
            FROZEN: window_means(unlearned[:, output], scored, result.window),
        }
        predictions.append(own | rivals.predictions(scored + train_rows))
    inputs = examples.inputs[train_rows:, fitted.model.learner.used]
    if (k := fitted.choices.batch) is not None:
        inputs[:, fitted.model.learner.layers.age_input] = ages(names[k])[train_rows:]
    by_tag = {fitted.model.inputs[k]: own for k, own in names.items()}
    untested = [
        _untested(
            fitted, examples, names, np.flatnonzero(result.scored(output)) + train_rows, train_rows
        )
        for output in range(len(result.outputs))
    ]
    return Backtest(
        fitted, train_rows, result, predictions, inputs, training.times, by_tag, untested,
        fewer_labels,
    )  # fmt: skip


def _untested(
    fitted: FittedSensor, examples: Examples, names: dict[int, Vector], rows: Indices, first: int
) -> str:
    if (k := fitted.choices.batch) is not None and are_long(age := ages(names[k])):
        return untested_in_batches(age, rows)
    tags = [None if k in names else tag for k, tag in enumerate(fitted.model.inputs)]
    return (
        ""
        if fitted.choices.window > 1
        else untested_range(examples.inputs[first:], rows - first, tags)
    )
