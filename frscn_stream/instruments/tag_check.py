"""One tag's reading beside its estimates from other tags, and what to use in its place.

The first estimate is from all the tag's partners, each of the next leaves one of them out, and the
last has none. So a faulty partner can be told from a faulty tag, and be done without. A *residual*
is the reading minus an estimate. Everything is in the tag's standard deviations.
"""

import math
from dataclasses import field

import numpy as np

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.compilation.kernels import compiled
from frscn_stream.compilation.structs import Struct
from frscn_stream.instruments.faults import Fault, has_no_reading
from frscn_stream.instruments.signals import Signals
from frscn_stream.instruments.suspicion import Suspicion, evidence
from frscn_stream.network.kernels import copy_into

RECENT_RATE = 1 / 16

# Relations between healthy tags change far more often than instruments fail. So a suspicion
# starts out unlikely, costs little if it is false, and needs the labels to confirm it.
_DRIFT_ODDS, _TIGHT = -1.0, 0.1  # for twins; it falls as the residual wanders more than this
_STEP_ODDS, _STEP_SLOPE = -2.5, 3.0  # at the limit; the share of their rise per factor of e beyond
_LEAST_RISE, _MOST_RISE = 1.0, 3.5  # for a tag that its partners explain not at all, and wholly
_UPSET_ODDS, _COMMON_ODDS = -4.5, -8.0
_STARK_JUMPS = 3.0  # times a common one
_ISOLATED, _STARK = 4.0, 10.0  # times the jumps before it
_SOON = 3  # rows
_POSSIBLE, _LIKELY = 0.1, 0.75


class Estimates(Struct):
    """Fixed at tuning. Vectors have an entry for each estimate."""

    partners: Indices  # places among the signals
    weights: Matrix  # (partners × lags, estimates)
    spreads: Vector  # of the part of its error that would reach the prediction
    decays: Vector  # how much of a residual is left a row later
    wander: Vector  # the spread of the recent residual around the usual one
    usual_rate: float  # at which the usual residual follows the readings
    drift_limit: float  # on the first one's wander
    jump_limit: float  # on a move of the tag that its partners do not explain
    common_jump: float  # a smaller one is not worth a thought
    jump_noise: float

    @compiled
    def write(self, signals: Signals, estimates: Vector) -> None:
        estimates[:], n_lags = 0.0, len(signals.rates)
        for at, partner in enumerate(self.partners):
            for lag in range(n_lags):
                weights, value = self.weights[at * n_lags + lag], signals.lagged[partner, lag]
                for j in range(len(estimates)):
                    estimates[j] += weights[j] * value

    @compiled
    def odds_of_step(self, size: float, unrest: float) -> float:
        """They rise from a jump of a common size to one that has never been seen, or that comes
        out of a calm. Beyond all that were seen they rise further, and least for a tag that follows
        no other, since that may be set by hand."""
        unseen = min(self.jump_limit, max(_STARK * unrest, _STARK_JUMPS * self.common_jump))
        if size < unseen:
            rarity = math.log(unseen / size) / math.log(max(unseen / self.common_jump, 1.1))
            return _STEP_ODDS + rarity * (_COMMON_ODDS - _STEP_ODDS)
        explained = max(1 - (self.wander[0] / self.wander[-1]) ** 2, 0.0)
        beyond = min(max(_STEP_SLOPE * math.log(size / self.jump_limit), 0.0), 1.0)
        return float(_STEP_ODDS + beyond * (_LEAST_RISE + explained * (_MOST_RISE - _LEAST_RISE)))

    @compiled
    def best_without(self, faults: Indices) -> int:
        """The best estimate that needs no tag with a fault."""
        choice = 0
        for at, partner in enumerate(self.partners):
            if faults[partner]:
                choice = len(self.spreads) - 1 if choice else at + 1
        return choice


class TagCheck(Struct):
    place: int  # among the signals
    estimates: Estimates
    gains: Vector  # how far each output moves with the tag, in its scaled units
    swings: Vector  # the same as a root mean square, for a plant that is not linear
    response_rate: float  # of the lag through which it does
    tolerance: float  # a smaller error hardly shows in a prediction

    latest: Vector  # the residuals
    recent: Vector
    usual: Vector
    suspicion: Suspicion = field(default_factory=Suspicion)
    readings: int = 0
    unrest: float = 0.0  # the recent mean square of the jumps in the residual
    unknown: float = 0.0  # the share of an estimate's variance that `latest` no longer tells
    fault: int = 0
    choice: int = 0  # of the estimate to go by
    variance: float = 0.0  # of the error in what is used for the tag, after its lag
    lagged_size: float = 0.0  # of a suspected fault
    lagged_correction: float = 0.0

    now: Vector = field(init=False)  # the estimates at the latest row

    def __post_init__(self) -> None:
        self.now = np.zeros(len(self.latest))

    @compiled
    def run(self, signals: Signals, doubted: Indices, row: int) -> float:
        """What to use for the tag, or NaN if its reading stands. `row` is -1 while the plant
        settles, and `doubted` has the fault that each signal had or has."""
        estimates, suspicion, at = self.estimates, self.suspicion, self.place
        estimates.write(signals, self.now)
        reading, move, fault = signals.values[at], signals.moves[at], signals.faults[at]
        self.choice = estimates.best_without(doubted if fault else signals.faults)
        if fault:
            value, variance = self._stand_in(reading if fault == Fault.NOISY.value else math.nan)
            size = correction = 0.0
        else:
            if not signals.flat_rows[at]:
                self._compare(reading, move, signals, row)
            size, chance = suspicion.size, suspicion.chance()
            correction, variance = suspicion.correction(), chance * (1 - chance) * size**2
            variance += chance * self._share_from_level() * estimates.spreads[0] ** 2
            value, fault = reading - correction if size else math.nan, self._suspected(chance)
        self.fault, rate = fault, self.response_rate
        self.lagged_size = _lagged(self.lagged_size, size, rate)
        self.lagged_correction = _lagged(self.lagged_correction, correction, rate)
        self.variance = max(variance, _lagged(self.variance, variance, rate * (2 - rate)))
        return value

    def stands_in(self) -> bool:
        return Fault.MISSING <= self.fault <= Fault.NOISY

    @compiled
    def rival(self) -> tuple[int, float]:
        """The partner that might best be blamed for a drift, and the evidence against this tag."""
        estimates, size = self.estimates, self.suspicion.size
        blamed, least = -1, math.inf
        for at, partner in enumerate(estimates.partners):
            apart, spread = self.recent[at + 1] - self.usual[at + 1], estimates.wander[at + 1]
            against = evidence((apart - size) / spread, apart / spread)
            if against < least:
                blamed, least = partner, against
        return blamed, least

    @compiled
    def accept(self, offset: float) -> None:
        """End the suspicion. From now on the readings come `offset` lower."""
        for j in range(len(self.recent)):
            self.latest[j] -= offset
            self.recent[j] -= offset
            self.usual[j] += self.suspicion.size - offset
        self.suspicion.close()

    @compiled
    def forget(self) -> None:
        """For when the plant starts afresh, and its tags may stand anywhere to one another."""
        if not self.suspicion.is_open():
            self.readings = 0

    @compiled
    def _stand_in(self, noisy_reading: float) -> tuple[float, float]:
        """A Kalman filter on the residual, which returns toward the usual one as time passes."""
        estimates, choice = self.estimates, self.choice
        if self.suspicion.is_open():  # whatever it suspected was the onset of this fault
            for j in range(len(self.latest)):
                self.recent[j] -= self.suspicion.size
                self.latest[j] = self.recent[j]
            self.suspicion.close()
        self.unknown = 1 - (1 - self.unknown) * estimates.decays[choice] ** 2
        variance, share = self.unknown * estimates.spreads[choice] ** 2, 0.0
        if not math.isnan(noisy_reading):
            share = variance / (variance + self.unrest / 2)
        for j, decay in enumerate(estimates.decays):
            self.latest[j] = self.usual[j] + decay * (self.latest[j] - self.usual[j])
            if share:
                self.latest[j] += share * (noisy_reading - self.now[j] - self.latest[j])
        self.unknown *= 1 - share
        return self.now[choice] + self.latest[choice], (1 - share) * variance

    @compiled
    def _compare(self, reading: float, move: float, signals: Signals, row: int) -> None:
        estimates, suspicion, choice = self.estimates, self.suspicion, self.choice
        jump = reading - self.now[choice] - self.latest[choice]
        if self.readings and has_no_reading(self.fault):  # as when a transmitter has been swapped
            if abs(jump) > _ISOLATED * math.sqrt(self.unknown) * estimates.spreads[choice]:
                self._is_step(jump, abs(jump), row)
        elif self.readings and self.fault != Fault.NOISY.value and move:
            own = min(abs(jump), abs(move)) * (jump * move > 0)
            if not self._is_step(jump, own, row):
                self.unrest += RECENT_RATE * (jump**2 - self.unrest)
        if suspicion.step and row - suspicion.since <= _SOON and signals.others_jumped(self.place):
            suspicion.prior = min(suspicion.prior, _UPSET_ODDS)
        self.readings, self.unknown = self.readings + 1, 0.0
        recent_rate = max(RECENT_RATE, 1 / self.readings)
        usual_rate = max(estimates.usual_rate * (row >= 0), 1 / self.readings)
        usual_rate *= not suspicion.is_open()
        for j in range(len(self.now)):
            if choice in (0, j) or j == len(self.now) - 1:
                self.latest[j] = reading - self.now[j]
                self.recent[j] += recent_rate * (self.latest[j] - self.recent[j])
                self.usual[j] += usual_rate * (self.latest[j] - self.usual[j])
            else:
                self.latest[j] = self.recent[j]
            if row < 0 and not suspicion.is_open():
                self.recent[j] = self.usual[j]
        apart = self.recent[0] - self.usual[0]
        if not suspicion.is_open() and abs(apart) > estimates.drift_limit:
            suspicion.open(row, 0.0, _DRIFT_ODDS - 2.5 * math.log1p(estimates.wander[0] / _TIGHT))
        if suspicion.is_open() and not choice:
            self._weigh_level(apart)
        if suspicion.is_dismissed():  # then the plant does such things, and may again
            estimates.jump_limit = max(estimates.jump_limit, abs(suspicion.step))
            self.accept(0.0)

    @compiled
    def _is_step(self, jump: float, own: float, row: int) -> bool:
        """Whether it starts or ends a suspicion. `own` is the part that the tag itself made."""
        suspicion, estimates, unrest = self.suspicion, self.estimates, math.sqrt(self.unrest)
        if own <= estimates.common_jump * (0.5 if suspicion.step else 1.0):
            return False
        odds = estimates.odds_of_step(own, unrest)
        outranked = suspicion.is_open() and suspicion.odds() > min(odds, _STEP_ODDS)
        if abs(suspicion.size + jump) < abs(suspicion.size) / 2:
            jump = -suspicion.size
            suspicion.close()
        elif suspicion.step and row - suspicion.since <= _SOON:
            if abs(jump) > abs(suspicion.step) / 2:  # an instrument steps at once, and a plant not
                suspicion.prior = min(suspicion.prior, _UPSET_ODDS)
            return False
        elif row < 0 or own < max(estimates.common_jump, _ISOLATED * unrest) or outranked:
            return False
        else:
            self.accept(0.0)
            suspicion.open(row, jump, odds)
        for j in range(len(self.recent)):
            self.recent[j] += jump
        return True

    @compiled
    def _weigh_level(self, apart: float) -> None:
        estimates, suspicion = self.estimates, self.suspicion
        step, spread = suspicion.step, estimates.wander[0]
        suspicion.size = step + self._share_from_level() * (apart - step)
        if abs(suspicion.size) < (abs(step) if step else estimates.drift_limit) / 3:
            suspicion.close()
        elif step:
            found = evidence((apart - suspicion.size) / spread, apart / spread)
            # That the tag is far from its own mean is no more than the jump has said already.
            alone, spread = self.recent[-1] - self.usual[-1], estimates.wander[-1]
            known = evidence((alone - suspicion.size) / spread, alone / spread)
            suspicion.weigh_tags(found - min(max(known, 0.0), max(found, 0.0)))
        else:
            suspicion.weigh_tags(self.rival()[1])

    @compiled
    def _share_from_level(self) -> float:
        """A step is measured by its jump and the level after it, and a drift by the level."""
        jump, level = self.estimates.jump_noise**2, self.estimates.wander[0] ** 2
        return float(jump / (jump + level)) if self.suspicion.step else 1.0

    @compiled
    def _suspected(self, chance: float) -> int:
        harm = chance * abs(self.suspicion.size) / self.tolerance
        if chance < _POSSIBLE or harm < (1 - chance) ** 2:
            return Fault.NONE.value
        if self.suspicion.step:
            return Fault.STEPPED.value
        alone = not len(self.estimates.partners)
        return Fault.DRIFTING.value if chance > _LIKELY or alone else Fault.DISAGREEING.value

    @compiled
    def copy_state(self, other: "TagCheck") -> None:
        copy_into(self.latest, other.latest)
        copy_into(self.recent, other.recent)
        copy_into(self.usual, other.usual)
        self.suspicion.copy_state(other.suspicion)
        self.estimates.jump_limit = other.estimates.jump_limit
        self.readings, self.unrest = other.readings, other.unrest
        self.unknown, self.fault, self.variance = other.unknown, other.fault, other.variance
        self.lagged_size, self.lagged_correction = other.lagged_size, other.lagged_correction


@compiled
def _lagged(old: float, new: float, rate: float) -> float:
    """It ends at exactly 0, so that a past fault leaves no trace."""
    value = old + rate * (new - old)
    return value if abs(value) > 1e-9 else 0.0
