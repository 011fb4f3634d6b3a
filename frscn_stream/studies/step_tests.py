"""Step tests on a model, through the weights that use no past label."""

from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Matrix, Vector
from frscn_stream.historian.times import format_duration
from frscn_stream.learning.grades import NO_GRADE, STRENGTH, GradeLag, slots_at
from frscn_stream.network.scaling import SPREAD
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.studies.archived_rows import ArchivedRows

_SETTLING_ROWS = 150
_LEAST_SWING = 0.05  # of a tag's standard deviation, if every batch has the same course


class Point(NamedTuple):
    """Where a test is made."""

    grade: str | None
    code: float
    share: float  # of the labels
    inputs: Matrix  # one row, or each row of a typical batch
    grade_weights: Matrix  # (outputs, level and gains), in the outputs' scaled units


class StepTests:
    """In a batch, an input is stepped from the first row, and its effect is that at the last."""

    def __init__(self, fitted: FittedSensor, archived: ArchivedRows | None = None) -> None:
        learner, self._fitted = fitted.model.learner, fitted
        self._network = network = learner.network
        self._lag, self._age, self._models = (
            learner.grade_lag,
            network.layers.age_input,
            learner.output_models,
        )
        self.mean, gain = network.layers.inputs[:2]
        self.unit = np.divide(1, gain, out=np.zeros_like(gain), where=gain > 0)
        self.swings, self.in_batches = self.unit / SPREAD, self._age >= 0
        used = enumerate(fitted.model.used_inputs)
        self.tags = {k: tag for k, tag in used if gain[k] and k != self._age}
        self._weights = np.array(
            [each.readout.input_weights(network.n_features) for each in self._models]
        )
        leaks = network.layers.filters[:, 2:]
        slowest = (1 / leaks[(leaks > 0).all(axis=1)]).sum(axis=1).max(initial=0)
        if self._lag is not None:
            slowest = max(slowest, len(self._lag.line) + 1 / self._lag.rate)
        self._rows = _SETTLING_ROWS + network.reach + int(4 * slowest)
        if archived is None and (self.in_batches or self._lag is not None):
            archived = ArchivedRows.of(fitted)
        course = self._typical_batch(archived) if self.in_batches else self.mean[None]
        self.grades = self._grades(course, archived)
        shared = np.zeros((1, 1 + len(self._lag.places) if self._lag else 1))
        blend = sum((each.share * each.grade_weights for each in self.grades), shared)
        self.usual = Point(None, NO_GRADE, 1.0, course, blend)

    @property
    def changeover(self) -> str:
        """The response time of a change of grade."""
        assert self._lag is not None
        rows = np.arange(self._rows) + 1 - len(self._lag.line)
        return self.response_time(1 - (1 - self._lag.rate) ** rows.clip(0))

    def responses(self, point: Point, k: int, before: float, after: float) -> Matrix:
        """(rows, outputs): the change as input k steps between two distances from the point."""
        if self.in_batches:
            low, high = (self.course(point, k, each) for each in (before, after))
            return high - low
        rows = np.tile(point.inputs, (_SETTLING_ROWS + self._rows, 1))
        rows[:, k] += np.repeat([before, after], [_SETTLING_ROWS, self._rows])
        outputs = self._outputs(point, *self._features(rows))
        return np.asarray(outputs[_SETTLING_ROWS:] - outputs[_SETTLING_ROWS - 1])

    def course(self, point: Point, k: int = 0, distance: float = 0.0) -> Matrix:
        """(rows, outputs) over the point's own rows, with input k that far from it."""
        rows = point.inputs + distance * (np.arange(len(self.mean)) == k)
        return self._outputs(point, *self._features(rows))

    def settled(self, point: Point, k: int = 0, distance: float = 0.0) -> tuple[Vector, ...]:
        """The outputs, the network's features and the grade's, once all has come to rest."""
        rows = point.inputs + distance * (np.arange(len(self.mean)) == k)
        if not (self.in_batches or len(self._network.layers.blend)):  # or else it starts settled
            rows = np.tile(rows, (self._rows, 1))
        features, by_grade = self._features(rows)
        return self._outputs(point, features[-1:], by_grade[-1:])[0], features[-1], by_grade[-1]

    def response_time(self, response: Vector) -> str:
        rows = int(np.argmax(response * np.sign(response[-1]) >= 0.632 * abs(response[-1])))
        if not rows:
            return "at once"
        step = self._fitted.plan.step
        return format_duration(rows * step) if step else f"{rows} row" + "s" * (rows > 1)

    def _features(self, rows: Matrix) -> tuple[Matrix, Matrix]:
        features = np.vstack([chunk.features for chunk in self._network.run(rows)])
        if (lag := self._lag) is None:
            return features, np.zeros((len(rows), 1))
        ranges = np.array([lag.means, lag.gains])
        fresh = GradeLag.of(lag.column, lag.places, ranges, len(lag.line), lag.rate)
        slots = slots_at(fresh, np.zeros(len(rows)), rows, np.arange(len(rows)))
        return features, slots[:, :, STRENGTH:].sum(axis=1)

    def _outputs(self, point: Point, features: Matrix, by_grade: Matrix) -> Matrix:
        scaled = features @ self._weights.T + by_grade @ point.grade_weights.T
        columns = np.ascontiguousarray(scaled.T)
        return np.column_stack([each.unscaled(own) for each, own in zip(self._models, columns)])

    def _typical_batch(self, archived: ArchivedRows | None) -> Matrix:
        """Each input's mean at each age. A swing is then how far batches are from that."""
        course = np.tile(self.mean, (round(self.unit[self._age]) + 1, 1))
        if archived is not None:
            age = np.nan_to_num(archived.inputs[:, self._age]).astype(np.int64)
            length = int(np.median(age[np.append(age[1:] == 0, True)])) + 1
            rows, age = archived.inputs[age < length], age[age < length]
            course = np.tile(self.mean, (length, 1))
            for k in self.tags:
                known = ~np.isnan(rows[:, k])
                if known.any():
                    ages, values = age[known], rows[known, k]
                    met, counts = np.unique(ages, return_counts=True)
                    means = np.bincount(ages, values)[met] / counts
                    course[:, k] = np.interp(np.arange(length), met, means)
                    swing = float(np.std(values - course[ages, k]))
                    self.swings[k] = max(swing, _LEAST_SWING * self.swings[k])
        course[:, self._age] = np.arange(len(course))
        return course

    def _grades(self, course: Matrix, archived: ArchivedRows | None) -> list[Point]:
        """The commonest first, each with the inputs that it is usually made with."""
        parts, lag = self._models[0].grades, self._lag
        if parts is None or lag is None:
            return []
        names = self._fitted.plan.names.get(self._fitted.model.inputs[lag.column], {})
        points = []
        for place in (1 + np.argsort(-parts.labels[1:], kind="stable")).tolist():
            code, inputs = float(parts.codes[place]), course
            if archived is not None and not self.in_batches:
                own = np.ma.masked_invalid(archived.inputs[archived.grades[:, 0] == code])
                inputs = np.ma.filled(own.mean(axis=0), self.mean)[None] if len(own) else course
            weights = [
                each.grades.weights[each.grades.place_of(code)] / each.unit
                for each in self._models
                if each.grades is not None
            ]
            share = float(parts.labels[place] / (parts.labels.sum() or 1))
            points.append(Point(grade_name(names, code), code, share, inputs, np.array(weights)))
        return points


def grade_name(names: dict[float, str], code: float) -> str:
    """A model knows the spelling only of those in its training rows.

    >>> grade_name({}, 600.0), grade_name({}, 2.0**52 + 77)
    ('600', 'unnamed 573')
    """
    return names.get(code) or (f"{code:.15g}" if abs(code) < 1e15 else f"unnamed {code % 1000:.0f}")
