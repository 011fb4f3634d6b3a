"""Blend in the changes of a prediction that the process did not make."""

import math

import msgspec
import numpy as np

from frscn_stream.arrays import Matrix, Vector
from frscn_stream.learning.block import Block
from frscn_stream.learning.learner import Learner
from frscn_stream.learning.prediction import VALUE, Flag
from frscn_stream.learning.row_steps import read_out

_NOTICEABLE = 0.25  # of a tag's tolerance, as a change in its correction


class Ramp(msgspec.Struct):
    """The row before is predicted again with what is known now, and the difference is a *jump*.
    Where it cannot be, since the network or a stand-in is new, the row's whole change is one."""

    jumps: Matrix  # (rows, outputs), the newest first
    values: Vector  # the last row's, before ramping; NaN if there is nothing to go on from
    features: Vector  # the last row's, or empty if they are another network's
    record: Vector
    bounds: Matrix
    treatments: (
        Vector  # what was done about each checked tag: its correction, or NaN for a stand-in
    )

    @classmethod
    def over(cls, rows: int, n_outputs: int) -> "Ramp":
        empty, values = np.zeros(0), np.full(n_outputs, np.nan)
        return cls(np.zeros((rows, n_outputs)), values, empty, empty, np.zeros((0, 2)), empty)

    def interrupt(self) -> None:
        """Another network predicts the next row."""
        self.features = np.zeros(0)

    def go_on_from(self, published: Vector) -> None:
        self.jumps, self.values = np.zeros_like(self.jumps), published
        self.interrupt()

    def offsets(self, learner: Learner, block: Block, at: int, advance: bool) -> Vector:
        """What to add to the predictions that `learner` has just made for a block's row."""
        sample, values = learner.sample, block.predictions[at, :, VALUE].copy()
        treatments = _treatments(learner, advance)
        jumps = np.vstack([self._jump(learner, values, treatments, advance), self.jumps[:-1]])
        if int(sample.prediction(0).flags) & (Flag.STOPPED | Flag.WARMING_UP):
            jumps[:] = 0.0
        if advance:
            self.jumps, self.values, self.treatments = jumps, values, treatments
            self.features, self.record = sample.features.copy(), sample.record.copy()
            self.bounds = block.bounds[at].copy() if len(block.bounds) else np.zeros((0, 2))
        return np.asarray(np.arange(1 - len(jumps), 1) / len(jumps) @ jumps)

    def _jump(self, learner: Learner, values: Vector, treatments: Vector, advanced: bool) -> Vector:
        same = len(self.features) and np.allclose(treatments, self.treatments, 0, _NOTICEABLE, True)
        if not same:
            return np.nan_to_num(values - self.values)
        past, rate = learner.past, learner.checks.error_rate if learner.checks else 1.0
        unbounded = [each.unbounded for each in learner.output_models]
        past.record[:], past.features[:] = self.record, self.features
        again = [
            read_out(learner, past, output, learner.rows - advanced, self._bounds(output), 0, rate)
            for output in range(len(values))
        ]
        for output_model, value in zip(learner.output_models, unbounded):
            output_model.unbounded = value
        return np.asarray(np.array([each.value for each in again]) - self.values)

    def _bounds(self, output: int) -> tuple[float, float]:
        low, high = self.bounds[output].tolist() if len(self.bounds) else (-math.inf, math.inf)
        return low, high


def _treatments(learner: Learner, advanced: bool) -> Vector:
    checks = learner.checks if advanced else learner.trial_checks
    return np.array(
        [
            math.nan if tag.stands_in() else tag.suspicion.correction() / tag.tolerance
            for tag in (checks.tags if checks else ())
        ]
    )
