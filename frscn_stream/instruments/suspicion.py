"""The belief that a tag reads high or low, weighed from the other tags and from the labels."""

import math

from frscn_stream.compilation.kernels import compiled
from frscn_stream.compilation.structs import Struct

_FREEDOM = 4.0  # of Student's t, so that no one surprise settles the matter
_MOST_FROM_LABELS = 8.0
_MOST_FOR_STEP, _MOST_FOR_DRIFT, _LEAST_FROM_TAGS = 4.0, 1.5, -8.0
_DISMISSED = -6.0
_UNLIKELY = 0.2
_DENIED, _KEPT_IF_DENIED = -2.0, 0.95  # of the labels' evidence, at each such row


class Suspicion(Struct):
    """Sizes are in the tag's standard deviations, and odds are natural logarithms."""

    since: int = -1  # the row at which it arose; -1 while there is none
    step: float = 0.0  # the jump that raised it; 0 for a drift
    size: float = 0.0  # by how much the tag reads high, if it is at fault
    prior: float = 0.0  # the odds that it is, before any other tag or label has its say
    from_tags: float = 0.0
    from_labels: float = 0.0

    @compiled
    def is_open(self) -> bool:
        return self.since >= 0

    @compiled
    def open(self, row: int, step: float, prior: float) -> None:
        self.since, self.step, self.size, self.prior = row, step, step, prior
        self.from_tags = self.from_labels = 0.0

    @compiled
    def close(self) -> None:
        self.open(-1, 0.0, 0.0)

    @compiled
    def odds(self) -> float:
        from_tags = max(self.from_tags, _LEAST_FROM_TAGS)
        if from_tags > 0:  # the relation may have changed instead, though seldom in one row
            from_tags = (
                min(from_tags / 3, _MOST_FOR_STEP) if self.step else min(from_tags, _MOST_FOR_DRIFT)
            )
        return self.prior + from_tags + self.from_labels

    @compiled
    def chance(self) -> float:
        return 1 / (1 + math.exp(-self.odds())) if self.is_open() else 0.0

    @compiled
    def correction(self) -> float:
        """What to take off the readings. Nothing while the fault is unlikely, since a check must
        not cost a healthy plant anything."""
        return self.size * min(max((self.chance() - _UNLIKELY) / (1 - 2 * _UNLIKELY), 0.0), 1.0)

    @compiled
    def is_dismissed(self) -> bool:
        """A drift is young while it is small, so only the labels can end one."""
        return self.odds() < _DISMISSED and (self.step != 0 or self.from_labels < _DISMISSED / 3)

    @compiled
    def weigh_label(self, if_faulty: float, if_sound: float, weight: float) -> None:
        """From the prediction's error in either case, in multiples of the usual error.

        The readout comes to fit whatever is believed, and then the labels agree with that. So
        they cannot confirm a fault while the tags deny it.
        """
        found = weight * evidence(if_faulty, if_sound)
        if found < 0 or self.from_tags > _DENIED:
            self.from_labels = min(self.from_labels + found, _MOST_FROM_LABELS)

    def confirm(self) -> None:
        self.from_labels = _MOST_FROM_LABELS

    @compiled
    def weigh_tags(self, found: float) -> None:
        self.from_tags = found
        if found < _DENIED and self.from_labels > 0:
            self.from_labels *= _KEPT_IF_DENIED

    @compiled
    def copy_state(self, other: "Suspicion") -> None:
        self.open(other.since, other.step, other.prior)
        self.size, self.from_tags, self.from_labels = other.size, other.from_tags, other.from_labels


@compiled
def evidence(if_faulty: float, if_sound: float) -> float:
    """The log likelihood ratio of a fault, from the standardised error that each case leaves."""
    return (_FREEDOM + 1) / 2 * math.log((_FREEDOM + if_sound**2) / (_FREEDOM + if_faulty**2))
