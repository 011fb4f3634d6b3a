"""The prediction for a later row, if the inputs stay as they are."""

from statistics import NormalDist

import msgspec
import numpy as np

from frscn_stream.arrays import Matrix, Vector
from frscn_stream.compilation.kernels import compiled
from frscn_stream.learning.learner import Learner
from frscn_stream.learning.output_model import OutputModel
from frscn_stream.learning.prediction import Prediction
from frscn_stream.model.ramp import starts_afresh
from frscn_stream.network.kernels import Layers, step

_MEMORY = 200  # times the rows ahead
_FIRST_ERROR = 0.5  # of the labels' standard deviation, until revisions have been seen


class Forecast(msgspec.Struct):
    """Its error is that of a prediction, and the *revision*: how far the prediction for that row
    ends up from the forecast, since the inputs did move. Every row shows one, without a label."""

    made: Matrix  # (rows ahead, outputs), the newest first; NaN where none counts
    variances: Vector  # of the revisions, in the outputs' units
    count: int = 1

    @classmethod
    def of(cls, rows: int, learner: Learner) -> "Forecast":
        spreads = np.array([each.check.unit / 3 for each in learner.output_models])
        return cls(np.full((rows, len(spreads)), np.nan), (_FIRST_ERROR * spreads) ** 2)

    def next(self, learner: Learner, bounds: Matrix) -> list[Prediction]:
        """For each output, the forecast from the latest row. `bounds` are those of the adaptation
        limit at that row, if there is one."""
        rows, sample = len(self.made), learner.sample
        usable = sample.settled() and not sample.status()
        if starts_afresh(learner):  # this row is not the one that they were made for
            self.made = np.full_like(self.made, np.nan)
        revisions = np.array([each.value for each in sample.predictions()]) - self.made[-1]
        if usable and not np.isnan(revisions).any():
            self.count = min(self.count + 1, _MEMORY * rows)
            self.variances += (revisions**2 - self.variances) / (self.count + rows)
        forecasts = _ahead(learner, rows, bounds)
        values = [each.value if usable else np.nan for each in forecasts]
        self.made = np.vstack([values, self.made[:-1]])
        return [*map(_widened, learner.output_models, forecasts, self.variances.tolist())]


def _ahead(learner: Learner, rows: int, bounds: Matrix) -> list[Prediction]:
    """The labels' part stays as it is, and what the inputs give moves on."""
    sample, count, found = learner.sample, learner.network.n_features, []
    change = _features_after(learner.layers, learner.state, sample.inputs, rows, count)
    change -= sample.features[:count]
    slots = learner.grade_lag.slots_after(rows) if learner.grade_lag else sample.grades
    for output, (model, now) in enumerate(zip(learner.output_models, sample.predictions())):
        start = float(np.clip(model.unbounded, *bounds[output])) if len(bounds) else model.unbounded
        scaled = model.scaled(start) + change @ model.readout.input_weights(count)
        scaled += model.grade_part(slots)[0] - model.grade_part(sample.grades)[0]
        low, high = model.limits(slots)
        low = max(low, model.floor)
        value = min(max(model.unscaled(float(scaled)), low), high)
        growth = (
            max(value, model.log_from) / max(now.value, model.log_from) if model.log_from else 1
        )
        found.append(
            now._replace(value=value, half_width=growth * now.half_width, floor=low, ceiling=high)
        )
    return found


def _widened(model: OutputModel, ahead: Prediction, variance: float) -> Prediction:
    deviations = NormalDist().inv_cdf((1 + model.interval.coverage) / 2)
    half_width = float(np.hypot(ahead.half_width, deviations * np.sqrt(variance)))
    floor = ahead.floor
    if model.log_from:  # as a prediction's does, the interval reaches less far down than up
        floor = max(floor, ahead.value**2 / (ahead.value + half_width))
    return ahead._replace(half_width=half_width, floor=floor)


@compiled
def _features_after(layers: Layers, state: Vector, inputs: Vector, rows: int, count: int) -> Vector:
    before, after, held = state.copy(), state.copy(), inputs.copy()
    features, fire = np.empty(count), np.empty(len(layers.bounds) - 1)
    for _ in range(rows):
        if layers.age_input >= 0:
            held[layers.age_input] += 1
        step(layers, before, held, after, features, fire)
        before, after = after, before
    return features
