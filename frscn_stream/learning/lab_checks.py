"""Tell a wrong lab result from a real change, in the stream and in training data."""

from dataclasses import field
from typing import Any

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from frscn_stream.arrays import Indices, Mask, Vector
from frscn_stream.compilation.kernels import compiled
from frscn_stream.compilation.structs import Struct
from frscn_stream.learning.prediction import Flag, Prediction
from frscn_stream.network.scaling import SPIKE

_SLIPS = (0.01, 0.1, 10.0, 100.0)
_SLIP_WIDTHS = 3.0
_STRAY_WIDTHS = 6.0
_UPSET = 8.0  # mean errors; the largest of thousands of normal errors is under 6
_PEAK_MARGIN = 1.5
_PEAK_MEMORY = 0.999
_WILD_SHARE, _WILD_GAP = 0.01, 3.0
_NEVER_REAL = 1e9
_TO_CONFIRM_STRAY, _TO_CONFIRM_SLIP, _TO_CONFIRM_SPIKE = 2, 3, 4


class HeldLabel(msgspec.Struct, array_like=True):
    """A label that waits for later ones to confirm it."""

    row: int
    label: float
    error: float
    needs: int


class LabCheck(Struct):
    """Holds back a label far from its prediction, until the next labels agree with it.

    A spike is always doubted. When `strict`, so is a label several interval widths out, if no
    earlier error came near that, or if it is a rare value that a slipped decimal point explains.
    """

    mean: float
    unit: float
    strict: bool
    training_peak: float = 0.0  # the largest error in training: how sharply this plant can jump
    usual_error: float = 0.0
    peak: float = 0.0  # the largest recent error, fading
    held: list[HeldLabel] = field(default_factory=list)
    swing_share: float = 0.0  # of a prediction's distance from the mean that it may be out by
    holding: bool = field(init=False)

    def __post_init__(self) -> None:
        self.hold(self.held)

    def hold(self, labels: list[HeldLabel]) -> None:
        self.held, self.holding = labels, bool(labels)

    def review(self, row: int, label: float, prediction: Prediction) -> list[tuple[int, float]]:
        """The rows and labels to learn now: this one, any that it confirms too, or none."""
        error, needs = label - prediction.value, self.confirmations(label, prediction)
        if not needs:  # an ordinary label has come, so those held back were wrong
            self.hold([])
            self.accept(abs(error))
            return [(row, label)]
        if self.is_absurd(error):
            return []
        agreeing = [each for each in self.held if each.row != row and _agree(each.error, error)]
        self.hold([*agreeing, HeldLabel(row, label, error, needs)])
        # An upset may pass through ten times the prediction by chance, so its onset decides.
        spiked = any(each.needs == _TO_CONFIRM_SPIKE for each in self.held)
        if len(self.held) < (_TO_CONFIRM_SPIKE if spiked else self.held[0].needs):
            return []
        confirmed = self.held
        self.hold([])
        self.peak = max(self.peak, *(abs(each.error) for each in confirmed))
        return [(each.row, each.label) for each in confirmed]

    def is_absurd(self, error: Any) -> Any:
        """No number of repeats makes such an error real. Takes a float or an array."""
        return abs(error) > _NEVER_REAL * self.unit

    @compiled
    def accept(self, miss: float) -> None:
        self.peak = miss if miss > self.peak else _PEAK_MEMORY * self.peak

    def stand_in(self, label: float, expected: float) -> float:
        """What to feed back in place of a held label: the prediction, unless something is likelier.

        That is the label with its decimal point moved back, if it then lands near the prediction.
        And on a plant that has had sharp upsets, a stray label is more likely the start of another
        than a mistake, and then operators need the prediction to follow at once.
        """
        if not self.strict:
            return expected
        has_upsets = max(self.peak, self.training_peak) > _UPSET * self.usual_error
        if has_upsets and abs(label) < 4 * abs(expected) < 16 * abs(label):
            return label
        corrected = _corrected(label, expected)
        return corrected if _slipped(label, expected, self.training_peak) else expected

    @compiled
    def confirmations(self, label: float, prediction: Prediction) -> int:
        """How many such labels in a row make this one credible; 0 if it is credible alone."""
        expected, half_width = prediction.value, prediction.half_width
        miss, guessed = abs(label - expected), int(prediction.flags) & Flag.NO_EVIDENCE.value
        foreseen = (label > expected) == (expected > self.mean)  # the inputs pointed this way
        if foreseen:
            half_width = max(half_width, self.swing_share * abs(expected - self.mean))
        if miss <= _SLIP_WIDTHS * half_width:
            return 0
        unprecedented = miss > _PEAK_MARGIN * max(self.peak, self.training_peak)
        if unprecedented and miss > SPIKE * self.unit:
            return _TO_CONFIRM_SPIKE
        if not self.strict or (foreseen and guessed):
            return 0
        unusual = unprecedented or abs(label - self.mean) > self.unit
        if unusual and _slipped(label, expected, half_width):
            closely = abs(_corrected(label, expected) - expected) < 2 * half_width
            return _TO_CONFIRM_SLIP if closely else _TO_CONFIRM_STRAY
        return _TO_CONFIRM_STRAY if unprecedented and miss > _STRAY_WIDTHS * half_width else 0


@compiled
def _slipped(label: float, expected: float, usual_error: float) -> bool:
    """Whether moving the decimal point would make the label unremarkable."""
    size = abs(expected)
    allowed = max(min(1.5 * usual_error, 0.6 * size), min(abs(label - expected) / 12, 2 * size))
    return abs(_corrected(label, expected) - expected) < allowed


@compiled
def _corrected(label: float, expected: float) -> float:
    nearest = label * _SLIPS[0]
    for slip in _SLIPS:
        if abs(label * slip - expected) < abs(nearest - expected):
            nearest = label * slip
    return nearest


def _agree(earlier: float, later: float) -> bool:
    return 0.1 < later / earlier < 10


def doubtful(labels: Vector) -> tuple[Mask, Vector]:
    """Which labels have a slipped decimal point, and the series with it moved back.

    Other lone jumps are left in, because the inputs may well explain them; see `wild`.
    """
    if len(labels) < 10:
        return np.zeros(len(labels), dtype=bool), labels
    expected = _local_medians(labels)
    low, high = np.quantile(labels, (0.1, 0.9))
    usual = max(np.quantile(np.abs(np.diff(labels)), 0.75), 0.01 * (high - low))

    def slipped(among: Mask, expected: Vector) -> Mask:
        wrong: Mask = among & (np.abs(labels - expected) > _SLIP_WIDTHS * usual)
        wrong[wrong] = [_slipped(*pair, usual) for pair in zip(labels[wrong], expected[wrong])]
        return wrong

    # In a sharp real swing the median is far off too, but the nearest neighbours are not.
    wrong, places = slipped(np.ones(len(labels), dtype=bool), expected), np.arange(len(labels))
    expected = np.interp(places, places[~wrong], labels[~wrong])
    wrong, repaired = slipped(wrong, expected), labels.copy()
    repaired[wrong] = [_corrected(*pair) for pair in zip(labels[wrong], expected[wrong])]
    return wrong, repaired


def wild(labels: Vector) -> tuple[Indices, Vector]:
    """The few labels that jump several times further than any other, and likelier values.

    A plant with real upsets has jumps of every size, and no such gap.
    """
    if len(labels) < 10:
        return np.arange(0), labels[:0]
    expected = _local_medians(labels)
    jumps = np.abs(labels - expected)
    order = np.argsort(-jumps, kind="stable")[: max(int(_WILD_SHARE * len(labels)), 2) + 1]
    others = np.maximum(jumps[order[1:]], np.ptp(np.quantile(labels, (0.1, 0.9))))
    apart = np.flatnonzero((jumps[order[:-1]] > _WILD_GAP * others) & (others > 0))
    found = order[: apart.max(initial=-1) + 1]
    return found, expected[found]


def _local_medians(labels: Vector) -> Vector:
    """The median of seven is the label itself on any ramp or step, and ignores three faults."""
    return np.asarray(np.median(sliding_window_view(np.pad(labels, 3, mode="reflect"), 7), axis=1))
