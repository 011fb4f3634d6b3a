"""A named learner with optional regrowth: what a regressor or a sensor runs, and a file holds."""

from typing import Any

import msgspec
import numpy as np

from frscn_stream.network.frscn import Fitted
from frscn_stream.online.choices import Choices, Chosen
from frscn_stream.online.feedback import Feedback
from frscn_stream.online.head import Forecast, Head
from frscn_stream.online.intervals import Band
from frscn_stream.online.lab_checks import LabCheck
from frscn_stream.online.learner import Learner, Lesson
from frscn_stream.online.readout import Readout
from frscn_stream.online.regrowth import Regrowth
from frscn_stream.online.updates import Update


class Model(msgspec.Struct):
    """Row numbers here run on through promotions, while each learner counts its own."""

    inputs: list[Any]
    outputs: list[Any]
    learner: Learner
    regrowth: Regrowth | None = None
    chosen: Chosen | None = None
    offset: int = 0
    promotions: int = 0

    def __post_init__(self) -> None:
        # A name that was a tuple comes back from a file as a list.
        for names in (self.inputs, self.outputs):
            names[:] = [tuple(name) if isinstance(name, list) else name for name in names]

    @classmethod
    def around(cls, fitted: Fitted, update: Update, coverage: float) -> "Model":
        """The paper's online model: one readout on a network's features, from the zero state."""
        heads = []
        columns = np.arange(fitted.network.n_features)
        for output, moments in enumerate(fitted.moments):
            mean, unit = float(fitted.target.mean[output]), float(fitted.target.unit[output])
            updater = update.start(columns, moments, fitted.penalty)
            readout = Readout(fitted.weights[[output]], [updater], np.zeros(1), np.ones(1))
            error = float(fitted.held_out_error[output])
            band = Band.normal(coverage, error)
            check = LabCheck(mean, unit, strict=False, usual_error=error * unit)
            heads.append(Head(mean, unit, readout, band, check, Feedback(), 1.25 * error * unit))
        learner = Learner(fitted.network, heads, fitted.network.start())
        return cls(list(fitted.input_names), list(fitted.output_names), learner)

    @property
    def rows(self) -> int:
        return self.learner.rows + self.offset

    def regrow(self, choices: Choices | None) -> None:
        """Switch regrowth on, or with None off. The learner needs a history for it."""
        self.regrowth = None if choices is None else Regrowth.of(self.learner, choices)

    def would_wait(self) -> bool:
        return self.regrowth is not None and self.regrowth.would_wait(self.learner)

    def advance(self, inputs: list[float], use: int = 0) -> list[Forecast]:
        if self.regrowth is not None:
            self.regrowth.before_row(self.learner, inputs, use)
        return self.learner.advance(inputs, use)

    def knows(self, row: int) -> bool:
        return self.learner.knows(row - self.offset)

    def learn(self, row: int, output: int, label: float) -> list[Lesson] | None:
        """As `Learner.learn`."""
        learner, row = self.learner, row - self.offset
        lessons = learner.learn(row, output, label)
        if self.regrowth is not None:
            self.learner = self.regrowth.after_label(learner, row, output, label, lessons or [])
            if self.learner is not learner:
                self.offset += learner.rows - self.learner.rows
                self.promotions += 1
                self.chosen = None
        return lessons
