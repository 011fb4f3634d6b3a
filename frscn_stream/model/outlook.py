"""What a sensor says beside its predictions when asked: why, what next, and whether on spec."""

import math
from typing import Any

import msgspec
import numpy as np
from scipy.special import expit

from frscn_stream.learning import contributions
from frscn_stream.learning.block import Block
from frscn_stream.learning.grades import CODE, STRENGTH
from frscn_stream.learning.learner import Learner
from frscn_stream.learning.output_model import OutputModel
from frscn_stream.learning.prediction import CEILING, FLOOR, HALF_WIDTH, VALUE, Prediction
from frscn_stream.model.forecast import Forecast
from frscn_stream.model.ramp import Ramp
from frscn_stream.tuning.options import GradeRange, TuningOptions

OFF_SPEC, AHEAD = "off_spec", ("ahead", "ahead_lower", "ahead_upper")
FROM = "from_"
USUAL, LAB, BOUNDS, RAMP = "usual_level", "lab_correction", "bounds", "ramp"

Answers = dict[str, float]
"""For one output at one row, by the name of its column."""


class Outlook(msgspec.Struct):
    """It follows the champion row by row, and changes nothing that is learned."""

    specs: list[GradeRange]
    contributions: bool
    forecast: Forecast | None
    ramp: Ramp | None
    latest: list[list[float]] = []  # the last row's predictions, as they were published
    answers: list[Answers] = []  # likewise

    @classmethod
    def of(cls, choices: TuningOptions, learner: Learner) -> "Outlook | None":
        if not (choices.specs or choices.contributions or choices.ahead or choices.ramp > 1):
            return None
        forecast = Forecast.of(choices.ahead, learner) if choices.ahead else None
        ramp = Ramp.over(choices.ramp, len(learner.output_models)) if choices.ramp > 1 else None
        if ramp and learner.knows(last := learner.rows - 1):
            ramp.go_on_from(
                np.array([each.value for each in learner.published(last).predictions()])
            )
        return cls(choices.specs, choices.contributions, forecast, ramp)

    def interrupt(self) -> None:
        """Another learner predicts the next row."""
        if self.ramp:
            self.ramp.interrupt()

    def follow(self, learner: Learner, inputs: list[Any], block: Block, at: int) -> None:
        """After `learner` has advanced to a block's row. Adds to the block's answers."""
        answers: list[Answers] = [{} for _ in learner.output_models]
        sample = learner.sample
        for output, (model, prediction) in enumerate(
            zip(learner.output_models, sample.predictions())
        ):
            if (spec := self._spec(learner, output)) is not None:
                answers[output][OFF_SPEC] = chance_outside(model, prediction, *spec)
        if self.forecast:
            forecasts = self.forecast.next(learner, sample.settled() and not sample.status())
            for own, forecast in zip(answers, forecasts.tolist()):
                own.update(zip(AHEAD, forecast))
        if self.contributions:
            for own, parts in zip(answers, named_parts(learner, inputs)):
                own.update((f"{FROM}{name}", part) for name, part in parts.items())
        if self.ramp:
            for own, offset in zip(answers, self.blend(learner, block, at, True)):
                own.update({FROM + RAMP: offset} if self.contributions else {})
        block.answers.append(answers)
        self.latest, self.answers = block.predictions[at].tolist(), answers

    def blend(self, learner: Learner, block: Block, at: int, advanced: bool) -> list[float]:
        """Ramp a row's predictions, and widen their intervals as much. Returns the change."""
        if self.ramp is None:
            return []
        cells, offsets = block.predictions[at], self.ramp.offsets(learner, block, at, advanced)
        ramped = np.clip(cells[:, VALUE] + offsets, cells[:, FLOOR], cells[:, CEILING])
        offsets = ramped - cells[:, VALUE]
        cells[:, VALUE], cells[:, HALF_WIDTH] = ramped, cells[:, HALF_WIDTH] + np.abs(offsets)
        return list(offsets.tolist())

    def _spec(self, learner: Learner, output: int) -> tuple[float, float] | None:
        """That of the grade which most of the product is of. Without one, nothing is off spec."""
        slots = learner.sample.grades
        grade = float(slots[slots[:, STRENGTH].argmax(), CODE]) if len(slots) else None
        specs = {code: (low, high) for code, own, low, high in self.specs if own == output}
        return specs.get(grade, specs.get(None, (-math.inf, math.inf))) if specs else None


def named_parts(learner: Learner, inputs: list[Any]) -> list[dict[Any, float]]:
    """For each output, the parts of the prediction that was last made or looked at."""
    lag = learner.grade_lag
    columns = [*learner.used.tolist(), *([lag.column] if lag else ())]
    return [
        {USUAL: parts.usual}
        | {inputs[k]: float(parts.inputs[k]) for k in columns}
        | {LAB: parts.lab, BOUNDS: parts.bounds}
        for parts in contributions.split(learner, len(inputs))
    ]


def chance_outside(model: OutputModel, prediction: Prediction, low: float, high: float) -> float:
    """By the logistic distribution that has the prediction's interval. Its tails are a little
    heavier than a normal one's, as those of errors are."""
    value, reach = prediction.value, prediction.half_width
    possible = np.array([low > max(model.lower_limit, model.floor), high < prediction.ceiling])
    ends = np.array([low, high])
    if model.log_from:
        value = max(value, model.log_from)
        with np.errstate(divide="ignore"):
            ends, value, reach = np.log(ends.clip(0)), math.log(value), math.log1p(reach / value)
    coverage = model.interval.coverage
    scale = reach / math.log((1 + coverage) / (1 - coverage))
    return min(float(expit((ends - value) * (1, -1) / scale) @ possible), 1.0)
