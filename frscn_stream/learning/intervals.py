"""Prediction intervals by adaptive conformal calibration."""

import math
from dataclasses import replace
from statistics import NormalDist

from frscn_stream.compilation.kernels import compiled
from frscn_stream.compilation.structs import Struct

_LEAST_STEP = 0.04
_FIRST_STEP = 1.5
_MOST_DOUBT = 100.0
_RECENCY = 0.2
_NARROWEST = 1e-9
_OLDEST = 8.0


class ConformalInterval(Struct):
    """Half an interval's width, in scaled units, is level × recent error^0.4 × difficulty.

    The level rises at each miss and sinks at each hit, by steps that balance only when the share
    of hits is `coverage`. That alone gives the coverage. The other factors move width from calm
    rows to rough ones; at full power they would chase noise and widen the band overall.
    """

    coverage: float
    level: float
    recent: float
    usual_age: float = 1.0
    ageing: float = 0.0
    usual_move: float = 0.0
    labels: float = math.inf  # how many it has seen; with few, the level moves in larger steps

    @classmethod
    def around(cls, coverage: float, half_width: float, mean_error: float) -> "ConformalInterval":
        mean_error = max(mean_error, _NARROWEST)
        return cls(coverage, max(half_width, _NARROWEST) / mean_error**0.4, mean_error)

    @classmethod
    def normal(cls, coverage: float, mean_error: float) -> "ConformalInterval":
        """A start for when only the mean absolute error is known."""
        deviations = NormalDist().inv_cdf((1 + coverage) / 2)
        return cls.around(coverage, deviations * mean_error * math.sqrt(math.pi / 2), mean_error)

    def rescaled(self, ratio: float) -> "ConformalInterval":
        """The same, in units in which errors are `ratio` times as large."""
        return replace(
            self,
            level=self.level * ratio**0.6,
            recent=self.recent * ratio,
            usual_move=self.usual_move * ratio,
        )

    @compiled
    def difficulty(self, age: float, move: float, doubt: float) -> float:
        """How hard a row is, from the last label's age, the prediction's distance from that label,
        and the factor by which a lack of evidence raises the squared error.

        With a sample every fourth row, three rows in four are further from their last label than
        any that is ever checked. `ageing`, measured in training, allows for that.
        """
        evidence = math.sqrt(min(doubt, _MOST_DOUBT))
        if not self.usual_move or age == math.inf:
            return evidence
        staleness = math.pow(min(age / self.usual_age, _OLDEST), self.ageing)
        return evidence * staleness * math.pow((move / self.usual_move + 0.5) / 1.5, 0.25)

    @compiled
    def half_width(self, difficulty: float) -> float:
        return self.level * math.pow(self.recent, 0.4) * difficulty + _NARROWEST

    @compiled
    def update(self, error: float, half_width: float, difficulty: float) -> None:
        """Learn from the absolute error of a prediction that was published with `half_width`."""
        missed = error > half_width
        if missed or half_width > 2 * _NARROWEST:
            self.labels += 1
            step = max(_LEAST_STEP, _FIRST_STEP / math.sqrt(self.labels))
            self.level *= math.exp(step * (missed - 1 + self.coverage))
        if error > 2 * half_width:
            error = 2 * half_width
        self.recent += _RECENCY * (error / difficulty + _NARROWEST - self.recent)
