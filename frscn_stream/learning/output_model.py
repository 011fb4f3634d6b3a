"""Everything that belongs to one output: its readout, interval, lab check and last labels."""

import math
from dataclasses import field
from typing import TypeVar

import numpy as np

from frscn_stream.arrays import Matrix, Vector
from frscn_stream.compilation.kernels import compiled
from frscn_stream.compilation.structs import Struct
from frscn_stream.learning.feedback import Feedback
from frscn_stream.learning.grades import GradeParts
from frscn_stream.learning.instrument_error import InstrumentError
from frscn_stream.learning.intervals import ConformalInterval
from frscn_stream.learning.lab_checks import LabCheck
from frscn_stream.learning.mixture import NO_EVIDENCE, Mixture
from frscn_stream.learning.paper_readout import PaperReadout
from frscn_stream.learning.prediction import Flag, Prediction
from frscn_stream.network.scaling import SPREAD

_Label = TypeVar("_Label", float, Vector)

_LARGEST_LOG = 100.0
_UNSETTLED_WIDENING = 3.0
_WIDTH_WITHOUT_LABELS = 1.645 / SPREAD  # what covers 90% of the training labels, scaled


class OutputModel(Struct):
    mean: float
    unit: float
    readout: Mixture | PaperReadout
    interval: ConformalInterval
    check: LabCheck
    feedback: Feedback
    usual_rmse: float  # in validation, in the output's units
    last_row: int = -1  # of the newest accepted label; what is fed back may be a stand-in
    last_label: float = math.nan
    floor: float = -math.inf  # 0 for an impurity, until a label is below it
    lower_limit: float = -math.inf  # physical
    upper_limit: float = math.inf
    log_from: float = 0.0  # if not 0, labels are learned as logarithms, and a lower one as this
    instrument_error: InstrumentError = field(default_factory=InstrumentError)
    grades: GradeParts | None = None
    unbounded: float = field(init=False)  # the last prediction, before any limit

    @compiled
    def scaled(self, label: float) -> float:
        learned = math.log(max(label, self.log_from)) if self.log_from else label
        return (learned - self.mean) / self.unit

    @compiled
    def unscaled(self, scaled: _Label) -> _Label:
        value = scaled * self.unit + self.mean
        return np.exp(np.minimum(value, _LARGEST_LOG)) if self.log_from else value

    @compiled
    def grade_part(self, slots: Matrix) -> tuple[float, float]:
        """What the grades' rules add, and the standard deviation of that, both scaled."""
        grades = self.grades
        if grades is None:
            return 0.0, 0.0
        part, variance = grades.part(slots)
        return part / self.unit, math.sqrt(variance) / self.unit

    @compiled
    def shared(self, label: float, slots: Matrix) -> float:
        """A label as the readout knows it: scaled, and without its grade's part."""
        return self.scaled(label) - self.grade_part(slots)[0]

    @compiled
    def limits(self, slots: Matrix) -> tuple[float, float]:
        grades, low, high = self.grades, -math.inf, math.inf
        if grades is not None:
            low, high = grades.limits_at(slots)
        return max(low, self.lower_limit), min(high, self.upper_limit)

    @compiled
    def predict(
        self, row: int, features: Vector, votes: Vector, slots: Matrix, settled: bool,
        bounds: tuple[float, float], flags: int, spread: float, rate: float,
    ) -> Prediction:  # fmt: skip
        """`bounds` are those of the adaptation limit, and `flags` those that the inputs raise.
        `spread` and `rate` describe the error that faulty instruments cause."""
        feedback, age, last = self.feedback, math.inf, math.nan
        if feedback.count:
            age, last = row - feedback.rows[feedback.count - 1], feedback.values[feedback.count - 1]
        overdue = age > feedback.patience
        shift, added = self.instrument_error.at(row, spread, rate)
        # A stand-in misses what the labels may know. A suspected step may be real, and then the
        # labels are further out than the inputs, so it only widens the interval.
        blind = added if flags & Flag.STAND_IN.value else 0.0
        value, doubt, widening = self.readout.predict(features, votes, row, overdue, shift, blind)
        widening /= math.sqrt(self.weight(added - blind))
        difficulty = widening * self.interval.difficulty(age, abs(value - last), doubt)
        grades, (low, high) = self.grades, self.limits(slots)
        if grades is not None:
            part, unknown = self.grade_part(slots)
            value += part
            difficulty *= math.hypot(1, unknown / self.readout.usual_error())
            flags |= Flag.NEW_GRADE.value * grades.has_new_grade(slots)
        half_width = self.interval.half_width(difficulty)
        if not settled:
            half_width *= _UNSETTLED_WIDENING
        if overdue:
            half_width = max(half_width, _WIDTH_WITHOUT_LABELS)

        value, half_width, floor = self.unscaled(value), half_width * self.unit, self.floor
        self.unbounded = value
        value = min(max(value, floor, bounds[0]), bounds[1])
        value = min(max(value, low), high)
        floor = floor if value >= floor else -math.inf  # the adaptation limit has the last word
        if self.log_from:  # the interval reaches less far down than up
            half_width = max(value, self.log_from) * math.expm1(min(half_width, _LARGEST_LOG))
            floor = value * value / (value + half_width)
        flags += (
            Flag.NO_RECENT_LABEL.value * overdue
            + Flag.NO_EVIDENCE.value * (doubt > NO_EVIDENCE)
            + Flag.INEXACT.value * (spread > self.readout.usual_error())
            + Flag.AT_LIMIT.value * (value in (low, high))
            + Flag.AT_ADAPTATION_LIMIT.value * (value in bounds)
        )
        return Prediction(
            value, half_width, difficulty, age, self.last_label,
            max(floor, low), high, float(flags),
        )  # fmt: skip

    @compiled
    def weight(self, added: float) -> float:
        """How much a label says about the plant, if the instruments add this variance."""
        return 1 / (1 + added / self.readout.usual_error() ** 2)

    @compiled
    def track(self, label: float, prediction: Prediction) -> None:
        """Let the interval learn from a prediction's error."""
        error, half_width = abs(label - prediction.value), prediction.half_width
        if self.log_from:
            value = max(prediction.value, self.log_from)
            error = abs(math.log(max(label, self.log_from) / value))
            half_width = math.log1p(half_width / value)
        self.interval.update(error / self.unit, half_width / self.unit, prediction.difficulty)

    @compiled
    def learn_grades(self, slots: Matrix, error: float, weight: float) -> None:
        grades = self.grades
        if grades is not None:
            noise = (self.readout.usual_error() * self.unit) ** 2 / weight
            grades.learn(slots, error * self.unit, noise)

    def correct_grades(self, slots: Matrix, change: float) -> None:
        if self.grades is not None:
            noise = (self.readout.usual_error() * self.unit) ** 2
            self.grades.correct(slots, change * self.unit, noise)

    @compiled
    def note(self, row: int, label: float, slots: Matrix) -> None:
        self.feedback.add(row, self.shared(label, slots))
        if label < self.floor:
            self.floor = -math.inf
        if row >= self.last_row:
            self.last_row, self.last_label = row, label

    def inherit(self, old: "OutputModel") -> None:
        """Keep what `old` has measured of its errors, since errors in training flatter."""
        ratio = old.unit / self.unit
        self.interval, self.usual_rmse = old.interval.rescaled(ratio), old.usual_rmse
        self.check.peak = old.check.peak
        self.check.hold(old.check.held)
        if isinstance(self.readout, Mixture) and self.readout.n_votes == old.readout.n_votes:
            self.readout.errors = ratio * old.readout.errors
