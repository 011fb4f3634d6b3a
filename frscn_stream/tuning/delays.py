"""Find dead times and a repeating cycle. The evidence decides how much they count."""

import numpy as np
from scipy.fft import irfft, rfft
from scipy.linalg import solve_triangular

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.network.configuration import Term
from frscn_stream.tuning.labels import Labels, in_blocks
from frscn_stream.tuning.terms import Inputs

_LONGEST_DEAD_TIME = (120, 1_000)  # rows; between these, the time from one label to the next
_MOST_LABELS = 3_000


def sharp_dead_times(inputs: Inputs, labels: Labels) -> dict[int, int]:
    """For some inputs, a lag at which their changes match the label's too sharply for a filter.

    Changes are compared because the levels of slow signals correlate at every lag. A lag counts
    only if it stands out from chance and from no lag at all.
    """
    longest = _longest(inputs, labels.interval)
    kept = np.flatnonzero(labels.usable & (labels.rows >= longest))
    kept = kept[in_blocks(len(kept), _MOST_LABELS, 20)]
    rows, change = labels.rows[kept], np.diff(labels.scaled[kept])
    if len(change) < 20 or not change.any():
        return {}
    change = _tamed(change - change.mean())
    lagged, found = inputs.rows_before(rows, np.arange(longest + 1)), {}
    for k in inputs.varying:
        match = np.abs(_tamed(np.diff(inputs.column(k)[lagged], axis=1)) @ change)
        lag = int(match.argmax())
        if lag > 1 and match[lag] > max(4.5 / np.sqrt(len(change)), 1.2 * match[0]):
            found[k] = lag
    return found


def best_response(
    inputs: Inputs,
    k: int,
    hint: int,
    spacing: int,
    rows: Indices,
    labels: Vector,
    factor: Matrix,
) -> tuple[Term, Vector, float]:
    """The dead time and first-order lag through which input `k` best explains the labels, whose
    covariance without it has the Cholesky `factor`. Also that term's column, at its best size, and
    what it adds to the log evidence."""
    longest, timescales = _longest(inputs, spacing), inputs.timescales(spacing)
    dead_times = np.union1d(np.linspace(0, longest**0.5, 48) ** 2 // 1, [hint]).astype(np.int64)
    lags = [0.01, *np.geomspace(timescales[0], timescales[-1], 12).tolist()]
    earlier, places = np.unique(inputs.rows_before(rows, dead_times), return_inverse=True)
    filtered = inputs.features([Term.filter(k, 0, each) for each in lags], earlier)
    candidates = filtered[places.T].reshape(len(rows), -1)
    whitened = solve_triangular(factor, np.c_[labels, candidates], lower=True, check_finite=False)
    energy = (whitened[:, 1:] ** 2).sum(axis=0) + 1e-300
    ratio = np.maximum((whitened[:, 0] @ whitened[:, 1:]) ** 2 / energy, 1)
    best = int(ratio.argmax())
    return (
        Term.filter(k, int(dead_times[best // len(lags)]), lags[best % len(lags)]),
        candidates[:, best] * np.sqrt((ratio[best] - 1) / energy[best]),
        float(ratio[best] - 1 - np.log(ratio[best])) / 2,
    )


def _tamed(changes: Matrix) -> Matrix:
    """To a length of 1 along the last axis, with no one jump large enough to make a match."""
    limit = 2 * np.abs(changes).mean(axis=-1, keepdims=True)
    changes = np.clip(changes, -limit, limit)
    return np.asarray(changes / (np.linalg.norm(changes, axis=-1, keepdims=True) + 1e-12))


def _longest(inputs: Inputs, spacing: int) -> int:
    return min(int(np.clip(spacing, *_LONGEST_DEAD_TIME)), len(inputs.values) // 10)


def cycle(rows: Indices, labels: Vector, interval: int) -> int:
    """The rows after which the label's changes repeat, such as a day's; 0 if they do not."""
    change = np.diff(np.interp(np.arange(rows[0], rows[-1] + 1, interval), rows, labels))
    if len(change) < 40 or not change.std():
        return 0
    spectrum = rfft(change - change.mean(), 2 * len(change))
    correlation = irfft(np.abs(spectrum) ** 2)[: len(change) // 4]
    correlation /= correlation[0]
    shortest = max(int(np.argmax(correlation < 0)), 6)
    lag = shortest + int(correlation[shortest:].argmax())
    return lag * interval if correlation[lag] > max(0.25, 4.5 / np.sqrt(len(change))) else 0
