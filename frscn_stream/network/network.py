"""A configured network up to its readout: what turns rows of inputs into features."""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.network import kernels
from frscn_stream.network.rules import Rules

_CHUNK_ROWS = 512


class Chunk(NamedTuple):
    """The forward pass over some consecutive rows."""

    rows: slice
    features: Matrix
    fire: Matrix
    strangeness: Indices


class Network(msgspec.Struct, frozen=True):
    """Fixed once configured. `kernels` describes the layers and the order of the features."""

    layers: kernels.Layers
    shares: Vector  # of the training rows that each rule governs

    @property
    def n_inputs(self) -> int:
        return int(self.layers.inputs.shape[1])

    @property
    def n_rules(self) -> int:
        return len(self.layers.bounds) - 1

    @property
    def n_nodes(self) -> int:
        return int(self.layers.bounds[-1])

    @property
    def n_linear(self) -> int:
        """How many features come before the first rule's: the constant, taps and filters."""
        return 1 + len(self.layers.taps) + len(self.layers.filters)

    @property
    def n_features(self) -> int:
        return self.n_linear + self.n_nodes + self.n_rules * self.n_inputs

    @property
    def reach(self) -> int:
        """How many rows back the taps and dead times look."""
        lags = (self.layers.taps[:, 2], self.layers.filters[:, 1], self.layers.inputs[4])
        return int(max(each.max(initial=0) for each in lags)) + (self.layers.flow_input >= 0)

    @property
    def rules(self) -> Rules:
        centres, sharpness = self.layers.rules
        with np.errstate(divide="ignore"):
            return Rules(centres, 1 / sharpness)

    def features_of(self, rule: int) -> slice:
        """Where φ·(x, u) of one rule lies among the features."""
        start, stop = (
            self.n_linear + int(self.layers.bounds[i]) + i * self.n_inputs for i in (rule, rule + 1)
        )
        return slice(start, stop)

    def start(self) -> Vector:
        """The zero state. Its history is NaN, which the first row replaces with itself."""
        pairs = len(self.layers.filters) + (self.layers.flow_input >= 0)
        history = np.full((self.reach + 1) * self.n_inputs + 2 * pairs, np.nan)
        return np.concatenate([np.zeros(self.n_nodes + self.n_inputs), history])

    def run(self, inputs: Matrix, state: Vector | None = None) -> Iterator[Chunk]:
        """Pass over (rows, inputs) in bounded memory. `state`, if given, is advanced in place."""
        state = self.start() if state is None else state
        for first in range(0, len(inputs), _CHUNK_ROWS):
            rows = np.array(inputs[first : first + _CHUNK_ROWS], dtype=np.float64, order="C")
            chunk = Chunk(
                slice(first, first + len(rows)),
                np.empty((len(rows), self.n_features)),
                np.empty((len(rows), self.n_rules)),
                np.empty(len(rows), dtype=np.int64),
            )
            kernels.run(self.layers, state, rows, chunk.features, chunk.fire, chunk.strangeness)
            yield chunk

    def advance(self, inputs: Matrix, state: Vector) -> None:
        """Take `state` through the rows, in place."""
        inputs = np.ascontiguousarray(inputs, dtype=np.float64)
        last, unused = np.array([len(inputs) - 1]), np.empty((1, self.n_features))
        kernels.run_to(self.layers, state, inputs, last, unused)

    def features_at(self, inputs: Matrix, rows: Indices, window: int = 1) -> Matrix:
        """The features of the distinct, sorted `rows`, from the zero state. With a `window`, their
        mean over so many rows up to each."""
        if window > 1:
            return self._means_at(inputs, rows, window)
        features = np.empty((len(rows), self.n_features))
        inputs = np.ascontiguousarray(inputs, dtype=np.float64)
        kernels.run_to(self.layers, self.start(), inputs, rows, features)
        return features

    def features(self, inputs: Matrix, rows: Indices) -> Iterator[tuple[slice, Matrix]]:
        """The features of the sorted `rows` alone, in pieces, each with its place in `rows`."""
        for chunk in self.run(inputs[: rows.max(initial=-1) + 1]):
            part = slice(*np.searchsorted(rows, (chunk.rows.start, chunk.rows.stop)))
            yield part, chunk.features[rows[part] - chunk.rows.start]

    def _means_at(self, inputs: Matrix, rows: Indices, window: int) -> Matrix:
        starts = np.maximum(rows + 1 - window, 0)
        edges = np.union1d(starts, rows + 1)
        totals, so_far = np.zeros((len(edges), self.n_features)), np.zeros(self.n_features)
        for chunk in self.run(inputs[: edges[-1]]):
            sums = so_far + np.cumsum(chunk.features, axis=0)
            inside = (edges > chunk.rows.start) & (edges <= chunk.rows.stop)
            totals[inside], so_far = sums[edges[inside] - chunk.rows.start - 1], sums[-1]
        last, first = (totals[np.searchsorted(edges, each)] for each in (rows + 1, starts))
        return np.asarray((last - first) / (rows + 1 - starts)[:, None])
