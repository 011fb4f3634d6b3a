"""One output's prediction for one row."""

import enum
import math
from typing import NamedTuple

from frscn_stream.arrays import Vector
from frscn_stream.compilation.kernels import compiled


class Flag(enum.IntEnum):
    """Why a prediction may be wrong, as bits. `model.quality` puts them into words."""

    WARMING_UP = 1
    NO_RECENT_LABEL = 2
    NO_EVIDENCE = 4
    AT_LIMIT = 8
    AT_ADAPTATION_LIMIT = 16
    OUT_OF_RANGE = 32
    SPIKE = 64
    MISSING_INPUT = 128
    FAULTY_TAG = 256
    TOO_LITTLE_LEFT = 512
    STOPPED = 1024
    NEW_GRADE = 2048
    START_MISSED = 4096  # of the batch
    STAND_IN = 8192
    INEXACT = 16384  # the instruments may add more than the usual error; no reason in itself


class Prediction(NamedTuple):
    """A prediction as it was made, in the output's own units. Tables hold it as a row of floats."""

    value: float
    half_width: float
    difficulty: float
    age: float  # of the last label, in rows
    last_label: float  # NaN if there is none
    floor: float = -math.inf  # where the interval is cut off
    ceiling: float = math.inf
    flags: float = 0.0

    @property
    def interval(self) -> tuple[float, float]:
        value, half_width = self.value, self.half_width
        return max(value - half_width, self.floor), min(value + half_width, self.ceiling)


VALUE, HALF_WIDTH, _, _, _, FLOOR, CEILING, FLAGS = range(PREDICTION_SIZE := 8)


@compiled
def as_prediction(cells: Vector) -> Prediction:
    value, half_width, difficulty, age, last_label, floor, ceiling, flags = cells
    return Prediction(value, half_width, difficulty, age, last_label, floor, ceiling, flags)
