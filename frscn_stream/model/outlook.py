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
from frscn_stream.learning.prediction import VALUE, Prediction
from frscn_stream.model.forecast import Forecast
from frscn_stream.model.ramp import Ramp
from frscn_stream.tuning.options import GradeRange, TuningOptions

OFF_SPEC, AHEAD = "off_spec", ("ahead", "ahead_lower", "ahead_upper")
FROM = "from_"
USUAL, LAB, BOUNDS, RAMP = "usual_level", "lab_correction", "bounds", "ramp"
NO_SPEC = -math.inf, math.inf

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
        offsets = self.blend(learner, block, at, True)
        if self.forecast:
            bounds = block.bounds[at] if len(block.bounds) else np.zeros((0, 2))
            for output, forecast in enumerate(self.forecast.next(learner, bounds)):
                ahead = _moved(forecast, offsets[output]) if offsets else forecast
                answers[output].update(zip(AHEAD, map(float, (ahead.value, *ahead.interval))))
        if self.contributions:
            for own, parts in zip(answers, named_parts(learner, inputs, offsets)):
                own.update((f"{FROM}{name}", part) for name, part in parts.items())
        block.answers.append(answers)
        self.latest, self.answers = block.predictions[at].tolist(), answers

    def blend(self, learner: Learner, block: Block, at: int, advanced: bool) -> list[float]:
        """Ramp a row's predictions, and widen their intervals as much. Returns the change."""
        if self.ramp is None:
            return []
        cells, offsets = block.predictions[at], self.ramp.offsets(learner, block, at, advanced)
        before, slots = cells[:, VALUE].copy(), learner.sample.grades
        for own, offset, model in zip(cells, offsets.tolist(), learner.output_models):
            prediction = Prediction(*own.tolist())
            # With a logarithm the floor is the interval's end, and no limit on the value.
            lowest = max(model.limits(slots)[0], 0.0) if model.log_from else prediction.floor
            own[:] = _moved(prediction, offset, lowest)
        return list((cells[:, VALUE] - before).tolist())

    def _spec(self, learner: Learner, output: int) -> tuple[float, float] | None:
        """That of the grade which most of the product is of. Without one, nothing is off spec."""
        slots = learner.sample.grades
        grade = float(slots[slots[:, STRENGTH].argmax(), CODE]) if len(slots) else None
        return spec_for(self.specs, output, grade)

    def answer_names(self, learner: Learner, inputs: list[Any], output: int) -> list[str]:
        """Those that an output has while `learner` is the champion."""
        names = [OFF_SPEC] * any(each[1] == output for each in self.specs)
        names += AHEAD * bool(self.forecast)
        own = [own_name(each, inputs) for each in (USUAL, LAB, BOUNDS, *[RAMP] * bool(self.ramp))]
        parts = [*own, *(inputs[k] for k in _columns(learner))] * self.contributions
        return names + [f"{FROM}{name}" for name in parts]


def spec_for(
    specs: list[GradeRange], output: int, grade: float | None
) -> tuple[float, float] | None:
    """None if the output has none for any grade."""
    own = {code: (low, high) for code, at, low, high in specs if at == output}
    return own.get(grade, own.get(None, NO_SPEC)) if own else None


def own_name(part: str, inputs: list[Any]) -> str:
    """Of a part that is no tag's, such that no tag has it.

    >>> own_name(RAMP, ["TI101"]), own_name(RAMP, ["ramp"])
    ('ramp', 'ramp_')
    """
    while part in inputs:
        part += "_"
    return part


def named_parts(
    learner: Learner, inputs: list[Any], offsets: list[float]
) -> list[dict[Any, float]]:
    """For each output, the parts of the prediction that was last made or looked at. `offsets` are
    what a ramp has added, if there is one."""
    usual, lab, bounds, ramp = (own_name(each, inputs) for each in (USUAL, LAB, BOUNDS, RAMP))
    columns = _columns(learner)
    return [
        {usual: float(parts.usual)}
        | {inputs[k]: float(parts.inputs[k]) for k in columns}
        | {lab: float(parts.lab), bounds: float(parts.bounds)}
        | ({ramp: offsets[output]} if offsets else {})
        for output, parts in enumerate(contributions.split(learner, len(inputs)))
    ]


def _columns(learner: Learner) -> list[int]:
    lag = learner.grade_lag
    return [*learner.used.tolist(), *([lag.column] if lag else ())]


def _moved(prediction: Prediction, offset: float, lowest: float | None = None) -> Prediction:
    """Within its limits, and with an interval that still holds the one that it had."""
    lowest = prediction.floor if lowest is None else lowest
    value = min(max(prediction.value + offset, lowest), prediction.ceiling)
    half_width = prediction.half_width + abs(value - prediction.value)
    return prediction._replace(
        value=value, half_width=half_width, floor=min(prediction.floor, value)
    )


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
