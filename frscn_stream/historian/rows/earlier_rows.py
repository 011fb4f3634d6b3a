"""The times of rows that are past the label horizon, as runs of evenly spaced rows."""

import numpy as np

from frscn_stream.arrays import Indices

Run = tuple[int, int, int]
"""Its first row, that row's time, and how many rows it has."""

_MOST_RUNS = 2_000
_PARTS_OF_A_STEP = 8  # a scan that is early or late by less than one does not end a run


def extended(runs: list[Run], first_row: int, times: Indices, step: int) -> list[Run]:
    """`runs`, and those of the rows from `first_row` on."""
    parts = np.rint((times - times[0]) * (_PARTS_OF_A_STEP / step))
    starts = np.flatnonzero(np.append(True, np.diff(parts) != _PARTS_OF_A_STEP))
    counts = np.diff(starts, append=len(times))
    new = zip((first_row + starts).tolist(), times[starts].tolist(), counts.tolist())
    return [*runs, *new][-_MOST_RUNS:]


def row_at(runs: list[Run], time: int, step: int, tolerance: int) -> int | None:
    """The nearest row that is within `tolerance`, and of two the later."""
    found, least = None, tolerance
    for first_row, first_time, count in runs:
        steps = min(max((2 * (time - first_time) + step) // (2 * step), 0), count - 1)
        if (distance := abs(first_time + steps * step - time)) <= least:
            found, least = first_row + steps, distance
    return found
