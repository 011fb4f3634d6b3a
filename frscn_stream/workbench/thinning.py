"""Which readings to draw, when there are more than the screen has pixels."""

import numpy as np

from frscn_stream.arrays import Indices, Mask, Vector

BINS = 800


def visible(times: Indices, start: int, stop: int) -> slice:
    """With one more reading at each end, so that a line runs to the chart's edge."""
    first, last = np.searchsorted(times, [start, stop + 1]).tolist()
    return slice(max(first - 1, 0), min(last + 1, len(times)))


def extremes(times: Indices, values: Vector, start: int, stop: int, bins: int = BINS) -> Indices:
    """The positions of the lowest and the highest reading in each of `bins` equal periods.

    A period with only bad readings gives one of them, which breaks the line.

    >>> values = np.zeros(1000); values[[123, 777]] = 9, -9
    >>> extremes(np.arange(1000), values, 0, 999, bins=2).tolist()
    [0, 123, 500, 777, 999]
    """
    part = visible(times, start, stop)
    times, values = times[part], values[part]
    if len(times) <= 2 * bins:
        return np.arange(part.start, part.stop)
    edges = np.searchsorted(times, np.linspace(start, stop + 1, bins + 1).astype(np.int64))
    starts = np.unique(np.append(0, edges[edges < len(times)]))
    counts, kept = np.diff(starts, append=len(times)), [np.array([0, len(times) - 1])]
    for extreme in (np.fmin, np.fmax):
        found = extreme.reduceat(values, starts)
        hits = np.flatnonzero(values == np.repeat(found, counts))
        kept += [hits[np.searchsorted(hits, starts[~np.isnan(found)])], starts[np.isnan(found)]]
    return np.asarray(np.unique(np.concatenate(kept)) + part.start)


def isolated(values: Vector) -> Mask:
    """The good readings between bad ones, which a line would not show."""
    bad = np.isnan(np.pad(values, 1, constant_values=np.nan))
    return np.asarray(~bad[1:-1] & bad[:-2] & bad[2:])
