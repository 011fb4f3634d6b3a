"""Notice that a sensor's errors have risen, and judge whether a rival does better."""

import math

import msgspec

from frscn_stream.learning.block import ScoredLabel
from frscn_stream.learning.learner import Learner

_TOLERATED = 1.5  # times the usual error
_LARGEST_RATIO = 5.0
_ALARM = 25.0
_REQUIRED_RATIO = 0.8  # of squared errors


class DriftDetector(msgspec.Struct):
    """Page's cumulative sum on one output's absolute errors, as in River's `PageHinkley`.

    A single label counts for little, so that only lasting degradation raises the alarm.
    """

    usual: float
    recent: float
    excess: float = 0.0
    since_row: int = 0  # where the excess began
    labels: int = 0  # since then

    @property
    def alarmed(self) -> bool:
        return self.excess > _ALARM

    def update(self, error: float, row: int, suspicious: bool) -> None:
        self.recent += 0.03 * (error - self.recent)
        self.labels += 1
        if suspicious:
            return
        ratio = min(error / (self.usual + 1e-300), _LARGEST_RATIO)
        if self.excess < _LARGEST_RATIO:  # going by this error itself would favour small ones
            self.usual += 0.002 * (ratio - 1) * self.usual
        self.excess = max(0.0, self.excess + ratio - _TOLERATED)
        if self.excess == 0:
            self.since_row, self.labels = row, 0


class ShadowTrial(msgspec.Struct):
    """A rival in shadow, and how it compares on labels that it was not trained on."""

    rival: Learner
    first_row: int  # that counts
    trained_from: int  # the row at which the rival's training labels start
    labels: int = 0
    champion_loss: float = 0.0  # in squared multiples of the champion's usual error
    gain: float = 0.0
    gain_squared: float = 0.0

    def judge(self, champions: ScoredLabel, own: ScoredLabel, unit: float) -> None:
        if own.row >= self.first_row:
            old, new = (((each.label - each.value) / unit) ** 2 for each in (champions, own))
            self.labels += 1
            self.champion_loss += old
            self.gain += old - new
            self.gain_squared += (old - new) ** 2

    def won(self, least_labels: int) -> bool:
        """By a margin that matters, and that is not down to a label or two."""
        return (
            self.labels >= least_labels
            and self.gain > (1 - _REQUIRED_RATIO) * self.champion_loss
            and self.gain > 2 * math.sqrt(self.gain_squared)
        )

    def restarted(self) -> "ShadowTrial":
        return ShadowTrial(self.rival, self.rival.rows, self.trained_from)
