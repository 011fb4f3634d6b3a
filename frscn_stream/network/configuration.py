"""Algorithm 1, phases 1 and 2: from training rows to rules and their sub-reservoirs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.network.kernels import Layers
from frscn_stream.network.network import Network
from frscn_stream.network.options import NetworkOptions
from frscn_stream.network.reservoir import Reservoir
from frscn_stream.network.rules import Rules, fire_strengths
from frscn_stream.network.scaling import Scaling

_GROWTH_LABELS = 4_000
_GROWTH_ROWS = 40_000
_RUN_UP = 50
_BLOCKS = 20
_RULE_ROWS = 5_000


class Term(NamedTuple):
    """One feature of the linear part: a filter if it has time constants, and otherwise a tap.

    Sorted terms are in the order of the network's features.
    """

    time_constants: tuple[float, ...]  # in rows; none, one or two
    input: int
    first: int  # a filter's dead time, or the first lag that a tap averages over
    last: int

    @classmethod
    def tap(cls, input: int, first: int, last: int) -> "Term":
        return cls((), input, first, last)

    @classmethod
    def filter(cls, input: int, dead_time: int, *time_constants: float) -> "Term":
        return cls(time_constants, input, dead_time, dead_time)

    @classmethod
    def start(cls, input: int) -> "Term":
        """The input's value when the batch started."""
        return cls((math.inf,), input, 0, 0)

    @classmethod
    def total(cls, input: int, rows: float) -> "Term":
        """The input's sum since the batch started, over `rows`."""
        return cls((-rows,), input, 0, 0)

    @property
    def leaks(self) -> list[float]:
        leaks = [-math.expm1(-1 / rows) if rows > 0 else 1 / rows for rows in self.time_constants]
        return [*leaks, 1][:2]

    @property
    def delay(self) -> float:
        """The mean of its impulse response, in rows. A starting value counts as having none."""
        lags = [rows if rows > 0 else -rows / 2 for rows in self.time_constants if rows < math.inf]
        return (self.first + self.last) / 2 + sum(lags)


def input_ranges(inputs: Matrix, earlier: Matrix | None = None) -> Matrix:
    """`Layers.inputs` for a table that has NaN for spikes and missing values.

    `earlier` is that of a network which is being replaced. What was ordinary to it must not look
    extreme to the new one, however calm these rows are.
    """
    scaling = Scaling.of(inputs)
    low, high = np.nan_to_num(np.fmin.reduce(inputs)), np.nan_to_num(np.fmax.reduce(inputs))
    low, high = low - (high - low) / 2, high + (high - low) / 2
    if earlier is not None:
        known = earlier[1] > 0
        unit = np.divide(1, earlier[1], out=np.zeros(len(known)), where=known)
        scaling = Scaling(scaling.mean, np.maximum(scaling.unit, unit))
        low, high = np.fmin(low, earlier[2]), np.fmax(high, earlier[3])
    return np.array([scaling.mean, scaling.gain, low, high, np.zeros(len(low))])


def as_given(signals: Matrix, ranges: Matrix) -> tuple[Vector, Vector]:
    """The stretch and shift that undo the scaling, or that map a large input to 0..1."""
    mean, gain = ranges[:2]
    unit = np.divide(1, gain, out=np.zeros_like(gain), where=gain > 0)
    low, span = signals.min(axis=0), np.maximum(np.ptp(signals, axis=0), 1e-12)
    small = np.abs(signals * unit + mean).max(axis=0) <= 2
    return np.where(small, unit, 1 / span), np.where(small, mean, -low / span)


def scaled_rules(rules: Rules, ranges: Matrix) -> Rules:
    """The user's own rules, which are in the inputs' units, in scaled units."""
    mean, gain = ranges[:2]
    widths = np.where(gain > 0, rules.widths * np.where(gain > 0, gain, 1), np.inf)
    return Rules(np.where(np.isinf(widths), 0, (rules.centres - mean) * gain), widths)


def linear_network(
    ranges: Matrix,
    terms: Sequence[Term],
    blend: Vector | None = None,
    limit: float = math.inf,
    age_input: int = -1,
    flow_input: int = -1,
) -> Network:
    """A network of sorted `terms` alone: one rule that always applies, with no nodes.

    Its features are therefore the constant, the terms and the signals.
    """
    n_inputs = ranges.shape[1]
    taps = [term[1:] for term in terms if not term.time_constants]
    filters = [[term.input, term.first, *term.leaks] for term in terms if term.time_constants]
    layers = Layers(
        inputs=np.ascontiguousarray(ranges),
        rules=np.zeros((2, 1, n_inputs)),
        nodes=np.zeros((2 + (n_inputs if blend is None else len(terms)), 0)),
        links=np.zeros((0, 3)),
        taps=np.array(taps, dtype=np.int64).reshape(-1, 3),
        bounds=np.zeros(2, dtype=np.int64),
        sigmoid=False,
        filters=np.array(filters, dtype=np.float64).reshape(-1, 4),
        blend=np.zeros(0) if blend is None else blend,
        limit=limit,
        age_input=age_input,
        flow_input=flow_input,
    )
    return Network(layers, np.ones(1))


def with_rules(
    linear: Network,
    rules: Rules,
    reservoirs: list[Reservoir],
    signals: Matrix,
    options: NetworkOptions,
) -> Network:
    """Add rules and their nodes to a linear network, whose `signals` they were made from."""
    bounds = np.cumsum([0, *(len(each.bias) for each in reservoirs)], dtype=np.int64)
    nodes = [[*each.input_weights, each.bias, np.diag(each.feedback)] for each in reservoirs]
    links = [
        (offset + to, offset + source, each.feedback[to, source])
        for offset, each in zip(bounds, reservoirs)
        for to, source in zip(*np.nonzero(np.tril(each.feedback, -1)))
    ]
    layers = replace(
        linear.layers,
        rules=np.array([rules.centres, 1 / rules.widths]),
        nodes=np.ascontiguousarray(np.hstack(nodes)),
        links=np.array(links, dtype=np.float64).reshape(-1, 3),
        bounds=bounds,
        sigmoid=options.activation == "sigmoid",
    )
    sample = signals[:: -(-len(signals) // _RULE_ROWS)]
    governing = fire_strengths(rules, sample).argmax(axis=1)
    return Network(layers, np.bincount(governing, minlength=len(reservoirs)) / len(sample))


def run_up(rows: Indices, length: int = _RUN_UP) -> Indices:
    """`rows`, and the rows before each that a node needs to settle."""
    needed = np.zeros(rows[-1] + 2, dtype=np.int64)
    np.add.at(needed, np.maximum(rows - length, 0), 1)
    np.add.at(needed, rows + 1, -1)
    return np.flatnonzero(np.cumsum(needed))


def growth_sample(rows: Indices) -> Indices:
    """Which of the labelled `rows` to grow on, as positions in `rows`.

    A node's cost grows with the rows, and its quality soon does not. A long export is therefore
    represented by evenly spaced blocks. The readout is still solved on all of it.
    """
    rows_per_label = np.minimum(np.diff(rows, prepend=-1), _RUN_UP).mean()
    budget = int(min(_GROWTH_LABELS, _GROWTH_ROWS / rows_per_label))
    if len(rows) <= budget:
        return np.arange(len(rows))
    blocks = np.array_split(np.arange(len(rows)), _BLOCKS)
    return np.concatenate([block[: budget // _BLOCKS] for block in blocks])
