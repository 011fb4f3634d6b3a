"""Choose the few tags from which each used tag is best estimated, and measure how well."""

import math
from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Indices, Matrices, Matrix, Vector
from frscn_stream.instruments.habits import (
    FEWEST_READINGS,
    MOVE_MARGIN,
    lasting_moves,
    running_mean,
    usual_peak,
)
from frscn_stream.instruments.signals import lagged_at
from frscn_stream.instruments.tag_check import RECENT_RATE, Estimates

_MOST_ROWS = 3_000
_MOST_MEASURED = 30_000
_FOLDS = 5
_PARTNERS, _RESERVES = 5, 2  # the reserves are for when the best partner is in doubt
_SHORTLIST = 8
_GAIN = 0.03  # of the squared error, that a partner must remove
_RIDGE = 1e-3
_WILD = 9.0  # times the usual squared error: such a stretch holds a fault
_STRETCHES = 20
_LEAST_MARGIN, _MOST_MARGIN = 1.7, 6.0  # of a drift limit over the usual peak
_LOOSE = 0.5  # standard deviations; a drift cannot be told in such a relation
_RARE = 6  # jumps in all of training
_TINY = 1e-9


class Timescales(NamedTuple):
    """All follow from the rows between labels."""

    spacing: int

    @property
    def lag_rates(self) -> Vector:
        return np.array([1, 1 / max(self.spacing / 12, 3), 1 / max(self.spacing / 2, 15)])

    @property
    def usual_rate(self) -> float:
        return 1 / max(8 * self.spacing, 200)

    @property
    def lasting_rows(self) -> int:
        """After so long a fault is taken to be for good."""
        return max(30 * self.spacing, 1_000)


class PartnerSearch:
    """Regressions are on what is left after the slow levels, which move together by chance, and
    which the checks follow anyway. They are judged on stretches that they were not fitted on."""

    def __init__(self, values: Matrix, means: Vector, gains: Vector, timescales: Timescales):
        """`values` has NaN for no reading. A tag whose gain is 0 is nobody's partner."""
        self._values, self._means, self._gains = values, means, gains
        self._timescales, stride = timescales, -(-len(values) // _MOST_ROWS)
        self._heard = np.isfinite(values[::stride])
        self._candidates = np.flatnonzero((gains > 0) & (self._heard.mean(axis=0) > 0.8))
        table = self._lagged(np.arange(len(means)), stride)
        self._table = table - running_mean(table, min(stride * timescales.usual_rate, 0.1))
        self._n_lags = len(timescales.lag_rates)
        self._grams = np.array([each.T @ each for each in np.array_split(self._table, _FOLDS)])

    def estimates(
        self, k: int, first_whole: int, response_rate: float, barred: list[int]
    ) -> Estimates:
        """Its `partners` are columns, and none of `barred`. Rows before `first_whole` may be
        averages."""
        partners = self._extended(k, [], _PARTNERS, barred)
        if partners:
            partners = partners[:1] + self._extended(
                k, partners[1:], _RESERVES, [partners[0], *barred]
            )
        weights, optimism = self._weights(k, partners)
        readings = (self._values[:, k] - self._means[k]) * self._gains[k]
        rows = np.flatnonzero(np.isfinite(readings))
        moves = np.diff(readings[rows], prepend=readings[rows[:1]])
        fresh = (moves != 0) | (rows < first_whole)
        rows, moves = rows[fresh][-_MOST_MEASURED:], moves[fresh][-_MOST_MEASURED:]
        if len(rows) < 2 * _STRETCHES:
            count = weights.shape[1]
            ones, rate = np.ones(count), self._timescales.usual_rate
            decays = ones * math.exp(-(len(rows) + 1) / len(readings))  # it may move at any time
            return Estimates(
                np.array(partners),
                weights,
                ones,
                decays,
                ones,
                rate,
                math.inf,
                math.inf,
                math.inf,
                0,
            )
        residuals = (
            readings[rows, None] - self._lagged(np.array(partners, np.int64))[rows] @ weights
        )
        usual = running_mean(residuals, self._timescales.usual_rate)
        apart = optimism * (running_mean(residuals, RECENT_RATE) - usual)
        errors, pace = optimism * (residuals - usual), (rows[-1] - rows[0] + 1) / len(rows)
        missed = np.cumsum(np.isnan(readings))[rows]
        unbroken = missed[1:] == missed[:-1]
        jumps, whole = np.diff(residuals[:, 0]), (rows[1:] > first_whole) & unbroken
        return Estimates(
            np.array(partners),
            weights,
            _usual_spread(running_mean(errors, min(pace * response_rate, 1.0))),
            _decays(errors, max(round(self._timescales.spacing / 2 / pace), 1)) ** (1 / pace),
            _usual_spread(apart),
            self._timescales.usual_rate,
            _drift_limit(np.abs(apart[:, 0])) if partners else math.inf,
            *_jump_limits(jumps[whole], moves[1:][whole], rows[-1] - max(first_whole, rows[0])),
            float(_usual_spread(jumps[:, None])[0]),
        )

    def _lagged(self, columns: Indices, stride: int = 1) -> Matrix:
        rates = self._timescales.lag_rates
        table: Matrices = lagged_at(self._values, columns, self._means, self._gains, rates, stride)
        return table.reshape(len(table), -1)

    def _features(self, tags: list[int]) -> Indices:
        return (np.array(tags, np.int64)[:, None] * self._n_lags + np.arange(self._n_lags)).ravel()

    def _extended(self, k: int, chosen: list[int], most: int, barred: list[int]) -> list[int]:
        """`chosen`, and up to `most` more, each the best that can be added."""
        error = self._held_out_errors(k, [chosen])[0]
        for _ in range(most):
            others = [j for j in self._most_telling(k, chosen) if j not in (k, *chosen, *barred)]
            if not (others := others[:_SHORTLIST]):
                break
            errors = self._held_out_errors(k, [[*chosen, j] for j in others])
            if not errors.min() < (1 - _GAIN) * error:
                break
            chosen, error = [*chosen, others[errors.argmin()]], errors.min()
        return chosen

    def _most_telling(self, k: int, chosen: list[int]) -> list[int]:
        """The candidates, by their best correlation with the tag once `chosen` are allowed for."""
        gram, own, target = self._grams.sum(axis=0), self._features(chosen), k * self._n_lags
        through = _solve(gram[np.ix_(own, own)], gram[own])
        cross = gram[target] - gram[target, own] @ through
        energy = np.diag(gram) - (gram[own] * through).sum(axis=0)
        scores = (cross**2 / (energy + _TINY)).reshape(-1, self._n_lags).max(axis=1)
        return list(self._candidates[np.argsort(-scores[self._candidates], kind="stable")].tolist())

    def _held_out_errors(self, k: int, sets: list[list[int]]) -> Vector:
        """Of the tag, from each set of as many partners."""
        own = np.array([[*self._features(each), k * self._n_lags] for each in sets])
        held = self._grams[:, own[:, :, None], own[:, None, :]]
        rest = held.sum(axis=0) - held
        weights = _solve(rest[..., :-1, :-1], rest[..., :-1, -1:])[..., 0]
        weights = np.concatenate([weights, -np.ones((*weights.shape[:2], 1))], axis=2)
        errors = np.einsum("fsi,fsij,fsj->fs", weights, held, weights)
        # By the geometric mean, so that a fault in one fold does not hide a good partner.
        return np.asarray(np.exp(np.log(np.maximum(errors, 0) + _TINY).mean(axis=0)))

    def _weights(self, k: int, partners: list[int]) -> tuple[Matrix, float]:
        """Also by what factor errors on new rows will exceed those on these."""
        features = self._table[:, self._features(partners)]
        target, kept = self._table[:, k * self._n_lags], self._heard[:, k].copy()

        def solve(own: Indices) -> Vector:
            table, weights = features[kept][:, own], np.zeros(features.shape[1])
            weights[own] = _solve(table.T @ table, table.T @ target[kept, None])[:, 0]
            return weights

        every = np.arange(features.shape[1])
        squares = (target - features @ solve(every)) ** 2
        stretches = np.array_split(np.arange(len(target)), min(_STRETCHES, len(target)))
        fitted = np.exp(
            np.mean([np.log(each.sum() + _TINY) for each in np.array_split(squares, _FOLDS)])
        )
        optimism = math.sqrt(max(self._held_out_errors(k, [partners])[0] / fitted, 1))
        for _ in range(2):
            errors = np.array([squares[each].mean() for each in stretches])
            for each in np.flatnonzero(errors > _WILD * np.median(errors)):
                kept[stretches[each]] = False
            squares = (target - features @ solve(every)) ** 2
        without = [every[every // self._n_lags != at] for at in range(len(partners))]
        return np.column_stack([*map(solve, [every, *without, every[:0]])]), optimism


def _solve(gram: Matrices, right: Matrices) -> Matrices:
    identity = np.eye(gram.shape[-1])
    return np.asarray(np.linalg.solve(gram * (1 + _RIDGE * identity) + _TINY * identity, right))


def _usual_spread(errors: Matrix) -> Vector:
    """Each column's root mean square, without the stretches that hold a fault."""
    squares = np.array(
        [np.mean(each**2, axis=0) for each in np.array_split(errors, _STRETCHES - 1)]
    )
    kept = squares <= _WILD * np.quantile(squares, 0.75, axis=0)
    return np.asarray(np.sqrt((squares * kept).sum(axis=0) / kept.sum(axis=0)) + _TINY)


def _decays(errors: Matrix, lag: int) -> Vector:
    lag = min(lag, len(errors) // 2)
    kept = (errors[lag:] * errors[:-lag]).mean(axis=0) / (np.mean(errors**2, axis=0) + _TINY)
    return np.asarray(np.clip(kept, 0.01, 0.999) ** (1 / lag))


def _drift_limit(apart: Vector) -> float:
    """Above all that was seen, unless that was a partner's fault."""
    usual = usual_peak(apart) + _TINY
    if len(apart) < FEWEST_READINGS or usual > _LOOSE:
        return math.inf
    return float(np.clip(MOVE_MARGIN * apart.max(), _LEAST_MARGIN * usual, _MOST_MARGIN * usual))


def _jump_limits(jumps: Vector, moves: Vector, n_rows: int) -> tuple[float, float]:
    """`jump_limit` and `common_jump`."""
    if len(moves) < _STRETCHES or n_rows < FEWEST_READINGS:
        return math.inf, math.inf
    own = np.minimum(lasting_moves(jumps), lasting_moves(moves)) * (jumps * moves > 0) + _TINY
    limit = MOVE_MARGIN * min(MOVE_MARGIN * own.max(), lasting_moves(moves).max() + _TINY)
    common = max(2 * np.quantile(own, 0.99), np.partition(own, -_RARE)[-_RARE])
    return float(limit), float(min(common, limit))
