"""What each tag does when it is healthy, as far as its own readings show."""

import math

import numpy as np

from frscn_stream.arrays import Matrix, Vector
from frscn_stream.compilation.kernels import compiled, compiled_loop
from frscn_stream.compilation.structs import Struct
from frscn_stream.network.threads import in_parallel

NOISE_RATE = 0.05
MOVE_MARGIN = 1.3
FEWEST_READINGS = 200  # to set a limit from

_BLOCKS = 20
_AT_LIMIT = 0.01  # of the tag's range
_FEWEST_MOVES = 20
_FLAT_MARGIN, _NOISE_MARGIN = 3, 4.0


class Habits(Struct):
    """An entry for each of the model's inputs, used or not, in its own units. NaN is not known.

    They outlast every tuning, since the archive keeps too few whole rows to measure them again.
    """

    longest_flat: Vector  # in rows
    lowest: Vector
    highest: Vector
    largest_move: Vector  # from one row to the next
    most_noise: Vector  # a variance

    @classmethod
    def of(cls, values: Matrix) -> "Habits":
        """From (rows, inputs), in which NaN is no reading."""
        return cls(*np.transpose(in_parallel(_habits, values.T)))

    def widen(self, old: "Habits") -> None:
        for name in self._fields:
            known = getattr(old, name)
            own = getattr(self, name)[: len(known)]
            own[:] = (np.fmin if name == "lowest" else np.fmax)(own, known)

    @compiled
    def is_at_limit(self, column: int, value: float) -> bool:
        """Like a valve that is shut or wide open, which may stay there for any time."""
        low, high = self.lowest[column], self.highest[column]
        beyond = max(low - value, value - high) / (high - low)
        return bool(abs(beyond) < _AT_LIMIT or (0 < beyond < 0.5 and value in (0.0, 100.0)))


def usual_peak(statistic: Vector) -> float:
    """How high it goes in most stretches of time. Faults in a few of them have no say."""
    blocks = np.array_split(statistic, min(_BLOCKS, len(statistic)))
    return float(np.quantile([block.max() for block in blocks], 0.75))


def lasting_moves(moves: Vector) -> Vector:
    """The sizes of successive moves, in which a lone spike counts for nothing."""
    sizes, pairs = np.abs(moves), np.abs(moves[1:] + moves[:-1])
    sizes[1:] = np.minimum(sizes[1:], pairs)
    sizes[:-1] = np.minimum(sizes[:-1], pairs)
    return sizes


@compiled_loop
def running_mean(values: Matrix, rate: float) -> Matrix:
    """Down each column: the plain mean at first, and then one that forgets at `rate`."""
    means, mean = np.empty(values.shape), np.zeros(values.shape[1])
    for n in range(len(values)):
        share = max(rate, 1 / (n + 1))
        for k in range(len(mean)):
            mean[k] += share * (values[n, k] - mean[k])
            means[n, k] = mean[k]
    return means


def _habits(column: Vector) -> tuple[float, ...]:
    readings = np.ascontiguousarray(column)
    readings = readings[~np.isnan(readings)]
    moves = np.diff(readings)
    if len(moved := np.flatnonzero(moves)) < _FEWEST_MOVES or len(readings) < FEWEST_READINGS:
        return (math.nan,) * len(Habits._fields)
    low, high, moves = readings.min(), readings.max(), moves[moved]
    inside = (low < readings[moved]) & (readings[moved] < high)
    # A tag that is always at one end or the other is a switch. The longest two may be faults.
    flats = np.diff(moved, prepend=-1)[inside]
    flat = np.partition(flats, -3)[-3] if 2 * len(flats) >= _FEWEST_MOVES else math.inf
    # Noise makes each move undo the one before, and the process does not.
    noise = running_mean(-(moves[1:] * moves[:-1])[:, None], NOISE_RATE)[:, 0]
    return (
        _FLAT_MARGIN * flat + 2,
        low,
        high,
        MOVE_MARGIN * lasting_moves(moves).max(),
        _NOISE_MARGIN * max(usual_peak(noise), float(np.mean(moves**2))),
    )
