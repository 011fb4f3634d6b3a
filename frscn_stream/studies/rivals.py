"""What a plant would use without us: the lab alone, PLS with a bias update, and adaptive ARX.

Each has its settings chosen on the end of the training rows, and gets every label as late as the
sensor does. They predict only the rows that have labels.
"""

import itertools

import numpy as np

from frscn_stream.arrays import Indices, Mask, Matrix, Vector
from frscn_stream.compilation.kernels import compiled_loop
from frscn_stream.learning.batches import ages
from frscn_stream.learning.examples import Examples
from frscn_stream.learning.feedback import Feedback
from frscn_stream.learning.updates import Rls, Update
from frscn_stream.network.configuration import Term, input_ranges, linear_network
from frscn_stream.network.least_squares import Moments
from frscn_stream.network.scaling import hold_last, without_spikes
from frscn_stream.network.threads import in_parallel, serial_blas
from frscn_stream.tuning.labels import Labels, in_blocks, settled_rows
from frscn_stream.tuning.options import TuningOptions
from frscn_stream.tuning.terms import LIMIT

LAST_LABEL, SMOOTHED_LABELS = "last known label", "smoothed labels"
PLS, ARX = "PLS with bias update", "adaptive ARX"
LAB_ALONE = (LAST_LABEL, SMOOTHED_LABELS)

_SMOOTHING = (0.01, 0.05, 0.1, 0.2, 0.5)
_BIAS_GAINS = (0.05, 0.15, 0.3, 0.6, 1.0)
_COMPONENTS = (1, 2, 3, 5, 8, 12)
_REFITS = 8
_LAG_SETS: tuple[tuple[int, ...], ...] = ((0,), (0, 1, 2, 3), (0, 1, 2, 4, 8, 12, 16))
_LABEL_LAGS = (1, 4, 16)
_RIDGES = (1e-8, 1e-5, 1e-3, 1e-1)
_FORGETTING = (1.0, 0.999, 0.995)
_MOST_TAPS = 200
_MOST_GRADES = 30
_MOST_ROWS = 20_000  # to measure the inputs' spread on, and to fit PLS on
_MOST_TRIED = 2_000


def with_named_features(
    examples: Examples, names: dict[int, Vector], choices: TuningOptions, train_rows: int
) -> Examples:
    """In place of the codes of `names`, what an engineer would make of them by hand: a column of 0
    and 1 for each common grade, and a batch's age and running totals."""
    if not names:
        return examples
    columns = [tags := np.delete(examples.inputs, list(names), axis=1)]
    if choices.grade is not None:
        codes = names[choices.grade]
        found, counts = np.unique(codes[:train_rows], return_counts=True)
        columns.append(codes[:, None] == found[np.argsort(-counts, kind="stable")[:_MOST_GRADES]])
    if choices.batch is not None:
        age = ages(names[choices.batch])
        totals = np.cumsum(hold_last(without_spikes(tags)), axis=0)
        columns += [age[:, None], totals - totals[(np.arange(len(age)) - age).astype(int)]]
    return examples._replace(inputs=np.hstack(columns, dtype=examples.inputs.dtype))


class Rivals:
    """For one output. `examples` are the training rows and the rows after them."""

    def __init__(
        self, examples: Examples, output: int, train_rows: int, choices: TuningOptions
    ) -> None:
        self._inputs, self._window = examples.inputs, choices.window
        self._labels = labels = Labels(
            examples,
            output,
            settled_rows(examples, 0),
            choices.lab_checks and not choices.name_inputs,
        )
        sample = examples.inputs[: train_rows : -(-train_rows // _MOST_ROWS)].astype(float)
        self._ranges = input_ranges(without_spikes(sample))
        # How many labels are known at each one's row. One that overtook another waits for it.
        self._waited = np.maximum.accumulate(labels.known_at)
        self._known = np.searchsorted(self._waited, labels.rows, side="right")
        self._trained = int(np.searchsorted(self._waited, train_rows, side="right"))
        self._tried = slice(
            max(int(0.7 * self._trained), self._trained - _MOST_TRIED), self._trained
        )

    def predictions(self, rows: Indices) -> dict[str, Vector]:
        """By method, for some of the labelled rows after training."""
        labels = self._labels
        with serial_blas():
            gain = min(_SMOOTHING, key=lambda gain: self._loss(self._bias(labels.scaled, gain)))
            pls, arx = in_parallel(lambda method: method(), (self._pls, self._arx))
            scaled = {
                PLS: pls,
                ARX: arx,
                SMOOTHED_LABELS: self._bias(labels.scaled, gain),
                LAST_LABEL: self._bias(labels.scaled, 1.0),
            }
        places = np.searchsorted(labels.rows, rows).clip(max=len(labels.rows) - 1)
        return {name: each[places] * labels.unit + labels.mean for name, each in scaled.items()}

    def _loss(self, predictions: Vector) -> float:
        errors = predictions[self._tried] - self._labels.scaled[self._tried]
        return float(errors @ errors)

    def _bias(self, residuals: Vector, gain: float) -> Vector:
        """At each label, the filtered residual of those known by then."""
        return _filtered(residuals, gain)[self._known[: len(residuals)]]

    def _features(self, terms: list[Term], count: int | None = None) -> Matrix:
        """A constant and the sorted terms, at the first `count` labels."""
        network = linear_network(self._ranges, terms, limit=LIMIT)
        rows = self._labels.rows[:count]
        if self._window > 1:
            return network.features_at(self._inputs, rows, self._window)[:, : network.n_linear]
        parts = network.features(self._inputs, rows)
        return np.vstack([part[:, : network.n_linear] for _, part in parts])

    def _pls(self) -> Vector:
        labels, n_inputs, trained = self._labels, self._inputs.shape[1], self._trained
        spacing, trials = max(labels.interval, 20), []
        banks = [
            [Term.filter(k, 0, share * spacing) for k in range(n_inputs)]
            for share in (1e-6, 0.05, 0.2, 0.5, 1.5)
        ]
        for terms in banks:
            features = self._features(terms, trained)
            for size, weights in _pls(features, labels.scaled, labels.usable[: self._tried.start]):
                fitted = features @ weights
                for gain in _BIAS_GAINS:
                    loss = self._loss(fitted + self._bias(labels.scaled[:trained] - fitted, gain))
                    trials.append((loss, terms, size, gain))
        _, terms, size, gain = min(trials, key=lambda trial: trial[0])
        features, predictions = self._features(terms), np.zeros(len(labels.rows))
        for part in np.array_split(np.arange(trained, len(labels.rows)), _REFITS):
            if len(part):
                known = labels.usable[: max(self._known[part[0]], trained)]
                fitted = features @ dict(_pls(features, labels.scaled, known))[size]
                predictions[part] = (fitted + self._bias(labels.scaled - fitted, gain))[part]
        return predictions

    def _arx(self) -> Vector:
        labels, n_inputs = self._labels, self._inputs.shape[1]
        fed_back = labels.fed_back(Feedback(max(_LABEL_LAGS)), np.arange(len(labels.rows)))
        targets = np.where(labels.usable, labels.scaled, np.nan)

        def design(lags: tuple[int, ...], count: int | None) -> Matrix:
            taps = sorted(Term.tap(k, lag, lag) for k in range(n_inputs) for lag in lags)
            return np.hstack([self._features(taps, count), fed_back[:count]])

        def follow(features: Matrix, start: int, lags: int, ridge: float, keep: float) -> Vector:
            """Least squares up to the label `start`, and RLS from there."""
            columns = np.arange(features.shape[1] - max(_LABEL_LAGS) + lags)
            early = in_blocks(start, _MOST_ROWS, 20)
            moments, weights = Moments.empty(len(columns)), np.zeros(features.shape[1])
            moments.add(features[early][:, columns], targets[early])
            penalty = np.where((columns > 0) & (columns < len(columns) - lags), ridge, 1e-8)
            weights[columns] = moments.solve(penalty)
            updater = Update("rls", forgetting=keep).start(columns, moments, penalty)
            assert isinstance(updater, Rls)
            known = np.maximum(self._known[start : len(features)] - start, 0)
            later = _follow(updater, weights, features[start:], targets[start:], known)
            return np.append(np.zeros(start), later)

        trials: list[tuple[float, tuple[int, ...], tuple[int, float, float]]] = []
        settings = list(itertools.product(_LABEL_LAGS, _RIDGES, _FORGETTING))
        for lags in _LAG_SETS:
            if len(lags) == 1 or len(lags) * n_inputs <= _MOST_TAPS:
                features = design(lags, self._trained)
                losses = in_parallel(
                    lambda each: self._loss(follow(features, self._tried.start, *each)),  # noqa: B023
                    settings,
                )
                trials += zip(losses, [lags] * len(settings), settings)
        _, lags, best = min(trials)
        return follow(design(lags, None), self._trained, *best)


@compiled_loop
def _filtered(values: Vector, gain: float) -> Vector:
    """Before the first of the values, and after each."""
    levels = np.zeros(len(values) + 1)
    for n, value in enumerate(values):
        levels[n + 1] = (1 - gain) * levels[n] + gain * value
    return levels


@compiled_loop
def _follow(rls: Rls, weights: Vector, features: Matrix, labels: Vector, known: Indices) -> Vector:
    """Predict row n after learning the first `known[n]` labels."""
    predictions = np.zeros(len(known))
    for n in range(len(known)):
        for m in range(known[n - 1] if n else 0, known[n]):
            if not np.isnan(labels[m]):
                rls.learn(weights, features[m], labels[m])
        for j in range(len(weights)):
            predictions[n] += weights[j] * features[n, j]
    return predictions


def _pls(features: Matrix, labels: Vector, known: Mask) -> list[tuple[int, Vector]]:
    """Weights for each number of components. The first feature is the constant.

    With one target, PLS is least squares within the span of s, Cs, C²s and so on, where C is the
    inputs' covariance and s their covariance with the target.
    """
    rows = np.flatnonzero(known)
    rows = rows[in_blocks(len(rows), _MOST_ROWS, 20)]
    centre, mean = features[rows].mean(axis=0), labels[rows].mean()
    centred = features[rows] - centre
    covariance, cross = centred.T @ centred, centred.T @ (labels[rows] - mean)
    span, direction, solutions = np.zeros((len(cross), 0)), cross, []
    for size in range(1, max(_COMPONENTS) + 1):
        span = np.linalg.qr(np.column_stack([span, direction]))[0]
        direction = covariance @ span[:, -1]
        if size in _COMPONENTS:
            weights = span @ np.linalg.lstsq(span.T @ covariance @ span, span.T @ cross, 1e-10)[0]
            weights[0] = 0
            weights[0] = mean - centre @ weights
            solutions.append((size, weights))
    return solutions
