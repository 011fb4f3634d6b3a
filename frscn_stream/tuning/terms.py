"""The taps and filters that each input may act through, and the factors of their variances."""

import copy
import math
from collections.abc import Iterable

import numpy as np

from frscn_stream.arrays import IndexMatrix, Indices, Matrix, Vector
from frscn_stream.errors import InputError
from frscn_stream.network.configuration import Term, input_ranges, linear_network
from frscn_stream.network.network import Network
from frscn_stream.network.scaling import SPREAD, hold_last, without_spikes
from frscn_stream.tuning.evidence import Factor, Product
from frscn_stream.tuning.options import TuningOptions, Window

Terms = dict[Term, Product]

LIMIT = 6 / SPREAD
"""Scaled inputs are clipped to this, so that an upset is not extrapolated in a straight line."""

_RATIO = 2.3  # between one timescale and the next
_NEGLIGIBLE = 0.1  # of the variance to which the labels could pin a weight down
_SHORT_LAGS = ((0, 0), (1, 1), (2, 2), (3, 3), (4, 5), (6, 8), (9, 13))


class Inputs:
    """The training rows' inputs, with NaN for a spike, and the terms that can be made of them."""

    def __init__(self, values: Matrix, first_label: int, choices: TuningOptions) -> None:
        """Earlier rows than `first_label` may be of the plant before a change, and set no scale."""
        self.values, self._choices = without_spikes(values), choices
        self.ranges = input_ranges(self.values[first_label:], choices.earlier_inputs)
        self._age, self._flow = choices.batch, choices.flow
        self._scale_age_and_flow()
        # A value that is clipped is out of range, even if training had one like it.
        mean, gain, low, high, _ = self.ranges
        reach = np.divide(LIMIT, gain, out=np.full(len(gain), np.inf), where=gain > 0)
        low[:], high[:] = np.maximum(low, mean - reach), np.minimum(high, mean + reach)
        self.dead_times = list(choices.dead_times or [0] * values.shape[1])
        earlier = np.zeros((5, 0)) if choices.earlier_inputs is None else choices.earlier_inputs
        self.in_use = np.flatnonzero(earlier[1] > 0).tolist()  # by the network that is replaced
        # A tag that has since failed would leave every prediction bad.
        running = np.flatnonzero(np.isfinite(self.values).any(axis=1))
        alive = np.isfinite(self.values[running[-(len(running) // 20 + 1) :]]).any(axis=0)
        candidates = (self.ranges[1] > 0) & (alive | (not choices.select))
        self.varying = np.flatnonzero(candidates).tolist() or [0]

    @property
    def timekeepers(self) -> list[int]:
        """A batch's age and the flow, which every network on these inputs needs."""
        return [k for k in (self._age, self._flow) if k is not None]

    def network(self, terms: list[Term], used: list[int], blend: Vector | None = None) -> Network:
        """Of the sorted `terms`, for the inputs `used`."""
        age, flow = (-1 if k is None else used.index(k) for k in (self._age, self._flow))
        return linear_network(
            self.ranges[:, used], renumbered(terms, used), blend, LIMIT, age, flow
        )

    def batch_numbers(self, rows: Indices) -> Indices | None:
        return None if self._age is None else np.cumsum(self.values[:, self._age] == 0)[rows]

    def rows_before(self, rows: Indices, dead_times: Indices) -> IndexMatrix:
        """(dead times, rows): where each of those reaches back to."""
        earlier = rows - dead_times[:, None]
        if (k := self._flow) is not None:
            volumes = np.cumsum(np.nan_to_num(self.values[:, k] / self.ranges[0, k], nan=1).clip(0))
            earlier = np.minimum(
                volumes.searchsorted(volumes[rows] - dead_times[:, None] - 0.5), rows
            )
        first = 0 if self._age is None else rows - self.values[rows, self._age].astype(np.int64)
        return np.asarray(np.maximum(earlier, first))

    def _scale_age_and_flow(self) -> None:
        """Neither may be clipped in the range that a plant can be expected to run in."""
        if (k := self._age) is not None:
            oldest = max(float(np.nanmax(self.values[:, k])), 1.0)
            self.ranges[:4, k] = 0.0, 1 / oldest, 0.0, 1.5 * oldest
        if (k := self._flow) is not None:
            if not (usual := self.ranges[0, k]) > 0:
                raise InputError(
                    f"--flow must be a throughput, and its mean in training is {usual:g}; name a "
                    "tag that is above 0 while the plant runs"
                )
            self.ranges[1, k] = min(self.ranges[1, k] or math.inf, LIMIT / usual)

    def column(self, k: int) -> Vector:
        """One input in standard deviations, holding its last value where it has none."""
        return (
            SPREAD * hold_last((self.values[:, [k]] - self.ranges[0, k]) * self.ranges[1, k])[:, 0]
        )

    def features(self, terms: Iterable[Term], rows: Indices, window: int | None = None) -> Matrix:
        """Each term as a label for each of `rows` sees it, in standard deviations of its input."""
        terms = list(terms)
        used = sorted({term.input for term in terms} | {*self.timekeepers})
        ordered = sorted(terms)
        network = self.network(ordered, used)
        values = self.values if len(used) == self.values.shape[1] else self.values[:, used]
        places = {term: at for at, term in enumerate(ordered, 1)}
        features = network.features_at(values, rows, window or self._choices.window)
        return SPREAD * features[:, [places[term] for term in terms]]

    def with_column(self, k: int, column: Vector) -> "Inputs":
        """With other values for input k, on the same scale."""
        other = copy.copy(self)
        other.values = self.values.copy()
        other.values[:, k] = column
        return other

    def timescales(self, spacing: int) -> list[float]:
        """Time constants in rows, from a sliver of the time between labels to all of it or more."""
        shortest = max(0.5, spacing / 60)
        longest = max(6, spacing, min(len(self.values) / 100, 200))
        count = 1 + math.ceil(math.log(longest / shortest) / math.log(_RATIO))
        return [float(each) for each in np.geomspace(shortest, longest, max(count, 6))]

    def bank(self, inputs: Iterable[int], spacing: int, labels_for_taps: int = 0) -> Terms:
        """A term's variance is its input's relevance times its timescale's share.

        Filters blur the last few rows. With `labels_for_taps`, it has as many short lags as they
        can support.
        """
        inputs, fixed = list(inputs), self._choices.lags
        windows: Iterable[Window] = _SHORT_LAGS[
            : 4 + labels_for_taps // 200 if labels_for_taps else 1
        ]
        timescales = self.timescales(spacing)
        if fixed:
            windows, timescales = fixed, []
        terms: Terms = {}
        for k in inputs:
            dead, relevance = self.dead_times[k], Factor(("input", k), 0.1 / len(self.varying), 2.5)
            if k == self._age:
                terms[Term.tap(k, 0, 0)] = (relevance,)
                continue
            if self._age is not None:
                rows = 0.5 / self.ranges[1, self._age]
                terms[Term.total(k, rows)] = (relevance, Factor(("total", k), 1.0, 2.0))
                terms[Term.start(k)] = (relevance, Factor(("start", k), 0.1, 2.0))
            for first, last in windows:
                share = Factor(("lags", first, last), 0.3, 2.0)
                terms[Term.tap(k, dead + first, dead + last)] = (relevance, share)
            for rows in timescales:
                share = Factor(("timescale", rows), 0.3, 2.0)
                terms[Term.filter(k, dead, rows, rows)] = (relevance, share)
        return terms


def on_their_own(terms: Iterable[Term]) -> Terms:
    """Terms that each have a variance to themselves."""
    return {term: (Factor(term, 0.05, 2.5),) for term in terms}


def renumbered(terms: Iterable[Term], inputs: list[int]) -> list[Term]:
    """For a network that has only `inputs`."""
    places = {k: at for at, k in enumerate(inputs)}
    return [term._replace(input=places[term.input]) for term in terms]


def by_input(terms: Iterable[Term]) -> dict[int, Indices]:
    """Where each input's terms are among `terms`."""
    inputs = np.array([term.input for term in terms])
    return {k: np.flatnonzero(inputs == k) for k in np.unique(inputs).tolist()}


def without_negligible(
    variances: dict[Term, float], noise: float, labels: int
) -> dict[Term, float]:
    """Leave out terms too small to matter, but for each input's largest."""
    largest = {term.input: term for term in sorted(variances, key=variances.__getitem__)}
    least = _NEGLIGIBLE * noise / labels
    return {
        term: variance
        for term, variance in variances.items()
        if variance > least or largest[term.input] == term
    }
