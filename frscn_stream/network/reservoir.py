"""Phase 2 of Algorithm 1: grow a sub-reservoir node by node under the supervisory inequality."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.network.kernels import run_candidates
from frscn_stream.network.options import NetworkOptions
from frscn_stream.network.threads import in_parallel

_EXTRA_CONTRACTIONS = 30
_DAMPING = 1e-8


class Accepted(NamedTuple):
    """The record of one node's admission."""

    contraction: float  # the r at which it met the inequality; NaN if it was not supervised
    residual: float  # the norm of the residual with it


@dataclass
class Reservoir:
    """Node j is driven by `input_weights[:, j]`, `bias[j]` and row j of `feedback` (W_r)."""

    input_weights: Matrix
    bias: Vector
    feedback: Matrix
    record: list[Accepted] = field(default_factory=list)

    def driven_by(self, stretch: Vector | float, shift: Vector | float = 0.0) -> "Reservoir":
        """The same nodes for inputs u, when they were grown on u × `stretch` + `shift`."""
        weights = self.input_weights.T
        bias = self.bias + (weights * shift).sum(axis=1)
        return Reservoir((weights * stretch).T, bias, self.feedback, self.record)


class Problem(NamedTuple):
    """What a sub-reservoir is grown to explain."""

    inputs: Matrix  # scaled, for consecutive rows
    rows: Indices  # the rows that count; the fields below hold only these
    targets: Matrix
    linear: Matrix  # the columns that the readout has besides the nodes
    lags: int = 1  # `inputs` has so many lags of each in turn, and a node sees one or two of them


class _Candidates(NamedTuple):
    weights: Matrix  # (inputs + 1 + nodes so far, candidates)
    self_weights: Vector
    states: Matrix


def grow_each(problem: Problem, per_rule: Sequence[NetworkOptions]) -> list[Reservoir]:
    """A sub-reservoir for each rule. Each has its own random stream, so they grow in parallel."""
    rngs = [np.random.default_rng([each.seed, rule + 1]) for rule, each in enumerate(per_rule)]
    return in_parallel(lambda job: grow(problem, *job), zip(per_rule, rngs))


def grow(problem: Problem, options: NetworkOptions, rng: np.random.Generator) -> Reservoir:
    """Add nodes until there are `max_nodes`, the tolerance is met, or no candidate helps."""
    growth = _Growth(problem, options, rng)
    while growth.size < options.max_nodes:
        if growth.size < options.initial_nodes or not options.supervised:
            scale = options.scales[0] if options.supervised else 1.0
            growth.accept(growth.draw(np.array([scale])), 0, np.nan)
        elif np.linalg.norm(growth.residual) <= options.tolerance or not growth.add_best():
            break
    return growth.reservoir()


def margins(residual: Matrix, states: Matrix, contraction: float, size: int) -> Matrix:
    """ξ of equation 23, (outputs, candidates). A node is admissible if none is negative."""
    mu = (1 - contraction) / (size + 1)
    energy = np.einsum("nc,nc->c", states, states)
    explained = (residual.T @ states) ** 2 / np.maximum(energy, 1e-300)
    return np.asarray(explained - (1 - contraction - mu) * (residual**2).sum(axis=0)[:, None])


class _Growth:
    """A sub-reservoir under construction.

    `basis` is the Q of a QR factorisation of the readout's columns. Extending it by one column
    gives the residual of equation 24 without solving least squares again.
    """

    def __init__(self, problem: Problem, options: NetworkOptions, rng: np.random.Generator) -> None:
        self.options, self.rng, self.rows, self.lags = options, rng, problem.rows, problem.lags
        n_rows, self.n_inputs = problem.inputs.shape
        self.fixed = self.n_inputs + 1
        # What can drive a node at each row: the inputs, 1, and older nodes one row earlier.
        self.sources = np.zeros((n_rows, self.fixed + options.max_nodes), order="F")
        self.sources[:, : self.fixed] = np.column_stack([problem.inputs, np.ones(n_rows)])
        self.weights = np.zeros((self.fixed + options.max_nodes, options.max_nodes))
        linear = orth(problem.linear, rcond=1e-9)
        self.rank = linear.shape[1]
        self.basis = np.zeros((len(self.rows), self.rank + options.max_nodes), order="F")
        self.basis[:, : self.rank] = linear
        self.residual = problem.targets - linear @ (linear.T @ problem.targets)
        self.record: list[Accepted] = []

    @property
    def size(self) -> int:
        return len(self.record)

    def draw(self, scales: Vector) -> _Candidates:
        """One random candidate for each λ in `scales`, run over all rows."""
        options, count = self.options, len(scales)
        weights = self.rng.uniform(-1, 1, (self.fixed + self.size + 1, count))
        feedback = weights[self.fixed :]
        feedback[:-1] *= self.rng.random((self.size, count)) < options.sparsity
        weights[: self.fixed] *= scales
        if options.ranking == "printed":
            feedback *= scales
        feedback *= options.recurrent
        if self.lags > 1:
            weights[self.n_inputs] /= scales  # a gentle node needs a large bias to bend
            lag = self.rng.integers(-self.lags + 2, self.lags, count).clip(0)  # half have none
            own = np.arange(self.n_inputs)[:, None] % self.lags
            weights[: self.n_inputs] *= (own == lag) | ((own == 0) & (self.rng.random(count) < 0.5))
        # Only the new row of W_r is scaled, so older nodes keep their states. With every row's
        # absolute sum below 1, each step is a contraction: the echo state property.
        row_sum = np.abs(feedback).sum(axis=0)
        feedback *= options.spectral_radius / np.maximum(row_sum, options.spectral_radius)
        states = self.sources[:, : self.fixed + self.size] @ weights[:-1]
        run_candidates(states, weights[-1], options.activation == "sigmoid")
        return _Candidates(weights[:-1], weights[-1], states)

    def add_best(self) -> bool:
        """Steps 1 to 3: add the best admissible candidate. False if there is none."""
        options = self.options
        # As printed, a failed draw raises r and draws again, so a later λ is never reached.
        pool = options.scales[:1] if options.ranking == "printed" else options.scales
        scales = np.resize(np.array(pool, dtype=float), options.candidates)
        contractions = list(options.contractions)
        for _ in range(_EXTRA_CONTRACTIONS):
            candidates = self.draw(scales)
            if choice := self._choose(candidates.states[self.rows], contractions):
                self.accept(candidates, *choice)
                return True
            contractions = [self.rng.uniform(contractions[-1], 1)]
        return False

    def _choose(self, states: Matrix, contractions: list[float]) -> tuple[int, float] | None:
        """The best candidate that meets the inequality, and the r at which it does."""
        if self.options.ranking == "printed":
            for contraction in contractions:
                xi = margins(self.residual, states, contraction, self.size)
                if (admissible := xi.min(axis=0) >= 0).any():
                    return int(np.where(admissible, xi.sum(axis=0), -1).argmax()), contraction
            return None
        admissible = margins(self.residual, states, contractions[-1], self.size).min(axis=0) >= 0
        if not admissible.any():
            return None
        best = int(np.where(admissible, self._fall_in_residual(states), -1).argmax())
        for contraction in contractions:
            if margins(self.residual, states[:, [best]], contraction, self.size).min() >= 0:
                break
        return best, contraction

    def _fall_in_residual(self, states: Matrix) -> Vector:
        """Only the part of a candidate that the readout lacks can lower the residual."""
        known = self.basis[:, : self.rank].T @ states
        novel = np.einsum("nc,nc->c", states, states) - np.einsum("nc,nc->c", known, known)
        aligned = ((self.residual.T @ states) ** 2).sum(axis=0)
        return np.asarray(aligned / (np.maximum(novel, 0) + _DAMPING * len(states)))

    def accept(self, candidates: _Candidates, index: int, contraction: float) -> None:
        """Steps 4 and 5: keep a candidate and update the least-squares residual."""
        source = self.fixed + self.size
        self.weights[:source, self.size] = candidates.weights[:, index]
        self.weights[source, self.size] = candidates.self_weights[index]
        self.sources[1:, source] = candidates.states[:-1, index]
        column = candidates.states[self.rows, index]
        length, basis = np.linalg.norm(column), self.basis[:, : self.rank]
        for _ in range(2):  # a second pass of Gram-Schmidt removes the rounding of the first
            column -= basis @ (basis.T @ column)
        if np.linalg.norm(column) > 1e-10 * length:
            column /= np.linalg.norm(column)
            self.basis[:, self.rank] = column
            self.rank += 1
            self.residual = self.residual - np.outer(column, column @ self.residual)
        self.record.append(Accepted(contraction, float(np.linalg.norm(self.residual))))

    def reservoir(self) -> Reservoir:
        weights = self.weights[: self.fixed + self.size, : self.size]
        return Reservoir(
            weights[: self.n_inputs], weights[self.n_inputs], weights[self.fixed :].T, self.record
        )
