"""Recent rows, kept so that a late label can still be learned.

A row's features are hundreds of numbers, and its inputs are a few. So the history keeps inputs,
and the network's state every few rows, from which the features come back bit for bit.
"""

import numpy as np

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.compilation.kernels import compiled
from frscn_stream.compilation.structs import Struct
from frscn_stream.network.kernels import copy_into

_CHECKPOINT_ROWS = 64  # apart, at the least


class History(Struct):
    """Two rings, which take memory only as they fill: the records of the last `capacity` rows,
    and the network's state before every `spacing`-th row from `origin`."""

    capacity: int
    origin: int  # the first row ever added
    end: int
    spacing: int
    records: Matrix
    checkpoints: Matrix

    @classmethod
    def starting_at(cls, row: int, capacity: int, width: int, state_size: int) -> "History":
        """Checkpoints are spaced so that they take no more than about two numbers for each row."""
        spacing = max(_CHECKPOINT_ROWS, min(state_size // 2, capacity // 4))
        return cls(capacity, row, row, spacing, np.zeros((0, width)), np.zeros((0, state_size)))

    @compiled
    def start(self) -> int:
        return max(self.origin, self.end - self.capacity)

    @compiled
    def slots(self) -> int:
        """Enough for `capacity` rows and the run-up from the checkpoint before the oldest."""
        return self.capacity + self.spacing

    @compiled
    def slot(self, row: int) -> int:
        return (row - self.origin) % self.slots()

    @compiled
    def checkpoint_before(self, row: int) -> tuple[int, int]:
        """The last row up to `row` that has one, and its place in the ring."""
        number = (row - self.origin) // self.spacing
        return self.origin + number * self.spacing, number % (self.slots() // self.spacing + 2)

    @compiled
    def needs_room(self) -> bool:
        full = self.slot(self.end) == len(self.records)
        return full or self.checkpoint_before(self.end)[1] == len(self.checkpoints)

    @compiled
    def append(self, record: Vector, state_before: Vector) -> None:
        row, place = self.checkpoint_before(self.end)
        if row == self.end:
            copy_into(self.checkpoints[place], state_before)
        copy_into(self.records[self.slot(self.end)], record)
        self.end += 1

    def make_room(self) -> None:
        count = min(len(self.records) * 3 // 2 + _CHECKPOINT_ROWS, self.slots())
        self.records = _lengthened(self.records, count)
        self.checkpoints = _lengthened(self.checkpoints, count // self.spacing + 2)

    def slots_between(self, start: int, stop: int) -> Indices:
        return (np.arange(start, stop) - self.origin) % self.slots()

    def newest(self, count: int, capacity: int) -> "History":
        """A copy that has at least the last `count` rows, as far as `capacity` allows."""
        first = max(self.end - min(count, capacity), self.start())
        origin = self.checkpoint_before(first)[0]
        places = [self.checkpoint_before(row)[1] for row in range(origin, self.end, self.spacing)]
        records = self.records[self.slots_between(origin, self.end)]
        return History(capacity, origin, self.end, self.spacing, records, self.checkpoints[places])


def _lengthened(ring: Matrix, count: int) -> Matrix:
    return np.vstack([ring, np.zeros((max(count - len(ring), 0), ring.shape[1]))])
