"""Each input's gain in the plant's units, with an interval from the uncertainty of the weights."""

import math
from statistics import NormalDist
from typing import NamedTuple

from frscn_stream.arrays import Vector
from frscn_stream.learning.members import KalmanMember, RlsMember
from frscn_stream.learning.mixture import Mixture
from frscn_stream.learning.output_model import OutputModel
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.studies.archived_rows import ArchivedRows
from frscn_stream.studies.gain_warnings import gain_warnings
from frscn_stream.studies.step_tests import Point, StepTests

CONFIDENCE = 0.9

_GRADE_DOUBT = 2.0  # a grade's covariance takes the lag and the shared weights as known


class Gain(NamedTuple):
    """The lasting change in a target for one unit of a tag, over a typical swing either way."""

    target: str
    grade: str | None
    tag: str
    gain: float
    low: float  # NaN for a model that keeps no uncertainty
    high: float
    warning: str | None


class Level(NamedTuple):
    target: str
    grade: str
    labels: int
    level: float  # at the inputs that the grade is usually made with


class Gains(NamedTuple):
    gains: list[Gain]  # by target, and then by grade with the commonest first
    levels: list[Level]
    checked: bool  # whether there were rows to find warnings in

    @classmethod
    def of(cls, fitted: FittedSensor) -> "Gains":
        archived, models = ArchivedRows.of(fitted), fitted.model.learner.output_models
        steps, gains, levels = StepTests(fitted, archived), [], []
        for output, (target, model) in enumerate(zip(fitted.plan.targets, models)):
            warnings = gain_warnings(fitted, archived, output) if archived else {}
            for point in steps.grades or [steps.usual]:
                for k, tag in steps.tags.items():
                    figures = _gain(steps, point, k, output, model)
                    if sign := fitted.choices.signs.get(int(fitted.model.learner.used[k])):
                        figures = _with_sign(figures, sign)
                    gains.append(Gain(target, point.grade, tag, *figures, warnings.get(k)))
                if point.grade is not None and model.grades is not None:
                    count = round(model.grades.labels[model.grades.place_of(point.code)])
                    levels.append(
                        Level(target, point.grade, count, steps.settled(point)[0][output])
                    )
        return cls(gains, levels, archived is not None)

    @property
    def warnings(self) -> list[str]:
        return [*dict.fromkeys(each.warning for each in self.gains if each.warning)]


def _gain(
    steps: StepTests, point: Point, k: int, output: int, model: OutputModel
) -> tuple[float, float, float]:
    swing = steps.swings[k]
    above, below = (steps.settled(point, k, side * swing) for side in (1, -1))
    outputs, features, by_grade = ((a - b) / (2 * swing) for a, b in zip(above, below))
    variance = _variance(model, features) * model.unit**2
    if (grades := model.grades) is not None:
        covariance = _GRADE_DOUBT * grades.covariances[grades.place_of(point.code)]
        variance += by_grade @ covariance @ by_grade
    reach = NormalDist().inv_cdf((1 + CONFIDENCE) / 2) * math.sqrt(max(variance, 0.0))
    if model.log_from:
        reach *= (above[0][output] + below[0][output]) / 2
    gain = float(outputs[output])
    return gain, gain - reach, gain + reach


def _variance(model: OutputModel, features: Vector) -> float:
    """Of the scaled prediction from the inputs alone, for a change in the network's features."""
    if not isinstance(model.readout, Mixture):
        return math.nan
    member, noise = model.readout.members[0], model.readout.usual_error() ** 2
    inside = member.columns < len(features)
    own = features[member.columns * inside] * inside
    if isinstance(member, KalmanMember):
        return float(own @ member.covariance @ own)
    if isinstance(member, RlsMember):
        return float(noise * own @ member.rls.covariance @ own)
    return float(noise * ((own @ member.draws) ** 2).mean())


def _with_sign(figures: tuple[float, float, float], sign: int) -> tuple[float, float, float]:
    gain, low, high = figures
    return (
        (gain, max(low, min(gain, 0.0)), high)
        if sign > 0
        else (gain, low, min(high, max(gain, 0.0)))
    )
