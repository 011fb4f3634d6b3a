"""What the sensor would have published after its training rows, beside simpler methods."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.errors import InputError
from frscn_stream.instruments.stops import spells
from frscn_stream.learning.batches import ages
from frscn_stream.learning.block import Block
from frscn_stream.learning.prediction import VALUE
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.sensor.fitting import ExportStream, Training
from frscn_stream.sensor.row_table import Recording, RowTable
from frscn_stream.sensor.scores import coverage, nrmse, rmse
from frscn_stream.studies.rivals import Rivals, with_named_features
from frscn_stream.studies.runs import Run, labels_left, run, window_means
from frscn_stream.studies.spells import Spell, run_spells, training_spells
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
        )


def backtest(stream: ExportStream, training: Training, fitted: FittedSensor) -> Backtest:
    """Continue `stream`, whose first rows were `training`."""
    sensor, frozen = fitted.start(), fitted.start(regrow=False).model
    sensor.aligner, frozen.frozen = stream.aligner, True
    before, frozen_parts = training.examples, []
    recording, train_rows = Recording(stream.plan, np.float32), len(before.inputs)
    recording.add(before.inputs, before.statuses, before.label_table())
    name_inputs, frozen.outlook = fitted.choices.name_inputs, None
    codes = [before.inputs[:, name_inputs]]  # which need more bits than the recording has

    def tables() -> Iterator[RowTable]:
        for table in stream:
            recording.add(table.inputs, table.statuses, table.label_table)
            codes.append(table.inputs[:, name_inputs])
            frozen.run(block := Block.of(table.inputs, len(frozen.outputs), table.statuses))
            frozen_parts.append(block.predictions[:, :, VALUE].copy())
            yield table

    result = run(tables(), sensor)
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
    return Backtest(fitted, train_rows, result, predictions, inputs, training.times, by_tag)
