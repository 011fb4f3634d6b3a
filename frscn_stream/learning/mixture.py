"""A tuned sensor's readout: a few members and the labels alone, weighted by their recent error."""

import math
from dataclasses import field

import numpy as np

from frscn_stream.arrays import Vector
from frscn_stream.compilation.kernels import compiled
from frscn_stream.compilation.structs import Struct
from frscn_stream.learning.member_kernels import dot
from frscn_stream.learning.members import Member
from frscn_stream.learning.updates import Correction
from frscn_stream.network.scaling import SPREAD

NO_EVIDENCE = 4.0
"""The leverage beyond which a row is not like any that was labelled: twice the usual error."""

_SMOOTHING = 0.2
_ERROR_MEMORY = 0.98
_POWER = 6  # a tenth more error halves the weight, nearly
_USUAL_RANGE = 2 / SPREAD
_LEAST_ERROR = 1e-12
_MEAN_ERROR = 0.8  # of a normal one, over its standard deviation
_LABEL_ERROR = _MEAN_ERROR / SPREAD  # of always guessing the mean


class Mixture(Struct):
    """Works in scaled units. The votes are the members', the last label, and the smoothed labels.

    The first member needs no recent label. A member counts for less at a row where its
    leverage is high, so there the prediction falls back toward the labels.
    With known `signs` it does not, since that could go against them.
    """

    members: list[Member]
    errors: Vector  # the recent mean absolute error of each vote
    last: float = 0.0
    smoothed: float = 0.0
    row: int = -1  # of the last label
    signs: Vector = field(default_factory=lambda: np.zeros(0))  # of each weight; 0 for either
    follows_labels: bool = True  # not in batches, where the last label may be of another one
    trust: Vector = field(init=False)  # in each vote, at the row that was last predicted

    def __post_init__(self) -> None:
        self.trust = np.zeros(len(self.errors))

    @property
    def n_votes(self) -> int:
        return len(self.errors)

    @compiled
    def usual_error(self) -> float:
        """The standard deviation of the first member's."""
        return float(self.errors[0] / _MEAN_ERROR)

    @compiled
    def predict(
        self, features: Vector, votes: Vector, row: int, overdue: bool, shift: float, added: float
    ) -> tuple[float, float, float]:
        """The prediction, by what factor the lack of evidence raises its squared error, and by
        what factor the instruments raise its error. They `shift` the truth from a member's vote,
        with the `added` variance. Also writes the votes, for `learn`.
        """
        trust, last, falls_back = self.trust, self.last, not len(self.signs)
        votes[-2], votes[-1], doubt = last, self.smoothed, 1.0
        least, least_if_sound, usual = math.inf, math.inf, 0.0
        for at, error in enumerate(self.errors):
            inexact = added and falls_back and at < len(self.members)
            trust[at] = math.sqrt(error**2 + added * _MEAN_ERROR**2) if inexact else error
            if at >= len(self.members) and not self.follows_labels:
                trust[at] = error = math.inf
            least, least_if_sound = min(least, trust[at]), min(least_if_sound, error)
        first_error = math.sqrt(self.errors[0] ** 2 + added * _MEAN_ERROR**2) if added else trust[0]
        widening, shifted = least / least_if_sound if falls_back else first_error / trust[0], 0.0
        for at in range(len(trust)):
            trust[at] = (least / trust[at]) ** _POWER
            usual += trust[at]
        for at, member in enumerate(self.members[: 1 if overdue else len(self.members)]):
            votes[at], leverage = member.vote(features, row)
            if overdue:
                doubt = max(leverage, 1.0)
            elif leverage > 1:
                doubt += (leverage - 1) * trust[at] / usual
                trust[at] /= max(falls_back * leverage / NO_EVIDENCE, 1) ** 2
            shifted += 0.0 if member.takes_labels() else trust[at]
        if overdue:
            votes[:-1], trust[:], trust[0], shifted = votes[0], 0.0, 1.0, 1.0
            widening = first_error / self.errors[0]
            unknown = math.sqrt(doubt - 1 + widening**2 - 1 if added else doubt - 1)
            trust[-1] = falls_back * min(unknown * self.errors[0] / _LABEL_ERROR, 1e9) ** _POWER
        value = (dot(votes, trust) + shifted * shift) / trust.sum()
        if falls_back and doubt > NO_EVIDENCE:  # beyond the usual labels and the last, it guesses
            known = min(max(value, min(last, -_USUAL_RANGE)), max(last, _USUAL_RANGE))
            value = known + (value - known) * NO_EVIDENCE / doubt
        return value, doubt, widening

    @compiled
    def learn(
        self, features: Vector, votes: Vector, label: float, row: int, overdue: bool,
        shift: float, weight: float,
    ) -> None:  # fmt: skip
        """`weight` is the share of a member's error that is its own, and not the instruments'."""
        for at, member in enumerate(self.members[: 1 if overdue else len(self.members)]):
            own = label - (0.0 if member.takes_labels() else shift)
            member.learn(features, own - (1 - weight) * (own - votes[at]), row)
        self._keep_signs()
        self.follow(votes, label, row, 0.0 if overdue else weight**2)

    @compiled
    def follow(self, votes: Vector, label: float, row: int, weight: float) -> None:
        """All that a label can teach when its row's features are not to be trusted.

        Votes count by `weight` and as they were cast, since a late label flatters a member that
        adapts fast.
        """
        errors, rate = self.errors, weight * (1 - _ERROR_MEMORY)
        for at in range(len(errors) if weight else 0):
            errors[at] += rate * (abs(votes[at] - label) - errors[at]) + _LEAST_ERROR
        self.smoothed += _SMOOTHING * (label - self.smoothed)
        if row >= self.row:
            self.last, self.row = label, row

    def correct(self, correction: Correction, votes: Vector, label: float, overdue: bool) -> None:
        for member in self.members[:1] if overdue else self.members:
            member.correct(correction)
        self._keep_signs()
        change, since = correction.change, len(correction.later_rows)
        self.smoothed += _SMOOTHING * (1 - _SMOOTHING) ** since * change
        if correction.row == self.row:
            self.last = label
        if not overdue:
            rise = np.abs(votes - label) - np.abs(votes - (label - change))
            errors = self.errors + (1 - _ERROR_MEMORY) * _ERROR_MEMORY**since * rise
            self.errors = np.maximum(errors, 0.01 * self.errors)

    @compiled
    def _keep_signs(self) -> None:
        if len(self.signs):
            for member in self.members:
                member.keep_signs(self.signs)

    def weights_at(self, features: Vector, row: int, overdue: bool) -> Vector:
        """The single set of weights that gives the prediction for this row."""
        value = self.predict(features, np.zeros(self.n_votes), row, overdue, 0.0, 0.0)[0]
        weights = np.zeros(len(features))
        for member, share in zip(self.members, self.trust):
            own = share / self.trust.sum() * member.weights
            own[-1] *= member.fade(features, row)
            np.add.at(weights, member.columns, own)
        weights[0] += value - weights @ features  # the constant stands for the labels alone
        return weights

    def input_weights(self, n_features: int) -> Vector:
        """The weights of the member that works from the inputs alone."""
        member = self.members[0]
        return np.bincount(member.columns, member.weights, n_features).astype(float)
