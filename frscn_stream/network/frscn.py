"""`FRSCN`: Algorithm 1 from end to end, with a frozen readout."""

import dataclasses
import itertools
from typing import Any, Self

import msgspec
import numpy as np

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.errors import InputError
from frscn_stream.network.configuration import (
    Term,
    as_given,
    growth_sample,
    input_ranges,
    linear_network,
    run_up,
    scaled_rules,
    with_rules,
)
from frscn_stream.network.least_squares import Moments
from frscn_stream.network.network import Network
from frscn_stream.network.options import NetworkOptions
from frscn_stream.network.reservoir import Problem, Reservoir, grow_each
from frscn_stream.network.rules import cluster, prior_rules
from frscn_stream.network.scaling import Scaling, hold_last, without_spikes
from frscn_stream.network.scikit_learn import ScikitLearnRegressor
from frscn_stream.network.tables import as_columns, paired, run_starts, time_order
from frscn_stream.network.threads import serial_blas

MIN_LABELS = 5

_RIDGES = (1e-9, 1e-7, 1e-5, 1e-3, 1e-1)
_SHRINKAGES = (1e-10, 1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1.0)
_HELD_OUT = 0.2
_NEAR_TIE = 1.05

_AS_PRINTED: dict[str, Any] = {
    "lags": (),
    "ridge": 1e-10,
    "shrinkage": 1e-10,
    "scales": (0.1, 0.5, 1.0, 5.0, 10.0, 50.0, 100.0),
    "contractions": (0.9, 0.99, 0.999, 0.9999),
    "ranking": "printed",
    "readout": "per_rule",
    "standardise": False,
}
_FAMILY: dict[str, dict[str, Any]] = {
    "F-RSCN": {},
    "RSCN": {"n_rules": 1},
    "F-SCN": {"recurrent": False},
    "SCN": {"recurrent": False, "n_rules": 1},
    "F-ESN": {"supervised": False},
    "ESN": {"supervised": False, "n_rules": 1},
    "TSK": {"max_nodes": 0},
}


class Fitted(msgspec.Struct):
    """What `fit` found. Weights and errors are in scaled units, with one row for each output."""

    input_names: list[Any]
    output_names: list[Any]
    flat: bool
    network: Network
    target: Scaling
    weights: Matrix
    penalty: Vector
    moments: list[Moments]
    held_out_error: Vector  # the mean absolute error on the last training rows


@dataclasses.dataclass(kw_only=True, eq=False)
class FRSCN(NetworkOptions, ScikitLearnRegressor):
    """A fuzzy recurrent stochastic configuration network (Wang and Dang, arXiv 2407.11038).

    Parameters
    ----------
    n_rules
        Q, the number of fuzzy rules. Each has its own sub-reservoir.
    max_nodes
        N_max, the most nodes in a sub-reservoir.
    washout
        Rows at the start that only settle the state. By default a tenth, and at most 100.
    seed
        Equal seeds and data give equal networks, on any number of threads.
    lags
        Lags of the inputs that make a linear part shared by all rules. `()` leaves it out. If it
        has 0, each node sees the inputs at one or two of these lags.
    ridge, shrinkage
        The penalty per label on the linear part's and on the rules' weights. By default both
        are chosen on the last fifth of the training rows.
    activation
        `"tanh"` or `"sigmoid"`.
    scales
        The λ sequence: ranges from which a candidate's weights are drawn.
    contractions
        The r sequence of the supervisory inequality.
    candidates
        G_max, the number of candidates drawn at a time.
    tolerance
        ε. A sub-reservoir stops growing when its scaled residual's norm is this small.
    sparsity
        The share of possible links from older nodes that exist.
    initial_nodes
        Nodes drawn before supervision starts.
    spectral_radius
        α, a bound on each row's absolute sum in W_r, and so on its spectral radius.
    overlap
        A rule's width, in spreads of its cluster.
    rules
        Known operating modes in place of clustering: for each, `{input: (centre, width)}` in
        the input's own units. An input that a rule leaves out may have any value.
    ranking
        How admissible candidates compete: by the true fall in the residual (`"orthogonal"`) or
        by ξ (`"printed"`).
    readout
        Solve all rules' weights at once (`"joint"`) or each on its own (`"per_rule"`).
    recurrent, supervised
        Without feedback this is an F-SCN, and without supervision an F-ESN.
    standardise
        Whether nodes see each input in units of three standard deviations around its mean. If
        not, they see it as it is, or from 0 to 1 if it goes beyond ±2.

    Examples
    --------
    >>> import numpy as np
    >>> U = np.random.default_rng(0).uniform(-1, 1, (600, 1))
    >>> T = U[:, 0] * np.roll(U[:, 0], 1)
    >>> network = FRSCN(n_rules=2, max_nodes=20).fit(U[:500], T[:500])
    >>> bool(np.abs(network.predict(U) - T)[500:].max() < 0.05)
    True
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self._fitted: Fitted | None = None
        self._reservoirs: list[Reservoir] = []

    @classmethod
    def variant(cls, name: str, *, printed: bool = False, **options: Any) -> Self:
        """One of the paper's models: F-RSCN, RSCN, F-SCN, SCN, F-ESN, ESN or TSK.

        `printed` replaces our defaults with Algorithm 1 as the paper prints it.
        """
        if name not in _FAMILY:
            raise InputError(f'there is no model "{name}"; choose from {", ".join(_FAMILY)}')
        return cls(**(_AS_PRINTED if printed else {}) | options | _FAMILY[name])

    def fit(self, U: Any, T: Any, runs: Any = None) -> Self:
        """Configure on consecutive rows of inputs `U` and targets `T`. NaN in `T` is no label.

        For several separate runs or batches, `runs` names each row's. Each has its own washout.
        """
        (given, wanted), order = paired(U, T), time_order(U, T)
        inputs, targets = (without_spikes(each.values[order]) for each in (given, wanted))
        scaling = Scaling.of(targets).without_constants()
        targets = (targets - scaling.mean) / scaling.unit
        rows = self._labelled_rows(targets, run_starts(runs, len(targets), order))
        early = rows[: int((1 - _HELD_OUT) * len(rows))]
        # Rows that choose the penalties must be new to the nodes, or they choose too little.
        choosing = self.ridge is None or self.shrinkage is None
        with serial_blas():
            network = self._configure(inputs, given.names, targets, early if choosing else rows)
            before, after = (
                _moments(network, inputs, targets, part) for part in (early, rows[len(early) :])
            )
            penalty, error = self._choose_penalty(
                network, before, after, targets[rows[len(early) :]]
            )
            moments = [first + last for first, last in zip(before, after)]
            if self.readout == "joint":
                weights = np.array([each.solve(penalty) for each in moments])
            else:
                weights = _per_rule_weights(network, inputs, targets, rows, moments, penalty)
        self._fitted = Fitted(
            given.names,
            wanted.names,
            wanted.flat,
            network,
            scaling,
            weights,
            penalty,
            moments,
            error,
        )
        return self

    def predict(self, U: Any, runs: Any = None) -> Matrix:
        """With frozen weights: (rows,) if `T` was flat, else (rows, outputs).

        It starts with no memory of earlier rows, and does so again for each of the `runs`.
        """
        fitted, order = self._require_fitted(), time_order(U)
        inputs = as_columns(U, "U", fitted.input_names).values[order]
        scaled = np.empty((len(inputs), len(fitted.weights)))
        starts = run_starts(runs, len(inputs), order)
        for own_inputs, out in zip(np.split(inputs, starts), np.split(scaled, starts)):
            for chunk in fitted.network.run(own_inputs):
                out[chunk.rows] = np.einsum("nd,ld->nl", chunk.features, fitted.weights)
        predictions = scaled[order] * fitted.target.unit + fitted.target.mean
        return predictions[:, 0] if fitted.flat else predictions

    def fire_strengths(self, U: Any) -> Matrix:
        """How much each rule applies to each row: (rows, rules), summing to 1."""
        fitted = self._require_fitted()
        chunks = fitted.network.run(as_columns(U, "U", fitted.input_names).values)
        return np.vstack([np.empty((0, fitted.network.n_rules)), *(chunk.fire for chunk in chunks)])

    def __sklearn_is_fitted__(self) -> bool:
        return self._fitted is not None

    def _require_fitted(self) -> Fitted:
        if self._fitted is None:
            raise InputError("this FRSCN is not fitted yet; call fit(U, T) first")
        return self._fitted

    def _labelled_rows(self, targets: Matrix, starts: Indices) -> Indices:
        labelled = ~np.isnan(targets)
        for run in np.split(labelled, starts):
            washout = min(100, len(run) // 10) if self.washout is None else self.washout
            run[:washout] = False
        if (fewest := min(labelled.sum(axis=0), default=0)) < MIN_LABELS:
            raise InputError(
                f"T has {fewest} labels after a washout of {washout} rows, and {MIN_LABELS} are "
                "needed; give more rows or a shorter washout"
            )
        return np.flatnonzero(labelled.any(axis=1))

    def _configure(
        self, inputs: Matrix, names: list[Any], targets: Matrix, rows: Indices
    ) -> Network:
        ranges = input_ranges(inputs)
        signals = hold_last((inputs - ranges[0]) * ranges[1])
        if (known := prior_rules(self.rules, names)) is None:
            rules = cluster(signals, self.n_rules, self.overlap, np.random.default_rng(self.seed))
        else:
            rules = scaled_rules(known, ranges)
        taps = sorted(Term.tap(k, lag, lag) for lag in self.lags for k in range(len(names)))
        lagged = self.recurrent and self.standardise and 0 in self.lags
        blend = np.array([float(tap.first == 0) for tap in taps]) if lagged else None
        linear, rows = linear_network(ranges, taps, blend), rows[growth_sample(rows)]
        kept = run_up(rows)
        features, at = linear.features_at(inputs, kept), np.searchsorted(kept, rows)
        seen = features[:, 1 : linear.n_linear] if lagged else signals[kept]
        stretch, shift = (1.0, 0.0) if self.standardise else as_given(signals, ranges)
        columns, n_lags = features[at], len(self.lags) if lagged else 1
        problem = Problem(seen * stretch + shift, at, hold_last(targets[rows]), columns, n_lags)
        self._reservoirs = [
            each.driven_by(stretch, shift)
            for each in grow_each(problem, [self] * len(rules.centres))
        ]
        return with_rules(linear, rules, self._reservoirs, signals, self)

    def _choose_penalty(
        self, network: Network, before: list[Moments], after: list[Moments], held_out: Matrix
    ) -> tuple[Vector, Vector]:
        """The penalty under which `before` best predicts `after`, and the error that it leaves."""
        energy = np.nansum(held_out**2, axis=0)

        def squared_errors(penalty: Vector) -> Vector:
            weights = [each.solve(penalty) for each in before]
            fits = [w @ each.gram @ w - 2 * w @ each.cross for w, each in zip(weights, after)]
            return np.asarray(np.maximum(energy + fits, 0) / [max(m.count, 1) for m in after])

        ridges = _RIDGES if self.ridge is None else [self.ridge]
        shrinkages = _SHRINKAGES if self.shrinkage is None else [self.shrinkage]
        linear = np.arange(network.n_features) < network.n_linear
        pairs = sorted(itertools.product(shrinkages, ridges), reverse=True)
        penalties = [np.where(linear, ridge, shrinkage) for shrinkage, ridge in pairs]
        errors = np.array([squared_errors(penalty).sum() for penalty in penalties])
        # Large weights that cancel in training do not cancel elsewhere, so a near tie goes to the
        # heavier penalty.
        best = penalties[int(np.argmax(errors <= _NEAR_TIE * errors.min()))]
        return best, np.sqrt(2 / np.pi * squared_errors(best))


def _moments(network: Network, inputs: Matrix, targets: Matrix, rows: Indices) -> list[Moments]:
    moments = [Moments.empty(network.n_features) for _ in targets.T]
    for part, features in network.features(inputs, rows):
        for each, target in zip(moments, targets[rows[part]].T):
            each.add(features, target)
    return moments


def _per_rule_weights(
    network: Network,
    inputs: Matrix,
    targets: Matrix,
    rows: Indices,
    moments: list[Moments],
    penalty: Vector,
) -> Matrix:
    """Equation 24: each rule's readout fits, on its own, what the shared linear part leaves."""
    weights = np.zeros((len(moments), network.n_features))
    shared = np.arange(network.n_linear)
    weights[:, shared] = [each.of(shared).solve(penalty[shared]) for each in moments]
    residual = targets.copy()
    for part, features in network.features(inputs, rows):
        residual[rows[part]] -= features @ weights.T
    # With every width infinite, each φ is 1/Q, so the features are each rule's (x, u) / Q.
    evenly = Network(
        dataclasses.replace(network.layers, rules=0 * network.layers.rules), network.shares
    )
    for output, each in enumerate(_moments(evenly, inputs, residual, rows)):
        for rule in range(network.n_rules):
            own = np.arange(network.n_features)[network.features_of(rule)]
            solved = each.of(own).solve(penalty[own] / network.n_rules**2)
            weights[output, own] = solved / network.n_rules
    return weights
