"""Two reasons why history may not show an input's own gain, however narrow its interval.

If an input is moved in answer to the target, history shows the controller as much as the plant. A
label then foretells the input's next move, which it cannot do in a plant that only responds. If an
input moves in step with another, nothing says which of them did what.
"""

from itertools import pairwise

import numpy as np
from scipy.special import stdtr

from frscn_stream.arrays import Indices, Matrix, Vector
from frscn_stream.learning.block import KNOWN_AT, LABEL, OUTPUT, ROW
from frscn_stream.learning.lab_checks import doubtful
from frscn_stream.network.scaling import hold_last, plausible
from frscn_stream.sensor.fitted_sensor import FittedSensor
from frscn_stream.studies.archived_rows import ArchivedRows

_LEAST_LABELS, _MOST_LABELS = 20, 2_000
_IN_STEP = 0.8  # the share of an input's variance that others account for
_FALSE_ALARMS = 0.005  # for each input
_TELLING = 0.03  # the share of a move's variance that the label must account for
_LABELS_PER_TERM = 3
_MOST_GRADES = 10


def gain_warnings(fitted: FittedSensor, archived: ArchivedRows, output: int) -> dict[int, str]:
    """By the input's place in the network."""
    model, target = fitted.model, fitted.plan.targets[output]
    labels = archived.labels[archived.labels[:, OUTPUT] == output]
    labels = labels[np.unique(labels[:, ROW], return_index=True)[1]][-_MOST_LABELS:]
    labels = labels[plausible(labels[:, LABEL])]
    if len(labels) < _LEAST_LABELS:
        return {}
    if not fitted.choices.name_inputs:
        labels = labels[~doubtful(labels[:, LABEL])[0]]
    age, used, found = model.learner.layers.age_input, model.learner.used.tolist(), {}
    moves = _Moves(archived, labels, age)
    offered = archived.offered[np.searchsorted(archived.labelled, labels[:, ROW])]
    offered = _standardised(_unexplained(_standardised(offered), moves.modes))
    for k in (k for k in range(len(used)) if k != age):
        tag, causes = model.inputs[used[k]], []
        if moves.answer_the_labels(k):
            causes.append(f"moves in answer to {target}, as under control")
        if partners := _in_step(offered, used[k], used):
            causes.append(f"moves in step with {' and '.join(model.inputs[j] for j in partners)}")
        if causes:
            advice = "If you know which way it acts, give the setting --sign"
            found[k] = (
                f"{tag} {', and '.join(causes)}. So its gain on {target} may be far outside its "
                f"interval, or have the wrong sign. "
                + ("Only a step test can tell" if used[k] in fitted.choices.signs else advice)
            )
    return found


class _Moves:
    """The inputs' means over spans of rows before and after each label."""

    def __init__(self, archived: ArchivedRows, labels: Matrix, age: int) -> None:
        self._rows = rows = labels[:, ROW].astype(np.int64)
        self._labels, inputs = labels[:, LABEL], archived.inputs
        spacing = int(np.median(np.diff(rows)))
        delay = int(np.median(labels[:, KNOWN_AT] - rows))
        self._back = np.unique(np.geomspace(1, max(2 * spacing, 12), 6).round()).astype(int)
        self._on = sorted({2, max(spacing // 3, 4), max(spacing, 6) + delay})
        held = hold_last(inputs - np.ma.masked_invalid(inputs).mean(axis=0).filled(0))
        self._totals = np.vstack([np.zeros(inputs.shape[1]), np.cumsum(held, axis=0)])
        # No span reaches across a stop, or into another grade or batch.
        breaks = np.isnan(inputs).mean(axis=1) >= 0.5
        breaks |= (np.diff(archived.grades, axis=0, prepend=np.nan) != 0).any(axis=1)
        modes = [np.ones(len(rows))]
        if age >= 0:
            breaks |= inputs[:, age] == 0
            share = np.nan_to_num(inputs[rows, age] / max(np.nanmax(inputs[:, age]), 1))
            modes += [share**power for power in (1, 2, 3)]
        for codes in archived.grades[rows].T:
            met, counts = np.unique(codes, return_counts=True)
            modes += [codes == code for code in met[np.argsort(-counts)[:_MOST_GRADES]]]
        self._runs, self.modes = np.cumsum(breaks), np.column_stack(modes)

    def answer_the_labels(self, k: int) -> bool:
        """Whether a label says more about input k's next moves than the inputs' past does."""
        edges = np.append(0, self._back)
        past = [self._means(1 - far, 1 - near) for near, far in pairwise(edges)]
        own = np.column_stack([each[:, k] for each in past])
        others = np.hstack(
            [np.delete(each, k, 1) for each in (past[0], sum(past[1:4]), sum(past[4:], past[3]))]
        )
        for span in self._on:
            ends = self._rows + span
            whole = (ends < len(self._runs)) & (self._rows >= self._back[-1])
            whole &= self._runs[ends.clip(max=len(self._runs) - 1)] == self._runs[self._rows]
            known = np.hstack([self.modes, own, others])[whole, : whole.sum() // _LABELS_PER_TERM]
            if whole.sum() < _LEAST_LABELS or known.shape[1] < self.modes.shape[1] + own.shape[1]:
                continue
            pair = np.column_stack([self._labels, self._means(1, 1 + span)[:, k]])[whole]
            surprise, move = _standardised(_unexplained(pair, known)).T
            share, chance = _relation(surprise, move, len(move) - known.shape[1] - 1)
            if share > _TELLING and chance < _FALSE_ALARMS / len(self._on):
                return True
        return False

    def _means(self, start: int, stop: int) -> Matrix:
        """(labels, inputs), over the rows that are so far from each label's."""
        first, last = ((self._rows + each).clip(0, len(self._totals) - 1) for each in (start, stop))
        return np.asarray((self._totals[last] - self._totals[first]) / (stop - start))


def _relation(first: Vector, second: Vector, degrees: int) -> tuple[float, float]:
    """The squared correlation of two standardised series, and the chance of one so large. That
    allows for products that come in spells."""
    products = first * second
    centred, reach = products - products.mean(), round(len(products) ** (1 / 3))
    lags = range(1, reach + 1)
    variance = centred @ centred + 2 * sum(
        (1 - lag / (reach + 1)) * centred[lag:] @ centred[:-lag] for lag in lags
    )
    share = float(products.mean() ** 2)
    variance = max(variance / len(products), 1 - share, 1e-12)
    return share, float(2 * stdtr(degrees, -np.sqrt(share * degrees / variance)))


def _in_step(offered: Matrix, k: int, used: list[int]) -> list[int]:
    """Any one input that is nearly input k, or else the two used ones that are so together."""
    shares = (offered.T @ offered[:, k] / len(offered)) ** 2
    shares[k] = 0.0
    if shares.max() > _IN_STEP:
        return [int(shares.argmax())]
    others: Indices = np.array([j for j in used if j != k], np.int64)
    if not 1 < len(others) < len(offered) / (2 * _LABELS_PER_TERM):
        return []
    weights = np.linalg.lstsq(offered[:, others], offered[:, k])[0]
    share = np.mean((offered[:, others] @ weights) ** 2)
    return others[np.argsort(-np.abs(weights))[:2]].tolist() if share > _IN_STEP else []


def _unexplained(columns: Matrix, known: Matrix) -> Matrix:
    return np.asarray(columns - known @ np.linalg.lstsq(known, columns, 1e-10)[0])


def _standardised(columns: Matrix) -> Matrix:
    """What is missing, or does not vary, is 0."""
    masked = np.ma.masked_invalid(columns)
    centred = (masked - masked.mean(axis=0)).filled(0)
    spreads = centred.std(axis=0)
    return np.asarray(centred / np.where(spreads > 1e-12, spreads, np.inf))
