"""Blend in the changes of a prediction that the process did not make."""

import math
from itertools import compress

import msgspec
import numpy as np

from frscn_stream.arrays import Mask, Matrix, Vector
from frscn_stream.learning.block import Block
from frscn_stream.learning.learner import Learner
from frscn_stream.learning.prediction import VALUE, Flag
from frscn_stream.learning.row_steps import read_out

_NOTICEABLE = 0.25  # of a tag's tolerance, as a change in its correction


class Ramp(msgspec.Struct):
    """The row before is predicted again with what is known now, and the difference is a *jump*.
    Where it cannot be, since the network or a stand-in is new, the row's whole change is one. The
    step to a stand-in takes time to pass through the network, so it makes later jumps too."""

    jumps: Matrix  # (rows, outputs), the newest first
    coming: Matrix  # the jumps that are known of the next rows, the nearest first
    values: Vector  # the last row's, before ramping; NaN if there is nothing to go on from
    features: Vector  # the last row's, or empty if they are another network's
    record: Vector
    bounds: Matrix
    treatments: Vector  # of each checked tag: its correction, or NaN for a stand-in

    @classmethod
    def over(cls, rows: int, n_outputs: int) -> "Ramp":
        empty, values = np.zeros(0), np.full(n_outputs, np.nan)
        jumps = np.zeros((rows, n_outputs))
        return cls(jumps, jumps[:0], values, empty, empty, np.zeros((0, 2)), empty)

    def interrupt(self) -> None:
        """Another network predicts the next row."""
        self.features, self.coming = np.zeros(0), self.coming[:0]

    def go_on_from(self, published: Vector) -> None:
        self.jumps, self.values = np.zeros_like(self.jumps), published
        self.interrupt()

    def offsets(self, learner: Learner, block: Block, at: int, advance: bool) -> Vector:
        """What to add to the predictions that `learner` has just made for a block's row."""
        sample, values = learner.sample, block.predictions[at, :, VALUE].copy()
        treatments, coming = _treatments(learner, advance), self.coming[1:]
        jumps = np.vstack([np.nan_to_num(values - self.values), self.jumps[:-1]])
        if starts_afresh(learner):
            jumps[:], coming = 0.0, coming[:0]
        elif len(self.features):
            changed = ~np.isclose(treatments, self.treatments, 0, _NOTICEABLE, equal_nan=True)
            if not changed.any():
                jumps[0] = self._again(learner, advance) - self.values + self.coming[:1].sum(axis=0)
            elif advance:
                later = self._later_jumps(learner, changed)
                coming = later + np.pad(coming, ((0, len(later) - len(coming)), (0, 0)))
        if advance:
            self.coming = coming
            self.jumps, self.values, self.treatments = jumps, values, treatments
            self.features, self.record = sample.features.copy(), sample.record.copy()
            self.bounds = block.bounds[at].copy() if len(block.bounds) else np.zeros((0, 2))
        return np.asarray(np.arange(1 - len(jumps), 1) / len(jumps) @ jumps)

    def _again(self, learner: Learner, advanced: bool) -> Vector:
        past, rate = learner.past, learner.checks.error_rate if learner.checks else 1.0
        unbounded = [each.unbounded for each in learner.output_models]
        past.record[:], past.features[:] = self.record, self.features
        again = [
            read_out(learner, past, output, learner.rows - advanced, self._bounds(output), 0, rate)
            for output in range(len(self.values))
        ]
        for output_model, value in zip(learner.output_models, unbounded):
            output_model.unbounded = value
        return np.array([each.value for each in again])

    def _later_jumps(self, learner: Learner, changed: Mask) -> Matrix:
        """What is still to come of the step that the `changed` tags took at the latest row."""
        checks, network, now = learner.checks, learner.network, learner.sample.inputs
        assert checks is not None
        stepped = np.isin(
            learner.used, [checks.column(tag) for tag in compress(checks.tags, changed)]
        )
        before = np.where(stepped, self.record[learner.sample.input_column :][: len(now)], now)
        weights = [each.readout.input_weights(network.n_features) for each in learner.output_models]

        def outputs(inputs: Vector) -> Matrix:
            rows = np.tile(inputs, (network.reach + 2 * len(self.jumps), 1))
            chunks = network.run(rows, learner.state.copy())
            return np.vstack([chunk.features @ np.transpose(weights) for chunk in chunks])

        slopes = [
            each.unit * (each.unbounded if each.log_from else 1.0) for each in learner.output_models
        ]
        return np.asarray(np.diff(outputs(now) - outputs(before), axis=0) * slopes)

    def _bounds(self, output: int) -> tuple[float, float]:
        low, high = self.bounds[output].tolist() if len(self.bounds) else (-math.inf, math.inf)
        return low, high


def starts_afresh(learner: Learner) -> bool:
    """Whether the row that was last predicted does not go on from the one before."""
    sample, age = learner.sample, learner.layers.age_input
    unsettled = int(sample.prediction(0).flags) & (Flag.STOPPED | Flag.WARMING_UP)
    return bool(unsettled or (age >= 0 and sample.inputs[age] == 0))


def _treatments(learner: Learner, advanced: bool) -> Vector:
    checks = learner.checks if advanced else learner.trial_checks
    return np.array(
        [
            math.nan if tag.stands_in() else tag.suspicion.correction() / tag.tolerance
            for tag in (checks.tags if checks else ())
        ]
    )
