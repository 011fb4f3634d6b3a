"""What the labels of a backtest leave out: a part of each batch, or of a cycle that a tag shows."""

from itertools import pairwise

import numpy as np

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.studies.explanation import figure

_END_GAP, _INNER_GAP = 0.15, 0.34  # of a batch
_LEAST_ROWS = 5  # in a usual batch
_LEAST_SHARE = 0.15  # of the rows
_FALSE_ALARMS = 0.01
_MOST_ROWS = 20_000


def are_long(ages: Vector) -> bool:
    """Whether batches have a course, and are not a row or two each."""
    return bool(len(ages) >= _LEAST_ROWS * (ages == 0).sum())


def batch_progress(ages: Vector) -> Vector:
    """At each row, how much of its batch has passed. The last may be unfinished.

    >>> batch_progress(np.array([0, 1, 2, 0, 1, 2, 3, 4, 0, 1])).tolist()
    [0.0, 0.5, 1.0, 0.0, 0.25, 0.5, 0.75, 1.0, 0.0, 0.5]
    """
    lasts = ages[np.append(ages[1:] == 0, True)].astype(float)
    lasts[-1] = max(lasts[-1], np.median(lasts))
    return np.asarray(ages / np.maximum(lasts, 1)[np.cumsum(ages == 0) - 1])


def untested_in_batches(ages: Vector, rows: Indices) -> str:
    """`rows` are those with scored labels."""
    if not len(rows):
        return ""
    places = np.sort(batch_progress(ages)[rows])
    gaps = [f"the first {places[0]:.0%}"] * bool(places[0] > _END_GAP)
    gaps += [f"from {a:.0%} to {b:.0%}" for a, b in pairwise(places) if b - a > _INNER_GAP]
    gaps += [f"the last {1 - places[-1]:.0%}"] * bool(1 - places[-1] > _END_GAP)
    if not gaps:
        return ""
    if places[0] > 1 - _END_GAP:
        return "Only the ends of batches have results, so the rest of a batch was not tested."
    return f"Part of a batch has no results, and was not tested: {' and '.join(gaps)}."


def untested_range(inputs: Matrix, rows: Indices, tags: list[str | None]) -> str:
    """If some tag is often beyond all its values at the labels, and that is no accident.
    An input whose tag is None holds names."""
    sample, at_labels = inputs[:: len(inputs) // _MOST_ROWS + 1], inputs[rows]
    if not at_labels.size:
        return ""
    ends = np.array([np.fmin.reduce(at_labels), np.fmax.reduce(at_labels)])
    known = np.maximum(np.isfinite(sample).sum(axis=0), 1)
    shares = np.array([(sample < ends[0]).sum(axis=0), (sample > ends[1]).sum(axis=0)]) / known
    chances = shares.size * (1 - shares) ** np.isfinite(at_labels).sum(axis=0)
    shares *= (chances < _FALSE_ALARMS) & np.array([tag is not None for tag in tags])
    side, k = np.unravel_index(shares.argmax(), shares.shape)
    if shares[side, k] < _LEAST_SHARE:
        return ""
    return (
        f"No result was sampled while {tags[k]} was {('below', 'above')[side]} "
        f"{figure(float(ends[side, k]))}, which is {shares[side, k]:.0%} of the time, so that was "
        "not tested."
    )
