"""Where a batch starts, and how old it is."""

import math

import numpy as np

from frscn_stream.arrays import Matrix, Vector
from frscn_stream.compilation.kernels import compiled
from frscn_stream.compilation.structs import Struct


class Batches(Struct):
    """The network gets a batch's age in place of its name, and starts afresh at age 0."""

    column: int  # of the batch's code, among the model's inputs
    starts: Matrix  # (2, the network's inputs): the range in which each is when a batch starts
    code: float = math.nan
    age: int = -1  # in rows
    incomplete: bool = False  # rows of this batch were missed, so its age and totals are wrong
    estimated_rows: int = 0  # of this batch, in which a stand-in was used

    @compiled
    def starts_at(self, code: float) -> bool:
        return not math.isnan(code) and code != self.code

    @compiled
    def is_unlike_a_start(self, inputs: Vector) -> bool:
        count = 0
        for k, value in enumerate(inputs):
            count += value < self.starts[0, k] or value > self.starts[1, k]
        return count > 0


def ages(codes: Vector) -> Vector:
    """At each row, the rows since its batch's first. A row with no name is of the last one.

    >>> ages(np.array([7, 7, np.nan, 7, 8, 8])).tolist()
    [0.0, 1.0, 2.0, 3.0, 0.0, 1.0]
    """
    named, first = np.flatnonzero(~np.isnan(codes)), np.zeros(len(codes))
    starts = named[np.diff(codes[named], prepend=np.nan) != 0]
    first[starts] = starts
    return np.asarray(np.arange(len(codes)) - np.maximum.accumulate(first), np.float64)
