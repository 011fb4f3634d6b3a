"""Whether the sensor does better than simpler methods, and how sure that is."""

import math
from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Vector
from frscn_stream.sensor.scores import nrmse
from frscn_stream.studies.rivals import LAB_ALONE

OURS = "F-RSCN, adapting"
FROZEN = "F-RSCN, frozen"

_LEAST_GAIN = 0.03  # that is worth changing method for
_LEAST_LABELS = 10
_USELESS = 0.95  # NRMSE
_RESAMPLES = 1_000
_MOST_BLOCKS = 500
_DECISIVE = 0.4  # of a sum of squares
_OUTCOMES = {
    "useless": "these tags do not predict the target",
    "wins": "the sensor wins",
    "loses": "the sensor does not win",
    "unclear": "there is no clear difference",
}


class Gain(NamedTuple):
    """The share of a rival's error that a method removes, with its 95% confidence interval."""

    rival: str
    share: float
    low: float
    high: float

    @classmethod
    def of(cls, errors: Vector, rival: str, rival_errors: Vector) -> "Gain":
        """Resampled in blocks of labels, since errors come in spells."""
        size = max(round(len(errors) ** (1 / 3)), len(errors) // _MOST_BLOCKS, 1)
        squares = np.column_stack([errors, rival_errors]) ** 2 + 1e-300
        blocks = np.add.reduceat(squares, np.arange(0, len(errors), size))
        picks = np.random.default_rng(0).integers(len(blocks), size=(_RESAMPLES, len(blocks)))
        own, other = np.vstack([blocks.sum(axis=0), blocks[picks].sum(axis=1)]).T
        shares = 1 - np.sqrt(own / other)
        return cls(rival, float(shares[0]), *np.quantile(shares[1:], (0.025, 0.975)).tolist())

    @property
    def is_clear(self) -> bool:
        return abs(self.share) >= _LEAST_GAIN and self.low * self.high > 0

    def __str__(self) -> str:
        sign, side = (1, "below") if self.share >= 0 else (-1, "above")
        low, high = sorted((sign * self.low, sign * self.high))
        return (
            f"{abs(self.share):.0%} {side} that of {self.rival} "
            f"(95% interval: {low:.0%} to {high:.0%})"
        )


class Verdict(NamedTuple):
    """For one target. NRMSE and RMSE are by method, ours first. The frozen sensor is no rival."""

    target: str
    labels: int
    held: int  # back by our lab check, and not scored
    nrmse_with_held: float  # ours
    nrmse: dict[str, float]
    rmse: dict[str, float]
    coverage: float
    errors: dict[str, Vector]
    results: Vector | None = None  # the labels themselves
    untested: str = ""  # what they leave out

    @property
    def wins(self) -> bool:
        return self._judged()[0] == "wins"

    def __str__(self) -> str:
        outcome, gains = self._judged()
        opening = {
            "unscored": f"{self.target} cannot be scored: its later labels are too few, or "
            "all alike.",
            "useless": f"These tags do not predict this target, {self.target}: no method that uses "
            "them does much better than the lab results alone, or than their average.",
            "wins": f"The sensor wins on {self.target}.",
            "loses": f"The sensor does not win on {self.target}.",
            "unclear": f"There is no clear difference on {self.target}.",
        }[outcome]
        details = f" Its error is {', and '.join(map(str, gains))}." if gains else ""
        details = details.replace("Its", "The sensor's", outcome in ("useless", "unclear"))
        untested = f" {self.untested}" if self.untested and outcome != "unscored" else ""
        return opening + details + self._caveat(outcome) + untested

    def _caveat(self, outcome: str) -> str:
        """If one outlying result, such as a start-up's, makes up most of some method's error."""
        if self.results is None or outcome == "unscored":
            return ""
        squares = np.square([*self.errors.values(), self.results - self.results.mean()])
        shares = (squares / (squares.sum(axis=1, keepdims=True) + 1e-300)).max(axis=0)
        others = np.arange(len(shares)) != shares.argmax()
        errors = {name: each[others] for name, each in self.errors.items()}
        results = self.results[others]
        scores = {name: nrmse(results + each, results) for name, each in errors.items()}
        without = self._replace(nrmse=scores, errors=errors)._judged()[0]
        if shares.max() < _DECISIVE or without in (outcome, "unscored"):
            return ""
        return (
            f" One result, {self.results[~others][0]:g}, decides this: without it, "
            f"{_OUTCOMES[without]}. If the plant was not running normally then, exclude that time."
        )

    def _judged(self) -> tuple[str, list[Gain]]:
        """The outcome, and the gains over the best rival and over the best of the other kind."""
        if math.isnan(self.nrmse[OURS]) or self.labels < _LEAST_LABELS:
            return "unscored", []
        ranked = sorted(self.nrmse.keys() - {FROZEN}, key=lambda name: (self.nrmse[name], name))
        alone = next(name for name in ranked if name in LAB_ALONE)
        with_tags = [name for name in ranked if name not in LAB_ALONE]
        other = next(name for name in with_tags if name != OURS)
        gains = [self._gain(OURS, name) for name in ranked if name in (alone, other)]
        from_tags = self._gain(with_tags[0], alone)
        if self.nrmse[with_tags[0]] >= _USELESS or from_tags.share < _LEAST_GAIN:
            return "useless", gains
        if gains[0].is_clear and gains[0].share < 0:
            return "loses", gains
        clear = all(gain.is_clear and gain.share > 0 for gain in gains)
        return "wins" if clear else "unclear", gains

    def _gain(self, method: str, rival: str) -> Gain:
        return Gain.of(self.errors[method], rival, self.errors[rival])
