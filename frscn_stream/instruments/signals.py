"""The readings that the checks work from: those of the used tags and of their partners."""

import math

import numpy as np

from frscn_stream.arrays import Indices, Matrices, Matrix, Vector
from frscn_stream.compilation.kernels import compiled, compiled_loop
from frscn_stream.compilation.structs import Struct
from frscn_stream.instruments.faults import Fault, has_no_reading
from frscn_stream.instruments.habits import NOISE_RATE, Habits
from frscn_stream.network.kernels import copy_into
from frscn_stream.network.scaling import SPIKE, SPREAD

_LIMIT = 8.0  # standard deviations, to which a partner is clipped
_LARGE = 0.6  # of a tag's largest move
_TOGETHER = 1  # rows
_HELD_ROWS = 3  # a reading that is held for longer is not noisy
_NOISY_SHARE = 0.3


class Signals(Struct):
    """An entry for each tag that is watched. Values are in standard deviations from its mean."""

    columns: Indices  # among the model's inputs
    means: Vector
    gains: Vector
    rates: Vector  # of the first-order lags; the first is 1
    lagged: Matrix  # (tags, rates)
    values: Vector  # the last sound reading
    moves: Vector  # to that from the one before, if it came with the latest row; otherwise 0
    flat_rows: Vector
    faults: Indices  # NONE, MISSING, FROZEN or NOISY
    calm_rows: Vector  # since a move that was nearly the largest that the tag makes
    last_moves: Vector
    reversals: Vector  # the recent share of moves that undid a large one, as noise does
    tolerances: Vector  # less noise than this does no harm

    @classmethod
    def of(cls, columns: Indices, means: Vector, gains: Vector, rates: Vector) -> "Signals":
        count = len(columns)
        return cls(
            columns, means[columns], gains[columns], rates, np.zeros((count, len(rates))),
            np.full(count, np.nan), np.zeros(count), np.zeros(count), np.zeros(count, np.int64),
            np.full(count, np.inf), np.zeros(count), np.zeros(count), np.zeros(count),
        )  # fmt: skip

    @compiled
    def take(self, row: Vector, habits: Habits, averaged: bool) -> None:
        """An `averaged` row repeats a mean of several, so how it moves says nothing."""
        for at, column in enumerate(self.columns):
            value, last = (row[column] - self.means[at]) * self.gains[at], self.values[at]
            self.moves[at] = 0.0
            self.calm_rows[at] += 1
            if not abs(value) <= SPIKE * SPREAD:
                self.faults[at] = Fault.MISSING.value
                continue
            if value == last and not averaged:
                self.flat_rows[at] += 1
            else:
                self.flat_rows[at] = 0
                if not (averaged or has_no_reading(self.faults[at]) or math.isnan(last)):
                    self.moves[at] = value - last
            if abs(self.moves[at]) > _LARGE * habits.largest_move[column] * self.gains[at]:
                self.calm_rows[at] = 0
            frozen = self.flat_rows[at] > habits.longest_flat[column]
            frozen = frozen and not habits.is_at_limit(column, row[column])
            noisy = self._is_noisy(at, habits.most_noise[column] * self.gains[at] ** 2)
            self.values[at] = value
            self.faults[at] = Fault.FROZEN.value if frozen else Fault.NOISY.value * noisy
            _lag(self.lagged[at], self.rates, value, math.isnan(last))

    @compiled
    def _is_noisy(self, at: int, limit: float) -> bool:
        move = self.moves[at]
        if move or self.flat_rows[at] > _HELD_ROWS:
            undone = -move * self.last_moves[at]
            large = undone > limit and undone > self.tolerances[at] ** 2
            self.reversals[at] += NOISE_RATE * (large - self.reversals[at])
            self.last_moves[at] = move
        was_noisy = self.faults[at] == Fault.NOISY.value
        return bool(self.reversals[at] > _NOISY_SHARE / (1 + was_noisy))

    @compiled
    def others_jumped(self, place: int) -> bool:
        """Lately. Then the plant has moved, and no one instrument."""
        count = 0
        for at, rows in enumerate(self.calm_rows):
            count += rows <= _TOGETHER and at != place
        return count > 0

    @compiled
    def copy_state(self, other: "Signals") -> None:
        copy_into(self.calm_rows, other.calm_rows)
        copy_into(self.last_moves, other.last_moves)
        copy_into(self.reversals, other.reversals)
        copy_into(self.values, other.values)
        copy_into(self.flat_rows, other.flat_rows)
        for at in range(len(self.columns)):
            copy_into(self.lagged[at], other.lagged[at])
            self.faults[at] = other.faults[at]


@compiled_loop
def lagged_at(
    inputs: Matrix, columns: Indices, means: Vector, gains: Vector, rates: Vector, stride: int
) -> Matrices:
    """What `Signals.lagged` holds at every `stride`-th of these rows."""
    table = np.empty((-(-len(inputs) // stride), len(columns), len(rates)))
    lagged, heard = np.zeros((len(columns), len(rates))), np.zeros(len(columns))
    for n in range(len(inputs)):
        for at, column in enumerate(columns):
            value = (inputs[n, column] - means[column]) * gains[column]
            if not math.isnan(value):
                _lag(lagged[at], rates, value, not heard[at])
                heard[at] = 1
            if n % stride == 0:
                copy_into(table[n // stride, at], lagged[at])
    return table


@compiled
def _lag(lagged: Vector, rates: Vector, value: float, first: bool) -> None:
    value = min(max(value, -_LIMIT), _LIMIT)
    for j in range(len(rates)):
        lagged[j] += (1.0 if first else rates[j]) * (value - lagged[j])
