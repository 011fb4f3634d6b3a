"""The checks on all of a learner's tags, row by row."""

import copy
import math
from dataclasses import field

import numpy as np

from frscn_stream.arrays import IndexMatrix, Indices, Matrix, Vector
from frscn_stream.compilation.kernels import compiled
from frscn_stream.compilation.structs import Struct
from frscn_stream.instruments.faults import Fault, has_no_reading
from frscn_stream.instruments.habits import Habits
from frscn_stream.instruments.signals import Signals
from frscn_stream.instruments.stops import StopSignature
from frscn_stream.instruments.tag_check import TagCheck
from frscn_stream.network.kernels import copy_into

SUSPECT, SIZE, CORRECTION, SPREADS = range(4)
"""What is kept of a row for its label: which check held a suspicion, the fault's size and how much
of it was taken off, and for each output the spread of the error that the instruments cause."""

_TOO_LITTLE = 0.75  # of the variance of the tags' effect, that nothing stands in for
_GAIN_ERROR = 0.3  # the share by which a tag's gain may be out


class InstrumentChecks(Struct):
    signals: Signals
    tags: list[TagCheck]
    habits: Habits
    calibrations: Vector  # for each of the model's inputs: a lasting offset that is taken off
    lasting_rows: int  # after which a fault is for good
    label_weight: float  # labels in quick succession share their errors, and each says less
    sources: IndexMatrix  # pairs of signals: a calculated input, and a tag that it is made from
    signature: StopSignature | None = None
    first_whole_row: int = 0  # those before it may be averages
    stopped: bool = False
    faulty_rows: int = 0  # for how long there has been a fault
    error_rate: float = 1.0  # at which the error that the instruments cause loses its memory

    readings: Vector = field(init=False)  # the latest row, less the calibrations
    values: Vector = field(init=False)  # the same, with what is used in place of faulty readings
    faults: Indices = field(init=False)
    doubted: Indices = field(init=False)  # by signal

    def __post_init__(self) -> None:
        count = len(self.calibrations)
        self.readings, self.values = np.zeros(count), np.zeros(count)
        self.faults, self.doubted = np.zeros(count, np.int64), np.zeros_like(self.signals.faults)

    @compiled
    def finds_stopped(self, inputs: Vector) -> bool:
        signature = self.signature
        return signature is not None and signature.holds(inputs, self.stopped)

    @compiled
    def run(self, inputs: Vector, row: int, settled: bool, kept: Vector) -> bool:
        """Fill `readings`, `values`, `faults`, and what is `kept`. True if a fault is named."""
        signals, named = self.signals, False
        for k in range(len(self.readings)):
            self.values[k] = self.readings[k] = inputs[k] - self.calibrations[k]
            self.faults[k] = 0
        signals.take(self.readings, self.habits, row < self.first_whole_row)
        for made, source in self.sources:  # a formula goes on moving when one of its tags sticks
            if signals.faults[source] == Fault.FROZEN.value:
                signals.faults[made] = self.faults[signals.columns[source]] = Fault.FROZEN.value
        for at in range(len(self.doubted)):
            self.doubted[at] = signals.faults[at]
        for tag in self.tags:
            self.doubted[tag.place] |= tag.fault >= Fault.STEPPED.value
        watching = row if settled else -1
        for tag in self.tags:
            column = self.column(tag)
            if signals.faults[tag.place] == Fault.MISSING.value and math.isfinite(inputs[column]):
                # A spike is the network's to flag. If it lasts, it is a new range to be tuned on.
                tag.fault, tag.variance = Fault.NONE.value, 0.0
                continue
            value = tag.run(signals, self.doubted, watching)
            if not math.isnan(value):
                self.values[column] = signals.means[tag.place] + value / signals.gains[tag.place]
            if tag.fault:
                self.faults[column], named = tag.fault, True
            if tag.fault == Fault.DISAGREEING.value:
                rival = signals.columns[tag.rival()[0]]
                self.faults[rival] = self.faults[rival] or tag.fault
            if tag.suspicion.is_open():
                self._recalibrate_if_lasting(tag, row)
        self.faulty_rows = (self.faulty_rows + 1) * named
        self._keep(kept)
        return named

    @compiled
    def column(self, tag: TagCheck) -> int:
        return int(self.signals.columns[tag.place])

    @compiled
    def leaves_too_little(self, output: int) -> bool:
        lost = total = 0.0
        for tag in self.tags:
            effect = tag.swings[output] ** 2
            total += effect
            if has_no_reading(tag.fault):
                spreads = tag.estimates.spreads
                lost += effect * min(spreads[tag.choice] / spreads[-1], 1.0) ** 2
        return lost > _TOO_LITTLE * total

    @compiled
    def weigh_label(self, kept: Vector, row: int, gain: float, error: float, usual: float) -> float:
        """Let a label say whether its row's suspect was at fault. `error` is that of the prediction
        from the inputs, and `gain` the suspect's on that. Returns how far out the prediction was,
        by what is now believed."""
        suspicion = self.tags[int(kept[SUSPECT])].suspicion
        size, taken_off = gain * kept[SIZE], gain * kept[CORRECTION]
        if not 0 <= suspicion.since <= row:
            return 0.0
        spread = math.hypot(usual, _GAIN_ERROR * size)
        if_sound = (error - taken_off) / spread
        suspicion.weigh_label(if_sound + size / spread, if_sound, self.label_weight)
        return float(taken_off - suspicion.chance() * size)

    @compiled
    def restart(self, afresh: bool) -> None:
        """After a gap, over which no reading can be said to have moved."""
        self.signals.faults[:] = Fault.MISSING.value
        for tag in self.tags[: len(self.tags) * afresh]:
            tag.forget()

    @compiled
    def copy_state(self, other: "InstrumentChecks") -> None:
        self.signals.copy_state(other.signals)
        for at, tag in enumerate(self.tags):
            tag.copy_state(other.tags[at])
        copy_into(self.calibrations, other.calibrations)
        self.stopped, self.error_rate = other.stopped, other.error_rate

    @compiled
    def _recalibrate_if_lasting(self, tag: TagCheck, row: int) -> None:
        """An offset that has come to stay is taken off without a word, until it goes again."""
        signals, suspicion, column = self.signals, tag.suspicion, self.column(tag)
        before = self.calibrations[column] * signals.gains[tag.place]
        if abs(before + suspicion.step) < abs(before) / 4:
            offset = -before
        elif row - suspicion.since >= self.lasting_rows:
            offset = suspicion.size * (suspicion.chance() > 0.5)
        else:
            return
        tag.accept(offset)
        self.calibrations[column] = (before + offset) / signals.gains[tag.place]
        signals.values[tag.place] -= offset

    @compiled
    def _keep(self, kept: Vector) -> None:
        kept[:], kept[SUSPECT] = 0.0, -1
        most_open = most_variance = 0.0
        for at, tag in enumerate(self.tags):
            if not tag.variance:
                continue
            for output, swing in enumerate(tag.swings):
                kept[SPREADS + output] = math.hypot(
                    kept[SPREADS + output], swing * tag.variance**0.5
                )
            variance = tag.variance / tag.tolerance**2
            if variance > most_variance:
                most_variance = variance
                self.error_rate = min(
                    -math.log(tag.estimates.decays[tag.choice]), tag.response_rate
                )
            if tag.suspicion.is_open() and variance > most_open:
                most_open, kept[SUSPECT] = variance, at
                kept[SIZE], kept[CORRECTION] = tag.lagged_size, tag.lagged_correction

    def named(self) -> dict[int, Fault]:
        """The faults at the latest row, by input."""
        faults = {self.column(tag): Fault(tag.fault) for tag in self.tags if tag.fault}
        for tag in (tag for tag in self.tags if tag.fault == Fault.DISAGREEING):
            faults.setdefault(int(self.signals.columns[tag.rival()[0]]), Fault.DISAGREEING)
        for column in self.signals.columns[self.sources[:, 1]][
            self.signals.faults[self.sources[:, 1]] == Fault.FROZEN
        ]:
            faults[int(column)] = Fault.FROZEN
        return faults

    def settle_suspicions(self, faulty: set[int]) -> None:
        """At the end of training, whose labels have shown which inputs are `faulty`."""
        for tag in (tag for tag in self.tags if tag.suspicion.is_open()):
            if self.column(tag) in faulty:
                tag.suspicion.confirm()
            else:
                tag.accept(0.0)
                tag.fault, tag.variance, self.faulty_rows = Fault.NONE, 0.0, 0

    def inherit(self, old: "InstrumentChecks") -> None:
        """Take over from the checks of another learner, which is at the same row."""
        self.habits.widen(old.habits)
        self.calibrations[: len(old.calibrations)] = old.calibrations
        self.signature, self.stopped = old.signature or self.signature, old.stopped
        earlier = {old.column(tag): tag for tag in old.tags}
        for tag in self.tags:
            known = earlier.get(self.column(tag))
            if known is not None and (known.fault or known.suspicion.step):
                self._take_fault(tag, old.signals, known)

    def _take_fault(self, tag: TagCheck, theirs: Signals, known: TagCheck) -> None:
        """The archive does not hold a fault, so the tag's new check has not seen it."""
        own, at = self.signals, tag.place
        ratio = own.gains[at] / theirs.gains[known.place]
        reading = theirs.means[known.place] + theirs.values[known.place] / theirs.gains[known.place]
        own.values[at] = (reading - own.means[at]) * own.gains[at]
        own.flat_rows[at] = theirs.flat_rows[known.place]
        own.reversals[at] = theirs.reversals[known.place]
        tag.suspicion, tag.unrest = copy.copy(known.suspicion), ratio**2 * known.unrest
        tag.suspicion.step *= ratio
        tag.suspicion.size *= ratio
        tag.recent += tag.suspicion.size


@compiled
def run_over(
    checks: InstrumentChecks, inputs: Matrix, settled: Indices, kept: Vector
) -> tuple[Matrix, IndexMatrix, Matrix]:
    """For each row and each checked tag: its value if its fault is real, that fault, and the
    variance of a stand-in over the most that can be tolerated."""
    shape = (len(inputs), len(checks.tags))
    values, faults, variances = np.empty(shape), np.empty(shape, np.int64), np.empty(shape)
    for row in range(len(inputs)):
        if not settled[row]:
            checks.restart(False)
        checks.run(inputs[row], row, settled[row] > 0, kept)
        for at, tag in enumerate(checks.tags):
            value, suspicion = checks.values[checks.column(tag)], tag.suspicion
            rest = (suspicion.size - suspicion.correction()) / checks.signals.gains[tag.place]
            values[row, at], faults[row, at] = value - rest, tag.fault
            variances[row, at] = tag.variance / tag.tolerance**2 * (not suspicion.is_open())
    return values, faults, variances
