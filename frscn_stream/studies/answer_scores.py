"""How good a backtest's off-spec chances and forecasts were, and what made its largest moves."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Indices, Mask, Vector
from frscn_stream.historian.quality import BAD
from frscn_stream.model.outlook import AHEAD, FROM, NO_SPEC, OFF_SPEC, spec_for
from frscn_stream.studies.backtest import Backtest
from frscn_stream.studies.explanation import BATCH_AGE
from frscn_stream.studies.finding import rms
from frscn_stream.studies.runs import window_means

ALARM = 0.5
"""The chance from which a prediction counts as off spec."""

BANDS = (0.0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0)

_MOST_MOVES = 3


class Band(NamedTuple):
    low: float
    high: float
    labels: int
    said: float  # the mean chance
    true: float  # the share of those labels that were off spec


class SpecScore(NamedTuple):
    """Arrays have an entry for each scored label that has a spec."""

    chances: Vector
    outside: Mask
    alarms: Mask  # whether the sensor said off spec, and its prediction was not bad
    leads: Vector  # rows from an alarm's start to the result, for the first of each off-spec run

    @classmethod
    def of(cls, result: Backtest, output: int) -> "SpecScore":
        run, specs = result.run, result.fitted.choices.specs
        rows, chances = np.flatnonzero(run.scored(output)), run.answers[output][OFF_SPEC]
        grades = (
            result.grades_at(rows).tolist()
            if result.fitted.choices.grade is not None
            else [None] * len(rows)
        )
        low, high = np.reshape(
            [spec_for(specs, output, each) or NO_SPEC for each in grades], (-1, 2)
        ).T
        labels, has_spec = run.labels[rows, output], np.isfinite(low) | np.isfinite(high)
        outside, rows = ((labels < low) | (labels > high))[has_spec], rows[has_spec]
        alarmed = (chances >= ALARM) & (run.quality != BAD)
        said = window_means(chances, rows, run.window)
        alarms = (said >= ALARM) & (run.quality[rows] != BAD)
        starts = np.maximum.accumulate(np.where(alarmed, 0, np.arange(len(alarmed)) + 1))
        # An alarm that was already on at the sample before was wrong then, and counts from there.
        leads = rows - np.maximum(starts[rows], np.append(0, rows[:-1])).clip(max=rows)
        first = outside & ~np.append(False, outside[:-1])
        return cls(
            said, outside, alarms, leads[first & alarms] + result.fitted.plan.label_delay_rows
        )

    def bands(self) -> list[Band]:
        places = np.searchsorted(BANDS[1:-1], self.chances, "right")
        return [
            Band(low, high, int(own.sum()), self.chances[own].mean(), self.outside[own].mean())
            for at, (low, high) in enumerate(pairwise(BANDS))
            if (own := places == at).any()
        ]


class AheadScore(NamedTuple):
    """Each label is compared with what was published that many rows before its own."""

    labels: int
    rmse: float
    unchanged_rmse: float  # of the prediction at that time
    coverage: float

    @classmethod
    def of(cls, result: Backtest, output: int) -> "AheadScore":
        run, ahead = result.run, result.fitted.choices.ahead
        rows, reach = np.flatnonzero(run.scored(output)), ahead + run.window - 1
        rows = rows[rows >= reach]
        rows = rows[_unbroken(result, rows - reach, rows)]
        series = [*(run.answers[output][name] for name in AHEAD), run.predictions[:, output]]
        value, lower, upper, now = window_means(np.array(series), rows - ahead, run.window)
        labels = run.labels[rows, output]
        coverage = float(np.mean((lower <= labels) & (labels <= upper))) if len(rows) else np.nan
        return cls(len(rows), rms(value - labels), rms(now - labels), coverage)


class Move(NamedTuple):
    start: int  # rows
    stop: int
    change: float
    parts: dict[str, float]  # the change in each, the largest first


def largest_moves(result: Backtest, output: int) -> list[Move]:
    """Over the usual time between labels. Two networks split a prediction differently, so none is
    across a change of network."""
    run, values = result.run, result.run.predictions[:, output]
    span = int(
        np.clip(len(values) / max(run.scored(output).sum(), 1), 3, max(len(values) // 20, 3))
    )
    starts = np.arange(max(len(values) - span, 0))
    changed = [each.time for each in run.notices if each.kind != "held"]
    networks = np.searchsorted(changed, run.times[starts]) != np.searchsorted(
        changed, run.times[starts + span], "right"
    )
    sound = (run.quality[starts] != BAD) & (run.quality[starts + span] != BAD) & ~networks
    sizes = np.abs(values[starts + span] - values[starts]) * (
        sound & _unbroken(result, starts, starts + span)
    )
    moves: list[Move] = []
    batch, inputs = result.fitted.choices.batch, result.fitted.model.inputs
    names = {} if batch is None else {f"{FROM}{inputs[batch]}": BATCH_AGE}
    while len(moves) < _MOST_MOVES and sizes.any():
        start = int(sizes.argmax())
        sizes[max(start - 2 * span, 0) : start + 2 * span] = 0.0
        parts = {
            names.get(name, name.removeprefix(FROM)): float(column[start + span] - column[start])
            for name, column in run.answers[output].items()
            if name.startswith(FROM)
        }
        ranked = dict(sorted(parts.items(), key=lambda part: -abs(part[1])))
        moves.append(Move(start, start + span, values[start + span] - values[start], ranked))
    return moves


def _unbroken(result: Backtest, starts: Indices, stops: Indices) -> Mask:
    """Whether the plant ran from each start to its stop, with no gap and in one batch."""
    run, plan = result.run, result.fitted.plan
    breaks = ~run.running | ~np.append(True, run.running[:-1])
    if plan.max_gap is not None:
        breaks |= np.diff(run.times, prepend=run.times[0]) > plan.max_gap
    if result.fitted.choices.batch is not None:
        breaks |= result.batch_ages()[result.train_rows :] == 0
    counts = np.cumsum(breaks)
    return np.asarray(counts[starts] == counts[stops])
